"""The curves and interactions that a doubly robust fit adds to the user's terms.

They are chosen by forward double selection (Belloni, Chernozhukov and Hansen 2014): a term is taken
if it clearly predicts either the group or the outcome. One that does neither cannot confound much.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg, sparse

from dqlib.bands.steps import Array
from dqlib.checks.terms import COMMON, covariate_of
from dqlib.errors import digits
from dqlib.sample.rows import Sample
from dqlib.words.phrases import series

#: Only so many lines, the most telling, get curves and pairs; and so many get triples.
MOST_IN_PAIRS, MOST_IN_TRIPLES = 25, 10
#: The standard deviations at which a line is cut off before it is multiplied.
FARTHEST = 3
#: The terms are chosen on at most so many rows. One that they do not show leaves little bias.
MOST_ROWS = 60_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Line:
    """A numeric covariate, or one common category of another."""

    covariate: str
    words: str
    values: Array  # standardised
    knots: dict[float, float]  # the quartiles of a number, as they are and standardised


@dataclass(frozen=True, eq=False)
class Candidate:
    """A product of lines, or a line's excess over a knot."""

    lines: tuple[Line, ...]
    knot: float | None = None

    def column(self, rows: Array) -> Array:
        first, *others = (line.values[rows] for line in self.lines)
        if self.knot is not None:
            return np.maximum(first - self.lines[0].knots[self.knot], 0)
        return np.prod(np.clip([first, *others], -FARTHEST, FARTHEST), axis=0) if others else first

    def __str__(self) -> str:
        names = list(dict.fromkeys(line.words for line in self.lines))
        if self.knot is not None:
            return f"a bend in {names[0]} at {digits(self.knot)}"
        if len(names) > 1:
            return f"the interaction of {' with '.join(names)}"
        return f"the square of {names[0]}" if len(self.lines) > 1 else names[0]


@dataclass(frozen=True, eq=False)
class Selection:
    terms: Sequence[Candidate]
    n_candidates: int
    is_limited: bool  # some lines were in no candidate

    def __str__(self) -> str:
        limit = (
            f" Only the {MOST_IN_PAIRS} covariates or categories that go most closely with the "
            "group and the outcome were tried."
        )
        added = series([*map(str, self.terms)], most=30) or "none"
        return (
            f"Of the curves and interactions that were tried ({self.n_candidates:,}), double "
            f"selection added {added}.{limit * self.is_limited}"
        )


def select(sample: Sample, rows: Array, given: Array) -> Selection:
    """The terms for these `rows` of the sample, where the user's own are the columns `given`."""
    lines = list(_lines(sample, rows))
    some, thinning = _thinned(sample, rows)
    rows, given = rows[some], given[some]
    weights = sample.weights[rows] * thinning
    groups = [
        1.0 * (each.codes[rows] == code)
        for role, each in sample.groups.items()
        if role not in ("subgroup", "period")
        for code in np.unique(each.codes[rows])[1:]
    ]
    position = sample.distinct[1][rows]
    mass = np.bincount(position, weights)
    rank = (mass.cumsum() - mass / 2)[position] / mass.sum()

    def closeness(line: Line) -> float:
        covariances = np.cov([line.values[rows], rank, *groups], aweights=weights, bias=True)
        return float(np.sum(covariances[0, 1:] ** 2 / (covariances.diagonal()[1:] + 1e-12)))

    ranked = sorted(lines, key=closeness, reverse=True) if len(lines) > MOST_IN_TRIPLES else lines
    candidates = list(_candidates(ranked[:MOST_IN_PAIRS]))
    root = np.sqrt(weights / weights.mean())[:, None]
    known = root * np.column_stack([np.ones(len(rows)), given])
    columns = np.zeros((len(rows), len(candidates)), order="F")
    for column, candidate in zip(columns.T, candidates, strict=True):
        column[:] = root[:, 0] * candidate.column(rows)
    responses = root * np.column_stack([*groups, rank])
    columns, responses = _residuals(columns, known), _residuals(responses, known)
    # The outcome's terms are those that matter within the groups.
    searches = [(columns, each) for each in responses.T[:-1]]
    in_groups = responses[:, :-1]
    searches.append((_residuals(columns, in_groups), _residuals(responses[:, -1], in_groups)))
    chosen = {place for each in searches for place in _forward(*each, sample, rows)}
    terms = [candidates[place] for place in sorted(chosen)]
    return Selection(terms, len(candidates), is_limited=len(lines) > MOST_IN_PAIRS)


def _thinned(sample: Sample, rows: Array) -> tuple[Array, Array]:
    """Some positions among very many `rows`, with a small group kept whole; and their weights."""
    codes = next(iter(sample.groups.values())).codes[rows]
    sizes = np.bincount(codes)
    chance = np.minimum(MOST_ROWS / np.count_nonzero(sizes) / sizes[codes], 1)
    if len(rows) <= MOST_ROWS:
        chance[:] = 1
    some = np.flatnonzero(np.random.default_rng(0).random(len(rows)) < chance)
    return some, 1 / chance[some]


def _lines(sample: Sample, rows: Array) -> Iterator[Line]:
    weights = sample.weights[rows]
    for each in (covariate_of(sample, name) for name in sample.covariates):
        name, columns = str(each.name), {str(each.name): each.values}
        if each.categories is not None:
            shares = np.bincount(each.values[rows], weights) / weights.sum()
            codes = np.flatnonzero(shares >= COMMON)
            common = sorted((f"{name} = {each.categories[code]}", code) for code in codes)
            common = common[-1:] if len(shares) == 2 else common
            columns = {words: each.values == code for words, code in common}
        for words, values in columns.items():
            own = values[rows].astype(float)
            if not np.ptp(own):
                continue
            mean = np.average(own, weights=weights)
            spread = np.sqrt(np.average((own - mean) ** 2, weights=weights))
            quartiles = np.quantile(own, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
            inner = quartiles[(quartiles > own.min()) & (quartiles < own.max())]
            knots = {float(knot): (knot - mean) / spread for knot in inner}
            yield Line(covariate=name, words=words, values=(values - mean) / spread, knots=knots)


def _candidates(lines: Sequence[Line]) -> Iterator[Candidate]:
    for line in lines:
        yield Candidate((line,))  # a formula may have only its logarithm
        if len(np.unique(line.values[:: len(line.values) // MOST_ROWS + 1])) > 2:
            yield Candidate((line, line))
        yield from (Candidate((line,), knot) for knot in line.knots)
    for some in (*combinations(lines, 2), *combinations(lines[:MOST_IN_TRIPLES], 3)):
        if len({line.covariate for line in some}) == len(some):
            yield Candidate(some)


def _residuals(columns: Array, known: Array) -> Array:
    slopes = linalg.pinvh(known.T @ known, rtol=1e-10) @ (known.T @ columns)
    return np.asarray(columns - (slopes.T @ known.T).T)  # a column at a time in memory


def _forward(columns: Array, response: Array, sample: Sample, rows: Array) -> Iterator[int]:
    """The columns that enter, each with the largest robust t-statistic beside the earlier ones."""
    bar = 2 * np.log(max(columns.shape[1], 8))
    for _ in range(int(np.sqrt(sample.counts[rows].sum()) / 2) * bool(columns.size)):
        if sample.clusters is None:
            variances = np.einsum("i,ij,ij->j", response**2 / sample.counts[rows], columns, columns)
        else:
            adder = sparse.csr_array((response, (sample.clusters[rows], np.arange(len(rows)))))
            variances = np.sum((adder @ columns) ** 2, axis=0)
        is_new = np.einsum("ij,ij->j", columns, columns) > 1e-8 * len(rows)
        squares = is_new * (response @ columns) ** 2 / (variances + 1e-12)
        best = int(squares.round(8).argmax())
        if squares[best] < bar:
            return
        yield best
        entrant = columns[:, best] / np.linalg.norm(columns[:, best])
        columns = linalg.blas.dger(-1, entrant, entrant @ columns, a=columns)
        response = response - entrant * (entrant @ response)
