"""Mutation testing of the code that decides `optimal`, a bound or a stop: `make mutants`.

    python tests/mutants.py [PART OF A PATH ...]

Each mutant is one small change toward a false claim. A first run of the tests notes which of them
reach each place. Each mutant then meets those, the most promising first, until one fails or its
time is up. Survivors are listed, less those that harmless-mutants.txt explains; these get a tenth
of the time. A test that hangs counts as timed out, so use an idle machine. It needs POSIX.
"""

import ast
import importlib.machinery
import multiprocessing
import os
import pickle
import re
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import hypothesis  # noqa: F401 (imported once, before the forks)
import pandas  # noqa: F401
import pyomo.environ  # noqa: F401
import pytest

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ["search", "kinds", "milp", "colgen", "engine", "solving"]
# In these, every condition is mutated.
JUDGES = re.compile(
    r"tracker.py|proof.py|frontier.py|session.py:conclude|adapter.py:(_checked|_is_ref)"
)
# These make a bound or a dominance rule, and also lose a term, a factor or a statement at a time.
ARITHMETIC = re.compile(
    r"duals.py:(at|ceilings|reduced_costs|bound_at)$|arc_fixing.py:(_corridor|_sharpen|_least_added)$"
    r"|subproblem.py:(linear|with_tolls)$|pricer.py:_search$|tolls.py:without_gains"
    r"|budgets.py:(within|relaxed_weights)|budgeted/completion_bounds.py:bounds"
    r"|threshold.py:(_expand|shortest)|box_search.py:expand|one_resource.py:expand"
    r"|robust_labels.py:(extend|profile)$|double_oracle.py:(of|bound|through)$"
    r"|sides.py:(can_be_shortest|without_idle_rivals)|layered.py:_extended"
    r"|moment/tangents.py:(reduce_by_tangents|expand)|sweep.py:(_settled|_add_to_earlier|_grown)"
    r"|route/completion_bounds.py:(fine|_not_negative)|bidirectional.py:fine"
    r"|profiles.py:(add|excess)|sets/search.py:(_completion|_admit)|deadlines.py:(combined|_sweep)"
    r"|mixtures.py:(useful_rows|_drop_arcs)|gains.py:combined"
    r"|prepared/search.py:(_generate_paths|_close_the_gap)|pool.py:extend"
)
# Losing one of these changes only a rounding margin or an effort.
MARGINS = re.compile(r"SAFELY|CLEARLY_|REACH|TIE|_ERROR|ROUNDING|tuning|\.counts\[|\.work\b|_bytes")
TESTS = [f"tests/{folder}" for folder in [*FOLDERS, "modeling", "solvers"]]
SECONDS = float(os.environ.get("ROBUSTSP_MUTANT_SECONDS", "100"))
SECONDS_OF_A_HANG = 45
HARMLESS = (ROOT / "tests/harmless-mutants.txt").read_text(encoding="utf-8").splitlines()
FORK = multiprocessing.get_context("fork")


class Mutant(NamedTuple):
    file: str
    line: int
    start: int
    end: int
    new: str
    name: str
    probe: tuple[int, int]  # An expression that is evaluated wherever this code runs.


def changes(node, text, is_judge):
    """Pairs of a part of this node, and what replaces it."""
    if isinstance(node, ast.Call):
        called = getattr(node.func, "attr", getattr(node.func, "id", ""))
        if re.fullmatch("_?(raise_bounds?|publish)", called) and "inf" not in text(node.args[-1]):
            yield node.args[-1], f"_higher({text(node.args[-1])})"
        elif called == "discard_from":
            yield node.args[0], f"_lower({text(node.args[0])})"
        elif called == "doubt" or (called == "checkpoint" and node.args):
            yield node, "None"
        elif called in ("min", "max") and is_judge and isinstance(node.func, ast.Name):
            yield node, ("max" if called == "min" else "min") + text(node)[3:]
    elif isinstance(node, ast.Compare) and re.fullmatch(r"[\w.]*cutoff", text(node.comparators[0])):
        yield node.comparators[0], f"_lower({text(node.comparators[0])})"
    elif isinstance(node, ast.If):
        first = text(node.body[0])
        if is_judge or re.search(r"\.prove\(\)$", first):
            yield node.test, "True"
        if is_judge or first.startswith("raise Stop"):
            yield node.test, "False"


def losses(node, text):
    """The same for arithmetic: a term, a factor or a whole statement is dropped."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div):
        sides = [(node.left, node.right)]
        sides += [(node.right, node.left)] * isinstance(node.op, ast.Mult)
        for kept, lost in sides:
            if not isinstance(lost, ast.Constant | ast.List) and not MARGINS.search(text(lost)):
                yield node, text(kept)
    is_into_an_array = isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript)
    if (is_into_an_array or isinstance(node, ast.AugAssign)) and not MARGINS.search(text(node)):
        yield node, "pass"


def mutants_of(path):
    source, file = path.read_bytes(), str(path.relative_to(ROOT))
    starts = [0, 0, *(match.end() for match in re.finditer(b"\n", source))]

    def span(node):
        return starts[node.lineno] + node.col_offset, starts[node.end_lineno] + node.end_col_offset

    def text(node):
        return source[slice(*span(node))].decode()

    found = {}
    for function in (n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.FunctionDef)):
        is_judge = bool(JUDGES.search(place := f"{file}:{function.name}"))
        for node in ast.walk(function) if is_judge or "solvers" not in file else ():
            found_here = [(*each, each[1].split("(")[0]) for each in changes(node, text, is_judge)]
            if ARITHMETIC.search(place):
                found_here += [(*each, each[1].splitlines()[0]) for each in losses(node, text)]
            for part, new, brief in found_here:
                name = " ".join(f"{place}: {text(node).splitlines()[0]} => {brief}".split())
                probe = span(part.value if new == "pass" else part)
                found[span(part), new] = Mutant(file, part.lineno, *span(part), new, name, probe)
    seen = Counter()
    for mutant in sorted(found.values(), key=lambda each: each.start):
        seen[mutant.name] += 1
        yield mutant._replace(
            name=mutant.name + f" ({seen[mutant.name]})" * (seen[mutant.name] > 1)
        )


def install(rewrite):
    """Let `rewrite(file, source)` change each module of the package as it is imported."""

    def get_code(loader, name, plain=importlib.machinery.SourceFileLoader.get_code):
        if not name.startswith("robustsp."):
            return plain(loader, name)
        path = Path(loader.path)
        return compile(rewrite(str(path.relative_to(ROOT)), path.read_bytes()), path, "exec")

    importlib.machinery.SourceFileLoader.get_code = get_code
    sys.path.insert(0, str(ROOT))
    builtins = sys.modules["builtins"]
    builtins._higher = lambda bound: bound * (1 + 0.05 * (2 * (bound > 0) - 1))
    builtins._lower = lambda bound: bound * (1 - 0.05 * (2 * (bound > 0) - 1))


def run_tests(tests, *plugins):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(1, 2)
    return pytest.main(["-qx", "--tb=no", "-p", "no:cacheprovider", *tests], list(plugins))


def survey(mutants, out):
    """For each place, the tests that reach it, with their visits a second and their seconds."""
    visits, reached = Counter(), defaultdict(list)
    sys.modules["builtins"]._visit = lambda place: visits.update([place])

    def with_probes(file, source):
        spans = {each.probe for each in mutants if each.file == file}
        marks = [(start, f"(_visit({(file, start)!r}) or (") for start, _ in spans]
        for at, mark in sorted(marks + [(end, "))") for _, end in spans], reverse=True):
            source = source[:at] + mark.encode() + source[at:]
        return source

    class Surveyor:
        def pytest_runtest_logreport(self, report):
            if report.when == "call":
                for place, count in visits.items() if report.passed else ():
                    promise = min(count, 300) / (report.duration + 0.2)
                    reached[place].append((promise, report.duration, report.nodeid))
                visits.clear()

    install(with_probes)
    run_tests([*TESTS, "--maxfail=0"], Surveyor())
    out.write_bytes(pickle.dumps(dict(reached)))


def try_to_kill(mutant, tests):
    def mutated(file, source):
        new = (mutant.new if mutant.new == "pass" else f"({mutant.new})").encode()
        return (
            source[: mutant.start] + new + source[mutant.end :] if file == mutant.file else source
        )

    class Alarm:
        def pytest_runtest_logstart(self):
            signal.alarm(SECONDS_OF_A_HANG)

    install(mutated)
    os._exit(int(run_tests(tests, Alarm())))


def in_order(mutant, reaching):
    """The module's own quick tests; then each test function's best case, its second, and so on."""
    own, taken, ranked = f"/test_{Path(mutant.file).name}", Counter(), []
    for promise, duration, test in sorted(reaching, reverse=True):
        taken[function := test.partition("[")[0]] += 1
        ranked.append(
            (own not in test or duration > 0.1, taken[function], -promise, duration, test)
        )
    return [each[3:] for each in sorted(ranked)]


def verdict(mutant, reaching):
    tests, seconds = [], 0.0
    for duration, test in in_order(mutant, reaching):
        if seconds < SECONDS / (10 if mutant.name in HARMLESS else 1):
            tests.append(test)
            seconds += duration + 0.02
    if not tests:
        return "unreached"
    (child := FORK.Process(target=try_to_kill, args=(mutant, tests))).start()
    child.join()
    outcomes = {0: "survived", 1: "killed", -signal.SIGALRM: "timed out"}
    return outcomes.get(child.exitcode, f"exit code {child.exitcode}")


def main(wanted):
    os.chdir(ROOT)
    files = [path for folder in FOLDERS for path in sorted(ROOT.glob(f"robustsp/{folder}/**/*.py"))]
    every = [
        each for path in [*files, ROOT / "robustsp/solvers/adapter.py"] for each in mutants_of(path)
    ]
    mutants = [each for each in every if any(part in each.name for part in wanted or [""])]
    start, counts = time.perf_counter(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        (
            child := FORK.Process(target=survey, args=(mutants, out := Path(folder, "survey")))
        ).start()
        child.join()
        reached = pickle.loads(out.read_bytes())
    with ProcessPoolExecutor(int(os.environ.get("ROBUSTSP_JOBS", os.cpu_count())), FORK) as pool:
        reaching = [reached.get((each.file, each.probe[0]), []) for each in mutants]
        for mutant, outcome in zip(mutants, pool.map(verdict, mutants, reaching), strict=True):
            is_known = outcome != "killed" and mutant.name in HARMLESS
            counts[outcome := "harmless" if is_known else outcome] += 1
            if outcome not in ("killed", "harmless"):
                print(f"{outcome}, line {mutant.line}: {mutant.name}", flush=True)
    print(f"{len(mutants)} mutants in {time.perf_counter() - start:.0f} s:", dict(counts))
    return bool(counts.keys() - {"killed", "harmless", "timed out"})


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
