"""What the notebooks on the designs share, so that a copy survives a user's own file."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown, display

import dqlib as dq
from dqlib.designs.cutoff import Cutoff
from dqlib.notebook import as_value, examples, own_data, say
from dqlib.notebook.description import Description
from dqlib.sample import columns, times
from dqlib.sample.subset import Subset
from dqlib.words.phrases import p_text, series


class Adapted:
    """A notebook's table and its call, both checked. Neither changes afterwards."""

    def __init__(
        self,
        analysis: Callable[..., dq.Result],
        example: Callable[[], pd.DataFrame],
        variables: Mapping[str, Any],
    ) -> None:
        """`variables` are the notebook's, of which only the usual parameters are read."""
        self._name, self._analysis = analysis.__name__, analysis
        self.is_example = as_value(variables["file"]) is None
        reading = {name: variables.get(name) for name in ("order", "missing", "recode", "reading")}
        self.data = examples.load(example, variables["file"], variables["outcome"], **reading)
        given = own_data.parameters_of(self._name, variables)
        self.arguments = own_data.choose(given, self.data.columns)[1] | {"inference": "refined"}
        self._inherited = [
            f"{name} = {value!r}"
            for name, value in examples.SETTINGS.get(example, {}).items()
            if as_value(variables[name]) == value and not self.is_example
        ]
        with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
            self._sample = Description.of(self.data, self._name, self.arguments)

    def story(self, text: str) -> None:
        """Show the notebook's words on its example, unless the data are the user's."""
        if self.is_example:
            display(Markdown(text))

    def groups(self) -> pd.DataFrame:
        """The rows that are compared; and above them, the settings that the user did not choose."""
        if self._inherited:
            say(f"These settings are still the example's: {series(self._inherited)}.")
            say("Check that they suit your data, since they can decide the result.")
        return self._sample.groups().round(2)

    def varied(self, data: pd.DataFrame | None = None, **changes: Any) -> Callable[[], dq.Result]:
        """The call with some other arguments, to be made later."""
        return partial(
            self._analysis, self.data if data is None else data, **self.arguments | changes
        )


def side_by_side(checks: Mapping[str, Callable[[], dq.Result]]) -> None:
    """Show a row for each further fit. One that cannot be made is skipped, with a note."""
    rows = []
    for name, make in checks.items():
        try:
            with warnings.catch_warnings(action="ignore", category=dq.InferenceWarning):
                rows.append(_headline(make()).assign(check=name))
        except dq.InputError as error:
            say(f'The check "{name}" is skipped. {error}')
    if rows:
        display(pd.concat(rows).set_index("check").rename_axis(None))


def _headline(fit: dq.Result) -> pd.DataFrame:
    """The mean effect; the superiority of an ordered answer, or the restricted mean of spells."""
    subject = fit.subject
    what = subject.usual_size
    sizes = fit.effect_size(what, at=subject.follow_up if subject.is_cut_off else None)
    table = readable(sizes[["effect", "estimate", "lower", "upper"]])
    verdicts = [p_text(each, fit.n_draws) for each in fit.overall_test()["p_value"]]
    table["overall test"] = "no verdict" if subject.no_verdict else verdicts
    table["warnings"] = "; ".join(dict.fromkeys(each.heading for each in fit.warnings))
    table = table.drop(columns="effect") if len(table) == 1 else table
    return table.rename(columns={"estimate": what}).assign(rows=fit.n_obs)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A table of results with three digits, and with no p-value shown as zero."""
    shown = table.map(lambda cell: float(f"{cell:.3g}") if isinstance(cell, float) else cell)
    if "p_value" in table:
        shown["p_value"] = [
            p_text(each).removeprefix("p ").removeprefix("= ") for each in table["p_value"]
        ]
    return shown


def split_controls(call: Adapted, by: str) -> dq.Result:
    """A placebo: the control group's upper half of the column `by` counts as treated."""
    data, arguments = call.data, call.arguments
    column = columns.find(data, by, "placebo_by")
    rows = (
        examples.control_rows(data, arguments["group"], arguments.get("treated")) & column.notna()
    )
    if "subset" in arguments:
        rows &= Subset.of(data, arguments["subset"]).rows
    values = columns.as_numbers(column[rows], "placebo_by column")
    halves = data[rows].assign(upper_half=values > np.median(values))
    return call.varied(halves, group="upper_half", treated=None, subset=None, covariates=None)()


def bandwidth_of(fit: dq.Result) -> float:
    design = fit.record.provenance.design
    assert isinstance(design, Cutoff)
    return design.width


def false_cutoffs(call: Adapted, width: float) -> dict[str, Callable[[], dq.Result]]:
    """Placebos in the middle of each side, where nobody's treatment jumps."""
    given = call.arguments["cutoff"]
    time: Any = times.moment(given) or times.length(given)
    half = width / 2
    places = [float(given) + x if time is None else time + x * times.DAY for x in (-half, half)]
    return {
        f"{place:.6g}" if time is None else times.spelled(place): call.varied(
            cutoff=place, bandwidth=half, treatment=None, treated="above"
        )
        for place in places
    }
