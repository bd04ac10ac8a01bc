"""Distribution regression and Poisson regression, averaged over the covariates (Section 4.2)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dqlib.bands.steps import Array
from dqlib.checks.adjustment import Checks
from dqlib.checks.trimming import TRIMMED, Trimming
from dqlib.choices import MODELS, OVERLAPS, CovariatesOption, ModelName, Overlap
from dqlib.designs.base import Design, Fitted, Layout, Need
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError, check_choice, check_size
from dqlib.estimators.averages import Fitting
from dqlib.estimators.interface import Combine, Estimator
from dqlib.estimators.patterns import Cell, Patterns
from dqlib.limits import MAX_COUNT
from dqlib.methods.base import CellModel, DrawPolicy, Method, Setup
from dqlib.methods.shares import Shares
from dqlib.notes import Note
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
#: The reason, among those of `Result.dropped`.
NO_OVERLAP = "no overlap"


def adjusted_for(
    covariates: CovariatesOption = None, *, model: ModelName = "logit", overlap: Overlap = "raise"
) -> Method:
    """A regression; or plain shares, where that has nothing to fit and nothing to check."""
    regression = Regression(covariates=covariates, model=model, overlap=overlap)
    return Shares() if covariates is None and not model.startswith("poisson") else regression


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
        """Leave out the rows that `overlap` says to. Each round can uncover more of them."""
        culprits: dict[str, None] = {}
        outside, trimmed = np.zeros((2, len(request.data)), dtype=bool)
        trimming = Trimming() if self.overlap == "trim" else None
        while True:
            kept = request.without({NO_OVERLAP: outside, TRIMMED: trimmed})
            models = _Models.of(self, design.lay_out(kept.sample), request, options)
            sample, checks = models.layout.sample, models.checks
            if lacking := [each for each in models.patterns.values() if each.outside is not None]:
                culprits |= {each.culprits: None for each in lacking}
                bad = np.zeros(len(sample.rows), dtype=bool)
                for each in lacking:
                    bad[each.outside] = True
                _check_droppable(sample, bad, " and ".join(culprits), self.overlap)
                outside[sample.rows[bad]] = True
            elif checks and trimming and (rows := trimming.next_rows(sample, checks.overlaps)).size:
                trimmed[rows] = True
            else:
                break
        if self.model.startswith("poisson"):
            _check_counts(sample, self.model)

        notes, population = [], ""
        if culprits:
            dropped = (
                f"Dropped {sample.dropped[NO_OVERLAP]:,} rows without overlap in "
                f"{' and '.join(culprits)}. The result describes the remaining rows."
            )
            notes.append(Note("rows-dropped", dropped))
        if trimming and trimmed.any():
            population = trimming.whom(sample)
            notes.append(Note("trimmed", f"{trimming.rule(sample)} {population}"))
        is_poisson = self.model == "poisson" and checks is not None
        return Setup(
            layout=models.layout,
            estimator=models.estimator,
            models={key: models.of_cell(key) for key in models.patterns},
            ends=(0.0, np.inf) if is_poisson else None,
            population=population,
            diagnostics=Diagnostics.noting(notes),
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
                published=partial(_published, options, request),
                needs_dropping=partial(_needs_dropping, method, layout, request),
            )
        return cls(method=method, options=options, layout=layout, patterns=patterns, checks=checks)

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


def _published(options: Options, request: Request, sample: Sample) -> Bootstrap | None:
    scheme = options.scheme
    return scheme.reweighting(sample, request).bootstrap if scheme.published else None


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


def _check_droppable(sample: Sample, bad: Array, culprits: str, overlap: Overlap) -> None:
    problem = f"No overlap in {culprits}: {sample.count(bad):,} rows cannot be predicted"
    if any(bad[rows].all() for rows in sample.by_group().values()):
        raise InputError(
            f"{problem}, a whole group among them. A covariate that copies the group, or that "
            "never varies where the model is fitted, must be left out."
        )
    if overlap == "raise":
        raise InputError(
            f"{problem}, as the fitted group has no row like them. Merge or remove the term, "
            "or drop these rows from the whole analysis with overlap='drop'."
        )


def _check_counts(sample: Sample, model: ModelName) -> None:
    check_size("The largest count", sample.outcome.max(), MAX_COUNT, "Use model='logit'.")
    bad = (sample.outcome < 0) | (sample.outcome % 1 != 0)
    if bad.any():
        raise InputError(
            f"model={model!r} needs counts, but the outcome {sample.scale.outcome!r} is negative "
            f"or fractional: {columns.rows_named(sample.frame.iloc[:, 0], bad)}. Use model='logit'."
        )
