"""The simulation's designs (Appendix C): pairs of known discrete distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from dqlib.bands.algorithm import check_range
from dqlib.bands.steps import Array, left_inverse, numbers
from dqlib.errors import InputError, check_size

MAX_VALUES = 200


@dataclass(frozen=True, eq=False)
class Design:
    family: str
    number: int
    values: Array  # the support
    pmfs: Array  # (2, values): the control and the treated distribution
    quantile_range: tuple[float, float]

    @cached_property
    def cdfs(self) -> Array:
        return np.asarray(self.pmfs.cumsum(axis=-1))

    def effect(self, a: Array) -> Array:
        """The true quantile effect."""
        control, treated = (left_inverse(self.values, cdf, a) for cdf in self.cdfs)
        return np.asarray(treated - control)

    @property
    def grid(self) -> Array:
        """The probabilities, 0.01 apart, on which lengths and the rivals' coverage are judged."""
        low, high = self.quantile_range
        return np.linspace(low, high, max(round((high - low) / 0.01), 1) + 1)


def _poisson(mean: float) -> Array:
    """On 0 to 24; what lies beyond is less than 1e-14."""
    return np.diff(special.pdtr(np.arange(24), mean), prepend=0, append=1)


def _ordered(mean: float) -> Array:
    cuts = np.linspace(special.ndtri(0.1), special.ndtri(0.9), 5)
    return np.diff(special.ndtr(cuts - mean), prepend=0, append=1)


COUNT_MEANS, LATENT_MEANS = (3, 2.75, 2.5), (0, 0.2, 0.4)
PAPER_DESIGNS = [
    *(
        Design(
            "count", number, np.arange(25.0), np.array([_poisson(3), _poisson(mean)]), (0.1, 0.9)
        )
        for number, mean in enumerate(COUNT_MEANS, 1)
    ),
    *(
        Design(
            "ordered", number, np.arange(6.0), np.array([_ordered(0), _ordered(mean)]), (0.01, 0.99)
        )
        for number, mean in enumerate(LATENT_MEANS, 1)
    ),
]


def own_design(control: Any, treated: Any, quantile_range: Any = (0.1, 0.9)) -> Design:
    """A design from two lists of probabilities for 0, 1, 2, ..., or dicts {value: probability}."""
    pairs = []
    for name, given in (("control", control), ("treated", treated)):
        mapped = isinstance(given, Mapping)
        pmf = numbers(list(given.values()) if mapped else given, f"The {name} probabilities")
        if pmf.ndim != 1 or (pmf < 0).any() or abs(pmf.sum() - 1) > 1e-3:
            raise InputError(
                f"The {name} probabilities must be at least 0 and sum to 1, not {pmf.sum():g}."
            )
        at = (
            numbers(list(given), f"The {name} values")
            if mapped
            else np.arange(len(pmf), dtype=float)
        )
        pairs.append((at, pmf / pmf.sum()))
    values = np.union1d(pairs[0][0], pairs[1][0])
    check_size("The number of values", len(values), MAX_VALUES, "Merge some.")
    pmfs = [np.bincount(np.searchsorted(values, at), pmf, len(values)) for at, pmf in pairs]
    return Design("own", 1, values, np.array(pmfs), check_range(quantile_range))
