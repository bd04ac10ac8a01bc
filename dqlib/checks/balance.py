"""How far apart the groups' covariates are, before and after any weighting."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dqlib.bands.steps import Array
from dqlib.checks.overlap import in_words
from dqlib.checks.terms import Covariate, covariate_of
from dqlib.designs.base import Layout
from dqlib.diagnostics import Balance


class Side(NamedTuple):
    """A group's weights, by row of the sample."""

    before: Array
    after: Array


def balances(layout: Layout, final: Mapping[Hashable, Array] | None) -> tuple[Balance, ...]:
    """`final` has the weights of each cell's rows, if the method weights them."""
    sample = layout.sample
    covariates = [covariate_of(sample, name) for name in sample.covariates]
    found = []
    for first, second in _pairs(layout, final or {}):
        gaps = [gap for each in covariates for gap in _gaps(each, first, second)]
        names = [in_words(sample, side.before > 0) or "the others" for side in (first, second)]
        names = ["the treated", "the controls"] if layout.compared else names
        found.append(
            Balance(
                groups=names,
                covariates=[name for name, _, _ in gaps],
                before=[before for _, before, _ in gaps],
                after=[after for _, _, after in gaps] if final else [],
                sizes=[
                    [replace(sample, weights=each).effective(sample.everyone) for each in side]
                    for side in (first, second)
                ],
            )
        )
    return tuple(found)


def _pairs(layout: Layout, final: Mapping[Hashable, Array]) -> Iterator[tuple[Side, Side]]:
    """The groups that share a target, each with their baseline. Or else all the targets
    together, with all the cells that are moved to them."""
    weights = layout.sample.weights
    baselines = {second for _, second in layout.contrasts.values()}
    by_target: dict[int, dict[int, Side]] = {}
    targets, moved = np.zeros(len(weights)), Side(*np.zeros((2, len(weights))))
    for key, cell in sorted(layout.cells.items(), key=lambda item: item[0] not in baselines):
        if cell.target is None or cell.shifted:
            continue
        rows, target = cell.positions, cell.target_positions
        before = weights[rows] / weights[rows].sum()
        if not layout.compared:
            side = Side(*np.zeros((2, len(weights))))
            side.before[rows], side.after[rows] = before, final.get(key, before)
            by_target.setdefault(hash(target.tobytes()), {})[hash(rows.tobytes())] = side
        mass = weights[target].sum()
        targets[target] += weights[target]
        moved.before[rows] += mass * before
        moved.after[rows] += mass * final.get(key, before)
    pairs = [
        (each, first) for first, *rest in map(dict.values, by_target.values()) for each in rest
    ]
    yield from pairs or [(Side(targets, targets), moved)] * bool(targets.any())


def _gaps(covariate: Covariate, first: Side, second: Side) -> Iterator[tuple[str, float, float]]:
    """Each difference of means, over the root of the groups' mean variance before weighting."""
    masses = [mass / mass.sum() for mass in (*first, *second)]
    if covariate.categories is None:
        values = covariate.values / (np.abs(covariate.values).max() or 1)
        means = np.array([[mass @ values] for mass in masses])
        variances = np.array([[mass @ (values - mass @ values) ** 2] for mass in masses[::2]])
        names = [str(covariate.name)]
    else:
        means = np.array([np.bincount(covariate.values, mass) for mass in masses])
        variances = means[::2] * (1 - means[::2])
        names = [f"{covariate.name} = {category}" for category in covariate.categories]
    before, after = (means[:2] - means[2:]) / np.sqrt(np.maximum(variances.mean(axis=0), 1e-18))
    gaps = sorted(zip(names, before.tolist(), after.tolist(), strict=True))
    yield from gaps[-1:] if len(gaps) == 2 else gaps
