import gc
import os
import signal
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

import robustsp as rsp
from robustsp.solvers.adapter import has_running_solver

os.environ["MPLBACKEND"] = "Agg"
ROOT = Path(__file__).resolve().parent.parent

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # A case is drawn from a seed, so there is nothing to shrink.
    max_examples=int(os.environ.get("ROBUSTSP_EXAMPLES", "12")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public networks, which is not part of the repository."""
    folder = Path(os.environ.get("ROBUSTSP_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public networks are absent; set ROBUSTSP_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture
def undisturbed():
    """For tests that read the clock: earlier tests' solvers and objects cost them nothing."""
    while has_running_solver():
        time.sleep(0.02)
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def save(tmp_path):
    def write(content, name="arcs.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def roads(root):
    return rsp.read_network(root / "instances" / "roads.csv")


@pytest.fixture
def samples(roads):
    """One problem of each kind on the sample network. `cases.OPTIMA` has their optima."""
    time = rsp.Resource("time", limit=45, deviation="delay", gamma=3)
    return {
        "budgeted": rsp.BudgetedProblem(roads, "Depot", "Port", "toll", [time]),
        "regret": rsp.RegretProblem(roads, "Depot", "Port", "best", "worst"),
        "moment": rsp.SecondMomentProblem(roads, "Depot", "Port", "time", "time_var"),
        "route": rsp.RouteProblem(roads, "Depot", "Port", "toll", [time], {"Harbour": 10}),
        "scenarios": rsp.ScenarioProblem(roads, "Depot", "Port", ["best", "worst"], level=0),
    }


def pytest_collection_modifyitems(items):
    """The tests that lean on other packages' behaviour, and are quick."""
    modules = "cli docs input readers writing analysis solvers exports link_tables observed graphml"
    modules += " osm"
    for item in items:
        if item.path.stem.removeprefix("test_") in modules.split():
            item.add_marker(pytest.mark.lowest)


def pytest_configure():
    # A shell's background job ignores Ctrl-C, on which the tests of interrupts would wait for ever.
    signal.signal(signal.SIGINT, signal.default_int_handler)
