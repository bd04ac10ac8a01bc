"""Looking up the index of a regression in a short table, where that is quicker than multiplying.

A survey's design has dozens of dummies, but a bundle of a few terms takes only some hundred
patterns of values. A cell's index is the sum of one entry of the table for each bundle.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from dqlib.bands.steps import Array
from dqlib.estimators.solver.basis import Basis, Lookup

#: A bundle has at most one pattern for so many cells, and at most `MOST_PATTERNS`.
CELLS_PER_PATTERN, MOST_PATTERNS = 28, 1024
#: In a product with a block of draws, an entry of a sparse matrix costs as much as so many dense.
SPARSE_COST = 6
#: A table is used if it cuts the cost of a product to this share.
WORTHWHILE = 0.8
#: Entries this much larger than their sum would cost single precision too many digits.
CANCELLATION = 20


@dataclass(frozen=True, eq=False)
class Bundle:
    columns: Array  # marks those of its terms
    pattern: Array  # of each cell, numbered from 0

    @property
    def size(self) -> int:
        return int(self.pattern.max()) + 1

    def joined(self, other: "Bundle") -> "Bundle":
        pattern = pd.factorize(self.pattern * other.size + other.pattern)[0]
        return Bundle(self.columns | other.columns, pattern)


def with_lookup(basis: Basis, *, unmixed: Basis, mix: Array, terms: Array) -> Basis:
    """The basis with a `Lookup`, if that is quicker and as exact.

    Its dense columns are ``unmixed @ mix``, and `terms` numbers the term of each unmixed column.
    """
    cells = basis.shape[0]
    plain_cost = basis.dense.shape[1] + SPARSE_COST * basis.rare.nnz / cells

    def is_worthwhile(entries: float, patterns: int) -> bool:
        return SPARSE_COST * entries + plain_cost * patterns / cells < WORTHWHILE * plain_cost

    most = min(cells // CELLS_PER_PATTERN, MOST_PATTERNS)
    if most < 2 or not is_worthwhile(entries=2, patterns=most):
        return basis
    bundles = _bundles(unmixed, terms, most)
    loose = ~np.any([bundle.columns for bundle in bundles], axis=0)
    loose_rare, loose_dense = np.split(loose, [basis.n_rare])
    entries = len(bundles) + loose_dense.sum() + (basis.rare @ loose_rare).mean()
    if not is_worthwhile(entries, patterns=sum(bundle.size for bundle in bundles)):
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
    """A row of the table for each `loose` column, and one for each pattern of each bundle."""
    loose_rare, loose_dense = np.split(loose, [unmixed.n_rare])
    rows = [unmixed.rare[:, loose_rare], sparse.csr_array(unmixed.dense[:, loose_dense])]
    pieces = [np.eye(len(loose))[loose]]
    for bundle in bundles:
        examples = np.unique(bundle.pattern, return_index=True)[1]
        values = np.hstack([unmixed.rare[examples].toarray(), unmixed.dense[examples]])
        rows.append(sparse.eye_array(bundle.size, format="csr")[bundle.pattern])
        pieces.append(values * bundle.columns)
    table = np.vstack(pieces)
    return Lookup(
        rows=sparse.hstack(rows, format="csr"),
        table=Basis(sparse.csr_array(table[:, : unmixed.n_rare]), table @ mix),
    )
