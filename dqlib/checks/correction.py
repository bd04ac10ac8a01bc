"""How far curves and products would move one fitted average, and the sampling error of that.

The correction is one Newton step from the fitted model towards a richer one. It equals a weighted
mean of the residuals, under weights that make the fitted rows resemble the people averaged over:
the correction of a doubly robust estimator. If the model is right, it is zero but for chance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.checks.terms import CovariatePatterns, Term, Terms
from dqlib.estimators.patterns import Cell, Patterns
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.links import LINKS, Link, link_at, poisson_index
from dqlib.estimators.solver.newton import binary_start, newton
from dqlib.sample.rows import Sample

#: A prior worth this many rows steadies each added coefficient.
RIDGE = 0.5
#: No prediction counts as less able to move than this, relative to the most mobile one.
LEAST_SLOPE = 0.02
#: Fits stop within a thousandth of a standard error.
TOLERANCE = 1e-6
#: Stands for the model's link or its shape, among the terms that are to blame.
SHAPE = Term(())


@dataclass(frozen=True, eq=False)
class Correction:
    """At one threshold."""

    change: float
    #: Its derivative in the weight of each fitted row and then of each target row, in two parts:
    #: through the rows' outcomes, and through their covariates.
    influences: tuple[Array, Array]
    by_term: Mapping[Term, float]


@dataclass(frozen=True, eq=False)
class Side:
    """The fitted rows or the target rows of an average, gathered into patterns."""

    weights: Array  # of each row, with a mean of one for each observation
    squares: Array  # the sum of the squared weights of each row's observations
    pattern: Array  # of each row
    numbers: Array  # of each pattern, among all those of the sample
    basis_row: Array  # of each pattern
    basis: Basis  # by basis_row

    @classmethod
    def of(
        cls,
        sample: Sample,
        patterns: CovariatePatterns,
        rows: Array,
        basis_row: Array,
        basis: Basis,
    ) -> "Side":
        numbers, examples, pattern = patterns.among(rows)
        weights, counts = sample.weights[rows], sample.counts[rows]
        weights = weights * (counts.sum() / weights.sum())
        return cls(weights, weights**2 / counts, pattern, numbers, basis_row[examples], basis)

    def sum(self, values: Array | float) -> Array:
        """The weighted sum of the rows' values in each pattern."""
        return np.bincount(self.pattern, self.weights * values)

    def influence(self, values: Array) -> Array:
        """The derivative of the rows' weighted sum, if their weights are kept to mean one."""
        return np.asarray(self.weights * (values - np.average(values, weights=self.weights)))

    @cached_property
    def total(self) -> Array:
        return self.sum(1)

    @cached_property
    def shares(self) -> Array:
        return np.asarray(self.total / self.total.sum())

    @cached_property
    def to_patterns(self) -> sparse.csr_array:
        count = len(self.basis_row)
        entries = np.ones(count), (self.basis_row, np.arange(count))
        return sparse.csr_array(entries, shape=(self.basis.shape[0], count))

    def index(self, beta: Array) -> Array:
        return (self.basis @ beta)[self.basis_row]

    def moments(self, values: Array) -> Array:
        """The sum over the patterns of `values` times each column of the model matrix."""
        return self.basis.transposed_times(self.to_patterns @ values)

    def solve(self, weights: Array, right: Array) -> Array:
        """(X' diag(weights) X)^-1 right."""
        return self.basis.products.solve(self.to_patterns @ weights[:, None], right[:, None])[:, 0]


@dataclass(frozen=True, eq=False)
class Fitted:
    """The user's model at one threshold."""

    link: Link
    index: Array  # of each fitted pattern
    target_index: Array
    #: The likelihood's derivative in each row's index, and its curvature in each pattern's.
    score: Array
    curvature: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class RicherModel:
    """A fitted average, and the curves and products in which its two sets of rows differ most."""

    model: str
    outcome: Array  # of each fitted row; infinite where the average's event fails
    fit: Side
    target: Side
    patterns: CovariatePatterns
    shift: Mapping[Any, float]

    @classmethod
    def of(
        cls,
        sample: Sample,
        patterns: CovariatePatterns,
        cell: Cell,
        modelled: Patterns,
        *,
        model: str,
    ) -> "RicherModel":
        bases = modelled.bases
        if bases is None:  # saturated: a linear model with a dummy for each basis_row
            count, model = modelled.coefficients, "linear"
            bases = (Basis(sparse.eye_array(count, format="csr"), np.empty((count, 0))),) * 2
        has_event = True if cell.event is None else cell.event
        return cls(
            model=model,
            outcome=np.where(has_event, sample.outcome, np.inf)[modelled.fit_rows],
            fit=Side.of(sample, patterns, modelled.fit_rows, modelled.fit, bases[0]),
            target=Side.of(sample, patterns, modelled.target_rows, modelled.target, bases[1]),
            patterns=patterns,
            shift=sample.shift if cell.shifted else {},
        )

    @cached_property
    def _added(self) -> tuple[list[Term], Array, Array]:
        """Each added column's term, and the columns in the fitted and in the target patterns.

        The choice looks at no outcome, and so leaves the test's size as it is.
        """
        fit, target = self.fit, self.target
        is_target = np.repeat([False, True], [len(fit.numbers), len(target.numbers)])
        covariates = self.patterns.at(
            np.append(fit.numbers, target.numbers),
            shift={name: amount * is_target for name, amount in self.shift.items()},
        )
        rows = fit.total.sum() ** 2 / fit.squares.sum()
        terms = Terms(covariates, np.append(fit.shares, target.shares) / 2, rows)
        # These weights balance the columns that the model has. What differs under them is news.
        balancing = fit.index(fit.solve(fit.total, target.moments(target.shares)))
        residual = np.append(-balancing * fit.total, target.shares)
        variance = np.append(balancing**2 * fit.total, target.shares / target.total.sum())
        owners: list[Term] = []
        for _, term in terms.ranked(residual, variance):
            if not owners or len(owners) + terms.width(term) <= terms.room:
                owners += [term] * terms.width(term)
        none = np.empty((len(is_target), 0))
        added = np.hstack([none, *map(terms.columns, dict.fromkeys(owners))])
        return owners, added[~is_target], added[is_target]

    def correction(self, threshold: float) -> Correction | None:
        """None where the threshold leaves all rows on one side, and nothing is fitted."""
        below = (self.outcome <= threshold).astype(float)
        if self.model == "poisson" and threshold >= 0:
            return self._step(self._poisson(int(threshold)), below)
        if below.min() == below.max():
            return None
        return self._step(self._binary(link_at(self.model, threshold), below), below)

    def _binary(self, link: Link, below: Array) -> Fitted:
        fit = self.fit
        events, total = (fit.to_patterns @ x[:, None] for x in (fit.sum(below), fit.total))
        start = binary_start(fit.basis, link, events, total)
        beta = newton(fit.basis, link, events, total, start, TOLERANCE)[0][:, 0]
        index = fit.index(beta)
        score, curvature = link.score(index[fit.pattern], below, np.ones(len(below)))
        return Fitted(link, index, self.target.index(beta), score, fit.sum(curvature))

    @cached_property
    def _poisson_coefficients(self) -> Array:
        fit = self.fit
        events, total = (fit.to_patterns @ x[:, None] for x in (fit.sum(self.outcome), fit.total))
        mean = events.sum() / total.sum() + 1e-12
        start = fit.solve(fit.total, fit.moments(fit.total * np.log(mean)))[:, None]
        return newton(fit.basis, LINKS["poisson"], events, total, start, TOLERANCE)[0][:, 0]

    def _poisson(self, count: int) -> Fitted:
        """Poisson regression, with its derivatives in the index of the Poisson link."""
        fit, beta, stretch = self.fit, self._poisson_coefficients, -np.sqrt(count + 1)
        log_rate, ones = fit.index(beta), np.ones(len(self.outcome))
        score, curvature = LINKS["poisson"].score(log_rate[fit.pattern], self.outcome, ones)
        return Fitted(
            link=link_at("poisson_link", count),
            index=poisson_index(count, log_rate),
            target_index=poisson_index(count, self.target.index(beta)),
            score=score / stretch,
            curvature=fit.sum(curvature) / stretch**2,
        )

    def _step(self, fitted: Fitted, below: Array) -> Correction:
        fit, target, link = self.fit, self.target, fitted.link
        owners, added, target_added = self._added
        predicted, density = link.mean(fitted.index), link.density(fitted.index)
        residual = below - predicted[fit.pattern]
        slope, target_slope = (
            np.maximum(each / max(density.max(), 1e-12), LEAST_SLOPE)
            for each in (density, link.density(fitted.target_index))
        )
        # Both sides of the step's equations: the residuals, and the average's own derivative.
        weight, errors, pull = fit.total * slope, fit.sum(residual), target.shares * target_slope
        gram = fit.basis.products.gram(fit.to_patterns @ weight[:, None])[0]
        weighted = added * weight[:, None]
        right = [fit.moments(errors), target.moments(pull), fit.moments(weighted)]
        steadied = gram + np.diag(1e-9 * gram.diagonal() + 1e-30)
        solved = np.linalg.solve(steadied, np.column_stack(right))
        plain_step, plain_weights, explained = solved[:, 0], solved[:, 1], solved[:, 2:]
        # The added columns count only for what the model's own leave unexplained. Those
        # residual columns are long, so only their moments are formed.
        shared = right[2].T @ explained
        new_gram = added.T @ weighted - shared - shared.T + explained.T @ gram @ explained
        new_gram += RIDGE * np.eye(len(owners))
        new_errors = errors @ added - right[0] @ explained
        imbalance = pull @ target_added - right[1] @ explained
        step, new_weights = np.linalg.solve(new_gram, np.column_stack([new_errors, imbalance])).T

        own_step = plain_step - explained @ step
        moved = slope * (fit.index(own_step) + added @ step)
        target_moved = target_slope * (target.index(own_step) + target_added @ step)
        change = float(target.shares @ target_moved)
        by_term = dict.fromkeys(owners, 0.0) | {SHAPE: change - float(imbalance @ step)}
        for term, part in zip(owners, imbalance * step, strict=True):
            by_term[term] += part

        # A row acts through its residual, through the fitted coefficients and by its covariates.
        plain = fit.index(plain_weights)
        extra = added @ new_weights - fit.index(explained @ new_weights)
        refit = fit.solve(fitted.curvature, fit.moments(fit.total * density * (plain + extra)))
        noise = (plain + extra)[fit.pattern] * residual
        noise -= fit.index(refit)[fit.pattern] * fitted.score
        noise *= self._understatement(extra, residual, predicted)
        of_outcomes = np.append(fit.influence(noise), np.zeros(len(target.weights)))
        of_covariates = np.append(
            fit.influence(-(plain * moved)[fit.pattern]),
            target.influence(target_moved[target.pattern] / target.total.sum()),
        )
        return Correction(change, (of_outcomes, of_covariates), by_term)

    def _understatement(self, weights: Array, residual: Array, predicted: Array) -> float:
        """How far the residuals' spread falls short of the model's, as when a few rows decide."""
        fit = self.fit
        squares = weights[fit.pattern] ** 2 * fit.squares
        expected = squares @ np.maximum(predicted * (1 - predicted), 0)[fit.pattern]
        return float(np.sqrt(np.clip(expected / (squares @ residual**2 + 1e-300), 1, 100)))
