"""Each person's chance of being in a group, given the covariates: the propensity score.

It is a logit that starts with a constant, and takes in a covariate, a curve or a product only on
clear evidence. So in a randomised trial it stays flat, however many covariates there are.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from dqlib.bands.steps import Array
from dqlib.checks.terms import Term, Terms, evidence, score_statistic
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.links import LINKS
from dqlib.estimators.solver.newton import newton
from dqlib.limits import MAX_COLUMNS

#: The `evidence` that lets a term in. Chance gives as much once in 700 times.
CLEAR = 3.0
#: The rounds in which curves and products are let in, and the most that enter in one.
ROUNDS, ENTRANTS = 3, 6
#: A prior worth this many rows holds each coefficient finite where the groups separate.
PRIOR_ROWS = 0.2


@dataclass(frozen=True, eq=False)
class Part:
    """Some columns of the model, and the covariates that they are made of."""

    covariates: tuple[Any, ...]
    columns: Any  # sparse for categories


@dataclass(frozen=True, eq=False)
class PropensityScore:
    index: Array  # the log odds, of each pattern
    pieces: list[tuple[tuple[Any, ...], Array]]  # what each part adds to them

    @classmethod
    def of(cls, terms: Terms, members: Array, total: Array) -> "PropensityScore":
        """From the group's weight and all the weight in each pattern, in independent rows."""
        share = members.sum() / total.sum()
        propensity = cls(np.full(len(total), special.logit(share)), [])
        parts = _main_effects(terms, *propensity.residuals(members, total))
        if parts:
            propensity = _fit(parts, members, total)
        entered: list[Term] = []
        for _ in range(ROUNDS):
            ranked = terms.ranked(*propensity.residuals(members, total))
            clear = [term for found, term in ranked if found > CLEAR and term not in entered]
            if not clear or sum(map(terms.width, entered)) > terms.room:
                break
            entered += clear[:ENTRANTS]
            parts += [Part(term.covariates, terms.columns(term)) for term in clear[:ENTRANTS]]
            propensity = _fit(parts, members, total)
        return _shrunk(propensity, sum(part.columns.shape[1] for part in parts), members, total)

    def residuals(self, members: Array, total: Array) -> tuple[Array, Array]:
        """The members of each pattern beyond those expected, and the variance of that."""
        return LINKS["logit"].score(self.index, members, total)

    def blame(self, first: Array, second: Array) -> dict[Any, float]:
        """How much each covariate raises the log odds of the `first` mass over the `second`."""
        blame: Counter[Any] = Counter()
        for covariates, piece in self.pieces:
            gap = piece @ (first / first.sum() - second / second.sum())
            blame.update(dict.fromkeys(covariates, gap))
        return dict(blame)


def _main_effects(terms: Terms, residual: Array, variance: Array) -> list[Part]:
    """All the lines, if they tell the groups apart singly or together; and telling categories."""
    parts = []
    lines = [terms.lines[:, [j]] for j in range(len(terms.owners))]
    if lines and any(
        evidence(score_statistic(columns, residual, variance), df=columns.shape[1]) > CLEAR
        for columns in (terms.lines, *lines)
    ):
        parts += [Part((name,), line) for name, line in zip(terms.owners, lines, strict=True)]
    for each in terms.covariates:
        if each.categories is None or len(each.categories) < 3:
            continue
        sums, variances = (np.bincount(each.values, x) for x in (residual, variance))
        kept = np.argsort(-variances)[: min(np.count_nonzero(variances), MAX_COLUMNS)]
        statistic = np.sum(sums[kept] ** 2 / variances[kept])
        if len(kept) > 1 and evidence(statistic, df=len(kept) - 1) > CLEAR:
            dummies = sparse.eye_array(len(sums), format="csr")[each.values]
            parts.append(Part((each.name,), dummies[:, kept]))
    return parts


def _fit(parts: list[Part], members: Array, total: Array) -> PropensityScore:
    """The prior is a row for each coefficient, half in the group and half out of it."""
    rare = [part for part in parts if sparse.issparse(part.columns)]
    dense = [part for part in parts if part not in rare]
    dummies = sparse.hstack([sparse.csr_array((len(total), 0)), *(part.columns for part in rare)])
    others = np.hstack([*(part.columns for part in dense), np.ones((len(total), 1))])
    n_rare, width = dummies.shape[1], dummies.shape[1] + others.shape[1]
    basis = Basis(
        sparse.csr_array(sparse.vstack([dummies, sparse.eye_array(width, n_rare)], format="csr")),
        np.vstack([others, np.eye(width, others.shape[1], k=-n_rare)]),
    )
    beta, _ = newton(
        basis,
        LINKS["logit"],
        events=np.append(members, np.full(width, PRIOR_ROWS / 2))[:, None],
        total=np.append(total, np.full(width, PRIOR_ROWS))[:, None],
        start=np.zeros((width, 1)),
        tolerance=0.05,
    )
    *slopes, constant = np.split(beta[:, 0], np.cumsum([p.columns.shape[1] for p in rare + dense]))
    pieces = [(p.covariates, p.columns @ b) for p, b in zip(rare + dense, slopes, strict=True)]
    return PropensityScore(constant + sum(piece for _, piece in pieces), pieces)


def _shrunk(
    propensity: PropensityScore, coefficients: int, members: Array, total: Array
) -> PropensityScore:
    """Fitted chances are more extreme than true ones, by the share of the fit that is luck."""
    flat = np.full(len(total), special.logit(members.sum() / total.sum()))
    fitted, constant = (
        LINKS["logit"].log_likelihood(index, members, total).sum()
        for index in (propensity.index, flat)
    )
    luck = coefficients / max(2 * (fitted - constant), coefficients, 1)
    return PropensityScore((1 - luck) * propensity.index + luck * flat, propensity.pieces)
