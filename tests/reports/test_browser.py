"""Reports in headless Chromium."""

import re
import shutil

import pytest

from tests.reports.docked_town import DOCKS, IDS
from tests.reports.reading import Report, tariff_store
from tests.reports.town import STATIONS

WIDE, PHONE = {"width": 1200, "height": 900}, {"width": 360, "height": 740}
MARKS = ".scatterlayer path, .barlayer .point path, .heatmaplayer image"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]

# Shows each tooltip of a chart in turn, and gives their lines.
TOOLTIPS = """plot => plot.data.flatMap((trace, curveNumber) =>
    (trace.type === "heatmap" ? [] : trace.hovertext ?? []).flatMap((_, pointNumber) => {
        Plotly.Fx.unhover(plot);
        Plotly.Fx.hover(plot, [{ curveNumber, pointNumber }]);
        const shown = plot.querySelector(".hovertext");
        if (shown.querySelector("a")) return ["a link"];
        return [...shown.querySelectorAll("tspan.line")].map((line) => line.textContent);
    }))"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=program, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def show(browser):
    """Opens a report. Whatever a test does with it, it must neither complain nor fetch."""
    context, trouble = browser.new_context(offline=True), []
    context.set_default_timeout(120_000)

    def open_page(report, viewport=WIDE):
        page, address = context.new_page(), report.path.resolve().as_uri()

        def requested(request):
            if request.url != address and not request.url.startswith("data:"):
                trouble.append(request.url)

        page.on("request", requested)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error.message))
        page.set_viewport_size(viewport)
        page.goto(address)
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield open_page
    context.close()
    assert trouble == []


def assert_drawn_and_fitting(page, at_least):
    plots = page.locator(".plot:visible").evaluate_all(
        """(plots, marks) => plots.map((plot) => ({
            name: plot.ariaLabel,
            marks: plot.querySelectorAll(marks).length,
            spare: plot.clientWidth - plot.querySelector(".main-svg")?.width.baseVal.value,
        }))""",
        MARKS,
    )
    assert len(plots) >= at_least
    assert [plot for plot in plots if not plot["marks"] or plot["spare"] != 0] == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def assert_nothing_obeyed(page):
    assert page.evaluate("window.obeyed") is None
    assert page.locator("main a, main img, main script").count() == 0
    assert page.locator("script").count() == 3


def test_a_plan_is_drawn_and_names_stay_text(show, town_report):
    page = show(town_report)
    assert_drawn_and_fitting(page, at_least=6)
    assert set(STATIONS) <= set(page.locator("td").all_text_contents())
    tooltips = page.locator(".map").first.evaluate(TOOLTIPS)
    assert set(STATIONS) <= set(tooltips)
    labels = page.locator(".map").last.locator(".annotation-text").all_text_contents()[:-1]
    assert labels
    assert all(any(name.startswith(label[:-1]) for name in STATIONS) for label in labels)
    assert_nothing_obeyed(page)

    page.evaluate(
        """() => addEventListener("beforeprint", () => {
            window.printed = [...document.querySelectorAll(".plot > div .main-svg:first-child")]
                .map((chart) => chart.getBoundingClientRect().right
                    - document.querySelector("main").getBoundingClientRect().left);
        })"""
    )
    page.pdf(format="A4")
    assert 600 < max(page.evaluate("window.printed")) <= 695
    assert_drawn_and_fitting(page, at_least=6)


def test_a_sweep_fits_a_phone_and_opens_each_case(show, sweep_report):
    page = show(sweep_report, PHONE)
    assert_drawn_and_fitting(page, at_least=12)
    headline = page.locator("article:visible .headline")
    assert "of 20 vehicles" in headline.inner_text()
    page.select_option("#case", index=3)
    page.wait_for_selector("body[aria-busy=false]")
    assert "of 40 vehicles" in headline.inner_text()
    assert_drawn_and_fitting(page, at_least=12)


def test_a_backtest_is_drawn(show, backtest_report):
    page = show(backtest_report)
    assert_drawn_and_fitting(page, at_least=4)
    assert_nothing_obeyed(page)


def test_names_stay_text_on_the_axes_of_a_studys_own_figures(show, tmp_path):
    names = ["</script>", '<a href="/">Pier</a>', "<i>&amp;", "2024-01-01"]
    page = show(Report(tariff_store(tmp_path, names=names)), PHONE)
    assert_drawn_and_fitting(page, at_least=6)
    for title in ("Price table", "Waits"):
        ticks = page.locator(f".plot[aria-label^='{title}'] .ytick text").all_text_contents()
        assert sorted(ticks) == sorted(names)
    assert_nothing_obeyed(page)


def test_the_route_map_numbers_every_stop_and_the_stock_is_listed(show, night_report, stops):
    page = show(night_report)
    assert_drawn_and_fitting(page, at_least=6)
    numbers = page.locator(".map").first.locator(".textpoint").all_text_contents()
    assert numbers == [str(stop) for _, stop in stops.groupby(["van", "stop"]).groups]
    rows = page.locator(".gauged tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.querySelectorAll('.n')].map(cell => +cell.textContent))"
    )
    moved = stops[stops["zone"] != "depot"].groupby("zone")["count"].sum()
    assert sorted(docks for *_, docks in rows) == list(DOCKS)
    assert {docks: before - after for before, after, docks in rows if before != after} == {
        DOCKS[IDS.index(zone)]: count for zone, count in moved.items() if count
    }
    assert page.evaluate("window.obeyed") is None
    assert page.locator("main a:not(.go), main img, main script, main i").count() == 0


def test_a_vans_sheet_reads_on_a_phone(show, night_report, stops):
    page = show(night_report, PHONE)
    for sheet, (_, rows) in zip(page.locator(".sheet").all(), stops.groupby("van"), strict=True):
        sheet.locator("summary").click()
        tasks = sheet.locator(".tasks b").all_inner_texts()
        assert tasks == [f"{'Load' if n > 0 else 'Leave'} {abs(n)}" for n in rows["count"]]
        assert sheet.locator(".sketch circle").count() == rows["stop"].nunique()
        sheet.get_by_label("Stop 1 is done").check()
        boxes = [part.bounding_box() for part in sheet.locator(".where b, .tasks b, .go").all()]
        assert all(0 <= box["x"] <= PHONE["width"] - box["width"] for box in boxes)
        assert min(box["height"] for box in boxes) >= 16
        assert sheet.locator(".go").first.bounding_box()["height"] >= 40
    assert_drawn_and_fitting(page, at_least=6)


@pytest.mark.parametrize(("button", "pages"), [("Print all sheets", 2), ("Print this sheet", 1)])
def test_each_sheet_prints_on_a_page_of_its_own(show, night_report, button, pages):
    page = show(night_report)
    # A headless browser has no print dialogue, so the PDF below stands for it.
    page.evaluate("() => { window.print = () => {}; }")
    page.locator(".sheet summary").last.click()
    page.locator("button:visible", has_text=button).click()
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == pages
    assert page.locator(".sheet[open]").count() == 1
