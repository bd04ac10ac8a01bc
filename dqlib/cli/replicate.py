"""`dqlib replicate`: run the notebooks, score the results, and only then put them in place."""

import shutil
import time
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import joblib
import pandas as pd

from dqlib.cli import pages, report
from dqlib.cli.execute import Session, defaults_of, execute, side_by_side
from dqlib.cli.steps import DataFile, Run, Step, select
from dqlib.errors import InputError, NotebookError
from dqlib.files.ownership import deliver
from dqlib.files.publish import staging
from dqlib.files.write import write_csv, write_text
from dqlib.paper import scorecard
from dqlib.paper.sources import SOURCES, locate
from dqlib.parallel import check_jobs, connect, is_whole_machine

#: Every run of an earlier release left a scorecard, and a page for each notebook that it ran.
SIGNS = ("tables/**/scorecard.csv", "build/notebooks/*.html", "build/*/notebooks/*.html")


def replicate(options: Namespace) -> int:
    started = time.perf_counter()
    out = Path(options.out)
    steps = select(options.only, options.parameter)
    check_jobs(options.jobs)
    if options.scheduler:
        connect(options.scheduler).close()
    files = _find_data(steps, options)
    steps = [step for step in steps if not any(files[name].skips for name in step.sources)]

    # The stage is laid out as `out` is, so that a run that cannot be published is easy to use.
    with staging(out / "build") as stage:
        runs = _Runner(stage / "scratch", files, options, Session()).run_all(steps)
        card = scorecard.score({run.step.name: run.evidence for run in runs})
        variant = "quick" if options.quick else next((r.variant for r in runs if r.variant), "")
        page = report.render(runs, card, files, seconds=time.perf_counter() - started)
        write_text(stage / "build" / variant / "report.html", page)
        made = {run.step.name: _arrange(run, stage) for run in runs}
        if runs:
            (stage / "scratch" / "notebooks").rename(stage / "build" / variant / "notebooks")
            shutil.rmtree(stage / "scratch")
        for folder in _scorecard_folders(out, variant):
            write_csv(stage / folder / "scorecard.csv", card)
            write_text(stage / folder / "scorecard.md", scorecard.page(card))
        signs = [[path] for pattern in SIGNS for path in out.glob(pattern)]
        deliver(stage, out, overwrite=options.overwrite, signs=signs)

    print(f"\nDone in {time.perf_counter() - started:.0f} s.")
    for run in runs:
        print(f"{run.step.name} ({run.data}; {run.seconds:.0f} s)")
        for place in made[run.step.name]:
            print(f"    {out / place}")
    print(f"Scorecard ({out / 'tables' / variant / 'scorecard.csv'}): {scorecard.headline(card)}")
    for file in files.values():
        if file.path is None:
            print(file.consequence, *file.failures, sep="\n    ")
    failed = options.strict and not _all_match(card, partial=bool(options.only))
    if failed:
        print("--strict: not every row of the scorecard matches.")
    print(f"Report: {out / 'build' / variant / 'report.html'}")
    return int(failed)


def _find_data(steps: list[Step], options: Namespace) -> dict[str, DataFile]:
    files = {}
    for name in dict.fromkeys(name for step in steps for name in step.sources):
        failures: list[str] = []
        path = locate(SOURCES[name], offline=options.offline, report=failures.append)
        files[name] = DataFile(name, path, tuple(failures))
    invented = [file for file in files.values() if file.path is None and not file.skips]
    if invented and options.strict:
        lines = [line for file in invented for line in (file.source.advice, *file.failures)]
        raise InputError("\n".join(["--strict allows no stand-in.", *lines]))
    return files


@dataclass(frozen=True)
class _Runner:
    scratch: Path
    files: dict[str, DataFile]
    options: Namespace
    session: Session

    def run_all(self, steps: list[Step]) -> list[Run]:
        by_name = {step.name: step for step in steps}
        begun = []

        def run(name: str, cores: int) -> Run:
            begun.append(name)
            self.session.announce(f"[{begun.index(name) + 1}/{len(steps)}] {name}")
            return self._run(by_name[name], self.options.jobs if self.options.scheduler else cores)

        try:
            runs = side_by_side(
                run,
                costs={step.name: 1 if self.options.quick else step.cost for step in steps},
                cores=joblib.effective_n_jobs(check_jobs(self.options.jobs)),
                stop=self.session.stop,
                one_core_each=bool(self.options.scheduler),  # the cluster does the heavy work
                whole_machine=is_whole_machine(self.options.jobs),
            )
        except _StepError as error:
            raise NotebookError(self._keep_failed(error)) from None
        finally:
            self.session.clear()
        return list(runs.values())

    def _run(self, step: Step, n_jobs: int | None) -> Run:
        started = time.perf_counter()
        folder = self.scratch / step.name
        origins = {
            f"{name}_data": "real" if self.files[name].path else "stand-in"
            for name in step.sources
            if SOURCES[name].stand_in
        }
        quick = step.quick if self.options.quick else {}
        parameters = {**step.settings, **quick, **step.changes, **origins}
        defaults = defaults_of(step.path)
        machine = {"out": str(folder), "n_jobs": n_jobs, "scheduler": self.options.scheduler}
        machine = {name: value for name, value in machine.items() if name in defaults}
        executed = self.scratch / "notebooks" / f"{step.name}.ipynb"
        shown = {"out": None} | ({"n_jobs": self.options.jobs} if "n_jobs" in machine else {})
        try:
            notebook = execute(step.path, executed, parameters | machine, shown, self.session)
        except NotebookError as error:
            raise _StepError(str(error), executed) from None
        write_text(executed.with_suffix(".html"), pages.notebook_page(notebook))
        return Run(
            step=step,
            folder=folder,
            parameters={k: v for k, v in (defaults | parameters).items() if k not in machine},
            stand_in="stand-in" in origins.values(),
            quick=self.options.quick,
            seconds=time.perf_counter() - started,
        )

    def _keep_failed(self, error: "_StepError") -> str:
        """Keep the notebook that failed first. Those that were stopped for it are of no use."""
        if not error.executed.exists():
            return str(error)
        kept = Path(self.options.out, "build", f"failed_{error.executed.name}")
        while kept.exists():  # the user may have worked in it
            kept = kept.with_stem(f"{kept.stem}_again")
        shutil.move(error.executed, kept)
        return f"{error}\nSee {kept}."


class _StepError(NotebookError):
    def __init__(self, message: str, executed: Path) -> None:
        super().__init__(message)
        self.executed = executed


def _arrange(run: Run, stage: Path) -> list[Path]:
    """Move a run's figures and tables to their places on the stage, and list those."""
    places = []
    for path in run.files():
        place = path.parent.relative_to(run.folder) / run.variant / path.name
        (stage / place).parent.mkdir(parents=True, exist_ok=True)
        path.rename(stage / place)
        places.append(place)
    return places


def _scorecard_folders(out: Path, variant: str) -> set[Path]:
    """A quick or custom run has its own folder, and the usual one if nothing is lost there."""
    usual = out / "tables" / "scorecard.csv"
    earlier = usual.read_text(encoding="utf-8", errors="replace") if usual.is_file() else ""
    checked = ",matches," in earlier or ",differs," in earlier
    return {Path("tables", variant)} | (set() if checked else {Path("tables")})


def _all_match(card: pd.DataFrame, partial: bool) -> bool:
    """With --only, the rows of notebooks that were not asked for do not count."""
    asked = card[card["reason"] != scorecard.NOT_RUN.excuse] if partial else card
    return bool((asked["status"] == "matches").all())
