"""What someone who is sent a map can read in it, and what a notebook shows."""

import http.server
import json
import os
import pickle
import re
import shutil
import threading
from functools import partial

import pyomo.environ as pyo
import pytest

import robustsp as rsp
from robustsp.analysis.figures_shown import amount
from robustsp.analysis.plots import detached_axes
from robustsp.result import solved_core


@pytest.fixture(scope="module")
def town(root):
    network = rsp.add_travel_times(rsp.read_network(root / "instances/town.geojson"), default=30)
    network.arcs["toll"] = 250_000.0
    return network, rsp.observed_scenarios(network, root / "instances/town-days.csv")


@pytest.fixture
def trips(town):
    network, days = town
    return rsp.BudgetedProblem(network, 2, 32, "seconds"), rsp.ScenarioProblem(network, 2, 32, days)


@pytest.fixture
def mapped(tmp_path):
    def write(results, **options):
        rsp.write_map(results, page := tmp_path / "map.html", **options)
        return json.loads(re.search("const data = (.*);", page.read_text("utf-8"))[1])

    return write


def figures(data):
    return [dict(route["figures"]) for route in data["routes"]]


def test_paths_are_compared_on_the_same_figures(trips, mapped):
    fastest, steady = results = [rsp.solve(problem) for problem in trips]
    first, second = figures(mapped(results, unit="s"))
    assert list(first) == list(second)
    risk = "mean of the worst 10 % (CVaR)"
    assert first[risk] == f"{trips[1].evaluate(fastest).objective:.0f} s" != second[risk]
    assert second["time"] == f"{trips[0].evaluate(steady).objective:.0f} s"


def test_a_map_is_the_same_after_other_solves_and_after_pickling(trips, mapped):
    results = [rsp.solve(trips[0]), *rsp.alternatives(trips[1], 2)]
    early = mapped(results)
    for _ in range(20):
        rsp.solve(trips[0].between(2, 3))
    assert mapped(results) == mapped(pickle.loads(pickle.dumps(results))) == early


def test_many_results_share_the_data_of_their_problem_and_keep_no_search(trips):
    problem = trips[1]
    one = len(pickle.dumps(rsp.solve(problem)))
    pairs = [rsp.solve(problem.between(2, end)) for end in range(20, 30)]
    for results in (pairs, rsp.best_paths(problem, 10)):
        assert len(pickle.dumps(results)) < 2 * one
        assert not any(solved_core(each).has_own_graph for each in results)


def test_a_promise_shows_its_time_and_a_rival_is_drawn(trips, town, mapped):
    made = rsp.promise(trips[1], 0.9)
    [shown] = figures(mapped(made, unit="s"))
    assert shown[f"promised {100 * made.level:.3g} % of the time"] == f"{made.deadline:.0f} s"
    regret = rsp.solve(rsp.RegretProblem(town[0], 2, 32, town[1].min(axis=1), town[1].max(axis=1)))
    [route] = mapped(regret, unit="s")["routes"]
    assert len(route["rival"]) == len(regret.worst_case["rival_arcs"])
    assert re.search(r"\d s above its best", route["hurts"][0]["text"])


def test_each_path_of_a_model_has_its_own_unit(town, mapped):
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Block(), pyo.Block()
    rsp.add_path(model.a, rsp.BudgetedProblem(town[0], 2, 32, "toll"))
    rsp.add_path(model.b, rsp.BudgetedProblem(town[0], 32, 7, "seconds"))
    model.goal = pyo.Objective(expr=model.a.value + model.b.value)
    data = mapped(result := rsp.solve_model(model), unit="EUR")
    assert data["summary"][0] == ["objective of the model", f"{result.objective:,.0f} EUR"]
    assert figures(data)[1]["time"].endswith(" s")
    assert figures(mapped(result, unit={"toll": "EUR"}))[0]["toll"] == "1,500,000 EUR"


def test_many_trips_are_shown_as_loads_and_nine_paths_in_nine_colours(trips, mapped, tmp_path):
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, [trips[0].between(2, end) for end in range(20, 32)], 2.5)
    model.goal = pyo.Objective(expr=sum(each.value for each in model.fleet.trip.values()))
    loads = 2.5 * (result := rsp.solve_model(model)).to_frame().index.value_counts()
    assert len(mapped(result)["loads"]) == len(loads)
    rsp.write_map(result, file := tmp_path / "loads.geojson")
    found = [each["properties"] for each in json.loads(file.read_text())["features"]]
    assert {each["arc"]: each["load"] for each in found} == loads.to_dict()
    legend = rsp.plot_path(result, detached_axes()).get_legend().get_texts()
    assert legend[-1].get_text() == f"load up to {loads.max():g}"
    assert len({each["colour"] for each in mapped(rsp.best_paths(trips[0], 9))["routes"]}) == 9


@pytest.mark.parametrize(
    ("value", "text"),
    [(2.12863, "2.13"), (1.82643e6, "1,826,430"), (0, "0"), (-0.004, "-0.004"), (100, "100")],
)
def test_numbers_have_no_exponent(value, text):
    assert amount(value) == text


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromedriver"):
        pytest.skip("no chromedriver here")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    flags = ["--headless", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    for flag in flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.add_experimental_option(
        "mobileEmulation", {"deviceMetrics": {"width": 390, "height": 760}}
    )
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as own:
        own.found = partial(own.find_elements, "css selector")
        yield own


def test_the_page_on_a_phone_by_keyboard_and_with_no_network(browser, trips, tmp_path):
    from selenium.webdriver import ActionChains, Keys

    name = "</script><img src=x onerror=alert(1)>{{DATA}}"
    results = {name: rsp.solve(trips[0].between(16, 19)), "steady": rsp.solve(trips[1])}
    rsp.write_map(results, page := tmp_path / "map.html", base_map=True, title=name)
    browser.get(page.as_uri())
    found = browser.found
    assert [each.text for each in found("label")] == [name, "steady"]
    assert found("h1")[0].text == name and "serve this page" in found("p")[0].text
    assert {each.text.split(":")[0] for each in found(".leaflet-tooltip")} == {"Start", "End"}
    frame = found("#map")[0].rect
    for box in (each.rect for each in found("path.route, .leaflet-tooltip")):
        assert (
            0 <= box["x"] <= 390 - box["width"] and 0 <= box["y"] <= frame["height"] - box["height"]
        )

    def tab_to(element):
        for _ in range(40):
            if browser.switch_to.active_element == element:
                return ActionChains(browser)
            ActionChains(browser).send_keys(Keys.TAB).perform()
        pytest.fail("the keyboard does not reach it")

    tab_to(found("input")[0]).send_keys(Keys.SPACE).perform()
    assert len(found("path.route")) == 1
    ActionChains(browser).send_keys(Keys.SPACE).perform()
    widths = [float(each.get_attribute("stroke-width")) for each in found("path.route")]
    assert widths[0] > widths[1]
    before = browser.execute_script("map.options.zoomAnimationThreshold = 0; return map.getZoom()")
    tab_to(found("li button")[0]).send_keys(Keys.ENTER).perform()
    assert browser.execute_script("return map.getZoom()") > before
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert (found("img"), browser.get_log("browser")) == ([], [])


def test_a_served_page_asks_a_stand_in_for_the_right_tiles(browser, trips, root, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    asked = {}

    class Handler(http.server.SimpleHTTPRequestHandler):
        def translate_path(self, path):
            if not path.endswith(".png"):
                return str(page)
            asked[path] = self.headers["Referer"]
            return str(root / "docs/town.png")

    rsp.write_map(rsp.solve(trips[0]), page := tmp_path / "map.html", base_map=True)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        here = f"http://127.0.0.1:{server.server_port}/"
        page.write_text(
            page.read_text("utf-8").replace("https://tile.openstreetmap.org/", here), "utf-8"
        )
        browser.get(here + "map.html")
        WebDriverWait(browser, 20).until(lambda _: browser.found(".leaflet-tile-loaded"))
        server.shutdown()
    assert set(asked.values()) == {here}
    for zoom, column, _ in (map(int, re.findall(r"\d+", path)) for path in asked):
        assert column / 2**zoom * 360 - 180 == pytest.approx(11.209, abs=0.1)
    assert "OpenStreetMap" in browser.found(".leaflet-control-attribution")[0].text


def test_every_outcome_shows_briefly_in_a_notebook(trips, samples):
    outcomes = [
        result := rsp.solve(trips[1]),
        trips[1].evaluate(result),
        rsp.promise(trips[1]),
        rsp.price(
            rsp.generate("vehicles", customers=20).with_costs(prizes=dict.fromkeys(range(1, 9), 90))
        ),
        rsp.least_gamma(samples["budgeted"], 0.5, samples=100),
    ]
    for outcome in outcomes:
        assert 30 < len(re.sub("<.*?>", "", outcome._repr_html_())) < 700
