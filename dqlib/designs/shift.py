"""Moving a covariate for everyone (the paper's remark on continuous covariates)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from dqlib.choices import Column
from dqlib.designs.base import Design, Layout, Need
from dqlib.diagnostics import Diagnostics
from dqlib.errors import InputError
from dqlib.estimators.patterns import Cell
from dqlib.notes import Note
from dqlib.sample import columns
from dqlib.sample.rows import Roles, Sample
from dqlib.words.phrases import series
from dqlib.words.vocabulary import MethodWords, Vocabulary, Words

EFFECT = "shifted - observed"


@dataclass(frozen=True, kw_only=True)
class Shift(Design):
    shift: Mapping[Column, float] | None  # None in a saved result that does not know it

    @property
    def roles(self) -> Roles:
        amounts = list(self.shift.values()) if isinstance(self.shift, Mapping) else []
        if not amounts or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in amounts):
            raise InputError(
                f"shift={self.shift!r} must map columns to amounts, as in {{'age': 1}}."
            )
        return Roles(shift=self._amounts)

    @property
    def _amounts(self) -> dict[Column, float]:
        return {name: float(amount) for name, amount in (self.shift or {}).items()}

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset({"shift"})

    def lay_out(self, sample: Sample) -> Layout:
        sample.require_covariates("shift_effect")
        everyone = sample.everyone
        return Layout(
            sample=sample,
            cells={
                "observed": Cell(everyone),
                "shifted": Cell(everyone, target=everyone, shifted=True),
            },
            contrasts={EFFECT: ("shifted", "observed")},
            diagnostics=Diagnostics.noting(self._beyond_the_data(sample)),
        )

    def _beyond_the_data(self, sample: Sample) -> Iterator[Note]:
        """A warning on each covariate that the shift takes, for most rows, to where no row is."""
        for name, amount in self._amounts.items():
            values = columns.find(sample.frame, name, "shift").astype(float)
            inside = (values + amount).between(values.min(), values.max()).to_numpy(dtype=bool)
            share = sample.count(~inside) / sample.count()
            if share > 0.5:
                yield Note(
                    "extrapolation",
                    f"The shift takes {share:.0%} of the rows beyond the observed range of "
                    f"{name!r} ({values.min():g} to {values.max():g}). The result rests on the "
                    "model alone, and the bands do not allow for that. Use a smaller shift.",
                )

    def same_outcomes(self) -> tuple[str, ...]:
        return (EFFECT,)

    def words(self, say: Vocabulary, method: MethodWords) -> Words:
        def moves(called: Mapping[Column, str]) -> str:
            told = [
                f"{called[name]} {'lowered' if amount < 0 else 'raised'} by {abs(amount):g}"
                for name, amount in self._amounts.items()
            ]
            return series(told) or "the covariates shifted"

        heading = moves({name: say.heading(name) for name in self._amounts})
        phrase = moves({name: say.column(name) for name in self._amounts})
        return Words(
            title=f"{say.subject} with {heading}",
            scope="according to the model",
            predicted="adjusted to the shifted covariates of the whole sample",
            headings={"observed": "as observed", "shifted": heading},
            places={"observed": "without the shift", "shifted": f"with {phrase}"},
            effects={EFFECT: f"change with {heading}"},
            assumption="They are causal only if the model is right and what is shifted is as good "
            "as randomly assigned, given the other covariates.",
            overlap="Where the shift takes a row beyond the range that the data have, the result "
            "rests on the model alone.",
            method=f"{say.grid}, as observed and with {phrase} for everyone, by {method.how}.",
        )
