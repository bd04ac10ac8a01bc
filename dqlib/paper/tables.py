"""The simulation's results in the layout of Tables 1 to 4, as data and as booktabs LaTeX."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from dqlib.paper.designs import COUNT_MEANS, LATENT_MEANS

PERFORMANCE = ["cover_f0", "cover_f1", "cover_all", "cover_effect", "reject_zero"]
BANDS = ("new", "boot", "jitter1", "jitter2")
COMPARISON = [f"{measure}_{band}" for measure in ("cover", "length") for band in BANDS]
#: The paper compares the rivals up to this sample size.
RIVALS_UP_TO = 1600
FAMILIES = {"table1": "count", "table2": "ordered", "table3": "count", "table4": "ordered"}


@dataclass(frozen=True)
class Column:
    group: str
    heading: str
    meaning: str


COVERAGE = "Share of samples in which the bands cover"
METHODS = {
    "new": ("Paper's band", "the effect band of Theorem 2"),
    "boot": ("Bootstrap", "a band of constant width from bootstrapping the quantile effect itself"),
    "jitter1": ("Jitter 1", "the usual uniform band, after adding noise to the outcome"),
    "jitter2": ("Jitter 2", "as wide as Jitter 1, but centred on the effect without noise"),
}
COLUMNS = {
    "cover_f0": Column(
        COVERAGE, "Control", "the control group's distribution and quantile functions, alone"
    ),
    "cover_f1": Column(COVERAGE, "Treated", "the same for the treated group"),
    "cover_all": Column(COVERAGE, "All", "both groups' functions and the quantile effect at once"),
    "cover_effect": Column(COVERAGE, "Effect", "the quantile effect alone"),
    "reject_zero": Column(
        "Share that rejects", "No effect", "rejected when the effect band leaves out zero somewhere"
    ),
    **{f"cover_{band}": Column("Coverage of the effect", *METHODS[band]) for band in BANDS},
    **{f"length_{band}": Column("Average length", *METHODS[band]) for band in BANDS},
}

Q0, Q1 = r"F^{\leftarrow}_0", r"F^{\leftarrow}_1"
PERFORMANCE_HEAD = [
    r"$n$ & $p$ & \multicolumn{4}{c}{Coverage of} & Rejection of \\",
    r"\cmidrule(lr){3-6}",
    rf"& & $F_0$, ${Q0}$ & $F_1$, ${Q1}$ & all functions & ${Q1}-{Q0}$ & ${Q1}={Q0}$ \\",
]
COMPARISON_HEAD = [
    r"$n$ & $p$ & \multicolumn{4}{c}{Coverage} & \multicolumn{4}{c}{Average length} \\",
    r"\cmidrule(lr){3-6} \cmidrule(lr){7-10}",
    "& & " + " & ".join(BANDS * 2) + r" \\",
]


def design_title(family: str, design: int) -> str:
    """A design in plain words."""
    if family == "count":
        means = f"{COUNT_MEANS[0]:g} (control) and {COUNT_MEANS[design - 1]:g} (treated)"
        return f"Design {design}: Poisson counts with means {means}"
    if family == "ordered":
        means = f"{LATENT_MEANS[0]:g} (control) and {LATENT_MEANS[design - 1]:g} (treated)"
        return f"Design {design}: six categories, cut from normals with means {means}"
    return "Your own design"


def _latex_title(family: str, design: int) -> str:
    if family == "count":
        law = r"$Y_{} \sim \mathrm{{Poisson}}({:g})$"
        pair = law.format(0, COUNT_MEANS[0]), law.format(1, COUNT_MEANS[design - 1])
    else:
        law = r"$Y^*_{} \sim N({:g}, 1)$"
        pair = law.format(0, LATENT_MEANS[0]), law.format(1, LATENT_MEANS[design - 1])
    return f"Design {design}: {pair[0]} and {pair[1]}"


def latex(table: pd.DataFrame, replications: int) -> str:
    """A panel for each design of a table indexed by family, design, n and level.

    The paper sets a design's title across all the columns, which pandas' Styler cannot do.
    """
    span = table.shape[1] + 2
    head = PERFORMANCE_HEAD if list(table.columns) == PERFORMANCE else COMPARISON_HEAD
    lines = [rf"\begin{{tabular}}{{r{'c' * (span - 1)}}}", r"\toprule", *head, r"\midrule"]
    for (family, design), panel in table.groupby(["family", "design"]):
        lines.append(rf"\multicolumn{{{span}}}{{c}}{{{_latex_title(family, design)}}} \\")
        for (*_, n, level), row in panel.iterrows():
            lines.append(" & ".join([f"{n:,}", *(f"{x:.2f}" for x in (level, *row))]) + r" \\")
        lines.append(r"\midrule")
    note = rf"\multicolumn{{{span}}}{{l}}{{\footnotesize {replications:,} replications.}} \\"
    return "\n".join([*lines, note, r"\bottomrule", r"\end{tabular}", ""])


def paper_tables(means: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tables 1 to 4, then the rivals at larger samples. A table with no rows is left out."""
    small = means.index.get_level_values("n") <= RIVALS_UP_TO
    count = means.index.get_level_values("family") == "count"
    ordered = means.index.get_level_values("family") == "ordered"
    parts = {
        "table1": (count, PERFORMANCE),
        "table2": (ordered, PERFORMANCE),
        "table3": (count & small, COMPARISON),
        "table4": (ordered & small, COMPARISON),
        "rivals_large_n": ((count | ordered) & ~small, COMPARISON),
    }
    for name, (rows, columns) in parts.items():
        if rows.any() and columns[-1] in means:
            yield name, means.loc[rows, columns]


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of the CSV file: the family only where there are several."""
    one_family = len(table.index.unique("family")) == 1
    return table.round(4).reset_index().drop(columns=["family"] if one_family else [])
