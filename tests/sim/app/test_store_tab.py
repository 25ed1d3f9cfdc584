"""The study tab, in headless Chromium. All tests share one server, which works in the folder `home`."""

import base64
import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sim
from sim.analysis import figures
from tests.slurm_tools import drained, slurm
from tests.tools import COMMAND, PROJECT, ROOT, done, edit, finish, start, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("study tab")]

pytest.importorskip("shiny")
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

ODD_STORE, ODD_METHOD = "-it's $(here)/a b.zarr", "<script>alert(1)</script>, $x^"
METHODS = """
def wald(x):
    mean = x[:, 0].mean()
    return {"estimate": mean, "se": x[:, 0].std() / len(x) ** 0.5, "spread": x.std()}

def picky(x):
    if x[0, 0] > 1:
        raise ValueError(f"the value {x[0, 0]} is <b>too large</b>")
    return usual(x)

def held(x):
    time.sleep(0.5 if Path(__file__).with_name("slow").exists() else 0)
    return usual(x)
"""


def run(words, out, **settings):
    sim.run(*words.split(), "experiment=toy", cluster="serial", config_dir="conf", out=out, progress=False, **settings)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    shutil.copytree(PROJECT, folder, dirs_exist_ok=True)
    with contextlib.chdir(folder):
        edit("Z = 1.96", f"Z = 1.96\nPath({str(folder / 'ran')!r}).touch()\n{METHODS}")
        methods = {"fussy": "fussy", ODD_METHOD: lambda x: (x[0] - 2, x[0] + 2)}
        run("n=5,10 replicates=30 grid=[-1,2]", ODD_STORE, methods=methods)
        wald = {"wald": {"_target_": "mine.wald"}}
        run("design.mean=0,1 replicates=30 grid=[1] null_value=0", "results/tests.zarr", methods=wald)
    return folder


@pytest.fixture(scope="module")
def browser(home):
    """The browser and the server's address."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=120_000)
    # Root could read any folder, so the server gives up that right.
    as_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    server = subprocess.Popen([*as_user, *COMMAND, "app", "--no-browser"], cwd=home, **pipes)
    try:
        address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        with playwright.sync_playwright() as driver:
            options = ["--disable-background-networking", "--disable-quic"]
            yield driver.chromium.launch(executable_path=chromium, args=options), address
    finally:
        server.send_signal(signal.SIGINT)
    assert "deprecat" not in finish(server).lower()


@pytest.fixture(scope="module")
def shared_page(browser):
    page, problems = browser[0].new_page(viewport={"width": 1280, "height": 800}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda r: r.url.startswith((browser[1], "data:", "blob:")) or problems.append(r.url))
    page.goto(browser[1])
    page.get_by_role("tab", name="Study results").click()
    yield page
    assert problems == []


@pytest.fixture
def page(shared_page, home, project, monkeypatch):
    monkeypatch.chdir(home)
    open_store(shared_page, "")
    return shared_page


def settled(page):
    expect(page.locator("#store_tab")).to_have_attribute("aria-busy", "false")


def open_store(page, path):
    page.fill("#store_path", path)
    page.click("#store_open")
    settled(page)


def choose(page, label, *values):
    """Use the control with this label as a user would. Ticking a value again removes it."""
    control = page.locator(f'#store_tab [aria-label="{label}"]')
    tag = control.evaluate("control => control.tagName")
    if tag == "SELECT":
        control.select_option(values[0])
    elif tag == "INPUT":
        control.fill(values[0])
        control.press("Enter")
    else:
        control.click()
        for value in values:
            page.locator(".dropdown-menu.show").get_by_label(value, exact=True).click()
        page.keyboard.press("Escape")
    settled(page)


def offered(page, label):
    return page.locator(f'#store_tab [aria-label="{label}"] option').all_inner_texts()


def shown_words(page, what):
    """The page's command, as a real shell reads it."""
    script = r"""covsim() { printf '%s\0' "$@"; }; """ + page.inner_text(f"#store_{what} code")
    return subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout.split("\0")[:-1]


def shown_text(page, place):
    return " ".join(page.locator(f"#store_{place} > :not(.covsim-command)").all_inner_texts()).split()


def assert_same_table(page, cli, order=("table", "overview", "answer")):
    status, printed, errors = cli("", *shown_words(page, "table"))
    assert status == 0, errors
    shown = [word for place in order for word in shown_text(page, place)]
    assert [word for word in shown if word.strip("-")] == [word for word in printed.split() if word.strip("-")]


def downloaded(page, what, label):
    with page.expect_download() as download:
        page.locator(f"#store_{what}").get_by_role("button", name=label).click()
    return Path(download.value.path()).read_bytes()


def assert_same_download(page, cli, what, label, file):
    assert cli("", *shown_words(page, what), "--out", file)[0] == 0
    assert downloaded(page, what, label) == Path(file).read_bytes()


def test_the_controls_give_what_the_shown_commands_give(page, cli, monkeypatch):
    Path("ran").unlink(missing_ok=True)
    assert {ODD_STORE, "results/tests.zarr"} <= set(offered(page, "Study"))
    choose(page, "Study", ODD_STORE)
    expect(page.locator("#store_progress")).to_contain_text("finished, 60 of 60")
    assert_same_table(page, cli)

    choose(page, "Measure", "length")
    choose(page, "x-axis", "n")
    choose(page, "At the point", "-1")
    choose(page, "Methods", ODD_METHOD)
    words = [f"method={ODD_METHOD}", "--kind", "sweep", "--measure", "length", "--x", "n", "--at=-1"]
    assert shown_words(page, "figure")[2:] == words
    assert_same_download(page, cli, "figure", "PNG", "figure.png")
    assert downloaded(page, "figure", "PDF").startswith(b"%PDF")
    assert ElementTree.fromstring(downloaded(page, "figure", "SVG")).tag == "{http://www.w3.org/2000/svg}svg"
    drawn = []
    monkeypatch.setattr(figures, "save", lambda axes, _: drawn.append(base64.b64encode(figures.as_png(axes)).decode()))
    cli("", *shown_words(page, "figure"))
    assert page.get_attribute("#store_figure img", "src").endswith(drawn[0])

    choose(page, "Differences from", "fussy")
    choose(page, "Measures", "length", "coverage")
    choose(page, "At the points", "-1", "2")
    choose(page, "Columns", "measure", "t")
    choose(page, "Only the replicates with", "length<5, warned=0")
    words = "--where length<5 --where warned=0 --measures length,coverage --versus fussy --at=-1,2 --columns measure,t"
    assert shown_words(page, "table")[3:] == words.split()
    assert_same_table(page, cli)
    assert_same_download(page, cli, "table", "CSV", "table.csv")
    assert_same_download(page, cli, "table", "LaTeX", "table.tex")
    assert_same_download(page, cli, "table", "Markdown", "table.md")
    assert page.locator(".covsim-part script").count() == 0

    before = page.inner_text("#store_tab")
    page.reload()
    settled(page)
    assert page.inner_text("#store_tab") == before
    expect(page.get_by_label("Differences from")).to_have_value("fussy")
    assert not Path("ran").exists()  # no code of the store is run

    choose(page, "Study", "results/tests.zarr")  # it starts without the choices of the other store
    assert shown_words(page, "table") == ["summary", "results/tests.zarr"]
    choose(page, "Null scenario, for adjusted_power", "mean = 0")
    choose(page, "Measure", "adjusted_power")
    assert shown_words(page, "figure")[-2:] == shown_words(page, "table")[-2:] == ["--null", "design.mean=0"]
    assert_same_table(page, cli)


def test_the_figures_on_offer_are_those_that_can_be_drawn(page):
    open_store(page, ODD_STORE)
    everything = {"curves", "sweep", "nested_loop", "lollipop", "zip", "heatmap", "rate", "band", "histogram"}
    assert set(offered(page, "Figure")) == everything
    assert not {"rejection", "model_se", "adjusted_power"} & set(offered(page, "Measure"))
    choose(page, "Figure", "rate")
    choose(page, "n", "5")
    assert set(offered(page, "Figure")) == everything - {"rate", "nested_loop"}
    expect(page.get_by_label("Figure", exact=True)).to_have_value("curves")
    assert shown_words(page, "figure")[-1] == "noncoverage"

    open_store(page, "results/tests.zarr")
    assert {"rejection", "model_se", "spread"} <= set(offered(page, "Measure"))
    assert set(offered(page, "Figure")) == everything - {"rate", "band"}
    for kind in offered(page, "Figure"):
        choose(page, "Figure", kind)
        assert page.locator("#store_figure img").count() == 1, kind


def test_many_scenarios_with_many_failures(page, cli):
    means = ",".join(str(k / 10) for k in range(36))
    run(
        f"n=5,10 design.mean={means} replicates=4 on_error=record",
        "many.zarr",
        methods={"picky": {"_target_": "mine.picky"}},
    )
    open_store(page, "many.zarr")
    assert page.locator("#store_table tbody tr").count() == 72
    assert "curves" not in offered(page, "Figure")
    failures = sim.status("many.zarr")["failures"]
    assert len(failures) > 97
    line = rf"{len(failures)} failures of picky in \d+ scenarios, such as ValueError: the value \S+ is <b>too large</b>"
    assert re.fullmatch(line, page.inner_text("#store_failures"))
    page.evaluate("scrollTo(0, 0)")
    assert page.locator("#store_figure img").bounding_box()["y"] < 400
    if folder := os.environ.get("COVSIM_SCREENSHOTS"):
        page.screenshot(path=Path(folder, "app_store.png"), full_page=True)
    assert "Over all 72 scenarios" in page.inner_text("#store_overview")
    choose(page, "mean", "0.1", "0")
    assert shown_words(page, "figure")[2:] == ["design.mean=0.1,0", "--kind", "noncoverage"]
    assert_same_table(page, cli)


def test_the_answer_of_a_search(page, cli):
    words = "--config-dir conf experiment=toy methods=[usual] n=5,50 cluster=serial out=worst.zarr"
    assert cli(f"worst {words} measure=noncoverage within=0.1 replicates=300")[0] == 0
    open_store(page, "worst.zarr")
    assert "Monte Carlo limits" in page.inner_text("#store_answer")
    assert shown_words(page, "figure")[-1] == "search"
    assert_same_table(page, cli)


def test_the_verdict_of_a_check(page, cli):
    shutil.copy(ROOT / "tests/files/robust_oversmooths.csv", "checked.csv")
    assert cli("check checked.csv --method naive_bootstrap --replicates 120 --out check.zarr cluster=serial")[0] == 0
    open_store(page, "check.zarr")
    assert "naive_bootstrap misses too often at t = 0.22" in page.inner_text("#store_answer")
    assert_same_table(page, cli, order=("answer", "table"))


def test_the_results_follow_a_running_study(page, cli):
    def counts():
        """The number of replicates in the progress line and in the table, at one moment."""
        text = page.inner_text("#store_tab")
        state, progress = re.search(r": (\w+), (\d+) of", text).groups()
        header, row = (line.split("\t") for line in text.splitlines() if "\t" in line)
        assert row[header.index("completed")] == progress
        return state, int(progress)

    open_store(page, "live.zarr")
    expect(page.locator("#store_progress")).to_contain_text("there is no store")
    Path("slow").touch()
    Path("conf/method/held.yaml").write_text("_target_: mine.held")
    driver = start("run --config-dir conf experiment=toy methods=[held] replicates=600 cluster=serial out=live.zarr")
    try:
        wait_for(lambda: done("live.zarr"))
        expect(page.locator("#store_table table")).to_be_attached()
        assert counts()[0] == "running"
    finally:
        Path("slow").unlink()
        finish(driver)
    expect(page.locator("#store_progress")).to_contain_text("finished")
    assert counts() == ("finished", 600)
    sim.resume("live.zarr", replicates=610, cluster="serial", progress=False)
    expect(page.locator("#store_progress")).to_contain_text("finished, 610")
    assert counts() == ("finished", 610)
    assert_same_table(page, cli)


def test_any_error_becomes_a_message(page):
    Path("empty").mkdir()
    for name in ("locked.zarr", "broken.zarr"):
        shutil.copytree("results/tests.zarr", name)
    for path in Path("broken.zarr/replicates").glob("study*.json"):
        path.write_text("{")
    Path("locked.zarr").chmod(0)
    for path, message in {
        "~results/x.zarr": "there is no store at",
        "x" * 5000: "File name too long",
        "a\0b": "null byte",
        "<b>x</b>": "there is no store at <b>x</b>",
        "empty": "is not a covsim store",
        "mine.py": "is not a covsim store",
        "locked.zarr": "Permission denied",
        "broken.zarr": "is damaged",
    }.items():
        open_store(page, path)
        text = page.inner_text("#store_progress .alert")
        assert message in text and len(text) < 400
    Path("locked.zarr").chmod(0o755)

    open_store(page, ODD_STORE)
    choose(page, "Average from, to", "one")
    expect(page.locator("#store_table .alert")).to_contain_text("Average from, to: expected numbers")
    assert page.locator("#store_figure img").count() == 1
    choose(page, "Only the replicates with", "nothing")
    expect(page.locator("#store_figure .alert")).to_contain_text("unknown value of a replicate")
    assert page.locator("#store_tab img, #store_tab code, #shiny-disconnected-overlay").count() == 0


def test_a_study_that_is_queued_on_slurm(page, submit):
    job, _ = submit("--config-dir conf experiment=toy out=queued.zarr cluster.directives=--begin=now+3600")
    open_store(page, "queued.zarr")
    for text in ("queued, 0 of 100", "There are no results yet", f"Driver job {job}: PENDING"):
        expect(page.locator("#store_progress")).to_contain_text(text)
    assert page.locator("#store_tab .alert, #store_tab table").count() == 0
    slurm("scancel", job)
    expect(page.locator("#store_progress")).to_contain_text("stopped, 0 of 100")


def test_a_job_array_shows_its_shards_and_then_its_results(page, cli, submit):
    Path("setup.sh").write_text('[ "$SLURM_ARRAY_TASK_ID" = 1 ] || while [ -e wait ]; do sleep 0.1; done\n')
    Path("wait").touch()
    words = "--config-dir conf experiment=toy methods=[usual] replicates=64 out=array.zarr cluster.mode=array"
    _, log = submit(words, "cluster.shards=2", "cluster.setup=. setup.sh")
    open_store(page, "array.zarr")
    for text in ("1 of 2 are finished", "running, 32 of 64", "There are no results yet"):
        expect(page.locator("#store_progress")).to_contain_text(text)
    Path("wait").unlink()
    drained(log)
    expect(page.locator("#store_progress")).to_contain_text("finished, 64 of 64")
    assert_same_table(page, cli)
