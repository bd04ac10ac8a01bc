"""What travels with the package, in a checkout and in a wheel alike: files and example data."""

from pathlib import Path

import numpy as np
import pandas as pd

from dqlib.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]


def checkout() -> Path | None:
    return PACKAGE.parent if (PACKAGE.parent / "run_all.sh").exists() else None


def shipped(name: str) -> Path:
    """The file or folder with this path in the checkout."""
    return (checkout() or PACKAGE / "_shipped") / name


def example_data(*, trial: bool = False) -> pd.DataFrame:
    """Get a real data set to try things on: doctor visits in the RAND Health Insurance Experiment.

    From 1974 to 1982 the RAND Corporation assigned American families to health insurance plans
    by lot, within each of six sites. These public-domain data come with statsmodels, so nothing
    is downloaded. A row is one person in one year, so the rows are not independent.

    Parameters
    ----------
    trial : bool, default False
        With True, get two arms of the experiment and the columns that a sound comparison needs:
        adjust for `site`, and cluster by `family`. The default table has all the plans and no ids.
        It serves to show how a call works, but bands from it are too narrow.

    Returns
    -------
    DataFrame
        20,190 rows with these columns:

        - `visits`: outpatient visits to a doctor in the year.
        - `deductible`: the source's mark for an individual deductible, "yes" or "no". Both are
          mixtures: "yes" has 1,074 rows of plans with 100% coinsurance, and "no" ranges from free
          care to 95% coinsurance.
        - `coinsurance`: the percentage of the bill that the patient paid, as the source codes it.
          It is 0 for the individual deductible plan.
        - `health`: self-rated, as an ordered category from "poor" to "excellent".
        - `limitation`: 1 with a physical limitation and 0 without; a few values lie between.
        - `disease_index`: an index of the number of chronic diseases.

        With `trial=True` there are 10,997 rows, and these take the place of `deductible` and
        `coinsurance`:

        - `plan`: "free" care, or the individual "deductible" plan.
        - `site`: the site, as a category from 1 to 6.
        - `family`: a number shared by the people with the same site, plan and family income. The
          source has no family id. This one joins a few families, which makes larger clusters.
        - `person`: the person's id.

    References
    ----------
    Newhouse, J. P. (1999). RAND Health Insurance Experiment, 1974-1982. ICPSR 6439. The extract
    is that of Cameron and Trivedi (2005), Microeconometrics: Methods and Applications.

    Examples
    --------
    >>> import dqlib as dq
    >>> dq.example_data(trial=True)[["visits", "plan", "site", "family"]].head(3)
       visits        plan site  family
    0       1  deductible    1       2
    1       0  deductible    1       2
    2       0  deductible    1       2
    """
    from statsmodels.datasets import randhie

    raw = randhie.load_pandas().data
    ratings = ["poor", "fair", "good", "excellent"]
    rating = np.select([raw[dummy] == 1 for dummy in ("hlthp", "hlthf", "hlthg")], [0, 1, 2], 3)
    data = pd.DataFrame(
        {
            "visits": raw["mdvis"].astype(int),
            "deductible": raw["idp"].map({0: "no", 1: "yes"}),
            "coinsurance": np.expm1(raw["lncoins"]).round().astype(int),
            "health": pd.Categorical.from_codes(rating, ratings, ordered=True),
            "limitation": raw["physlm"],
            "disease_index": raw["disea"],
        }
    )
    if not trial:
        return data
    return _two_arms(data, Path(randhie.__file__).parent / "src" / "randhie.csv")


def _two_arms(data: pd.DataFrame, source: Path) -> pd.DataFrame:
    """Free care and the individual deductible, with the design from statsmodels' `source` file."""
    ids = pd.read_csv(source) if source.exists() else None
    if ids is None or not np.array_equal(ids["mdvis"], data["visits"]):
        raise InputError(
            "This statsmodels lacks the RAND file with the sites and the people's ids, without "
            "which the bands would be too narrow. Run: pip install statsmodels==0.15.0"
        )
    has_deductible = (data["deductible"] == "yes").astype(int)
    design = {
        "visits": data["visits"],
        "plan": pd.Categorical.from_codes(has_deductible, ["free", "deductible"]),
        "site": ids["site"].astype("category"),
        "family": ids.groupby(["site", "plan", "income"], sort=False).ngroup() + 1,
        "person": ids["zper"],
    }
    table = pd.DataFrame(design).join(data[["health", "limitation", "disease_index"]])
    return table[data["coinsurance"] == 0].reset_index(drop=True)
