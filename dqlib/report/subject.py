"""What a report is about: a result's bands and tests, and what everything in them is called."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from string import Template
from typing import Any

import numpy as np

from dqlib.bands.algorithm import JointBands, Problem
from dqlib.bands.hypotheses import EffectTests
from dqlib.bands.magnitudes import Magnitudes
from dqlib.bands.overall import OverallTests
from dqlib.bands.quantities import Intervals
from dqlib.errors import InputError, Note, digits
from dqlib.record import UNNAMED, Record, Wording
from dqlib.report.labels import LONG, SHORT, Labels, check_labels, nameable
from dqlib.report.phrases import brief, capitalised, fixed, paragraph, series
from dqlib.sample.rows import Scale

#: The codes of the warnings that put the finding itself in doubt, and not just the bands' width.
#: A reader meets these before the verdict.
UNDERMINING = (
    *("non-answers", "code-as-amount", "order", "aggregated", "unused-weight"),  # misread columns
    *("poor-overlap", "misfit", "extrapolation", "failed-placebo"),
    *("weak-first-stage", "reversed-jump", "not-a-distribution", "falling", "off-centre"),
    *("doubtful-order", "empty-cell", "few-values"),
)
#: The code of a warning that stands in place of the verdict.
NO_VERDICT = "no-verdict"
#: Stands for an outcome that has no name.
ANY = "the outcome"


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """The names come from the user's data, and the phrases from the analysis's `Wording`."""

    problem: Problem
    inference: str
    level: float
    bands: JointBands
    tests: EffectTests
    magnitudes: Magnitudes
    overall: OverallTests
    record: Record
    warnings: Sequence[Note]
    unit: str | None = None
    given_labels: Mapping[Any, str] = field(default_factory=dict)

    def in_unit(self, unit: str | None) -> "Subject":
        if not isinstance(unit, str | None):
            raise InputError(f"unit={unit!r} must be text, such as 'dollars'.")
        return replace(self, unit=unit)

    def labelled(self, labels: Any, *, beside: Collection["Subject"] = ()) -> "Subject":
        """With the option `labels`, whose keys may also name what is in the results `beside` it."""
        names = [nameable(each.record, each.problem.estimates) for each in (self, *beside)]
        known = dict.fromkeys(name for some in names for name in some)
        return replace(self, given_labels=check_labels(labels, known))

    @property
    def names(self) -> Labels:
        return Labels(self.given_labels, self.record.variable_labels)

    @property
    def no_verdict(self) -> str:
        """Why nothing may be claimed of a difference, and no p-value shown; or else nothing."""
        return paragraph(*(each for each in self.warnings if each.code == NO_VERDICT))

    @property
    def doubts(self) -> list[Note]:
        """The warnings that come before the verdict."""
        return [each for each in self.warnings if each.code in UNDERMINING]

    @property
    def other_warnings(self) -> list[Note]:
        return [each for each in self.warnings if each.code not in (*UNDERMINING, NO_VERDICT)]

    @property
    def wording(self) -> Wording:
        return self.record.wording

    @property
    def contrasts(self) -> Mapping[str, tuple[Any, Any]]:
        return self.problem.contrasts

    @property
    def quantile_range(self) -> tuple[float, float]:
        return self.problem.quantile_range

    @property
    def draws(self) -> int:
        return len(next(iter(self.problem.draws.values())))

    @property
    def band(self) -> str:
        return f"{100 * self.level:g}% band"

    @property
    def interval(self) -> str:
        return f"{100 * self.level:g}% interval"

    # The outcome and its values.

    @property
    def outcome(self) -> str:
        name = str(self.record.scale.outcome)
        return self.names.column(name) if self.record.n_obs or name in self.given_labels else ANY

    @property
    def measure(self) -> str:
        """The outcome with its unit."""
        return self._with_unit(self.outcome)

    @property
    def what(self) -> str:
        """The outcome, as it stands in a sentence."""
        return self.say("$outcome")

    @property
    def measured(self) -> str:
        """The same with its unit."""
        return self.say("$measure")

    @property
    def briefly(self) -> str:
        """The outcome in a later sentence, which does not repeat a long label."""
        return self.what if len(self.what) <= SHORT else ANY

    def share_with(self, value: float) -> str:
        named = "the value" if self.briefly == ANY else f"{self.what} ="
        return f"share with {named} {self.value(value)}"

    @property
    def _higher(self) -> float:
        """The higher of two values."""
        return 1 if self.labels else float(self.record.observed.values[-1])

    def share_of_ones(self, *, again: bool = False) -> str:
        """The share with the higher of two values. A long label is not said `again`."""
        share = self.share_with(self._higher)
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
        return self.record.scale.labels

    @property
    def is_binary(self) -> bool:
        """Whether the outcome has two values, so that the share of the higher one says it all."""
        values = range(len(self.labels)) if self.labels else self.record.observed.values
        thresholds = self.problem.thresholds
        if len(values) != 2 or not np.any((values[0] <= thresholds) & (thresholds < values[1])):
            return False
        is_seen = bool(self.record.n_obs) and not self.record.parametric
        is_whole = all(band.estimate(values[1]) > 1 - 1e-6 for band in self.bands.cdf.values())
        return is_whole and (is_seen or list(values) == [0, 1])

    @property
    def effects_on_ones(self) -> dict[str, Intervals]:
        """For an outcome with two values, each effect on the share with the higher one."""
        place = np.searchsorted(self.problem.thresholds, self._higher) - 1
        return self.magnitudes.shares_above(int(place))

    @property
    def compared_ranges(self) -> list[tuple[float, float]]:
        """The ranges over which subgroups are compared.

        With two values, one and the same difference in shares lies at other quantiles where the
        shares are higher. Only its average over all of them is that difference.
        """
        return [(0.0, 1.0)] if self.is_binary else self.magnitudes.usual_ranges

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
        """Enough to show the values exactly, or else a few digits of a band's usual width."""
        bands = [band.pieces for band in self.bands.quantile.values()]
        values = np.concatenate([[band.estimate, band.lower, band.upper] for band in bands], axis=1)
        values = values[:, np.isfinite(values).all(axis=0)]
        widths = values[2] - values[1]
        usual = np.abs(values).max(initial=0) / 100
        if widths.any():
            usual = np.median(widths[widths > 0])
        enough = max(0, 1 - int(np.floor(np.log10(usual / 5)))) if usual else 2
        for decimals in range(enough + 2):
            blur = min(usual, 10.0**-decimals) / 1e3  # of single precision
            if np.allclose(values, values.round(decimals), rtol=0, atol=blur):
                return decimals
        return enough

    def value(self, value: float) -> str:
        """One of the outcome's values, as it stands in a sentence."""
        if not self.labels:
            return fixed(value, self.decimals)
        label = self.record.scale.label(value)
        return f'"{label}"' if self.record.scale.has_label(value) else f"{label} (off the scale)"

    def amount(self, size: float) -> str:
        """The size of a difference between two of the outcome's values."""
        if self.labels:
            return f"{digits(size)} {'category' if size == 1 else 'categories'}"
        return fixed(size, self.decimals)

    # The analysis, in its own words.

    def say(self, template: str, **more: Any) -> str:
        """One of the `Wording`'s templates as part of a sentence. What is filled in stays as is."""
        return Template(template).safe_substitute(self._fillings(self.names.in_sentence), **more)

    def _head(self, template: str, **more: Any) -> str:
        """One of the templates as a heading, in which no label needs quotation marks."""
        return Template(template).safe_substitute(self._fillings(self.names.column), **more)

    def _fillings(self, called: Callable[[str], str]) -> dict[str, Any]:
        record = self.record
        covariates = [called(name) for name in record.covariates]
        few = series(covariates)
        if len(covariates) > 4 or (len(covariates) > 1 and len(few) > 2 * LONG):
            few = f"values of {len(covariates)} covariates"
        outcome = ANY if self.outcome == ANY else called(str(record.scale.outcome))
        first, second = next(iter(self.contrasts.values()), ("", ""))
        moves = [
            f"{called(name)} {'lowered' if amount < 0 else 'raised'} by {abs(amount):g}"
            for name, amount in record.shift.items()
        ]
        return {
            **{role: called(name) for role, name in record.roles.items()},
            **record.terms,
            "outcome": outcome,
            "measure": self._with_unit(outcome),
            "first": self.names.group(first),
            "second": self.names.group(second),
            "first_group": self.mention(first),
            "second_group": self.mention(second),
            "moves": series(moves) or "the covariates shifted",
            "covariates": few,
            "given_covariates": ", given the covariates" if covariates else "",
            "listed_covariates": ""
            if tuple(record.covariates) in ((), UNNAMED)
            else f" ({series(covariates)})",
        }

    @property
    def _grouping(self) -> str | None:
        """The column whose values name the distributions."""
        if self.problem.estimates.keys() <= self.wording.headings.keys():
            return None
        return self.record.roles.get("group") or self.record.roles.get("treatment")

    @property
    def group(self) -> str | None:
        """The heading of that column."""
        return self._grouping and self.names.column(self._grouping)

    @property
    def title(self) -> str:
        template, ones = self.wording.title, ""
        if self.is_binary:
            template = template.replace("Quantiles of $outcome", "Share with $outcome = $ones")
            ones = self.value(self._higher)
        title = self._head(template, ones=ones)
        return f"{title} ({self.record.subset})" if self.record.subset else title

    def scope(self) -> str:
        """Who is compared, and with what held equal, as the opening of a sentence."""
        record = self.record
        subset = f"within the subset ({record.subset})" if record.subset else ""
        adjusted = self.say(self.wording.adjusted) if record.covariates else ""
        if adjusted and record.over is not None:
            adjusted += f" as they are {self.place(self._over)}"
        # Other sentences name these groups without their column, whose label is too long.
        columns = filter(None, [self._grouping, record.roles.get("subgroup")])
        long = [each for each in map(self.names.in_sentence, columns) if len(each) > SHORT]
        grouped = f"with groups defined by {' and by '.join(long)}" if long else ""
        trimmed = "in the trimmed sample" if self._is_trimmed else ""
        phrases = filter(None, [subset, trimmed, grouped, self.say(self.wording.scope), adjusted])
        return "".join(f"{phrase}, " for phrase in phrases)

    def distribution(self, key: Any) -> str:
        """The heading of a distribution."""
        if key in self.wording.headings:
            return self.given_labels.get(key) or self._head(self.wording.headings[key])
        group, within = self.record.cells.get(key, (key, None))
        heading = self.names.group(group)
        if self.group and len(self.group) <= LONG and group not in self.given_labels:
            heading = f"{self.group} = {group}"
        return heading if within is None else f"{heading} | {self.subgroup(within)}"

    def subgroup(self, within: str) -> str:
        """The heading of a subgroup."""
        column = self.names.column(self.record.roles["subgroup"])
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
        column = self.say("$subgroup")
        return (
            f"where {column} = {within}" if len(column) <= SHORT else f'in the subgroup "{within}"'
        )

    def subgroup_of(self, name: str) -> str | None:
        """The subgroup in which an effect lies, if there are any."""
        cell = self.record.cells.get(self.contrasts[name][0])
        return cell[1] if cell else None

    def _group_of(self, key: Any) -> Any:
        return self.record.cells[key][0] if key in self.record.cells else key

    @property
    def _groups(self) -> list[Any]:
        return [*map(self._group_of, self.problem.estimates)]

    def mention(self, key: Any) -> str:
        """A group in a sentence. The user's label, and a long one, need no column's name."""
        key = self._group_of(key)
        if key in self.given_labels:
            return self.given_labels[key]
        if not self._grouping or len(str(key)) > LONG / 2:
            return f'"{key}"'
        column = self.names.in_sentence(self._grouping)
        if len(column) <= SHORT:
            return f"{column} = {key}"
        return f"group {key}" if str(key).isdecimal() else f'"{key}"'

    def place(self, key: Any) -> str:
        """A distribution in a sentence, as in "the median is 2 for insured = yes"."""
        if key in self.wording.places and key not in self.given_labels:
            return self.say(self.wording.places[key])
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
        usual = "$group: $first minus $second" if group else "$first minus $second"
        heading = self._head(
            self.wording.effects.get(name, usual), group=group, first=first, second=second
        )
        within = self.subgroup_of(name)
        return heading if within is None else f"{heading} | {brief(self.subgroup(within), longest)}"

    def definitions(self, keys: Collection[Any] | None = None) -> str:
        """What those distributions are that are not observed: all of them, or those in `keys`."""
        defined = self.wording.definitions
        return paragraph(
            *(self.say(defined[key]) for key in defined if keys is None or key in keys)
        )

    # Which distributions a model predicts, and for whom.

    @property
    def _over(self) -> Any:
        return next(key for key in self._groups if str(key) == self.record.over)

    @property
    def _is_trimmed(self) -> bool:
        return any(note.code == "trimmed" for note in self.record.warnings)

    @property
    def everyone(self) -> str:
        """Those whose covariates the predictions are averaged over."""
        if self.record.over is not None:
            return self.mention(self._over) + (" in each subgroup" if self.record.cells else "")
        if self.record.cells:
            return "each subgroup"
        if self._is_trimmed:
            return "the trimmed sample"
        return "the whole subset" if self.record.subset else "the whole sample"

    def is_adjusted(self, key: Any) -> bool:
        return key in self.record.predicted

    @property
    def adjustment(self) -> str:
        """What a predicted distribution is, as in "adjusted to the covariates of ..."."""
        if not self.record.covariates:
            return f"adjusted to fit the {self.record.model} model".replace("poisson", "Poisson")
        return self.say(self.wording.predicted, everyone=self.everyone)

    @property
    def adjustment_note(self) -> str:
        """A sentence for a figure or a table; or nothing, if every distribution is observed."""
        predicted = self.record.predicted
        if not predicted:
            return ""
        if len(predicted) == len(self.problem.estimates):
            return f"The distributions are a model's predictions, {self.adjustment}."
        which = series(list(dict.fromkeys(map(self.place, predicted))))
        return capitalised(f"{which}, the values are a model's predictions, {self.adjustment}.")
