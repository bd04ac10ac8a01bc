"""What the figure of a result shows."""

from dataclasses import replace
from typing import Any

import numpy as np

from dqlib.findings.fit import Fit, share_sketch, subject_of, tests_in
from dqlib.result_bands import Band, EffectBand, ProbabilityBand
from dqlib.sketch import EffectSketch, ResultSketch, Sketch, sketch_of_band
from dqlib.words import captions

#: With more levels than this, the exact sets look like a barcode, and a band is drawn as an area.
FEW_LEVELS = 5


def sketch_of(fit: Fit, *, hull: bool | None, unit: str | None) -> ResultSketch:
    """Everything that the figure shows."""
    subject = subject_of(fit, unit)
    if hull is None:
        hull = not all(map(_has_few_levels, [*fit.quantile.values(), *fit.effects.values()]))

    def named(key: Any, band: Band) -> Sketch:
        sketch = sketch_of_band(band, hull=hull)
        name = str(key) if subject.group else subject.distribution(key)
        return replace(sketch, name=name, outcome=subject.measure)

    def effect(name: str, band: EffectBand) -> EffectSketch:
        quantiles = replace(
            sketch_of_band(band, hull=hull),
            outcome=subject.measure,
            discrete=band.first.support.discrete,
        )
        shares = share_sketch(fit, name)
        return EffectSketch(
            title=subject.effect(name, longest=34),
            quantiles=quantiles,
            shares=shares and replace(shares, outcome=subject.measure),
            on_quantiles=captions.on_quantiles(excludes_zero=any(quantiles.excludes_zero)),
            on_shares=captions.on_shares(tests_in(fit.direct_tests(), name)["zero"], fit.n_draws),
        )

    return ResultSketch(
        title=subject.title,
        group=subject.group,
        level=fit.level,
        distributions=[named(key, band) for key, band in fit.cdf.items()],
        quantiles=[named(key, band) for key, band in fit.quantile.items()],
        effects=[effect(name, band) for name, band in fit.effects.items()],
    )


def _has_few_levels(band: ProbabilityBand) -> bool:
    knots = band.knots
    ends = np.union1d(band.lower(knots), band.upper(knots))
    return bool(len(ends) <= FEW_LEVELS and band.set_size(knots).max() <= FEW_LEVELS**2)
