"""Bringing the header of a saved result from an earlier format up to the present one."""

import re

from dqlib.files.saved import Arrays, Header
from dqlib.methods.regression import REPRODUCING
from dqlib.sample.thresholds import attained_by
from dqlib.words.vocabulary import UNNAMED

#: The titles of the analyses, which are all that format 1 tells of the analysis and its group.
TITLES = {
    "complier_effect": r"Effect of (?P<treatment>.*) on the compliers' quantiles",
    "decompose": r"Decomposition by (?P<group>.*?) \(.* minus .*\)",
    "shift_effect": r"Effect of .* [+-][\d.e+-]+ on the quantiles",
    "quantile_effect": r"Effect of (?P<group>.*) on the quantiles",
}


def upgraded(header: Header, arrays: Arrays) -> Header:
    if "attained" not in header and "reach" not in header:
        # Only from_draws, which counts no rows, could stop short.
        header = header | {"reach": 1.0 if header["n_obs"] else attained_by(arrays["estimates"])}
    for upgrade in (_to_version_2, _to_version_3, _to_version_4)[header["version"] - 1 :]:
        header = header | upgrade(header)
    return header


def _to_version_2(header: Header) -> Header:
    kind, roles = _read_title(header["estimand"])
    has_covariates = header["model"] and header["model"] != "poisson"
    return {
        "inference": "paper",
        "sizes": [],
        "limits": [0, len(header["labels"]) - 1] if header["labels"] else ["-inf", "inf"],
        "kind": kind,
        "roles": roles,
        "covariates": UNNAMED if has_covariates else (),
        "shift": {},
        "over": None,
        "subset": None,
        "remarks": [],
    }


def _read_title(title: str) -> tuple[str | None, dict[str, str]]:
    for kind, pattern in TITLES.items():
        if found := re.fullmatch(pattern, title, re.DOTALL):
            unnamed = {"instrument": "the instrument"} if kind == "complier_effect" else {}
            return kind, found.groupdict() | unnamed
    return None, {}


def _to_version_3(header: Header) -> Header:
    is_parametric = (header["kind"], header["model"]) == ("quantile_effect", "poisson")
    return {
        "predicted": [i for i, key in enumerate(header["keys"]) if _was_predicted(key, header)],
        "variable_labels": {},
        "warnings": [["saved", note] for note in header["notes"] if note not in header["remarks"]],
        "remarks": [["saved", note] for note in header["remarks"]],
        "sampling": {"linearised": header["bootstrap"] == "multiplier"},
        "checksums": {},
        "terms": {},
        "profile": None,
        "cells": {},
        "counts": {},
        "sizes": [size | {"shortfall": _correction(header, size)} for size in header["sizes"]],
        "findings": [],
        "comparisons": [],
        "parametric": is_parametric and header["version"] == 2,  # version 1 does not say
    }


def _correction(header: Header, size: Header) -> float:
    """Format 2 holds no small-sample correction. That of the Bayesian bootstrap is the largest."""
    if header["bootstrap"] in ("jackknife", "replicate-weight"):
        return 1.0
    return 1 + 2 / max(float(size["effective"]) - 1, 1)


def _was_predicted(key: object, header: Header) -> bool:
    if header["kind"] in ("decompose", "shift_effect"):
        return key in ("counterfactual", "shifted")
    is_observed = str(key) == header["over"] and header["model"] in REPRODUCING
    return bool(header["model"]) and not is_observed


def _to_version_4(header: Header) -> Header:
    """Format 3 names the analysis and holds its words. Format 4 holds a design and a method."""
    roles, terms, picture = header["roles"], header["terms"], header["profile"]
    sampling = dict(header["sampling"])
    sampling["corrected"] = sampling.pop("widened", False)
    names_itself = header["kind"] in ("did_effect", "discontinuity_effect")
    trimmed = " ".join(text for code, text in header["warnings"] if code == "trimmed")
    taken = [roles["treatment"], terms["yes"]] if picture and "treatment" in roles else []
    return {
        "design": _design(header),
        "method": _method(header),
        "attained": header["reach"],
        "sizes": [*map(_size, header["sizes"])],
        "on_sample_values": bool(header["n_obs"]) and header["model"] != "poisson",
        "grouping": None if names_itself else roles.get("group") or roles.get("treatment"),
        "subgrouping": roles.get("subgroup"),
        "subgroups": header["cells"],
        "bootstrap": "array" if header["bootstrap"] == "replicate" else header["bootstrap"],
        "sampling": sampling,
        "columns": list(roles.values()),
        "terms": [],
        "population": "".join(trimmed.partition("The result describes only")[1:]),
        "overlap_plots": [each[:3] for each in header["comparisons"]],
        "balances": [
            [[group, "the others"], [*gaps], [*gaps.values()], [], []]
            for group, _, _, gaps in header["comparisons"]
        ],
        "running_plots": [[*picture, roles["running"], taken]] if picture else [],
    }


def _named(name: str, **fields: object) -> Header:
    return {"name": name, "fields": fields}


def _design(header: Header) -> Header:
    roles, terms = header["roles"], header["terms"]
    match header["kind"]:
        case "quantiles":
            return _named("OneSample")
        case "quantile_effect" | "duration_effect":
            by = roles.get("subgroup")
            return _named("Groups", group=roles["group"], over=header["over"], by=by)
        case "decompose":
            return _named("Decomposition", group=roles["group"], reference=None)
        case "shift_effect":
            return _named("Shift", shift=header["shift"])
        case "complier_effect":
            return _named("Compliers", **roles)
        case "did_effect":
            cells = {name: terms[name] for name in ("control", "treated", "before", "after")}
            return _named("TwoByTwo", model=terms["link"], **roles, **cells)
        case "discontinuity_effect":
            return _named(
                "Cutoff",
                cutoff=float(terms["cutoff"]),
                bandwidth=float(terms["bandwidth"]),
                treated=terms["side"],
                states=[terms["no"], terms["yes"]] if "treatment" in roles else [],
                **roles,
            )
    return _named("Outside")


def _method(header: Header) -> Header:
    match header["kind"]:
        case "duration_effect":
            return _named("KaplanMeier", event=header["roles"]["event"])
        case "discontinuity_effect":
            return _named("LocalQuadratic")
        case "did_effect":
            return _named("Shares", for_differences=True)
    if header["kind"] == "from_estimator" or not header["n_obs"]:
        return _named("OwnFunction")
    return _named("Regression", model=header["model"]) if header["model"] else _named("Shares")


def _size(stored: Header) -> Header:
    renamed = {"freedom": "df", "shortfall": "small_sample_correction"}
    return {renamed.get(name, name): value for name, value in stored.items()}
