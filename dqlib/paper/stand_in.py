"""Synthetic files with the schema and size of the real ones. Their numbers are invented."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import special

from dqlib.bands.steps import Array, widen
from dqlib.paper import schema

SEED = 1959
CPP_ROWS = 30_002
#: What each power of the mother's age is divided by, as in Fryer and Levitt's preparation.
POWER_SCALES = {2: 1, 3: 1, 4: 1e3, 5: 1e6}


def oregon() -> pd.DataFrame:
    """Households in a lottery, with overdispersed counts that enrolment raises."""
    rng = np.random.default_rng(SEED)
    n = 23_741
    chances = np.array([{1: 1, 2: 0.25, 3: 0.01}[size] for _, size in schema.OREGON_CELLS])
    homes = np.array(schema.OREGON_CELLS)[rng.choice(len(chances), n, p=chances / chances.sum())]
    household = np.repeat(np.arange(n), homes[:, 1])[:n]
    wave, size = homes[household].T
    won = (rng.random(n) < 0.35 + 0.1 * homes[:, 1])[household]
    enrolled = rng.random(n) < 0.14 + 0.29 * won
    need = rng.gamma(0.7, 1 / 0.7, n)[household] * np.exp(0.5 * enrolled - 0.1 * (size - 1))
    data = {
        "person_id": np.arange(1, n + 1),
        "household_id": 100_001 + household,
        "treatment": won,
        "numhh_list": size,
        "sample_12m_resp": 1,
        "weight_12m": np.where(rng.random(n) < 0.13, rng.uniform(2, 3.9, n), 1),
        "ohp_all_ever_survey": enrolled,
        "constant": 1,
    }
    shapes = [(1.7, 30, 300), (2.0, 24, 5444), (0.4, 10, 260), (0.09, 4, 202)]
    for name, (mean, top, missing) in zip(schema.OREGON_COUNTS, shapes, strict=True):
        counts = np.minimum(rng.poisson(mean * need), top)
        data[name] = np.where(rng.permutation(n) < missing, np.nan, counts)
    data |= {f"ddddraw_sur_{w}": wave == w for w in range(2, 8)}
    data |= {f"dddnumhh_li_{s}": size == s for s in (2, 3)}
    crossed = [(w, s) for w, s in schema.OREGON_CELLS if w > 1 and s > 1]
    data |= {f"ddddraXnum_{w}_{s}": (wave == w) & (size == s) for w, s in crossed}
    return pd.DataFrame(data).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Exam:
    """A test whose score is a logistic latent ability, cut into steps of about these `shares`."""

    shares: Array
    background: float  # the weight of the covariates in the ability
    gap: float  # what is left between the groups, given the covariates
    interviewers: int
    ages: range

    @cached_property
    def cuts(self) -> Array:
        rng = np.random.default_rng(SEED)
        n = 400_000
        spread = np.hypot(1.15 * self.background, 0.3)
        ability = rng.logistic(size=n) + rng.normal(-self.gap / 2, spread, n)
        return np.asarray(np.quantile(ability, self.shares.cumsum()[:-1] / self.shares.sum()))

    @cached_property
    def scores(self) -> Array:
        """Standardised in single precision, as Stata would."""
        steps = np.arange(len(self.shares))
        centred = steps - np.average(steps, weights=self.shares)
        return (centred / np.sqrt(np.average(centred**2, weights=self.shares))).astype(np.float32)


def _peak(steps: Array, below: float, above: float, power: int) -> Array:
    """Shares that fall off from step zero, but never so far that a score goes unseen."""
    shares = np.exp(-(np.abs(steps / np.where(steps < 0, below, above)) ** power))
    return np.maximum(shares / shares.sum(), 2.5e-4)


TESTS = {
    "8months": Exam(
        shares=_peak(np.arange(76) - 55, below=4.8, above=2.8, power=1),
        background=0.15,
        gap=0.12,
        interviewers=110,
        ages=range(1, 6),
    ),
    "7years": Exam(
        shares=_peak(np.arange(128) - 64, below=20.5, above=20.5, power=2),
        background=1.0,
        gap=0.55,
        interviewers=172,
        ages=range(81, 100),
    ),
}


def _children(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, dict[str, Array]]:
    """Covariates, and the part of each test's latent ability that they explain."""
    second = rng.random(n) < 0.52
    means = rng.normal(size=n) - 0.9 * second + 0.45
    data: dict[str, Array] = {"black": second, "female": rng.random(n) < 0.5}
    data["both_bio_parents"] = rng.random(n) < special.expit(1.3 + 0.6 * means)
    background = 0.1 * data["female"] + 0.15 * data["both_bio_parents"] - 0.15

    def one_of(
        names: list[str], shares: Array | list[float], tie: float, unknown: float = 0
    ) -> None:
        """A full set of dummies, ordered by means if `tie` is not zero; all zero when unknown."""
        rank = special.ndtr(tie * means / 1.1 + np.sqrt(1 - tie**2) * rng.normal(size=n))
        chosen = np.searchsorted(np.cumsum(shares)[:-1] / np.sum(shares), rank)
        known = rng.random(n) >= unknown
        data.update({name: (chosen == i) & known for i, name in enumerate(names)})
        background[:] += (
            known * 0.55 * tie * (chosen - np.average(range(len(names)), weights=shares))
        )

    for parent, unknown in (("dad", 0.18), ("mom", 0.02)):
        one_of([f"{parent}_{item}" for item in schema.EDUCATION], [55, 30, 8, 7], 0.7, unknown)
        jobs = [f"{parent}_{schema.OCCUPATION[i]}" for i in (0, 2, 1)]
        one_of(jobs, [8, 78, 14], 0.6, unknown)
    one_of(schema.INCOME, [9, 30, 27, 17, 9, 8], 0.45, unknown=0.06)
    one_of(schema.SIBLINGS, [28, 23, 17, 12, 8, 5, 7], -0.15, unknown=0.01)
    one_of(schema.PREMATURE, [880, 35, 25, 18, 12, 9, 7, 5, 4, 3, 2, 1], -0.1, unknown=0.01)
    one_of(schema.BIRTH, [9790, 205, 5], 0)
    one_of(schema.WEIGHT, [1, 10, 64, 25], 0.25, unknown=0.005)
    data["miss_age_mom"] = rng.random(n) < 0.004
    age = np.clip(np.round(13 + rng.gamma(3.5, 3.2, n)), 13, 49) * ~data["miss_age_mom"]
    data["age_mom"] = age
    data |= {f"age_mom_{power}": age**power / scale for power, scale in POWER_SCALES.items()}
    background += 0.012 * (age - 24) - 0.0006 * (age - 24) ** 2
    data["miss_parental_score"] = rng.random(n) < 0.12
    for name, share in zip(schema.MOTHER, (0.02, 0.6, 0.25, 0.03, 0.05), strict=True):
        data[name] = (rng.random(n) < share) & ~data["miss_parental_score"]

    abilities = {}
    for name, test in TESTS.items():
        staff = np.random.default_rng([SEED, test.interviewers])  # the same in every sample
        load = staff.lognormal(0, 1.5, test.interviewers) + 0.12
        leaning = staff.uniform(0.2, 0.8, test.interviewers)
        load[-2:] = 0.5
        leaning[-2:] = 1  # these two see the second group alone
        picks = [
            rng.choice(len(load), n, p=p / p.sum()) for p in (load * (1 - leaning), load * leaning)
        ]
        interviewer = np.where(second, picks[1], picks[0])
        months = np.exp(-np.abs(np.array(test.ages) - test.ages[len(test.ages) // 5 + 1]) / 2.6)
        data[f"age_{name}"] = rng.choice(test.ages, n, p=months / months.sum())
        data[f"interviewer_{name}"] = interviewer + 1
        abilities[name] = (
            test.background * background + staff.normal(0, 0.3, len(load))[interviewer]
        )
    return pd.DataFrame(data).astype(np.float32), abilities


def cpp(rows: int = CPP_ROWS, seed: int = SEED) -> pd.DataFrame:
    """Children in two groups, with all that makes the real design hard.

    Full dummy sets stand beside the constant, the mother's age enters as a raw polynomial, and the
    interviewers are so uneven that many are separated at a threshold or see one group alone.
    """
    rng = np.random.default_rng(seed)
    data, abilities = _children(rng, rows)
    for name, test in TESTS.items():
        latent = abilities[name] - test.gap * data["black"].to_numpy() + rng.logistic(size=rows)
        data[schema.CPP_SCORES[name]] = test.scores[np.searchsorted(test.cuts, latent)]
        numbers = data[f"interviewer_{name}"].to_numpy(int)
        data[f"interviewer_{name}"] = _labels(test.interviewers)[numbers - 1]
    return data


def _labels(interviewers: int) -> Array:
    """Text that joins one of twelve centres and an examiner. The first is blank: not recorded."""
    joined = [f"{number % 12 + 1:02}{number // 12:02}" for number in range(1, interviewers)]
    return np.array(["", *joined], dtype=object)


@cache
def cpp_truth(age: str) -> pd.DataFrame:
    """The stand-in's true distribution functions, by score. The logit link is exact for them.

    The covariates are integrated out over 400,000 children, to about 0.0005.
    """
    test = TESTS[age]
    data, abilities = _children(np.random.default_rng(0), 400_000)
    seen = data[f"interviewer_{age}"].to_numpy() <= test.interviewers - 2
    first, second = (abilities[age][seen & (data["black"].to_numpy() == g)] for g in (0, 1))
    indexes = {0: first, 1: second - test.gap, "counterfactual": second}
    cuts = np.append(test.cuts, np.inf)
    truth = {k: [special.expit(cut - index).mean() for cut in cuts] for k, index in indexes.items()}
    return pd.DataFrame(truth, index=widen(test.scores))
