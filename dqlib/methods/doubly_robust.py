"""Each cell's shares, reweighted to its target's covariates with terms that the data choose."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from dqlib.bands.steps import Array
from dqlib.checks import overlap
from dqlib.checks.balance import balances
from dqlib.checks.selection import select
from dqlib.checks.terms import CovariatePatterns
from dqlib.choices import OVERLAPS, CovariatesOption, Overlap
from dqlib.designs.base import Design, Fitted, Layout, Need
from dqlib.designs.estimates import too_few_units
from dqlib.diagnostics import Diagnostics
from dqlib.errors import check_choice, check_size
from dqlib.estimators.augmented import Augmented, Reweighting, Rows, shares_curve
from dqlib.estimators.interface import Combine
from dqlib.estimators.patterns import Cell, ModelMatrix, Patterns
from dqlib.limits import MAX_WORKING
from dqlib.methods.base import CellModel, DrawPolicy, Method, Setup
from dqlib.methods.overlapping import published, with_overlap
from dqlib.methods.shares import Shares
from dqlib.notes import Note
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample.rows import Request, Roles, Sample
from dqlib.words.vocabulary import MethodWords, Vocabulary

#: With fewer rows for each term in a cell, the residuals' leverage is too high to correct.
ROWS_PER_TERM = 3
REFERENCES = (
    "Belloni, A., V. Chernozhukov and C. Hansen (2014). Inference on treatment effects after "
    "selection among high-dimensional controls. Review of Economic Studies 81(2), 608–650.",
    "Robins, J. M., A. Rotnitzky and L. P. Zhao (1994). Estimation of regression coefficients when "
    "some regressors are not always observed. Journal of the American Statistical Association "
    "89(427), 846–866.",
)


def for_trends(covariates: CovariatesOption = None, overlap: Overlap = "raise") -> Method:
    """The method of a design that takes differences between its cells."""
    weighting = DoublyRobust(covariates=covariates, overlap=overlap, for_differences=True)
    return Shares(for_differences=True) if covariates is None else weighting


@dataclass(frozen=True, kw_only=True)
class DoublyRobust(Method):
    covariates: CovariatesOption = field(default=None, repr=False)  # a result keeps their names
    overlap: Overlap = "raise"
    for_differences: bool = False  # as in `Shares`

    def __post_init__(self) -> None:
        check_choice("overlap", self.overlap, OVERLAPS)

    @property
    def roles(self) -> Roles:
        return Roles(covariates=self.covariates)

    @property
    def serves(self) -> frozenset[Need]:
        return frozenset({"events", "every threshold"})

    @property
    def policy(self) -> DrawPolicy:
        return DrawPolicy(batches=True, corrects_draws=self.for_differences)

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        setup, _ = self.reweighted(design, request, options)
        return setup

    def reweighted(
        self, design: Design, request: Request, options: Options
    ) -> tuple[Setup, Mapping[Hashable, Reweighting]]:
        """The set-up, and each cell's weights, which can also serve other curves than shares."""

        def attempt(sample: Sample) -> _Groups:
            return _Groups(design.lay_out(sample), published(options, request, sample))

        groups, notes, population = with_overlap(request, self.overlap, attempt)
        layout, overlaps = groups.layout, groups.overlaps
        moved, on_terms = _reweightings(layout)
        checks = Diagnostics(
            notes=(
                *notes,
                *overlap.warnings_on(overlaps, is_trimmed=self.overlap == "trim"),
                *on_terms,
                *list(_too_many_terms(layout.sample, moved))[:1],
            ),
            findings=tuple(finding for each in overlaps for finding in each.findings()),
            overlap_plots=tuple(each.plot() for each in overlaps),
            balances=balances(layout, {key: each.final for key, each in moved.items()}),
        )
        setup = Setup(
            layout=replace(layout, sample=_with_influence(layout, moved)),
            estimator=partial(_estimator, layout, moved),
            models={
                key: CellModel(
                    rows=layout.sample.count(each.rows),
                    coefficients=1,  # the draws allow for the others, through their leverage
                    is_fitted=False,
                    is_predicted=_is_moved(layout.cells[key]),
                )
                for key, each in moved.items()
            },
            population=population,
            diagnostics=checks,
            review=None if self.for_differences else _enough_left,  # those designs check it
        )
        return setup, moved

    def words(self, say: Vocabulary) -> MethodWords:
        return MethodWords(
            how="augmented inverse-probability weighting (Robins, Rotnitzky and Zhao 1994), with a "
            "logit propensity score and a linear model of each share on "
            f"{say.covariates_in_words or 'a constant'}, and on any curves and interactions that "
            "double selection chose (Belloni, Chernozhukov and Hansen 2014)",
            adjusted_values="doubly robust estimates",
            adjusting="reweighted to",
            assumption="Either the propensity score or the model of the outcome must also be "
            "right, and the groups' covariates must overlap.",
            references=REFERENCES,
        )


@dataclass(frozen=True, eq=False)
class _Groups:
    """The design on one sample, with what the option `overlap` goes by."""

    layout: Layout
    replicates: Bootstrap | None

    @property
    def _compared(self) -> Sequence[Cell]:
        cells = self.layout.compared or self.layout.cells.values()
        return list({_identity(cell): cell for cell in cells if _is_moved(cell)}.values())

    @cached_property
    def patterns(self) -> Mapping[Hashable, Patterns]:
        matrix = self.layout.sample.model_matrix
        doubtful = (cell for cell in self._compared if matrix and not _spans(matrix, cell))
        return dict(
            enumerate(Patterns.of(matrix, each, "linear", refits=False) for each in doubtful)
        )

    @cached_property
    def overlaps(self) -> list[overlap.Overlap]:
        sample = self.layout.sample
        if sample.model_matrix is None:
            return []
        patterns = CovariatePatterns.of(sample)
        return overlap.overlaps(sample, patterns, self._compared, self.replicates)


def _enough_left(fitted: Fitted) -> Diagnostics:
    """Without overlap, the weights can leave a group the worth of a single row."""
    return Diagnostics.noting(too_few_units(fitted.sizes))


def _is_moved(cell: Cell) -> bool:
    return cell.target is not None and not cell.is_target


def _identity(cell: Cell) -> int:
    return hash((cell.positions.tobytes(), cell.target_positions.tobytes()))


def _spans(matrix: ModelMatrix, cell: Cell) -> bool:
    """Whether the cell clearly varies in every direction in which its target does."""
    own, wanted = (matrix.matrix[rows] for rows in (cell.positions, cell.target_positions))
    first, second = ((each.T @ each).toarray() for each in (own, wanted))
    scale = np.sqrt((first + second).diagonal()) + 1e-300
    ranks = [
        np.linalg.matrix_rank(gram / np.outer(scale, scale), tol=tolerance, hermitian=True)
        for gram, tolerance in ((first, 1e-9), (first + second, 1e-12))
    ]
    return bool(ranks[0] == ranks[1])


def _reweightings(layout: Layout) -> tuple[dict[Hashable, Reweighting], list[Note]]:
    """The cells of a subgroup share one basis, so that what cancels between them still cancels."""
    sample, subgroups = layout.sample, layout.sample.groups.get("subgroup")
    within = subgroups.codes if subgroups else np.zeros(len(sample.rows), dtype=int)
    plain = Rows(
        basis=np.empty((len(within), 0)),
        weights=sample.weights,
        counts=sample.counts,
        clusters=sample.clusters,
    )
    moved, known, notes = {}, {}, []
    for code in np.unique(within):
        basis, told = _basis(sample, np.flatnonzero(within == code))
        opening = f"Subgroup {subgroups.name} = {subgroups.keys[code]}: " if subgroups else ""
        notes += [Note("terms", opening + told)] * bool(told)
        for key, cell in layout.cells.items():
            if within[cell.positions[0]] != code:
                continue
            if _identity(cell) not in known:
                rows = replace(plain, basis=basis) if _is_moved(cell) else plain
                known[_identity(cell)] = Reweighting.of(rows, cell.positions, cell.target_positions)
            moved[key] = known[_identity(cell)]
    return {key: moved[key] for key in layout.cells}, notes


def _basis(sample: Sample, rows: Array) -> tuple[Array, str]:
    """The user's terms and the chosen ones, standardised in these `rows`; and those in words."""
    if sample.model_matrix is None:
        return np.empty((len(sample.rows), 0)), ""
    matrix = sample.model_matrix.matrix
    check_size("Rows x columns", np.prod(matrix.shape), MAX_WORKING // 4, "Use fewer covariates.")
    given = _standardised(matrix.toarray(), rows, sample.weights)
    selection = select(sample, rows, given[rows])
    chosen = [term.column(np.arange(len(given))) for term in selection.terms]
    added = _standardised(np.reshape(chosen, (-1, len(given))).T, rows, sample.weights)
    return np.hstack([given, added]), str(selection)


def _standardised(columns: Array, rows: Array, weights: Array) -> Array:
    columns = columns[:, np.ptp(columns[rows], axis=0) > 0]
    shares = np.bincount(rows, weights[rows], len(weights)) / weights[rows].sum()
    columns -= shares @ columns
    columns /= np.sqrt(np.einsum("i,ij,ij->j", shares, columns, columns))
    return columns


def _too_many_terms(sample: Sample, moved: Mapping[Hashable, Reweighting]) -> Iterator[Note]:
    for each in moved.values():
        rows, terms = sample.count(each.rows), len(each.centre)
        if rows < ROWS_PER_TERM * terms:
            yield Note(
                "thin-model",
                f"A group of {rows:,} rows is reweighted on {terms} terms. With fewer than "
                f"{ROWS_PER_TERM} rows for each, the bands may not cover. Use fewer covariates.",
            )


def _with_influence(layout: Layout, moved: Mapping[Hashable, Reweighting]) -> Sample:
    """The sample, whose groups' effective sizes and degrees of freedom go by the final weights."""
    weights = layout.sample.weights
    influence = np.zeros(len(weights))
    for each in (each for key, each in moved.items() if _is_moved(layout.cells[key])):
        influence[each.rows] += weights[each.target].sum() * each.final
    return replace(layout.sample, influence=np.where(influence == 0, weights, influence))


def _estimator(
    layout: Layout,
    moved: Mapping[Hashable, Reweighting],
    thresholds: Array,
    bootstrap: Bootstrap,
    _: Combine | None,
) -> Augmented:
    level, count = layout.sample.levels(thresholds), len(thresholds)
    curves = {}
    for key, cell in layout.cells.items():
        counted = level if cell.event is None else np.where(cell.event, level, count)
        curves[key] = shares_curve(moved[key], counted, count, bootstrap)
    return Augmented(curves)
