"""Each estimand as a plan: which model is fitted on which rows and averaged over which rows."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dqlib.bands.spread import robust_standard_error
from dqlib.bands.steps import TOLERANCE, Array
from dqlib.errors import InputError, listing
from dqlib.estimation.cells import Average
from dqlib.estimation.pipeline import Analysis, Plan
from dqlib.estimation.prepare import prepare
from dqlib.estimation.sample import Groups, Request, Sample
from dqlib.names import resolve

#: The squared t-statistic below which a first stage is called weak.
WEAK = 10


def quantiles(data: pd.DataFrame, outcome: Any, **options: Any) -> Analysis:
    def plan(sample: Sample) -> Plan:
        key = sample.frame.columns.tolist()[0]
        return Plan("Quantiles", {key: Average(sample.everyone)}, {}, {key: sample.everyone})

    return prepare(Request(data, outcome), plan, "logit", options)


def quantile_effect(
    data: pd.DataFrame,
    outcome: Any,
    group: Any,
    *,
    baseline: Any = None,
    covariates: Any = None,
    model: str = "logit",
    **options: Any,
) -> Analysis:
    def plan(sample: Sample) -> Plan:
        groups = sample.groups["group"]
        base = groups.keys[0] if baseline is None else resolve(baseline, groups.keys, "baseline")
        rows = {key: groups.rows(key) for key in groups.keys}
        return Plan(
            f"Effect of {groups.name} on the quantiles",
            {key: Average(fit, over=sample.everyone) for key, fit in rows.items()},
            {f"{key} - {base}": (key, base) for key in groups.keys if key != base},
            rows,
        )

    return prepare(Request(data, outcome, {"group": group}, covariates), plan, model, options)


def decompose(
    data: pd.DataFrame,
    outcome: Any,
    group: Any,
    *,
    covariates: Any,
    reference: Any,
    model: str = "logit",
    **options: Any,
) -> Analysis:
    def plan(sample: Sample) -> Plan:
        groups = _two_valued(sample, "group")
        _needs_covariates(sample, "decompose")
        if "counterfactual" in groups.keys:
            raise InputError(f"Rename the value 'counterfactual' of {groups.name!r}: it is a key.")
        first = resolve(reference, groups.keys, "reference group")
        (second,) = (key for key in groups.keys if key != first)
        rows = {key: groups.rows(key) for key in groups.keys}
        averages = {key: Average(fit) for key, fit in rows.items()}
        return Plan(
            f"Decomposition by {groups.name} ({first} minus {second})",
            {**averages, "counterfactual": Average(rows[first], over=rows[second])},
            {
                "observed": (first, second),
                "composition": (first, "counterfactual"),
                "unexplained": ("counterfactual", second),
            },
            {**rows, "counterfactual": rows[first]},
        )

    return prepare(Request(data, outcome, {"group": group}, covariates), plan, model, options)


def shift_effect(
    data: pd.DataFrame,
    outcome: Any,
    *,
    shift: Mapping[Any, float],
    covariates: Any,
    model: str = "logit",
    **options: Any,
) -> Analysis:
    amounts = list(shift.values()) if isinstance(shift, Mapping) else []
    if not amounts or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in amounts):
        raise InputError(f"shift={shift!r} must map columns to amounts, as in {{'age': 1}}.")

    def plan(sample: Sample) -> Plan:
        _needs_covariates(sample, "shift_effect")
        everyone = sample.everyone
        moves = ", ".join(f"{name} {amount:+g}" for name, amount in shift.items())
        return Plan(
            f"Effect of {moves} on the quantiles",
            {"observed": Average(everyone), "shifted": Average(everyone, everyone, shifted=True)},
            {"shifted - observed": ("shifted", "observed")},
            {"observed": everyone, "shifted": everyone},
        )

    return prepare(Request(data, outcome, {}, covariates, shift), plan, model, options)


def complier_effect(
    data: pd.DataFrame,
    outcome: Any,
    treatment: Any,
    *,
    instrument: Any,
    covariates: Any = None,
    model: str = "logit",
    **options: Any,
) -> Analysis:
    if model == "poisson":
        raise InputError(
            "model='poisson' cannot describe the outcome and the treatment jointly, as "
            "complier_effect must. Use model='poisson_link' or 'logit'."
        )

    def plan(sample: Sample) -> Plan:
        arms, taken = _two_valued(sample, "instrument"), _two_valued(sample, "treatment")
        untreated, treated = taken.keys
        return Plan(
            f"Effect of {taken.name} on the compliers' quantiles",
            {
                (state, arm): Average(arms.codes == arm, sample.everyone, event=taken.rows(state))
                for state in taken.keys
                for arm in (0, 1)
            },
            {f"{treated} - {untreated}": (treated, untreated)},
            {state: taken.rows(state) for state in taken.keys},
            partial(_compliers, taken, arms),
        )

    groups = {"instrument": instrument, "treatment": treatment}
    return prepare(Request(data, outcome, groups, covariates), plan, model, options)


def _compliers(
    taken: Groups, arms: Groups, averages: dict[Any, Array]
) -> tuple[dict[Any, Array], list[str]]:
    """The instrument's effect on P(Y <= y, D = d) over its effect on P(D = d) (Abadie 2002)."""
    moved = {state: averages[state, 1] - averages[state, 0] for state in taken.keys}
    first_stage = moved[taken.keys[1]][:, -1:]
    share, error = abs(first_stage[0, 0]), robust_standard_error(first_stage[1:])[0]
    if share < TOLERANCE:
        raise InputError(
            f"The first stage is zero: the instrument {arms.name!r} does not move {taken.name!r}, "
            "so there are no compliers."
        )
    cautions = []
    if share**2 < WEAK * error**2:
        cautions.append(
            f"Weak first stage: the instrument {arms.name!r} moves {taken.name!r} by {share:.3f} "
            f"(standard error {error:.3f}; F = {(share / error) ** 2:.1f}, below {WEAK}). "
            "The bands may not cover."
        )
    # A resampled first stage can be exactly zero; the draw is then as far out as any can be.
    return {
        state: f[:, :-1] / np.where(np.abs(f[:, -1:]) < TOLERANCE, TOLERANCE, f[:, -1:])
        for state, f in moved.items()
    }, cautions


def _two_valued(sample: Sample, role: str) -> Groups:
    groups = sample.groups[role]
    if len(groups.keys) != 2:
        raise InputError(
            f"The {role} {groups.name!r} must have two values here, but has {len(groups.keys)}: "
            f"{listing(groups.keys)}. Keep two of them, or merge some."
        )
    return groups


def _needs_covariates(sample: Sample, estimand: str) -> None:
    if sample.design is None:
        raise InputError(f"{estimand} needs covariates: a formula or a list of columns.")
