import html
import json
import re
import shutil
from pathlib import Path

import pytest

import sim
from sim.analysis import headline, report

SECTIONS = ["Aims", "Data-generating mechanism", "Estimands", "Methods", "Performance measures", "Results"]
WIDER_THAN_THE_PAGE = """() => [...document.querySelectorAll("table, pre, dd, img, h1")]
    .filter(own => own.getBoundingClientRect().left + Math.max(own.scrollWidth, own.offsetWidth)
        > document.body.getBoundingClientRect().right + 1).map(own => own.outerHTML.slice(0, 300))"""


def draw(n, rng, contamination):
    """Normal samples with <b>outliers</b>.

    A private remark.
    """
    return rng.normal(size=n) * (1 + 4 * (rng.random(n) < contamination))


def normal(x):
    """The Wald interval."""
    return {"estimate": x.mean(), "se": x.std(ddof=1) / len(x) ** 0.5}


def resampling(x, bootstraps):
    return normal(x)


DESIGN = {"_target_": draw, "truth": 0, "contamination": 0.25}


@pytest.fixture
def text(monkeypatch):
    """The text of a store's report, without the figures, which take most of the time."""
    monkeypatch.setattr(report, "_figures", lambda *cubes: [])

    def text(store="a.zarr"):
        page = sim.report(store, "r.html").read_text()
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())

    return text


def test_it_describes_the_study_with_the_settings_that_apply(run, resume, text):
    run("n=5 replicates=4 design.contamination=0,0.1", design=DESIGN, methods=[normal])
    found = text()
    assert re.findall("<h2>(.*)</h2>", Path("r.html").read_text())[:6] == SECTIONS
    assert "A simulation study of normal" in found and "contamination 0, 0.1" in found
    assert "draw Normal samples with <b>outliers</b>. " in found and "normal The Wald interval." in found
    for absent in ("private", "bootstraps", "python:", "contamination: 0.25", "contamination = ", "Estimand estimand"):
        assert absent not in found
    resume(methods=[resampling])
    assert "normal The Wald interval. resampling Settings: bootstraps = 1000" in text()


def test_the_title_and_the_description_change_no_number(run, resume, cli, text):
    first = run("n=5 replicates=4", design=DESIGN, methods=[normal], title="Old", description="Why ${it} matters???")
    assert text().startswith("Old Aims Why ${it} matters???")
    assert cli("resume a.zarr cluster=serial", "title=A, b: <i>[c]")[0] == 0
    assert text().startswith("A, b: <i>[c] Aims Why")
    last = resume("title=null")
    assert text().startswith("A simulation study of normal Aims Why")
    assert last.equals(first) and "title" not in json.loads(last.attrs["config"])
    with pytest.raises(sim.InputError, match="title must be text"):
        resume(title=["a"])


def test_merged_and_earlier_stores_are_reported(run, text):
    for shard in (1, 2):
        run(f"n=5 replicates=4 shard={shard}/2 title=Whole", f"{shard}.zarr", design=DESIGN, methods=[normal])
    sim.merge("1.zarr", "2.zarr", out="a.zarr")
    assert text().startswith("Whole") and "The Wald interval." in text()
    path = Path("a.zarr/replicates/study.json")
    manifest = json.loads(path.read_text())
    del manifest["descriptions"], manifest["method_arguments"], manifest["plan"]["texts"]
    path.write_text(json.dumps(manifest))
    assert "normal No description was saved." in text()


@pytest.mark.slow
def test_every_estimand_and_cause_is_shown_under_the_names_of_the_columns(run, text):
    cube = run("experiment=competing_risks methods=[competing_basic] n=60 replicates=2 bootstraps=5 grid=[0.5,1]")
    found = text()
    tables = found.partition("All measures")[2].partition("Figures")[0]
    assert all(label in tables for label in json.loads(cube.attrs["estimands"]).values())
    assert "Worst point is a maximum" in found and not re.search("worst_point|any_point|cpu_ms", found)
    rows = [label.get_text() for label in sim.plot(cube, "heatmap").get_yticklabels()]
    assert rows == ["n = 60, cause = 1", "n = 60, cause = 2"]


def test_the_overview_names_the_worst_bias(run):
    shifted = {"m": lambda x, n: {"estimate": (n - 30) / 10, "se": 1}}
    cube = run("n=range(2,34) replicates=1", design=DESIGN, methods=shifted)
    (row,) = headline.overview(cube, headline.headline(cube)).query("measure == 'bias'").itertuples()
    assert (row.highest, row.worst, row.worst_in) == (0.3, -2.8, "n=2")


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_nothing_is_cut_off_on_the_screen_or_on_paper(run):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not installed")

    def fragile(x):
        if x[0] > 1:
            raise ValueError("/a/long/path" * 20)
        return normal(1e-7 * x) | {"an_output_with_a_long_name_" * 2: 1e5 * x[1]}

    keys = {f"design.a_long_setting_{k}": [0.123456] for k in range(6)}
    design = {"_target_": lambda n, rng, **_: rng.normal(size=n), "truth": 0}
    methods = {"normal": normal, "a_long_name_" * 4: fragile}
    for out, sweep in (("a.zarr", {}), ("b.zarr", keys)):
        run("n=5 replicates=40 null_value=0", out, design=design, methods=methods, sweep=sweep, title="W" * 200)
    pages = [sim.report("a.zarr", "a.html")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "_figures", lambda *cubes: [])
        pages.append(sim.report("b.zarr", "b.html"))
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page = browser.new_page()
        for media, width in (("screen", 1280), ("print", 680)):  # A4 without its margins
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            for path in reversed(pages):
                page.goto(path.resolve().as_uri())
                assert page.evaluate(WIDER_THAN_THE_PAGE) == []
                assert {"Completed", "Failed"} <= set(page.locator("th").all_inner_texts())
        captions = page.locator("figcaption").all_inner_texts()
        browser.close()
    assert sum(caption.startswith("Rejection rate") for caption in captions) == 1
