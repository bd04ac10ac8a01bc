"""The likelihoods of distribution regression (Section 4.1), as functions of the index.

Each takes the weight of the events in a pattern and the pattern's total weight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy import special

from dqlib.bands.steps import Array

Function = Callable[[Array], Array]
Logs = Callable[[Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Link:
    mean: Function  # the link itself: index -> probability
    inverse: Function
    log_likelihood: Callable[[Array, Array, Array], Array]
    #: The derivative of the log-likelihood in the index, and the expected curvature.
    score: Callable[[Array, Array, Array], tuple[Array, Array]]
    canonical: bool = False  # the expected curvature is the observed one
    heavy_tails: bool = False  # the index must move in proportion to its size to matter
    log_odds: bool = False  # the index is that: the logit link

    def density(self, index: Array) -> Array:
        step = 1e-5 * (1 + np.abs(index))
        return (self.mean(index + step) - self.mean(index - step)) / (2 * step)

    def observed_curvature(self, index: Array, events: Array, total: Array) -> Array:
        if self.canonical:
            return self.score(index, events, total)[1]
        step = 1e-5 * (1 + np.abs(index))
        before, after = (self.score(index + h, events, total)[0] for h in (-step, step))
        return (before - after) / (2 * step)


def _logistic(index: Array) -> Array:
    p = np.negative(index)  # in place from here on: this is the solver's inner loop
    with np.errstate(over="ignore"):
        np.exp(p, out=p)
    p += 1
    return np.divide(1, p, out=p)


def _logit_score(index: Array, events: Array, total: Array) -> tuple[Array, Array]:
    p = _logistic(index)
    expected = total * p
    residual = events - expected
    expected *= np.subtract(1, p, out=p)
    return residual, expected


def _logit_log_likelihood(index: Array, events: Array, total: Array) -> Array:
    softplus = np.abs(index)  # logaddexp is several times slower, and so is an exp that underflows
    np.exp(-np.minimum(softplus, 100, out=softplus), out=softplus)
    np.log1p(softplus, out=softplus)
    softplus += np.maximum(index, 0)
    return np.asarray(events * index - total * softplus)


def _binary_score(up: Array, down: Array, events: Array, total: Array) -> tuple[Array, Array]:
    """`up` and `down` are the density over the probability of an event and of none."""
    return events * up - (total - events) * down, total * up * down


def _hazards(logs: Logs, index: Array) -> tuple[Array, Array]:
    log_p, log_q, log_density = logs(index)
    return np.exp(log_density - log_p), np.exp(log_density - log_q)


def _binary(mean: Function, inverse: Function, logs: Logs) -> Link:
    """A link from the logs of its value, of one minus its value and of its density."""

    def log_likelihood(index: Array, events: Array, total: Array) -> Array:
        log_p, log_q, _ = logs(index)
        return events * log_p + (total - events) * log_q

    def score(index: Array, events: Array, total: Array) -> tuple[Array, Array]:
        return _binary_score(*_hazards(logs, index), events, total)

    return Link(mean, inverse, log_likelihood, score)


def _probit_logs(index: Array) -> tuple[Array, Array, Array]:
    u = np.clip(index, -1e4, 1e4)
    smaller = special.log_ndtr(-np.abs(u))
    larger = np.log1p(-np.exp(smaller))
    log_density = -(u**2 + np.log(2 * np.pi)) / 2
    return np.where(u < 0, smaller, larger), np.where(u < 0, larger, smaller), log_density


def _cloglog_logs(index: Array) -> tuple[Array, Array, Array]:
    u = np.clip(index, -600, 25)
    rate = np.exp(u)
    return np.log(-np.expm1(-rate)), -rate, u - rate


def _cauchy(index: Array) -> Array:
    return np.arctan2(1, -index) / np.pi


def _cauchy_angles(index: Array) -> tuple[Array, Array]:
    """Pi times the probability of an event and of none, each exact in its own tail."""
    with np.errstate(divide="ignore", over="ignore"):
        smaller = np.arctan(1 / np.abs(index))
    gap = np.pi - 2 * smaller
    return smaller + gap * (index > 0), smaller + gap * (index < 0)


def _cauchit_log_likelihood(index: Array, events: Array, total: Array) -> Array:
    log_p, log_q = (np.log(angle / np.pi) for angle in _cauchy_angles(index))
    return np.asarray(events * log_p + (total - events) * log_q)


def _cauchit_score(index: Array, events: Array, total: Array) -> tuple[Array, Array]:
    slope = 1 / (1 + index**2)
    up, down = (slope / angle for angle in _cauchy_angles(index))
    return _binary_score(up, down, events, total)


def poisson_index(count: int, log_rate: Array) -> Array:
    """The Poisson link's index: the log rate, turned and scaled to look like any other link's."""
    return np.asarray((np.log(count + 1) - log_rate) * np.sqrt(count + 1))


def _log_rate(count: int, index: Array) -> Array:
    return np.asarray(np.clip(np.log(count + 1) - index / np.sqrt(count + 1), -600, 25))


def _poisson_logs(count: int, index: Array) -> tuple[Array, Array, Array]:
    log_rate = _log_rate(count, index)
    rate = np.exp(log_rate)
    log_mass = count * log_rate - rate - special.gammaln(count + 1)
    p, q = special.gammaincc(count + 1, rate), special.gammainc(count + 1, rate)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Where a tail underflows, its terms fall off like a geometric series.
        log_p = np.where(p > 1e-300, np.log(p), log_mass - np.log1p(-count / rate))
        beyond = log_mass + log_rate - np.log(count + 1) - np.log1p(-rate / (count + 2))
        log_q = np.where(q > 1e-300, np.log(q), beyond)
    return log_p, log_q, log_mass + log_rate - np.log(count + 1) / 2


def _poisson_link(count: int) -> Link:
    """Example 1: P(Poisson(exp u) <= count)."""
    return _binary(
        lambda index: special.gammaincc(count + 1, np.exp(_log_rate(count, index))),
        lambda p: poisson_index(count, np.log(special.gammainccinv(count + 1, p))),
        partial(_poisson_logs, count),
    )


def _rate(index: Array) -> Array:
    return np.asarray(np.exp(np.minimum(index, 200)))


LINKS = {
    "logit": Link(
        _logistic,
        special.logit,
        _logit_log_likelihood,
        _logit_score,
        canonical=True,
        log_odds=True,
    ),
    "probit": _binary(special.ndtr, special.ndtri, _probit_logs),
    "cloglog": _binary(
        lambda index: np.exp(_cloglog_logs(index)[0]),
        lambda p: np.log(-np.log1p(-p)),
        _cloglog_logs,
    ),
    "cauchit": Link(
        _cauchy,
        lambda p: np.tan(np.pi * (p - 0.5)),
        _cauchit_log_likelihood,
        _cauchit_score,
        heavy_tails=True,
    ),
    "linear": Link(
        np.positive,
        np.positive,
        lambda index, events, total: events * index - total * index**2 / 2,
        lambda index, events, total: (events - total * index, total),
        canonical=True,
    ),
    # Poisson regression: the "events" are the weighted sum of the counts.
    "poisson": Link(
        _rate,
        np.log,
        lambda index, events, total: events * index - total * _rate(index),
        lambda index, events, total: (events - total * _rate(index), total * _rate(index)),
        canonical=True,
    ),
}

TABLE_REACH, TABLE_STEPS = 32, 256  # the index's largest size, and the entries per unit


def _interpolator(*functions: Array) -> Callable[[Array], list[Array]]:
    """Linear interpolation in tables, with one look-up for all of them."""
    table = np.column_stack([part for f in functions for part in (f, np.diff(f, append=f[-1]))])

    def look_up(index: Array) -> list[Array]:
        position = np.clip(index, -TABLE_REACH, TABLE_REACH) * TABLE_STEPS
        below = np.floor(position)
        position -= below
        entries = table.take(below.astype(np.intp) + TABLE_REACH * TABLE_STEPS, axis=0, mode="clip")
        return [entries[..., i] + position * entries[..., i + 1] for i in range(0, len(table.T), 2)]

    return look_up


@lru_cache(maxsize=128)
def _tabulated(model: str, count: int) -> Link:
    logs = {"probit": _probit_logs, "cloglog": _cloglog_logs}.get(model)
    exact = link_at(model, count)
    grid = np.linspace(-TABLE_REACH, TABLE_REACH, 2 * TABLE_REACH * TABLE_STEPS + 1)
    hazards = _hazards(logs or partial(_poisson_logs, count), grid)
    mean = _interpolator(exact.mean(grid))
    both = _interpolator(*(np.where(h > 1e-15, h, 0).astype(np.float32) for h in hazards))

    def score(index: Array, events: Array, total: Array) -> tuple[Array, Array]:
        up, down = both(index)
        return _binary_score(up, down, events, total)

    return replace(exact, mean=lambda index: mean(index)[0], score=score)


def link_at(model: str, threshold: float, *, fast: bool = False) -> Link:
    """The link at a threshold. If `fast`, special functions come from tables, good to 1e-6."""
    count = int(threshold) if model == "poisson_link" else 0
    if fast and model in ("probit", "cloglog", "poisson_link"):
        return _tabulated(model, count)
    return _poisson_link(count) if model == "poisson_link" else LINKS[model]
