"""Curves and products of the covariates: what a model might lack, and the checks try out.

The checks work on *patterns*, the distinct rows of the covariates. They read the covariates as
the table has them, and not as the formula transforms them.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.steps import Array
from dqlib.limits import MAX_WORKING
from dqlib.sample import columns, times
from dqlib.sample.rows import Sample

#: This share of a number's values at each end is pulled in, so that no outlier decides a check.
OUTLYING = 0.005
#: A category enters products if it has this share of the people.
COMMON = 0.05
MOST_KNOTS = 11
#: The most columns that curves and products may add to a model, if memory allows.
MOST_COLUMNS = 120


@dataclass(frozen=True, eq=False)
class Covariate:
    name: Any
    values: Array  # of each pattern: numbers, or positions in `categories`
    categories: list[Any] | None = None


@dataclass(frozen=True, eq=False)
class CovariatePatterns:
    of_row: Array
    covariates: list[Covariate]

    @classmethod
    def of(cls, sample: Sample) -> "CovariatePatterns":
        by_row = [covariate_of(sample, name) for name in sample.covariates]
        pattern = np.zeros(len(sample.rows), dtype=int)
        for covariate in by_row:
            codes, distinct = pd.factorize(covariate.values)
            pattern = pd.factorize(pattern * len(distinct) + codes)[0]
        examples = np.unique(pattern, return_index=True)[1]
        return cls(pattern, [replace(each, values=each.values[examples]) for each in by_row])

    def among(self, rows: Array) -> tuple[Array, Array, Array]:
        """The patterns of these rows, an example of each, and each row's position among them."""
        patterns, examples, position = np.unique(
            self.of_row[rows], return_index=True, return_inverse=True
        )
        return patterns, examples, position

    def at(self, patterns: Array, shift: Mapping[Any, Any] | None = None) -> list[Covariate]:
        """The covariates of these patterns, with the amounts in `shift` added."""
        return [
            replace(each, values=each.values[patterns] + (shift or {}).get(each.name, 0))
            for each in self.covariates
        ]


def covariate_of(sample: Sample, name: Any) -> Covariate:
    """With a value for each row. Numbers that the formula puts in C() are categories."""
    assert sample.model_matrix is not None
    column = columns.find(sample.frame, name, "covariate")
    marked = re.compile(rf"\bC\(\s*`?{re.escape(str(name))}`?\s*[,)]", re.IGNORECASE)
    if times.holds_lengths(column):
        column = pd.Series(columns.as_numbers(column, "covariate"))
    if columns.is_numeric(column) and not any(map(marked.search, set(sample.model_matrix.terms))):
        return Covariate(name, column.to_numpy(dtype=float))
    codes, categories = pd.factorize(column)
    return Covariate(name, codes, list(categories))


@dataclass(frozen=True)
class Term:
    """A curve in one covariate, or the product of two of the `Terms.lines`."""

    covariates: tuple[Any, ...]
    lines: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms that can be made of some patterns' covariates."""

    covariates: list[Covariate]
    mass: Array  # of each pattern; it sums to one
    rows: float  # the information behind them, which decides how closely a curve can bend

    @property
    def room(self) -> int:
        """The number of columns that curves and products may add."""
        return int(min(self.rows / 8, MOST_COLUMNS, MAX_WORKING / 10 / len(self.mass)))

    @cached_property
    def _knots(self) -> dict[Any, Array]:
        """Quantiles of each number, closer together in the tails, where groups part."""
        count = int(np.clip(round(self.rows**0.25), 1, MOST_KNOTS))
        levels = (1 - np.cos(np.linspace(0, np.pi, count + 2))) / 2
        levels = np.clip(levels, OUTLYING, 1 - OUTLYING)
        knots = {}
        for each in self.covariates:
            if each.categories is None:
                order = np.argsort(each.values)
                at = np.searchsorted(self.mass[order].cumsum(), levels)
                knots[each.name] = np.unique(each.values[order[at]])
        return knots

    @cached_property
    def _lines(self) -> list[tuple[Any, Array]]:
        lines = []
        for each in self.covariates:
            if each.categories is None:
                lines.append((each.name, np.clip(each.values, *self._knots[each.name][[0, -1]])))
                continue
            shares = np.bincount(each.values, self.mass)
            common = np.flatnonzero(shares >= COMMON)[: 1 if len(shares) == 2 else None]
            lines += [(each.name, each.values == category) for category in common]
        return [(name, values) for name, values in lines if values.min() != values.max()]

    @property
    def owners(self) -> list[Any]:
        """The covariate behind each of the `lines`."""
        return [name for name, _ in self._lines]

    @cached_property
    def lines(self) -> Array:
        """A standardised column for each number, and for each common category."""
        lines = np.empty((len(self.mass), len(self._lines)), order="F")
        for column, (_, values) in zip(lines.T, self._lines, strict=True):
            column[:] = values / np.abs(values).max()
            column -= self.mass @ column
            column /= np.sqrt(self.mass @ column**2) or 1
        return lines

    def columns(self, term: Term) -> Array:
        """A curve is a broken line, with a column for its height at each knot."""
        if term.lines:
            return np.asarray(self.lines[:, term.lines].prod(axis=1, keepdims=True))
        (values,) = (each.values for each in self.covariates if (each.name,) == term.covariates)
        knots = self._knots[term.covariates[0]]
        position = np.interp(values, knots, np.arange(len(knots)))
        return np.asarray(np.maximum(1 - np.abs(position[:, None] - np.arange(len(knots))), 0))

    def width(self, term: Term) -> int:
        return 1 if term.lines else len(self._knots[term.covariates[0]])

    def ranked(self, residual: Array, variance: Array) -> list[tuple[float, Term]]:
        """The terms that go most closely with a residual, each with its `evidence`."""
        scored = [*self._curves(residual, variance), *self._products(residual, variance)]
        return sorted(scored, key=lambda pair: -pair[0])

    def _curves(self, residual: Array, variance: Array) -> Iterator[tuple[float, Term]]:
        for name, knots in self._knots.items():
            if len(knots) > 2:
                term = Term((name,))
                statistic = score_statistic(self.columns(term), residual, variance)
                yield float(evidence(statistic, df=len(knots) - 2)), term

    def _products(self, residual: Array, variance: Array) -> Iterator[tuple[float, Term]]:
        lines, squares, owners = self.lines, self.lines**2, self.owners
        sums, variances = (lines.T * residual) @ lines, (squares.T * variance) @ squares
        found = evidence(sums**2 / (variances + 1e-12), df=1)
        pairs = combinations(range(len(owners)), 2)
        distinct = [(a, b) for a, b in pairs if owners[a] != owners[b]]
        for a, b in sorted(distinct, key=lambda pair: -found[pair])[:MOST_COLUMNS]:
            yield float(found[a, b]), Term((owners[a], owners[b]), (a, b))


def score_statistic(columns: Array, residual: Array, variance: Array) -> float:
    """How much of a residual these columns explain. By chance alone it is about chi-squared."""
    gram, sums = (columns.T * variance) @ columns, residual @ columns
    gram += (1e-6 * gram.diagonal().max(initial=0) + 1e-12) * np.eye(len(gram))
    return float(sums @ np.linalg.solve(gram, sums))


def evidence(statistic: Array | float, df: int) -> Array:
    """A chi-squared statistic as a standard normal one, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * df)
    return np.asarray((np.cbrt(statistic / df) - 1 + variance) / np.sqrt(variance))


def largest(blame: Mapping[Any, float]) -> list[Any]:
    """The few keys that bear most of the blame, in order."""
    ordered = sorted(blame, key=lambda key: -blame[key])
    return [key for key in ordered[:4] if blame[key] >= blame[ordered[0]] / 4]
