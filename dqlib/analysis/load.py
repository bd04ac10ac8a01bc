"""Opening a saved result, and bringing one of an earlier format up to date."""

import re
from dataclasses import asdict
from os import PathLike

import numpy as np

from dqlib.analysis import complier_effect, decompose, quantile_effect, shift_effect
from dqlib.files import saved
from dqlib.record import UNNAMED, Record, Wording
from dqlib.result import BAND_OPTIONS, Result
from dqlib.sample.thresholds import reach_of

#: Formats 1 and 2 hold no wording. These are the analyses that there were, and their titles, which
#: are all that format 1 tells of the analysis and its group.
EARLIER = {
    "complier_effect": (
        complier_effect.WORDING,
        r"Effect of (?P<treatment>.*) on the compliers' quantiles",
    ),
    "decompose": (decompose.WORDING, r"Decomposition by (?P<group>.*?) \(.* minus .*\)"),
    "shift_effect": (shift_effect.WORDING, r"Effect of .* [+-][\d.e+-]+ on the quantiles"),
    "quantile_effect": (quantile_effect.WORDING, r"Effect of (?P<group>.*) on the quantiles"),
}


def load(path: str | PathLike[str]) -> Result:
    """Open a result that `Result.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        The file. Nothing in it is run. One that is damaged, or from a newer release, is refused.

    Returns
    -------
    Result

    Examples
    --------
    >>> import tempfile, dqlib as dq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dq.quantiles(dq.example_data(), "visits", draws=200, seed=1).save(f"{folder}/fit.dq")
    ...     dq.load(f"{folder}/fit.dq").n_obs
    20190
    """
    with saved.opened(path) as (header, arrays):
        for upgrade in (_to_version_2, _to_version_3)[header["version"] - 1 :]:
            header |= upgrade(header)
        if "reach" not in header:  # only from_draws, which counts no rows, could stop short
            header["reach"] = 1.0 if header["n_obs"] else reach_of(arrays["estimates"])
        keys = header["keys"]
        expected = len(keys), len(arrays["thresholds"])
        if not arrays["estimates"].shape == arrays["draws"].shape[::2] == expected:
            raise ValueError("its arrays do not fit together")
        _check_numbers(arrays, may_stop=header["reach"] == 0)
        return Result(
            thresholds=arrays["thresholds"],
            estimates=dict(zip(keys, arrays["estimates"], strict=True)),
            draws=dict(zip(keys, arrays["draws"], strict=True)),
            record=Record.unpack(header, arrays, keys),
            **{name: header[name] for name in BAND_OPTIONS},
        )


def _check_numbers(arrays: saved.Arrays, *, may_stop: bool) -> None:
    """NaN has one use: from some threshold on, in a distribution's estimate and all its draws."""
    unknown = np.logical_or.accumulate(np.isnan(arrays["estimates"]), axis=1) & may_stop
    unknown[:, 0] = False
    expected = {"estimates": unknown, "draws": unknown[:, None]}
    for name, array in arrays.items():
        if (np.isnan(array) != expected.get(name, False)).any():
            raise ValueError("an array holds values that are not finite")


def _to_version_2(header: saved.Header) -> saved.Header:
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
    for kind, (_, pattern) in EARLIER.items():
        if found := re.fullmatch(pattern, title, re.DOTALL):
            unnamed = {"instrument": "the instrument"} if kind == "complier_effect" else {}
            return kind, found.groupdict() | unnamed
    return None, {}


def _to_version_3(header: saved.Header) -> saved.Header:
    is_parametric = (header["kind"], header["model"]) == ("quantile_effect", "poisson")
    wording, _ = EARLIER.get(header["kind"], (Wording(), ""))
    return {
        "wording": asdict(wording),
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
        "sizes": [size | {"shortfall": _shortfall(header, size)} for size in header["sizes"]],
        "findings": [],
        "comparisons": [],
        "parametric": is_parametric and header["version"] == 2,  # version 1 does not say
    }


def _shortfall(header: saved.Header, size: saved.Header) -> float:
    """Format 2 does not hold it. That of the Bayesian bootstrap is the largest."""
    if header["bootstrap"] in ("jackknife", "replicate-weight"):
        return 1.0
    return 1 + 2 / max(float(size["effective"]) - 1, 1)


def _was_predicted(key: object, header: saved.Header) -> bool:
    if header["kind"] in ("decompose", "shift_effect"):
        return key in ("counterfactual", "shifted")
    is_observed = str(key) == header["over"] and header["model"] in quantile_effect.REPRODUCING
    return bool(header["model"]) and not is_observed
