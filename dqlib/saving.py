"""A result's record as plain values for a file, in the present format, and back.

A design and a method go by the names of their classes, so a new one needs nothing here.
"""

from collections.abc import Hashable, Iterator
from dataclasses import asdict, fields

import numpy as np

from dqlib.bands.scale import Scale
from dqlib.designs.base import Design
from dqlib.diagnostics import (
    Balance,
    Diagnostics,
    Finding,
    OverlapPlot,
    RiskSet,
    RunningPlot,
    SideEffect,
)
from dqlib.files.saved import Arrays, Header, Unknown
from dqlib.methods.base import Method
from dqlib.notes import Note
from dqlib.record import Arguments, Count, Provenance, Record, Sampling, Structure, as_saved
from dqlib.sample.sampling import Size
from dqlib.sample.thresholds import Observed


def pack(record: Record, keys: list[Hashable]) -> tuple[Header, Arrays]:
    """A header for JSON, and arrays. Distributions go by their position in `keys`."""
    structure, provenance, observed = record.structure, record.provenance, record.structure.observed
    diagnostics = record.diagnostics
    header = {
        "contrasts": {name: [*map(keys.index, pair)] for name, pair in structure.contrasts.items()},
        "outcome": structure.scale.outcome,
        "labels": structure.scale.labels,
        "ends": [str(float(observed.low)), str(float(observed.high))],  # JSON has no infinity
        "limits": [str(float(end)) for end in observed.limits],
        "auto_support": observed.auto,
        "attained": observed.attained,
        "sizes": [_pack_size(structure.sizes[key]) for key in keys if key in structure.sizes],
        "reliable_range": structure.reliable_range,
        "on_sample_values": structure.on_sample_values,
        "parametric": structure.parametric,
        "predicted": [*map(keys.index, structure.predicted)],
        "grouping": structure.grouping,
        "subgrouping": structure.subgrouping,
        "subgroups": dict(structure.subgroups),
        "design": pack_arguments(provenance.design),
        "method": pack_arguments(provenance.method),
        "n_obs": provenance.n_obs,
        "seed": provenance.seed,
        "bootstrap": provenance.bootstrap,
        "sampling": asdict(provenance.sampling),
        "fingerprint": provenance.fingerprint,
        "checksums": provenance.checksums,
        "counts": dict(provenance.counts),
        "dropped": dict(provenance.dropped),
        "columns": provenance.columns,
        "covariates": provenance.covariates,
        "variable_labels": dict(provenance.variable_labels),
        "subset": provenance.subset,
        "unit": provenance.unit,
        "terms": provenance.terms,
        "population": provenance.population,
        "warnings": [[note.code, note] for note in diagnostics.warnings],
        "remarks": [[note.code, note] for note in diagnostics.remarks],
        "findings": diagnostics.findings,
        "overlap_plots": diagnostics.overlap_plots,
        "running_plots": diagnostics.running_plots,
        "balances": diagnostics.balances,
        "risk_sets": diagnostics.risk_sets,
        "side_effects": [[x.kind, x.name, _pack_size(x.size)] for x in diagnostics.side_effects],
    }
    seen = {f"values_{keys.index(k)}": values for k, values in (observed.by_key or {}).items()}
    sides = {
        f"side_{i}": np.stack([x.first, x.second]) for i, x in enumerate(diagnostics.side_effects)
    }
    return header, {"values": observed.values, **seen, **sides}


def unpack(header: Header, arrays: Arrays, keys: list[Hashable]) -> Record:
    provenance = Provenance(
        design=_unpack_arguments(Design.__subclasses__(), header["design"]),
        method=_unpack_arguments(Method.__subclasses__(), header["method"]),
        n_obs=header["n_obs"],
        seed=header["seed"],
        bootstrap=header["bootstrap"],
        sampling=Sampling(**header["sampling"]),
        fingerprint=header["fingerprint"],
        checksums=header["checksums"],
        counts={name: Count(*each) for name, each in header["counts"].items()},
        dropped=header["dropped"],
        columns=header["columns"],
        covariates=header["covariates"],
        variable_labels=header["variable_labels"],
        subset=header["subset"],
        unit=header.get("unit"),
        terms=header.get("terms", ()),
        population=header["population"],
    )
    structure = Structure(
        scale=Scale(header["outcome"], tuple(header["labels"])),
        observed=_unpack_observed(header, arrays, keys),
        contrasts={name: (keys[a], keys[b]) for name, (a, b) in header["contrasts"].items()},
        sizes=dict(zip(keys, map(_unpack_size, header["sizes"]), strict=False)),
        reliable_range=tuple(header["reliable_range"]),
        on_sample_values=header["on_sample_values"],
        parametric=header["parametric"],
        same_outcomes=provenance.design.same_outcomes(),
        predicted=tuple(keys[place] for place in header["predicted"]),
        grouping=header["grouping"],
        subgrouping=header["subgrouping"],
        subgroups={key: tuple(parts) for key, parts in header["subgroups"].items()},
    )
    diagnostics = Diagnostics(
        notes=(
            *(Note(*note) for note in header["warnings"]),
            *(Note(*note, is_remark=True) for note in header["remarks"]),
        ),
        findings=tuple(Finding(*each) for each in header["findings"]),
        overlap_plots=tuple(OverlapPlot(*each) for each in header["overlap_plots"]),
        running_plots=tuple(RunningPlot(*each) for each in header["running_plots"]),
        balances=tuple(Balance(*each) for each in header.get("balances", ())),
        risk_sets=tuple(RiskSet(*each) for each in header.get("risk_sets", ())),
        side_effects=tuple(
            SideEffect.of(
                kind, name, arrays[f"side_{i}"][0], arrays[f"side_{i}"][1], _unpack_size(size)
            )
            for i, (kind, name, size) in enumerate(header.get("side_effects", ()))
        ),
    )
    return Record(structure, provenance, diagnostics)


def pack_arguments(arguments: Design | Method) -> Header:
    saved = {each.name: getattr(arguments, each.name) for each in fields(arguments) if each.repr}
    return {"name": type(arguments).__name__, "fields": saved}


def _unpack_arguments(kinds: list[type[Arguments]], stored: Header) -> Arguments:
    by_name = {kind.__name__: kind for kind in _with_subclasses(kinds)}
    if stored["name"] not in by_name:
        raise Unknown(
            f"its design or method {stored['name']!r} is not known here. Import the module that "
            "defines it, or upgrade dqlib"
        )
    return as_saved(by_name[stored["name"]](**stored["fields"]))


def _with_subclasses(kinds: list[type[Arguments]]) -> Iterator[type[Arguments]]:
    for kind in kinds:
        yield kind
        yield from _with_subclasses(kind.__subclasses__())


def _unpack_observed(header: Header, arrays: Arrays, keys: list[Hashable]) -> Observed:
    seen = {key: arrays[f"values_{i}"] for i, key in enumerate(keys) if f"values_{i}" in arrays}
    low, high = map(float, header["ends"])
    floor, ceiling = map(float, header["limits"])
    return Observed(
        values=arrays["values"],
        low=low,
        high=high,
        limits=(floor, ceiling),
        auto=header["auto_support"],
        attained=header["attained"],
        by_key=seen or None,
    )


def _pack_size(size: Size) -> Header:
    return asdict(size) | {"df": str(float(size.df))}  # JSON has no infinity


def _unpack_size(stored: Header) -> Size:
    sequences = {name: tuple(stored.get(name, ())) for name in ("tail_rows", "unseen")}
    given: Header = stored | sequences | {"df": float(stored["df"])}
    return Size(**given)
