"""The part of a plan that is shared by the analyses that average a model over covariates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dqlib.analysis.call import Call
from dqlib.analysis.checks import Checks
from dqlib.analysis.checks.trimming import TRIMMED, Trimming
from dqlib.analysis.pipeline import Distribution, Plan
from dqlib.bands.steps import Array
from dqlib.errors import InputError, Note, check_size
from dqlib.estimators.averages import Combine, Fitting
from dqlib.estimators.cells import Average, Cells
from dqlib.estimators.interface import Estimator
from dqlib.limits import MAX_COUNT
from dqlib.record import Wording
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.sample import columns
from dqlib.sample.rows import Request, Sample, build_sample


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaging:
    """A sample in which every model can predict every row that it is averaged over."""

    call: Call
    sample: Sample
    averages: Mapping[Any, Average]
    cells: Mapping[Any, Cells]
    warnings: Sequence[Note]
    checks: Checks | None  # if there is a model to check
    whom: str = ""  # the people whom the result describes, if some were trimmed

    @classmethod
    def of(
        cls, call: Call, request: Request, averages_in: Callable[[Sample], Mapping[Any, Average]]
    ) -> "Averaging":
        """Leave out the rows that `overlap` says to. Each round can uncover more of them."""
        culprits: dict[str, None] = {}
        refits = call.model != "poisson" and call.scheme.name != "multiplier"
        outside, trimmed = np.zeros((2, len(request.data)), dtype=bool)
        trimming = Trimming() if call.overlap == "trim" else None
        while True:
            sample = build_sample(request, left_out={"no overlap": outside, TRIMMED: trimmed})
            averages = averages_in(sample)
            cells = {
                key: Cells.of(sample.design, a, call.model, refits=refits)
                for key, a in averages.items()
            }
            has_model = sample.design is not None or any(each.bases for each in cells.values())
            checks = Checks(call, request, sample, averages) if has_model else None
            if lacking := [each for each in cells.values() if each.outside is not None]:
                culprits |= {each.culprits: None for each in lacking}
                bad = np.zeros(len(sample.rows), dtype=bool)
                for each in lacking:
                    bad[each.outside] = True
                _check_droppable(sample, bad, " and ".join(culprits), call.overlap)
                outside[sample.rows[bad]] = True
            elif checks and trimming and (rows := trimming.next_rows(sample, checks.overlaps)).size:
                trimmed[rows] = True
            else:
                break
        if call.model.startswith("poisson"):
            _check_counts(sample, call.model)
        dropped = (
            f"Dropped {sample.dropped.get('no overlap', 0):,} rows without overlap in "
            f"{' and '.join(culprits)}. The result describes the remaining rows."
        )
        warnings = [Note("rows-dropped", dropped)] if culprits else []
        whom = ""
        if trimming and trimmed.any():
            whom = trimming.whom(sample)
            warnings.append(Note("trimmed", f"{trimming.rule(sample)} {whom}"))
        return cls(
            call=call,
            sample=sample,
            averages=averages,
            cells=cells,
            warnings=warnings,
            checks=checks,
            whom=whom,
        )

    def plan(self, *, wording: Wording, warnings: Sequence[Note] = (), **rest: Any) -> Plan:
        """The plan that estimates these averages. The analysis gives the `rest` of its fields."""
        has_regression = any(each.bases for each in self.cells.values())
        is_poisson = self.call.model == "poisson"
        population = f"{wording.population} {self.whom.replace('$', '$$')}".strip()
        shared: dict[str, Any] = {
            "wording": replace(wording, population=population),
            "sample": self.sample,
            "estimator": self.estimator,
            "distributions": {
                key: self.distribution(a.fit, key) for key, a in self.averages.items()
            },
            "review": self.checks.review if self.checks else None,
            "warnings": [*self.warnings, *warnings],
            "sees": "values" if is_poisson else "thresholds",
            "ends": (0.0, np.inf) if is_poisson and has_regression else None,
            "model": self.call.model if self.sample.design or has_regression else None,
            "widths": [each.coefficients if each.bases else 0 for each in self.cells.values()],
        }
        return Plan(**shared | rest)

    def distribution(self, rows: Array, *parts: Any) -> Distribution:
        """One that takes the outcomes of these `rows`, and is made of the averages in `parts`."""
        used = np.any([self.averages[part].fit for part in parts], axis=0)
        over = self.averages[parts[0]].over
        if over is not None and (used & ~over).any() and self.sample.design:
            used |= over  # one group's covariates are as uncertain as its outcomes
        models = [self.cells[part] for part in parts]
        count = self.sample.count
        thinnest = min(models, key=lambda cells: count(cells.fit_rows) / cells.coefficients)
        return Distribution(
            rows=rows,
            rests_on=used,
            fitted_rows=count(thinnest.fit_rows),
            coefficients=thinnest.coefficients,
            is_predicted=over is not None and bool(self.sample.design or thinnest.bases),
            over=over if self.sample.design else None,
        )

    def estimator(
        self, thresholds: Array, bootstrap: Bootstrap, combine: Combine | None = None
    ) -> Estimator:
        """Fit the models on the sample."""
        call = self.call
        # Only a bootstrap of our own, on the default grid, may linearise the far tails.
        is_drawn = bootstrap.scheme in ("bayesian", "empirical")
        spares_tails = is_drawn and call.thresholds is None and combine is None
        fitting = Fitting(
            averages=self.averages,
            cells=self.cells,
            outcome=self.sample.distinct,
            weights=self.sample.weights,
            counts=self.sample.counts,
            model=call.model,
            thresholds=thresholds,
            resampling=bootstrap,
            n_jobs=call.n_jobs,
            progress=call.progress,
            refit_range=call.quantile_range if spares_tails else None,
        )
        averages = fitting.estimator(combine)
        return self.checks.corrected(averages, fitting) if self.checks else averages


def require_covariates(sample: Sample, analysis: str) -> None:
    if sample.design is None:
        raise InputError(f"{analysis} needs covariates: a formula or a list of columns.")


def _check_droppable(sample: Sample, bad: Array, culprits: str, overlap: str) -> None:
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


def _check_counts(sample: Sample, model: str) -> None:
    check_size("The largest count", sample.outcome.max(), MAX_COUNT, "Use model='logit'.")
    bad = (sample.outcome < 0) | (sample.outcome % 1 != 0)
    if bad.any():
        raise InputError(
            f"model={model!r} needs counts, but the outcome {sample.scale.outcome!r} is negative "
            f"or fractional: {columns.rows_named(sample.frame.iloc[:, 0], bad)}. Use model='logit'."
        )
