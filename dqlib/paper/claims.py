"""The claims in the paper's text, each with the values that would bear it out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

#: What can stand behind a claim that matches.
ESTIMATE = "the estimate agrees"
ESTIMATE_ONLY = "the estimate agrees, but the band does not show it"
BAND = "the band supports it"
FORMAL_TEST = "the test supports it"
NOT_REJECTED = "the band does not contradict it"


@dataclass(frozen=True)
class Claim:
    finding: str  # its key among the findings of a run
    text: str
    paper: str
    accepts: bool | tuple[float, float]  # the answer, or the interval with its ends
    words: tuple[str, str] = ("no", "yes")  # for the answers False and True
    note: str = ""
    step: str = ""  # the notebook run that measures it
    basis: str = ESTIMATE  # what the finding is read from
    by_band: str = ""  # for an estimate: the finding that says whether the band shows it too

    def support(self, findings: Mapping[str, Any]) -> str:
        """What stands behind the claim, if it holds."""
        if self.by_band:
            return BAND if findings.get(self.by_band) else ESTIMATE_ONLY
        return self.basis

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


def _choice(finding: str, text: str, words: tuple[str, str], answer: bool, **rest: str) -> Claim:
    return Claim(finding, text, paper=words[answer], accepts=answer, words=words, **rest)


def _off_band(finding: str, text: str, words: tuple[str, str], rejects: bool) -> Claim:
    """A verdict that is read off a band. Not to reject is to show nothing."""
    return _choice(finding, text, words, rejects, basis=BAND if rejects else NOT_REJECTED)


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
            basis=FORMAL_TEST,
        )
        for arm in ("control", "treated")
    ),
    _off_band("zero", "Test that no quantile changes", TEST, True),
    _off_band("positive somewhere", "Where the effect band lies above zero", PLACE, True),
    _off_band("negative somewhere", "Where the effect band lies below zero", PLACE, False),
    _choice(
        "positive among users",
        "Lower bound on the effect among people with a visit",
        ("not positive", "positive"),
        True,
        note="see discrepancy 3",
        by_band="positive among users, by the band",
    ),
    Claim(
        "poisson at zero",
        "Poisson's chance of no visit, relative to distribution regression's",
        "much lower",
        (0, 0.75),
        by_band="poisson at zero, by the band",
    ),
    Claim(
        "poisson in the tail",
        "Poisson's chance of more than five visits, relative to distribution regression's",
        "much lower",
        (0, 0.75),
        by_band="poisson in the tail, by the band",
    ),
    Claim(
        "poisson apart",
        "Share of the thresholds at which the two models' bands do not overlap",
        "a large part",
        (0.5, 1),
        basis=BAND,
    ),
    _off_band("extensive", "Fall in the chance of no visit (extensive margin)", SIGNIFICANCE, True),
    _off_band("intensive", "Effect on the rest of the distribution", SIGNIFICANCE, True),
    _choice(
        "at the top",
        "Effect in the highest tenth",
        ("vanishes", "remains"),
        True,
        by_band="at the top, by the band",
    ),
    _choice(
        "everywhere",
        "Winners are likelier to exceed a given number of visits (the abstract)",
        ("not throughout", "throughout"),
        True,
        by_band="everywhere, by the band",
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
    _off_band(
        "positive in the lower tail",
        "Where in the lowest quarter the gap's band lies above zero",
        PLACE,
        True,
    ),
    Claim("share explained", SHARE, "the lesser part", (-inf, 0.5)),
    _off_band("unexplained, zero", "Unexplained difference", SIGNIFICANCE, True),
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
        _off_band(f"{effect}, {null}", f"Test that {part} {statement}", TEST, rejected)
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
