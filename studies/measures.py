"""What every study of a design reports of a sample: size or power, coverage and width."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

import dqlib as dq
from dqlib.notes import DOUBT
from dqlib.study import Scenario
from dqlib.study.refined import Generator
from dqlib.study.truth import EQUAL, TOO_NARROW, Law, jointly_covered


class Design(Protocol):
    @property
    def truth(self) -> Mapping[Any, Law]: ...
    def sample(self, rng: Generator) -> pd.DataFrame: ...
    def fit(self, data: pd.DataFrame, **options: Any) -> dq.Result: ...
    def beside(self, data: pd.DataFrame, fit: dq.Result, **options: Any) -> Mapping[str, float]:
        """The field's usual tool, and whatever else is measured in this design alone."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """Of several effects it judges the last."""

    setting: str
    alternative: str
    design: Design
    codes: tuple[str, ...]  # of the warnings whose rates are measured
    cap: float | None  # of a restricted mean

    def __call__(self, rng: Generator, **options: Any) -> Iterator[dict[str, Any]]:
        data, truth = self.design.sample(rng), self.design.truth
        fit = self.design.fit(data, inference="refined", **options)
        paper = fit.replace(inference="paper")
        *_, (name, keys) = fit.record.structure.contrasts.items()
        first, second = (capped_mean(truth[key], self.cap) for key in keys)
        with warnings.catch_warnings(action="ignore"):
            mean = fit.effect_size("mean", at=self.cap).iloc[-1]
        rejects = bool(fit.overall_test()["reject"].iloc[-1])
        is_doubted = any(note.severity >= DOUBT for note in fit.warnings)
        is_paper_warned = any(note.code in TOO_NARROW for note in paper.warnings)
        yield {
            "setting": self.setting,
            "alternative": self.alternative,
            "overall": rejects,
            "silent_verdict": rejects and not is_doubted,
            "doubted": is_doubted,
            "joint_coverage": jointly_covered(fit, truth),
            "paper_silent_miss": not (jointly_covered(paper, truth) or is_paper_warned),
            "band_width": band_width(fit, name),
            "mean": mean["estimate"],
            "mean_coverage": mean["lower"] - EQUAL <= first - second <= mean["upper"] + EQUAL,
            "mean_width": mean["upper"] - mean["lower"],
            "mean_power": mean["p_value"] < 0.05,
            **{code: any(note.code == code for note in fit.warnings) for code in self.codes},
            **self.design.beside(data, fit, **options),
        }


def capped_mean(law: Law, cap: float | None) -> float:
    return float(np.diff(law.cumulated, prepend=0) @ np.minimum(law.values, cap or np.inf))


def band_width(fit: dq.Result, name: str) -> float:
    """Of the band for the difference in shares, on average."""
    pieces = fit.cdf_effects[name].pieces
    return float(np.mean(pieces.upper - pieces.lower))


def setting(
    family: str,
    name: str,
    design: Callable[[float], Design],
    effect: float | None,
    *,
    codes: tuple[str, ...] = (),
    cap: float | None = None,
    share: float = 0.3,
    is_tuned: bool = False,
) -> list[Scenario]:
    """A design with no effect, and with this one if there is any. That gets a third as many."""
    alternatives = {"none": (0.0, share)} | ({"effect": (effect, share / 3)} if effect else {})
    return [
        Scenario(
            family=family,
            name=f"{name}; {alternative}",
            trial=Trial(
                setting=name, alternative=alternative, design=design(size), codes=codes, cap=cap
            ),
            is_tuned=is_tuned,
            share=part,
        )
        for alternative, (size, part) in alternatives.items()
    ]
