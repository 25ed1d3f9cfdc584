"""The report and the app, in headless Chromium. COVSIM_SCREENSHOTS names a folder to save pictures in."""

import os
import re
import shutil
import signal
import urllib.error
import urllib.request
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sim
from sim import shipped
from tests.tools import edit, finish, start

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=120_000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking", "--disable-quic"]
        )
        page, problems = browser.new_page(viewport={"width": 1300, "height": 1000}), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda r: r.url.startswith(("http://127.0.0.1", "file:", "data:")) or problems.append(r.url))
        yield page
        browser.close()
    assert problems == []


def photograph(page, name):
    if folder := os.environ.get("COVSIM_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def fill_the_store(run):
    run(
        "experiment=toy n=5,10",
        methods={"fussy": "fussy", "<script>alert(1)</script> $x^": lambda x: (x[0] - 2, x[0] + 2)},
    )


@pytest.fixture
def address():
    pytest.importorskip("shiny")
    server = start("app --no-browser")
    yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
    server.send_signal(signal.SIGINT)
    assert "deprecat" not in finish(server).lower()  # Shiny shows its own such warnings whatever the filters say


@pytest.fixture
def report(run):
    fill_the_store(run)
    return sim.report("a.zarr", "report.html").resolve().as_uri()


def test_the_report(report, page):
    page.goto(report)
    assert page.locator("h2").all_inner_texts() == ["Design", "Results", "Figures", "Failures", "Config", "Versions"]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 300)") == [True] * 8
    assert page.locator("script, td b").count() == 0
    expect(page.get_by_text("ArithmeticError: <b>too large</b>").first).to_be_visible()
    photograph(page, "report")


def test_fitting_in_the_app(address, page):
    page.goto(address)
    expect(page.locator("#what_was_read")).to_contain_text("400 subjects")
    expect(page.locator("#method")).to_have_value("robust")
    expect(page.locator("#fit_result")).to_contain_text("Press Compute")
    photograph(page, "app_start")
    page.fill("#quantiles", "0.5, 0.99")
    page.click("#compute")
    expect(page.locator("#fit_result img")).to_be_visible()
    expect(page.locator("#fit_result table").first).to_contain_text("open (after")
    photograph(page, "app_fit")
    page.fill("#quantiles", "")
    page.select_option("#layout", "survival")
    expect(page.locator("#what_was_read")).to_contain_text("149 right-censored, 251 exact")

    Path("visits.csv").write_text("id,time,status\n" + "".join(f"{k},1,0\n{k},2,{k % 2}\n" for k in range(20)))
    page.set_input_files("#file", "visits.csv")
    expect(page.locator("#what_was_read")).to_contain_text("visits of one subject")
    page.select_option("#id", "id")
    expect(page.locator("#what_was_read")).to_contain_text("20 subjects, 10 in an interval")

    example = next(path for path in shipped.examples() if path.stem == "competing_risks")
    page.set_input_files("#file", example)
    expect(page.locator("#what_was_read")).to_contain_text("of cause 2")
    expect(page.locator("#fit_result img")).to_have_count(0)
    page.select_option("#statistic", "hazard")
    page.select_option("#method", "competing_basic")
    page.fill("#level", "0.9")
    page.fill("#bootstraps", "12000")
    page.click("#compute")
    expect(page.locator("#fit_progress")).to_contain_text("of 12,000")
    photograph(page, "app_progress")
    expect(page.locator("#download")).to_have_attribute("href", re.compile("download"))
    with page.expect_download() as download:
        page.click("#download")
    photograph(page, "app_hazard")
    table = pd.read_csv(download.value.path())

    page.fill("#level", "95")
    page.click("#compute")
    expect(page.locator("#fit_result .alert")).to_contain_text("write 0.95")
    Path("bad.csv").write_text("time,status\n1,0\n<b>x</b>,1\n2,1\n")
    page.set_input_files("#file", "bad.csv")
    expect(page.locator("#what_was_read .alert")).to_have_text(
        "bad.csv, row 3, column 1 (time): '<b>x</b>' is not a number."
    )
    expected = sim.fit(example, method="competing_basic", statistic="hazard", level=0.9, bootstraps=12000).table()
    assert_allclose(table, expected)


def test_the_app_asks_with_menus(address, page):
    rows = [f"{age},{1 + (age % 7 < age / 6)},{'FM'[age % 2]}" for age in range(1, 41)]
    Path("coded.csv").write_text("\n".join(["age,igg,sex", *rows, "NA,1,F"]))
    page.goto(address)
    expect(page.locator("#what_was_read")).to_contain_text("400 subjects")
    page.set_input_files("#file", "coded.csv")
    expect(page.locator("#what_was_read")).to_contain_text("do not show how to read it")
    photograph(page, "app_question")
    page.select_option("#answer", label="age, igg, with 2 for the event")
    expect(page.locator("#what_was_read")).to_contain_text("is a missing value.")
    assert "--" not in page.locator("body").inner_text()
    page.get_by_role("button", name="More options").click()
    page.check("#drop_incomplete")
    page.select_option("#by", "sex")
    expect(page.locator("#what_was_read")).to_contain_text("40 subjects")
    page.wait_for_timeout(500)
    page.click("#compute")
    expect(page.locator("#fit_result")).to_contain_text("sex=M: 20 subjects")
    photograph(page, "app_groups")
    page.select_option("#by", "")
    expect(page.locator("#fit_result img")).to_have_count(0)
    page.click("#check")
    expect(page.locator("#check_result .progress")).to_be_attached()
    expect(page.locator("#check_result")).to_contain_text("not a guarantee")
    photograph(page, "app_check")


def test_the_app_refuses_other_sites(address):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert direct.open(address).status == 200
    for header in ({"Host": "example.org"}, {"Origin": "http://example.org"}):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct.open(urllib.request.Request(address, headers=header))
