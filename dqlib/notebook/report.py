"""The report on an analysis of one's own data: each method shows one section."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

import pandas as pd
from IPython.display import display

from dqlib.bands.support import check_support
from dqlib.errors import InferenceWarning, InputError
from dqlib.notebook import as_value, blocks, own_data, script
from dqlib.notebook.analyses import arguments_of, name_of
from dqlib.notebook.description import Description
from dqlib.notebook.outputs import print_options, print_table, write_outputs
from dqlib.notes import CAUTION, DOUBT, with_severity
from dqlib.report import describe, events, methods, overlap, tables, verdict
from dqlib.result import BAND_OPTIONS, Result
from dqlib.sample import columns
from dqlib.words.phrases import paragraph, paragraphs

ON_CHECKS = {
    "overlap": "A person has few counterparts in a group if it is under a tenth as common among "
    "people like them as it is overall. The check fails if many people have few, or none.",
    "model": "The correction is how far a model with more curves and interactions would move a "
    "share. The check fails if that is both significant and large beside the standard error.",
    "placebo": "The analysis is repeated between periods before the treatment. The check fails "
    "if it finds a difference there.",
    "heap": "The rows in two narrow windows at the cutoff are counted. The check fails if one "
    "holds significantly more, as it would if people could choose their side.",
    "first stage": "It is the difference that the instrument or the cutoff makes to the share "
    "treated. The check fails if that is less than about three standard errors, or if a cutoff's "
    "treated side has the smaller share.",
}
UNSEEN = (
    "They look only at the covariates that were given. If the groups differ in something else that "
    "affects the outcome, the result is confounded, whatever the checks say."
)


def _by_subject(findings: pd.DataFrame) -> pd.DataFrame:
    """One check's rows of `Result.diagnostics`, with a column for each figure."""
    table: dict[str, dict[str, Any]] = {}
    for _, name, value, passed in findings.itertuples(index=False):
        subject, _, figure = name.rpartition(": ")
        row = table.setdefault(subject, {"check": "passed"})
        row[figure] = f"{value:.3f}"
        if not passed:
            row["check"] = "failed"
    return pd.DataFrame.from_dict(table, orient="index").fillna("")


class Log:
    """What was read, so that a report tells of what really ran."""

    def __init__(self, file: Any, reading: Any, *, outcome: Any, order: Any, **selecting: Any):
        options = own_data.reading_options(reading, outcome, order=order, **selecting)
        has_file = as_value(file) is not None
        in_memory = {} if has_file else options.pop("order", {})
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = own_data.read(file, options)
        self.warnings = [
            each.message.args[0] for each in caught if isinstance(each.message, InferenceWarning)
        ]
        for each in caught:
            warnings.warn(each.message, stacklevel=2)
        self._lines = script.reading_lines(file if has_file else None, options)
        self._data = own_data.put_in_order(table, outcome, in_memory or None)
        for name in in_memory:
            self._lines += script.ordering_lines(columns.find(self._data, name, "ordered"))

    def data(self) -> pd.DataFrame:
        """From pandas 3 on, a shallow copy is as safe, and needs no memory."""
        return self._data.copy(deep=pd.__version__.startswith("2."))

    def lines_that_make(self, data: pd.DataFrame | None) -> list[str]:
        changes = [] if self._data.equals(data) else ["# Your own changes to the data go here."]
        return [*self._lines, *changes]

    def listening(self) -> AbstractContextManager[None]:
        """Copies of an earlier template make their call in this block, which does nothing."""
        return nullcontext()


class Report:
    def __init__(self, fit: Result, log: Log, *, unit: Any = None, labels: Any = None) -> None:
        if not isinstance(fit, Result):
            raise InputError("There is no result yet. Correct the error above, and run all cells.")
        if fit.record.origin is None:
            raise InputError("The report needs a fit of the data, not a loaded one or from_draws.")
        self._fit = fit
        self._log = log
        self._origin = fit.record.origin
        self._unit = None if as_value(unit) is None else str(unit)
        self._labels = own_data.labels_from(labels)
        self._subject = fit.subject.in_unit(self._unit).labelled(self._labels)
        self._sample = Description(self._origin.sample, self._origin.table_rows)

    @cached_property
    def _refinement(self) -> methods.Refinement | None:
        subject = self._subject
        if self._fit.inference == "refined" or subject.no_verdict or subject.is_binary:
            return None
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            refined = self._fit.replace(inference="refined")
        return methods.refinement_of(subject, refined.subject)

    def opening(self, out: Any = None, *, overwrite: Any = False) -> None:
        """The finding, the warnings and the figure. With a folder `out`, also write the files."""
        subject = self._subject
        display(blocks.title(subject.title))
        on_reading = self._log.warnings
        display(*map(blocks.warning, [*with_severity(on_reading, DOUBT), *subject.doubts]))
        display(paragraphs(*describe.findings(subject)))
        display(
            *map(blocks.warning, [*with_severity(on_reading, CAUTION), *subject.other_warnings])
        )
        figure = self._fit.plot(unit=self._unit, labels=self._labels)
        overwrite = as_value(overwrite) is True
        write_outputs(out, self._fit, figure, self._unit, self._labels, overwrite=overwrite)
        display(blocks.picture(figure, subject.title))
        display(blocks.text(methods.how_to_read(subject), "How to read the figure"))
        limits = paragraph(methods.how_sure(subject), methods.limits(subject))
        if limits:
            display(blocks.text(limits, "How sure this is"))
        if self._refinement and methods.refinement_matters(self._refinement):
            display(blocks.text(methods.on_refinement(self._refinement), "Refined bands"))

    def numbers(self) -> None:
        subject = self._subject
        figure = self._fit.plot(unit=self._unit, labels=self._labels, **print_options(subject))
        display(blocks.heading("A table and a figure for print"), print_table(subject))
        display(blocks.picture(figure, f"{subject.title}, for print"))
        if self._fit.record.diagnostics.beside("event"):
            figure = self._fit.plot(panels="events", unit=self._unit, labels=self._labels)
            display(blocks.heading("Event study"), blocks.picture(figure, "The event study"))
            display(blocks.table(events.as_drawn(subject).set_index("event_time"), "event time"))
        if subject.is_binary:  # its one share says it all
            return
        shown = {
            "Quantiles": tables.quantile_table(subject),
            "Shares at or below each value": tables.share_table(subject),
        }
        for heading in reversed(shown) if subject.labels else shown:
            if shown[heading]:
                display(blocks.heading(heading), shown[heading])
        if subject.no_verdict:
            return
        if subject.contrasts:
            display(blocks.heading("Tests"), tables.overall_table(subject))
            display(tables.hypothesis_table(subject))
        # Of a single effect, the finding has said whether it varies.
        if len(subject.contrasts) > 1 and not subject.labels:
            for name in subject.contrasts:
                if varies := verdict.constancy(subject, name):
                    display(blocks.text(varies, subject.effect(name)))

    def sample(self) -> None:
        fit = self._fit
        rows = methods.rows_used(fit.n_obs or 0, self._sample.table_rows, fit.dropped)
        display(blocks.text(paragraph(rows, *fit.record.diagnostics.remarks)))
        note = paragraph(
            f"The values are those of {self._subject.measure}.",
            "They are not adjusted for the covariates."
            if self._fit.record.provenance.covariates
            else "",
            "Means and shares are weighted." if fit.record.provenance.sampling.weights else "",
        )
        display(blocks.table(self._sample.groups(), "group", note))

    def checks(self) -> None:
        is_suspect = any(each.code == "non-answers" for each in self._fit.warnings)
        display(blocks.text(methods.on_codes(is_suspect=is_suspect), "Missing answers"))
        histogram = self._sample.histogram()
        display(blocks.picture(histogram, f"Histogram of {self._subject.outcome}"))
        if self._fit.record.provenance.covariates:
            display(blocks.text(self._subject.words.overlap, "Covariates"))
            display(blocks.table(self._sample.overlap(), "covariate"))
        self._diagnostics()
        if self._refinement and not methods.refinement_matters(self._refinement):
            display(blocks.text(methods.on_refinement(self._refinement), "Refined bands"))

    def _diagnostics(self) -> None:
        if plots := self._fit.record.diagnostics.overlap_plots:
            figure = overlap.draw_overlap(plots)
            display(blocks.picture(figure, "The propensity scores"))
            display(blocks.text(overlap.ON_OVERLAP, "Overlap"))
        if self._fit.record.diagnostics.balances:
            figure = self._fit.plot(panels="balance", labels=self._labels)
            display(blocks.picture(figure, "The covariates' balance"))
            display(blocks.text(overlap.ON_BALANCE, "Balance"))
            balance = self._fit.balance().dropna(axis="columns").set_index("covariate")
            display(blocks.table(balance.round(2), "covariate"))
        found = self._fit.diagnostics()
        for check, rows in found.groupby("check", sort=False):
            display(blocks.text(ON_CHECKS.get(check, ""), f"The check of the {check}"))
            display(blocks.table(_by_subject(rows), ""))
        if self._fit.record.provenance.covariates:
            display(blocks.text(UNSEEN, "What the checks cannot see"))

    def methods(self) -> None:
        display(blocks.text(methods.methods(self._subject)))
        display(*map(blocks.small, methods.references(self._subject)))

    def python(self) -> None:
        fit = self._fit
        # The seed may have been drawn, and the options of the bands replaced since the call.
        current = {name: getattr(fit, name) for name in ("seed", *BAND_OPTIONS)}
        if repr(fit.support) == repr(check_support(self._origin.options.support)):
            del current["support"]  # it reads better as it was given
        given = {**arguments_of(self._origin), **current}
        preparing = self._log.lines_that_make(self._origin.table())
        wording = {"unit": self._unit, "labels": self._labels}
        display(blocks.code(script.script(preparing, name_of(self._origin), given, **wording)))
