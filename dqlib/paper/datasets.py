"""The paper's two data sets and the ECLS-B extract, ready for analysis."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dqlib.errors import InputError, check_choice, check_whole, listing
from dqlib.files.read import read_table
from dqlib.names import fold
from dqlib.paper import schema
from dqlib.paper.sources import read_source, require
from dqlib.sample.columns import as_numbers, find

#: Words that may stand for a dummy's codes if the file has it as text.
DUMMY_WORDS = {"no": 0, "false": 0, "white": 0, "male": 0}
DUMMY_WORDS |= {"yes": 1, "true": 1, "black": 1, "female": 1}


@dataclass(frozen=True, eq=False)
class Dataset:
    table: pd.DataFrame
    covariates: list[str]
    stand_in: bool
    outcome: pd.Series  # the paper's outcome in the sample, where it is not missing

    @property
    def origin(self) -> str:
        return (
            "a SYNTHETIC STAND-IN, whose numbers are invented" if self.stand_in else "the real file"
        )


def oregon(data: str = "auto") -> Dataset:
    """The Oregon experiment, with `arm` naming the lottery's two sides."""
    table, stand_in = read_source("oregon", data)
    arm = table["treatment"].map({0: "control", 1: "treated"})
    return Dataset(
        table=table.assign(arm=arm),
        covariates=schema.OREGON_COVARIATES,
        stand_in=stand_in,
        outcome=table["doc_num_mod_12m"].dropna(),
    )


def oregon_settings(dataset: Dataset, outcome: str) -> dict[str, Any]:
    """The paper's arguments to an estimand. The thresholds are those of Figure 4, 0 to 15."""
    return {
        "outcome": check_choice("outcome", outcome, schema.OREGON_COUNTS),
        "covariates": dataset.covariates,
        "weights": "weight_12m",
        "cluster": "household_id",
        "thresholds": range(16),
        "quantile_range": (0, 0.97),
        "support": "integers",
    }


def cpp(age: str, data: str = "auto") -> Dataset:
    """The children tested at one age. `group` is ordered, with the reference group first."""
    check_choice("age", age, schema.CPP_SCORES)
    table, stand_in = read_source("cpp", data)
    return cpp_sample(table, age, stand_in)


def cpp_by_age(data: str = "auto") -> dict[str, Dataset]:
    """The children tested at each age, from one reading of the file."""
    table, stand_in = read_source("cpp", data)
    return {age: cpp_sample(table, age, stand_in) for age in schema.CPP_SCORES}


def cpp_sample(raw: pd.DataFrame, age: str, stand_in: bool) -> Dataset:
    """Keep the children with a score whose interviewer saw a child of the reference group."""
    numeric = ["black", schema.CPP_SCORES[age], *schema.CPP_COVARIATES]
    table = pd.DataFrame({name: _numeric(find(raw, name, "CPP")) for name in numeric})
    table = table.rename(columns={schema.CPP_SCORES[age]: "score"})
    table["age"] = pd.Categorical(_blank_as_missing(find(raw, f"age_{age}", "CPP")))
    table["interviewer"] = pd.Categorical(_interviewers(find(raw, f"interviewer_{age}", "CPP")))
    if unknown := set(table["black"].dropna()) - {0, 1}:
        raise InputError(f"The CPP column 'black' must be 0 or 1, but holds {listing(unknown)}.")
    names = ["group A", "group B"] if stand_in else ["white", "black"]
    table["group"] = pd.Categorical(table["black"].map(dict(enumerate(names))), names, ordered=True)
    table = table.dropna(subset=["score", "group"])
    seen = table.loc[table["black"] == 0, "interviewer"].dropna()
    # A missing number for the interviewer stays, for the fit to drop and count.
    table = table[table["interviewer"].isin(seen) | table["interviewer"].isna()]
    return Dataset(
        table=table,
        covariates=["age", "interviewer", *schema.CPP_COVARIATES],
        stand_in=stand_in,
        outcome=table["score"],
    )


def central_scores(scores: pd.Series, thin: int = 1) -> list[float]:
    """The scores from the 1st to the 99th percentile; or every `thin`-th of them and the last."""
    central = sorted(scores[scores.between(*scores.quantile([0.01, 0.99]))].unique())
    return [*central[: -1 : check_whole("thin", thin, 1)], central[-1]]


def cpp_settings(dataset: Dataset, thin: int = 1) -> dict[str, Any]:
    """The paper's arguments to `decompose`; for a quick look, with every `thin`-th threshold."""
    return {
        "outcome": "score",
        "group": "group",
        "reference": dataset.table["group"].cat.categories[0],
        "covariates": dataset.covariates,
        "thresholds": central_scores(dataset.outcome, thin),
        "quantile_range": (0.03, 0.97),
        "support": "observed",
        "overlap": "drop",
    }


def ecls() -> pd.DataFrame:
    """The white and the black children of Fryer and Levitt's ECLS-B extract. It has no stand-in."""
    table = read_table(require("ecls"))
    children = table[table["race"].isin(["White", "Black"])]
    return children.assign(race=children["race"].cat.set_categories(["White", "Black"]))


def _interviewers(column: pd.Series) -> pd.Series:
    """Text names an interviewer whatever it says: the authors' R code keeps a blank one too."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    return column.astype("string").fillna("").str.strip().replace("", "(unnamed)").astype(object)


def _blank_as_missing(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    text = column.astype("string").str.strip()
    return text.mask(text.isin(["", ".", "NA"])).astype(object)


def _numeric(column: pd.Series) -> pd.Series:
    present = _blank_as_missing(column).dropna()
    if present.dtype == object:
        present = present.map(lambda text: DUMMY_WORDS.get(fold(text), text))
    return pd.Series(as_numbers(present, "CPP column"), present.index).reindex(column.index)
