"""How the sample was drawn: the reweighting that this calls for, and the information in a group.

The sampling is read from the whole table. A cluster none of whose rows is analysed was sampled all
the same, and that it came up empty is part of the sampling error.
"""

import math
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dqlib.bands.precision import Information
from dqlib.bands.steps import Array
from dqlib.choices import BootstrapName, Lonely, Resampling
from dqlib.errors import InputError, listing, native
from dqlib.names import fold
from dqlib.notes import Note
from dqlib.resampling.bootstrap import Bootstrap
from dqlib.resampling.jackknife import GROUPS, jackknife
from dqlib.resampling.replicates import GivenWeights
from dqlib.resampling.stratified import Dirichlet, RaoWu, Survey
from dqlib.sample import columns
from dqlib.sample.labels import WEIGHT_KEY
from dqlib.sample.published import Published, published_replicates
from dqlib.sample.rows import Request, Sample, combinations, is_missing, table_counts
from dqlib.sample.thresholds import nth_from_each_end

#: From this many rows on, identical rows share one draw. Below it there is nothing to gain.
MERGE_FROM = 50_000
#: From this many rows on, independent rows may share their draws in batches.
BATCH_FROM = 10_000
#: The fewest batches. There are at least two for each draw, so they add less noise than the draws.
BATCHES = 2_000
#: The rows at each end whose weights stand for those of the tail.
OUTERMOST = 10
#: Why an effective size is small. Weights, clusters' sizes and a cutoff's kernel can each do it.
UNEQUAL = "count so unequally in the estimate that their effective number is only"
#: What people call the column of a table that holds its counts.
COUNT_NAME = re.compile(
    r"_?(n|counts?|cnt|freq|frequency|frequencies|fw|fweight|cases|n_?obs|number|anzahl|effectif)_?"
)
#: A table of counts has at most so many rows; and it fills this share of the possible cells.
MOST_CELLS, FILLED = 100_000, 0.6
#: A cell comes up once for each category of the columns that are not in use: at most so often.
MOST_REPEATS = 12


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The weights for a sample's draws, and what there is to say of them."""

    bootstrap: Bootstrap
    notes: Sequence[Note] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Scheme:
    """The options that say how to reweight."""

    bootstrap: BootstrapName | Array
    published: Published | None
    lonely: Lonely = "raise"
    draws: int
    seed: int | None
    prefers_jackknife: bool = False  # to its `bootstrap`, if it can delete each cluster in turn

    @property
    def name(self) -> Resampling:
        return self.bootstrap if isinstance(self.bootstrap, str) else "array"

    def check_fits(self, request: Request) -> None:
        """Refuse a design that is given twice, as one of the two would be ignored."""
        if self.published and request.identifiers:
            raise InputError(
                "Replicate weights already hold the strata and clusters. Give either replicates, "
                "or strata and cluster, but not both."
            )
        if self.published and self.name not in ("bayesian", "multiplier"):
            raise InputError(
                "Replicate weights take the place of a bootstrap, so leave bootstrap out; "
                "replicate_kind says how they were made. Only bootstrap='multiplier', which "
                "approximates each refit, goes with replicates."
            )
        if request.strata is not None and self.name == "array":
            raise InputError(
                "An array in bootstrap is used as given, and strata would be ignored. Leave out "
                "one of the two. An agency's replicate weights belong in replicates."
            )

    def reweighting(self, sample: Sample, request: Request) -> Reweighting:
        if self.prefers_jackknife and request.clusters and _strata(request)[1].sum() <= GROUPS:
            chosen = replace(self, bootstrap="jackknife", prefers_jackknife=False)
            return chosen.reweighting(sample, request)
        if not isinstance(self.bootstrap, str):
            given = _given_weights(self.bootstrap, sample, table_rows=len(request.data))
            return Reweighting(given, notes=list(_doubts(given, sample)))
        if self.published:
            return self._published(self.published, sample, request)
        # Independent weights, unlike a fixed number of picks, need not know of the rows left out.
        resamples_subset = self.name == "empirical" and request.subset is not None
        if request.strata is None and self.name != "jackknife" and not resamples_subset:
            return Reweighting(self._independent(sample))
        survey = _survey(sample, request)
        remarks = _strata_remarks(survey, request)
        if (survey.sampled == 1).any():
            survey, remark = _with_lonely_strata(survey, sample, request, self.lonely)
            remarks.append(remark)
        return Reweighting(self._within(survey, sample), notes=remarks)

    def _independent(self, sample: Sample) -> Bootstrap:
        unit = np.arange(len(sample.rows)) if sample.clusters is None else sample.clusters
        return Bootstrap(
            scheme=self.name,
            linearised=self.name == "multiplier",
            unit=unit,
            n_units=int(unit.max()) + 1,
            refits=self.draws,
            seed=self.seed,
            unit_sizes=sample.frequencies if sample.clusters is None else None,
        )

    def _published(self, published: Published, sample: Sample, request: Request) -> Reweighting:
        replicates, doubts = published_replicates(
            sample,
            request,
            published,
            linearised=self.name == "multiplier",
            draws=self.draws,
            seed=self.seed,
        )
        remark = (
            f"The sampling error comes from {replicates.refits} replicate weights "
            f"(replicate_kind={published.kind!r})."
        )
        return Reweighting(replicates, notes=[*doubts, Note("design", remark)])

    def _within(self, survey: Survey, sample: Sample) -> Bootstrap:
        if self.name == "jackknife":
            arms = list(sample.by_group().values())
            return jackknife(survey, arms, draws=self.draws, seed=self.seed)
        return (RaoWu if self.name == "empirical" else Dirichlet)(
            scheme=self.name,
            linearised=self.name == "multiplier",
            unit=survey.unit,
            n_units=len(survey.stratum),
            refits=self.draws,
            seed=self.seed,
            survey=survey,
        )


def can_merge(bootstrap: Bootstrap, sample: Sample) -> bool:
    """Whether rows without weights are many, and differ only in their outcome and their groups."""
    is_plain = sample.clusters is None and sample.model_matrix is None
    return type(bootstrap) is Bootstrap and is_plain and len(sample.rows) >= MERGE_FROM


def merged(bootstrap: Bootstrap, sample: Sample, kind: Array) -> Bootstrap:
    """One weight for the rows of one `kind` and group. The draws change, but not their law."""
    for groups in sample.groups.values():
        kind = kind * len(groups.keys) + groups.codes
    if kind.max() > 8 * len(kind):  # too many kinds to count them all
        kind = np.unique(kind, return_inverse=True)[1]
    counts = np.bincount(kind)
    sizes = counts[counts > 0]
    unit = (np.cumsum(counts > 0) - 1)[kind]
    return replace(bootstrap, unit=unit, n_units=len(sizes), unit_sizes=sizes)


def batched(bootstrap: Bootstrap, sample: Sample) -> Bootstrap:
    """Many independent rows, dealt at random into batches that are reweighted like clusters.

    Such batches are independent, so they give any estimator its variance, whatever it tells apart.
    """
    count = max(BATCHES, 2 * bootstrap.refits)
    is_by_row = sample.clusters is None and bootstrap.unit_sizes is None
    if type(bootstrap) is not Bootstrap or not is_by_row:
        return bootstrap
    if bootstrap.n_units < max(BATCH_FROM, 2 * count):
        return bootstrap
    batch = np.random.default_rng(bootstrap.seed).permutation(bootstrap.n_units) % count
    return replace(bootstrap, unit=batch, n_units=count)


def _given_weights(given: Array, sample: Sample, table_rows: int) -> GivenWeights:
    if given.shape[1] != table_rows:
        raise InputError(
            f"The replicate weights in bootstrap have shape {given.shape}; they need one "
            f"column for each of the data's {table_rows:,} rows: (draws, rows)."
        )
    count = len(sample.rows)
    return GivenWeights(
        scheme="array",
        unit=np.arange(count),
        n_units=count,
        refits=len(given),
        seed=None,
        given=given if count == table_rows else given[:, sample.rows],
    )


def _doubts(given: GivenWeights, sample: Sample) -> Iterator[Note]:
    """Signs that a user's weights are not a bootstrap's, or ignore the clusters."""
    some = given.weights(range(min(given.refits, 20)))
    clusters = sample.clusters
    # The mean weight of m independent observations has one m-th of the variance.
    sizes = sample.counts if clusters is None else 1
    variance = float(np.mean(sizes * some.var(axis=1, ddof=1) / some.mean(axis=1) ** 2))
    if variance < 0.3:
        yield Note(
            "odd-weights",
            f"The replicate weights have a relative variance of {variance:.2g}, not about 1 as "
            "a bootstrap's do. Jackknife or Fay weights give bands that are far too narrow.",
        )
    if clusters is not None:
        first = np.unique(clusters, return_index=True)[1]
        if not np.allclose(some, some[first[clusters]]):
            yield Note(
                "odd-weights",
                "The replicate weights vary within clusters. They are used as given, so the "
                "bands allow for clustering only as far as the weights do.",
            )


def _survey(sample: Sample, request: Request) -> Survey:
    stratum_of_row, sampled = _strata(request)
    unit = np.arange(len(sample.rows)) if sample.clusters is None else sample.clusters
    kept, position = np.unique(stratum_of_row[sample.rows], return_inverse=True)
    stratum = np.zeros(unit.max() + 1, dtype=int)
    stratum[unit] = position
    return Survey(
        unit=unit,
        weights=sample.weights,
        stratum=stratum,
        sampled=sampled[kept],
        frequencies=sample.frequencies,
        is_merged=sample.frequencies is not None and sample.clusters is None,
    )


def _strata(request: Request) -> tuple[Array, Array]:
    """The stratum of each row of the table, and the number of units in each stratum."""
    data = request.data
    stratum = np.zeros(len(data), dtype=int)
    counts = table_counts(request)
    if not request.identifiers:
        return stratum, np.array([len(data) if counts is None else counts.sum()])
    ids = pd.concat([columns.find(data, name, "used") for name in request.identifiers], axis=1)
    placed = ~is_missing(ids).any(axis=1).to_numpy()
    if counts is not None:
        placed &= counts > 0
    if request.strata is not None:
        stratum[placed] = combinations(ids.iloc[placed, :1])
    stratum_of_unit = stratum[placed]
    if request.clusters:
        first_rows = np.unique(combinations(ids[placed]), return_index=True)[1]
        stratum_of_unit = stratum_of_unit[first_rows]
    elif counts is not None:
        return stratum, np.bincount(stratum_of_unit, counts[placed]).astype(np.int64)
    return stratum, np.bincount(stratum_of_unit)


def _with_lonely_strata(
    survey: Survey, sample: Sample, request: Request, choice: Lonely
) -> tuple[Survey, Note]:
    """Give each stratum with one unit a second one, which holds no row.

    A unit's deviation from the estimate, z, then adds z squared to the variance. That measures it
    from the whole sample's mean in place of its stratum's, as the usual conservative remedy does.
    """
    alone = survey.sampled[survey.stratum[survey.unit]] == 1
    if request.strata is None:
        raise InputError(
            "There is only one cluster in the sample, so its sampling error cannot be estimated."
        )
    column = columns.find(sample.frame, request.strata, "strata")
    lonely = column[alone].unique()
    which = "the stratum" if len(lonely) == 1 else "each of the strata"
    unit = "cluster" if request.clusters else "row"
    problem = f"There is only one {unit} in {which} {listing(lonely)} of {column.name!r}"
    if choice == "adjust":
        remark = (
            f"{problem}. It is compared with the whole sample in place of its stratum, which tends "
            "to make the bands a little wide."
        )
        return replace(survey, sampled=np.maximum(survey.sampled, 2)), Note("lonely", remark)
    distinct = list(dict.fromkeys(request.identifiers))
    keep_apart = f", with cluster={distinct} to keep the clusters apart" if request.clusters else ""
    raise InputError(
        f"{problem}, so its sampling error cannot be estimated. The usual conservative remedy is "
        "lonely='adjust', or on the command line --lonely adjust, which compares it with the "
        "whole sample. But if you removed rows from the file, give the whole file and choose rows "
        "with subset=. You can also merge such a stratum with a similar one: give both the same "
        f"value in a copy of the column, and use that as strata{keep_apart}."
    )


def _strata_remarks(survey: Survey, request: Request) -> list[Note]:
    if request.strata is None:
        return []
    units = f"{survey.sampled.sum():,} {'clusters' if request.clusters else 'rows'}"
    strata = "1 stratum" if len(survey.sampled) == 1 else f"{len(survey.sampled):,} strata"
    return [Note("design", f"The design has {units} in {strata} of {request.strata!r}.")]


def weight_cautions(request: Request, sample: Sample) -> list[Note]:
    """Signs of the wrong weights: none where the file has some, or counts in their place."""
    if request.frequencies is not None or request.has_replicates:
        return []
    if request.weights is None:
        return _unused_weight(request.data)
    column = columns.find(sample.frame, request.weights, "weights")
    if request.clusters or not _looks_aggregated(request.data, sample, column):
        return []
    name = native(column.name)
    text = (
        f"The table looks aggregated: its {len(column):,} rows were analysed as so many "
        f"observations, but the weights {name!r} look like counts, and sum to "
        f"{columns.as_numbers(column, 'weights column').sum():,.0f}. If each row stands for that "
        "many observations, the bands are far too wide. In place of the weights, give "
        f"frequencies={name!r}, or on the command line --frequencies {shlex.quote(str(name))}"
    )
    return [Note("aggregated", text)]


def _unused_weight(data: pd.DataFrame) -> list[Note]:
    if not (name := data.attrs.get(WEIGHT_KEY)):
        return []
    unread = "" if name in data.columns else " Read that column too."
    text = (
        f"The file says that it is weighted by {name!r}, but this analysis has no weights.{unread} "
        f"If that column counts identical cases, give frequencies={name!r}. If it holds sampling "
        f"weights, give weights={name!r}, or on the command line --weights {shlex.quote(name)}"
    )
    return [Note("unused-weight", text)]


def _looks_aggregated(data: pd.DataFrame, sample: Sample, weights: pd.Series) -> bool:
    """Whole weights that are named as counts, or that go with each combination of the values."""
    if len(weights) > MOST_CELLS:
        return False
    counts = columns.as_numbers(weights, "weights column")
    if (counts % 1 != 0).any() or counts.max() == 1:
        return False
    if COUNT_NAME.fullmatch(fold(weights.name)):
        return True
    if np.median(counts) <= 1:  # most rows are one observation either way
        return False
    used = sample.frame.drop(columns=weights.name)
    if used.shape[1] > 1:
        is_table = _fills_a_grid(used, MOST_REPEATS)
    else:  # every value of a scale, equally often
        steps = np.diff(sample.distinct[0])
        is_scale = len(steps) > 1 and np.mean(np.isclose(steps, steps.min())) > FILLED
        is_table = is_scale and _fills_a_grid(used, MOST_REPEATS)
    others = data.drop(columns=weights.name)
    return is_table or (1 < others.shape[1] <= 8 and _fills_a_grid(others.astype(str), 1))


def _fills_a_grid(keys: pd.DataFrame, most_repeats: int) -> bool:
    """Whether most combinations of the columns' values occur, and each equally often."""
    repeats = pd.util.hash_pandas_object(keys, index=False).value_counts()
    possible = math.prod(int(count) for count in keys.nunique())
    is_even = repeats.min() == repeats.max() <= most_repeats
    return bool(is_even and len(repeats) > FILLED * possible)


@dataclass(frozen=True, kw_only=True)
class Size(Information):
    """How much information stands behind one distribution."""

    group: str  # the smallest that it rests on, under a name fit for a message
    units: int  # that group's clusters, or else its rows
    clustered: bool
    fitted_rows: int = 0
    coefficients: int = 0

    @property
    def freedom(self) -> float:
        """`df`, under the name by which released notebooks know it."""
        return self.df


def measure_groups(sample: Sample, bootstrap: Bootstrap) -> list[tuple[Array, Size]]:
    """The rows and the size of each group that is sampled on its own."""
    return [
        (rows, measure(sample, bootstrap, name, rows)) for name, rows in sample.by_group().items()
    ]


def measure(sample: Sample, bootstrap: Bootstrap, name: str, rows: Array) -> Size:
    members = np.flatnonzero(rows)  # quicker to pick by than the mask
    totals = (sample.weights if sample.influence is None else sample.influence)[members]
    if sample.clusters is not None:
        totals = np.bincount(sample.clusters[members], totals)
    # Without clusters, a row's observations are units of their own, and share its weight.
    sizes = sample.counts[members] if sample.clusters is None else totals != 0
    units = int(sizes.sum())
    if units == 1:
        raise InputError(
            f"There is only one cluster in {name}, so its sampling error cannot be estimated."
        )
    effective = float(totals.sum() ** 2 / (totals**2 / np.maximum(sizes, 1)).sum())  # Kish's
    df = _df(effective, rows=sample.count(rows))
    return Size(
        group=name,
        units=units,
        clustered=sample.clusters is not None,
        effective=effective,
        df=min(df, bootstrap.degrees_of_freedom(rows)),
        tail_rows=_tail_rows(sample, members),
    )


def _tail_rows(sample: Sample, rows: Array) -> tuple[float, float]:
    """The total weight over that of a row at the bottom, and at the top."""
    outcome, weights, counts = sample.outcome[rows], sample.weights[rows], sample.counts[rows]
    bottom, top = nth_from_each_end(sample, rows, min(OUTERMOST, int(counts.sum())))
    low, high = (
        float(weights.sum() / np.average(weights[tail] / counts[tail], weights=weights[tail]))
        for tail in (outcome <= bottom, outcome >= top)
    )
    return low, high


def _df(effective: float, rows: int) -> float:
    """The degrees of freedom of a variance that is estimated from so many effective units.

    A share of independent and equally weighted rows has a known variance, and so infinitely many.
    Only the noise that clusters and weights add is counted.
    """
    noise = 1 / max(effective - 1, 1) - 1 / max(rows - 1, 1)
    return 1 / noise if noise > 1e-9 else np.inf
