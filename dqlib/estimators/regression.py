"""Distribution regression (Section 4.1), and what it shares with Poisson regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.patterns import PatternSums, Values
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.coordinates import independent_columns
from dqlib.estimators.solver.likelihood import Slices
from dqlib.estimators.solver.links import Link, link_at
from dqlib.estimators.solver.newton import EXACT, binary_start, newton
from dqlib.estimators.solver.refit import Refitter, WarmStart

#: The numbers in one array of the sample's fits, if several thresholds are fitted together.
BATCH_BUDGET = 2**16


@dataclass(frozen=True, eq=False)
class Regression:
    """What the two regression models share. A subclass says what is fitted and what predicted."""

    tally: PatternSums
    basis: Basis
    targets: Basis
    thresholds: Array

    def sums(self, response: Array, weights: Array) -> tuple[Array, Array]:
        """The weighted sum of each atom's `response` by pattern, and each pattern's weight."""
        atoms = self.tally.to_atoms @ weights
        return self.tally.to_patterns @ (atoms * response[:, None]), self.tally.to_patterns @ atoms

    def linearise(
        self, link: Link, response: Array, beta: Array, *, predictions: Array, slope: Array
    ) -> Array:
        """The derivative of one threshold's estimate in each unit's weight.

        The estimate is the mean of the `predictions`, and has this `slope` in the coefficients.
        """
        tally = self.tally
        index = self.basis @ beta
        curvature = link.observed_curvature(index, *self.sums(response, tally.full_sample))
        leverage = (self.basis @ self.basis.products.solve(curvature, slope))[tally.pattern]
        residual, _ = link.score(index[tally.pattern], response[:, None], np.ones_like(leverage))
        centred = predictions - (tally.sample_shares * predictions).sum()
        through_covariates = tally.to_targets.T @ centred / tally.target_weight
        return np.ravel(tally.to_atoms.T @ (leverage * residual) + through_covariates)

    def loses_rank(self, total: Array) -> Array:
        """Which draws leave a coefficient without any row, given the patterns' `total` weights."""
        present = self.tally.present(total)
        lost = np.zeros(total.shape[1], dtype=bool)
        for draw in np.flatnonzero(~present.all(axis=0)):
            gram = self.basis.products.gram(present[:, [draw]].astype(float))[0]
            lost[draw] = len(independent_columns(gram)) < self.basis.shape[1]
        return lost


@dataclass(frozen=True, eq=False)
class Fit:
    """The sample's fit at one threshold."""

    value: float
    warm_start: WarmStart | None = None  # None if the threshold leaves all rows on one side
    failed: bool = False


@dataclass(frozen=True, eq=False)
class DistributionRegression(Regression):
    """A binary regression at each threshold. It has no estimate until `with_fits` is called."""

    model: str
    magnification: float = 1.0  # of the solver's error in a draw, on its way into the bands
    fits: tuple[Fit, ...] = ()

    @property
    def estimate(self) -> Values:
        values = np.array([[fit.value for fit in self.fits]])
        return Values(values, failed=sum(fit.failed for fit in self.fits))

    def batches(self) -> list[Array]:
        """The thresholds that need a fit of their own, in groups that are fitted together."""
        needed = np.unique(self._originals())
        patterns, width = self.basis.shape
        together = self.basis.products.tabulated and self.model != "poisson_link"
        size = max(BATCH_BUDGET // max(patterns, width**2 // 16), 1) if together else 1
        return np.split(needed, range(size, len(needed), size))

    def _originals(self) -> Array:
        """For each threshold, the first one that splits the fitted rows alike under one link."""
        positions = np.arange(len(self.thresholds))
        if self.model == "poisson_link":
            return positions
        return np.maximum.accumulate(np.where(np.isin(positions, self.tally.level), positions, 0))

    def fit_batch(self, batch: Array) -> dict[int, Fit]:
        """Fit the sample at one of the `batches` of thresholds."""
        lowest, highest = self.tally.level[[0, -1]]
        fits = {j: Fit(float(j >= highest)) for j in batch if not lowest <= j < highest}
        splitting = [j for j in batch if j not in fits]
        if not splitting:
            return fits
        link, atoms = self._link(splitting[0]), self.tally.sample_atoms
        events = self.tally.to_patterns @ (atoms * (self.tally.level[:, None] <= splitting))
        total = np.broadcast_to(self.tally.sample_total, events.shape)
        start = binary_start(self.basis, link, events, total)
        beta, failed = newton(self.basis, link, events, total, start)
        for column, j in enumerate(splitting):
            value, warm = self._at(link, beta[:, [column]], events[:, [column]])
            fits[j] = Fit(value, warm, failed=bool(failed[column]))
        return fits

    def _at(self, link: Link, beta: Array, events: Array) -> tuple[float, WarmStart]:
        """The sample's average prediction with these coefficients, and the start of its draws."""
        index, shares = self.targets @ beta, self.tally.sample_shares
        warm = WarmStart.of(
            self.basis,
            link,
            beta=beta,
            events=events,
            total=self.tally.sample_total,
            slope=self.targets.transposed_times(shares * link.density(index)),
            magnification=self.magnification,
        )
        return float((shares * link.mean(index)).sum()), warm

    def with_fits(self, batches: Sequence[dict[int, Fit]]) -> "DistributionRegression":
        """The model with a fit at every threshold, from the results of `fit_batch`."""
        fits = {j: fit for batch in batches for j, fit in batch.items()}
        return replace(self, fits=tuple(fits[j] for j in self._originals()))

    def _link(self, j: int, *, fast: bool = False) -> Link:
        return link_at(self.model, self.thresholds[j], fast=fast)

    def draws(self, weights: Array, wanted: Array | None = None) -> Values:
        """Refit at the `wanted` thresholds, by default all. The others keep the estimate."""
        tally, count = self.tally, weights.shape[1]
        atoms = (tally.to_atoms @ weights).astype(np.float32)
        shares = tally.shares(weights).astype(np.float32)
        total = tally.to_patterns @ atoms
        refitter = Refitter(self.basis, pattern=tally.pattern, atoms=atoms, total=total)
        sliced_targets = cache(partial(Slices, self.targets, count))
        n_events = np.searchsorted(tally.level, np.arange(len(self.fits)), side="right")
        cdf = np.repeat(self.estimate.cdf.T, count, axis=1)
        failed, multimodal, latest = 0, 0, None
        for j, fit in enumerate(self.fits):
            refitter.admit(n_events[j])
            warm = fit.warm_start
            if warm is None or not (wanted is None or wanted[j]):
                continue
            if latest is not None and fit is self.fits[latest]:
                cdf[j] = cdf[latest]
                continue
            link, latest = self._link(j, fast=True), j
            look_up = self.targets.lookup is not None and not warm.is_delicate
            targets = sliced_targets(look_up=look_up)
            with np.errstate(all="ignore"):  # a draw that overflows is left unfinished
                change, hard = refitter.refit(link, warm)
                targets.start_from(warm.beta)
                cdf[j] = targets.average(link, change, shares)
            multimodal += warm.method == "exact newton"
            if hard.any():
                cdf[j, hard], failures = self._refit_exactly(j, warm, weights[:, hard])
                failed += failures
        return Values(cdf.T, failed, self.loses_rank(total), multimodal)

    def _refit_exactly(self, j: int, warm: WarmStart, weights: Array) -> tuple[Array, int]:
        """The draws that the fast solver left unfinished, and how many of them fail here too."""
        link = self._link(j)
        events, total = self.sums(self.tally.level <= j, weights)
        tolerance = max(warm.tolerance / 100, EXACT)
        beta, failed = newton(self.basis, link, events, total, warm.beta, tolerance)
        predictions = link.mean(self.targets @ beta)
        return (self.tally.shares(weights) * predictions).sum(axis=0), int(failed.sum())

    def influence(self, j: int) -> Array | float:
        warm, link = self.fits[j].warm_start, self._link(j)
        if warm is None:
            return 0.0
        below = (self.tally.level <= j).astype(float)
        predictions = link.mean(self.targets @ warm.beta)
        return self.linearise(link, below, warm.beta, predictions=predictions, slope=warm.slope)
