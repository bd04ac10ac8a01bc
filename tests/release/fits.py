"""What is recorded of a result: numbers, codes and verdicts, and no wording."""

import warnings
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

import dqlib as dq

from .calls import ADDED, CALLS, run


def columns(table):
    return table.round(10).to_dict("list")


def _two_thresholds(fit):
    return [len(fit.thresholds) // 8, len(fit.thresholds) // 4]


def bands(fit):
    """A result's bands and tests, as far as the release that made it has them."""
    found = {"critical_value": fit.critical_value, "summary": columns(fit.summary())}
    if getattr(fit, "inference", "paper") == "paper":
        return found | {"tests": columns(fit.tests())}
    found["refined tests"] = columns(fit.tests())
    at = fit.thresholds[_two_thresholds(fit)]
    for member in ("cdf", "cdf_effects"):
        if tables := [band.table(at) for band in getattr(fit, member).values()]:
            found[member] = columns(pd.concat(tables)[["estimate", "lower", "upper"]].round(6))
    return found


def estimates_and_draws(fit):
    """At two thresholds: each estimate; and its first draw, its last, and their spread."""
    at = _two_thresholds(fit)
    estimates = {str(key): values[at] for key, values in fit.estimates.items()}
    draws = {
        str(key): np.ravel([values[0, at], values[-1, at], values[:, at].std(axis=0)])
        for key, values in fit.draws.items()
    }
    return {
        "estimates": columns(pd.DataFrame(estimates).round(7)),
        "draws": columns(pd.DataFrame(draws).round(6)),
    }


def sizes(fit):
    """The tables of how large the effects are. That of the shares is cut to the lowest value."""
    if not fit.effects:
        return {}
    with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
        tables = {"averages": fit.averages(), "superiority": fit.superiority()}
        with suppress(dq.InputError):  # a continuous outcome has no shares
            tables["shares"] = fit.shares().query("value == value.min()")
        with suppress(dq.InputError):  # only subgroups can be compared
            tables["heterogeneity"] = fit.heterogeneity()
    return {name: columns(table.round(6)) for name, table in tables.items()}


def checks(fit):
    table = fit.diagnostics()
    return {
        "warning codes": sorted(note.code for note in fit.warnings),
        "checks passed": table.groupby("check")["passed"].all().to_dict(),
    }


@cache
def numbers(name):
    fit = run(CALLS[name])
    found = bands(fit) | {"n_obs": fit.n_obs}
    if hasattr(fit, "warnings"):
        # Earlier releases did not check the model, and Poisson regression does not fit here.
        new = [each for each in fit.warnings if name.endswith("poisson") and _is_misfit(each)]
        found["number of warnings"] = len(fit.warnings) - len(new)
    if name not in ADDED["d5f2c7c"] and fit.inference == "paper":
        found["direct tests"] = columns(fit.direct_tests())
    if hasattr(fit, "diagnostics"):
        found |= estimates_and_draws(fit) | sizes(fit) | checks(fit)
    return found


def _is_misfit(warning):
    return getattr(warning, "code", None) == "misfit"


def comparison(name):
    fits = run(CALLS[name]), run(CALLS[name], model="poisson")
    return {"compare": columns(dq.compare(*fits))}


def verdicts(fit):
    """For each effect, whether a difference is found, and which side has the higher values."""
    tests = fit.direct_tests(jointly=True).query("hypothesis == 'zero'")
    if hasattr(fit, "overall_test"):
        tests = fit.overall_test()
    with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
        averages = fit.averages([(0.1, 0.5)])["estimate"]
    return {
        effect: ("higher" if average > 0 else "lower") if reject else "not settled"
        for effect, reject, average in zip(tests["effect"], tests["reject"], averages, strict=True)
    }


def contents(path):
    """What a user finds in a saved result."""
    with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
        fit = dq.load(path)
    return {
        **bands(fit),
        **estimates_and_draws(fit),
        **checks(fit),
        "n_obs": fit.n_obs,
        "dropped": dict(fit.dropped),
        "note codes": sorted(note.code for note in fit.notes),
        "verdicts": verdicts(fit),
    }
