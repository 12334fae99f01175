"""Processes and files on machines that are unlike ours."""

import os
import stat
import subprocess
import sys
import threading

import pytest

import robustsp as rsp

PAIRS = [("Depot", "Port"), ("Mill", "Port")]


def test_workers_whose_python_prints_as_it_starts(samples, save, tmp_path, monkeypatch):
    save("print('Welcome', end='', flush=True)", "sitecustomize.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert set(rsp.solve_many(samples["regret"], PAIRS, jobs=2)["status"]) == {"optimal"}


def test_a_cluster_whose_first_worker_comes_late(samples, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("robustsp.experiments.executors._SECONDS_TO_CONNECT", 1)
    monkeypatch.setattr("robustsp.experiments.many._SECONDS_FOR_A_RESTART", 0.1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, processes=False, **local) as cluster:
        threading.Timer(2.5, cluster.scale, [1]).start()
        with pytest.warns(rsp.InputWarning, match="no worker"):
            rows = rsp.solve_many(samples["regret"], PAIRS, scheduler=cluster.scheduler_address)
    assert set(rows["status"]) == {"optimal"}


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_that_is_written_again_keeps_its_permissions(mode, samples, save):
    (file := save("", "p.json")).chmod(mode)
    rsp.write_problem(samples["regret"], file)
    assert stat.S_IMODE(file.stat().st_mode) == mode


def test_a_model_with_a_greek_name_is_exported_under_an_ascii_locale(root, tmp_path):
    code = (
        "import sys, robustsp as rsp; model = rsp.build_model(rsp.read_problem(sys.argv[1])); "
        "model.name = chr(0x393); rsp.export_model(model, sys.argv[2])"
    )
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    files = root / "instances/layers.json", tmp_path / "model.lp"
    subprocess.run([sys.executable, "-c", code, *files], env=os.environ | ascii_only, check=True)
    assert "binary" in files[1].read_text("utf-8")
