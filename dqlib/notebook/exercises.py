"""The checks of the lessons' exercises. They live here so that no answer stands in a notebook.

A check returns if the answer is right, and else raises `MistakeError`.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dqlib.analysis.decompose import decompose
from dqlib.analysis.from_draws import from_draws
from dqlib.bands.algorithm import robust_standard_error
from dqlib.bands.shape import rearrange
from dqlib.bands.steps import Array
from dqlib.errors import InferenceWarning, check_choice
from dqlib.notebook import check
from dqlib.result import Result


class MistakeError(Exception):
    """An answer is wrong. The message is the hint."""


class UnansweredError(Exception):
    """A function still returns the `...` of its stub."""


def require(holds: Any, hint: str) -> None:
    if not holds:
        raise MistakeError(hint)


def as_numbers(answer: Any, hint: str) -> np.ndarray:
    """The answer as an array, if it is made of numbers."""
    try:
        array = np.asarray(sorted(answer) if isinstance(answer, set) else answer)
    except (TypeError, ValueError):
        raise MistakeError(hint) from None
    require(array.dtype.kind in "iuf" and np.isfinite(array).all(), hint)
    return array.astype(float)


def match_number(
    answer: Any,
    right: float,
    *,
    within: float,
    decimals: int = 2,
    mistakes: Mapping[str, float],
    otherwise: str,
) -> None:
    """Accept a number `within` reach of the `right` one, or that one rounded to `decimals`.

    `mistakes` are what each hint answers.
    """
    require(isinstance(answer, Real) and not isinstance(answer, bool), "Give a single number.")

    def stands_for(value: float) -> bool:
        return abs(answer - value) <= within or math.isclose(answer, round(value, decimals))

    if stands_for(right):
        return
    require(
        not math.isclose(answer, round(right, decimals - 1)),
        "Give more digits. Rounded so far, a right answer looks like a wrong one.",
    )
    for hint, wrong in mistakes.items():
        require(not stands_for(wrong), hint)
    require(not abs(answer - 100 * right) <= 0.5, "Give a share, and not a percentage.")
    raise MistakeError(otherwise)


def match_set(answer: Any, right: Any, *, mistakes: Mapping[str, Any], otherwise: str) -> None:
    """Accept a list of the `right` numbers, in any order."""
    given = as_numbers(answer, "Give a list of numbers.")
    require(given.ndim == 1, "Give a list of numbers.")
    if set(given) == set(right):
        return
    for hint, wrong in mistakes.items():
        require(set(given) != set(wrong), hint)
    raise MistakeError(otherwise)


# Lesson 1.

SWAPPED = (
    "Your ends are the wrong way round. The upper band for F reaches a first, so it gives the "
    "lower end for the quantile."
)
REACHED = "A function has reached a when it equals a: the rule is ≥, not >."
TWO_ENDS = "Your function must return two numbers: the lower end, then the upper end."


def band_by_hand(answer: Any) -> None:
    match_set(
        answer,
        [1, 2, 5],
        mistakes={
            "Some of those values cannot occur. Keep only those of the support.": range(1, 6),
            "Those are the two ends. The band also holds every possible value between.": [1, 5],
            REACHED: [2, 5],
            "You listed the values at which a lies between L and U. But F can also jump across "
            "a: go on to the first value at which L has reached it.": [1, 2],
        },
        otherwise="The lower end is where U first reaches a, and the upper end is where L does.",
    )


def _ends(function: Any, calls: list[tuple[Any, ...]]) -> Array:
    """What the student's function returns for each set of arguments, as rows of two ends."""
    require(callable(function), "Give the function itself, without calling it.")
    returned = [function(*arguments) for arguments in calls]
    if returned[0] is ...:
        raise UnansweredError
    ends = as_numbers(returned, TWO_ENDS)
    require(ends.shape == (len(calls), 2), TWO_ENDS)
    return ends


def pointwise_interval(answer: Any) -> None:
    """Probabilities just inside and just outside each margin show what the margin is."""
    calls: list[tuple[Array, float]] = []
    right: list[tuple[int, int]] = []
    for counts in ([120, 160, 120], [500, 500, 700, 800]):
        days = np.repeat(np.arange(len(counts)), counts)
        for y, share in enumerate(np.cumsum(counts)[:-1] / len(days)):
            error = np.sqrt(share * (1 - share) / len(days))
            probes = {-1.99: (y, y), -1.93: (y, y + 1), 1.93: (y, y + 1), 1.99: (y + 1, y + 1)}
            calls += [(days.copy(), share + z * error) for z in probes]
            right += probes.values()
    ends = _ends(answer, calls)
    if np.array_equal(ends, right):
        # At the largest value the margin is zero, so the band equals a = 1 whatever the rounding.
        top = _ends(answer, [(np.repeat([0, 1, 2], [128, 256, 128]), 1.0)])
        require(np.array_equal(top, [(2, 2)]), f"Try a = 1, where the band equals a. {REACHED}")
        return
    require((ends[:, 0] <= ends[:, 1]).all(), SWAPPED)
    excess = np.diff(ends).sum() - np.diff(right).sum()
    margin = "The margin is 1.96 standard errors, and a share's is the root of F(1 - F)/n."
    require(excess <= 0, f"Your interval is wider than it need be. {margin}")
    require(excess >= 0, f"Your interval is too short to cover 95% of the time. {margin}")
    raise MistakeError(
        "Your interval has the right length, in the wrong place. Each end is the first value, "
        "counting from 0, at which one side of the band has reached a."
    )


def _two_groups() -> tuple[Array, Array]:
    """Estimates (group, value) and draws (group, draw, value) on which each slip shows.

    The first group's estimate falls at one value, and no draws are quite normal.
    """
    estimates = np.array([[0.15, 0.42, 0.34, 0.66, 0.85], [0.11, 0.22, 0.45, 0.58, 0.8]])
    noise = np.random.default_rng(0).standard_t(7, size=(2, 400, 5)).clip(-5, 5)
    return estimates, estimates[:, None] + 0.018 * noise


def _slips(estimates: Array, draws: Array, a: Array) -> dict[str, Array]:
    """The ends that each tempting mistake gives, under its hint."""
    robust, plain = robust_standard_error(draws), draws.std(axis=1)

    def maxima(errors: Array) -> Array:
        return np.max(np.abs(draws - estimates[:, None]) / errors[:, None], axis=2)

    def quantile_ends(margin: Array, shape: Any = rearrange) -> Array:
        sides = shape(estimates + margin), shape(estimates - margin)
        return np.array([[np.searchsorted(cdf, a) for cdf in side] for side in sides])

    def crossed(ends: Array) -> Array:
        return np.transpose(ends[:, 1] - ends[::-1, 0])

    joint = np.quantile(maxima(robust).max(axis=0), 0.95) * robust
    separate = np.quantile(maxima(robust), 0.95, axis=1)[:, None] * robust
    from_plain = np.quantile(maxima(plain).max(axis=0), 0.95) * plain
    ends = quantile_ends(joint)
    return {
        SWAPPED: crossed(ends[::-1]),
        "You have control minus treated. The effect is group 1 minus group 0.": (
            crossed(ends[:, ::-1])
        ),
        "You took lower from lower and upper from upper. The effect is smallest when the "
        "treated quantile is at its lowest and the control's at its highest.": (
            np.transpose(ends[:, 1] - ends[:, 0])
        ),
        "1.96 covers one value at a time. Step 3 takes c from each draw's largest t.": (
            crossed(quantile_ends(1.96 * robust))
        ),
        "You gave each group a critical value of its own. Both bands must cover at once, so "
        "take each draw's largest t over the groups too.": crossed(quantile_ends(separate)),
        "You used the draws' standard deviation. Step 2 takes their interquartile range, "
        "divided by 1.349.": crossed(quantile_ends(from_plain)),
        "One of my estimates falls, as a regression's can. Clip and sort before you invert.": (
            crossed(quantile_ends(joint, shape=np.asarray))
        ),
    }


def algorithm_one(answer: Any) -> None:
    """The student's band must be the library's, on both sides of each of its jumps."""
    estimates, draws = _two_groups()
    fit = from_draws(
        range(6),
        dict(enumerate(np.insert(estimates, 5, 1, axis=-1))),
        dict(enumerate(np.insert(draws, 5, 1, axis=-1))),
        quantile_range=(0, 1),
    )
    band = fit.effects["1 - 0"]

    def at(probabilities: Array) -> Array:
        return _ends(answer, [(estimates.copy(), draws.copy(), float(a)) for a in probabilities])

    jumps = np.union1d(band.lower.knots, band.upper.knots)
    jumps = jumps[(jumps > 0.01) & (jumps < 0.99)]
    beside = np.concatenate([jumps - 2e-4, jumps + 2e-4])
    if np.array_equal(at(beside), band.table(beside)[["lower", "upper"]]):
        return
    grid = np.linspace(0.003, 0.997, 150)
    ends = at(grid)
    for hint, slip in _slips(estimates, draws, grid).items():
        require(not np.array_equal(ends, slip), hint)
    raise MistakeError(
        "Your band differs from the library's. Go through steps 2 to 6, and print each array's "
        "shape: the draws run along axis 1."
    )


# Lesson 2. `rand` is the lesson's table, and statsmodels gives the right answers.

HEALTH = "health + limitation + disease_index"
#: Room for the solvers' tolerance, and for an answer that is rounded to three decimals.
ROUNDING = 0.0006


def _logit(y: int, rows: pd.DataFrame, terms: str) -> Any:
    import statsmodels.formula.api as smf  # slow to load, and lesson 1 does not need it

    return smf.logit(f"below ~ {terms}", rows.assign(below=1 * (rows["visits"] <= y))).fit(disp=0)


def counterfactual_share(answer: Any, rand: pd.DataFrame) -> None:
    limited, terms = rand[rand["limited"] == "yes"], "plan + disease_index"
    model = _logit(2, limited, terms)
    right = 1 - model.predict(rand).mean()
    match_number(
        answer,
        right,
        within=ROUNDING,
        mistakes={
            "That is the share among those who do have a limitation, and they have more diseases "
            "too. Fit on their rows, but average over everyone's.": 1 - model.predict().mean(),
            "That is the share with at most two visits. Take its complement.": 1 - right,
            "That is the share as things are. Fit on the rows with a limitation only.": (
                (rand["visits"] > 2).mean()
            ),
            "You counted two visits as more than two. The threshold is y = 2.": (
                1 - _logit(1, limited, terms).predict(rand).mean()
            ),
        },
        otherwise=f"Fit a logit at y = 2 on the rows with a limitation, with the terms {terms}. "
        "Then average its predictions over all rows.",
    )


def _from_cells(rand: pd.DataFrame, group: str, thresholds: Any) -> Any:
    """Each cell's own distribution function in one group, averaged over everyone's cells."""
    cells = ["health", "plan"]
    rows = rand[rand["limited"] == group]
    below = pd.DataFrame(rows["visits"].to_numpy()[:, None] <= thresholds, index=rows.index)
    own = below.groupby([rows[name] for name in cells], observed=True).mean()
    return own.mul(rand.value_counts(cells, normalize=True), axis=0).sum().to_numpy()


def saturated_links(answer: Any, rand: pd.DataFrame) -> None:
    fits = answer if isinstance(answer, list | tuple) else []
    is_pair = len(fits) == 2 and all(isinstance(fit, Result) for fit in fits)
    require(is_pair, "Give a list of two results of dq.quantile_effect, one for each link.")
    require(
        all(set(fit.estimates) == {"no", "yes"} for fit in fits),
        "Compare the visits of the two groups in the column 'limited'.",
    )
    models = {fit.subject.model or None for fit in fits}
    require(None not in models, "Without covariates no link is used. Adjust for health and plan.")
    require(models == {"logit", "linear"}, "Fit once with model='logit', once with model='linear'.")
    logit, linear = fits
    require(np.array_equal(logit.thresholds, linear.thresholds), "Use the same thresholds twice.")
    gap = max(np.abs(logit.estimates[k] - linear.estimates[k]).max() for k in ("no", "yes"))
    require(
        gap < 1e-6,
        f"Your two fits differ by up to {gap:.2g}. Count the combinations of health and plan, and "
        "then your coefficients: the link stops mattering when there are as many.",
    )
    require(
        np.allclose(logit.estimates["yes"], _from_cells(rand, "yes", logit.thresholds), atol=1e-6),
        "Your fits agree, but they must adjust for both health and plan, and for nothing else.",
    )


def shifted_share(answer: Any, rand: pd.DataFrame) -> None:
    model = _logit(0, rand, f"plan + {HEALTH}")
    before, coefficient = model.predict(), model.params["disease_index"]
    after = model.predict(rand.assign(disease_index=rand["disease_index"] + 10))
    right = after.mean() - before.mean()
    match_number(
        answer,
        right,
        within=ROUNDING,
        mistakes={
            "The sign is wrong. Take the shifted share minus the observed one.": -right,
            "That is the share after the shift. Subtract the observed share.": after.mean(),
            "That is a change in log odds. Turn it into shares before you subtract.": (
                10 * coefficient
            ),
            "That is ten times the slope at today's values, but the curve bends. Predict at the "
            "shifted values.": 10 * coefficient * np.mean(before * (1 - before)),
            "That looks like a quantile effect, which is in visits. Use `cdf`, at 0 visits.": 1,
        },
        otherwise="Shift disease_index by 10, with plan and the three health covariates. Then "
        "subtract the two distribution functions at 0 visits.",
    )


def shares_that_change(answer: Any, fit: Result) -> None:
    """Two pairings of the same two distributions: with the fewest changes, and rank by rank."""
    two_numbers = (
        "Give a list of two numbers: the fewest who change, then the share at kept places."
    )
    given = as_numbers(answer, two_numbers)
    require(given.shape == (2,) and not isinstance(answer, set), two_numbers)
    # Row k holds the probabilities at which plan k's quantile function steps to each value.
    edges = np.array([[0, *fit.estimates[plan], 1] for plan in ("free", "deductible")])
    shares = np.diff(edges)
    fewest = 1 - shares.min(axis=0).sum()
    same_place = 1 - np.clip(edges.min(axis=0)[1:] - edges.max(axis=0)[:-1], 0, None).sum()
    match_number(
        given[0],
        fewest,
        within=0.004,
        mistakes={
            "That is the rise in the share with no visit. Other values gain people too.": (
                shares[1, 0] - shares[0, 0]
            ),
            "You counted each person twice, where they leave and where they arrive.": 2 * fewest,
            "Your first number is the share who can stay. Take its complement.": 1 - fewest,
            "Give the fewest who change first.": same_place,
        },
        otherwise="For the first number, find each plan's share at each value. The smaller of the "
        "two can stay there, and everyone else must change.",
    )
    match_number(
        given[1],
        same_place,
        within=0.004,
        mistakes={
            "Your second number is the share who stay. Take its complement.": 1 - same_place,
            "Your second number is the mean change in visits. Count the people who change.": (
                np.abs(edges[1] - edges[0]).sum()
            ),
        },
        otherwise="For the second number, find both quantiles at each place from 0 to 1, and not "
        "only in the band's range. Count the places at which they differ.",
    )


# Lesson 3.

KEYS = {"town", "country", "counterfactual"}
#: How far another form of the same covariates may move the counterfactual distribution function.
FORM = 0.05
HALVES = {
    "C(parents)": "The books are not among your covariates.",
    "books": "Keep the parents' schooling beside the books.",
}


def missing_covariate(answer: Any, pupils: pd.DataFrame) -> None:
    """Any formula with both covariates will do, so the comparisons leave room for its form."""
    is_decomposition = isinstance(answer, Result) and set(answer.estimates) == KEYS
    require(is_decomposition, "Give the result of dq.decompose, for the score by place.")
    require(
        answer.record.structure.contrasts["observed"][0] == "town",
        "Keep the town as the reference, so that the gap is the same as before.",
    )

    def refit(covariates: str) -> Result:
        return decompose(
            pupils,
            "score",
            "place",
            covariates=covariates,
            reference="town",
            cluster="school",
            thresholds=answer.thresholds,
            bootstrap="multiplier",
            seed=1,
            n_jobs=1,
            progress=False,
        )

    def distance(fit: Result) -> float:
        gaps = answer.estimates["counterfactual"] - fit.estimates["counterfactual"]
        return float(np.abs(gaps).max())

    right = refit("C(parents) * books")
    if distance(right) > FORM:
        nearest, hint = min((distance(refit(terms)), hint) for terms, hint in HALVES.items())
        require(nearest > FORM, hint)
        raise MistakeError("Use all pupils, with parents and books as the covariates.")
    ratio = answer.draws["town"].std(axis=0).sum() / right.draws["town"].std(axis=0).sum()
    require(
        ratio > 0.85,
        f"Your standard errors are {ratio:.0%} of what they should be. The pupils still come in "
        "schools: keep the clusters.",
    )
    require(ratio < 1.25, "Your standard errors are too large. The clusters are the schools.")


def constants_that_fit(answer: Any, fit: Result) -> None:
    band = fit.effects["observed"]
    sets = [set(band.values(a)) for a in band.knots]
    match_set(
        answer,
        set.intersection(*sets),
        mistakes={
            "Some line does fit. It need only stay in the band, not follow the estimate.": [],
            "Each of those fits somewhere. A constant must fit at every probability.": (
                set.union(*sets)
            ),
            "Those are the values of the estimate. The question is about the band.": (
                band.estimate(band.knots)
            ),
            "Those fit at the median. A constant must fit at every probability.": band.values(0.5),
        },
        otherwise="A line fits if it is no lower than the highest lower end, and no higher than "
        "the lowest upper end. Look at all of the band's knots.",
    )


def direct_statistic(answer: Any, fit: Result) -> None:
    """The draws' standard deviation and their rescaled interquartile range are both right."""
    at = np.searchsorted(fit.thresholds, 10)
    town, other = (fit.draws[key][:, at] for key in ("town", "counterfactual"))
    gap = fit.estimates["counterfactual"][at] - fit.estimates["town"][at]
    paired = (other - town)[:, None]
    right = gap / paired.std()
    match_number(
        answer,
        right,
        within=abs(gap / robust_standard_error(paired)[0] - right) + 0.1,
        decimals=0,
        mistakes={
            "You treated the two estimates as independent. Both come from the town's pupils, so "
            "subtract them draw by draw.": gap / np.hypot(town.std(), other.std()),
            "You added the two standard errors, as the band does. Find the standard error of the "
            "difference itself.": gap / (town.std() + other.std()),
            "The sign is wrong. Take the counterfactual minus the town.": -right,
        },
        otherwise="Take the difference of the two estimates at a score of 10, and divide it by the "
        "spread of the same difference over the draws.",
    )


CHECKS: dict[str, Callable[..., None]] = {
    "1.1": band_by_hand,
    "1.2": pointwise_interval,
    "1.3": algorithm_one,
    "2.1": counterfactual_share,
    "2.2": saturated_links,
    "2.3": shifted_share,
    "2.4": shares_that_change,
    "3.1": missing_covariate,
    "3.2": constants_that_fit,
    "3.3": direct_statistic,
}


def check_answer(exercise: str, answer: Any, *given: Any) -> None:
    """Say whether `answer` solves the exercise. A wrong one raises, with a hint at the mistake.

    `...` is no answer yet. `given` is the data or the fit that the exercise is about.

    Examples
    --------
    >>> check_answer("1.1", ...)
    Not answered yet.
    """
    mark = CHECKS[check_choice("exercise", exercise, tuple(CHECKS))]
    hint = ""
    if answer is not ...:
        try:
            # A mark may fit models of its own, whose warnings are not about the answer.
            with warnings.catch_warnings(action="ignore", category=InferenceWarning):
                mark(answer, *given)
        except UnansweredError:
            answer = ...
        except MistakeError as mistake:
            hint = str(mistake)  # raised anew below: its own traceback would show the answer
    check(answer, lambda _: not hint, hint)
