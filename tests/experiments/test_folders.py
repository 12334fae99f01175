"""Reports are for sharing, and name no local folder."""

import json

import pytest

import robustsp as rsp
from robustsp.experiments.folders import without_folders


@pytest.mark.parametrize(
    ("text", "bare"),
    [
        ("cannot read /home/ann/acme/a.csv: it is gone.", "cannot read a.csv: it is gone."),
        ("/srv/Acme Merger/O'Neil/a.csv.gz is in km/h", "a.csv.gz is in km/h"),
        ("from /acme/a.csv to ~/acme/b.csv.", "from a.csv to b.csv."),
        ("no such folder: '/home/ann/Acme Merger'", "no such folder: '…'"),
        ("stuck in /home/ann/acme.", "stuck in …."),
        (r"no file 'C:\\Users\\Ann Lee\\my roads.csv'", "no file 'my roads.csv'"),
        (r"days=D:\acme\a.csv or \\server\acme\b.csv", "days=a.csv or b.csv"),
        ("days=../acme/a.csv, clients/acme/b.csv", "days=a.csv, b.csv"),
        ("no file 'Acme Merger/a.csv'", "no file 'a.csv'"),
        ("at file:///home/acme/a.csv", "at a.csv"),
        ("limits/time=1.5 numerics/feastol=1e-9 in km/h, 1/2 or a / b", None),
    ],
)
def test_a_path_gives_way_to_its_files_name(text, bare):
    assert without_folders(text) == (bare or text)


def test_no_report_names_a_folder_and_instances_of_one_name_stay_apart(root, tmp_path):
    stored = (root / "tests/formats/results-1/runs.jsonl").read_text().splitlines()
    rows = [
        json.loads(stored[0])
        | {"run": f"{client}{method}", "method": method, "family": "/acme/family.json"}
        | {"instance": f"acme/{client}/p.json", "days": f"/acme/{client}/days.csv"}
        | {"contender": f"{method} file=/acme/w.txt", "options": '{"file": "/acme/w.txt"}'}
        | ({"status": "error", "stop_reason": "exception"} if method == "b" else {})
        | {"message": "OSError: '/home/acme/lost.txt'"}
        for client in ("north", "south")
        for method in "ab"
    ]
    manifest = {"version": 1, "name": "/acme/study.toml", "runs": {r["run"]: "" for r in rows}}
    (tmp_path / "experiment.json").write_text(json.dumps(manifest))
    (tmp_path / "runs.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    where = {"days": ["/acme/north/days.csv", "/acme/south/days.csv"]}
    for path in rsp.write_report(tmp_path, group=["family", "days"], where=where, against=[]):
        text = path.read_text("utf-8")
        assert not any(f"{folder}/" in text for folder in ("acme", "north", "south"))
        if path.stem == "report":
            assert "proved 2 of 2" in text and "lost.txt" in text and "days.csv (2)" in text
