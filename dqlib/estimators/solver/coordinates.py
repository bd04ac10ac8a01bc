"""A design in coordinates that suit the solver, and the rows that it cannot predict.

Rare dummies stay sparse and keep an axis each. All other columns are made orthonormal, which
mends a raw polynomial. Collinear directions are dropped. Predictions do not depend on any of it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from dqlib.bands.steps import Array
from dqlib.errors import check_size
from dqlib.estimators.solver.basis import Basis
from dqlib.estimators.solver.patterns import with_lookup
from dqlib.limits import MAX_WORKING

#: A dummy that is on in a smaller share of the cells is cheaper to keep sparse.
RARE = 0.1
RANK_TOLERANCE = 1e-10


def distinct_rows(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """Each row's cell and the cells' covariates, in an order that ignores the order of the rows."""
    keys = pd.util.hash_array(matrix.indices.astype(np.int64) + 1)
    entries = pd.util.hash_array(pd.util.hash_array(matrix.data) ^ keys)
    hashes = np.add.reduceat(entries, matrix.indptr[:-1])  # no row is empty: it has the constant
    _, first, cell = np.unique(hashes, return_index=True, return_inverse=True)
    return cell, matrix[first]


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
    fitted: sparse.csr_array, targets: sparse.csr_array, terms: Sequence[str]
) -> tuple[Basis, Basis, Array]:
    """Both sets of cells in one basis of the fitted cells' span; and the targets outside it.

    `terms` names the term of each column, of which the first is the constant.
    """
    n = fitted.shape[0]
    both = sparse.csc_array(sparse.vstack([fitted, targets]))
    counts = np.bincount(fitted.indices, minlength=both.shape[1])
    is_dummy = (both != 0).sum(axis=0) == (both == 1).sum(axis=0)
    is_rare = is_dummy & (counts < RARE * n)
    size = both.shape[0] * (~is_rare).sum()
    check_size("Cells x dense columns", size, MAX_WORKING, "Use fewer covariates or rows.")
    rarest_first = np.flatnonzero(is_rare)[np.argsort(counts[is_rare], kind="stable")]
    dummies = sparse.csr_array(both[:, rarest_first])
    others, varies = _standardised(both[:, np.flatnonzero(~is_rare)].toarray())

    kept = independent_columns((dummies[:n].T @ dummies[:n]).toarray())
    rare = dummies[:, kept]
    dense, mix = _orthonormal(rare, others, n)
    origins = np.concatenate([rarest_first[kept], [0], np.flatnonzero(~is_rare)[varies]])
    fit, target = (
        with_lookup(
            Basis(rare[cells], dense[cells]),
            unmixed=Basis(rare[cells], others[cells]),
            mix=mix,
            terms=pd.factorize(np.asarray(terms))[0][origins],
        )
        for cells in (slice(n), slice(n, None))
    )
    return fit, target, _outside_the_span(fit, target, Basis(dummies, others))


def _standardised(columns: Array) -> tuple[Array, Array]:
    """Columns centred and scaled, after a constant; and which stay, varying beyond rounding."""
    spread = np.ptp(columns, axis=0)
    varies = spread > 1e-13 * np.abs(columns).max(axis=0)
    centred = (columns[:, varies] - columns[:, varies].mean(axis=0)) / spread[varies]
    return np.column_stack([np.ones(len(columns)), centred]), varies


def _orthonormal(rare: sparse.csr_array, others: Array, n: int) -> tuple[Array, Array]:
    """What `others` add to `rare`, made orthonormal on the first `n` cells.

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
    """A target is predictable iff it obeys every linear relation that holds in the fitted cells.

    Then a random blend of all columns, fitted exactly there, is predicted exactly too.
    """
    n = fit.shape[0]
    blend = every_column @ np.random.default_rng(0).normal(size=(every_column.shape[1], 2))
    beta = np.zeros((fit.shape[1], 2))
    for _ in range(2):  # the second pass removes the first one's rounding
        beta += fit.solve(np.ones((n, 2)), fit.transposed_times(blend[:n] - fit @ beta))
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
