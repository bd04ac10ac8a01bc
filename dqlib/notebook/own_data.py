"""The template notebook's parameters as a file to read and a call to an estimand."""

from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any

import pandas as pd

from dqlib.checks.rows import imputation_columns
from dqlib.errors import InputError, check_choice
from dqlib.files.read import read_table
from dqlib.files.table import checked_order
from dqlib.files.values import in_order
from dqlib.names import fold, resolve
from dqlib.notebook import as_value
from dqlib.notebook.analyses import ANALYSES, own_parameters, signature_of
from dqlib.notebook.description import Description
from dqlib.notebook.outputs import write_outputs
from dqlib.sample import columns
from dqlib.sample.flags import EVERY_COLUMN, from_flags, split_items
from dqlib.sample.formula import columns_used
from dqlib.sample.labels import ORDERED_KEY, labels_of, remember
from dqlib.sample.published import replicate_columns
from dqlib.sample.subset import parse_conditions

__all__ = ["PARAMETERS", "Description", "choose", "put_in_order", "read", "write_outputs"]

#: The template has one parameter, `group`, for a group and for a treatment.
IN_TEMPLATE = {"treatment": "group"}
SPECIFIC = {IN_TEMPLATE.get(name, name) for each in ANALYSES for name in own_parameters(each)}
#: Which analysis a parameter calls for; the first that is given decides.
CLUES = {
    "adopted": "staggered_effect",
    "period": "did_effect",
    "running": "discontinuity_effect",
    "cutoff": "discontinuity_effect",
    "event": "duration_effect",
    "instrument": "complier_effect",
    "shift": "shift_effect",
    "reference": "decompose",
    "group": "quantile_effect",
}
#: The parameters that say what is compared. The others are options.
QUESTION = (
    *("outcome", "group", "treatment", "instrument", "covariates", "reference", "shift"),
    *("period", "running", "event", "adopted"),
)
#: Parameters that name a column or a group, and so stay as they were typed.
DESIGN = ("weights", "frequencies", "strata", "cluster")
ROLES = ("outcome", "group", "instrument", "by", "period", "running", "event", "entry", "adopted")
COLUMNS = (*ROLES, *DESIGN, "replicates")
NAMES = (*COLUMNS, "baseline", "reference", "over", "treated", "before", "after")
#: Copies of the first template look up each of these among their variables, so none can be added.
PARAMETERS = [
    *("analysis", "outcome", "group", "covariates", "baseline", "reference", "shift", "instrument"),
    *("model", "weights", "cluster", "bootstrap", "draws", "seed", "overlap", "n_jobs"),
    *("thresholds", "support", "quantile_range", "level", "shape"),
]
FURTHER = ["inference", "strata", "replicates", "replicate_kind", "fay", "subset", "over", "by"]
FURTHER += ["frequencies", "lonely"]
#: These count only where all are defined, as a copy of an earlier template may have a variable of
#: its own called `treated` or `period`.
STRATEGIES = ["period", "treated", "before", "after", "running", "cutoff", "bandwidth", "event"]
#: And so do these, which came later still.
EXTENSIONS = ["ended", "entry", "adjustment", "adopted", "controls", "overwrite"]
READING = ("encoding", "delimiter", "decimal", "header", "table", "labels")
SELECTING = ("missing", "skip", "columns", "recode", "order")


def reading_options(reading: Any = None, outcome: Any = None, **selecting: Any) -> dict[str, Any]:
    """The options of `read_table`, from the parameter `reading` and from those of `SELECTING`."""
    options = as_value(reading) or {}
    if not isinstance(options, dict):
        raise InputError(f"reading={reading!r} must be a dict, as in {{'decimal': ','}}.")
    for name in options:
        check_choice("reading", name, (*READING, *SELECTING))
    options = options | {k: v for k, v in selecting.items() if as_value(v) is not None}
    for name in ("missing", "recode", "order"):
        if isinstance(options.get(name), str):
            options[name] = from_flags([options[name]], name)
    if "order" in options:
        options["order"] = _by_column(options["order"], outcome)
    if isinstance(options.get("columns"), str):
        options["columns"] = split_items(options["columns"])
    if "skip" in options:
        options["skip"] = as_value(options["skip"])
    return options


def _by_column(order: Any, outcome: Any) -> Any:
    """An order that names no column is the outcome's."""
    if not isinstance(order, Mapping):
        return {outcome: order}
    return {outcome if name == EVERY_COLUMN else name: listed for name, listed in order.items()}


def labels_from(typed: Any) -> Any:
    """The option `labels`, which after a flag is NAME=WORDS, once or several times."""
    labels = as_value(typed)
    if not _is_typed(labels):
        return labels
    pairs = [item.partition("=") for item in _pairs(labels)]
    if not all(sign for _, sign, _ in pairs):
        raise InputError(f"labels={typed!r} must be NAME=WORDS, as in mdvis='doctor visits'.")
    return {name.strip(): words for name, _, words in pairs}


def read(file: Any, reading: Any = None) -> pd.DataFrame:
    """The user's file, or with none the RAND Health Insurance Experiment from statsmodels."""
    options = reading_options(reading)
    if as_value(file) is not None:
        return read_table(str(file), **options)
    if options:
        raise InputError(f"Without a file there is no use for {' or '.join(options)}.")
    from statsmodels.datasets import randhie

    return randhie.load_pandas().data


def put_in_order(data: pd.DataFrame, outcome: Any, order: Any) -> pd.DataFrame:
    """A table that is already in memory, with the `order` that `read_table` gives a file."""
    given = reading_options(outcome=outcome, order=order).get("order")
    ordered = data.copy() if given else data
    for name, listed in checked_order(given).items():
        column = columns.find(data, name, "ordered")
        labels = labels_of(data.attrs, column.name)
        ordered[column.name] = in_order(column, labels, listed, names=labels)
        remember(ordered.attrs, ORDERED_KEY, column.name, True)
    return ordered


def choose(variables: Mapping[str, Any], names: Collection[Any] = ()) -> tuple[str, dict[str, Any]]:
    """The estimand's name and its arguments, from the parameters among the `variables`.

    `names` are the table's columns. A parameter that would be ignored is an error.
    """
    given = _given(variables)
    given.pop("overwrite", None)
    analysis = given.pop("analysis", "auto")
    if analysis == "auto":
        analysis = next((kind for clue, kind in CLUES.items() if clue in given), "quantiles")
    own = own_parameters(check_choice("analysis", analysis, ANALYSES))
    allowed = [IN_TEMPLATE.get(name, name) for name in own]
    needed = [IN_TEMPLATE.get(name, name) for name, is_needed in own.items() if is_needed]
    if missing := [name for name in ("outcome", *needed) if name not in given]:
        raise InputError(f"The analysis {analysis} needs {' and '.join(missing)}.")
    if unused := sorted(SPECIFIC.intersection(given).difference(allowed)):
        raise InputError(
            f"The analysis {analysis} has no use for {' or '.join(unused)}. Leave that out (in a "
            "notebook, set it to None), or choose another analysis."
        )
    if _is_typed(given.get("shift")):
        given["shift"] = _shift(given["shift"])
    if _is_typed(given.get("subset")):
        given["subset"] = parse_conditions(_pairs(given["subset"]))
    for name in ("cluster", "replicates"):
        if isinstance(given.get(name), str):
            given[name] = _one_or_several(given[name], names)
    if isinstance(given.get("ended"), str):
        given["ended"] = split_items(given["ended"])
    if "treatment" in own and "group" in given:
        given["treatment"] = given.pop("group")
    return analysis, given


def parameters_of(analysis: str, variables: Mapping[str, Any]) -> dict[str, Any]:
    """What `choose` takes, from the variables of a notebook that is about one analysis."""
    names = signature_of(analysis).parameters
    given = {IN_TEMPLATE.get(name, name): variables.get(name) for name in names}
    return dict.fromkeys([*STRATEGIES, *EXTENSIONS]) | given | {"analysis": analysis}


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name not in QUESTION}


def columns_needed(arguments: Mapping[str, Any], names: list[str]) -> list[str]:
    """Those of a file's columns that a call with these arguments reads."""
    needed = [*columns_used(arguments.get("covariates"), names), *imputation_columns(names)]
    for role in (*ROLES, "treatment", *DESIGN):
        given = arguments.get(role, [])
        listed = given if isinstance(given, list) else [given]
        needed += [resolve(name, names, f"{role} column") for name in listed]
    for role in ("shift", "subset"):
        if isinstance(arguments.get(role), Mapping):
            needed += [resolve(name, names, f"{role} column") for name in arguments[role]]
    if "replicates" in arguments:
        needed += replicate_columns(names, arguments["replicates"])
    return [name for name in names if name in needed]


def _given(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that have a value, as they are meant."""
    given = {}
    later = [some for some in (STRATEGIES, EXTENSIONS) if set(some) <= set(variables)]
    for name in chain(PARAMETERS, FURTHER, *later):
        typed = variables.get(name)
        meant = as_value(typed)
        # A group may be called "None", which a column may not.
        value = typed if name in NAMES and not (name in COLUMNS and meant is None) else meant
        if value is not None and str(value):
            given[name] = value
    return given


def _is_typed(value: Any) -> bool:
    """Whether a value is text as typed after a flag, once or several times."""
    return isinstance(value, str) or (
        isinstance(value, list) and all(isinstance(item, str) for item in value)
    )


def _pairs(typed: str | list[str]) -> list[str]:
    return [typed] if isinstance(typed, str) else typed


def _one_or_several(text: str, names: Collection[Any]) -> str | list[str]:
    """A list of columns if the text spells one. A name or a pattern may hold commas too."""
    known = set(map(fold, names))
    items = split_items(text)
    is_list = fold(text) not in known and any(fold(item) in known for item in items)
    return items if is_list else text


def _shift(typed: str | list[str]) -> dict[str, float]:
    pairs = [item.rpartition("=") for item in _pairs(typed)]
    try:
        return {name.strip(): float(amount) for name, _, amount in pairs}
    except ValueError:
        raise InputError(f"shift={typed!r} must be COLUMN=AMOUNT, as in age=1.") from None
