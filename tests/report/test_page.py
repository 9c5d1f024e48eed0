"""The report as a browser shows it."""

import csv
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

from dispatcher.errors import UsageError
from dispatcher.events.control import Provenance
from dispatcher.events.inputs import OrderDelivered
from dispatcher.geometry import Point
from dispatcher.report import History, write_report
from dispatcher.report.fleet_plan import FleetPlan, Hour, Target, Trial
from tests.support.programs import FIXTURES, require_program, run_command
from tests.support.story import START, assigned, created, located, short_run

QUIET_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
CHARTS = ["odr", "solve", "wait", "reasons", "demand", "backlog", "door", "spread"]
HOSTILE_IDS = [
    "</script><script>window.hacked=1</script><!--",
    '<img src="x.png" onerror="window.hacked=1">',
    '<a href="page.html">link</a><br><b>bold</b>',
    "&lt;b&gt; %{x} <extra>{{ 7*7 }} $x^2$ \" ' \\",
]


@pytest.fixture(scope="module")
def browser():
    chromium = require_program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_FLAGS)


@pytest.fixture
def open_file(browser):
    """Opens a report. The test fails if the page logs an error or a warning, or asks for anything but itself."""
    context = browser.new_context(viewport={"width": 1400, "height": 1000}, timezone_id="Asia/Tokyo", offline=True)
    context.set_default_timeout(60_000)
    faults = []

    def open_(path):
        page = context.new_page()
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_
    context.close()
    assert faults == []


@pytest.fixture
def show(open_file, tmp_path):
    def show_(runs):
        write_report(tmp_path / "report.html", runs)
        return open_file(tmp_path / "report.html")

    return show_


def points(page, name, plot="map"):
    trace = page.evaluate("([plot, name]) => byId(plot).data.find(trace => trace.name === name)", [plot, name])
    return [(x, y) for x, y in zip(trace["x"], trace["y"], strict=True) if x is not None]


def drawn_dots(page):
    return page.eval_on_selector_all("#map .point", "dots => dots.map(dot => dot.getAttribute('transform'))")


def hover_text(page, name):
    page.evaluate("Plotly.Fx.unhover('map')")
    page.locator("#map .hovertext").wait_for(state="detached")
    page.evaluate(
        """name => Plotly.Fx.hover("map", [
             {curveNumber: byId("map").data.findIndex(trace => trace.name === name), pointNumber: 0}])""",
        name,
    )
    return page.text_content("#map .hovertext")


def test_one_run_shows_its_figures_and_every_chart(show):
    page = show({"monday": short_run()})

    assert page.inner_text("h1") == "monday"
    assert "50.0%" in page.locator("#headline .card", has_text="ODR").inner_text()
    assert "1 planned for delivery, 1 still open" in page.inner_text("header")
    assert [chart for chart in CHARTS if not page.locator(f"#{chart} .trace").count()] == []
    assert "capacity" in page.text_content("#reasons")
    assert [ms for _, ms in points(page, "Mean", "solve")] == list(range(1, 11))


def test_times_are_utc_by_default_wherever_the_page_is_opened(show):
    page = show({"run": short_run()})

    assert page.inner_text("#clock") == "2027-01-15 08:01"
    assert "08:0" in page.text_content("#solve .xaxislayer-above")


def test_times_are_in_the_days_own_zone(open_file, tmp_path):
    write_report(tmp_path / "r.html", {"run": short_run()}, provenance=Provenance(timezone="America/New_York"))
    page = open_file(tmp_path / "r.html")

    assert page.inner_text("#clock") == "2027-01-15 03:01"
    assert "03:0" in page.text_content("#solve .xaxislayer-above")
    assert "03:10 America/New_York" in page.inner_text("header")


def test_odr_is_absent_without_specialized_drivers(show):
    assert "ODR" not in show({"run": short_run(tier="common")}).inner_text("main")


def test_an_export_that_tells_too_little_gets_no_verdict_and_shows_what_happened(open_file, tmp_path):
    log = run_command("dispatcher-sim", "import", FIXTURES / "exports" / "actual-minutes.csv").stdout
    result = run_command("dispatcher-sim", "simulate", "-", "--report", tmp_path / "day.html", input=log)
    assert result.returncode == 0, result.stderr

    page = open_file(tmp_path / "day.html")

    opening = page.locator("main > *").first.inner_text()
    assert opening.startswith("No fair verdict is possible, because the drivers are made up")
    assert "their cooking takes no time" in opening
    assert page.locator("tr.actual td").all_inner_texts()[:3] == ["2", "50.0%", "32.0min"]
    assert page.locator("td.best").count() == 0
    assert "modified regret insertion" in page.inner_text("#runs")
    assert "d1" in page.inner_text("#worst") or "d2" in page.inner_text("#worst")
    page.select_option("#worst-run", "As it happened")
    assert page.locator("#worst tr:visible").nth(1).inner_text().split()[0] == "row-3"


def test_the_orders_are_saved_as_csv_in_which_a_formula_stays_text(show):
    page = show({"run": short_run(order_id="=1+1", restaurant_id='@café, "x"')})

    with page.expect_download() as download:
        page.click("#save")

    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        first, _ = csv.DictReader(file)
    assert (first["order_id"], first["restaurant_id"], first["outcome"]) == ("'=1+1", '\'@café, "x"', "delivered")


def test_the_report_of_size_plots_service_against_the_fleet(open_file, tmp_path):
    result = run_command("dispatcher-sim", "size", "--orders", 40, "--report", tmp_path / "fleet.html")
    assert result.returncode == 0, result.stderr

    page = open_file(tmp_path / "fleet.html")

    assert page.inner_text("#verdict p") == result.stdout.splitlines()[0]
    assert page.locator("#fleet-service .point").count() >= 2
    assert page.locator("#fleet-hours .point").count() >= 4


def test_the_slider_moves_the_map(show):
    page = show({"run": short_run()})
    assert points(page, "Specialized routes")[:3] == [(0.18, 0.09), (0, 0), (2, 1)]
    before = drawn_dots(page)

    page.press("#time", "End")

    assert page.inner_text("#clock").endswith("08:10")
    drawing, slider = page.locator("#map svg").first.bounding_box(), page.locator("#time").bounding_box()
    assert drawing["y"] + drawing["height"] <= slider["y"]
    assert points(page, "Specialized driver") == [(1.8, 0.9)]
    assert points(page, "Pickup") == []
    assert points(page, "Waiting order") == [(0, 1.5)]
    assert drawn_dots(page) != before


def test_a_zoom_outlasts_the_slider_and_ends_on_a_double_click(show):
    page = show({"run": short_run()})
    page.locator("#map-card").evaluate("card => card.scrollIntoView()")
    width = "(([west, east]) => east - west)(byId('map')._fullLayout.xaxis.range)"
    whole, area = page.evaluate(width), page.locator("#map .nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 200, area["y"] + 100)
    page.mouse.down()
    page.mouse.move(area["x"] + 400, area["y"] + 220, steps=4)
    page.mouse.up()

    page.press("#time", "End")
    assert page.evaluate(width) < whole / 2

    page.evaluate("byId('map')._context.doubleClickDelay = 60_000")  # However slow the machine is.
    page.mouse.dblclick(area["x"] + 50, area["y"] + 50)
    page.locator("#map .xtick", has_text="2 km").first.wait_for()
    assert page.evaluate(width) == pytest.approx(whole)


def test_a_layer_switched_off_in_the_legend_stays_off(show):
    page = show({"run": short_run()})
    page.locator("#map .traces", has_text="Waiting order").locator(".legendtoggle").click()
    page.locator("#map .scatterlayer .point").nth(3).wait_for(state="detached")

    page.press("#time", "End")

    assert len(drawn_dots(page)) == 2


def test_a_simulated_day_opens_at_its_peak(open_file, tmp_path):
    result = run_command("dispatcher-sim", "simulate", "--orders", 80, "--json", "--report", tmp_path / "day.html")
    assert result.returncode == 0, result.stderr

    page = open_file(tmp_path / "day.html")

    assert "80 delivered" in page.inner_text("header")
    assert points(page, "Common routes")
    assert points(page, "Specialized routes")


def test_play_runs_to_the_end_and_stops(show):
    page = show({"run": short_run()})

    page.click("#play")

    page.locator("#clock", has_text="08:10").wait_for()
    assert page.inner_text("#play") == "Play"


def test_a_comparison_marks_the_best_and_switches_the_map_at_the_same_time(show):
    page = show({"paper": short_run(tier="common"), "tuned": short_run()})
    assert page.locator("td.best").all_inner_texts() == ["50.0%"]
    assert points(page, "paper", "odr")[-1][1] == 0
    assert points(page, "tuned", "odr")[-1][1] == 0.5
    page.fill("#time", "4")

    page.select_option("#run", "tuned")

    assert points(page, "Specialized driver") == [(0.9, 0.45)]
    assert points(page, "Common driver") == []


def test_each_zone_is_drawn_to_scale_in_its_own_kind_of_points(show):
    history = short_run()
    # At 60 degrees north, these are as far east as they are north.
    south_west, north_east = Point(lat=60, lon=10), Point(lat=60.01, lon=10.02)
    history.add_input(located("d9", south_west, START + 650, zone="oslo"))
    history.add_outputs(START + 660, [assigned("o9", "d9", START + 660, south_west, north_east, zone="oslo")])
    page = show({"run": history})

    page.select_option("#zone", "oslo")
    page.dispatch_event("#time", "input")

    boxes = [stop.bounding_box() for stop in page.locator("#map .scatterlayer .point").all()[:2]]
    (x0, y0), (x1, y1) = [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in boxes]
    assert x1 - x0 > 100
    assert x1 - x0 == pytest.approx(y0 - y1, rel=0.01)
    assert "latitude 60.0000" in page.inner_text("#map-origin")


@pytest.mark.parametrize("text", HOSTILE_IDS)
def test_ids_stay_text(show, text):
    run = short_run(driver_id=text, order_id=text, restaurant_id=text, zone=text)
    page = show({text: run, "other": short_run()})

    assert f"Driver {text}Serves {text}" in hover_text(page, "Specialized driver")
    assert f"Order {text}+From {text}" in hover_text(page, "Waiting order")
    assert f"Order {text}Pickup" in hover_text(page, "Pickup")
    page.evaluate("Plotly.Fx.hover('odr', [{curveNumber: 0, pointNumber: 0}])")
    assert text in page.text_content("#odr .hoverlayer")
    assert text in page.locator("#zone option").all_text_contents()
    assert text in page.text_content("#headline")
    assert page.locator("#drivers tbody th:visible").inner_text().startswith(text)
    page.locator("button.order:visible").last.click()
    assert page.text_content("#found").startswith(f"Order {text} from {text}, driver {text}:")
    assert page.evaluate("window.hacked") is None
    assert page.locator("a, img").count() == 0


@pytest.mark.parametrize("names", [[], ["nothing"], ["nothing", "still nothing"]])
def test_an_empty_run_says_so(show, names):
    page = show({name: History() for name in names})

    assert page.inner_text("#map") == "No drivers or orders to show"
    assert page.inner_text("#demand") == "No orders"
    assert page.is_hidden("#time")
    assert not {"NaN", "None", "undefined"} & set(page.inner_text("main").split())


def test_an_empty_run_can_be_compared_with_a_full_one(show):
    page = show({"nothing": History(), "something": short_run()})

    page.select_option("#run", "something")

    assert len(points(page, "Specialized driver")) == 1


def with_order(history, order_id, zone="default", minutes=None):
    history.add_input(created(order_id, START + 600, zone=zone, dropoff=Point(x=-3000, y=-500)))
    history.add_input(located("d2", ts=START + 600, zone=zone))
    if minutes:
        history.add_input(OrderDelivered(ts=START + 600 + minutes * 60, zone=zone, order_id=order_id))
    history.add_outputs(START + 660, [])
    return history


def find(page, text):
    page.fill("#order-id", text)
    page.press("#order-id", "Enter")
    return page.text_content("#found").strip()


def test_an_order_is_found_by_its_id_in_any_zone(show):
    page = show({"run": with_order(short_run(), "o1", zone="oslo")})

    assert find(page, " O1 ").startswith("Order o1 from r1, driver d1: placed at 08:00, delivered at 08:11, on time.")
    assert points(page, "Found") == [(0, 0), (2, 1), (0.9, 0.45)]
    assert page.inner_text("#clock").endswith("08:05")
    assert "2 of 2" in find(page, "o1")
    assert (page.input_value("#zone"), points(page, "Found")) == ("oslo", [(0, 0), (-3, -0.5)])
    assert find(page, "o7") == "There is no order o7 on this run's map."
    assert not page.evaluate("byId('map').data.some(trace => trace.name === 'Found')")


def test_the_map_and_the_lists_open_on_the_verdicts_run_and_switch_together(show):
    page = show({"slow": with_order(short_run(), "o5", minutes=50), "quick": with_order(short_run(), "o5", minutes=20)})

    def chosen():
        lists = page.locator("[data-run]:visible").evaluate_all("lists => lists.map(list => list.dataset.run)")
        return {*lists, *(page.input_value(name) for name in ("#run", "#worst-run", "#drivers-run"))}

    assert ("best with quick" in page.inner_text("#verdict"), chosen()) == (True, {"quick"})
    page.get_by_role("button", name="o5").press("Enter")
    assert "delivered at 08:30, on time" in page.text_content("#found")
    assert 0 <= page.locator("#map").bounding_box()["y"] < 500
    page.select_option("#drivers-run", "slow")
    assert ("10.0 min late" in page.text_content("#found"), chosen()) == (True, {"slow"})


def test_a_page_that_cannot_hold_all_orders_finds_the_worst_and_says_so(show, monkeypatch):
    monkeypatch.setattr("dispatcher.report.page.MAX_SAVED_ORDERS", 3)
    page = show({"run": with_order(with_order(short_run(), "o4", minutes=20), "o5", minutes=50)})
    assert "10.0 min late" in find(page, "o5")
    assert "holds only the 3 worst" in find(page, "o4")


def test_drivers_are_listed_with_orders_kilometres_and_idle_time(show):
    history = short_run()
    for minute in range(0, 11, 2):
        history.add_input(located("d0", ts=START + minute * 60))
    page = show({"run": history})

    def rows():
        return [row.split() for row in page.locator("#drivers tbody tr").all_inner_texts()]

    assert rows() == [["d1", "1", "1.8", "0", "9"], ["d0", "0", "0.0", "10", "10"]]
    page.get_by_role("button", name="Idle").click()
    assert [row[0] for row in rows()] == ["d0", "d1"]


def test_drivers_by_hour_has_a_legend_totals_and_every_hour_of_a_long_day_on_a_phone(open_file, tmp_path):
    zones = {"north": 2, HOSTILE_IDS[2]: 5}
    hours = [Hour(START + hour * 3600, zone, 1, count + hour) for hour in range(30) for zone, count in zones.items()]
    figures = short_run().tally.figures()
    plan = FleetPlan(Target(0.9), 9, [Trial(9, figures)], hours, figures)
    write_report(tmp_path / "r.html", {"run": short_run()}, fleet_plan=plan)
    page = open_file(tmp_path / "r.html")
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()

    assert page.locator("#roster .label").all_inner_texts() == sorted(zones)
    assert page.locator("#fleet-hours .annotation").all_text_contents() == [str(7 + 2 * hour) for hour in range(30)]
    ticks = page.locator("#fleet-hours .xtick text:visible")
    assert [text[:2] for text in ticks.all_text_contents()] == [f"{(8 + hour) % 24:02}" for hour in range(30)]
    assert ticks.nth(16).text_content() == "00:002027-01-16"
    assert page.evaluate("document.documentElement.scrollWidth") == 390


# The words with a digit in them that lie on more than one line.
BROKEN_WORDS = """() => {
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
  while (texts.nextNode()) {
    if (texts.currentNode.parentNode.closest("script")) continue;
    for (const word of texts.currentNode.data.matchAll(/\\S*\\d\\S*/g)) {
      const range = new Range();
      range.setStart(texts.currentNode, word.index);
      range.setEnd(texts.currentNode, word.index + word[0].length);
      if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


def test_on_a_phone_no_number_or_id_breaks_and_the_map_has_room_and_zooms(show):
    name = "0d541900-4c1e-0160-a9f2"
    page = show({f"runs/try-{number}.toml": short_run(name, name, name) for number in range(2)})
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    page.locator("button.order:visible").last.click()

    assert page.evaluate(BROKEN_WORDS) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.locator("#map .nsewdrag").bounding_box()["width"] > 300
    width = "(([west, east]) => east - west)(byId('map')._fullLayout.xaxis.range)"
    before = page.evaluate(width)
    page.click("#zoom-in")
    assert page.evaluate(width) == pytest.approx(before / 2, rel=0.01)


def test_the_report_of_tries_gives_the_terminals_verdict_and_the_intervals(open_file, tmp_path):
    tries = ("--try", "fleet=1", "--try", "hold=false", "--try", "fleet=1,pool=<img src=x>")
    report = ("--report", tmp_path / "r.html")
    result = run_command("dispatcher-sim", "compare", "--orders", 30, "--rough", "--seeds", 2, *tries, *report)
    assert result.returncode == 0, result.stderr

    page = open_file(tmp_path / "r.html")

    assert page.locator("#verdict p").all_text_contents() == result.stdout.splitlines()[-2:]
    assert page.locator("#differences tbody small:not(.interval)").all_inner_texts() == ["better", "within the noise"]
    assert " to -" in page.locator("#differences td.best").first.inner_text()
    assert page.input_value("#run") == "hold=false"
    assert "but with hold=false" in page.text_content("#runs")
    assert "of drivers stall" in page.text_content("#assumptions")
    assert page.locator("img").count() == 0


def test_a_path_that_cannot_be_written_is_the_callers_mistake(tmp_path):
    with pytest.raises(UsageError, match="cannot write the report"):
        write_report(tmp_path / "no" / "folder.html", {"run": History()})


def test_importing_the_report_loads_no_plotting_library():
    check = "import sys, dispatcher.report; print({'plotly', 'jinja2', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
