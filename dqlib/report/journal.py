"""What `dq.table` holds: a column for each effect of each fit, and a note that explains them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from dqlib.bands.band import Band
from dqlib.bands.hypotheses import Decision
from dqlib.bands.quantities import Intervals
from dqlib.bands.shares import Shares
from dqlib.bands.steps import TOLERANCE, Array, numbers
from dqlib.errors import InputError
from dqlib.report.layout import HEADING_WIDTH, Column, Table
from dqlib.report.methods import DRAWS
from dqlib.report.size import Sizes
from dqlib.report.spells import risk_by_the_end
from dqlib.report.subject import Subject
from dqlib.report.tables import (
    band_cells,
    interval_cell,
    on_codes,
    on_open_cells,
    p_cell,
    usual_probabilities,
)
from dqlib.words.phrases import brief, fixed, paragraph, series
from dqlib.words.vocabulary import UNNAMED

QUANTILES = "Quantile"
EFFECTS = "Difference at the quantile"
AVERAGES = "Average over the quantiles"
SHARES = "Share (percent)"
SHARE_EFFECTS = "Difference in share (points)"
OVERALL = "Whole distribution"
SAMPLE = "Sample"
FOLLOW_UP = "Over the common follow-up"
AT_RISK = "At risk (first; second group)"
SECTIONS = (
    FOLLOW_UP,
    QUANTILES,
    EFFECTS,
    AVERAGES,
    SHARES,
    SHARE_EFFECTS,
    OVERALL,
    SAMPLE,
    AT_RISK,
)
SUPERIORITY = "Superiority"
IN_DOUBT = "Verdict in doubt"
NO_DIFFERENCE = "No difference, p"
SAME_EFFECT = "Same in all subgroups, p"
OF_THESE = "Of these, "
ON_SUPERIORITY = (
    "Superiority is the chance that a draw from the first distribution exceeds one from the second "
    "(ties count half)."
)
ON_THE_TEST = "The test of no difference combines the means, ranks, spreads and cumulative shares."
#: The rows that are left out if no fit has anything else to say in them.
USUAL = {"Weights": "none", "Distributions": "observed", "Warnings": "0"}
PROBABILITIES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
#: The codes of the remarks that no reader of the table may miss.
IN_THE_NOTE = ("censored", "pooled", "unit")
MOST_CATEGORIES = 12  # whose shares are listed

#: A column's cells, by section and row.
Cells = dict[tuple[str, str], str]


def journal_table(subjects: Mapping[str, Subject], at: Any = None) -> Table:
    """The `subjects` side by side, each under its title."""
    chosen = None if at is None else _check_probabilities(at, list(subjects.values()))
    fits = {title: Fit(subject, chosen) for title, subject in subjects.items()}
    filled = [(title, *column) for title, fit in fits.items() for column in fit.columns()]
    listed = dict.fromkeys(row for _, _, cells in filled for row in cells)
    rows: list[tuple[str, str | None]] = []
    for section in SECTIONS:
        names = [name for part, name in listed if part == section]
        if section in (QUANTILES, EFFECTS, AT_RISK):
            names.sort(key=float)
        if section == OVERALL:
            names.sort(key=lambda name: name in (NO_DIFFERENCE, SAME_EFFECT))
        if section == SAMPLE:
            names.sort(key=lambda name: not name.startswith(("Observations", OF_THESE, "Ended")))
            names = [
                name
                for name in names
                if any(cells.get((section, name)) != USUAL.get(name) for _, _, cells in filled)
            ]
        rows += [(section, name) for name in [None, *names] if names]
    columns: list[Column] = [
        (
            title,
            heading,
            ["" if name is None else cells.get((section, name), "") for section, name in rows],
        )
        for title, heading, cells in filled
    ]
    stubs = [section if name is None else brief(name, 44) for section, name in rows]
    note = paragraph(
        _on_brackets(list(subjects.values())),
        ON_SUPERIORITY if (OVERALL, SUPERIORITY) in rows else "",
        on_open_cells(
            [cell for *_, cells in filled for (part, _), cell in cells.items() if part != SAMPLE]
        ),
        *_on_fits(fits),
    )
    return Table("", stubs, columns, note)


def _check_probabilities(at: Any, subjects: Sequence[Subject]) -> Array:
    chosen = np.unique(numbers(at, "The probabilities in at"))
    is_inside = np.any([_inside(chosen, each) for each in subjects], axis=0)
    if not is_inside.all() or not chosen.size:
        ranges = dict.fromkeys("{:g} to {:g}".format(*each.quantile_range) for each in subjects)
        raise InputError(
            f"at={at!r} must list probabilities in the quantile range, {' or '.join(ranges)}."
        )
    return chosen


def _inside(probabilities: Array, subject: Subject) -> Array:
    low, high = subject.quantile_range
    return (probabilities >= low - TOLERANCE) & (probabilities <= high + TOLERANCE)


def _on_brackets(subjects: Sequence[Subject]) -> str:
    levels = dict.fromkeys(f"{100 * each.level:g}%" for each in subjects)
    level = f"{next(iter(levels))} " if len(levels) == 1 else ""
    return (
        f"In brackets are {level}confidence intervals, joint within each block of rows"
        f"{' of one fit' if len(subjects) > 1 else ''}."
    )


def _on_fits(fits: Mapping[str, "Fit"]) -> Iterator[str]:
    """Each remark once. Those that do not apply to every fit follow the titles that they do."""
    titles: dict[str, list[str]] = {}
    has_one_level = len({fit.subject.level for fit in fits.values()}) == 1
    for title, fit in fits.items():
        level = "" if has_one_level else f"The confidence level is {100 * fit.subject.level:g}%."
        for remark in filter(None, [level, *fit.remarks()]):
            titles.setdefault(remark, []).append(brief(title, 40))
    by_titles: dict[tuple[str, ...], list[str]] = {tuple(brief(title, 40) for title in fits): []}
    for remark, some in titles.items():
        by_titles.setdefault(tuple(some), []).append(remark)
    for which, remarks in by_titles.items():
        text = paragraph(*remarks)
        yield text if len(which) == len(fits) else f"{series(which, len(which))}: {text}"


@dataclass(frozen=True, eq=False)
class Fit:
    """One result's part of the table."""

    subject: Subject
    at: Array | None

    def columns(self) -> Iterator[tuple[str, Cells]]:
        """A heading and cells for each effect, or for each distribution if there are no effects."""
        subject = self.subject
        for name in subject.contrasts:
            cells = self._effect(name) | self._tests(name) | self._sample(name) | self._spells(name)
            yield subject.effect(name), cells
        for key in () if subject.contrasts else subject.bands.quantile:
            heading = "Estimate" if len(subject.bands.quantile) == 1 else subject.distribution(key)
            yield heading, self._distribution(key) | self._sample(str(key))

    @cached_property
    def _probabilities(self) -> Array:
        if self.at is not None:
            return self.at[_inside(self.at, self.subject)]
        if self.subject.is_binary:
            return np.array([])
        usual = PROBABILITIES[_inside(PROBABILITIES, self.subject)]
        usual = usual if len(usual) >= 3 else usual_probabilities(self.subject.quantile_range)
        return usual[usual <= self.subject.reached[1] + TOLERANCE]

    def _quantiles(self, section: str, band: Band, number: Callable[[float], str]) -> Cells:
        at = self._probabilities
        rows = [(section, f"{each:.4g}") for each in at]
        return dict(zip(rows, band_cells(band, at, number), strict=True)) if rows else {}

    def _distribution(self, key: Any) -> Cells:
        subject = self.subject
        number = partial(fixed, decimals=subject.decimals)
        cells = self._quantiles(QUANTILES, subject.bands.quantile[key], number)
        if self._has_shares:
            cells |= self._by_category(SHARES, self._shares.distributions[key], "All")
        return cells

    def _effect(self, name: str) -> Cells:
        subject = self.subject
        number = partial(fixed, decimals=subject.decimals)
        cells = self._quantiles(EFFECTS, subject.bands.effects[name], number)
        if subject.is_cut_off:
            return cells | self._followed(name)
        if self._has_shares:
            shares = (
                subject.inferences.effects_on_ones if subject.is_binary else self._shares.effects
            )
            cells |= self._by_category(SHARE_EFFECTS, shares[name], "Difference")
        if subject.is_binary:
            for key in subject.contrasts[name]:
                group, _ = subject.structure.subgroups.get(key, (key, None))
                share = self._shares.distributions[key]
                cells |= self._by_category(SHARES, share, subject.distribution(group))
            return cells
        if not subject.labels:  # whose steps have no size
            rows = [(AVERAGES, f"{low:g} to {high:g}") for low, high in self._ranges]
            average = _rounding(self._averages, digits=2, least=0)
            cells |= zip(rows, _cells(self._averages[name], average), strict=True)
        superiority = subject.magnitudes.superiority
        (cells[OVERALL, SUPERIORITY],) = _cells(
            superiority[name], _rounding(superiority, digits=1, least=2)
        )
        return cells

    def _followed(self, name: str) -> Cells:
        subject = self.subject
        end, sizes = subject.value(subject.follow_up), Sizes.of(subject)
        return {
            (FOLLOW_UP, f"Share ended by {end} (points)"): interval_cell(
                risk_by_the_end(subject, name), lambda share: fixed(100 * share, 1)
            ),
            (FOLLOW_UP, f"Mean up to {end}"): interval_cell(sizes.numbers[name], sizes.write),
        }

    def _spells(self, name: str) -> Cells:
        subject = self.subject
        if not subject.risk_sets:
            return {}
        keys = subject.contrasts[name]
        first, second = sides = [subject.risk_sets[key] for key in keys]
        at_risk = zip(first.times, first.at_risk, second.at_risk, strict=True)
        return {
            (SAMPLE, f"Ended, {subject.distribution(key)}"): f"{side.ended:,}"
            for key, side in zip(keys, sides, strict=True)
        } | {(AT_RISK, f"{time:g}"): f"{a:,}; {b:,}" for time, a, b in at_risk}

    def _tests(self, name: str) -> Cells:
        subject = self.subject
        if subject.no_verdict:
            return {}
        doubt = {(OVERALL, IN_DOUBT): "yes (see note)"} if subject.doubts else {}
        tests = {NO_DIFFERENCE: subject.overall.verdicts[name].decision}
        for family, names in subject.structure.effects_by_subgroup.items():
            if name in names:
                tests[SAME_EFFECT] = self._heterogeneity[family]
        return doubt | {(OVERALL, row): p_cell(test, subject.draws) for row, test in tests.items()}

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        return [(0, 1)] if self.subject.is_binary else self.subject.magnitudes.usual_ranges

    @cached_property
    def _averages(self) -> Mapping[str, Intervals]:
        return self.subject.magnitudes.averages(self._ranges)

    @cached_property
    def _heterogeneity(self) -> Mapping[str, Decision]:
        families = self.subject.structure.effects_by_subgroup
        return self.subject.magnitudes.heterogeneity(families, self._ranges)

    @cached_property
    def _shares(self) -> Shares:
        return self.subject.magnitudes.shares(len(self.subject.labels))

    @property
    def _has_shares(self) -> bool:
        subject = self.subject
        is_discrete = all(support.discrete for support in subject.problem.supports.values())
        return subject.is_binary or (is_discrete and 0 < len(subject.labels) <= MOST_CATEGORIES)

    def _by_category(self, section: str, shares: Intervals, whose: str) -> Cells:
        """A row for each category. Of two values there is one row, which says `whose` it is."""
        cells = _cells(shares, lambda share: fixed(100 * share, 1))
        if self.subject.is_binary:
            return {(section, whose): cells[-1]}
        rows = [(section, self.subject.scale.label(value)) for value in self._shares.values]
        return dict(zip(rows, cells, strict=True))

    @cached_property
    def _covariates(self) -> str:
        names = self.subject.provenance.covariates
        if tuple(names) == UNNAMED:
            return "yes"
        return ", ".join(map(self.subject.names.column, names)) or "none"

    def _sample(self, name: str) -> Cells:
        subject, provenance = self.subject, self.subject.provenance
        is_known = provenance.n_obs is not None
        covariates = self._covariates
        if len(covariates) > HEADING_WIDTH:
            covariates = f"{len(provenance.covariates)} (see note)"
        kind = subject.words.kind or subject.method_words.kind
        if subject.structure.predicted and not subject.words.kind:
            is_all = all(map(subject.is_adjusted, subject.bands.cdf))
            kind = "adjusted" if is_all else "partly adjusted"
        weights = subject.names.column(provenance.sampling.weights or "none")
        facts = {
            **self._counts(name),
            "Covariates": "unknown" if subject.method_words.is_opaque else covariates,
            "Weights": brief(weights, HEADING_WIDTH) if is_known else "unknown",
            "Distributions": kind,
            "Warnings": str(len(subject.warnings)),
        }
        return {(SAMPLE, name): fact for name, fact in facts.items()}

    def _counts(self, name: str) -> dict[str, str]:
        """What stands behind one column. Without a count, only the whole sample's size is known."""
        subject, provenance = self.subject, self.subject.provenance
        is_whole = not self.subject.structure.subgroups and (
            len(subject.contrasts) <= 1 or bool(provenance.covariates)
        )
        whole = (provenance.n_obs, provenance.sampling.n_clusters) if is_whole else (None, None)
        observations, clusters, sides = provenance.counts.get(name, (*whole, ()))
        keys = subject.contrasts.get(name, ())
        groups = {}
        if sides and not set(keys) & set(subject.words.definitions):
            are_apart = sum(sides) <= (observations or 0)
            for key, count in zip(keys, sides, strict=False):
                group, _ = subject.structure.subgroups.get(key, (key, None))
                if are_apart or subject.method_words.is_opaque:
                    size = f"{count:,}" if are_apart else "unknown"
                    groups[OF_THESE + subject.distribution(group)] = size
        return {
            "Observations": f"{observations:,}" if observations else "unknown",
            **groups,
            "Clusters": f"{clusters:,}" if clusters else self._clustering,
        }

    @property
    def _clustering(self) -> str:
        provenance = self.subject.provenance
        if provenance.bootstrap == "replicate-weight":
            return "replicate weights"
        if (
            not self.subject.structure.sizes
            or provenance.n_obs is None
            or provenance.bootstrap == "array"
        ):
            return "unknown"
        return (
            "yes"
            if any(size.clustered for size in self.subject.structure.sizes.values())
            else "none"
        )

    def remarks(self) -> Iterator[str]:
        """What the note says of this fit."""
        subject, provenance = self.subject, self.subject.provenance
        yield subject.in_doubt
        draws = DRAWS.get(provenance.bootstrap, "bootstrap draws")
        inference = "Refined inference" if subject.is_refined else "Inference"
        yield f"{inference} uses {subject.draws:,} {draws}."
        if len(self._probabilities):
            low, high = subject.quantile_range
            yield f"The bands hold at all quantiles from {low:g} to {high:g}."
            if subject.labels and subject.contrasts:
                yield "Differences at the quantiles count steps between categories."
            elif subject.labels:
                yield on_codes(subject)
        if subject.is_binary:
            yield f"The shares are those with the value {subject.value(self._shares.values[-1])}."
        yield from self._on_population()
        yield from (each for each in subject.record.diagnostics.remarks if each.code in IN_THE_NOTE)
        if subject.contrasts and not (subject.no_verdict or subject.is_binary):
            yield ON_THE_TEST
        if len(subject.contrasts) > 1 and not subject.no_verdict:
            yield "The tests of no difference allow for the several comparisons."
        if self.subject.structure.subgroups and not subject.no_verdict:
            yield f"The test across subgroups compares their {subject.compared_parts}."
        yield subject.no_verdict
        if subject.warnings:
            yield "There were warnings, which the result lists. Read them before using it."

    def _on_population(self) -> Iterator[str]:
        """Who is compared. The covariates are listed once, here or in their row."""
        subject = self.subject
        if scope := subject.scope().removesuffix(", "):
            yield f"The {'comparison is' if subject.contrasts else 'results are'} {scope}."
        yield subject.population
        yield subject.adjustment_note
        yield subject.definitions()
        names = [*map(subject.names.in_sentence, subject.provenance.covariates)]
        is_listed = series(names, most=len(names)) in scope + subject.definitions()
        if len(self._covariates) > HEADING_WIDTH and not is_listed:
            yield f"The covariates are {self._covariates}."


def _cells(intervals: Intervals, number: Callable[[float], str]) -> list[str]:
    ends = zip(intervals.estimate, intervals.lower, intervals.upper, strict=True)
    return [interval_cell(each, number) for each in ends]


def _rounding(found: Mapping[str, Intervals], *, digits: int, least: int) -> Callable[[float], str]:
    """It writes numbers with enough decimals for so many `digits` of an interval's usual reach."""
    reaches = np.concatenate([each.upper - each.lower for each in found.values()]) / 2
    reaches = reaches[np.isfinite(reaches) & (reaches > 0)]
    first = -int(np.floor(np.log10(np.median(reaches)))) if reaches.size else 1
    return partial(fixed, decimals=max(least, first + digits - 1))
