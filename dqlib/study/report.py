"""A study's results as tables to read; for refined inference, also its targets and a figure."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from dqlib import plots
from dqlib.bands.hypotheses import HYPOTHESES
from dqlib.files.shipped import shipped

ROW = ["family", "design", "effect"]
KINDS = ["paper", "refined"]


def committed() -> pd.DataFrame:
    """The stored results of the full study."""
    return pd.read_csv(shipped("tables/refined_study.csv"))


def _with_error(results: pd.DataFrame, measure: str) -> pd.Series:
    cells = zip(results[measure], results[f"{measure}_error"], strict=True)
    return pd.Series([f"{mean:.3f} ({error:.3f})" for mean, error in cells], results.index)


def with_errors(results: pd.DataFrame, measures: Iterable[str], index: list[str]) -> pd.DataFrame:
    """These measures of any study, each with its Monte Carlo error in brackets."""
    rows = results.set_index(index)
    return pd.DataFrame({measure: _with_error(rows, measure) for measure in measures})


def _side_by_side(results: pd.DataFrame, cells: pd.Series, index: list[str]) -> pd.DataFrame:
    table = results.assign(cell=cells).drop_duplicates([*index, "inference"])
    order = pd.MultiIndex.from_frame(table[index].drop_duplicates())
    wide = table.pivot(index=index, columns="inference", values="cell")
    return wide.reindex(order).rename_axis(columns=None)


def coverage(results: pd.DataFrame) -> pd.DataFrame:
    """For each design: joint coverage, how often the paper's bands warn, and the bands' lengths."""
    index = ["family", "design"]

    def of(measure: str) -> pd.DataFrame:
        return _side_by_side(results, results[measure], index)

    table = _side_by_side(results, _with_error(results, "joint_coverage"), index)
    table["paper warns"] = of("warned")["paper"].round(2)
    table["length, refined / paper"] = (of("length")["refined"] / of("length")["paper"]).round(2)
    table["open-ended"] = of("open")["refined"].round(2)
    table["samples"] = of("samples")["paper"]
    table["tuned"] = of("tuned")["paper"].map({True: "yes", False: ""})
    return table


def _is_true(results: pd.DataFrame, hypothesis: str) -> pd.Series:
    return results["true"].str.split().map(lambda true: hypothesis in true)


def size(results: pd.DataFrame) -> pd.DataFrame:
    """How often the direct tests reject each hypothesis where it is true."""
    refined = results[results["inference"] == "refined"]
    is_true = pd.DataFrame({h: _is_true(refined.set_index(ROW), h) for h in HYPOTHESES})
    return with_errors(refined, HYPOTHESES, ROW).where(is_true, "")[is_true.any(axis=1)]


def power(results: pd.DataFrame) -> pd.DataFrame:
    """How often "no effect" is rejected where there is one."""
    false = results[~_is_true(results, "zero")]
    return _side_by_side(false, _with_error(false, "zero"), ROW)


def _measured(results: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, float, float]]:
    """Each target's name, the values and errors that it is about, and its two bounds."""
    paper, refined = (results[results["inference"] == kind].set_index(ROW) for kind in KINDS)
    name = refined.index.get_level_values("design")

    def rows(measure: str, where: Any = slice(None)) -> pd.DataFrame:
        return refined.loc[where, [measure, f"{measure}_error"]].set_axis(
            ["value", "error"], axis=1
        )

    ratio = rows("length").div(paper["length"], axis=0)
    yield "joint coverage", rows("joint_coverage"), 0.935, 1
    yield "length against the paper's, in its designs", ratio.query("family == 'paper'"), 0, 1.06
    yield "size of 'zero'", rows("zero", _is_true(refined, "zero")), 0.02, 0.07
    for hypothesis in HYPOTHESES[1:]:
        yield f"size of '{hypothesis}'", rows(hypothesis, _is_true(refined, hypothesis)), 0, 0.07
    for n, least in (("400", 0.40), ("1,600", 0.93)):
        design = f"count design 2, n = {n}"
        yield f"power in {design}", rows("zero", name == design), least, 1
    is_normal = name.str.fullmatch("normal .*, n = 1,000")
    yield "length against the paper's, normal, n = 1,000", ratio[is_normal], 0, 0.85


def targets(results: pd.DataFrame) -> pd.DataFrame:
    """Each target, the range of what was measured, and the designs that miss it."""
    table = []
    for target, measured, low, high in _measured(results):
        values = measured["value"]
        missed = measured[~values.between(low, high)].droplevel(["family", "effect"])
        misses = [f"{row.Index}: {row.value:.3f} ({row.error:.3f})" for row in missed.itertuples()]
        if len(values):
            table.append(
                {
                    "target": target,
                    "wanted": f"{low:g} to {high:g}",
                    "lowest": round(values.min(), 3),
                    "highest": round(values.max(), 3),
                    "missed by": "; ".join(dict.fromkeys(misses)),
                }
            )
    return pd.DataFrame(table)


def coverage_figure(results: pd.DataFrame, level: float = 0.95) -> Figure:
    """Each design's joint coverage under both settings, with two Monte Carlo errors either way."""
    designs = results.drop_duplicates(["design", "inference"])
    names = list(designs["design"].unique())
    figure, (ax,) = plots.panels(1, 1, (8.5, 1.3 + 0.19 * len(names)))
    for kind, color, marker in zip(KINDS, plots.PALETTE[1::-1], "so", strict=True):
        rows = designs[designs["inference"] == kind]
        ax.errorbar(
            rows["joint_coverage"],
            range(len(names)),
            xerr=2 * rows["joint_coverage_error"],
            fmt=marker,
            color=color,
            markersize=4,
            label=kind,
        )
    ax.axvline(level, color="0.3", linestyle=":")
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel="Share of samples in which all the bands cover")
    ax.grid(axis="y", color="0.92")
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure
