"""The manual shows what its examples print, its links lead somewhere, and its messages exist."""

import ast
import doctest
import inspect
import re
import shlex
import warnings

import pytest

import dqlib as dq
from dqlib.cli.main import build_parser, main
from dqlib.notes import CATALOGUE, REMARK
from tests.digits import Checker
from tests.helpers import DATA_PACKAGES, ROOT

pytestmark = pytest.mark.slow

README = ROOT / "README.md"
REFERENCE = ROOT / "docs" / "reference.md"
CONTENTS = ROOT / "docs" / "README.md"
PAGES = [README, ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: The examples of these pages run beside the tests of their topics.
RUN_ELSEWHERE = {"files.md", "missing-answers.md", "surveys.md"}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def text_of(page):
    return page.read_text("utf-8")


def blocks(page, *languages):
    return [code for language, code in FENCED.findall(text_of(page)) if language in languages]


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def with_blocks(*languages):
    return [page for page in PAGES if blocks(page, *languages)]


def assert_shown(shown, printed):
    """Line breaks do not count, and `...` stands for any text."""
    assert Checker().check_output(shown, printed, FLAGS), printed


def run_block(code, names, page):
    """A block with prompts must print what it shows. One without is a script."""
    if not code.startswith(">>>"):
        exec(code, names)
        return
    code = code.replace("\n\n", "\n")  # doctest would take a blank line for an output's end
    examples = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
    report = []
    runner = doctest.DocTestRunner(Checker(), optionflags=FLAGS, verbose=False)
    outcome = runner.run(examples, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    names.update(examples.globs)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@each_page([page for page in with_blocks("python", "pycon") if page.name not in RUN_ELSEWHERE])
def test_the_examples_print_what_the_page_shows(page, capsys):
    for package in set(DATA_PACKAGES.values()):
        if re.search(rf"(import|from) {package}\b", text_of(page)):
            pytest.importorskip(package)
    names = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dq.InferenceWarning)
        for code in blocks(page, "python", "pycon"):
            run_block(code, names, page)

    if page == README:
        (shown,) = blocks(page, "text")
        assert_shown(shown, capsys.readouterr().out)
        assert names["fit"].inference == "refined"
    words = " ".join(text_of(page).split())
    raised = [str(each.message) for each in caught if each.category is dq.InferenceWarning]
    assert [message for message in raised if message not in words] == []


@each_page(with_blocks("console"))
def test_the_commands_print_what_the_page_shows(page, capsys):
    session = "".join(blocks(page, "console")).replace("\\\n", "")
    for step in re.split(r"(?m)^\$ ", session)[1:]:
        command, shown = step.split("\n", 1)
        assert main(shlex.split(command)[1:]) == 0
        assert_shown(shown, capsys.readouterr().out.replace("\\", "/"))


def test_the_other_commands_have_valid_flags():
    scripts = [code for page in PAGES for code in blocks(page, "sh", "bash")]
    commands = re.findall(r"(?m)^dqlib (.*)", "".join(scripts).replace("\\\n", ""))
    parsed = [build_parser().parse_args(shlex.split(line, comments=True)) for line in commands]
    assert {"analyze", "lessons"} <= {options.command for options in parsed}


def test_the_first_guide_has_a_valid_call_for_every_analysis():
    calls = re.findall(r"`(dq\.\w+\(.*?\))`", text_of(ROOT / "docs" / "choosing.md"))
    named = set()
    for call in (ast.parse(each, mode="eval").body for each in calls):
        named.add(call.func.attr)
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        inspect.signature(getattr(dq, call.func.attr)).bind(*call.args, **keywords)
    functions = [name for name in dq.__all__ if name.islower()]
    takes = {name: inspect.signature(getattr(dq, name)).parameters for name in functions}
    assert named - {"pool"} == {
        name for name in functions if "outcome" in takes[name] and "data" in takes[name]
    }


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", FENCED.sub("", text_of(page)))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    prose = FENCED.sub("", text_of(page))
    return re.findall(r'(?:\]\(|<img src=")(?!http)([^)"]+)', prose)


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page(PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    assert [link for link in links(page) if not leads_somewhere(link, page)] == []


def test_the_contents_list_every_page():
    listed = {(CONTENTS.parent / link).resolve() for link in links(CONTENTS)}
    assert set(PAGES) - listed == {README, CONTENTS}


def first_cells(heading):
    """The first cell of each row of the reference's tables whose first column has this heading."""
    tables = re.findall(rf"(?m)^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", text_of(REFERENCE))
    return re.findall(r"(?m)^\| (.*?) \|", "".join(tables))


def test_the_reference_quotes_messages_that_exist():
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "dqlib").rglob("*.py"))
    constants = (node for tree in trees for node in ast.walk(tree) if type(node) is ast.Constant)
    source = "\n".join(node.value for node in constants if isinstance(node.value, str))
    quoted = [part.strip() for cell in first_cells("The message says") for part in cell.split("…")]
    assert len(quoted) > 8
    assert [part for part in quoted if part not in source] == []


def test_the_manual_has_each_warning_under_its_heading_with_its_severity():
    page = text_of(ROOT / "docs" / "warnings.md")
    entries = re.findall(r"(?m)^### (.*)\n\n`(.*?)`, (.*?)\.", page)
    listed = {code: (severity, heading) for heading, code, severity in entries}
    assert listed == {
        code: (entry.severity.name.lower().replace("_", " "), entry.heading)
        for code, entry in CATALOGUE.items()
        if entry.severity != REMARK
    }


def test_every_benchmark_that_a_page_names_exists():
    named = {name for page in PAGES for name in re.findall(r"-m benchmarks\.(\w+)", text_of(page))}
    assert len(named) > 5
    assert named <= {path.stem for path in (ROOT / "benchmarks").glob("*.py")}
