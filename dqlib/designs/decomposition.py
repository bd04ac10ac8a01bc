"""The gap between two groups, split into composition and the rest (Section 4.4)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from dqlib.choices import Column
from dqlib.designs.base import Design, Layout, Settled
from dqlib.errors import InputError
from dqlib.estimators.patterns import Cell
from dqlib.names import resolve
from dqlib.sample.rows import Request, Roles, Sample
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words

COUNTERFACTUAL = "counterfactual"


@dataclass(frozen=True, kw_only=True)
class Decomposition(Design):
    group: Column
    reference: Hashable = field(compare=False)  # the effects show it

    @property
    def roles(self) -> Roles:
        return Roles(groups={"group": self.group})

    def settle(self, request: Request) -> Settled[Self]:
        groups = request.sample.two_valued("group")
        request.sample.require_covariates("decompose")
        if COUNTERFACTUAL in groups.keys:
            raise InputError(f"Rename the value 'counterfactual' of {groups.name!r}: it is a key.")
        reference = resolve(self.reference, groups.keys, "reference group")
        return Settled(replace(self, group=groups.name, reference=reference), request)

    def lay_out(self, sample: Sample) -> Layout:
        """Each group as observed, and the reference group with the other one's covariates."""
        groups = sample.groups["group"]
        other = groups.other(self.reference)
        cells = {key: Cell(groups.rows(key)) for key in groups.keys}
        cells[COUNTERFACTUAL] = Cell(groups.rows(self.reference), target=groups.rows(other))
        return Layout(
            sample=sample,
            cells=cells,
            contrasts={
                "observed": (self.reference, other),
                "composition": (self.reference, COUNTERFACTUAL),
                "unexplained": (COUNTERFACTUAL, other),
            },
            grouping=self.group,
        )

    def same_outcomes(self) -> tuple[str, ...]:
        return ("composition",)

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        first, second = map(say.group, say.contrasts["observed"])
        gap = " minus ".join(map(say.labels.group, say.contrasts["observed"]))
        definition = (
            f"The counterfactual is the distribution that {first} would have with the covariates "
            f"of {second}."
        )

        def split(sizes: Mapping[str, str], *, is_opposed: bool) -> str:
            return (
                f"the gap ({first} minus {second}) is estimated at {sizes['observed']}, of which "
                f"{sizes['composition']} goes with the covariates and {sizes['unexplained']} "
                f"remains unexplained{', so the covariates work against the gap' * is_opposed}"
            )

        return Words(
            title=f"The gap in {say.outcome} by {say.heading(self.group)}, decomposed",
            predicted=f"adjusted to the covariates of {second}",
            headings={COUNTERFACTUAL: "counterfactual"},
            places={COUNTERFACTUAL: "in the counterfactual"},
            effects={
                "observed": f"observed gap ({say.heading(self.group)}: {gap})",
                "composition": "composition (goes with the covariates)",
                "unexplained": "unexplained (remains at equal covariates)",
            },
            openings={
                "observed": "The observed gap:",
                "composition": "Composition, the part of the gap that goes with the covariates:",
                "unexplained": "The unexplained part, which remains at equal covariates:",
            },
            definitions={COUNTERFACTUAL: definition},
            split=split,
            caveat="",
            assumption=f"The split depends on the covariates at hand{say.listed_covariates} and "
            "on the reference group. Neither part is a cause.",
            method=f"in each group of {say.column(self.group)}, {say.grid}. {definition} It comes "
            f"from {method.how}.",
        )
