"""The claims in the paper's text, each with the values that would bear it out."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any


@dataclass(frozen=True)
class Claim:
    finding: str  # its key among the findings of a run
    text: str
    paper: str
    accepts: bool | tuple[float, float]  # the answer, or the interval with its ends
    words: tuple[str, str] = ("no", "yes")  # for the answers False and True
    note: str = ""
    step: str = ""  # the notebook run that measures it

    @property
    def tolerance(self) -> str:
        if isinstance(self.accepts, bool):
            return "exact"
        low, high = self.accepts
        if low == high:
            return "exact"
        if high == inf:
            return f"at least {low:g}"
        return f"at most {high:g}" if low == -inf else f"{low:g} to {high:g}"

    def holds(self, ours: Any) -> bool:
        if isinstance(self.accepts, bool):
            return bool(ours == self.accepts)
        return bool(self.accepts[0] <= ours <= self.accepts[1])

    def shown(self, ours: Any) -> str:
        if isinstance(ours, bool):
            return self.words[ours]
        return f"{ours:.4g}" if isinstance(ours, float) else str(ours)


def _choice(finding: str, text: str, words: tuple[str, str], answer: bool, note: str = "") -> Claim:
    return Claim(finding, text, paper=words[answer], accepts=answer, words=words, note=note)


TEST = ("not rejected", "rejected")
SIGNIFICANCE = ("not significant", "significant")
PLACE = ("nowhere", "somewhere")

OREGON = [
    Claim("rows", "People in the sample", "23441", (23441, 23441)),
    Claim("zeros", "Share with no visit", "almost 0.40", (0.37, 0.4)),
    Claim("at most five", "Share with at most five visits", "over 0.90", (0.9, 1)),
    Claim("no visit, control", "Chance of no visit, control", "0.43", (0.425, 0.435)),
    Claim("no visit, treated", "Chance of no visit, treated", "0.37", (0.365, 0.375)),
    *(
        Claim(
            f"poisson, {arm}",
            f"p-value of Poisson regression against distribution regression, {arm}",
            "below 0.001",
            (0, 0.001),
        )
        for arm in ("control", "treated")
    ),
    _choice("zero", "Test that no quantile changes", TEST, True),
    _choice("positive somewhere", "Where the effect band lies above zero", PLACE, True),
    _choice("negative somewhere", "Where the effect band lies below zero", PLACE, False),
    _choice(
        "positive among users",
        "Estimated effect among people with a visit",
        ("not positive", "positive"),
        True,
        note="its band holds zero, but the direct test below bears it out: see discrepancy 3",
    ),
    _choice(
        "shown among users",
        "Effect among people with a visit, by our direct test",
        ("not shown to be positive", "positive"),
        True,
    ),
    Claim(
        "poisson at zero",
        "Poisson's chance of no visit, relative to distribution regression's",
        "much lower",
        (0, 0.75),
    ),
    Claim(
        "poisson in the tail",
        "Poisson's chance of more than five visits, relative to distribution regression's",
        "much lower",
        (0, 0.75),
    ),
    Claim(
        "poisson apart",
        "Share of the thresholds at which the two models' bands do not overlap",
        "a large part",
        (0.5, 1),
    ),
    _choice("extensive", "Fall in the chance of no visit (extensive margin)", SIGNIFICANCE, True),
    _choice("intensive", "Effect on the rest of the distribution", SIGNIFICANCE, True),
    _choice("at the top", "Effect in the highest tenth", ("vanishes", "remains"), True),
    _choice(
        "everywhere",
        "Winners are likelier to exceed a given number of visits (the abstract)",
        ("not throughout", "throughout"),
        True,
    ),
]

LINKS = Claim(
    "links",
    "Largest change in the mean composition effect under the probit or linear link",
    "similar",
    (0, 0.05),
)
SHARE = "Share of the gap that is composition"
EIGHT_MONTHS = [
    Claim("values", "Distinct scores", "76", (76, 76)),
    Claim("commonest", "Share with the commonest score", "almost 0.12", (0.11, 0.12)),
    Claim("six commonest", "Share with one of the six commonest scores", "0.60", (0.58, 0.62)),
    Claim("mean absolute gap", "Mean absolute gap, in standard deviations", "small", (0, 0.2)),
    _choice(
        "positive in the lower tail",
        "Where in the lowest quarter the gap's band lies above zero",
        PLACE,
        True,
    ),
    Claim("share explained", SHARE, "the lesser part", (-inf, 0.5)),
    _choice("unexplained, zero", "Unexplained difference", SIGNIFICANCE, True),
    LINKS,
]

PARTS = {
    "observed": "the gap",
    "composition": "the composition effect",
    "unexplained": "the unexplained difference",
}
#: Each hypothesis in words, and whether the paper rejects it at seven years.
HYPOTHESES = {
    "zero": ("is zero at every quantile", True),
    "nonpositive": ("is nowhere positive", True),
    "constant": ("is the same at every quantile", True),
    "nonnegative": ("is nowhere negative", False),
}
SEVEN_YEARS = [
    Claim("values", "Distinct scores", "128", (128, 128)),
    Claim("least in the lower tail", "Least gap in the lowest tenth", "under 0.6", (0, 0.6)),
    Claim("most in the upper tail", "Largest gap in the highest tenth", "over 1", (1, inf)),
    Claim("share explained", SHARE, "about 2/3", (0.58, 0.75)),
    *(
        _choice(f"{effect}, {null}", f"Test that {part} {statement}", TEST, rejected)
        for effect, part in PARTS.items()
        for null, (statement, rejected) in HYPOTHESES.items()
    ),
    Claim(
        "rise explained",
        "Share of the gap's rise from the middle to the highest fifth that is composition "
        "(the abstract)",
        "all of it",
        (0.9, inf),
    ),
    _choice(
        "peak in the centre",
        "Third of the distribution in which the unexplained difference is largest",
        ("an outer one", "the middle one"),
        True,
    ),
    LINKS,
]

EXHIBITS = {"oregon": "Figure 4", "cpp_8months": "Figure 5", "cpp_7years": "Figure 6"}
CLAIMS = [
    replace(claim, step=step)
    for step, claims in zip(EXHIBITS, (OREGON, EIGHT_MONTHS, SEVEN_YEARS), strict=True)
    for claim in claims
]
