"""Write the figures of docs/evidence.md from the studies' stored results.

python -m tools.evidence [CHECKOUT]

It replaces what stands between `<!--name-->` and `<!--end-->` by what the function of that name
returns. The results are those of CHECKOUT, by default this one. A family of designs that has not
been run is left out of the tables, and its figures in the text read "n/a".
"""

import re
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from studies.store import CHECKOUT, STUDIES, means_file

PAGE = CHECKOUT / "docs" / "evidence.md"
BLOCK = re.compile(r"(?s)<!--(\w+)-->\n.*?<!--end-->")
#: The designs that break an assumption on purpose.
BROKEN = (
    "fast sine|without the covariate|treated drift|where the (?:logit|linear) holds|Poisson model"
    "|nearest sort|a bandwidth of|12 whole scores|not independent"
)
WRONG_SCALE = "where the (?:logit|linear) holds"
LEAST_COVERAGE, MOST_SIZE = 0.93, 0.07
COVERAGES = {
    "coverage": "mean_coverage",
    "bands' coverage": "joint_coverage",
    "event study's coverage": "event_coverage",
}
#: The widest interval that we aim for, over the ideal, by the first pattern that a design matches.
WIDEST = {r"cutoff|6 \+ 6|Lee|Ludwig|parabolas|a quadratic": 1.35, "20 treated": 1.2, "": 1.1}
#: The main table: a label, the usual tool, the study, its families, and a pattern of designs.
ROWS = [
    ("Independent groups", "Welch's t", "verdicts", "groups", ""),
    ("Clusters, weights", "OLS", "verdicts", "surveys", ""),
    ("Covariates", "OLS", "verdicts", "models", ""),
    ("Doubly robust, formula wrong", "OLS", "adjustment", "missing terms|designs", "^(?!the form)"),
    ("Before and after, panels", "OLS", "verdicts", "panels", ""),
    ("Before and after, cross-sections", "OLS", "verdicts", "experiments", "^(?!.*cutoff)"),
    ("Staggered adoption", "Callaway–Sant'Anna", "cohorts", "states|people", "^(?!trends that)"),
    ("Cutoff, bandwidth given", "Local quadratic", "verdicts", "experiments", "cutoff"),
    ("Cutoff, bandwidth chosen", "Local quadratic", "bandwidths", "chosen", ""),
    ("Durations", "Log-rank", "verdicts", "durations", ""),
    ("Durations, covariates", "Cox", "adjustment", "durations", ""),
]


@dataclass(frozen=True)
class Designs:
    """Some rows of a study's results. The text of a figure has its Monte Carlo error."""

    rows: pd.DataFrame

    def where(self, **patterns: str) -> "Designs":
        rows = self.rows
        for column, pattern in patterns.items():
            rows = rows[rows[column].astype(str).str.contains(pattern)]
        return Designs(rows)

    def having(self, measure: str) -> "Designs":
        return Designs(self.rows.dropna(subset=measure) if measure in self.rows else self.rows[:0])

    @property
    def untuned(self) -> "Designs":
        return self.where(tuned="False")

    @property
    def valid(self) -> "Designs":
        return self.untuned.where(design=f"^(?!.*(?:{BROKEN}))")

    @property
    def null(self) -> "Designs":
        return self.where(alternative="none")

    @property
    def shifted(self) -> "Designs":
        return self.where(alternative="shift|effect")

    def mean(self, measure: str, absent: str = "n/a") -> str:
        rows = self.having(measure).rows
        if rows.empty:
            return absent
        return figure(rows[measure].mean(), np.linalg.norm(rows[f"{measure}_error"]) / len(rows))

    def span(self, measure: str) -> str:
        values = self.having(measure).rows.get(measure, pd.Series())
        return f"{values.min():.2f} to {values.max():.2f}" if len(values) else "n/a"

    def most(self, measure: str) -> str:
        rows = self.having(measure).rows
        return Designs(rows.nlargest(1, measure)).mean(measure) if len(rows) else "n/a"

    def least(self, measure: str) -> str:
        rows = self.having(measure).rows
        return Designs(rows.nsmallest(1, measure)).mean(measure) if len(rows) else "n/a"


def figure(value: float, error: float) -> str:
    is_near_an_aim = float(f"{value:.2f}") in (LEAST_COVERAGE, MOST_SIZE)
    digits = 3 if 0 < error < 0.0095 or is_near_an_aim else 2
    return f"{value:.{digits}f}" + (f"±{error:.{digits}f}" if error else "")


def read(name: str, checkout: Path) -> Designs:
    rows = pd.read_csv(means_file(name, checkout))
    if "mean_width" in rows:
        ideal = 3.92 * rows["mean_error"] * np.sqrt(rows["samples"])
        for width in ("mean_width", "usual_width"):
            # The usual tool's own deviation is not stored, so both have the same yardstick.
            rows[f"{width}_ratio"] = ratio = rows[width] / ideal
            rows[f"{width}_ratio_error"] = ratio / np.sqrt(2 * (rows["samples"] - 1))
        rows["over_usual"] = rows["mean_width"] / rows["usual_width"]
        # With no effect, the usual interval covers just when its test does not reject.
        rows["usual_coverage"] = (1 - rows["usual"]).where(rows["usual_width"].notna())
        rows["usual_coverage_error"] = rows["usual_error"]
    return Designs(rows)


Studies = dict[str, Designs]


def table(*lines: list[str]) -> str:
    head, *body = ("| " + " | ".join(line) + " |" for line in lines)
    return "\n".join([head, "|---" * len(lines[0]) + "|", *body])


def prose(*paragraphs: str) -> str:
    return "\n\n".join(
        textwrap.fill(" ".join(each.split()), 100, break_on_hyphens=False) for each in paragraphs
    )


def comparison(studies: Studies) -> str:
    lines = [["Design", "Method", "Size", "Coverage", "Width", "Power"]]
    for label, tool, study, family, pattern in ROWS:
        designs = studies[study].valid.where(family=family, design=pattern).having("usual")
        if designs.rows.empty:
            continue
        null = designs.null
        with_interval = null.having("usual_width") if null.mean("usual_coverage", "") else null
        for name, method, test, interval in (
            (label, "dqlib", "overall", "mean"),
            ("", tool, "usual", "usual"),
        ):
            coverage, width = (
                with_interval.mean(f"{interval}_{each}", "") for each in ("coverage", "width_ratio")
            )
            lines.append(
                [name, method, null.mean(test), coverage, width, designs.shifted.mean(test)]
            )
    designs = studies["verdicts"].untuned.having("usual")
    spread = designs.where(alternative="spread")
    shifted = Designs(designs.rows[designs.rows["setting"].isin(spread.rows["setting"])]).shifted
    text = f"""Over the designs that were also run with a wider spread, a pure shift is found
        by the overall test in
        {shifted.mean("overall")} of samples, by `effect_size("mean")` in
        {shifted.mean("mean_power")}, and by the usual tool in {shifted.mean("usual")}. A change in
        spread is found by the overall test in {spread.mean("overall")}, and by the usual tool in
        {spread.mean("usual")}."""
    return table(*lines) + "\n\n" + prose(text)


def bands(studies: Studies) -> str:
    designs = studies["refined"]
    thin = designs.where(design="25 categories, 300 rows$", inference="refined")
    others = designs.untuned.where(design="^(?!25 categories)")
    paper, refined = (others.where(inference=kind) for kind in ("paper", "refined"))
    tables = studies["magnitudes"].untuned
    pooled = studies["generic"].where(design="^five plausible", inference="refined")
    single = studies["generic"].where(design="^one plausible", inference="refined")
    small = designs.where(design="count design 2, n = 1,600")
    powers = [small.where(inference=kind).mean("zero") for kind in ("refined", "paper")]
    return prose(
        f"""All the 95% bands cover at once in {refined.span("joint_coverage")} of samples under
        refined inference, and in {paper.span("joint_coverage")} under the paper's. The direct
        test's size is at most {refined.where(true="zero").most("zero")}. With 1,600 rows a group
        it tells a Poisson mean of 2.75 from 3 with a power of {powers[0]}, against {powers[1]} for
        the paper's test. With six rows for each coefficient, refined bands warn, and cover only
        {thin.mean("joint_coverage")} unless the bootstrap is the jackknife.""",
        f"""Joint intervals cover at least {tables.least("averages")} for
        `averages()`, and {tables.least("superiority")} for `superiority()`.
        Pooled bands are conservative, and cover at least
        {pooled.least("joint_coverage")}, where a single plausible value covers
        {single.mean("joint_coverage")}.""",
    )


def warned(studies: Studies) -> str:
    checks, cohorts = studies["checks"].untuned, studies["cohorts"].untuned
    cutoffs = studies["bandwidths"]
    right = checks.where(family="right model|randomised")
    wrong, apart = (checks.where(family=name) for name in ("wrong model", "bad overlap"))
    sound, sharp = cohorts.valid.null, cutoffs.valid.null
    faults = [
        ("Wrong formula", right, "misfit_warning", wrong, "silent"),
        ("Poor overlap", right, "overlap_warning", apart, "silent"),
        ("Wrong scale of trends", sound, "scale", cohorts.where(design=WRONG_SCALE), ""),
        (
            "Trends not parallel, staggered",
            sound.where(family="states|people"),
            "failed-placebo",
            cohorts.where(design="treated drift|without the covariate"),
            "",
        ),
        (
            "Bandwidth too wide",
            sharp.where(family="given"),
            "wide-bandwidth",
            cutoffs.where(design="a bandwidth of"),
            "",
        ),
    ]
    lines = [
        [fault, fine.mean(code), broken.mean(silent or "silent_verdict")]
        for fault, fine, code, broken, silent in faults
    ]
    text = f"""The check of the model misses a three-way interaction, which gave a silent false
        effect in {wrong.where(design="three-way").mean("silent")} of samples.
        A bandwidth that was too wide gave one in up to
        {cutoffs.where(design="a bandwidth of").most("silent_verdict")}."""
    return table(["Fault", "False alarms", "Silent false effects"], *lines) + "\n\n" + prose(text)


def doubly_robust(studies: Studies) -> str:
    designs = studies["adjustment"].untuned
    lacking = designs.valid.where(design="square|kink|product|three-way")
    return prose(
        f"""With a square, kink, product or three-way term missing from the formula, the size is at
        most {lacking.null.most("overall")}, and all the bands cover at once in
        {lacking.span("joint_coverage")} of samples. Where the formula is right, the bands for
        shares are {designs.span("width_over_regression")} times as wide as the regression's. Both
        models can still be wrong: confounding through a fast sine of a covariate gave a silent
        false effect in {designs.where(design="fast sine").mean("silent_verdict")} of samples."""
    )


def before_and_after(studies: Studies) -> str:
    two = studies["experiments"].untuned.where(inference="refined")
    sound, drifting = two.where(family="^did"), two.where(design="not parallel")
    silent = [drifting.where(design=n).mean("silent_false_verdict") for n in ("two", "three")]
    cohorts = studies["cohorts"].valid
    true = cohorts.shifted.where(family="scales")
    staggered = cohorts.where(family="states|people")
    return prose(
        f"""With one treated cohort, the bands cover in {sound.span("joint_coverage")} of samples.
        With six or fewer treated states they are mostly open-ended. A drift in the treated group
        gave a silent false effect in {silent[0]} of samples with two periods, and in {silent[1]}
        with a third for the placebo test.
        The check of the scale also warns of true effects on the right scale, in up to
        {true.most("scale")} of samples, since the data cannot tell which scale is right.""",
        f"""Under staggered adoption the bands cover in {staggered.span("joint_coverage")} of
        samples, and the event study's intervals in {staggered.span("event_coverage")}. The mean's
        interval is {staggered.null.span("over_usual")} times as wide as Callaway and Sant'Anna's,
        which costs power. A drift in the treated cohorts gave a silent false effect in
        {studies["cohorts"].where(design="treated drift").mean("silent_verdict")} of samples.""",
    )


def cutoffs(studies: Studies) -> str:
    designs = studies["bandwidths"]
    chosen = designs.valid.where(family="chosen")
    bend = studies["experiments"].where(design="a bend within", inference="refined")
    widest = designs.where(tuned="True").rows["over_usual"].max()
    few = designs.where(design="12 whole scores")
    return prose(
        f"""With the chosen bandwidth, on curves such as Lee's and Ludwig and Miller's, silent false
        effects come in at most {chosen.null.most("silent_verdict")} of samples. The mean's interval
        is {chosen.null.span("over_usual")} times as wide as the usual one, and the power is
        {chosen.shifted.span("overall")} against {chosen.shifted.span("usual")}. In a tuned design
        with few rows near the cutoff the interval was {widest:.1f} times
        as wide. With only 12
        distinct scores a side, a steep curve gave a false effect in {few.mean("overall")} of
        samples, and a warning in {few.mean("doubted")}. A sharp bend inside a given bandwidth gave
        a silent one in {bend.mean("silent_false_verdict")}. The check for a heap raised false
        alarms in {designs.valid.null.mean("heap")}."""
    )


def durations(studies: Studies) -> str:
    designs = studies["generic"].where(family="durations")
    paper, refined = (designs.valid.where(inference=kind) for kind in ("paper", "refined"))
    dependent = designs.where(design="not independent", inference="refined")
    late = studies["adjustment"].where(family="late entry")
    adjusted = studies["adjustment"].where(family="durations")
    return prose(
        f"""The refined bands cover in {refined.span("joint_coverage")} of samples. The paper's
        cover in as few as {paper.least("joint_coverage")}, and warn. Where one group's long spells
        dropped out, {dependent.mean("zero")} of samples showed a false difference, with no
        warning. With late entry the size is at most {late.null.most("overall")}, and the warning
        on few spells at risk is a false alarm in {late.mean("few-at-risk")}. With covariates, that
        on people who are not followed to the end is one in {adjusted.mean("unfollowed")}."""
    )


def _misses(study: Designs) -> str:
    lines = []
    for setting, rows in study.valid.rows.groupby("setting", sort=False):
        designs, null = Designs(rows), Designs(rows).null
        widest = next(most for pattern, most in WIDEST.items() if re.search(pattern, setting))
        misses = [
            f"{label} {designs.least(measure)}"
            for label, measure in COVERAGES.items()
            if measure in rows and rows[measure].min() < LEAST_COVERAGE
        ]
        if null.rows["mean_width_ratio"].max() > widest:
            misses.append(f"width {null.mean('mean_width_ratio')}")
        if null.rows["overall"].max() > MOST_SIZE:
            misses.append(f"size {null.mean('overall')}")
        if misses:
            lines.append(f"- {setting[0].upper()}{setting[1:]}: {', '.join(misses)}")
    return "\n".join(lines)


def limits(studies: Studies) -> str:
    headings = {
        "verdicts": "Groups, clusters and panels",
        "adjustment": "Doubly robust adjustment",
        "cohorts": "Staggered adoption and scales",
        "bandwidths": "Chosen bandwidths",
    }
    found = {heading: _misses(studies[name]) for name, heading in headings.items()}
    parts = [f"{heading}:\n\n{lines}" for heading, lines in found.items() if lines]
    tuned = studies["verdicts"].where(tuned="True")
    text = f"""Among the tuned designs, the mean of a very long tail, which warns, covered
        {tuned.where(design="long tail").least("mean_coverage")}. A persistent panel with 20 treated
        people covered {tuned.where(design="20 treated, logit").null.mean("mean_coverage")} under
        the logit link, and 6 + 6 uneven states had a width of
        {tuned.where(design="uneven states").null.mean("mean_width_ratio")}."""
    return "\n\n".join([*parts, prose(text)])


WRITERS = {
    writer.__name__: writer
    for writer in (
        comparison,
        bands,
        warned,
        doubly_robust,
        before_and_after,
        cutoffs,
        durations,
        limits,
    )
}


def current(page: str, checkout: Path = CHECKOUT) -> str:
    studies = {name: read(name, checkout) for name in STUDIES}
    return BLOCK.sub(
        lambda block: f"<!--{block[1]}-->\n\n{WRITERS[block[1]](studies)}\n\n<!--end-->", page
    )


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text("utf-8"), *map(Path, sys.argv[1:])), "utf-8")
