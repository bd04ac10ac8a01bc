"""The checks of lesson 3."""

from typing import Any

import numpy as np
import pandas as pd

from dqlib.analysis.decompose import decompose
from dqlib.bands.algorithm import robust_standard_error
from dqlib.notebook.exercises.marking import MistakeError, match_number, match_set, require
from dqlib.result import Result

KEYS = {"town", "country", "counterfactual"}
#: How far another form of the same covariates may move the counterfactual distribution function.
FORM = 0.05
HALVES = {
    "C(parents)": "The books are not among your covariates.",
    "books": "Keep the parents' schooling beside the books.",
}


def missing_covariate(answer: Any, pupils: pd.DataFrame) -> None:
    """Any formula with both covariates will do, so the comparisons leave room for its form."""
    is_decomposition = isinstance(answer, Result) and set(answer.estimates) == KEYS
    require(is_decomposition, "Give the result of dq.decompose, for the score by place.")
    require(
        answer.record.contrasts["observed"][0] == "town",
        "Keep the town as the reference, so that the gap is the same as before.",
    )

    def refit(covariates: str) -> Result:
        return decompose(
            pupils,
            "score",
            "place",
            covariates=covariates,
            reference="town",
            cluster="school",
            thresholds=answer.thresholds,
            bootstrap="multiplier",
            seed=1,
            n_jobs=1,
            progress=False,
        )

    def distance(fit: Result) -> float:
        gaps = answer.estimates["counterfactual"] - fit.estimates["counterfactual"]
        return float(np.abs(gaps).max())

    right = refit("C(parents) * books")
    if distance(right) > FORM:
        nearest, hint = min((distance(refit(terms)), hint) for terms, hint in HALVES.items())
        require(nearest > FORM, hint)
        raise MistakeError("Use all pupils, with parents and books as the covariates.")
    ratio = answer.draws["town"].std(axis=0).sum() / right.draws["town"].std(axis=0).sum()
    require(
        ratio > 0.85,
        f"Your standard errors are {ratio:.0%} of what they should be. The pupils still come in "
        "schools: keep the clusters.",
    )
    require(ratio < 1.25, "Your standard errors are too large. The clusters are the schools.")


def constants_that_fit(answer: Any, fit: Result) -> None:
    band = fit.effects["observed"]
    sets = [set(band.values(a)) for a in band.knots]
    match_set(
        answer,
        set.intersection(*sets),
        mistakes={
            "Some line does fit. It need only stay in the band, not follow the estimate.": [],
            "Each of those fits somewhere. A constant must fit at every probability.": (
                set.union(*sets)
            ),
            "Those are the values of the estimate. The question is about the band.": (
                band.estimate(band.knots)
            ),
            "Those fit at the median. A constant must fit at every probability.": band.values(0.5),
        },
        otherwise="A line fits if it is no lower than the highest lower end, and no higher than "
        "the lowest upper end. Look at all of the band's knots.",
    )


def direct_statistic(answer: Any, fit: Result) -> None:
    """The draws' standard deviation and their rescaled interquartile range are both right."""
    at = np.searchsorted(fit.thresholds, 10)
    town, other = (fit.draws[key][:, at] for key in ("town", "counterfactual"))
    gap = fit.estimates["counterfactual"][at] - fit.estimates["town"][at]
    paired = (other - town)[:, None]
    right = gap / paired.std()
    match_number(
        answer,
        right,
        within=abs(gap / robust_standard_error(paired)[0] - right) + 0.1,
        mistakes={
            "You treated the two estimates as independent. Both come from the town's pupils, so "
            "subtract them draw by draw.": gap / np.hypot(town.std(), other.std()),
            "You added the two standard errors, as the band does. Find the standard error of the "
            "difference itself.": gap / (town.std() + other.std()),
            "The sign is wrong. Take the counterfactual minus the town.": -right,
        },
        otherwise="Take the difference of the two estimates at a score of 10, and divide it by the "
        "spread of the same difference over the draws.",
    )
