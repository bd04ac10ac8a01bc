"""What the tables of a result hold, under headings that name things."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from dqlib.bands.band import Band
from dqlib.bands.hypotheses import Decision, Decisions, GapBand
from dqlib.bands.scale import Scale
from dqlib.bands.steps import Array
from dqlib.diagnostics import Balance
from dqlib.report.layout import Table
from dqlib.report.subject import Subject
from dqlib.words.phrases import fixed, p_bound, paragraph

#: Other categories go by their numbers, since a cell names three, with a comma and brackets.
SHORT_LABEL = re.compile(r"[^,\[\]]{1,10}")
HYPOTHESES = {
    "zero": "No difference at any quantile",
    "constant": "The same difference at every quantile",
    "nonnegative": "No negative difference (one-sided)",
    "nonpositive": "No positive difference (one-sided)",
}
EVIDENCE = {
    "direct": "the largest gap in shares",
    "mean": "the means",
    "average": "the averages over the range",
    "superiority": "the ranks",
    "spread": "the spreads",
}
OFF_SCALE = "The categories have the codes 0 to {last}. Other codes are in the support alone."
#: Up to this many values, the gap between two distribution functions is shown at each on its own.
FEW_VALUES = 25


def usual_probabilities(quantile_range: tuple[float, float]) -> Array:
    """The deciles and quartiles in the range, or five even steps if it holds few of them."""
    low, high = quantile_range
    usual = np.array([0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9])
    inside = usual[(usual >= low) & (usual <= high)]
    return inside if len(inside) >= 3 else np.linspace(low, high, 5)


def has_few_values(band: GapBand, scale: Scale) -> bool:
    """Whether the thresholds in the band's span can be listed, or drawn side by side."""
    values = band.pieces.edges[:-1]
    closest = np.diff(values).min(initial=np.inf)
    is_few = len(values) <= FEW_VALUES and np.ptp(values) <= 2 * FEW_VALUES * closest
    return bool(scale.labels or is_few)


def interval_cell(interval: Iterable[float], number: Callable[[float], str]) -> str:
    """As in "estimate [lower, upper]"."""

    def text(value: float) -> str:
        return "n/a" if math.isnan(value) else str(value) if math.isinf(value) else number(value)

    return "{} [{}, {}]".format(*map(text, interval))


def band_cells(band: Band, at: Array, number: Callable[[float], str]) -> list[str]:
    return [interval_cell(row, number) for row in np.column_stack(band.at(at)).tolist()]


def on_open_cells(cells: Sequence[str]) -> str:
    """What a note must say of the cells that are not all numbers."""
    is_open = any("inf]" in cell or "[-inf" in cell for cell in cells)
    is_unknown = any(cell.startswith("n/a") for cell in cells)
    return paragraph(
        "An infinite end is one that the data cannot bound." if is_open else "",
        "An estimate is n/a where the data do not identify it." if is_unknown else "",
    )


def on_codes(subject: Subject) -> str:
    codes = "; ".join(f"{code} is {label}" for code, label in enumerate(subject.labels))
    return f"The categories: {codes}."


def p_cell(test: Decision, draws: int) -> str:
    return " ".join(p_bound(test.p_value, draws)).removeprefix("= ")


def quantile_table(subject: Subject) -> Table:
    """A row for each probability and a column for each band."""
    low, high = subject.reached
    at = usual_probabilities(subject.quantile_range)
    if at[-1] > high:
        at = at[at <= high] if at[0] <= high else np.array([low])
    effects = subject.bands.effects
    is_named = bool(subject.labels) and all(map(SHORT_LABEL.fullmatch, subject.labels))

    def amount(value: float) -> str:
        return fixed(value, subject.decimals)

    value = subject.scale.label if is_named else amount
    quantiles = f"Quantile of {subject.measure}" if effects else ""
    differences = "Difference in categories" if subject.labels else "Difference"
    columns = [
        (
            quantiles,
            subject.distribution(key) if effects else subject.measure,
            band_cells(band, at, value),
        )
        for key, band in subject.bands.quantile.items()
    ]
    columns += [
        (differences, subject.effect(name), band_cells(band, at, amount))
        for name, band in effects.items()
    ]
    is_off_scale = bool(subject.labels) and any(
        subject.scale.unlabelled(band.at(at)).size for band in subject.bands.quantile.values()
    )
    note = paragraph(
        f"Estimates, with {100 * subject.level:g}% joint confidence bands in brackets.",
        on_open_cells([cell for _, _, cells in columns for cell in cells]),
        on_codes(subject) if subject.labels and not is_named else "",
        OFF_SCALE.format(last=len(subject.labels) - 1) if is_off_scale else "",
        subject.adjustment_note,
        subject.definitions(),
    )
    rows = [f"{each:.4g}" for each in at]
    return Table("Quantile", rows, columns, note, labelled=quantiles if is_named else None)


def share_table(subject: Subject) -> Table | None:
    """The shares at the values that decide the range, if there are few enough to list."""
    gaps = {name: band for name, band in subject.tests.gap_bands.items() if band.span}
    if not gaps or not all(has_few_values(band, subject.scale) for band in gaps.values()):
        return None
    values = np.unique(np.concatenate([band.pieces.edges[:-1] for band in gaps.values()]))

    def points(share: float) -> str:
        return "n/a" if math.isnan(share) else fixed(100 * share, 1)

    columns = [
        ("Percent at or below", subject.distribution(key), [*map(points, band.estimate(values))])
        for key, band in subject.bands.cdf.items()
    ]
    for name, band in gaps.items():
        keeps_level = np.isin(values, band.pieces.edges[:-1])
        cells = np.where(keeps_level, band_cells(band, values, points), "").tolist()
        columns.append(("Difference in percentage points", subject.effect(name), cells))
    rows = list(map(subject.scale.label if subject.labels else subject.value, values))
    note = paragraph(
        f"The differences in percentage points have {100 * subject.level:g}% uniform bands.",
        "A negative one means higher values.",
        on_open_cells([cell for _, _, cells in columns for cell in cells]),
        subject.adjustment_note,
    )
    return Table(subject.measure, rows, columns, note)


def overall_table(subject: Subject) -> Table:
    """The test behind each verdict, and what it rests on most."""
    verdicts = subject.overall.verdicts.values()
    columns = [
        ("Overall test", "p-value", [p_cell(each.decision, subject.draws) for each in verdicts]),
        ("Overall test", "strongest evidence", [EVIDENCE[each.largest] for each in verdicts]),
    ]
    note = (
        "This test gives the verdict. It can find a difference that no band or direct test shows."
    )
    return Table("No difference", [*map(subject.effect, subject.contrasts)], columns, note)


def hypothesis_table(subject: Subject) -> Table:
    """The direct tests by effect and hypothesis, and beside them any read off the band."""
    direct = subject.tests.direct

    def p_value(test: Decision) -> str:
        return p_cell(test, subject.draws)

    def verdict(test: Decision) -> str:
        return "rejected" if test.reject else "not rejected"

    def cells(tests: Decisions, show: Callable[[Decision], str]) -> list[str]:
        """For each effect, an empty cell beside its heading, and one for each hypothesis."""
        return [cell for each in tests.values() for cell in ("", *map(show, each.values()))]

    columns = [
        ("Direct test", "p-value", cells(direct, p_value)),
        ("Direct test", f"at {100 * (1 - subject.level):.3g}%", cells(direct, verdict)),
    ]
    note = "A hypothesis that is not rejected has not been shown to be true."
    if len(direct) > 1:
        note += (
            f" Each p-value stands on its own, and does not allow for the {len(direct)} effects."
        )
    if any(tests["constant"].reject for tests in direct.values()):
        note += " A floor, or an outcome that moves in steps, can alone reject the same difference."
    if not subject.is_refined:
        columns.append(("From the band", "p-value", cells(subject.tests.off_the_band, p_value)))
        note += (
            " The direct test compares the distribution functions. The last column asks whether "
            "the hypothesis fits in the band for the quantiles, which misses many real differences."
        )
    rows = []
    for name, tests in direct.items():
        rows += [subject.effect(name), *(HYPOTHESES[each] for each in tests)]
    return Table("Hypothesis", rows, columns, paragraph(note, subject.adjustment_note))


def balance_table(balances: Sequence[Balance]) -> pd.DataFrame:
    rows = [
        (each.groups[0], *row)
        for each in balances
        for row in zip_longest(each.covariates, each.before, each.after, fillvalue=np.nan)
    ]
    table = pd.DataFrame(rows, columns=["group", "covariate", "before", "after"])
    table = table.astype({"before": float, "after": float})
    table.attrs["effective_sizes"] = {
        group: {"before": before, "after": after if each.after else np.nan}
        for each in balances
        for group, (before, after) in zip(each.groups, each.sizes, strict=False)
    }
    return table
