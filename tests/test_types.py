"""The docs' examples pass mypy, and a mistyped key or option does not."""

import doctest
import re
import subprocess
import sys

from test_docs import BLOCK, PAGES

START = """
import robustsp as rsp
roads = rsp.read_network("roads.csv")
regret = rsp.solve(rsp.RegretProblem(roads, 1, 2, "a", "b"))
moment = rsp.solve(rsp.SecondMomentProblem(roads, 1, 2, "a", "b"))
budgeted = rsp.solve(rsp.BudgetedProblem(roads, 1, 2, "a"))
unknown = rsp.solve(rsp.read_problem("problem.json"))
"""
MISTAKES = [
    'regret.worst_case["rival_pth"]',
    'moment.worst_case["rival_path"]',
    'budgeted.worst_case["time"]["fraction"]',
    'unknown.worst_case["rival_pth"].append(1)',
    'unknown.usage["time"]["wrost"]',
    'unknown.stats["label"]',
    'rsp.solve(rsp.read_problem("problem.json"), timelimit=5)',
    "rsp.slove",
]


def test_types_accept_the_docs_and_refuse_typos(root, tmp_path):
    for page in PAGES:
        blocks = [
            text for language, text in BLOCK.findall(page.read_text("utf-8")) if language == "pycon"
        ]
        examples = doctest.DocTestParser().get_examples("\n".join(blocks))
        name = page.stem.replace("-", "_").lower()
        (tmp_path / f"page_{name}.py").write_text("".join(e.source for e in examples), "utf-8")
    (tmp_path / "typos.py").write_text(START + "\n".join(MISTAKES))
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--allow-redefinition",
        *map(str, tmp_path.glob("*.py")),
    ]
    said = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    errors = set(re.findall(r"(\w+)\.py:(\d+): error", said))
    first = START.count("\n") + 1
    assert errors == {("typos", str(first + n)) for n in range(len(MISTAKES))}, said
