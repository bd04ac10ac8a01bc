"""What a report is about: a result's numbers, and what everything in them is called."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dqlib.bands.algorithm import JointBands, Problem
from dqlib.bands.hypotheses import EffectTests
from dqlib.bands.magnitudes import Magnitudes, highest_known
from dqlib.bands.overall import OverallTests
from dqlib.bands.scale import Scale
from dqlib.choices import Quantity
from dqlib.diagnostics import RiskSet
from dqlib.errors import InputError, digits
from dqlib.inferences import Inferences
from dqlib.notes import CAUTION, DOUBT, NO_VERDICT, Note, with_severity
from dqlib.record import Provenance, Record, Structure
from dqlib.words.labels import LONG, SHORT, Labels, check_labels
from dqlib.words.phrases import brief, capitalised, fixed, not_as_zero, paragraph, series
from dqlib.words.vocabulary import ANY, MethodWords, Vocabulary, Words


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """The names come from the user's data, and the phrases from the design and the method."""

    inferences: Inferences
    record: Record
    warnings: Sequence[Note]
    unit: str | None = None
    given_labels: Mapping[Any, str] = field(default_factory=dict)

    # Short ways to what the sentences are about.

    @property
    def structure(self) -> Structure:
        return self.record.structure

    @property
    def provenance(self) -> Provenance:
        return self.record.provenance

    @property
    def problem(self) -> Problem:
        return self.inferences.problem

    @property
    def bands(self) -> JointBands:
        return self.inferences.bands

    @property
    def tests(self) -> EffectTests:
        return self.inferences.tests

    @property
    def magnitudes(self) -> Magnitudes:
        return self.inferences.magnitudes

    @property
    def overall(self) -> OverallTests:
        return self.inferences.overall

    @property
    def is_ordinal(self) -> bool:
        """Whether the outcome is an ordered answer with more than two categories."""
        return bool(self.labels) and not self.is_binary

    @property
    def usual_size(self) -> Quantity:
        """The mean; but an ordered answer has none, and gets its superiority."""
        return "superiority" if self.is_ordinal else "mean"

    @property
    def is_binary(self) -> bool:
        return self.inferences.is_binary

    @property
    def level(self) -> float:
        return self.inferences.options.level

    @property
    def is_refined(self) -> bool:
        return self.inferences.options.inference == "refined"

    def in_unit(self, unit: str | None) -> "Subject":
        if not isinstance(unit, str | None):
            raise InputError(f"unit={unit!r} must be text, such as 'dollars'.")
        return replace(self, unit=unit or self.provenance.unit)

    def labelled(self, labels: Any, *, beside: Collection["Subject"] = ()) -> "Subject":
        """With the option `labels`, whose keys may also name what is in the results `beside` it."""
        names = [each.record.nameable(each.problem.estimates) for each in (self, *beside)]
        known = dict.fromkeys(name for some in names for name in some)
        return replace(self, given_labels=check_labels(labels, known))

    @property
    def names(self) -> Labels:
        return Labels(self.given_labels, self.provenance.variable_labels)

    @property
    def no_verdict(self) -> str:
        """Why nothing may be claimed of a difference, and no p-value shown; or else nothing."""
        return paragraph(*with_severity(self.warnings, NO_VERDICT))

    @property
    def doubts(self) -> list[Note]:
        """The warnings that come before the verdict."""
        return with_severity(self.warnings, DOUBT)

    @property
    def in_doubt(self) -> str:
        """Their headings, where there is no room for more; or nothing."""
        headings = dict.fromkeys(each.heading for each in self.doubts)
        return "Warning: " * bool(headings) + paragraph(*(f"{each}." for each in headings))

    @property
    def other_warnings(self) -> list[Note]:
        return with_severity(self.warnings, CAUTION)

    @property
    def contrasts(self) -> Mapping[str, tuple[Any, Any]]:
        return self.problem.contrasts

    @property
    def quantile_range(self) -> tuple[float, float]:
        return self.problem.quantile_range

    @property
    def draws(self) -> int:
        return self.problem.n_draws

    @property
    def band(self) -> str:
        return f"{100 * self.level:g}% band"

    @property
    def interval(self) -> str:
        return f"{100 * self.level:g}% interval"

    def reach(self, key: Any) -> float:
        """The highest probability whose quantile has an estimate."""
        estimate = self.bands.cdf[key].estimate(self.problem.thresholds)
        return float(np.nan_to_num(estimate).max()) + 1e-9

    # Durations.

    @property
    def is_duration(self) -> bool:
        return self.record.diagnostics.has("censored")

    @property
    def risk_sets(self) -> dict[Any, RiskSet]:
        """By distribution. A result of an earlier release has none."""
        return dict(zip(self.problem.estimates, self.record.diagnostics.risk_sets, strict=False))

    @property
    def follow_up(self) -> float:
        """The time for which all the groups were followed; infinite if all spells had ended."""
        return highest_known(*self.magnitudes.drawn.values())

    @property
    def last_followed(self) -> int:
        """The position of that time among the thresholds."""
        return int(np.searchsorted(self.problem.thresholds, self.follow_up))

    @property
    def is_cut_off(self) -> bool:
        """Whether these are durations, of which some outlasted the follow-up."""
        return self.is_duration and not (self.is_binary or self.labels) and self.follow_up < np.inf

    @property
    def reached(self) -> tuple[float, float]:
        """The quantile range; of such durations, the part that all groups reach, if any."""
        low, high = self.quantile_range
        return low, min(high, *map(self.reach, self.bands.cdf)) if self.is_cut_off else high

    def time(self, value: float) -> str:
        shown = self.value(value)
        return f"{shown} {self.unit}" if self.unit else f"{self.briefly} = {shown}"

    # The outcome and its values.

    @property
    def outcome(self) -> str:
        name = str(self.structure.scale.outcome)
        return (
            self.names.column(name) if self.provenance.n_obs or name in self.given_labels else ANY
        )

    @property
    def measure(self) -> str:
        """The outcome with its unit."""
        return self._with_unit(self.outcome)

    @property
    def what(self) -> str:
        """The outcome, as it stands in a sentence."""
        return ANY if self.outcome == ANY else self.vocabulary.column(self.structure.scale.outcome)

    @property
    def measured(self) -> str:
        """The same with its unit."""
        return self._with_unit(self.what)

    @property
    def briefly(self) -> str:
        """The outcome in a later sentence, which does not repeat a long label."""
        return self.what if len(self.what) <= SHORT else ANY

    def share_with(self, value: float) -> str:
        named = "the value" if self.briefly == ANY else f"{self.what} ="
        return f"share with {named} {self.value(value)}"

    def share_of_ones(self, *, again: bool = False) -> str:
        """The share with the higher of two values. A long label is not said `again`."""
        share = self.share_with(self.inferences.higher_value)
        return share if again or self.briefly == self.what else f"{share} for {self.what}"

    @property
    def categories(self) -> str:
        """A sentence that shows their order, on which every finding rests; or nothing."""
        if len(self.labels) < 3:
            return ""
        listed = series([f'"{label}"' for label in self.labels], most=len(self.labels))
        return f"From lowest to highest, the categories are {listed}."

    def _with_unit(self, outcome: str) -> str:
        return f"{outcome} (in {self.unit})" if self.unit else outcome

    @property
    def labels(self) -> tuple[str, ...]:
        return self.structure.scale.labels

    @property
    def compared_parts(self) -> str:
        """What the test across subgroups compares, in words."""
        if self.is_binary:
            return "differences in shares"
        return "bottom, middle and top averages together"

    @property
    def scale(self) -> Scale:
        return Scale(self.measure, self.labels)

    @cached_property
    def decimals(self) -> int:
        """Enough to show the values exactly; or else three digits of their spread, and more if the
        bands are narrow beside that."""
        bands = [band.pieces for band in self.bands.quantile.values()]
        values = np.concatenate([[band.estimate, band.lower, band.upper] for band in bands], axis=1)
        widths = (values[2] - values[1])[np.isfinite(values).all(axis=0)]
        estimates = values[0][np.isfinite(values[0])]
        values = values[np.isfinite(values)]
        # Two digits are shown of the least of these.
        scales = [np.ptp(estimates) / 10] if estimates.size else []
        scales += [np.median(widths[widths > 0]) / 5] if widths.any() else []
        usual = min(filter(None, scales), default=np.abs(values).max(initial=0) / 500)
        enough = max(0, 1 - int(np.floor(np.log10(usual)))) if usual else 2
        for decimals in range(enough + 2):
            blur = min(5 * usual, 10.0**-decimals) / 1e3  # of single precision
            if np.allclose(values, values.round(decimals), rtol=0, atol=blur):
                return decimals
        return enough

    def value(self, value: float) -> str:
        """One of the outcome's values, as it stands in a sentence."""
        if not self.labels:
            return fixed(value, self.decimals)
        label = self.structure.scale.label(value)
        return f'"{label}"' if self.structure.scale.has_label(value) else f"{label} (off the scale)"

    def amount(self, size: float) -> str:
        """The size of a difference between two of the outcome's values."""
        if self.labels:
            return f"{digits(size)} {'category' if size == 1 else 'categories'}"
        return not_as_zero(size, self.decimals)

    # The design and the method, in their own words.

    @cached_property
    def vocabulary(self) -> Vocabulary:
        opening = f"Quantiles of {self.outcome}"
        if self.is_binary:
            opening = f"Share with {self.outcome} = {self.value(self.inferences.higher_value)}"
        sample = "the whole subset" if self.provenance.subset else "the whole sample"
        return Vocabulary(
            labels=self.names,
            outcome=self.outcome,
            subject=opening,
            grouping=self.structure.grouping,
            groups=self._groups,
            contrasts=self.contrasts,
            covariates=self.provenance.covariates,
            terms=self.provenance.terms,
            sample="the trimmed sample" if self._is_trimmed else sample,
            grid=f"at {len(self.problem.thresholds):,} values",
        )

    @cached_property
    def method_words(self) -> MethodWords:
        return self.provenance.method.words(self.vocabulary)

    @cached_property
    def words(self) -> Words:
        return self.provenance.design.words(self.vocabulary, self.method_words)

    @property
    def model(self) -> str:
        """The name of the model or the link, if there is one."""
        return self.method_words.model or self.words.model

    @property
    def population(self) -> str:
        """Whom the result is about, if not everyone."""
        return paragraph(self.words.population, self.provenance.population)

    @property
    def group(self) -> str | None:
        """The heading of the column whose values name the distributions."""
        return self.structure.grouping and self.names.column(self.structure.grouping)

    @property
    def title(self) -> str:
        title, subset = self.words.title + self.method_words.in_title, self.provenance.subset
        return f"{title} ({subset})" if subset else title

    def scope(self) -> str:
        """Who is compared, and with what held equal, as the opening of a sentence."""
        subset = f"within the subset ({self.provenance.subset})" if self.provenance.subset else ""
        # Other sentences name these groups without their column, whose label is too long.
        columns = filter(None, [self.structure.grouping, self.structure.subgrouping])
        long = [each for each in map(self.names.in_sentence, columns) if len(each) > SHORT]
        grouped = f"with groups defined by {' and by '.join(long)}" if long else ""
        trimmed = "in the trimmed sample" if self._is_trimmed else ""
        phrases = filter(None, [subset, trimmed, grouped, self.words.scope, self.words.adjusted])
        return "".join(f"{phrase}, " for phrase in phrases)

    def distribution(self, key: Any) -> str:
        """The heading of a distribution."""
        if key in self.words.headings:
            return self.given_labels.get(key) or self.words.headings[key]
        group, within = self.structure.subgroups.get(key, (key, None))
        heading = self.names.group(group)
        if self.group and len(self.group) <= LONG and group not in self.given_labels:
            heading = f"{self.group} = {group}"
        return heading if within is None else f"{heading} | {self.subgroup(within)}"

    def subgroup(self, within: str) -> str:
        """The heading of a subgroup."""
        column = self.names.column(str(self.structure.subgrouping))
        usual = f"{column} = {within}" if len(column) <= LONG else within
        return self._subgroup_label(within) or usual

    def _subgroup_label(self, within: str) -> str | None:
        """A label whose key is also a group's belongs to the group."""
        return None if within in self._groups else self.given_labels.get(within)

    def within(self, name: str) -> str:
        """An effect's subgroup in a sentence, as in "where sex = female"; or nothing."""
        within = self.subgroup_of(name)
        if within is None:
            return ""
        if label := self._subgroup_label(within):
            return f"among {label}"
        column = self.vocabulary.column(self.structure.subgrouping)
        return (
            f"where {column} = {within}" if len(column) <= SHORT else f'in the subgroup "{within}"'
        )

    def subgroup_of(self, name: str) -> str | None:
        """The subgroup in which an effect lies, if there are any."""
        cell = self.structure.subgroups.get(self.contrasts[name][0])
        return cell[1] if cell else None

    def _group_of(self, key: Any) -> Any:
        return self.structure.subgroups[key][0] if key in self.structure.subgroups else key

    @property
    def _groups(self) -> list[Any]:
        return [*map(self._group_of, self.problem.estimates)]

    def mention(self, key: Any) -> str:
        """A group in a sentence."""
        return self.vocabulary.group(self._group_of(key))

    def place(self, key: Any) -> str:
        """A distribution in a sentence, as in "the median is 2 for insured = yes"."""
        if key in self.words.places and key not in self.given_labels:
            return self.words.places[key]
        return f"for {self.mention(key)}"

    def places(self, name: str) -> tuple[str, str]:
        """The two sides of an effect, each as its `place`."""
        first, second = self.contrasts[name]
        return self.place(first), self.place(second)

    def effect(self, name: str, longest: int = 200) -> str:
        """The heading of an effect, in which each name is cut to the `longest` that fits."""
        groups = map(self._group_of, self.contrasts[name])
        first, second = (brief(self.names.group(key), longest) for key in groups)
        group = self.group and brief(self.group, longest)
        usual = f"{group}: {first} minus {second}" if group else f"{first} minus {second}"
        heading = self.words.effects.get(name, usual)
        within = self.subgroup_of(name)
        return heading if within is None else f"{heading} | {brief(self.subgroup(within), longest)}"

    def definitions(self, keys: Collection[Any] | None = None) -> str:
        """What those distributions are that are not observed: all of them, or those in `keys`."""
        defined = self.words.definitions
        return paragraph(*(defined[key] for key in defined if keys is None or key in keys))

    # Which distributions a model predicts, and for whom.

    @property
    def _is_trimmed(self) -> bool:
        return self.record.diagnostics.has("trimmed")

    def is_adjusted(self, key: Any) -> bool:
        return key in self.structure.predicted

    @property
    def adjustment(self) -> str:
        """What a predicted distribution is, as in "adjusted to the covariates of ..."."""
        if not self.provenance.covariates:
            return f"adjusted to fit the {self.model} model".replace("poisson", "Poisson")
        return self.words.predicted or f"adjusted to the covariates of {self.vocabulary.sample}"

    @property
    def adjustment_note(self) -> str:
        """A sentence for a figure or a table; or nothing, if every distribution is observed."""
        predicted = self.structure.predicted
        if not predicted:
            return ""
        what = f"{self.method_words.adjusted_values}, {self.adjustment}"
        if len(predicted) == len(self.problem.estimates):
            return f"The distributions are {what}."
        which = series(list(dict.fromkeys(map(self.place, predicted))))
        return capitalised(f"{which}, the values are {what}.")
