"""The one result type."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands import effects
from dqlib.bands.band import Band, ProbabilityBand, QuantileBand
from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import Decisions, GapBand
from dqlib.bands.steps import Array, frozen
from dqlib.choices import Inference, Quantity, Shape, SupportOption
from dqlib.errors import Arguments, InputError, Returned, visible
from dqlib.files import saved
from dqlib.inferences import Inferences
from dqlib.names import Named
from dqlib.notes import Note, warn
from dqlib.options import BandOptions
from dqlib.parameters import explained
from dqlib.record import Record
from dqlib.report import events, layout, methods, size_tables, tables
from dqlib.report.cautions import cautions, remarks
from dqlib.report.describe import describe
from dqlib.report.subject import Subject
from dqlib.saving import pack
from dqlib.words.phrases import paragraphs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BAND_OPTIONS = ("level", "quantile_range", "shape", "support", "inference")
SomeBand = TypeVar("SomeBand", bound=Band)


class Unchanged(Enum):
    """The default of each option of `Result.replace`."""

    UNCHANGED = "unchanged"

    def __repr__(self) -> str:
        return "unchanged"


UNCHANGED = Unchanged.UNCHANGED


def _replaceable(method: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    return explained(method, advice="Any other change needs a refit.")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Confidence bands for distribution functions, quantile functions and their differences.

    The bands are uniform and joint: with probability `level`, every one of them holds its whole
    function at once. The estimands, `from_draws` and `load` make results. A result never changes;
    `replace` gives a new one.

    Attributes
    ----------
    cdf : mapping of bands
        For each distribution, the share of outcomes at or below each value.
    quantile : mapping of bands
        For each distribution, the outcome's quantile at each probability.
    effects : mapping of bands
        The differences between quantile functions, by name.
    cdf_effects : mapping of bands
        The differences between distribution functions, under the same names. Each has the level
        on its own, and leaves out zero somewhere in its `span` only if the direct test rejects.
    thresholds : array
        The outcome values at which the distribution functions were estimated.
    estimates, draws : mappings of arrays
        Each distribution function at the thresholds, before it is made nondecreasing: in the
        sample, and with a row for each bootstrap draw. NaN means that it is not identified there.
    inference, level, quantile_range, shape, support
        The options of the bands, which `replace` can change.

    Examples
    --------
    >>> import dqlib as dq
    >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
    >>> list(fit.quantile), list(fit.effects)
    (['no', 'yes'], ['yes - no'])
    """

    thresholds: Array
    estimates: Mapping[Any, Array]
    draws: Mapping[Any, Array]
    level: float
    quantile_range: tuple[float, float]
    shape: Shape
    support: Any
    record: Record  # for the library's own use
    inference: Inference = "paper"

    def __post_init__(self) -> None:
        options = BandOptions(
            inference=self.inference,
            level=self.level,
            quantile_range=self.quantile_range,
            shape=self.shape,
            support=self.support,
        ).checked(self.n_draws)
        checked = {
            **vars(options),
            "thresholds": frozen(self.thresholds),
            "estimates": Named({key: frozen(value) for key, value in self.estimates.items()}),
            "draws": Named({key: frozen(self.draws[key]) for key in self.estimates}),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        # The cautions need the bands, so these are made here, and any fault in them shows at once.
        for message in self._cautions:
            warn(message)

    @property
    def n_draws(self) -> int:
        """The number of bootstrap draws."""
        return len(next(iter(self.draws.values())))

    @cached_property
    def _inferences(self) -> Inferences:
        return Inferences(
            thresholds=self.thresholds,
            estimates=self.estimates,
            draws=self.draws,
            structure=self.record.structure,
            options=BandOptions(
                inference=self.inference,
                level=self.level,
                quantile_range=self.quantile_range,
                shape=self.shape,
                support=self.support,
            ),
        )

    @cached_property
    def _cautions(self) -> tuple[Note, ...]:
        return tuple(cautions(self._inferences, self.record))

    @cached_property
    def subject(self) -> Subject:
        """What the words, tables and plots start from; for the library's own use."""
        return Subject(
            inferences=self._inferences,
            record=self.record,
            warnings=self.warnings,
            unit=self.record.provenance.unit,
        )

    def _handed_out(self, band: SomeBand) -> SomeBand:
        return dataclasses.replace(band, scale=self.record.structure.scale, painter=_paint)

    @cached_property
    def cdf(self) -> Mapping[Any, Band]:
        bands = self._inferences.bands.cdf
        return Named({key: self._handed_out(band) for key, band in bands.items()})

    @cached_property
    def quantile(self) -> Mapping[Any, QuantileBand]:
        bands = self._inferences.bands.quantile
        return Named({key: self._handed_out(band) for key, band in bands.items()})

    @cached_property
    def effects(self) -> Mapping[str, EffectBand]:
        def effect(name: str, a: Any, b: Any) -> EffectBand:
            band = self._handed_out(self._inferences.bands.effects[name])
            return dataclasses.replace(band, first=self.quantile[a], second=self.quantile[b])

        contrasts = self.record.structure.contrasts
        return Named({name: effect(name, *pair) for name, pair in contrasts.items()})

    @cached_property
    def cdf_effects(self) -> Mapping[str, GapBand]:
        bands = self._inferences.tests.gap_bands
        return Named({name: self._handed_out(band) for name, band in bands.items()})

    @property
    def critical_value(self) -> float:
        """The number of standard errors on each side of a distribution function."""
        return self._inferences.bands.critical_value

    @property
    def n_obs(self) -> int | None:
        """The rows used; None after `from_draws`."""
        return self.record.provenance.n_obs

    @property
    def seed(self) -> int | None:
        """The seed, given or drawn, that repeats the bootstrap."""
        return self.record.provenance.seed

    @property
    def dropped(self) -> Mapping[str, int]:
        """Rows left out, by reason: a missing value, a weight of zero, `subset` or `overlap`.

        A row that lacks two columns counts under both.
        """
        return Named(self.record.provenance.dropped)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What a reader of the result should know, every warning included."""
        counts = [
            Note("dropped", f"Rows dropped ({why}): {rows:,}.")
            for why, rows in self.dropped.items()
        ]
        on_bands = remarks(self._inferences, self.record.provenance)
        noted = self.record.diagnostics
        return (*counts, *noted.warnings, *noted.remarks, *self._cautions, *on_bands)

    @property
    def warnings(self) -> tuple[Note, ...]:
        """Those of the `notes` that are reasons to distrust the result."""
        return (*self.record.diagnostics.warnings, *self._cautions)

    def difference(self, a: Any, b: Any, *, joint_support: Any = None) -> EffectBand:
        """Make the band for the difference between any two of the quantile functions.

        It holds jointly with all the other bands (Theorem 2 of the paper).

        Parameters
        ----------
        a, b : keys of `quantile`
            The band is for the quantiles of `a` minus those of `b`.
        joint_support : list of pairs, optional
            The pairs (value of a, value of b) that can occur together, if you know that some
            cannot. Differences that no pair forms are struck from the band.

        Returns
        -------
        band
            Like those of `effects`.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> float(fit.difference("no", "yes").estimate(0.5))
        1.0
        """
        name = f"{a} - {b}"
        first, second = self.quantile[a], self.quantile[b]
        band = effects.difference(name, first, second)
        for planned in self.effects.values():  # whose refined bands are shorter
            if (planned.first, planned.second) == (first, second):
                band = dataclasses.replace(planned, name=name)
            elif (planned.second, planned.first) == (first, second):
                band = effects.reverse(name, planned)
        if joint_support is not None:
            band = effects.restrict_jointly(band, joint_support)
        return self._handed_out(band)

    def ratio(self, a: Any, b: Any) -> EffectBand:
        """Make the band for the ratio of two of the quantile functions.

        Where the denominator's band holds zero, the ratio's band is unbounded, and a warning says
        where.

        Parameters
        ----------
        a, b : keys of `quantile`
            The band is for the quantiles of `a` divided by those of `b`.

        Returns
        -------
        band
            Like those of `effects`. Its estimate is NaN where the denominator's is zero.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> float(fit.replace(quantile_range=(0.5, 0.9)).ratio("yes", "no").estimate(0.5))
        0.5
        """
        bottom = self.quantile[b]
        knots = bottom.knots
        zero = (bottom.lower(knots) <= 0) & (bottom.upper(knots) >= 0)
        if zero.any():
            start = knots[max(int(zero.argmax()) - 1, 0)]
            warn(
                Note(
                    "unbounded-ratio",
                    f"The denominator's band ({b!r}) holds zero from probability {start:.3g} to "
                    f"{knots[zero][-1]:.3g}. The ratio's band is unbounded there, and its estimate "
                    "is NaN where the denominator's is zero.",
                )
            )
        band = effects.ratio(f"{a} / {b}", self.quantile[a], bottom)
        return self._handed_out(band)

    def summary(self, at: ArrayLike | None = None) -> pd.DataFrame:
        """Tabulate each quantile function and each effect, with the ends of its band.

        Parameters
        ----------
        at : float or list of floats, optional
            Probabilities in the quantile range; the deciles and quartiles by default.

        Returns
        -------
        DataFrame
            The columns `function`, `name`, `probability`, `estimate`, `lower` and `upper`, and
            `category` for an ordered outcome.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.summary(0.5)
           function      name  probability  estimate  lower  upper
        0  quantile        no          0.5       2.0    2.0    2.0
        1  quantile       yes          0.5       1.0    1.0    1.0
        2    effect  yes - no          0.5      -1.0   -1.0   -1.0
        """
        if at is None:
            at = tables.usual_probabilities(self.quantile_range)
        families: dict[str, Mapping[Any, ProbabilityBand]]
        families = {"quantile": self.quantile, "effect": self.effects}
        parts = {
            (kind, band.name): band.table(at)
            for kind, bands in families.items()
            for band in bands.values()
        }
        table = pd.concat(parts, names=["function", "name"]).reset_index(level=[0, 1])
        if self.record.structure.scale.labels:
            named = table["estimate"].map(self.record.structure.scale.label)
            table["category"] = named.where(table["function"] == "quantile", "")
        return table.reset_index(drop=True)

    def effect_size(
        self, what: Quantity = "mean", at: float | str | tuple[float, float] | None = None
    ) -> pd.DataFrame:
        """Estimate one quantity of each effect, with a standard error, an interval and a p-value.

        Choose the quantity before you look at the result. Each interval has the level on its own,
        and so is shorter than the joint ones of `averages`, `superiority` and `shares`.

        Parameters
        ----------
        what : {"mean", "average", "share", "superiority"}
            The difference in the mean; the quantile effect averaged over a range of quantiles; the
            difference in the share at or below a value; or the chance that a draw from the first
            distribution exceeds one from the second, with a tie counted as half.
        at : optional
            For "mean", a value at which the outcome is capped, which gives a restricted mean.
            Censored durations need one. For "average", the range (low, high); by default
            `quantile_range`. For "share", the value, or the label of a category.

        Returns
        -------
        DataFrame
            The columns `effect`, `estimate`, `std_error`, `lower`, `upper` and `p_value`. The test
            is of no difference, which for superiority is 0.5. The interval also allows for values
            that the sample happens to lack, so it need not be symmetric.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.effect_size()[["effect", "estimate", "lower", "upper"]].round(1)
             effect  estimate  lower  upper
        0  yes - no      -0.5   -0.6   -0.4
        """
        return size_tables.effect_size(self._inferences, what, at)

    def averages(self, ranges: ArrayLike | None = None) -> pd.DataFrame:
        """Average each quantile effect over ranges of quantiles, with intervals that hold jointly.

        For an ordered outcome the averages count steps between categories, and a warning says so.

        Parameters
        ----------
        ranges : list of pairs (low, high), optional
            By default the bottom, the middle and the top of `quantile_range`, split at the
            quartiles, or in thirds if it is narrow. A range may reach outside `quantile_range`.
            (0, 1) gives the difference of the means, which coarse thresholds cannot tell.

        Returns
        -------
        DataFrame
            The columns `effect`, `low`, `high`, `estimate`, `lower` and `upper`. The intervals
            allow for values that coarse thresholds skip. An estimate is NaN if its range reaches
            where a distribution is not known.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.averages([(0, 1)])[["effect", "estimate"]].round(2)
             effect  estimate
        0  yes - no     -0.52
        """
        return size_tables.averages(self._inferences, ranges)

    def superiority(self) -> pd.DataFrame:
        """Estimate the chance that a draw from one distribution exceeds a draw from the other.

        For the effect "a - b" it is P(A > B) + P(A = B) / 2, for independent draws, and so 0.5 if
        there is no difference. It needs only the order of the values, which suits ordered answers.
        It is not the share of people who gain.

        Returns
        -------
        DataFrame
            The columns `effect`, `estimate`, `lower` and `upper`. The intervals hold jointly.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.superiority().round(2)
             effect  estimate  lower  upper
        0  yes - no      0.45   0.44   0.45
        """
        return size_tables.superiority(self._inferences)

    def shares(self) -> pd.DataFrame:
        """Tabulate the share at each value of a discrete outcome, and its differences.

        Returns
        -------
        DataFrame
            The columns `function` ("share" or "effect"), `name`, `value`, `estimate`, `lower` and
            `upper`, and `category` for an ordered outcome. All the intervals hold jointly.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.shares().query("value == 0")[["name", "estimate"]].round(2)
                 name  estimate
        0          no      0.29
        59        yes      0.37
        118  yes - no      0.08
        """
        return size_tables.shares(self._inferences)

    def heterogeneity(self, ranges: ArrayLike | None = None) -> pd.DataFrame:
        """Test whether an effect's `averages` differ between the subgroups of `by`.

        An effect that is significant in one subgroup and not in another need not differ between
        them; this is the test of that. One that is not rejected has not been shown to be the same.

        Parameters
        ----------
        ranges : list of pairs (low, high), optional
            As in `averages`. For an outcome with two values the default is (0, 1), which compares
            the differences in shares.

        Returns
        -------
        DataFrame
            The columns `effect`, `reject` and `p_value`. The p-values allow for all the ranges,
            pairs of subgroups and effects at once.

        Examples
        --------
        >>> import dqlib as dq
        >>> data, options = dq.example_data(), {"inference": "refined", "seed": 1}
        >>> fit = dq.quantile_effect(data, "visits", "deductible", by="health", **options)
        >>> fit.heterogeneity()[["effect", "reject"]]
             effect  reject
        0  yes - no    True
        """
        return size_tables.heterogeneity(self._inferences, ranges)

    def overall_test(self) -> pd.DataFrame:
        """Test "no effect" by the strongest of four kinds of evidence. It gives the verdict.

        The four are the largest gap between the distribution functions (the direct test), the
        difference in means, the superiority, and the difference in spread. The p-value allows for
        all four, and for all of the result's effects. The test can reject although the bands hold
        zero everywhere. For durations it uses the whole time for which both groups were followed.
        Otherwise a `quantile_range` that does not reach from 0.15 to 0.85 confines it.

        Returns
        -------
        DataFrame
            The columns `effect`, `reject`, `p_value` and `statistic`. The last names the strongest
            evidence: "direct", "mean" ("average" in a confined test), "superiority" or "spread".

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=199, seed=1)
        >>> fit.overall_test()
             effect  reject  p_value    statistic
        0  yes - no    True    0.005  superiority
        """
        verdicts = self._inferences.overall.verdicts
        rows = [(name, *each.decision, each.largest) for name, each in verdicts.items()]
        return pd.DataFrame(rows, columns=["effect", "reject", "p_value", "statistic"])

    def tests(self) -> pd.DataFrame:
        """Test whether each effect can be zero, constant, nonnegative or nonpositive throughout.

        Under ``inference="paper"``, a hypothesis is rejected when no function that obeys it fits
        in the effect's band, which misses many real effects. Under "refined" these are the
        `direct_tests`. A hypothesis that is not rejected has not been shown to be true.

        Returns
        -------
        DataFrame
            The columns `effect`, `hypothesis`, `reject` and `p_value`. The p-value is the smallest
            significance level that rejects, and at least 1 / (draws + 1).

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.tests()[["hypothesis", "reject"]]
            hypothesis  reject
        0         zero    True
        1     constant    True
        2  nonnegative    True
        3  nonpositive   False
        """
        if self.inference == "refined":
            return self.direct_tests()
        return _test_table(self._inferences.tests.off_the_band)

    def direct_tests(self, *, jointly: bool = False) -> pd.DataFrame:
        """Test the hypotheses of `tests` on the distribution functions, whatever `inference` is.

        No effect means that two distribution functions are equal, and a nonnegative effect that
        the first lies nowhere above the second. Each test has the level on its own.

        Parameters
        ----------
        jointly : bool, default False
            True allows for there being several effects: for each hypothesis, the chance of
            rejecting it for any effect of which it is true is then at most 1 - `level`.

        Returns
        -------
        DataFrame
            Like that of `tests`.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=199, seed=1)
        >>> fit.direct_tests().head(1)
             effect hypothesis  reject  p_value
        0  yes - no       zero    True    0.005
        """
        if not isinstance(jointly, bool | np.bool_):
            raise InputError(f"jointly={jointly!r} must be True or False.")
        return _test_table(
            self._inferences.tests.adjusted if jointly else self._inferences.tests.direct
        )

    def diagnostics(self) -> pd.DataFrame:
        """The figures behind the checks: of overlap, a model, a placebo, a first stage or a heap.

        A check that fails also gives a warning. One that passes says nothing of confounding by
        what the covariates leave out.

        Returns
        -------
        DataFrame
            The columns `check` ("overlap", "model", "placebo", "first stage" or "heap"), `name`,
            `value` and `passed`. The name gives what is checked, and then the figure. Its figures
            pass or fail together. There are no rows if the analysis has no check, or if the result
            was saved by an earlier release.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(
        ...     dq.example_data(), "visits", "deductible", covariates="health", draws=200, seed=1
        ... )
        >>> fit.diagnostics().groupby("check")["passed"].all().to_dict()
        {'model': True, 'overlap': True}
        """
        # Programs may read a cutoff's first stage from the first row.
        findings = sorted(self.record.diagnostics.findings, key=lambda each: each.check == "heap")
        table = pd.DataFrame(findings, columns=["check", "name", "value", "passed"])
        return table.astype({"value": float, "passed": bool})

    def event_study(
        self, what: Quantity = "mean", at: float | str | tuple[float, float] | None = None
    ) -> pd.DataFrame:
        """Tabulate a `staggered_effect` by the number of periods since the treatment began.

        Time 0 is the first treated period. A negative time is a placebo: the change from the period
        before it, which should be no effect. Other cohorts stand behind each time, so a change over
        time can be a difference between cohorts.

        Parameters
        ----------
        what, at : optional
            The quantity, as in `effect_size`.

        Returns
        -------
        DataFrame
            The columns `event_time`, `estimate`, `lower`, `upper` and `clusters`, which counts the
            treated ones. The intervals hold jointly. A time that one cluster holds has none.

        Examples
        --------
        >>> import numpy as np, pandas as pd, dqlib as dq
        >>> data = pd.DataFrame({"state": np.arange(6000) // 200, "year": np.arange(6000) % 4})
        >>> data["begins"] = np.take([2, 3, np.nan], data["state"] % 3)
        >>> data["y"] = np.random.default_rng(1).poisson(3, 6000) + (data["year"] >= data["begins"])
        >>> fit = dq.staggered_effect(data, "y", "begins", "year", cluster="state", seed=1)
        >>> fit.event_study()["estimate"].round().abs().tolist()
        [0.0, 0.0, 1.0, 1.0]
        """
        timed = self.record.diagnostics.beside("event")
        return events.event_study(self._inferences, timed, what, at)

    def balance(self) -> pd.DataFrame:
        """Tabulate how far apart the groups' covariates are, before and after weighting.

        A standardised difference is a group's mean minus the baseline's, divided by the root of
        their mean variance before weighting. In a decomposition or a difference-in-differences it
        is the target group's minus that of the group which is weighted to it. Each category of a
        covariate has a row. Balance says nothing of what the covariates leave out.

        Returns
        -------
        DataFrame
            The columns `group`, `covariate`, `before` and `after`. The last is missing unless the
            adjustment is doubly robust, and without covariates there are no rows. Its
            ``attrs["effective_sizes"]`` has each group's effective sample size, before and after.

        Examples
        --------
        >>> import dqlib as dq
        >>> options = {"covariates": "limitation", "adjustment": "doubly_robust", "seed": 1}
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", **options)
        >>> fit.balance().set_index(["group", "covariate"]).abs().round(2).to_dict("records")
        [{'before': 0.04, 'after': 0.0}]
        """
        return tables.balance_table(self.record.diagnostics.balances)

    @_replaceable
    def replace(
        self,
        *,
        inference: Inference | Unchanged = UNCHANGED,
        level: float | Unchanged = UNCHANGED,
        quantile_range: tuple[float, float] | Unchanged = UNCHANGED,
        shape: Shape | Unchanged = UNCHANGED,
        support: SupportOption | Unchanged = UNCHANGED,
    ) -> "Result":
        """Make new bands from the stored draws, without fitting anything again.

        An option that is left out keeps this result's value.

        Parameters
        ----------
        $inference
        $bands
        $support

        Returns
        -------
        Result

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.replace(level=0.9).critical_value < fit.critical_value
        True
        """
        given: dict[str, Any] = {
            "inference": inference,
            "level": level,
            "quantile_range": quantile_range,
            "shape": shape,
            "support": support,
        }
        changes = {name: value for name, value in given.items() if value is not UNCHANGED}
        return dataclasses.replace(self, **changes)

    def describe(
        self,
        effect: str | None = None,
        *,
        unit: str | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> str:
        """State the findings in plain sentences.

        The first paragraph says what was found, how large it is, and where in the distribution.
        Only a warning that undermines the finding comes earlier; detail and cautions follow. The
        verdict is that of `overall_test`, whatever `inference` is. The size is the quantile effect
        averaged over `quantile_range`, as in `averages`, or the mean if that is what was found; for
        an ordered answer it is the `superiority`, and for two values the difference in shares. The
        wording may change between releases, so programs should take numbers from those tables.
        What the analysis assumes is in `methods`.

        Parameters
        ----------
        effect : a key of `effects`, optional
            Describe this effect alone, and in full. By default each of several gets a shorter
            paragraph.
        unit : str, optional
            The outcome's unit, such as "dollars", if its name does not tell it.
        labels : dict, optional
            The words to show for a column or a group, as in ``{"mdvis": "doctor visits"}``. By
            default a column goes by the variable label that its file gave it, or by its name.

        Returns
        -------
        str
            Paragraphs, with a blank line between them.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", seed=1)
        >>> fit.describe().split(" (")[0]
        'The values of visits tend to be lower for deductible = yes than for deductible = no'
        """
        return describe(self.subject.in_unit(unit).labelled(labels), effect)

    def methods(self, *, unit: str | None = None, labels: Mapping[Any, str] | None = None) -> str:
        """Write the methods paragraph of a paper, and list the works that it cites.

        It names the estimator and the covariates, states the assumption under which a difference
        is an effect, and says how the bands, the tests and the intervals were made.

        Parameters
        ----------
        unit, labels : optional
            As in `describe`.

        Returns
        -------
        str
            The paragraph and then each reference, with a blank line between them.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> fit.methods().split(",")[0]
        'We estimated the distribution function of visits in each group of deductible'
        """
        subject = self.subject.in_unit(unit).labelled(labels)
        return paragraphs(methods.methods(subject), *methods.references(subject))

    def plot(
        self,
        *,
        panels: str | Sequence[str] | None = None,
        effect: str | None = None,
        titles: bool = True,
        width: float | None = None,
        labels: Mapping[Any, str] | None = None,
        unit: str | None = None,
        hull: bool | None = None,
    ) -> "Figure":
        """Draw each effect, and under the effects the distributions that they compare.

        An effect has two panels: the difference at each quantile, and the difference in the share
        at or below each value. For an ordered answer the shares come first, and an outcome with two
        values shows its shares alone. A band is purple where it excludes zero. The figure reads in
        grey, and its `savefig` embeds the fonts as TrueType.

        Parameters
        ----------
        panels : str or list of str, optional
            Draw only these. "effects", "cdf_effects", "quantile" and "cdf" go by the names of the
            members that they show. "running" is a discontinuity's shares against its running
            variable. "balance" and "events" show `balance` and `event_study`, and are drawn only
            if they are named here.
        effect : a key of `effects`, optional
            Draw this effect, and no other.
        titles : bool, default True
            False leaves off the titles, for a figure with a caption. Several effects or subgroups
            keep their names, and adjusted distributions their note.
        width : float, optional
            The width in inches at which the figure will be printed: about 3.3 for a journal's
            column, and 6.5 for a page. The type is sized to be legible there. If all the panels
            would overrun a page, only the effects' are drawn, unless `panels` says otherwise.
        labels : dict, optional
            The words to show for a column or a group, as in `describe`.
        unit : str, optional
            The outcome's unit, such as "dollars", for the axes.
        hull : bool, optional
            True draws each band as one area between its ends. False draws its exact sets, with a
            bar for each value that it allows, unless there are too many to see. By default the
            sets are drawn only if they have very few values, and the quantile effect of an outcome
            with many values is smoothed.

        Returns
        -------
        matplotlib Figure
            Its `axes` are the distribution functions, the quantile functions, and then for each
            effect the shares and the quantiles. With `panels`, with subgroups, or if `width` left
            some out, they are in reading order.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> figure = fit.plot(panels="effects", titles=False, width=3.3)
        """
        from dqlib.report.figure import draw_result

        subject = self.subject.in_unit(unit).labelled(labels)
        return draw_result(
            subject, hull=hull, panels=panels, effect=effect, titles=titles, width=width
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole result to one file, which `load` reads.

        Parameters
        ----------
        path : str or Path
            The file, whose name ends in ".dq" by custom. It is written whole or not at all.

        Examples
        --------
        >>> import dqlib as dq
        >>> fit = dq.quantile_effect(dq.example_data(), "visits", "deductible", draws=200, seed=1)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/visits.dq")
        """
        keys = list(self.estimates)
        header, arrays = pack(self.record, keys)
        header |= {"keys": keys, **{name: getattr(self, name) for name in BAND_OPTIONS}}
        arrays["thresholds"] = self.thresholds
        arrays["estimates"] = _stacked(self.estimates)
        arrays["draws"] = _stacked(self.draws)
        saved.write(path, header, arrays)

    def _heading(self) -> list[str]:
        provenance, model = self.record.provenance, self.subject.model
        low, high = self.quantile_range
        facts = [
            provenance.n_obs and f"{provenance.n_obs:,} rows",
            provenance.sampling.weights and f"weighted by {provenance.sampling.weights}",
            model and f"{model} model",
            " ".join(filter(None, [f"{self.n_draws:,}", provenance.bootstrap, "draws"])),
            provenance.seed is not None and f"seed {provenance.seed}",
            self.inference == "refined" and "refined inference",
            f"critical value {self.critical_value:.2f}",
        ]
        lines = [
            f"{self.subject.title}: {100 * self.level:g}% joint bands "
            f"from the {low:g} to the {high:g} quantile",
            ", ".join(fact for fact in facts if fact),
            *filter(None, [self.subject.categories]),
            *self.notes,
        ]
        return [*map(visible, lines)]

    def __repr__(self) -> str:
        table = layout.as_text(tables.quantile_table(self.subject))
        return "\n".join([*self._heading(), "", table])

    def _repr_html_(self) -> str:
        return layout.as_html(tables.quantile_table(self.subject), self._heading())


def _paint(band: Band, ax: "Axes | None", *, color: Any, offset: float, hull: bool) -> "Axes":
    from dqlib.report.fonts import find_fonts
    from dqlib.report.plots import draw_band

    ax = draw_band(band, band.scale, ax, color=color, offset=offset, hull=hull)
    find_fonts(ax)
    return ax


def _test_table(decisions: Decisions) -> pd.DataFrame:
    rows = [
        (name, hypothesis, *decision)
        for name, of_effect in decisions.items()
        for hypothesis, decision in of_effect.items()
    ]
    return pd.DataFrame(rows, columns=["effect", "hypothesis", "reject", "p_value"])


def _stacked(by_key: Mapping[Any, Array]) -> Array:
    return np.stack(list(by_key.values()))
