"""The examples in the README and the docs run, and print what they show."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

import robustsp as rsp
from robustsp.cli import run
from robustsp.kinds import KINDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def timeless(text):
    return re.sub(r"\d+\.\d+ s$", "0 s", text.strip(), flags=re.MULTILINE)


@every_page
def test_examples(page, tmp_path, monkeypatch, capsys):
    for folder in ("instances", "experiments", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    whole = page.read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.*?)`.*?```text\n(.*?)```", whole, re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    for language, text in BLOCK.findall(whole):
        assert language in ("pycon", "console", "toml", "sh", "text"), "an example would go unrun"
        if language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert runner.run(example, clear_globs=False).failed == 0, capsys.readouterr().out
            names = example.globs
        elif language == "toml":
            Path("experiment.toml").write_text(text)
            assert len(rsp.plan_experiment("experiment.toml")) > 0
        elif language == "console":
            for session in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                command, _, expected = session.partition("\n")
                capsys.readouterr()  # What earlier examples printed is not this command's.
                run(shlex.split(command)[1:])
                assert timeless("".join(capsys.readouterr())) == timeless(expected)


def sections_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@every_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, section in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not section or section in sections_of(target)


def test_every_method_is_documented_and_every_page_is_listed():
    page = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
    assert [m for kind in KINDS for m in rsp.available_methods(kind) if f"`{m}`" not in page] == []
    index = (ROOT / "docs" / "README.md").read_text(encoding="utf-8")
    assert [p.name for p in PAGES if p.name != "README.md" and f"({p.name})" not in index] == []


def test_the_figures_of_the_readme_are_the_benchmarks():
    readme, benchmark = (
        p.read_text(encoding="utf-8") for p in (PAGES[0], ROOT / "docs/benchmark.md")
    )
    rows = re.findall(
        r"^\| \[.*\]\(docs/benchmark.md#(.*)\) \|.*\| (.*×) \|$", readme, re.MULTILINE
    )
    sections = {s.split("\n")[0].lower().replace(" ", "-"): s for s in benchmark.split("\n## ")}
    assert len(rows) == readme.count("× |") > 0
    assert [(name, figure) for name, figure in rows if f"| {figure} |" not in sections[name]] == []


def test_the_examples_in_docstrings(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for name in rsp.__all__:
        finder = doctest.DocTestFinder()
        for example in finder.find(getattr(rsp, name), name, False, {"rsp": rsp}):
            runner.run(example)
    assert runner.failures == 0 < runner.tries, capsys.readouterr().out
