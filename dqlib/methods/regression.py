"""Distribution regression and Poisson regression, averaged over the covariates (Section 4.2)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dqlib.bands.steps import Array
from dqlib.checks.adjustment import Checks
from dqlib.checks.balance import balances
from dqlib.checks.overlap import Overlap as Overlapping
from dqlib.choices import (
    ADJUSTMENTS,
    MODELS,
    OVERLAPS,
    Adjustment,
    CovariatesOption,
    ModelName,
    Overlap,
)
from dqlib.designs.base import Design, Fitted, Layout, Need
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, check_choice, check_size
from dqlib.estimators.averages import Fitting
from dqlib.estimators.interface import Combine, Estimator
from dqlib.estimators.patterns import Cell, Patterns
from dqlib.limits import MAX_COUNT
from dqlib.methods.base import CellModel, DrawPolicy, Method, Setup
from dqlib.methods.doubly_robust import DoublyRobust
from dqlib.methods.overlapping import published, with_overlap
from dqlib.methods.shares import Shares
from dqlib.options import Options
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample import columns
from dqlib.sample.rows import Request, Roles, Sample
from dqlib.words.vocabulary import MethodWords, Vocabulary

#: Averaged over the rows that they were fitted on, these give just the observed distribution.
REPRODUCING = ("logit", "linear")
NAMES = {
    "poisson": "Poisson regression",
    "poisson_link": "distribution regression with the Poisson link",
}
COUNTERFACTUALS = (
    "Chernozhukov, V., I. Fernández-Val and B. Melly (2013). Inference on counterfactual "
    "distributions. Econometrica 81(6), 2205–2268."
)


def adjusted_for(
    covariates: CovariatesOption = None,
    *,
    adjustment: Adjustment = "regression",
    model: ModelName = "logit",
    overlap: Overlap = "raise",
) -> Method:
    """The method for these options; plain shares, where there is nothing to fit or to check."""
    method: Method = Regression(covariates=covariates, model=model, overlap=overlap)
    if check_choice("adjustment", adjustment, ADJUSTMENTS) == "doubly_robust":
        if model != "logit":
            raise InputError(
                f"model={model!r} has no meaning with adjustment='doubly_robust', which brings its "
                "own two models. Leave out one of the two options."
            )
        method = DoublyRobust(covariates=covariates, overlap=overlap)
    return Shares() if covariates is None and not model.startswith("poisson") else method


@dataclass(frozen=True, kw_only=True)
class Regression(Method):
    covariates: CovariatesOption = field(default=None, repr=False)  # a result keeps their names
    model: ModelName = "logit"
    overlap: Overlap = "raise"

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        check_choice("overlap", self.overlap, OVERLAPS)

    @property
    def roles(self) -> Roles:
        return Roles(covariates=self.covariates)

    @property
    def serves(self) -> frozenset[Need]:
        return frozenset({"shift"} if self.model == "poisson" else {"shift", "events"})

    @property
    def policy(self) -> DrawPolicy:
        return DrawPolicy(distinguishes="values" if self.model == "poisson" else "thresholds")

    def set_up(self, design: Design, request: Request, options: Options) -> Setup:
        def attempt(sample: Sample) -> _Models:
            return _Models.of(self, design.lay_out(sample), request, options)

        models, notes, population = with_overlap(request, self.overlap, attempt)
        sample, checks = models.layout.sample, models.checks
        if self.model.startswith("poisson"):
            _check_counts(sample, self.model)
        found = balances(design.lay_out(sample), None) if sample.model_matrix else ()
        is_poisson = self.model == "poisson" and checks is not None
        return Setup(
            layout=models.layout,
            estimator=models.estimator,
            models={key: models.of_cell(key) for key in models.patterns},
            ends=(0.0, np.inf) if is_poisson else None,
            population=population,
            diagnostics=Diagnostics(notes=tuple(notes), balances=found),
            review=models.review,
        )

    def words(self, say: Vocabulary) -> MethodWords:
        if not say.covariates and self.model != "poisson":
            return Shares().words(say)
        name = NAMES.get(self.model, f"{self.model} distribution regression")
        return MethodWords(
            how=f"{name} (Chernozhukov, Fernández-Val and Melly 2013) on "
            f"{say.covariates_in_words or 'a constant'}",
            model=self.model,
            assumption="The model must also be right.",
            references=[COUNTERFACTUALS],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Models:
    """A model for each cell of one sample."""

    method: Regression
    options: Options
    layout: Layout
    patterns: Mapping[Hashable, Patterns]
    checks: Checks | None  # if there is a model to check

    @classmethod
    def of(
        cls, method: Regression, layout: Layout, request: Request, options: Options
    ) -> "_Models":
        sample, scheme = layout.sample, options.scheme
        cells = {
            key: Cell(cell.rows) if cell.is_target and method.model in REPRODUCING else cell
            for key, cell in layout.cells.items()
        }
        layout = replace(layout, cells=cells)
        refits = method.model != "poisson" and scheme.name != "multiplier"
        patterns = {
            key: Patterns.of(sample.model_matrix, cell, method.model, refits=refits)
            for key, cell in cells.items()
        }
        checks = None
        if sample.model_matrix is not None or any(each.bases for each in patterns.values()):
            checks = Checks(
                sample=sample,
                cells=cells,
                covariates=method.covariates,
                model=method.model,
                is_trimmed=method.overlap == "trim",
                published=partial(published, options, request),
                needs_dropping=partial(_needs_dropping, method, layout, request),
            )
        return cls(method=method, options=options, layout=layout, patterns=patterns, checks=checks)

    @property
    def overlaps(self) -> list[Overlapping]:
        return self.checks.overlaps if self.checks else []

    def of_cell(self, key: Hashable) -> CellModel:
        patterns, sample = self.patterns[key], self.layout.sample
        has_model = bool(sample.model_matrix or patterns.bases)
        return CellModel(
            rows=sample.count(patterns.fit_rows),
            coefficients=patterns.coefficients,
            is_fitted=bool(patterns.bases),
            is_predicted=has_model and self.layout.cells[key].target is not None,
        )

    def estimator(
        self, thresholds: Array, bootstrap: Bootstrap, combine: Combine | None
    ) -> Estimator:
        """Fit the models on the sample."""
        options, sample = self.options, self.layout.sample
        # Only a bootstrap of our own, on the default grid, may linearise the far tails.
        is_drawn = bootstrap.scheme in ("bayesian", "empirical")
        spares_tails = is_drawn and options.grid is None and combine is None
        fitting = Fitting(
            cells=self.layout.cells,
            patterns=self.patterns,
            outcome=sample.distinct,
            weights=sample.weights,
            counts=sample.counts,
            model=self.method.model,
            thresholds=thresholds,
            resampling=bootstrap,
            n_jobs=options.workers,
            progress=bool(options.progress),
            refit_range=options.bands.quantile_range if spares_tails else None,
        )
        averages = fitting.estimator()
        if self.checks is None:
            return averages
        return self.checks.corrected(averages, fitting, combine, options.bands.quantile_range)

    def review(self, fitted: Fitted) -> Diagnostics:
        if self.checks is None:
            return Diagnostics()
        df = min(size.df for size in fitted.sizes.values())
        return self.checks.review(fitted.drawn, self.layout.contrasts, df)


def _needs_dropping(method: Regression, layout: Layout, request: Request, formula: str) -> bool:
    """Whether the call would be refused with this formula, for rows that it cannot predict."""
    unused = np.ones(len(request.data), dtype=bool)
    unused[layout.sample.rows] = False
    richer = replace(request, roles=replace(request.roles, covariates=formula), frequencies=None)
    matrix = richer.without({"unused": unused}).sample.model_matrix
    patterns = (
        Patterns.of(matrix, cell, method.model, refits=False) for cell in layout.cells.values()
    )
    return method.overlap == "raise" and any(each.outside is not None for each in patterns)


def _check_counts(sample: Sample, model: ModelName) -> None:
    check_size("The largest count", sample.outcome.max(), MAX_COUNT, "Use model='logit'.")
    bad = (sample.outcome < 0) | (sample.outcome % 1 != 0)
    if bad.any():
        raise InputError(
            f"model={model!r} needs counts, but the outcome {sample.scale.outcome!r} is negative "
            f"or fractional: {columns.rows_named(sample.frame.iloc[:, 0], bad)}. Use model='logit'."
        )
