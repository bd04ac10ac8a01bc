"""The one path of every analysis: table, sample, distribution functions for each draw, bands."""

import functools
import inspect
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec

import numpy as np

from dqlib.analysis.options import Options
from dqlib.bands.steps import Array
from dqlib.bands.support import Observed
from dqlib.errors import InputError, warn
from dqlib.estimators.cells import Average, Cells
from dqlib.estimators.distributions import Estimation
from dqlib.parallel import single_threaded
from dqlib.parameters import explained
from dqlib.record import Record, Size
from dqlib.result import Result
from dqlib.sample.bootstrap import Bootstrap
from dqlib.sample.rows import Sample
from dqlib.sample.thresholds import reliable_range

Arguments = ParamSpec("Arguments")
#: Turns the averages (row 0 the estimate, then the refits) into distributions, with any warnings.
Combine = Callable[[dict[Any, Array], Bootstrap], tuple[dict[Any, Array], list[str]]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """An estimand: which averages to estimate, and which differences to report."""

    kind: str  # the name of its function
    title: str
    averages: Mapping[Any, Average]
    contrasts: Mapping[str, tuple[Any, Any]]
    rows: Mapping[Any, Array]  # whose outcomes each distribution's support must hold
    combine: Combine | None = None  # its averages get a last column, above every outcome
    shift: Mapping[str, float] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    over: str | None = None  # the group that the effect is on, if not everyone


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """A checked request. Nothing has been fitted yet, and no bad input remains to be found."""

    sample: Sample
    plan: Plan
    cells: Mapping[Any, Cells]
    options: Options
    thresholds: Array
    observed: Observed
    bootstrap: Bootstrap
    sizes: Mapping[Any, Size]
    cautions: tuple[str, ...]  # become warnings and notes
    remarks: tuple[str, ...]  # become notes

    def run(self) -> Result:
        averages, from_fitting = self._estimation().run()
        cdfs, from_combining = self._distributions(averages)
        cautions = (*self.cautions, *from_fitting, *from_combining)
        for message in cautions:
            warn(message)
        return self._result(cdfs, self._record(cautions))

    def _estimation(self) -> Estimation:
        thresholds = self.thresholds
        if self.plan.combine:
            thresholds = np.append(thresholds, max(self.sample.outcome.max(), thresholds[-1]))
        return Estimation(
            sample=self.sample,
            averages=self.plan.averages,
            cells=self.cells,
            model=self.options.model,
            thresholds=thresholds,
            bootstrap=self.bootstrap,
            n_jobs=self.options.n_jobs,
            progress=self.options.progress,
            refit_range=self._refit_range(),
            magnification=self.bootstrap.magnification,
        )

    def _refit_range(self) -> tuple[float, float] | None:
        """Only a bootstrap of our own, on the default grid, may linearise the far tails."""
        is_drawn = self.bootstrap.scheme in ("bayesian", "empirical")
        if is_drawn and self.options.thresholds is None and not self.plan.combine:
            return self.options.quantile_range
        return None

    def _distributions(self, averages: dict[Any, Array]) -> tuple[dict[Any, Array], list[str]]:
        combine = self.plan.combine
        cdfs, cautions = combine(averages, self.bootstrap) if combine else (averages, [])
        if not all(np.isfinite(values).all() for values in cdfs.values()):
            raise InputError("The model gave undefined values; check the covariates for outliers.")
        with single_threaded():
            return {key: self.bootstrap.to_draws(values) for key, values in cdfs.items()}, cautions

    def _record(self, cautions: tuple[str, ...]) -> Record:
        sample = self.sample
        has_model = sample.design or any(each.bases for each in self.cells.values())
        return Record(
            estimand=self.plan.title,
            scale=sample.scale,
            observed=self.observed,
            contrasts=self.plan.contrasts,
            n_obs=len(sample.rows),
            seed=self.options.seed,
            model=self.options.model if has_model else None,
            bootstrap=self.bootstrap.scheme,
            fingerprint=self.bootstrap.fingerprint(sample),
            reliable_range=reliable_range(sample),
            sizes=self.sizes,
            dropped=sample.dropped,
            notes=(*cautions, *self.remarks),
            remarks=self.remarks,
            kind=self.plan.kind,
            roles={role: str(groups.name) for role, groups in sample.groups.items()},
            covariates=tuple(map(str, sample.design.sources)) if sample.design else (),
            shift=self.plan.shift,
            over=self.plan.over,
            subset=sample.subset,
        )

    def _result(self, cdfs: dict[Any, Array], record: Record) -> Result:
        return Result(
            thresholds=self.thresholds,
            estimates={key: values[0] for key, values in cdfs.items()},
            draws={key: values[1:] for key, values in cdfs.items()},
            level=self.options.level,
            quantile_range=self.options.quantile_range,
            shape=self.options.shape,
            support=self.options.support,
            record=record,
            inference=self.options.inference,
        )


#: For each estimand's name, the function that takes its arguments and stops short of fitting.
PLANNERS: dict[str, Callable[..., Analysis]] = {}
Listener = Callable[[str, dict[str, Any], Analysis], None]
#: If set, it is told of each call of an estimand: its name, the arguments given, the analysis.
LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


def estimand(planner: Callable[Arguments, Analysis]) -> Callable[Arguments, Result]:
    """Make a function that prepares an analysis into the public one, which also runs it."""
    prepare = PLANNERS[planner.__name__] = explained(planner)

    @functools.wraps(prepare)
    def run(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        analysis = prepare(*args, **keywords)
        if listener := LISTENER.get():
            given = inspect.signature(planner).bind(*args, **keywords).arguments
            listener(planner.__name__, given, analysis)
        return analysis.run()

    vars(run)["__signature__"] = inspect.signature(planner).replace(return_annotation=Result)
    run.__annotations__ = planner.__annotations__ | {"return": Result}
    return run
