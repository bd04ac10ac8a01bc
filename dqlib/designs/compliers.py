"""The effect of a treatment on those whom an instrument moves (Abadie 2002)."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from dqlib.bands.steps import Array
from dqlib.choices import Column
from dqlib.designs.base import Design, Fitted, Layout, Need, Settled
from dqlib.designs.wald import check_first_stage, complier_cells, wald_ratios
from dqlib.diagnostics import Diagnostics
from dqlib.estimators.interface import Combine
from dqlib.sample.rows import Request, Roles, Sample
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words

ABADIE = (
    "Abadie, A. (2002). Bootstrap tests for distributional treatment effects in instrumental "
    "variable models. Journal of the American Statistical Association 97(457), 284–292."
)


@dataclass(frozen=True, kw_only=True)
class Compliers(Design):
    treatment: Column
    instrument: Column
    baseline: Hashable = field(default=None, compare=False)  # the effect shows it

    @property
    def roles(self) -> Roles:
        return Roles(groups={"instrument": self.instrument, "treatment": self.treatment})

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset({"events"})

    def settle(self, request: Request) -> Settled[Self]:
        arms, taken = map(request.sample.two_valued, ("instrument", "treatment"))
        baseline = taken.find(self.baseline, "baseline")
        settled = replace(self, treatment=taken.name, instrument=arms.name, baseline=baseline)
        return Settled(settled, request)

    def lay_out(self, sample: Sample) -> Layout:
        arms, taken = map(sample.two_valued, ("instrument", "treatment"))
        treated = taken.other(self.baseline)
        states = {state: taken.rows(state) for state in taken.keys}
        cells, distributions = complier_cells(arms.codes == 1, states, target=sample.everyone)
        return Layout(
            sample=sample,
            cells=cells,
            combined=distributions,
            contrasts={f"{treated} - {self.baseline}": (treated, self.baseline)},
            grouping=self.treatment,
        )

    def combine(self, layout: Layout, thresholds: Array) -> Combine:
        return partial(wald_ratios, list(layout.distributions))

    def review(self, fitted: Fitted) -> Diagnostics:
        groups = fitted.layout.sample.groups
        without, with_offer = (
            f"for {self.instrument} = {key}" for key in groups["instrument"].keys
        )
        return check_first_stage(
            fitted.drawn,
            share=f"share with {self.treatment} = {groups['treatment'].keys[1]}",
            arms=(without, with_offer),
            figure="difference",
        )

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        treatment, instrument = say.column(self.treatment), say.column(self.instrument)
        return Words(
            title=f"{say.subject} by {say.heading(self.treatment)}, among compliers",
            kind="estimated for compliers",
            scope="among compliers",
            adjusted=say.at_equal_covariates,
            predicted="adjusted to the covariates of all compliers",
            population=f"Compliers are those for whom {instrument} changes {treatment}.",
            assumption=f"They are causal only if {instrument} is as good as randomly "
            f"assigned{say.given_covariates}, acts only through {treatment}, and moves nobody the "
            "other way.",
            method=f"among compliers, {say.grid} and under each value of {treatment}, with "
            f"{instrument} as the instrument (Abadie 2002), by "
            f"{method.how}{say.adjusting(method, say.sample)}.",
            references=[ABADIE],
        )
