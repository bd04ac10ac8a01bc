"""The notebook runs that make up the replication, and their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dqlib.cli.execute import defaults_of
from dqlib.errors import InputError, suggestion
from dqlib.files.shipped import shipped
from dqlib.notebook import as_value
from dqlib.paper.scorecard import Evidence
from dqlib.paper.simulation import REPLICATIONS
from dqlib.paper.sources import SOURCES, Source

#: Parameters that the runner sets from its own options.
RESERVED = ("out", "age", "n_jobs", "scheduler", "oregon_data", "cpp_data")


@dataclass(frozen=True)
class Step:
    name: str
    notebook: str
    cost: float  # about its seconds on one core, by which the runner shares out the cores
    sources: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # the paper's, beyond the defaults
    quick: Mapping[str, Any] = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)  # the user's

    @property
    def path(self) -> Path:
        return shipped("notebooks") / f"{self.notebook}.ipynb"


STEPS = [
    Step("outcomes", "outcomes", cost=4, sources=("oregon", "cpp")),
    Step("method", "method", cost=4),
    Step("oregon", "oregon", cost=8, sources=("oregon",), quick={"draws": 200}),
    *(
        Step(
            f"cpp_{age}",
            "cpp",
            cost=cost,
            sources=("cpp",),
            settings={"age": age, "draws": 1000},
            quick={"draws": 64, "thin": thin},
        )
        for age, cost, thin in (("8months", 22, 4), ("7years", 40, 8))
    ),
    Step(
        "simulations",
        "simulations",
        cost=68,
        settings={"replications": REPLICATIONS},
        quick={"replications": 60},
    ),
    Step("ecls", "ecls", cost=17, sources=("ecls",), quick={"thresholds": 19}),
]


def select(only: Sequence[str] | None, changes: Sequence[Sequence[str]]) -> list[Step]:
    """The chosen steps, each with the changed parameters that its notebook has."""
    steps = [step for step in STEPS if not only or step.notebook in only]
    known = {s.name: [name for name in defaults_of(s.path) if name not in RESERVED] for s in steps}
    valid = list(dict.fromkeys(name for names in known.values() for name in names))
    for name, _ in changes:
        if name not in valid:
            why = "The runner itself sets" if name in RESERVED else "No chosen notebook has"
            raise InputError(f"{why} the parameter {name!r}. {suggestion(name, valid)}")
    return [
        replace(step, changes={k: as_value(v) for k, v in changes if k in known[step.name]})
        for step in steps
    ]


@dataclass(frozen=True)
class DataFile:
    """How the search for one of the `SOURCES` ended."""

    name: str
    path: Path | None
    failures: tuple[str, ...] = ()  # what each address said

    @property
    def source(self) -> Source:
        return SOURCES[self.name]

    @property
    def skips(self) -> bool:
        """Whether the steps that need it are left out: it is missing, and has no stand-in."""
        return self.path is None and self.source.stand_in is None

    @property
    def consequence(self) -> str:
        """What the run did without the file, and how to get it."""
        if self.skips:
            return f"Skipped {self.name}, which is not part of the paper: {self.source.advice}"
        return f"A synthetic stand-in was used: {self.source.advice}"


@dataclass(frozen=True)
class Run:
    """A finished step."""

    step: Step
    folder: Path
    parameters: Mapping[str, Any]  # all of them, defaults included
    stand_in: bool
    quick: bool
    seconds: float

    @property
    def variant(self) -> str:
        """The subfolder that keeps these results apart from the paper's."""
        if self.quick:
            return "quick"
        return "custom" if self.step.changes else ""

    @property
    def excuse(self) -> str:
        """Why the results cannot be held against the paper. Another seed is no excuse."""
        if self.stand_in:
            return "stand-in data"
        if self.quick:
            return "a quick run"
        changed = ", ".join(name for name in self.step.changes if name != "seed")
        return f"changed parameters ({changed})" if changed else ""

    @property
    def evidence(self) -> Evidence:
        """A stand-in's invented numbers are kept out of the scorecard, where they could mislead."""
        return Evidence(None if self.stand_in else self.folder, self.excuse)

    @property
    def data(self) -> str:
        if not self.step.sources:
            return "simulated"
        origins = {name: self.parameters.get(f"{name}_data", "real") for name in self.step.sources}
        return ", ".join(f"{name}: {origin}" for name, origin in origins.items())

    def files(self) -> list[Path]:
        found = (path for kind in ("figures", "tables") for path in (self.folder / kind).rglob("*"))
        return sorted(path for path in found if path.is_file())
