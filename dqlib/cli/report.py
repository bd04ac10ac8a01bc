"""The one page that a run ends with."""

import base64
import datetime
import hashlib
import os
import platform
import re
from importlib import metadata
from typing import Any

import pandas as pd

from dqlib.cli import pages
from dqlib.cli.steps import DataFile, Run
from dqlib.paper import scorecard
from dqlib.paper.exhibits import CAPTIONS
from dqlib.paper.scoring.side_by_side import SideBySide

PACKAGES = "discrete-quantiles numpy scipy pandas statsmodels formulaic matplotlib papermill"
IDEA = (
    r"A band $[L, U]$ that covers a distribution function $F$ inverts into a band "
    r"$[U^{\leftarrow}, L^{\leftarrow}]$ that covers its quantile function $F^{\leftarrow}$, even "
    "where the outcome is discrete. This page holds one run of that method against the paper."
)


def _exhibits(runs: list[Run]) -> list[dict[str, Any]]:
    found = {
        path.stem: (run, path)
        for run in runs
        for path in run.files()
        if path.suffix in (".png", ".csv")
    }
    exhibits = []
    for name in (name for name in CAPTIONS if name in found):
        run, path = found[name]
        numbered = re.fullmatch(r"(figure|table)(\d)", name)
        title = f"{numbered[1].title()} {numbered[2]}" if numbered else "Beyond the paper"
        exhibit: dict[str, Any] = {"title": title, "caption": CAPTIONS[name]}
        exhibit |= {"step": run.step.name, "excuse": run.excuse}
        exhibit["partly"] = run.stand_in and ": real" in run.data
        if path.suffix == ".png":
            exhibit["image"] = base64.b64encode(path.read_bytes()).decode()
        else:
            table = pd.read_csv(path)
            decimals = 3 if name == "monte_carlo_errors" else 2
            exhibit["table"] = SideBySide(name, table, decimals).html()
            exhibit["long"] = len(table) > 30
        exhibits.append(exhibit)
    return exhibits


def _record(files: dict[str, DataFile], seconds: float) -> dict[str, str]:
    now = datetime.datetime.now(datetime.UTC)
    record = {
        "Finished": f"{now:%Y-%m-%d %H:%M} UTC, after {seconds:.0f} s",
        "Machine": f"{platform.platform()}, {os.cpu_count()} cores",
        "Python": platform.python_version(),
        "Packages": ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES.split()),
    }
    for file in files.values():
        if file.path:
            state = f"SHA-256 {hashlib.sha256(file.path.read_bytes()).hexdigest()}"
        else:
            outcome = "its step was skipped" if file.skips else "a stand-in took its place"
            state = "; ".join(["missing", outcome, *file.failures])
        record[file.source.name] = state
    return record


def render(runs: list[Run], card: pd.DataFrame, files: dict[str, DataFile], seconds: float) -> str:
    caveats = [file.consequence for file in files.values() if not file.path]
    if any(run.quick for run in runs):
        caveats.append("This was a quick run, with too few draws to hold against the paper.")
    described = [
        {
            "name": run.step.name,
            "data": run.data,
            "parameters": ", ".join(
                f"{k} = {v}" for k, v in run.parameters.items() if not k.endswith("_data")
            ),
            "seconds": round(run.seconds),
        }
        for run in runs
    ]
    return pages.ENVIRONMENT.get_template("report.html.j2").render(
        title="Replication report",
        idea=pages.markdown(IDEA),
        caveats=caveats,
        scorecard=pages.markdown(re.sub("(?m)^#", "##", scorecard.page(card))),
        all_rows=scorecard.in_words(card).to_html(index=False),
        exhibits=_exhibits(runs),
        runs=described,
        record=_record(files, seconds),
    )
