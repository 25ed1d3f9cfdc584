"""The report and the app, in headless Chromium. COVSIM_SCREENSHOTS names a folder to save pictures in."""

import io
import os
import re
import shutil
import signal
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sim
from sim import shipped
from sim.app.fields import FIELDS
from sim.app.messages import in_page_terms
from sim.cli.arguments import parse_arguments
from sim.reading.table import table_from_arrays
from sim.store.manifest import Manifest
from tests.tools import finish, start, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=120_000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking", "--disable-quic"]
        )
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page, problems = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda r: r.url.startswith(("http://127.0.0.1", "file:", "data:")) or problems.append(r.url))
    yield page
    page.close()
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
    assert page.locator("h2").all_inner_texts() == [
        "Aims",
        "Data-generating mechanism",
        "Estimands",
        "Methods",
        "Performance measures",
        "Results",
        "How it was run",
    ]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 300)") == [True] * 8
    assert page.locator("script, td b").count() == 0
    expect(page.get_by_text("ArithmeticError: <b>too large</b>").first).to_be_visible()
    photograph(page, "report")


@pytest.fixture(scope="module")
def data_server(tmp_path_factory):
    """One server for all tests of the data tab, and the folder that it works in."""
    pytest.importorskip("shiny")
    folder = tmp_path_factory.mktemp("app")
    server = start("app --no-browser", cwd=folder)
    yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0], folder
    server.send_signal(signal.SIGINT)
    assert "deprecat" not in finish(server).lower()


@pytest.fixture
def tab(data_server, page):
    page.goto(data_server[0])
    expect(page.locator("#what_was_read")).to_contain_text("current_status.csv: 400 subjects")
    page.get_by_role("button", name="Columns").click()
    page.get_by_role("button", name="More options").click()
    return page


def upload(tab, name, rows, reads):
    Path(name).write_text("\n".join(rows) + "\n")
    tab.set_input_files("#file", name)
    expect(tab.locator("#what_was_read")).to_contain_text(name)
    expect(tab.locator("#what_was_read")).to_contain_text(reads)
    expect(tab.locator("#sheet.shiny-bound-input")).to_be_attached()


def pick(tab, field, item):
    tab.click(f"#{field}-selectized")
    tab.locator(f"#field_{field} .option").get_by_text(item, exact=True).click()


def downloaded(tab, button):
    expect(tab.locator(button)).to_have_attribute("href", re.compile("download"))
    with tab.expect_download() as download:
        tab.click(button)
    return Path(download.value.path())


def compute(tab):
    tab.click("#compute")
    expect(tab.locator("#fit_result img")).to_be_visible()


def assert_shows_what_fit_prints(tab, cli, words):
    def rows(text):
        return [line.split() for line in text.splitlines() if line.strip()]

    status, printed, _ = cli(f"fit {words}")
    shown = rows("\n".join(tab.locator("#fit_result table").all_inner_texts()))
    assert status == 0
    assert len(shown) > 1
    assert [row for row in shown if row not in rows(printed)] == []


#: Ages 1 to 40. The share of positives rises with age.
POSITIVE = [int(age % 7 < age / 6) for age in range(1, 41)]
STATUSES = ["time,status", *(f"{age},{positive}" for age, positive in enumerate(POSITIVE, 1))]
INTERVALS = ["left,right,dose", *(f"{k % 5},{k % 5 + 1 + k % 3},{k % 4}" for k in range(40))]


def test_a_result_is_shown_only_with_its_choices(tab, cli):
    example = next(path for path in shipped.examples() if path.stem == "competing_risks")
    tab.select_option("#example", example.name)
    expect(tab.locator("#method")).to_have_value("competing_robust")
    tab.fill("#at", "0.5, 1")
    compute(tab)
    photograph(tab, "app_fit")
    for field, other, before in (
        ("#level", "0.9", "0.95"),
        ("#method", "competing_basic", "competing_robust"),
        ("#statistic", "hazard", "distribution"),
        ("#quantiles", "0.2", ""),
        ("#seed", "2", "1"),
    ):
        enter = tab.select_option if field in ("#method", "#statistic") else tab.fill
        enter(field, other)
        expect(tab.locator("#fit_result")).to_contain_text("The choices have changed")
        assert tab.locator("#fit_result").locator("img, table, a").count() == 0
        enter(field, before)
        expect(tab.locator("#fit_result img")).to_be_visible()

    tab.select_option("#statistic", "hazard")
    tab.select_option("#method", "competing_basic")
    tab.fill("#level", "0.9")
    tab.fill("#bootstraps", "40000")
    tab.click("#compute")
    expect(tab.locator("#fit_progress")).to_contain_text("of 40,000")
    tab.click("#stop_job")
    expect(tab.locator("#fit_result")).to_contain_text("The fit was stopped")
    tab.fill("#bootstraps", "50")
    compute(tab)
    words = "--at 0.5,1 --statistic hazard --method competing_basic --level 0.9 --bootstraps 50"
    assert_shows_what_fit_prints(tab, cli, f"{example} {words} --out fit.csv --plot fit.png")
    assert downloaded(tab, "#download").read_text() == Path("fit.csv").read_text()
    assert downloaded(tab, "#download_fit_png").read_bytes() == Path("fit.png").read_bytes()
    assert downloaded(tab, "#download_fit_pdf").read_bytes().startswith(b"%PDF")

    for field, entry, message in (
        ("#bootstraps", "-1", "“Resamples” must"),
        ("#level", "95", "write 0.95"),
        ("#at", "soon", "“Times” needs numbers"),
    ):
        tab.fill(field, entry)
        tab.click("#compute")
        expect(tab.locator("#fit_result .alert")).to_contain_text(message)


def test_no_option_reaches_the_next_file_or_sheet(tab):
    read, fields = tab.locator("#what_was_read"), tab.locator(".covsim-form [data-input-id]")
    entries = "all => all.map(one => one.type == 'checkbox' ? one.checked : one.value)"
    initial = fields.evaluate_all(entries)
    tab.select_option("#layout", "status")
    tab.fill("#event", "0")
    expect(read).to_contain_text("149 positive")
    tab.select_option("#method", "likelihood_ratio")
    tab.select_option("#decimal", ".")
    tab.check("#drop_incomplete")
    for field, entry in {"curves": "dose=1", "bandwidth": "2", "at": "1", "level": "0.9", "no_event": "1"}.items():
        tab.fill(f"#{field}", entry)  # the last is still on its way when the file arrives
    upload(tab, "next.csv", STATUSES, f"{sum(POSITIVE)} positive")
    assert fields.evaluate_all(entries) == initial
    assert len(initial) == len(FIELDS)

    with pd.ExcelWriter("book.xlsx") as book:
        pd.read_csv("next.csv").to_excel(book, sheet_name="all", index=False)
        pd.read_csv("next.csv")[:30].to_excel(book, sheet_name="young", index=False)
    tab.set_input_files("#file", "book.xlsx")
    expect(read).to_contain_text("“Sheet or data frame” chooses among all, young")
    tab.select_option("#layout", "status")
    tab.fill("#event", "0")
    expect(read).to_contain_text(f"{40 - sum(POSITIVE)} positive")
    tab.fill("#sheet", "young")
    expect(read).to_contain_text(f"30 distinct times, {sum(POSITIVE[:30])} positive")
    expect(tab.locator("#event")).to_have_value("")
    tab.set_input_files("#file", "book.xlsx")
    expect(read).to_contain_text(f"40 distinct times, {sum(POSITIVE)} positive")
    expect(tab.locator("#sheet")).to_have_value("")

    upload(tab, "bad.csv", ["time,status", "1,0", "<b>x</b>,1", "2,1"], "column 1 (time): '<b>x</b>' is not a number.")
    expect(tab.locator("#compute")).to_be_disabled()


def test_answers_and_the_method_stay(tab, cli):
    read = tab.locator("#what_was_read")
    rows = [f"{age},{1 + positive},{'FM'[age % 2]}" for age, positive in enumerate(POSITIVE, 1)]
    upload(tab, "coded.csv", ["age,igg,sex", *rows, "NA,1,F"], "do not show how to read it")
    photograph(tab, "app_question")
    tab.select_option("#answer", label="age, igg, with 1 for the event")
    expect(read).to_contain_text("“Leave out incomplete rows” leaves such rows out")
    tab.check("#drop_incomplete")
    expect(read).to_contain_text(f"{40 - sum(POSITIVE)} positive")
    tab.select_option("#method", "likelihood_ratio")
    tab.select_option("#answer", label="age, igg, with 2 for the event")
    expect(read).to_contain_text(f"{sum(POSITIVE)} positive")
    tab.select_option("#by", "sex")
    compute(tab)
    expect(tab.locator("#answer option:checked")).to_have_text("age, igg, with 2 for the event")
    flags = "--time age --status igg --event 2 --drop-incomplete --by sex --method likelihood_ratio"
    assert_shows_what_fit_prints(tab, cli, f"coded.csv {flags}")
    assert "--" not in tab.locator("body").inner_text()
    photograph(tab, "app_groups")

    tab.select_option("#by", "")
    pick(tab, "covariates", "sex")
    expect(read).to_contain_text(f"{sum(POSITIVE)} left-censored")
    expect(tab.locator("#method option:checked")).to_have_text("likelihood_ratio (not for these data)")
    tab.click("#compute")
    expect(tab.locator("#fit_result .alert")).to_contain_text("is for other data")


def test_an_answer_holds_when_a_covariate_silences_its_question(tab):
    read = tab.locator("#what_was_read")
    far = {0: 999, 6: 999, 12: "inf"}
    rows = [f"{k % 5},{far.get(k, k % 5 + 1 + k % 3)},{k % 4},{k % 7 / 2},{int(k % 6 > 0)}" for k in range(40)]
    upload(tab, "flagged.csv", ["left,right,dose,size,censor", *rows], "far beyond all other times")
    tab.select_option("#answer", label="999 is a time like any other")
    tab.select_option("#answer2", label="rows whose censor is not 1 are right-censored")
    expect(read).to_contain_text("7 right-censored; covariates dose, size")
    tab.select_option("#method", "cox_basic")
    tab.select_option("#by", "dose")
    expect(read).to_contain_text("7 right-censored; covariates size")
    tab.select_option("#by", "")
    pick(tab, "covariates", "dose")
    expect(read).to_contain_text("7 right-censored; covariates dose")
    tab.select_option("#answer", label="999 means no event")
    expect(read).to_contain_text("“Code for no event” to 999")
    expect(read).to_contain_text("7 right-censored; covariates dose")
    expect(read).to_contain_text("Your later choice of “Covariates” is used")
    expect(tab.locator("#method")).to_have_value("cox_basic")
    photograph(tab, "app_answer")
    tab.select_option("#answer2", "")
    expect(read).to_contain_text("3 right-censored; covariates dose")


def test_the_cox_downloads_are_the_tables_on_the_page(tab, cli):
    upload(tab, "cox.csv", INTERVALS, "covariates dose")
    for field, entry in {"curves": "dose=1; dose=2", "at": "2, 3", "quantiles": "0.5", "bootstraps": "20"}.items():
        tab.fill(f"#{field}", entry)
    compute(tab)
    photograph(tab, "app_cox")
    words = "--at 2,3 --quantiles 0.5 --bootstraps 20"
    assert_shows_what_fit_prints(tab, cli, f"cox.csv {words} --curve dose=1 --curve dose=2")
    buttons = ("#download_coefficients", "#download_quantiles", "#download")
    for button, shown in zip(buttons, tab.locator("#fit_result table").all(), strict=True):
        saved, page = pd.read_csv(downloaded(tab, button)), pd.read_csv(io.StringIO(shown.inner_text()), sep="\t")
        numbers = page.select_dtypes("number").columns
        assert saved.iloc[:, 0].tolist() == page.iloc[:, 0].tolist()
        assert_allclose(saved[numbers], page[numbers], rtol=0.01, atol=1e-4)

    tab.fill("#curves", "")
    pick(tab, "covariates", "no covariates")
    expect(tab.locator("#what_was_read")).to_contain_text("no covariates")
    compute(tab)
    assert_shows_what_fit_prints(tab, cli, f"cox.csv {words} --covariates none")


def test_good_and_bad_verdicts(tab):
    result = tab.locator("#check_result")
    upload(tab, "verdict.csv", STATUSES, "40 subjects")
    tab.fill("#at", "20")
    tab.click("#check")
    expect(result.locator(".alert-success")).to_contain_text("robust does not clearly miss too often")
    photograph(tab, "app_check")
    tab.fill("#level", "0.9")
    expect(result).to_have_text(re.compile("^The choices have changed[^%]*$"))

    tab.fill("#level", "0.95")
    expect(result.locator(".alert-success")).to_be_visible()
    tab.fill("#bandwidth", "5")
    tab.click("#check")
    expect(result).to_contain_text("it did not use all your choices")
    expect(result).to_contain_text("It does not use your “Bandwidth”.")
    expect(result.locator(".alert-success")).to_have_count(0)

    tab.fill("#at", "3, 6, 38")
    tab.select_option("#method", "mle_bootstrap")
    tab.click("#check")
    expect(result.locator(".alert-danger")).to_contain_text("mle_bootstrap misses too often")
    expect(result).to_contain_text("check it with “Method” set to")
    photograph(tab, "app_bad_check")


def test_a_check_ends_with_its_button_its_choices_its_file_and_its_page(tab, data_server):
    @contextmanager
    def a_long_check(seed):
        """The store's log says how it ended."""
        before = set(data_server[1].glob("results/*.zarr"))
        tab.fill("#seed", seed)
        tab.click("#check")
        expect(tab.locator("#check_progress .progress")).to_be_in_viewport()
        (store,) = wait_for(lambda: set(data_server[1].glob("results/*.zarr")) - before)
        wait_for(lambda: runs(store))
        yield
        assert wait_for(lambda: runs(store)[-1].get("outcome")) == "interrupted"

    rows = ["time,status", *STATUSES[1:] * 100]
    upload(tab, "long.csv", rows, "4,000 subjects")
    tab.select_option("#method", "smooth_bootstrap")
    with a_long_check("1"):
        expect(tab.locator("#check_progress")).to_contain_text("Simulating: ")
        photograph(tab, "app_progress")
        tab.click("#stop_job")
        expect(tab.locator("#check_result")).to_contain_text("The check was stopped")
    with a_long_check("2"):
        tab.fill("#level", "0.9")
        expect(tab.locator("#check_result")).to_contain_text("The choices have changed")
    with a_long_check("3"):
        upload(tab, "other.csv", rows, "4,000 subjects")
        expect(tab.locator("#check_result, #check_progress, #stopping")).to_have_text(["", "", ""])
    tab.select_option("#method", "smooth_bootstrap")
    with a_long_check("4"):
        tab.close()


def runs(store):
    with suppress(sim.InputError):
        return Manifest.read(store).runs
    return []


def test_every_flag_of_fit_has_a_field():
    not_options = {"file", "out", "plot", "json", "handler", "runs", "dry_run"}
    assert vars(parse_arguments(["fit", "-"])).keys() - not_options == FIELDS.keys()


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("use --layout survival.", "use “Kind of data” set to “exact or right-censored times”."),
        ("--time first visit chooses it", "“Inspection time” set to “first visit” chooses it."),
        ("with --time and --status, or --left", "with “Inspection time” and “Status”, or “Left end”."),
        ("use --decimal , or --decimal .", "use “Decimal mark” set to “comma” or “Decimal mark” set to “point”."),
        ("use --no-event=-1.5. Or not", "use “Code for no event” set to “-1.5”. Or not."),
        ("add --covariates x,y --weights none", "add “Covariates” set to “x,y” “Frequencies” set to “none”."),
        ("a--time.csv: '--time' is not a number", "a--time.csv: '--time' is not a number."),
        ("Are its codes swapped?", "Are its codes swapped?"),
    ],
)
def test_flags_become_fields(message, expected):
    assert in_page_terms(message, table_from_arrays({"first visit": [1], "x": [1], "y": [1]})) == expected


def test_the_app_refuses_other_sites(address):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert direct.open(address).status == 200
    for header in ({"Host": "example.org"}, {"Origin": "http://example.org"}):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct.open(urllib.request.Request(address, headers=header))
