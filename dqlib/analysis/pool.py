"""One result from the fits of several imputations or plausible values, by Rubin's rules."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from dqlib.bands.algorithm import in_range
from dqlib.bands.steps import TOLERANCE, Array, carry_forward, frozen
from dqlib.diagnostics import Balance, Diagnostics, Finding, SideEffect
from dqlib.errors import InputError, listing
from dqlib.names import fold
from dqlib.notes import Note, warn
from dqlib.record import Record
from dqlib.resampling.replicates import exact_normals
from dqlib.result import BAND_OPTIONS, Result
from dqlib.sample.sampling import Size
from dqlib.sample.thresholds import MANY_VALUES, Observed
from dqlib.saving import pack_arguments

#: With a larger part of the variance between the fits, they hardly estimate the same thing.
APART = 0.9
#: A fit is interpolated only between thresholds that are within so many standard errors.
FINE = 3
TRIMMED_APART = (
    "The result describes only the people who remain after trimming, who differ between the fits."
)


def pool(fits: Iterable[Result]) -> Result:
    """Combine the fits of several imputations, or of a test's plausible values, in one result.

    By Rubin's rules, the estimate is the mean of the m estimates. Its variance is their mean
    sampling variance, plus (1 + 1/m) times the variance between them. Refined inference also
    allows for m being small, by Satterthwaite's degrees of freedom for the sum of the two
    variances. Those are fewer than a large sample's, but can be more than one fit of few clusters
    has, since the variance between the fits is further information.

    Parameters
    ----------
    fits : list of Result
        The same analysis, with the same options, of each completed data set or with each plausible
        value as the outcome. Other fits are refused.

    Returns
    -------
    Result
        With the same names as each of the fits.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dqlib as dq
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"girl": rng.integers(2, size=3000), "skill": rng.normal(size=3000)})
    >>> fits = []
    >>> for number in range(1, 6):
    ...     data[f"pv{number}"] = (100 * data["skill"] + rng.normal(500, 40, 3000)).round()
    ...     fits.append(dq.quantile_effect(data, f"pv{number}", "girl", inference="refined"))
    >>> list(dq.pool(fits).effects)
    ['1 - 0']
    """
    fits = _checked(fits)
    first, thresholds = fits[0], _common_thresholds(fits)
    names = list(first.estimates)
    if names == [first.record.structure.scale.outcome]:
        names = [_outcome(fits)]
    # For each name, an array (fits, 1 + draws, thresholds) with each estimate above its draws.
    curves = {
        name: np.stack([_on_grid(fit, _curves(fit, name), thresholds) for fit in fits])
        for name in names
    }
    stream = np.random.SeedSequence(first.seed or 0, spawn_key=(0, 1))  # that no draw has used
    normals = exact_normals(first.n_draws, len(fits), stream)
    pooled = {name: _rubin(each, normals) for name, each in curves.items()}
    record = _record(fits, curves, thresholds)
    record = record.adding(
        Diagnostics(side_effects=tuple(_side_effects(fits, thresholds, normals, record)))
    )
    for note in record.diagnostics.warnings:
        warn(note)
    return replace(
        first,
        thresholds=thresholds,
        estimates={name: values[0] for name, values in pooled.items()},
        draws={name: values[1:] for name, values in pooled.items()},
        record=record,
    )


def _side_effects(
    fits: Sequence[Result], thresholds: Array, normals: Array, pooled: Record
) -> Iterator[SideEffect]:
    """Those that all the fits have, with no more degrees of freedom than the pooled result."""
    by_fit = [{x[:2]: x for x in fit.record.diagnostics.side_effects} for fit in fits]
    for key, first in by_fit[0].items():
        if not all(key in each for each in by_fit):
            continue
        both = [
            [
                _on_grid(fit, x.astype(float), thresholds)
                for x in (each[key].first, each[key].second)
            ]
            for fit, each in zip(fits, by_fit, strict=True)
        ]
        a, b = (_rubin(curves, normals) for curves in np.stack(both, axis=1))
        df = min(each.df for each in (first.size, *pooled.sizes.values()))
        yield SideEffect.of(first.kind, first.name, a, b, replace(first.size, df=df))


def _variances(curves: Array) -> tuple[Array, Array]:
    """At each threshold, the part of Rubin's variance that is within the fits, and between them."""
    within = curves[:, 1:].var(axis=1, ddof=1).mean(axis=0)
    between = (1 + 1 / len(curves)) * curves[:, 0].var(axis=0, ddof=1)
    return within, between


def _rubin(curves: Array, normals: Array) -> Array:
    """The mean estimate, above draws that have Rubin's variance.

    The fits take turns at giving a draw its sampling error. To that comes a normal mixture of
    their distances from the mean.
    """
    m, draws = len(curves), np.arange(len(normals))
    estimates, mean = curves[:, 0], curves[:, 0].mean(axis=0)
    noise = curves[draws % m, 1 + draws] - estimates[draws % m]
    noise += np.sqrt((1 + 1 / m) / (m - 1)) * normals @ (estimates - mean)
    wanted, found = np.sqrt(sum(_variances(curves))), noise.std(axis=0, ddof=1)
    noise *= np.divide(wanted, found, out=np.ones_like(found), where=found > TOLERANCE)
    return np.vstack([mean, mean + noise])


def _share_between(curves: Mapping[Any, Array], first: Result) -> float:
    """The part of the variance that is between the fits, in the function where it is largest."""
    known = {name: carry_forward(each) for name, each in curves.items()}
    relevant = {n: in_range(f[:, 0].mean(axis=0), first.quantile_range) for n, f in known.items()}
    functions = [known[name][..., relevant[name]] for name in known]
    for a, b in first.record.structure.contrasts.values():
        functions.append((known[a] - known[b])[..., relevant[a] | relevant[b]])
    shares = [0.0]
    for within, between in map(_variances, functions):
        if (varies := within + between > TOLERANCE**2).any():
            shares.append(between[varies].sum() / (within + between)[varies].sum())
    return float(max(shares))


def _record(fits: Sequence[Result], curves: Mapping[Any, Array], thresholds: Array) -> Record:
    first, share = fits[0].record, _share_between(curves, fits[0])
    ranges = np.array([fit.record.structure.reliable_range for fit in fits])
    structure = replace(
        first.structure,
        scale=replace(first.structure.scale, outcome=_outcome(fits)),
        observed=_observed(fits, list(curves)),
        sizes={name: _size(fits, name, share, thresholds) for name in curves},
        reliable_range=(float(ranges[:, 0].max()), float(ranges[:, 1].min())),
    )
    singles = [fit.record.provenance for fit in fits]
    counts, populations = first.provenance.counts, {each.population for each in singles}
    provenance = replace(
        first.provenance,
        counts=counts if all(each.counts == counts for each in singles) else {},
        population=populations.pop() if len(populations) == 1 else TRIMMED_APART,
        fingerprint=" ".join(str(each.fingerprint) for each in singles),
        checksums={},
    )
    return Record(structure, provenance, _diagnostics(fits, curves, share))


def _diagnostics(fits: Sequence[Result], curves: Mapping[Any, Array], share: float) -> Diagnostics:
    """Each kind of warning that any fit has. A cutoff's picture would be of one fit's outcome."""
    singles = [fit.record.diagnostics for fit in fits]
    warnings = {note.code: note for each in reversed(singles) for note in each.warnings}
    remark = (
        f"The result pools {len(fits)} fits by Rubin's rules. Up to {share:.0%} of its variance is "
        "between the fits."
    )
    return Diagnostics(
        notes=(
            *warnings.values(),
            *_doubts(fits, curves, share),
            Note("pooled", remark),
            *(_as_of_first(note, singles) for note in singles[0].remarks),
        ),
        findings=tuple(
            Finding(check, f"fit {number}, {name}", value, passed)
            for number, each in enumerate(singles, start=1)
            for check, name, value, passed in each.findings
        ),
        overlap_plots=singles[0].overlap_plots,
        balances=tuple(map(_mean_balance, zip(*(each.balances for each in singles), strict=False))),
        risk_sets=singles[0].risk_sets,
    )


def _as_of_first(remark: Note, singles: Sequence[Diagnostics]) -> Note:
    if all(remark in each.remarks for each in singles):
        return remark
    return Note(remark.code, f"In the first fit: {remark}", is_remark=True)


def _mean_balance(singles: Sequence[Balance]) -> Balance:
    """Over the fits that have the first one's covariates, as an imputed category may be lacking."""
    alike = [each for each in singles if list(each.covariates) == list(singles[0].covariates)]
    groups, covariates, *numbers = zip(*alike, strict=True)
    return Balance(groups[0], covariates[0], *(np.mean(each, axis=0).tolist() for each in numbers))


def _size(fits: Sequence[Result], name: Any, share: float, thresholds: Array) -> Size:
    """Satterthwaite's degrees of freedom, of a variance with this `share` between the fits."""
    unknown = Size(group=f"the distribution {name!r}", units=0, clustered=False)
    sizes = [fit.record.structure.sizes.get(_key(fit, name), unknown) for fit in fits]
    noise = share**2 / (len(fits) - 1) + (1 - share) ** 2 / min(size.df for size in sizes)
    unseen = [
        np.interp(thresholds, fit.thresholds, size.unseen)
        for fit, size in zip(fits, sizes, strict=True)
        if size.unseen
    ]
    return replace(
        min(sizes, key=lambda size: size.effective),
        df=1 / noise if noise > TOLERANCE else np.inf,
        unseen=tuple(np.mean(unseen, axis=0).tolist()) if unseen else (),
    )


def _observed(fits: Sequence[Result], names: list[Any]) -> Observed:
    """What all the fits together have seen of the outcome."""
    seen = [fit.record.structure.observed for fit in fits]
    by_key = {
        name: _union(
            (fit.record.structure.observed.by_key or {}).get(_key(fit, name), []) for fit in fits
        )
        for name in names
    }
    autos = {each.auto for each in seen}
    return Observed(
        values=_union(each.values for each in seen),
        low=min(each.low for each in seen),
        high=max(each.high for each in seen),
        auto=autos.pop() if len(autos) == 1 else "continuous",
        by_key=by_key if seen[0].by_key else None,
        limits=(min(each.limits[0] for each in seen), max(each.limits[1] for each in seen)),
        attained=min(each.attained for each in seen),
    )


def _union(arrays: Iterable[Any]) -> Array:
    return frozen(np.unique(np.concatenate(list(arrays))))


def _key(fit: Result, name: Any) -> Any:
    """The fit's own key for a distribution. A single one goes by its outcome's name."""
    return name if len(fit.estimates) > 1 else next(iter(fit.estimates))


def _outcome(fits: Sequence[Result]) -> str:
    first, *others = dict.fromkeys(fit.record.structure.scale.outcome for fit in fits)
    return f"{first} to {others[-1]}" if others else first


def _common_thresholds(fits: Sequence[Result]) -> Array:
    """Those of all the fits, thinned if they are many."""
    every = _union(fit.thresholds for fit in fits)
    most = max(MANY_VALUES, *(len(fit.thresholds) for fit in fits))
    return every[
        np.unique(np.linspace(0, len(every) - 1, min(len(every), most)).round().astype(int))
    ]


def _curves(fit: Result, name: Any) -> Array:
    return np.vstack([fit.estimates[_key(fit, name)], fit.draws[_key(fit, name)]])


def _on_grid(fit: Result, curves: Array, thresholds: Array) -> Array:
    """An estimate above its draws, from a fit's thresholds to others.

    A distribution function is flat where the sample has no value. Across values that a fine grid
    has skipped, it is taken to rise evenly with them.
    """
    if np.array_equal(thresholds, fit.thresholds):
        return curves
    observed = fit.record.structure.observed
    own, wanted = (
        np.searchsorted(observed.values, t, "right") for t in (fit.thresholds, thresholds)
    )
    own = np.concatenate([[0], own, [len(observed.values)]])
    curves = np.pad(
        curves, [(0, 0), (1, 1)], constant_values=(0, 1 if observed.attained == 1 else np.nan)
    )
    after = np.searchsorted(own, wanted)
    is_exact = own[after] == wanted
    before = np.where(is_exact, after, after - 1)
    rise = curves[:, after] - curves[:, before]
    is_fine = np.abs(rise[0]) <= FINE * np.nanmax(curves[1:].std(axis=0))
    is_known = is_exact | (is_fine & (len(observed.values) > MANY_VALUES))
    if not (fit.record.structure.on_sample_values and is_known.all()):
        raise InputError(
            "The fits have other thresholds. Give them all the same ones, as with "
            "thresholds=fits[0].thresholds."
        )
    part = (wanted - own[before]) / np.maximum(own[after] - own[before], 1)
    return np.asarray(curves[:, before] + part * rise)


def _checked(given: Any) -> list[Result]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    fits = list(given.values() if isinstance(given, Mapping) else given) if is_many else []
    if len(fits) < 2 or not all(isinstance(fit, Result) for fit in fits):
        raise InputError("pool takes a list of two or more results, one for each imputation.")
    if len(set(map(id, fits))) < len(fits):
        raise InputError("The same fit is in the list twice. Each imputation must count once.")
    if any(fit.record.diagnostics.has("pooled") for fit in fits):
        raise InputError("One of the fits is pooled already. Pool all the single fits at once.")
    # Which rows are in a subset, or have a counterpart, can depend on what was imputed.
    is_selected = any(
        fit.record.provenance.subset or fit.record.diagnostics.has("rows-dropped", "trimmed")
        for fit in fits
    )
    first, *others = (_settings(fit, is_selected=is_selected) for fit in fits)
    for number, settings in enumerate(others, start=2):
        for what, value in settings.items():
            if value != first[what]:
                raise InputError(
                    f"The fits do not belong together: fits 1 and {number} have other {what} "
                    f"({first[what]} and {value}). Pool the same analysis, with the same options, "
                    "of each imputation. Give any that the data would choose, such as a bandwidth."
                )
    return fits


def _settings(fit: Result, *, is_selected: bool) -> dict[str, str]:
    """What all the fits must agree in, by what a message calls it."""
    structure, provenance = fit.record.structure, fit.record.provenance
    sampling = provenance.sampling
    design, method = pack_arguments(provenance.design), pack_arguments(provenance.method)
    settings = {
        "analyses": design["name"],
        "groups": provenance.columns,
        "covariates": provenance.covariates,
        "models": [method["name"], method["fields"].get("model")],
        **{f"settings of {name}": each for name, each in provenance.design.settings().items()},
        "subsets": provenance.subset,
        "weights, clusters or strata": asdict(
            replace(sampling, n_clusters=None) if is_selected else sampling
        ),
        "distributions": sorted(map(str, fit.estimates)) if len(fit.estimates) > 1 else "one",
        "effects": dict(structure.contrasts),
        "categories": structure.scale.labels,
        "numbers of rows": None if is_selected else fit.n_obs,
        "numbers of draws": fit.n_draws,
        **{f"values of {name}": getattr(fit, name) for name in BAND_OPTIONS},
    }
    # In JSON, a list from a saved result is the tuple that it was.
    return {what: json.dumps(value, default=_plain) for what, value in settings.items()}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else str(value)


def _doubts(fits: Sequence[Result], curves: Mapping[Any, Array], share: float) -> Iterator[Note]:
    outcomes = [fit.record.structure.scale.outcome for fit in fits]
    are_others = len({re.sub(r"\d+", "", fold(name)) for name in outcomes}) > 1
    if share > APART and are_others:
        raise InputError(
            f"The fits do not belong together: their outcomes {listing(outcomes)} have "
            "other distributions altogether, and so are no plausible values of one score."
        )
    if are_others:
        yield Note(
            "other-outcomes",
            f"The names of the outcomes {listing(outcomes)} differ in more than a number. Pool "
            "only imputations or plausible values of one outcome, and give those one name.",
        )
    if share > APART:
        yield Note(
            "fits-apart",
            f"The fits differ far more than sampling error explains ({share:.0%} of the variance). "
            "Check that they are imputations of the same data, on the same scale.",
        )
    estimates = np.hstack([each[:, 0] for each in curves.values()])
    if len(np.unique(np.nan_to_num(estimates), axis=0)) == 1:
        yield Note(
            "fits-alike",
            "All the fits have the same estimates, so pooling adds nothing for the imputation. "
            "Check that each used its own data set or plausible value.",
        )
