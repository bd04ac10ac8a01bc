"""What a report is about: a result's bands and tests, and what everything in them is called."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from string import Template
from typing import Any

import numpy as np

from dqlib.bands.algorithm import JointBands, Problem
from dqlib.bands.hypotheses import EffectTests
from dqlib.bands.magnitudes import Magnitudes
from dqlib.errors import InputError, digits
from dqlib.record import UNNAMED, Record, Wording
from dqlib.report.phrases import brief, fixed, paragraph, series
from dqlib.sample.rows import Scale


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """The names come from the user's data, and the phrases from the analysis's `Wording`."""

    problem: Problem
    inference: str
    level: float
    bands: JointBands
    tests: EffectTests
    magnitudes: Magnitudes
    record: Record
    unit: str | None = None

    def in_unit(self, unit: str | None) -> "Subject":
        if not isinstance(unit, str | None):
            raise InputError(f"unit={unit!r} must be text, such as 'dollars'.")
        return replace(self, unit=unit)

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

    # The outcome and its values.

    @property
    def outcome(self) -> str:
        return str(self.record.scale.outcome) if self.record.n_obs else "the outcome"

    @property
    def measure(self) -> str:
        """The outcome with its unit."""
        return f"{self.outcome} (in {self.unit})" if self.unit else self.outcome

    @property
    def labels(self) -> tuple[str, ...]:
        return self.record.scale.labels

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
        """One of the `Wording`'s templates, filled in. What is filled in stays as it is."""
        return Template(template).safe_substitute(self._fillings, **more)

    @cached_property
    def _fillings(self) -> dict[str, Any]:
        covariates = self.record.covariates
        first, second = next(iter(self.contrasts.values()), ("", ""))
        moves = [
            f"{name} {'lowered' if amount < 0 else 'raised'} by {abs(amount):g}"
            for name, amount in self.record.shift.items()
        ]
        return {
            **self.record.roles,
            **self.record.terms,
            "outcome": self.outcome,
            "measure": self.measure,
            "first": first,
            "second": second,
            "moves": series(moves) or "the covariates shifted",
            "covariates": series(covariates, most=4),
            "given_covariates": ", given the covariates" if covariates else "",
            "listed_covariates": ""
            if tuple(covariates) in ((), UNNAMED)
            else f" ({series(covariates)})",
        }

    @property
    def group(self) -> str | None:
        """The column whose values name the distributions."""
        if self.problem.estimates.keys() <= self.wording.headings.keys():
            return None
        return self.record.roles.get("group") or self.record.roles.get("treatment")

    @property
    def title(self) -> str:
        title = self.say(self.wording.title)
        return f"{title} ({self.record.subset})" if self.record.subset else title

    def scope(self, *, with_subset: bool = True) -> str:
        """Who is compared, and with what held equal, as the opening of a sentence."""
        record = self.record
        subset = f"within the subset ({record.subset})" if record.subset and with_subset else ""
        adjusted = self.say(self.wording.adjusted) if record.covariates else ""
        if adjusted and record.over is not None:
            adjusted += f" as they are {self.place(record.over)}"
        phrases = filter(None, [subset, self.say(self.wording.scope), adjusted])
        return "".join(f"{phrase}, " for phrase in phrases)

    def distribution(self, key: Any) -> str:
        """The heading of a distribution."""
        if key in self.wording.headings:
            return self.say(self.wording.headings[key])
        return str(key) if self.group is None else f"{self.group} = {key}"

    def place(self, key: Any) -> str:
        """A distribution in a sentence, as in "the median is 2 for insured = yes"."""
        if key in self.wording.places:
            return self.say(self.wording.places[key])
        is_phrase = not self.group or len(str(key)) > 20  # it needs no column's name
        return f'for "{key}"' if is_phrase else f"for {self.distribution(key)}"

    def places(self, name: str) -> tuple[str, str]:
        """The two sides of an effect, each as its `place`."""
        first, second = self.contrasts[name]
        return self.place(first), self.place(second)

    def effect(self, name: str, longest: int = 200) -> str:
        """The heading of an effect, in which each name is cut to the `longest` that fits."""
        first, second = (brief(key, longest) for key in self.contrasts[name])
        group = self.group and brief(self.group, longest)
        usual = "$group: $first minus $second" if group else "$first minus $second"
        return self.say(
            self.wording.effects.get(name, usual), group=group, first=first, second=second
        )

    def definitions(self, keys: Collection[Any] | None = None) -> str:
        """What those distributions are that are not observed: all of them, or those in `keys`."""
        defined = self.wording.definitions
        return paragraph(
            *(self.say(defined[key]) for key in defined if keys is None or key in keys)
        )
