"""What someone who is sent a map can read in it, and what a notebook shows."""

import http.server
import json
import os
import pickle
import re
import shutil
import threading
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import robustsp as rsp
from robustsp.analysis.figures_shown import amount
from robustsp.analysis.plots import detached_axes
from robustsp.network import lines_of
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


def fleet(problem, count, demands=1):
    """Vans from node 2, and as many on the way back."""
    ends = [(2, 20 + n // 2)[:: -1 if n % 2 else 1] for n in range(count)]
    vans = {f"van {n}": problem.between(*each) for n, each in enumerate(ends)}
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(
        model.fleet, vans, demands if demands == 1 else dict(zip(vans, demands, strict=True))
    )
    model.goal = pyo.Objective(expr=0.5 * model.fleet.value)
    return rsp.solve_model(model)


def freight(problem):
    """The flow from 2 to 32 must split, and one trip stays where it is."""
    model = pyo.ConcreteModel()
    model.f = pyo.Block()
    rsp.add_flows(model.f, problem, {(2, 32): 10, (7, 8): 0.5, (5, 5): 2, (3, 4): 0})
    rows = problem.network.arcs.index
    model.cap = pyo.Constraint(rows, rule=lambda m, row: m.f.load[row] <= 7)
    model.goal = pyo.Objective(expr=model.f.value)
    return rsp.solve_model(model)


def details(data):
    return [path[2] for sender in data["senders"] for path in sender[4]]


def figures(data):
    return [dict(each["figures"]) for each in details(data)]


def features(results, tmp_path, layer):
    rsp.write_map(results, file := tmp_path / "map.geojson")
    found = [each["properties"] for each in json.loads(file.read_text())["features"]]
    return [each for each in found if each["layer"] == layer]


def legend(results):
    return [each.get_text() for each in rsp.plot_path(results, detached_axes()).get_legend().texts]


def test_paths_are_compared_on_the_same_figures(trips, mapped):
    fastest, steady = results = [rsp.solve(problem) for problem in trips]
    first, second = figures(mapped(results, unit="s"))
    assert list(first) == list(second)
    risk = "mean of the worst 10 % (CVaR)"
    assert first[risk] == f"{trips[1].evaluate(fastest).objective:.0f} s" != second[risk]
    assert second["time if nothing goes wrong"] == f"{trips[0].evaluate(steady).objective:.0f} s"


def test_the_jammed_street_is_blamed_and_the_steady_route_is_not(trips, town, mapped):
    network, days = town
    fastest, steady = (rsp.solve(problem) for problem in trips)
    jammed, calm = details(mapped([fastest, steady], unit="s"))
    worst = days.loc[fastest.arcs].sum().idxmax()
    delays = (days[worst] - days.mean(axis=1))[fastest.arcs]
    row, words = jammed["hurts"][0]
    assert (row, words) == (
        delays.idxmax(),
        f"{delays.max():.3g} s above its mean in scenario {worst}",
    )
    assert {network.arcs["name"][row] for row, _ in jammed["hurts"]} == {"High Street"}
    assert calm["hurts"] == []


@pytest.mark.parametrize("budget", [{"gamma": 1.5}, {"within": rsp.Ellipsoid(1, ["seconds"])}])
def test_the_harms_of_a_robust_path_lead_from_its_usual_time_to_its_worst(town, mapped, budget):
    cost = rsp.Cost("seconds", deviation="seconds", **budget)
    result = rsp.solve(rsp.BudgetedProblem(town[0], 2, 32, cost))
    [own] = details(mapped(result))
    usual = result.to_frame()["seconds"].sum()
    assert own["figures"][:2] == [
        ["time at worst" + " (Γ = 1.5)" * ("gamma" in budget), f"{result.objective:.3g} s"],
        ["time if nothing goes wrong", f"{usual:.3g} s"],
    ]
    added = [float(re.fullmatch("adds (.*) s to time", words)[1]) for _, words in own["hurts"]]
    assert usual + sum(added) == pytest.approx(result.objective, rel=0.005)


@pytest.mark.parametrize(
    ("several", "words"),
    [(rsp.best_paths, "among all paths"), (rsp.alternatives, "among paths that differ")],
)
def test_only_the_best_path_is_called_so(trips, mapped, several, words):
    results = several(trips[0], 2)
    proofs = [figures(mapped(each))[0]["for its own problem"] for each in results]
    assert proofs == ["proved best", f"proved number 2 {words}"]


def test_a_prepared_set_says_what_its_shares_are(town, mapped):
    ready = rsp.prepared_paths(rsp.ScenarioProblem(town[0], 2, 32, town[1], "mean"), 2)
    data = mapped(ready, unit="s")
    share = ready.worst_case["shares"][0]
    assert figures(data)[0]["best of the set on"] == f"{100 * share:.3g} % of the days"
    assert data["summary"][0] == ["mean with the set", f"{ready.objective:.4g} s"]
    assert any("Each day, one takes" in note for note in data["notes"])
    assert re.match(r"[\d.]+ s above", next(e["hurts"] for e in details(data) if e["hurts"])[0][1])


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
    [route] = details(mapped(regret, unit="s"))
    assert route["rival"] == regret.worst_case["rival_arcs"]
    assert re.search(r"\d s above its best", route["hurts"][0][1])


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


@pytest.mark.parametrize(
    ("columns", "unit", "expected"),
    [
        (["length_m", "seconds"], "s", ["m", "s"]),
        (["toll", "seconds"], "s", ["", "s"]),
        (["toll", "seconds"], "EUR", ["EUR", "s"]),
        (["toll", "time"], "min", ["", "min"]),
        (["toll", "length_m"], "m", ["", "m"]),
        (["toll_per_km"], "", [""]),
    ],
)
def test_one_unit_goes_only_where_it_fits(town, mapped, columns, unit, expected):
    network = rsp.Network(
        town[0].arcs[["tail", "head"]].assign(**dict.fromkeys(columns, 1)),
        coordinates=town[0].coordinates,
    )
    results = [rsp.solve(rsp.BudgetedProblem(network, 2, 32, each)) for each in columns]
    *texts, _ = figures(mapped(results, unit=unit))[0].values()
    assert [each.partition(" ")[2] for each in texts] == expected


def test_a_fleet_has_its_loads_and_each_trip_by_name(trips, mapped, tmp_path):
    result = fleet(trips[0], 12, [2.5] * 12)
    loads = 2.5 * result.to_frame().index.value_counts()
    data = mapped(result, unit="EUR")
    assert (len(data["loads"][0]["arcs"]), data["shown"]) == (len(loads), 0)
    assert all(each["time"].endswith(" s") for each in figures(data))
    found = features(result, tmp_path, "loads")
    assert {each["arc"]: each["load"] for each in found} == loads.to_dict()
    found = features(result, tmp_path, "paths")
    assert {e["name"]: e["arcs"] for e in found} == {n: e.arcs for n, e in result.paths.items()}
    assert legend(result)[-1] == f"load up to {loads.max():g}"

    van = result.paths["fleet.trip[van 3]"]
    assert mapped(van)["senders"][0][4][0][0] == van.arcs
    both = mapped({"all": result, "van": van})
    assert (both["loads"][0]["arcs"], both["shown"]) == (data["loads"][0]["arcs"], 1)
    assert both["senders"][0][0] == "van"
    assert legend({"all": result, "van": van})[-1].startswith("van: time")


def test_trips_with_no_demands_are_counted_and_two_models_do_not_add_up(trips, mapped):
    results = {"few": fleet(trips[0], 11), "more": fleet(trips[0], 14)}
    for loads, result in zip(mapped(results)["loads"], results.values(), strict=True):
        counts = result.to_frame().index.value_counts()
        assert {int(row): text for row, (_, text) in loads["arcs"].items()} == {
            row: "1 trip" if count == 1 else f"{count} trips" for row, count in counts.items()
        }


def test_flows_have_their_paths_amounts_and_ends(trips, mapped, tmp_path):
    result = freight(trips[0])
    split = result.flows["f.flow[2,32]"]
    senders = {each[0]: each for each in mapped(result, unit={"load": "t"})["senders"]}
    assert [each[3] for each in senders.values()] == ["10 t", "0.5 t", "2 t"]
    paths = [each[:2] for each in senders["f.flow[2,32]"][4]]
    assert paths == [[split[0][1].arcs, "7 t"], [split[1][1].arcs, "3 t"]]
    found = features(result, tmp_path, "paths")
    assert [(e["source"], e["target"], e["part"], e["amount"]) for e in found] == [
        (2, 32, 0, 7),
        (2, 32, 1, 3),
        (7, 8, 0, 0.5),
        (5, 5, 0, 2),
    ]
    loads = result.to_frame().groupby(level=0)["amount"].sum().to_dict()
    assert {e["arc"]: e["load"] for e in features(result, tmp_path, "loads")} == loads
    assert legend(result)[1].startswith("f.flow[2,32], path 2: amount 3, time")
    assert legend(split)[0].startswith("flow, path 1: amount 7, time")


def test_a_page_says_what_it_leaves_out_and_keeps_all_loads(trips, mapped, monkeypatch):
    result = fleet(trips[0], 12, range(1, 13))
    whole = mapped(result)
    assert not any("Left out" in note for note in whole["notes"])
    monkeypatch.setattr("robustsp.analysis.routes_shown.MOST_JUDGED", 2)
    monkeypatch.setattr("robustsp.analysis.map_page._MOST_STREETS", 1)
    steps = sum(len(each[4][0][0]) for each in whole["senders"][:3])
    monkeypatch.setattr("robustsp.analysis.map_page._MOST_STEPS", steps)
    data = mapped(result)
    has_figures = [(each[3], len(each[4][0]) == 3) for each in data["senders"]]
    assert has_figures == [("12", True), ("11", True), ("10", False)]
    assert data["loads"][0]["arcs"] == whole["loads"][0]["arcs"]
    assert sum("Left out" in note for note in data["notes"]) == 3
    assert any("the smallest 9 " in note for note in data["notes"])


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
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as own:
        own.found = partial(own.find_elements, "css selector")
        yield own


def open_page(browser, page, width=1200):
    screen = {"width": width, "height": 760, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(page.as_uri())


def pointed_at(browser, points):
    """The lines of text that the pointer shows halfway between some (x, y) of the network."""
    x, y = np.mean(points, axis=0)
    place = browser.execute_script(f"return map.latLngToContainerPoint([{y}, {x}])")
    event = {"type": "mouseMoved", "x": place["x"], "y": place["y"]}
    browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)
    return browser.execute_script("return tip.isOpen() ? tip.getElement().innerText : ''").split(
        "\n"
    )


def test_the_pointer_shows_both_loads_of_the_road_that_it_is_on(browser, tmp_path):
    # A light road runs within a few pixels of the busy one, and a third is not used.
    places = {"a": (0, 0), "b": (1000, 0), "c": (0, 3), "d": (1000, 3), "e": (0, 500)}
    arcs = pd.DataFrame(["ab", "ba", "cd", "ae", "de"], columns=["name"])
    arcs = arcs.assign(tail=arcs["name"].str[0], head=arcs["name"].str[1])
    problem = rsp.BudgetedProblem(rsp.Network(arcs, coordinates=places), "a", "b", 1)
    model = pyo.ConcreteModel()
    model.f = pyo.Block()
    rsp.add_flows(model.f, problem, {("a", "b"): 27, ("b", "a"): 8, ("c", "d"): 2, ("a", "e"): 1})
    model.goal = pyo.Objective(expr=model.f.value)
    rsp.write_map(rsp.solve_model(model), page := tmp_path / "map.html", unit={"load": "t"})
    open_page(browser, page)
    for box in browser.found("[type=checkbox]"):  # From the paths to the loads.
        box.click()
    assert [each.text for each in browser.found(".key")] == ["27 t", "10 t", "3 t"]
    for road in ("ab", "cd"):
        shown = pointed_at(browser, [places[node] for node in road])
        assert shown == ["ab a → b", "· load 27 t", "ba b → a", "· load 8 t"]
    assert pointed_at(browser, [places["a"], places["e"]]) == ["ae a → e", "· load 1 t"]
    assert pointed_at(browser, [places["d"], places["e"]]) == ["de"]
    assert pointed_at(browser, [(900, 400)]) == [""]
    browser.execute_script("map.setView([0, 500], 4, { animate: false })")
    assert pointed_at(browser, [(500, 3)]) == ["cd c → d", "· load 2 t"]


def test_a_reader_finds_a_trip_and_a_busy_road_and_the_way_back(browser, trips, tmp_path):
    result = fleet(trips[0], 14, range(1, 15))
    rsp.write_map(result, page := tmp_path / "map.html", unit={"load": "t"})
    open_page(browser, page)
    found = browser.found
    assert found("path.route, .leaflet-tooltip") == []
    streets = [each.text.split(",")[0] for each in found("details li")]
    assert len(set(streets)) == len(streets) > 3
    whole = browser.execute_script("return map.getZoom()")
    found("details button")[0].click()
    assert whole < browser.execute_script("return map.getZoom()") <= whole + 4
    assert (len(found("path.highlight")), len(found(".leaflet-tooltip"))) == (1, 2)
    found("#whole")[0].click()
    assert (browser.execute_script("return map.getZoom()"), found("path.highlight")) == (whole, [])

    found("[type=search]")[0].send_keys("van 1")
    assert len(found("#found li")) == 5
    found("#found button")[0].click()
    labels = {each.text.split(":")[0] for each in found(".leaflet-tooltip")}
    assert labels == {"Start of fleet.trip[van 1]", "End of fleet.trip[van 1]"}
    row = result.paths["fleet.trip[van 1]"].arcs[1]
    load = result.to_frame().loc[[row], "amount"].sum()
    shown = pointed_at(browser, lines_of(result.network, [row])[0][:2])
    assert shown[shown.index("· fleet.trip[van 1]: 2 t") - 1] == f"· load {load:g} t"
    found("#clear")[0].click()
    assert (found("path.route, .end"), browser.get_log("browser")) == ([], [])


def test_ten_trips_have_ten_colours_and_ends_that_go_with_them(browser, trips, tmp_path):
    rsp.write_map(result := fleet(trips[0], 10), page := tmp_path / "map.html")
    open_page(browser, page)
    found = browser.found
    assert len({each.get_attribute("stroke") for each in found("path.route")}) == 10
    assert found(".leaflet-tooltip") == []
    start, end = pointed_at(browser, [result.network.coordinates[21]])
    assert (start, end.split(":")[0]) == ("Start of fleet.trip[van 3]", "End of fleet.trip[van 2]")
    for box in found("[type=checkbox]")[1:10]:
        box.click()
    assert len(found(".end")) == 2


def test_the_page_on_a_phone_by_keyboard_and_with_no_network(browser, trips, tmp_path):
    from selenium.webdriver import ActionChains, Keys

    name = "</script><img src=x onerror=alert(1)>{{DATA}}"
    cost = rsp.Cost("seconds", deviation="seconds", gamma=1)
    robust = rsp.BudgetedProblem(trips[0].network, 16, 19, cost)
    results = {name: rsp.solve(robust), "steady": rsp.solve(trips[1])}
    rsp.write_map(results, page := tmp_path / "map.html", base_map=True, title=name)
    open_page(browser, page, width=390)
    found = browser.found
    assert [each.text for each in found("label")] == [name, "steady"]
    assert found("h1")[0].text == name and "serve this page" in found("p")[0].text
    assert {each.text.split(":")[0] for each in found(".leaflet-tooltip")} == {
        "Start of " + name,
        "End of " + name,
        "Start of steady",
        "End of steady",
    }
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
    dotted = len(found("path.hurt"))
    found("summary")[0].click()
    assert len(found("path.hurt")) == dotted - 1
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
