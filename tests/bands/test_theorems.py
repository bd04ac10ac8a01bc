"""The paper's results as properties, against slow and obvious versions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from dqlib.bands import effects, shape
from dqlib.bands.algorithm import critical_value, robust_standard_error
from dqlib.bands.band import invert
from dqlib.bands.steps import count_below, left_inverse
from dqlib.bands.support import Support
from tests.helpers import covers

POINTS = np.array([0.0, 1, 3, 4, 9, 10])
A = np.arange(1, 41) / 40  # every twentieth and a point between any two
twentieths = arrays(int, 5, elements=st.integers(0, 20))
cdfs = twentieths.map(lambda steps: np.append(np.sort(steps), 20) / 20)
rough = arrays(float, 6, elements=st.floats(-0.3, 1.3))
weights = st.sampled_from([0.0, 0.3, 1.0])


def band_around(cdf, other, keep=slice(None), support=POINTS):
    parts = (cdf[keep], np.minimum(cdf, other)[keep], np.maximum(cdf, other)[keep])
    return invert("", POINTS[keep], parts, Support.of(support), (0.0, 1.0))


def values(band, a):
    return next(band.sets(np.array([a])))


@given(cdfs)
def test_left_inverse_is_definition_2(cdf):
    slow = [min(y for y, f in zip(POINTS, cdf, strict=True) if f >= a) for a in A]
    assert_array_equal(left_inverse(POINTS, cdf, A), slow)


@given(st.lists(cdfs, min_size=2, max_size=4))
def test_a_batch_inverts_like_its_members(batch):
    assert_array_equal(count_below(np.array(batch), A), [count_below(cdf, A) for cdf in batch])


@given(cdfs, cdfs, cdfs, st.booleans())
def test_theorem_1_the_bands_cover_together_or_not_at_all(one, other, truth, inside):
    lower, upper = np.minimum(one, other), np.maximum(one, other)
    truth = np.clip(truth, lower, upper) if inside else truth
    in_cdf_band = bool(np.all((lower <= truth) & (truth <= upper)))
    assert covers(band_around(one, other), left_inverse(POINTS, truth, A), A) == in_cdf_band


@given(cdfs, cdfs, st.sets(st.integers(0, 5), min_size=1))
def test_a_coarse_grid_never_loses_coverage(truth, other, kept):
    band = band_around(truth, other, sorted(kept))
    assert covers(band, left_inverse(POINTS, truth, A), A)


@given(rough, rough, cdfs, weights)
def test_lemma_1(f, g, cdf, weight):
    sf, sg = shape.mix(f, weight), shape.mix(g, weight)
    assert np.all(np.diff(sf) >= -1e-12)
    assert np.abs(sf - sg).max() <= np.abs(f - g).max() + 1e-12  # (a) contractive
    assert_allclose(shape.mix(cdf, weight), cdf, atol=1e-12)  # (b) neutral
    assert np.all(shape.mix(np.minimum(f, g), weight) <= sf + 1e-12)  # (c) order-preserving


@given(cdfs, rough, rough)
def test_the_intersection_covers_and_is_the_tightest(cdf, below, above):
    lower, upper = cdf - np.abs(below), cdf + np.abs(above)
    tight = shape.intersect(lower, upper)
    ordered = [shape.rearrange(lower), tight[0], cdf, tight[1], shape.rearrange(upper)]
    assert np.all(np.diff(ordered, axis=0) >= 0)


@pytest.mark.slow
@given(cdfs, cdfs, cdfs, cdfs)
def test_the_minkowski_difference_is_the_set_of_all_differences(f, g, h, k):
    first, second = band_around(f, g), band_around(h, k)
    band = effects.difference("", first, second)
    for a in A:
        slow = sorted({v - u for v, u in itertools.product(values(first, a), values(second, a))})
        assert list(values(band, a)) == slow
        assert (band.lower(a), band.upper(a)) == (slow[0], slow[-1])
        assert band.estimate(a) == first.estimate(a) - second.estimate(a)


@given(arrays(int, (2, 2), elements=st.integers(-4, 4)))
def test_the_ratio_band_holds_every_ratio(ends):
    v, u = np.sort(ends).astype(float)
    lower, upper = effects.interval_ratio(v, u)
    ratios = [x / y for x in np.linspace(*v, 9) for y in np.linspace(*u, 9) if y]
    assert all(lower <= ratio <= upper for ratio in ratios)
    if u[0] * u[1] > 0:
        assert (lower, upper) == pytest.approx((min(ratios), max(ratios)))
    else:
        assert upper == np.inf


@given(st.integers(2, 60), st.floats(0, 1))
def test_quantiles_of_draws_are_numpys(count, level):
    draws = np.random.default_rng(count).normal(size=(count, 3))
    assert_allclose(robust_standard_error(draws), stats.iqr(draws, axis=0, scale="normal"))
    assert_allclose(critical_value(draws.T, level), np.quantile(draws, level, axis=0), atol=1e-12)
