"""What a result knows of its own making, and that knowledge as plain values for a file."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from dqlib.bands.precision import Information
from dqlib.bands.steps import Array
from dqlib.bands.support import Observed

#: The fields that are saved as they are.
PLAIN = ("estimand", "n_obs", "seed", "model", "bootstrap", "fingerprint")
#: Those that describe the analysis in words. Version 1 of the format lacks them.
WORDING = ("kind", "roles", "covariates", "shift", "over", "subset", "remarks")


@dataclass(frozen=True)
class Scale:
    """The outcome's name and, if it is an ordered category, the labels of 0, 1, 2, ..."""

    outcome: str = "outcome"
    labels: tuple[str, ...] = ()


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
        """`df`, under the name by which saved files and released notebooks know it."""
        return self.df

    def pack(self) -> dict[str, Any]:
        stored = asdict(self)
        stored["freedom"] = str(float(stored.pop("df")))  # JSON has no infinity
        return stored

    @classmethod
    def unpack(cls, stored: dict[str, Any]) -> "Size":
        given: dict[str, Any] = stored | {"tail_rows": tuple(stored["tail_rows"])}
        df = float(given.pop("freedom"))
        return cls(df=df, **given)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """Where the draws came from, and what was noticed on the way."""

    estimand: str
    scale: Scale
    observed: Observed
    contrasts: Mapping[str, tuple[Any, Any]]
    n_obs: int | None = None
    seed: int | None = None
    model: str | None = None
    bootstrap: str | None = None
    fingerprint: str | None = None  # equal for fits on the same bootstrap weights
    reliable_range: tuple[float, float] = (0.0, 1.0)  # beyond it a tail has too few rows
    sizes: Mapping[Any, Size] = field(default_factory=dict)  # by distribution, if known
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    remarks: Sequence[str] = ()  # those of the notes that are not warnings
    kind: str | None = None  # the name of the estimand's function
    roles: Mapping[str, str] = field(default_factory=dict)  # the column of "group", and so on
    covariates: Sequence[str] = ()
    shift: Mapping[str, float] = field(default_factory=dict)
    over: str | None = None  # the group whose covariates everyone is given
    subset: str | None = None  # the rows analysed, in words

    def pack(self, keys: list[Any]) -> tuple[dict[str, Any], dict[str, Array]]:
        """A header for JSON, and arrays. Distributions go by their position in `keys`."""
        observed = self.observed
        header = {
            "contrasts": {name: [*map(keys.index, pair)] for name, pair in self.contrasts.items()},
            "outcome": self.scale.outcome,
            "labels": self.scale.labels,
            "ends": [str(float(observed.low)), str(float(observed.high))],  # JSON has no infinity
            "limits": [str(float(end)) for end in observed.limits],
            "sizes": [self.sizes[key].pack() for key in keys if key in self.sizes],
            "auto_support": observed.auto,
            "reliable_range": self.reliable_range,
            "dropped": dict(self.dropped),
            "notes": self.notes,
            **{name: getattr(self, name) for name in (*PLAIN, *WORDING)},
        }
        seen = {f"values_{keys.index(k)}": values for k, values in (observed.by_key or {}).items()}
        return header, {"values": observed.values, **seen}

    @classmethod
    def unpack(
        cls, header: Mapping[str, Any], arrays: Mapping[str, Array], keys: list[Any]
    ) -> "Record":
        seen = {key: arrays[f"values_{i}"] for i, key in enumerate(keys) if f"values_{i}" in arrays}
        low, high = map(float, header["ends"])
        floor, ceiling = map(float, header["limits"])
        return cls(
            scale=Scale(header["outcome"], tuple(header["labels"])),
            observed=Observed(
                values=arrays["values"],
                low=low,
                high=high,
                limits=(floor, ceiling),
                auto=header["auto_support"],
                by_key=seen or None,
            ),
            contrasts={name: (keys[a], keys[b]) for name, (a, b) in header["contrasts"].items()},
            reliable_range=tuple(header["reliable_range"]),
            sizes=dict(zip(keys, map(Size.unpack, header["sizes"]), strict=False)),
            dropped=header["dropped"],
            notes=tuple(header["notes"]),
            **{name: header[name] for name in PLAIN},
            **{name: header[name] for name in WORDING if name in header},
        )
