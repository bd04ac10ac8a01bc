"""The one result type."""

import dataclasses
import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqlib.bands import effects
from dqlib.bands.algorithm import JointBands, Problem, joint_bands
from dqlib.bands.band import Band, ProbabilityBand, QuantileBand, Scale
from dqlib.bands.effects import EffectBand
from dqlib.bands.hypotheses import hypothesis_table
from dqlib.bands.shape import Shape, check_shape
from dqlib.bands.spread import Spread, check_level, check_range
from dqlib.bands.steps import TOLERANCE, Array, frozen
from dqlib.bands.support import Observed, check_support
from dqlib.errors import InputError, check_choice, digits, warn
from dqlib.names import Named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAND_OPTIONS = ("level", "quantile_range", "shape", "support")


@dataclass(frozen=True, eq=False)
class Record:
    """Where the draws came from, and what was noticed on the way."""

    estimand: str
    scale: Scale
    observed: Observed
    contrasts: Mapping[str, tuple[Any, Any]]
    n_obs: int | None = None
    seed: int | None = None
    model: str | None = None
    bootstrap: str | None = None
    fingerprint: str | None = None  # equal for fits on the same bootstrap weights
    reliable_range: tuple[float, float] = (0.0, 1.0)  # beyond it a tail has too few rows
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Jointly valid bands for distribution functions, quantile functions and their differences.

    Attributes
    ----------
    cdf, quantile : mapping of bands, by distribution
    effects : mapping of bands, by name
    thresholds : (thresholds,) array
    estimates, draws : mappings of (thresholds,) and (draws, thresholds) arrays, before shaping
    level, quantile_range, shape, support : the options of the bands; see `replace`
    """

    thresholds: Array
    estimates: Mapping[Any, Array]
    draws: Mapping[Any, Array]
    level: float
    quantile_range: tuple[float, float]
    shape: Shape
    support: Any
    _record: Record

    def __post_init__(self) -> None:
        checked = {
            "thresholds": frozen(self.thresholds),
            "estimates": Named({key: frozen(value) for key, value in self.estimates.items()}),
            "draws": Named({key: frozen(self.draws[key]) for key in self.estimates}),
            "level": check_level(self.level, self._n_draws),
            "quantile_range": check_range(self.quantile_range),
            "shape": check_shape(self.shape),
            "support": check_support(self.support),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for message in self._cautions:
            warn(message)

    @property
    def _n_draws(self) -> int:
        return len(next(iter(self.draws.values())))

    @cached_property
    def _problem(self) -> Problem:
        estimates, draws = (np.stack(list(part.values())) for part in (self.estimates, self.draws))
        return Problem(
            self.thresholds,
            Spread.of(estimates, draws, self.quantile_range),
            self._record.observed.supports(self.support, list(self.estimates)),
            self._record.contrasts,
            self.quantile_range,
            self.shape,
            self._record.scale,
        )

    @cached_property
    def _bands(self) -> JointBands:
        return joint_bands(self._problem, self.level)

    @cached_property
    def _cautions(self) -> tuple[str, ...]:
        (low, high), (least, most) = self.quantile_range, self._record.reliable_range
        found = []
        if low < least - TOLERANCE or high > most + TOLERANCE:
            found.append(
                f"The sample is too small for quantile_range=({low:g}, {high:g}): outside "
                f"({least:.3g}, {most:.3g}) a group has fewer than 5 rows in the tail, and the "
                "band may not cover there. Narrow the range."
            )
        for (key, band), errors in zip(self.cdf.items(), self._problem.spread.errors, strict=True):
            if (reached := band.estimate(self.thresholds[-1])) < high - TOLERANCE:
                found.append(
                    f"The distribution function of {key!r} reaches only {reached:.3g} on the "
                    "thresholds; higher quantiles are put at the top of the support "
                    f"({self._problem.supports[key].high:g}). Add higher thresholds or narrow "
                    "quantile_range."
                )
            if errors.max() <= TOLERANCE:
                found.append(
                    f"The draws of {key!r} do not vary, so its band has no width and ignores "
                    "sampling error. Is the outcome constant there, or off the thresholds?"
                )
        return tuple(found)

    @property
    def cdf(self) -> Mapping[Any, Band]:
        return self._bands.cdf

    @property
    def quantile(self) -> Mapping[Any, QuantileBand]:
        return self._bands.quantile

    @property
    def effects(self) -> Mapping[str, EffectBand]:
        return self._bands.effects

    @property
    def critical_value(self) -> float:
        return self._bands.critical_value

    @property
    def n_obs(self) -> int | None:
        """The rows used; None after `from_draws`."""
        return self._record.n_obs

    @property
    def seed(self) -> int | None:
        """The seed, given or drawn, that repeats the bootstrap."""
        return self._record.seed

    @property
    def dropped(self) -> Mapping[str, int]:
        """Rows left out, by reason. A row that lacks two columns counts under both."""
        return Named(self._record.dropped)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the result should know, every warning included."""
        counts = [f"Rows dropped ({why}): {rows:,}." for why, rows in self.dropped.items()]
        return (*counts, *self._record.notes, *self._cautions)

    def difference(self, a: Any, b: Any, *, joint_support: Any = None) -> EffectBand:
        """The band of Q_a - Q_b (Theorem 2).

        `joint_support` lists the pairs (value of a, value of b) that can occur together.
        """
        band = effects.difference(f"{a} - {b}", self.quantile[a], self.quantile[b])
        return band if joint_support is None else effects.restrict_jointly(band, joint_support)

    def ratio(self, a: Any, b: Any) -> EffectBand:
        """The band of Q_a / Q_b. It is unbounded, with a warning, where Q_b's band holds zero."""
        bottom = self.quantile[b]
        knots = bottom.knots
        zero = (bottom.lower(knots) <= 0) & (bottom.upper(knots) >= 0)
        if zero.any():
            start = knots[max(int(zero.argmax()) - 1, 0)]
            warn(
                f"The denominator's band ({b!r}) holds zero from probability {start:.3g} to "
                f"{knots[zero][-1]:.3g}. The ratio's band is unbounded there, and its estimate "
                "is NaN where the denominator's is zero."
            )
        return effects.ratio(f"{a} / {b}", self.quantile[a], bottom)

    def summary(self, at: ArrayLike | None = None) -> pd.DataFrame:
        """Each quantile function and effect at some probabilities (default: deciles, quartiles)."""
        low, high = self.quantile_range
        if at is None:
            usual = np.array([0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9])
            inside = usual[(usual >= low) & (usual <= high)]
            at = inside if len(inside) >= 3 else np.linspace(low, high, 5)
        families: dict[str, Mapping[Any, ProbabilityBand]]
        families = {"quantile": self.quantile, "effect": self.effects}
        tables = {
            (kind, band.name): band.table(at)
            for kind, bands in families.items()
            for band in bands.values()
        }
        table = pd.concat(tables, names=["function", "name"]).reset_index(level=[0, 1])
        if labels := dict(enumerate(self._record.scale.labels)):
            named = table["estimate"].map(labels)
            table["category"] = named.where(table["function"] == "quantile", "")
        return table.reset_index(drop=True)

    def tests(self) -> pd.DataFrame:
        """Whether each effect can be zero, constant, nonnegative or nonpositive on the whole range.

        The p-value is the smallest significance level at which the band rejects, and at least
        1 / (draws + 1).
        """
        return self._tests.copy()

    @cached_property
    def _tests(self) -> pd.DataFrame:
        return hypothesis_table(self._problem, self.level)

    def replace(self, **options: Any) -> "Result":
        """New bands from the stored draws, with another level, quantile_range, shape or support."""
        for name in options:
            try:
                check_choice("option", name, BAND_OPTIONS)
            except InputError as error:
                raise InputError(f"Cannot replace without a refit: {error}") from None
        return dataclasses.replace(self, **options)

    def plot(self) -> "Figure":
        """The distribution or quantile functions, and a panel for each effect."""
        from dqlib.plots import draw_result

        return draw_result(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole result to one file, which `load` reads."""
        from dqlib.files.saved import save

        save(self, path)

    def _heading(self) -> list[str]:
        record, (low, high) = self._record, self.quantile_range
        facts = [
            record.n_obs and f"{record.n_obs:,} rows",
            record.model and f"{record.model} model",
            " ".join(filter(None, [f"{self._n_draws:,}", record.bootstrap, "draws"])),
            record.seed is not None and f"seed {record.seed}",
            f"critical value {self.critical_value:.2f}",
        ]
        return [
            f"{record.estimand} of {record.scale.outcome}: {100 * self.level:g}% joint bands "
            f"for probabilities {low:g} to {high:g}",
            ", ".join(fact for fact in facts if fact),
            *self.notes,
        ]

    def _overview(self) -> pd.DataFrame:
        table = self.summary()
        ends = table[["estimate", "lower", "upper"]].to_numpy()
        cells = ["{} [{}, {}]".format(*map(digits, row)) for row in ends]
        probabilities = table["probability"].unique()
        titles = (table["function"] + " " + table["name"])[:: len(probabilities)]
        index = pd.Index([f"{a:.4g}" for a in probabilities], name="probability")
        return pd.DataFrame(np.reshape(cells, (len(titles), -1)).T, index, list(titles))

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), self._overview().reset_index().to_string(index=False)])

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, self._heading())
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{title}</strong><br>'
            f"{'<br>'.join(lines)}</p>{self._overview().reset_index().to_html(index=False)}</div>"
        )
