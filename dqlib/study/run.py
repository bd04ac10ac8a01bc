"""Running a study's families of designs, and storing their results."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dqlib.errors import InferenceWarning, check_choice, check_whole
from dqlib.files.write import write_csv
from dqlib.monte_carlo import Block, means_and_errors, run_blocks
from dqlib.study import checks, experiments, generic, magnitudes, refined, verdicts

STUDIES = {
    "refined": refined.designs,
    "generic": generic.designs,
    "magnitudes": magnitudes.designs,
    "experiments": experiments.designs,
    "verdicts": verdicts.designs,
    "checks": checks.designs,
}
#: The settings of the stored results.
REPLICATIONS, DRAWS, SEED = 1000, 399, 2020
#: Samples per block of work.
BLOCK = 25


@dataclass(frozen=True)
class Samples:
    """The job of a worker. It finds a design by its name, since the true laws are large to send."""

    study: str
    draws: int

    def __call__(self, block: Block) -> pd.DataFrame:
        """The rows of each sample's trial."""
        (design,) = (each for each in STUDIES[self.study]() if each.name == block.cell)
        about = {"family": design.family, "design": design.name, "tuned": design.is_tuned}
        rows = []
        for number, rng in zip(block.numbers, block.streams(), strict=True):
            options = {"draws": self.draws, "seed": int(rng.integers(2**32))}
            with warnings.catch_warnings(action="ignore", category=InferenceWarning):
                for row in design.trial(rng, **options, n_jobs=1, progress=False):
                    rows.append({**about, "sample": number, **row})
        return pd.DataFrame(rows)


def run_study(
    *,
    replications: int,
    draws: int,
    seed: int,
    study: str = "refined",
    families: Iterable[str] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """For each design and each of its labels: every measure's mean and Monte Carlo error."""
    outcomes = _outcomes(
        Samples(study, draws),
        _chosen(study, families),
        replications=replications,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    return summarise(outcomes)


def _outcomes(
    job: Samples,
    families: list[str],
    *,
    replications: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> pd.DataFrame:
    replications = check_whole("replications", replications, 2)
    counts = {
        design.name: max(round(design.share * replications), 2)
        for design in STUDIES[job.study]()
        if design.family in families
    }
    return run_blocks(
        job,
        counts,
        block_size=BLOCK,
        seed=seed,
        n_jobs=n_jobs,
        heavy=True,  # threads would share their warning filters
        progress=progress,
    )


def _chosen(study: str, families: Iterable[str] | None = None) -> list[str]:
    designs = STUDIES[check_choice("study", study, list(STUDIES))]()
    known = list(dict.fromkeys(design.family for design in designs))
    asked = [families] if isinstance(families, str) else families or known
    return [check_choice("families", family, known) for family in asked]


def among(
    results: pd.DataFrame, families: Iterable[str] | None, study: str = "refined"
) -> pd.DataFrame:
    return results[results["family"].isin(_chosen(study, families))]


def summarise(outcomes: pd.DataFrame) -> pd.DataFrame:
    """The means of the rows that `Samples` gives. A measure that a row lacks is left out there."""
    is_text = outcomes.apply(pd.api.types.infer_dtype) == "string"
    labels = [name for name in outcomes if is_text[name] or name == "tuned"]
    measures = outcomes.drop(columns="sample").set_index(labels)
    means, errors = means_and_errors(measures, labels)
    samples = measures.groupby(labels, sort=False, dropna=False).size().rename("samples")
    return pd.concat([samples, means, errors.add_suffix("_error")], axis=1).round(6).reset_index()


def store(
    folder: Path,
    study: str,
    families: Iterable[str] | None = None,
    *,
    replications: int = REPLICATIONS,
    n_jobs: int | None = None,
) -> None:
    """Run these families one by one, and replace their rows, and no others, in the study's files.

    `<study>_study.csv` has the means. `<study>_slice.csv` has the first sample of each design, by
    which a test sees in seconds whether the library still gives what is stored.
    """
    for family in _chosen(study, families):
        outcomes = _outcomes(
            Samples(study, DRAWS),
            [family],
            replications=replications,
            seed=SEED,
            n_jobs=n_jobs,
            progress=True,
        )
        first_samples = outcomes[outcomes["sample"] == 0].round(6)
        for kind, rows in (("study", summarise(outcomes)), ("slice", first_samples)):
            _replace_family(folder / f"{study}_{kind}.csv", family, rows, order=_chosen(study))


def _replace_family(path: Path, family: str, rows: pd.DataFrame, order: list[str]) -> None:
    stored = pd.read_csv(path) if path.exists() else rows
    by_family = dict(list(stored.groupby("family"))) | {family: rows}
    write_csv(path, pd.concat([by_family[name] for name in order if name in by_family]))
