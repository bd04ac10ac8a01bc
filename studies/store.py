"""The list of the studies, and their stored results."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from dqlib.files.write import write_csv
from dqlib.study import Study, refined, run
from studies import (
    adjustment,
    bandwidths,
    checks,
    cohorts,
    experiments,
    generic,
    magnitudes,
    verdicts,
)

STUDIES: dict[str, Study] = {
    "refined": refined.scenarios,
    "generic": generic.scenarios,
    "magnitudes": magnitudes.scenarios,
    "experiments": experiments.scenarios,
    "verdicts": verdicts.scenarios,
    "checks": checks.scenarios,
    "adjustment": adjustment.scenarios,
    "cohorts": cohorts.scenarios,
    "bandwidths": bandwidths.scenarios,
}
CHECKOUT = Path(__file__).parents[1]


def means_file(name: str, checkout: Path = CHECKOUT) -> Path:
    """A notebook reads the means of the refined study, so the package ships those."""
    return checkout / ("tables" if name == "refined" else "studies/results") / f"{name}_study.csv"


def slice_file(name: str, checkout: Path = CHECKOUT) -> Path:
    """Each scenario's first sample, by which a test sees whether the means are outdated."""
    return checkout / "studies/results" / f"{name}_slice.csv"


def store(
    name: str,
    families: Iterable[str] | None = None,
    *,
    replications: int = run.REPLICATIONS,
    n_jobs: int | None = None,
    checkout: Path = CHECKOUT,
) -> None:
    """Run these families one by one, and replace their rows, and no others, in the files."""
    study = STUDIES[name]
    order = run.chosen(study)
    for family in run.chosen(study, families):
        rows = run.outcomes(
            run.Samples(study, run.DRAWS),
            [family],
            replications=replications,
            seed=run.SEED,
            n_jobs=n_jobs,
            progress=True,
        )
        first_samples = rows[rows["sample"] == 0].round(6)
        _replace_family(means_file(name, checkout), family, run.summarise(rows), order)
        _replace_family(slice_file(name, checkout), family, first_samples, order)


def _replace_family(path: Path, family: str, rows: pd.DataFrame, order: list[str]) -> None:
    stored = pd.read_csv(path) if path.exists() else rows
    by_family = dict(list(stored.groupby("family"))) | {family: rows}
    write_csv(path, pd.concat([by_family[name] for name in order if name in by_family]))
