"""Distribution regression: a binary regression at each threshold (Section 4.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from dqlib.bands.steps import Array
from dqlib.estimators.cells import Values
from dqlib.estimators.regression import Fit, Regression
from dqlib.estimators.solver.guide import Guide
from dqlib.estimators.solver.links import Link, link_at
from dqlib.estimators.solver.newton import EXACT, binary_start, newton
from dqlib.estimators.solver.refit import Refitter
from dqlib.estimators.solver.slices import Slices

#: The numbers in one array of the sample's fits, if several thresholds are fitted together.
BATCH_BUDGET = 2**16


@dataclass(frozen=True, eq=False)
class DistributionRegression(Regression):
    """The average prediction at each threshold. It has no estimate until `with_fits` is called."""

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
        cells, width = self.basis.shape
        together = self.basis.products.tabulated and self.model != "poisson_link"
        size = max(BATCH_BUDGET // max(cells, width**2 // 16), 1) if together else 1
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
        events = self.tally.to_cells @ (atoms * (self.tally.level[:, None] <= splitting))
        total = np.broadcast_to(self.tally.sample_total, events.shape)
        start = binary_start(self.basis, link, events, total)
        beta, failed = newton(self.basis, link, events, total, start)
        for column, j in enumerate(splitting):
            fit = self._fit_at(link, beta[:, [column]], events[:, [column]], total[:, :1])
            fits[j] = replace(fit, failed=bool(failed[column]))
        return fits

    def _fit_at(self, link: Link, beta: Array, events: Array, total: Array) -> Fit:
        index, shares = self.targets @ beta, self.tally.sample_shares
        slope = self.targets.transposed_times(shares * link.density(index))
        guide = Guide.of(
            self.basis,
            link,
            index=self.basis @ beta,
            events=events,
            total=total,
            slope=slope,
            magnification=self.magnification,
        )
        return Fit(float((shares * link.mean(index)).sum()), beta, slope, guide)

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
        total = tally.to_cells @ atoms
        refitter = Refitter(self.basis, cell=tally.cell, atoms=atoms, total=total)
        sliced_targets = cache(partial(Slices, self.targets, count))
        n_events = np.searchsorted(tally.level, np.arange(len(self.fits)), side="right")
        cdf = np.repeat(self.estimate.cdf.T, count, axis=1)
        failed, latest = 0, None
        for j, fit in enumerate(self.fits):
            refitter.admit(n_events[j])
            if fit.beta is None or fit.guide is None or not (wanted is None or wanted[j]):
                continue
            if latest is not None and fit is self.fits[latest]:
                cdf[j] = cdf[latest]
                continue
            link, latest = self._link(j, fast=True), j
            look_up = self.targets.lookup is not None and not fit.guide.is_delicate
            targets = sliced_targets(look_up=look_up)
            with np.errstate(all="ignore"):  # a draw that overflows is left unfinished
                change, hard = refitter.refit(link, fit.beta, fit.guide)
                targets.start_from(fit.beta)
                cdf[j] = targets.average(link, change, shares)
            if hard.any():
                cdf[j, hard], failures = self._refit_exactly(j, weights[:, hard])
                failed += failures
        return Values(cdf.T, failed, self.loses_rank(total))

    def _refit_exactly(self, j: int, weights: Array) -> tuple[Array, int]:
        """The draws that the fast solver left unfinished, and how many of them fail here too."""
        fit, link = self.fits[j], self._link(j)
        assert fit.beta is not None
        assert fit.guide is not None
        events, total = self.sums(self.tally.level <= j, weights)
        tolerance = max(fit.guide.goal / 100, EXACT)
        beta, failed = newton(self.basis, link, events, total, fit.beta, tolerance)
        predictions = link.mean(self.targets @ beta)
        return (self.tally.shares(weights) * predictions).sum(axis=0), int(failed.sum())

    def influence(self, j: int) -> Array | float:
        fit, link = self.fits[j], self._link(j)
        if fit.beta is None:
            return 0.0
        below = (self.tally.level <= j).astype(float)
        return self.linearise(link, below, fit, link.mean(self.targets @ fit.beta))
