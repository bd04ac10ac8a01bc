"""The lessons: their handouts, their checks, and what their prose says of their figures."""

import contextlib
import io
import re
import traceback
import warnings
from unittest.mock import Mock

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import dqlib as dq
from dqlib.cli.lessons import slides_page
from dqlib.cli.main import main
from dqlib.notebook import check
from dqlib.notebook.exercises import CHECKS, check_answer
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

LESSONS = {path.name[0]: path for path in sorted((ROOT / "notebooks/lessons").glob("*.ipynb"))}


def exercises(lesson):
    return sum(exercise.startswith(lesson) for exercise in CHECKS)


def cells(path, tag=None):
    found = nbformat.read(path, as_version=4).cells
    return [cell for cell in found if tag is None or tag in cell.metadata.get("tags", ())]


def code(found):
    needs_kernel = [cell for cell in found if "live" in cell.metadata.get("tags", ())]
    return [cell.source for cell in found if cell.cell_type == "code" and cell not in needs_kernel]


def run(sources, scope):
    """Run cells and return what they print. nbval draws their pictures, so these tests do not."""
    printed = io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        plt.rc_context(),
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(),
    ):
        # The lessons show these two on purpose, and explain them.
        warnings.filterwarnings("ignore", "The model does not fit|Poor overlap")
        patch.setattr(dq.Result, "plot", Mock())
        patch.setattr(plt, "show", Mock())
        for source in sources:
            exec(source, scope)
            scope["draw"] = Mock()
    return printed.getvalue()


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    assert main(["lessons", "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def sessions(course):
    """For each lesson, the names of a student who has run it and done no exercise."""
    found = {}
    for number, path in LESSONS.items():
        found[number] = scope = {}
        scope["printed"] = run(code(cells(course / "student" / path.name)), scope)
    return found


def hand_in(exercise, sessions, change=None):
    """Run an exercise's solution and its check. `change` is (old, new), a slip in the solution."""
    lesson, position = exercise.split(".")
    solution = code(cells(LESSONS[lesson], "solution"))[int(position) - 1]
    (checking,) = (s for s in code(cells(LESSONS[lesson])) if f'check_answer("{exercise}"' in s)
    if change:
        assert change[0] in solution
        solution = solution.replace(*change)
    return run([solution, checking], dict(sessions[lesson]))


@pytest.mark.parametrize("lesson", LESSONS)
def test_a_student_version_runs_and_nothing_counts_as_answered(lesson, sessions):
    assert sessions[lesson]["printed"].count("Not answered yet.") == exercises(lesson)
    assert "Correct." not in sessions[lesson]["printed"]


@pytest.mark.parametrize("exercise", CHECKS)
def test_the_solution_passes(exercise, sessions):
    assert hand_in(exercise, sessions).endswith("Correct.\n")


#: For each exercise: a piece of the solution, what a student might put there, and the hint's gist.
SLIPS = {
    "1.1": [
        ("[1, 2, 5]", "[1, 2, 3, 4, 5]", "cannot occur"),
        ("[1, 2, 5]", "(1, 5)", "the two ends"),
        ("[1, 2, 5]", "[2, 5]", "≥, not >"),
        ("[1, 2, 5]", "{1, 2}", "jump across"),
        ("[1, 2, 5]", "[]", "where U first reaches"),
        ("[1, 2, 5]", "'1, 2, 5'", "list of numbers"),
    ],
    "1.2": [
        ("1.96", "5", "wider than it need be"),
        ("1.96", "1.28", "too short"),
        ("1.96", "-1.96", "wrong way round"),
        ("return np", "return 1 + np", "wrong way round"),
        ("cdf_of(days)", "np.append(0, cdf_of(days))", "wrong place"),
        ("return np", "np", "two numbers"),
        ("margin), a)", "margin), a, side='right')", "≥, not >"),
        ("+ margin), a)", "+ margin), a, side='right')", "≥, not >"),
        ("- margin), a)", "- margin), a, side='right')", "≥, not >"),
    ],
    "1.3": [
        ("np.quantile(t.max(axis=(0, 2)), 0.95)", "1.96", "one value at a time"),
        ("(0, 2)), 0.95)", "2), 0.95, axis=1)[:, None]", "critical value of its own"),
        ("high[0], high[1] - low[0]", "low[0], high[1] - high[0]", "lower from lower"),
        (
            "low[1] - high[0], high[1] - low[0]",
            "low[0] - high[1], high[0] - low[1]",
            "group 1 minus",
        ),
        ("c * error", "-c * error", "wrong way round"),
        ('stats.iqr(draws, axis=1, scale="normal")', "draws.std(axis=1)", "standard deviation"),
        ("in rearrange(", "in (", "Clip and sort"),
        ("0.95", "0.9", "differs from the library's"),
    ],
    "2.1": [
        ("predict(rand)", "predict(limited)", "average over everyone"),
        ("1 - logit_at", "logit_at", "complement"),
        ("logit_at(2, limited", "logit_at(2, rand", "as things are"),
        ("logit_at(2,", "logit_at(1,", "threshold is y = 2"),
        ('"plan + disease_index"', '"plan"', "with the terms"),
        ("print(f", "share = round(1 - share, 2)  # ", "complement"),
        ("print(f", "share = round(100 * share)  # ", "not a percentage"),
        ("print(f", "share = round(share, 1)  # ", "more digits"),
        ("print(f", "share = round(share, 2) + 0.01  # ", "with the terms"),
    ],
    "2.2": [
        ('"health * plan"', "", "Count the combinations"),
        ('"health + plan", "health * plan"', '"health",', "both health and plan"),
        ('"health + plan", "health * plan"', "None,", "Without covariates"),
        ('"linear")', '"logit")', "once with model='linear'"),
        ("    print(f", "    del fits[1]  # ", "list of two results"),
    ],
    "2.3": [
        ("print(f", "change = -round(change, 2)  # ", "sign"),
        ("print(f", "change = round(100 * change, 1)  # ", "not a percentage"),
        (' - sicker.cdf["observed"].estimate(0)', "", "Subtract the observed"),
        (
            "change = ",
            "change = 10 * logit_at(0, rand, 'plan +' + health).params.iloc[-1] #",
            "odds",
        ),
        (": 10}", ": 1}", "by 10"),
    ],
    "2.4": [
        ("[fewest, same_place]", "same_place", "two numbers"),
        ("[fewest, same_place]", "[same_place, fewest]", "change first"),
        ("[fewest,", "[2 * fewest,", "twice"),
        ("[fewest,", "[round(cdfs[1][0] - cdfs[0][0], 2),", "no visit"),
        ("1 - np.minimum", "np.minimum", "can stay"),
        ("!=", "==", "who stay"),
        ("!=", "-", "mean change"),
        ("linspace(0, 1,", "linspace(0.05, 0.95,", "from 0 to 1"),
    ],
    "3.1": [
        ('* books"', '* books", "cluster": None', "keep the clusters"),
        (" * books", "", "books are not among"),
        ("C(parents) * ", "", "Keep the parents"),
        ('* books"', '* books", "reference": "country"', "town as the reference"),
    ],
    "3.2": [
        ("list(range(int(floor), int(ceiling) + 1))", "[]", "Some line does fit"),
        (
            ".max(), band.upper(band.knots).min()",
            ".min(), band.upper(band.knots).max()",
            "somewhere",
        ),
        ("list(range(int(floor), int(ceiling) + 1))", "band.values(0.5)", "at the median"),
        ("list(range(int(floor), int(ceiling) + 1))", "set(band.estimate(band.knots))", "estimate"),
    ],
    "3.3": [
        ("np.std(imagined - real)", "np.hypot(imagined.std(), real.std())", "as independent"),
        ("np.std(imagined - real)", "(imagined.std() + real.std())", "added the two"),
        ("statistic = ", "statistic = -", "sign"),
        ("np.std(imagined - real)", "imagined.std()", "spread of the same difference"),
    ],
}


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
@pytest.mark.parametrize("exercise", CHECKS)
def test_each_plausible_slip_fails_with_a_hint_of_its_own(exercise, sessions):
    hints = set()
    for old, new, gist in SLIPS[exercise]:
        with pytest.raises(AssertionError, match=f"^Not yet. .*{re.escape(gist)}") as caught:
            hand_in(exercise, sessions, change=(old, new))
        hints.add(str(caught.value))
    assert len(hints) >= 4


@pytest.mark.parametrize(
    ("exercise", "old", "new"),
    [
        ("1.1", "[1, 2, 5]", "np.array([5.0, 2.0, 1.0])"),
        ("1.2", "1.96", "stats.norm.ppf(0.975)"),
        ("1.2", "np.searchsorted(rearrange(cdf + margin), a)", "np.argmax(cdf + margin >= a)"),
        ("1.3", ', scale="normal")', ") / 1.349"),
        ("2.1", "print(f", "share = round(share, 3)  # "),
        ("2.1", "print(f", "share = round(share, 2)  # "),
        ("2.2", '"health * plan")', '"plan * health")'),
        ("2.3", "print(f", "change = round(change, 3)  # "),
        ("2.3", "print(f", "change = round(change, 2)  # "),
        ("2.4", "print(f", "changed = np.round(changed, 2)  # "),
        ("2.4", "10_000", "1000"),
        ("3.2", "print(constants)", "constants = {float(each) for each in constants}"),
        ("3.3", "print(f", "statistic = round(statistic)  # "),
        ("3.1", '"C(parents) * books"', '["parents", "books"], "seed": 5, "draws": 300'),
        (
            "3.3",
            "np.std(imagined - real)",
            "np.ptp(np.quantile(imagined - real, [.25, .75])) * 1.35",
        ),
        ("3.3", "print(f", "statistic = round(statistic, 1)  # "),
    ],
)
def test_another_right_answer_passes(exercise, old, new, sessions):
    assert hand_in(exercise, sessions, change=(old, new)).endswith("Correct.\n")


def test_the_explorer_waits_for_its_button_and_then_states_a_verdict(sessions):
    """nbclient can hang on a widget that draws while its cell is running."""
    (live,) = cells(LESSONS["1"], "live")
    scope = dict(sessions["1"])
    assert (
        run([live.source.replace("widgets.interactive", "sliders = widgets.interactive")], scope)
        == ""
    )
    scope["sliders"].children[0].value = 6400
    assert "shows an effect" in run(["sliders.update()"], scope)
    scope["sliders"].children[1].value = 0.99  # the sample is new, so make a false alarm remote
    scope["sliders"].children[2].value = 0
    assert "does not show an effect" in run(["sliders.update()"], scope)


def test_the_explorer_draws_a_new_sample_each_time(sessions, monkeypatch):
    (live,) = cells(LESSONS["1"], "live")
    scope = dict(sessions["1"])
    run([live.source.replace("widgets.interactive", "sliders = widgets.interactive")], scope)
    monkeypatch.setitem(sessions["1"], "draw", draw := Mock())
    run(["sliders.update()", "sliders.update()"], scope)
    first, second = (call.args[0].estimates["control"] for call in draw.stages.call_args_list)
    assert not np.array_equal(first, second)


@pytest.mark.filterwarnings("error::dqlib.InferenceWarning")
def test_the_explorer_tells_of_a_small_sample_in_the_lessons_own_words(sessions):
    assert "Few people lie in a tail" in run(["explore(n=100, seed=0)"], dict(sessions["1"]))
    assert "Few people" not in run(["explore(n=1600, seed=0)"], dict(sessions["1"]))


def test_a_failed_check_does_not_show_its_own_source():
    with pytest.raises(AssertionError) as caught:
        check_answer("1.1", [0])
    assert "inverting.py" not in "".join(traceback.format_exception(caught.value))


def test_an_unknown_exercise_is_named():
    with pytest.raises(dq.InputError, match=r"exercise='4\.1'"):
        check_answer("4.1", 0)


def test_the_released_check_can_fail():
    with pytest.raises(AssertionError, match="a hint"):
        check(1, lambda answer: answer == 2, "a hint")


@pytest.mark.parametrize("path", LESSONS.values(), ids=LESSONS)
def test_only_the_solutions_page_has_the_answers(path, course):
    student = cells(course / "student" / path.name)
    slides = (course / "slides" / f"{path.stem}.slides.html").read_text(encoding="utf-8")
    solutions = (course / "solutions" / f"{path.stem}.html").read_text(encoding="utf-8")
    text = "\n".join(cell.source for cell in student)
    assert not [cell for cell in cells(path, "solution") if cell.source in text]
    assert not any(cell.get("outputs") for cell in student)
    checks = [source for source in code(student) if "check_answer(" in source]
    assert all(re.fullmatch(r'check_answer\("\d\.\d"(, \w+)+\)', source) for source in checks)
    assert "Solution" not in text + slides
    assert solutions.count("Solution.") == exercises(path.name[0])
    assert ("Speaker note" in text, "Speaker note" in slides) == (False, True)
    pictures = [cell for cell in cells(path) if "alt" in cell.metadata]
    assert slides.count("<img") == len(pictures) >= 6  # nbval does not miss a lost figure
    assert not re.search(r'<math|(src|href)="http', slides)


@pytest.mark.parametrize(
    ("lesson", "answer"), [("1", "never learns"), ("2", "Poisson is true"), ("3", "lies between")]
)
def test_an_answer_to_hold_back_is_on_the_next_slide(lesson, answer):
    page = slides_page(nbformat.read(LESSONS[lesson], as_version=4))
    slides = re.findall("<section>(.*?)</section>", page, re.DOTALL)
    (asks,) = (n for n, slide in enumerate(slides) if "efore you turn the slide" in slide)
    question, following = (re.sub("(?s)<aside>.*?</aside>", "", s) for s in slides[asks : asks + 2])
    assert "?" in question
    assert answer not in question
    assert answer in following


def test_slides_are_numbered_and_keep_notes_and_code_out_of_view():
    def kind(name):
        return {"slideshow": {"slide_type": name}}

    shown = [new_output("stream", text="the output")]
    notebook = new_notebook(
        cells=[
            new_markdown_cell("# First", metadata=kind("slide")),
            new_markdown_cell("Say this.", metadata=kind("notes")),
            new_markdown_cell("Only in the notebook.", metadata=kind("skip")),
            new_markdown_cell("## Second", metadata=kind("subslide")),
            new_code_cell("hidden_call()", metadata={"tags": ["output-only"]}, outputs=shown),
            new_code_cell("open_call()"),
        ]
    )
    first, second = re.findall("<section>(.*?)</section>", slides_page(notebook), re.DOTALL)
    assert re.search("<aside>.*Say this.*</aside>.*1 / 2", first, re.DOTALL)
    assert re.search("the output.*open_call.*2 / 2", second, re.DOTALL)
    assert "Only in" not in first
    assert "hidden_call" not in second


def test_lesson_1_says_what_its_figures_and_tables_show(sessions):
    lesson = sessions["1"]
    for chances in lesson["beliefs"].values():
        assert np.histogram(chances, 5, (0, 1))[0].min() > 150  # "anything from 0 to 1"
    assert all(np.all(high - low == 2) for low, high in lesson["bands"].values())
    assert lesson["c"] == pytest.approx(lesson["fit"].critical_value, abs=1e-6)
    assert lesson["c"] == pytest.approx(2.52, abs=0.03)  # and so below Bonferroni's 2.58
    assert "same lower ends: True\nsame upper ends: True" in lesson["printed"]
    coverage, length = lesson["scores"].groupby(["band", "people"]).mean().to_numpy().T
    assert coverage.round(2).tolist() == [1, 1, 0.93, 0.96]
    assert length[2] / length[3] == pytest.approx(4, abs=0.2)


def test_lesson_2_says_what_its_figures_and_tables_show(sessions):
    lesson = sessions["2"]
    drifting, flat, real = (np.array(path)[:, 0] for path in lesson["paths"].values())
    assert np.ptp(flat) < 0.1 < np.ptp(drifting)
    assert real[[0, -1]].round(2).tolist() == [-0.43, -0.13]
    assert round(lesson["kept"], 1) == 0.7
    sets = [lesson["effect"].values(a).tolist() for a in lesson["remarks"]]
    assert sets == [[0], [-1], [-3, -2, -1]]
    rise, y = lesson["rise"], lesson["y"]
    skipped, one_fewer, stopped = lesson["stories"].values()
    for story in (one_fewer, stopped):
        assert np.all((rise.lower(y) <= story) & (story <= rise.upper(y)))
    assert skipped[0] < rise.lower(0)
    assert round(rise.estimate(0), 2) == 0.15
    assert hand_in("2.4", sessions).startswith("as few as 0.17; with places kept, 0.73")


def test_lesson_3_says_what_its_figures_and_tables_show(sessions):
    lesson = sessions["3"]
    unexplained = lesson["fit"].effects["unexplained"]
    fits = [all(d in unexplained.values(a) for a in unexplained.knots) for d in (0, 1, 3)]
    assert fits == [False, True, False]
    control, treated = lesson["trial"].cdf.values()
    assert control.lower(2) < treated.upper(2)
    assert lesson["gap"][2] + lesson["c_direct"] * lesson["error"][2] < 0
    verdicts = [table.at["composition", "reject"] for table in lesson["zero"].values()]
    assert verdicts == [False, True]
    composition = lesson["income"].effects["composition"].estimate(lesson["a"])
    assert composition.min() == 0 < np.median(composition)
    assert 1 / 3 < lesson["part"] / lesson["total"] < 0.4
    no_diploma = lesson["people"].query("schooling == 'no diploma'")["generation"].value_counts()
    assert no_diploma["under 65"] == 30
