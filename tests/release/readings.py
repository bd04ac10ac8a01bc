"""The calls of `read_table` whose tables are frozen."""

import gzip
import warnings
import zipfile
from pathlib import Path

import pandas as pd

import dqlib as dq

INPUTS = Path(__file__).parents[1] / "fixtures" / "inputs"
TEXTS = {
    "european.csv": "Wave 1\n\nvisits;insured;income\n2;Yes;2.881,50\n0;NO;n/a\n5;no;950,25\n",
    "units.csv": "id,height,mass\n,cm,kg\n1,170,61\n2,182,75\n",
    "colons.txt": "visits:age\n1:30\n2:41\n",
    "thousands.csv": 'visits,income\n1,"1,234"\n2,"5,678"\n',
    "answers.csv": "visits,age,health\n1,999,good\n-9,-9,Refused\n3,41,poor\n",
}
_FIXTURES = (
    *("factor_with_na_level.rds", "haven_labelled.rds", "impossible_date.sav", "integer64.rds"),
    *("merged_cells.xlsx", "missing_codes.csv", "multi_select.csv", "refused_label.dta"),
    *("stray_byte_118.dta", "three_header_rows.csv", "two_header_rows.csv", "utf8_in_117.dta"),
)
#: The files and options that each release is held to.
ADDED = {
    "c51928e": [
        *((name, {}) for name in _FIXTURES),
        ("haven_labelled.rds", {"labels": False}),
        ("refused_label.dta", {"labels": False}),
        ("refused_label.dta", {"missing": ["Refused"]}),
        ("missing_codes.csv", {"missing": {"visits": [-9, 999]}}),
        ("multi_select.csv", {"decimal": ","}),
        ("two_header_rows.csv", {"skip": 0}),
        ("european.csv", {}),
        ("units.csv", {}),
        ("units.csv", {"skip": 1, "columns": ["mass", "height"]}),
        ("units.csv", {"header": 2}),
        ("colons.txt", {"delimiter": ":"}),
        ("thousands.csv", {"decimal": ","}),
        ("thousands.csv", {"decimal": "."}),
        ("answers.csv", {"missing": [-9, "Refused"]}),
        ("answers.csv", {"missing": {"*": [-9], "age": [999]}}),
        ("czech.csv", {"encoding": "cp1250"}),
        ("european.csv.gz", {}),
        ("two.zip", {"table": "answers.csv"}),
        ("waves.xlsx", {"table": "2020"}),
        ("wave.parquet", {"columns": ["age"], "missing": [41]}),
    ]
}


def write_files(folder):
    for name, text in TEXTS.items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "czech.csv").write_text("visits,town\n1,Plzeň\n2,Třebíč\n", encoding="cp1250")
    (folder / "european.csv.gz").write_bytes(gzip.compress(TEXTS["european.csv"].encode()))
    with zipfile.ZipFile(folder / "two.zip", "w") as archive:
        for name in ("units.csv", "answers.csv"):
            archive.writestr(name, TEXTS[name])

    wave = pd.DataFrame({"visits": [1, 2], "age": [30, 41]})
    wave.to_parquet(folder / "wave.parquet")
    with pd.ExcelWriter(folder / "waves.xlsx") as book:
        wave.to_excel(book, sheet_name="2019", index=False)
        (wave + 1).to_excel(book, sheet_name="2020", index=False)


def table(folder, file, options):
    """What is read from one of the fixtures, or from a file that `write_files` put in `folder`."""
    path = INPUTS / file if file in _FIXTURES else folder / file
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            data = dq.read_table(path, **options)
        except dq.InputError:
            return {"refused": True}
    return {
        "number of warnings": sum(issubclass(each.category, UserWarning) for each in caught),
        "rows": [len(data), int(data.index[0]), int(data.index[-1])],
        "columns": [[name, *_described(column)] for name, column in data.items()],
    }


def _described(column):
    """A column's kind, how often each of its values occurs, and its first rows."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = {"ordered": column.cat.ordered, "categories": list(map(str, column.cat.categories))}
    else:
        kind = "numbers" if pd.api.types.is_numeric_dtype(column) else "other"
    texts = pd.Series(["missing" if pd.isna(value) else str(value) for value in column])
    counts = sorted(texts.value_counts().items())
    return kind, dict(counts[:10]), texts.head().tolist()
