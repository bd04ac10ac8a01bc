"""What a run found on the points that the paper's text makes. No published value enters here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dqlib.analysis.compare import compare
from dqlib.bands.band import Band, ProbabilityBand
from dqlib.bands.steps import Array
from dqlib.notebook.reading import above_zero, average, below_zero
from dqlib.result import Result


def oregon(outcome: pd.Series, poisson: Result, flexible: Result, users: Result) -> dict[str, Any]:
    """`flexible` is the distribution regression, and `users` that of people with a visit."""
    (among_users,) = users.effects.values()
    estimate = among_users.estimate(among_users.knots[1:])
    return {
        "rows": flexible.n_obs,
        "zeros": (outcome == 0).mean(),
        "at most five": (outcome <= 5).mean(),
        **against_poisson(poisson, flexible),
        **lottery_effect(flexible),
        "positive among users": bool(estimate.max() > 0 and estimate.min() >= 0),
        "positive among users, by the band": bool(above_zero(among_users)),
    }


def against_poisson(poisson: Result, flexible: Result) -> dict[str, Any]:
    """How Poisson regression departs from the flexible model, in the arm where it does least."""
    p_values = compare(flexible, poisson).set_index("distribution")["p_value"]
    arms = [(poisson.cdf[arm], flexible.cdf[arm]) for arm in flexible.cdf]
    return {
        **{f"poisson, {arm}": p_values[arm] for arm in flexible.cdf},
        "poisson at zero": max(_ratio(a.estimate(0), b.estimate(0)) for a, b in arms),
        "poisson in the tail": max(_ratio(1 - a.estimate(5), 1 - b.estimate(5)) for a, b in arms),
        "poisson at zero, by the band": all(a.upper(0) < b.lower(0) for a, b in arms),
        "poisson in the tail, by the band": all(a.lower(5) > b.upper(5) for a, b in arms),
        "poisson apart": min(_apart(a, b, flexible.thresholds).mean() for a, b in arms),
    }


def lottery_effect(fit: Result) -> dict[str, Any]:
    """What the bands of the two arms say about each margin."""
    control, treated = fit.cdf.values()
    (effect,) = fit.effects.values()
    top = fit.quantile_range[1]
    in_range = fit.thresholds[control.estimate(fit.thresholds) <= top]
    return {
        **{f"no visit, {arm}": band.estimate(0) for arm, band in fit.cdf.items()},
        "zero": fit.tests().set_index("hypothesis").at["zero", "reject"],
        "positive somewhere": bool(above_zero(effect)),
        "negative somewhere": bool(below_zero(effect)),
        "extensive": treated.upper(0) < control.lower(0),
        # Above this probability the control arm's quantile is surely one visit or more.
        "intensive": any(end > control.upper(0) for _, end in above_zero(effect)),
        "at the top": mean_between(effect, 0.9, top) > 0,
        "at the top, by the band": any(end > 0.9 for _, end in above_zero(effect)),
        "everywhere": (treated.estimate(in_range) < control.estimate(in_range)).all(),
        "everywhere, by the band": (treated.upper(in_range) < control.lower(in_range)).all(),
    }


def _apart(a: Band, b: Band, at: Array) -> Array:
    return np.asarray((a.upper(at) < b.lower(at)) | (b.upper(at) < a.lower(at)))


def _ratio(part: Any, whole: Any) -> float:
    return float(part / whole) if whole else np.nan


def mean_between(band: ProbabilityBand, low: float, high: float) -> float:
    """The estimate's exact mean over the probabilities from `low` to `high` that are in range."""
    widths = np.diff(np.clip(band.knots, low, high))
    return float(np.average(band.estimate(band.knots[1:]), weights=widths))


def share_explained(fit: Result) -> float:
    """The composition effect over the observed gap, each averaged over the quantile range."""
    return _ratio(average(fit.effects["composition"]), average(fit.effects["observed"]))


def by_part(fit: Result, parts: int) -> pd.DataFrame:
    """Each effect's mean in each of so many equal parts of the distribution, lowest first."""
    means = {
        name: [mean_between(band, part / parts, (part + 1) / parts) for part in range(parts)]
        for name, band in fit.effects.items()
    }
    return pd.DataFrame(means, index=range(1, parts + 1))


def link_changes(fit: Result, others: Mapping[str, Result]) -> pd.DataFrame:
    """How far each other link moves the counterfactual of `fit`, on that link's own thresholds.

    A mean is the area above a distribution function, so the area between two counterfactuals is
    the change in the mean composition effect.
    """
    rows = {}
    for link, other in others.items():
        shared = np.searchsorted(fit.thresholds, other.thresholds)
        change = other.estimates["counterfactual"] - fit.estimates["counterfactual"][shared]
        rows[link] = {
            "distribution function": np.abs(change).max(),
            "mean composition effect": np.trapezoid(change, other.thresholds),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def cpp(scores: pd.Series, fit: Result, changes: pd.DataFrame | None = None) -> dict[str, Any]:
    """`changes` is the table of `link_changes`."""
    shares = scores.value_counts(normalize=True)
    gap = fit.effects["observed"]
    a = gap.knots[1:]
    fifths = by_part(fit, 5)
    rise = fifths.loc[5] - fifths.loc[3]
    return {
        "values": len(shares),
        "commonest": shares.iloc[0],
        "six commonest": shares.iloc[:6].sum(),
        "mean absolute gap": np.average(np.abs(gap.estimate(a)), weights=np.diff(gap.knots)),
        "positive in the lower tail": any(start < 0.25 for start, _ in above_zero(gap)),
        "least in the lower tail": gap.estimate(np.append(a[a < 0.1], 0.1)).min(),
        "most in the upper tail": gap.estimate(a[a > 0.9]).max(),
        "share explained": share_explained(fit),
        "rise explained": _ratio(rise["composition"], max(rise["observed"], 0)),
        "peak in the centre": by_part(fit, 3)["unexplained"].idxmax() == 2,
        "links": None if changes is None else changes["mean composition effect"].abs().max(),
        **{f"{row.effect}, {row.hypothesis}": row.reject for row in fit.tests().itertuples()},
    }
