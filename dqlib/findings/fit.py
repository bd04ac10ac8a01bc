"""What the words, the tables and the figure all read of a result."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from dqlib.errors import InputError
from dqlib.record import Record
from dqlib.result_bands import Band, EffectBand, GapBand, QuantileBand
from dqlib.sketch import Sketch, sketch_of_band
from dqlib.words.facts import Test
from dqlib.words.numbers import Interval
from dqlib.words.subject import Subject


class Fit(Protocol):
    """What is read of a `Result`, which stands above this module."""

    @property
    def record(self) -> Record: ...
    @property
    def level(self) -> float: ...
    @property
    def quantile_range(self) -> tuple[float, float]: ...
    @property
    def n_draws(self) -> int: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def cdf(self) -> Mapping[Any, Band]: ...
    @property
    def quantile(self) -> Mapping[Any, QuantileBand]: ...
    @property
    def effects(self) -> Mapping[str, EffectBand]: ...
    @property
    def cdf_effects(self) -> Mapping[str, GapBand]: ...
    @property
    def inference(self) -> str: ...
    def tests(self) -> pd.DataFrame: ...
    def direct_tests(self) -> pd.DataFrame: ...
    def replace(self, *, quantile_range: tuple[float, float]) -> "Fit": ...


def subject_of(fit: Fit, unit: str | None = None) -> Subject:
    if not isinstance(unit, str | None):
        raise InputError(f"unit={unit!r} must be text, such as 'dollars'.")
    record = fit.record
    kind, roles, covariates = record.kind, record.roles, record.covariates
    return Subject(
        kind=kind,
        outcome=str(record.scale.outcome) if record.n_obs else "the outcome",
        unit=unit,
        labels=record.scale.labels,
        decimals=_decimals(fit),
        level=fit.level,
        contrasts=record.contrasts,
        roles=roles,
        covariates=covariates,
        shift=record.shift,
        over=record.over,
        subset=record.subset,
    )


def _decimals(fit: Fit) -> int:
    """Enough to show the values exactly, or else two or three digits of a band's usual width."""
    bands = [sketch_of_band(band, hull=True) for band in fit.quantile.values()]
    values = np.concatenate([[band.estimate, band.lower, band.upper] for band in bands], axis=1)
    values = values[:, np.isfinite(values).all(axis=0)]
    widths = values[2] - values[1]
    usual = np.median(widths[widths > 0]) if widths.any() else np.abs(values).max(initial=0) / 100
    enough = max(0, 1 - int(np.floor(np.log10(usual / 5)))) if usual else 2
    for decimals in range(enough + 2):
        blur = min(usual, 10.0**-decimals) / 1e3  # of single precision
        if np.allclose(values, values.round(decimals), rtol=0, atol=blur):
            return decimals
    return enough


def interval_at(band: Band, at: float) -> Interval:
    return Interval(float(band.estimate(at)), float(band.lower(at)), float(band.upper(at)))


def tests_in(table: pd.DataFrame, name: str) -> dict[str, Test]:
    rows = table[table["effect"] == name].itertuples()
    return {row.hypothesis: Test(bool(row.reject), float(row.p_value)) for row in rows}


def share_sketch(fit: Fit, name: str) -> Sketch | None:
    """The difference between two distribution functions, where its band keeps its level."""
    band = fit.cdf_effects[name]
    return sketch_of_band(band) if band.span else None
