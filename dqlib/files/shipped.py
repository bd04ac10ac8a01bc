"""What travels with the package, in a checkout and in a wheel alike: files and example data."""

from pathlib import Path

import numpy as np
import pandas as pd

PACKAGE = Path(__file__).resolve().parents[1]


def checkout() -> Path | None:
    return PACKAGE.parent if (PACKAGE.parent / "run_all.sh").exists() else None


def shipped(name: str) -> Path:
    """The file or folder with this path in the checkout."""
    return (checkout() or PACKAGE / "_shipped") / name


def example_data() -> pd.DataFrame:
    """Get a real data set to try things on: doctor visits in the RAND Health Insurance Experiment.

    From 1974 to 1982 the RAND Corporation assigned American families to health insurance plans
    by lot. These public-domain data come with statsmodels, so nothing is downloaded. A row is one
    person in one year. The file does not say which rows are the same person or family, so the
    examples treat them as independent; a real study would give `cluster`.

    Returns
    -------
    DataFrame
        20,190 rows with these columns:

        - `visits`: outpatient visits to a doctor in the year.
        - `deductible`: "yes" if the plan had an individual deductible, and else "no".
        - `coinsurance`: the percentage of the bill that the patient paid, as the source codes it.
        - `health`: self-rated, as an ordered category from "poor" to "excellent".
        - `limitation`: 1 with a physical limitation and 0 without; a few values lie between.
        - `disease_index`: an index of the number of chronic diseases.

    Examples
    --------
    >>> import dqlib as dq
    >>> dq.example_data()[["visits", "deductible", "health"]].head(3)
       visits deductible health
    0       0        yes   good
    1       2        yes   good
    2       0        yes   good
    """
    from statsmodels.datasets import randhie

    raw = randhie.load_pandas().data
    ratings = ["poor", "fair", "good", "excellent"]
    rating = np.select([raw[dummy] == 1 for dummy in ("hlthp", "hlthf", "hlthg")], [0, 1, 2], 3)
    return pd.DataFrame(
        {
            "visits": raw["mdvis"].astype(int),
            "deductible": raw["idp"].map({0: "no", 1: "yes"}),
            "coinsurance": np.expm1(raw["lncoins"]).round().astype(int),
            "health": pd.Categorical.from_codes(rating, ratings, ordered=True),
            "limitation": raw["physlm"],
            "disease_index": raw["disea"],
        }
    )
