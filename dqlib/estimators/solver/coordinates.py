"""A design in coordinates that suit the solver, and the rows that it cannot predict.

Rare dummies stay sparse and keep an axis each. All other columns are made orthonormal, which
mends a raw polynomial. Collinear directions are dropped. Predictions do not depend on any of it.

A survey's design has dozens of dummies, but a bundle of a few terms takes only some hundred
combinations of values. A pattern's index can then be looked up: it is the sum of one entry of a
short table for each bundle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from dqlib.bands.steps import Array
from dqlib.errors import check_size
from dqlib.estimators.solver.basis import Basis, Lookup, fits_in_table
from dqlib.limits import MAX_WORKING

#: A dummy that is on in a smaller share of the patterns is cheaper to keep sparse.
RARE = 0.1
RANK_TOLERANCE = 1e-10
#: A bundle has at most one combination for so many patterns, and at most `MOST_COMBINATIONS`.
PATTERNS_PER_COMBINATION, MOST_COMBINATIONS = 28, 1024
#: In a product with a block of draws, an entry of a sparse matrix costs as much as so many dense.
SPARSE_COST = 6
#: A table is used if it cuts the cost of a product to this share.
WORTHWHILE = 0.8
#: Entries this much larger than their sum would cost single precision too many digits.
CANCELLATION = 20


def distinct_rows(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """Each row's pattern and the patterns' covariates, in an order that ignores the rows'."""
    keys = pd.util.hash_array(matrix.indices.astype(np.int64) + 1)
    entries = pd.util.hash_array(pd.util.hash_array(matrix.data) ^ keys)
    hashes = np.add.reduceat(entries, matrix.indptr[:-1])  # no row is empty: it has the constant
    _, first, pattern = np.unique(hashes, return_index=True, return_inverse=True)
    return pattern, matrix[first]


def independent_columns(gram: Array) -> Array:
    """A largest independent set of columns, by pivoted Cholesky of their cross products."""
    present = np.flatnonzero(np.diag(gram) > 0)
    if not present.size:
        return present
    norms = np.sqrt(np.diag(gram)[present])
    scaled = gram[np.ix_(present, present)] / np.outer(norms, norms)
    _, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=RANK_TOLERANCE)
    return np.sort(present[pivots[:rank] - 1])


def coordinates(
    fitted: sparse.csr_array,
    targets: sparse.csr_array,
    terms: Sequence[str],
    *,
    refits: bool = True,
) -> tuple[Basis, Basis, Array]:
    """Both sets of patterns in one basis of the fitted patterns' span; and the targets outside it.

    `terms` names the term of each column, of which the first is the constant. Without `refits`
    of binary regressions, a lookup serves only the cross products of a large fitted basis.
    """
    n = fitted.shape[0]
    both = sparse.csc_array(sparse.vstack([fitted, targets]))
    counts = np.bincount(fitted.indices, minlength=both.shape[1])
    is_dummy = (both != 0).sum(axis=0) == (both == 1).sum(axis=0)
    is_rare = is_dummy & (counts < RARE * n)
    size = both.shape[0] * (~is_rare).sum()
    check_size("Distinct rows x dense columns", size, MAX_WORKING, "Use fewer covariates or rows.")
    rarest_first = np.flatnonzero(is_rare)[np.argsort(counts[is_rare], kind="stable")]
    dummies = sparse.csr_array(both[:, rarest_first])
    others, varies = _standardised(both[:, np.flatnonzero(~is_rare)].toarray())

    kept = independent_columns((dummies[:n].T @ dummies[:n]).toarray())
    rare = dummies[:, kept]
    dense, mix = _orthonormal(rare, others, n)
    origins = np.concatenate([rarest_first[kept], [0], np.flatnonzero(~is_rare)[varies]])
    term_numbers = pd.factorize(np.asarray(terms))[0][origins]

    def basis(patterns: slice, *, look_up: bool) -> Basis:
        plain, unmixed = (
            Basis(rare[patterns], dense[patterns]),
            Basis(rare[patterns], others[patterns]),
        )
        return _with_lookup(plain, unmixed, mix, term_numbers) if look_up else plain

    fit = basis(slice(n), look_up=refits or not fits_in_table(rare[:n], dense[:n]))
    target = basis(slice(n, None), look_up=refits)
    return fit, target, _outside_the_span(fit, target, Basis(dummies, others))


def _standardised(columns: Array) -> tuple[Array, Array]:
    """Columns centred and scaled, after a constant; and which stay, varying beyond rounding."""
    spread = np.ptp(columns, axis=0)
    varies = spread > 1e-13 * np.abs(columns).max(axis=0)
    centred = (columns[:, varies] - columns[:, varies].mean(axis=0)) / spread[varies]
    return np.column_stack([np.ones(len(columns)), centred]), varies


def _orthonormal(rare: sparse.csr_array, others: Array, n: int) -> tuple[Array, Array]:
    """What `others` add to `rare`, made orthonormal on the first `n` patterns.

    Also the matrix that mixes the columns of [rare, others] into these.
    """
    r, pivots = linalg.qr(others[:n], mode="r", pivoting=True)
    rank = int((np.abs(np.diag(r)) > RANK_TOLERANCE * abs(r[0, 0])).sum())
    dense, of_others = (
        linalg.solve_triangular(r[:rank, :rank], rows[:, pivots[:rank]].T, trans="T").T
        for rows in (others, np.eye(others.shape[1]))
    )
    explained = np.linalg.solve((rare[:n].T @ rare[:n]).toarray(), rare[:n].T @ dense[:n])
    dense -= rare @ explained
    squares, directions = np.linalg.eigh(dense[:n].T @ dense[:n])
    left = squares > RANK_TOLERANCE
    rotation = directions[:, left] / np.sqrt(squares[left])
    return dense @ rotation, np.vstack([-explained, of_others]) @ rotation


def _outside_the_span(fit: Basis, target: Basis, every_column: Basis) -> Array:
    """A target is predictable iff it obeys every linear relation that holds in the fitted patterns.

    Then a random blend of all columns, fitted exactly there, is predicted exactly too.
    """
    n = fit.shape[0]
    blend = every_column @ np.random.default_rng(0).normal(size=(every_column.shape[1], 2))
    beta = np.zeros((fit.shape[1], 2))
    for _ in range(2):  # the second pass removes the first one's rounding
        beta += fit.products.solve(np.ones((n, 2)), fit.transposed_times(blend[:n] - fit @ beta))
    return np.asarray(np.abs(target @ beta - blend[n:]).max(axis=1) > 1e-6)


def unidentified_columns(fitted: sparse.csr_array, outside: sparse.csr_array) -> Array:
    """The columns to blame for targets `outside` the fitted span, the likeliest first."""
    unseen = np.setdiff1d(outside.indices, fitted.indices)
    if unseen.size:
        return unseen
    scale = sparse.diags_array(1 / np.maximum(abs(fitted).max(axis=0).toarray().ravel(), 1e-300))
    fitted, outside = fitted @ scale, outside[:500] @ scale
    relations = linalg.null_space((fitted.T @ fitted).toarray(), rcond=1e-13)
    blame = np.abs((outside @ relations) @ relations.T).sum(axis=0)
    return np.argsort(-blame, kind="stable")[: (blame >= 0.3 * blame.max()).sum()]


@dataclass(frozen=True, eq=False)
class Bundle:
    columns: Array  # marks those of its terms
    combination: Array  # of each pattern, numbered from 0

    @property
    def size(self) -> int:
        return int(self.combination.max()) + 1

    def joined(self, other: "Bundle") -> "Bundle":
        combination = pd.factorize(self.combination * other.size + other.combination)[0]
        return Bundle(self.columns | other.columns, combination)


def _with_lookup(basis: Basis, unmixed: Basis, mix: Array, terms: Array) -> Basis:
    """The basis with a `Lookup`, if that is quicker and as exact.

    Its dense columns are ``unmixed @ mix``, and `terms` numbers the term of each unmixed column.
    """
    patterns = basis.shape[0]
    plain_cost = basis.dense.shape[1] + SPARSE_COST * basis.rare.nnz / patterns

    def is_worthwhile(entries: float, combinations: int) -> bool:
        return (
            SPARSE_COST * entries + plain_cost * combinations / patterns < WORTHWHILE * plain_cost
        )

    most = min(patterns // PATTERNS_PER_COMBINATION, MOST_COMBINATIONS)
    if most < 2 or not is_worthwhile(entries=2, combinations=most):
        return basis
    bundles = _bundles(unmixed, terms, most)
    loose = ~np.any([bundle.columns for bundle in bundles], axis=0)
    loose_rare, loose_dense = np.split(loose, [basis.n_rare])
    entries = len(bundles) + loose_dense.sum() + (basis.rare @ loose_rare).mean()
    if not is_worthwhile(entries, combinations=sum(bundle.size for bundle in bundles)):
        return basis
    lookup = _lookup(unmixed, mix, bundles, loose)
    largest_sums = (abs(lookup.rows) @ np.abs(lookup.table.dense)).max(axis=0)
    is_exact = (largest_sums <= CANCELLATION * np.abs(basis.dense).max(axis=0)).all()
    return replace(basis, lookup=lookup) if is_exact else basis


def _bundles(design: Basis, terms: Array, most: int) -> list[Bundle]:
    """Each term joins the bundle that it enlarges least. One with too many values joins none."""
    blend = np.random.default_rng(0).normal(size=len(terms))
    bundles: list[Bundle] = []
    for term in np.unique(terms):
        columns = terms == term
        alone = Bundle(columns, pd.factorize(design @ (blend * columns))[0])
        if alone.size > most:
            continue
        joined = {i: bundle.joined(alone) for i, bundle in enumerate(bundles)}
        growth = {i: new.size / bundles[i].size for i, new in joined.items() if new.size <= most}
        if growth:
            best = min(growth, key=growth.__getitem__)
            bundles[best] = joined[best]
        else:
            bundles.append(alone)
    return bundles


def _lookup(unmixed: Basis, mix: Array, bundles: list[Bundle], loose: Array) -> Lookup:
    """A row of the table for each `loose` column, and one for each combination of each bundle."""
    loose_rare, loose_dense = np.split(loose, [unmixed.n_rare])
    rows = [unmixed.rare[:, loose_rare], sparse.csr_array(unmixed.dense[:, loose_dense])]
    pieces = [np.eye(len(loose))[loose]]
    for bundle in bundles:
        examples = np.unique(bundle.combination, return_index=True)[1]
        values = np.hstack([unmixed.rare[examples].toarray(), unmixed.dense[examples]])
        rows.append(sparse.eye_array(bundle.size, format="csr")[bundle.combination])
        pieces.append(values * bundle.columns)
    table = np.vstack(pieces)
    return Lookup(
        rows=sparse.hstack(rows, format="csr"),
        table=Basis(sparse.csr_array(table[:, : unmixed.n_rare]), table @ mix),
    )
