"""Pages and slides in a real browser."""

import http.server
import json
import os
import queue
import shutil
import subprocess
import threading
from functools import partial

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from dqlib.cli import pages, report
from dqlib.cli.lessons import slides_page
from dqlib.cli.steps import STEPS, DataFile, Run
from dqlib.paper import scorecard
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-popup-blocking --no-proxy-server"
)
#: Shows the page in a frame of the screen's size, and posts what the script returns.
HARNESS = """<iframe src="page.html" style="border: 0; width: %dpx; height: %dpx"></iframe><script>
const page = frames[0], all = selector => [...page.document.querySelectorAll(selector)];
const press = (where, key) => where.dispatchEvent(new KeyboardEvent("keydown", {key}));
async function until(holds) {
  for (let n = 0; n < 400 && !holds(); n++) await new Promise(done => setTimeout(done, 50));
  return holds();
}
onload = () => (async () => { %s })().catch(String).then(
  found => fetch("/", {method: "POST", body: JSON.stringify(found)}));
</script>"""
#: The page's width, and what hides a part of its content, other than a table that scrolls.
OVERFLOW = """
all("details").forEach(fold => fold.open = true);
const cut = all("body *:not(table)").filter(box => box.scrollWidth > box.clientWidth + 1);
return [page.document.documentElement.scrollWidth, cut.map(box => box.outerHTML.slice(0, 60))];"""
PHONE = (390, 844)
LONG = "number_of_outpatient_visits_to_a_medical_doctor_in_the_last_year"


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_POST(self):
        self.server.found.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def log_message(self, *_):
        pass


@pytest.fixture
def browse(tmp_path):
    if not (browser := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip(f"no browser is on the PATH: {', '.join(BROWSERS)}")
    command = [browser, *FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")

    def run(page, script, screen=PHONE):
        (tmp_path / "page.html").write_text(page, encoding="utf-8")
        (tmp_path / "index.html").write_text(HARNESS % (*screen, script))
        address = f"http://127.0.0.1:{server.server_port}/"
        with subprocess.Popen([*command, address], stderr=subprocess.DEVNULL) as process:
            try:
                return server.found.get(timeout=120)
            finally:
                process.terminate()

    handler = partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.found = queue.Queue()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield run
        server.shutdown()


@pytest.fixture(scope="module")
def slides():
    return slides_page(nbformat.read(ROOT / "notebooks/lessons/1_inverting_a_band.ipynb", 4))


def test_the_replication_report_fits_a_phone(browse):
    runs = [Run(STEPS[0], ROOT, {"outcome": LONG}, stand_in=False, quick=False, seconds=1)]
    card = scorecard.score({"simulations": scorecard.Evidence(ROOT)})
    width, cut = browse(report.render(runs, card, {"cpp": DataFile("cpp", None)}, 1), OVERFLOW)
    assert width <= PHONE[0]
    assert cut == []


def test_long_names_in_an_article_are_shown_whole(browse):
    table = pd.DataFrame({LONG: [LONG], f"{LONG}_2": [1234.567]}).to_html(index=False)
    outputs = [
        new_output("display_data", {"text/html": f"<h1>{LONG}</h1><p>{LONG}</p>{table}"}),
        new_output("stream", text=LONG),
    ]
    page = pages.notebook_page(new_notebook(cells=[new_code_cell(LONG, outputs=outputs)]))
    width, cut = browse(page, OVERFLOW.replace(":not(table)", ""))
    assert width <= PHONE[0]
    assert cut == []


@pytest.mark.parametrize("screen", [PHONE, PHONE[::-1]], ids=["upright", "sideways"])
def test_slides_can_be_read_on_a_phone(browse, slides, screen):
    script = """const size = text => parseFloat(page.getComputedStyle(text).fontSize);
    return [Math.min(...all("section :is(p, li, td, pre)").map(size)),
            Math.max(...all("section").map(slide => slide.scrollWidth))];"""
    smallest, widest = browse(slides, script, screen)
    assert smallest >= 13
    assert widest <= screen[0]


def test_no_slide_scrolls_on_a_projector(browse, slides):
    script = 'return all("section").filter(s => s.scrollHeight > s.clientHeight + 1).length;'
    assert browse(slides, script, (1280, 720)) == 0


@pytest.mark.parametrize("reloaded", ["page", "speaker"])
def test_the_two_windows_turn_together_after_a_reload(browse, reloaded):
    start = {"slideshow": {"slide_type": "slide"}}
    deck = new_notebook(cells=[new_markdown_cell(f"# {n}", metadata=start) for n in range(4)])
    script = f"""
    const loaded = where => where.document.readyState === "complete" && where.location.hash;
    press(page, "s");
    const speaker = page.eval("partner");
    await until(() => loaded(speaker));
    {reloaded}.isOld = true;
    {reloaded}.location.reload();
    await until(() => !{reloaded}.isOld && loaded({reloaded}));
    press(page, "ArrowRight");
    const follows = await until(() => speaker.location.hash === "#2");
    press(speaker, "ArrowRight");
    return [follows, await until(() => page.location.hash === "#3")];"""
    assert browse(slides_page(deck), script, (1280, 720)) == [True, True]
