"""Running a study's families of scenarios."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from dqlib.errors import InferenceWarning, check_choice, check_whole
from dqlib.monte_carlo import Block, means_and_errors, run_blocks
from dqlib.study import Study, refined

#: The settings of the stored results.
REPLICATIONS, DRAWS, SEED = 1000, 399, 2020
#: Samples per block of work.
BLOCK = 25


@dataclass(frozen=True)
class Samples:
    """The job of a worker. It finds a scenario by its name, as the true laws are large to send."""

    study: Study
    draws: int

    def __call__(self, block: Block) -> pd.DataFrame:
        """The rows of each sample's trial."""
        (scenario,) = (each for each in self.study() if each.name == block.cell)
        about = {"family": scenario.family, "design": scenario.name, "tuned": scenario.is_tuned}
        rows = []
        for number, rng in zip(block.numbers, block.streams(), strict=True):
            options = {"draws": self.draws, "seed": int(rng.integers(2**32))}
            with warnings.catch_warnings(action="ignore", category=InferenceWarning):
                for row in scenario.trial(rng, **options, n_jobs=1, progress=False):
                    rows.append({**about, "sample": number, **row})
        return pd.DataFrame(rows)


def run_study(
    *,
    replications: int,
    draws: int,
    seed: int,
    study: Study = refined.scenarios,
    families: Iterable[str] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """For each scenario and each of its labels: every measure's mean and Monte Carlo error."""
    rows = outcomes(
        Samples(study, draws),
        chosen(study, families),
        replications=replications,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    return summarise(rows)


def outcomes(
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
        scenario.name: max(round(scenario.share * replications), 2)
        for scenario in job.study()
        if scenario.family in families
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


def chosen(study: Study, families: Iterable[str] | None = None) -> list[str]:
    known = list(dict.fromkeys(scenario.family for scenario in study()))
    asked = [families] if isinstance(families, str) else families or known
    return [check_choice("families", family, known) for family in asked]


def among(
    results: pd.DataFrame, families: Iterable[str] | None, study: Study = refined.scenarios
) -> pd.DataFrame:
    return results[results["family"].isin(chosen(study, families))]


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """The means of the rows that `Samples` gives. A measure that a row lacks is left out there."""
    is_text = rows.apply(pd.api.types.infer_dtype) == "string"
    labels = [name for name in rows if is_text[name] or name == "tuned"]
    measures = rows.drop(columns="sample").set_index(labels)
    means, errors = means_and_errors(measures, labels)
    samples = measures.groupby(labels, sort=False, dropna=False).size().rename("samples")
    return pd.concat([samples, means, errors.add_suffix("_error")], axis=1).round(6).reset_index()
