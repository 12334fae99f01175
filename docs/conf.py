"""Builds the manual as a site that needs no network: `make docs`."""

import inspect
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import robustsp

project, release = "robustsp", robustsp.__version__
root_doc, default_role = "README", "literal"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_use_ivar, napoleon_use_rtype = True, False
html_theme, html_title, html_math_renderer = "furo", f"robustsp {release}", "mathml"
html_show_copyright = html_copy_source = False

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ("instances", "experiments", "solvers", "models")
NAMES = sorted(set(robustsp.__all__) - {"__version__"}, key=str.lower)


def with_contents(text):
    for section in text.split("\n## ")[1:]:
        if pages := "\n".join(re.findall(r"^\| \[.*?\]\((\w+)\.md\)", section, re.MULTILINE)):
            title = section.partition("\n")[0]
            text += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n{pages}\n```\n"
    return text


def with_docstrings(text):
    text = text.partition("\n")[0] + "\n"
    for name in NAMES:
        is_class = isinstance(getattr(robustsp, name), type)
        kind, members = ("class", "\n   :members:") if is_class else ("function", "")
        text += f"\n```{{eval-rst}}\n.. auto{kind}:: robustsp.{name}{members}\n```\n"
    return text


def with_links_to_the_reference(text):
    return re.sub(f"`({'|'.join(NAMES)})`", r"{py:obj}`~robustsp.\1`", text)


def with_scripts(text):
    text = text.rpartition("\n\n")[0] + "\n"
    for script in sorted(ROOT.glob("models/*.py")):
        command = [sys.executable, "-X", "utf8", script]
        output = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
        text += f"\n## {script.stem}\n\n```python\n{script.read_text('utf-8')}```\n"
        text += f"\nIt prints:\n\n```text\n{output}```\n"
    return text


def with_downloads(text):
    text = text.rpartition("\n\n")[0]
    text += (
        '\n\nUnpack <a href="samples.zip">samples.zip</a>, which has all four folders, and start '
    )
    text += "Python there. Or put single files into a folder `instances`:\n\n"
    table = (ROOT / "instances/README.md").read_text("utf-8").partition("\n\n")[2]
    return text + re.sub(r"`([\w-]+\.\w+)`", r"{download}`\1 <../instances/\1>`", table)


def out_of_the_search(text):
    """The benchmark's tables name every term, and would come before the pages that explain them."""
    return f"---\nnosearch: true\n---\n{text}"


ADDITIONS = {"README": with_contents, "reference": with_docstrings, "benchmark": out_of_the_search}
ADDITIONS |= {
    "api": with_links_to_the_reference,
    "scripts": with_scripts,
    "samples": with_downloads,
}


def completed(app, name, source):
    """Add what only the site has, so that each page stays plain Markdown."""
    text = re.sub(r"\]\(\.\./models/(\w+)\.py\)", r"](scripts.md#\1)", source[0])
    source[0] = ADDITIONS.get(name, str)(text)


def one_name_an_entry(app, what, name, thing, options, lines):
    """Under Attributes, Napoleon would read "objective, bound" as a name with a type."""
    head, title, entries = "\n".join(lines).partition("Attributes\n----------\n")

    def repeated(entry):
        return "".join(f"{each}\n{entry[2]}" for each in entry[1].split(", "))

    entries = re.sub(
        r"^(\w+(?:, \w+)+)\n((?: .*\n)+)", repeated, entries + "\n", flags=re.MULTILINE
    )
    lines[:] = (head + title + entries).split("\n")


def without_private_arguments(app, what, name, thing, options, signature, returned):
    if what == "class" and signature and re.search(r"[ (]_\w", signature):
        shown = [
            each.replace(annotation=each.empty)
            for each in inspect.signature(thing).parameters.values()
            if not each.name.startswith("_")
        ]
        return str(inspect.Signature(shown)), None
    return None


def finished(app, error):
    site = Path(app.outdir)
    if error is None and (site / "README.html").exists():
        shutil.copy(site / "README.html", site / "index.html")
        with zipfile.ZipFile(site / "samples.zip", "w", zipfile.ZIP_DEFLATED) as samples:
            for file in sorted(path for name in FOLDERS for path in ROOT.glob(f"{name}/*.*")):
                samples.write(file, file.relative_to(ROOT))


def as_mathml(display):
    """Browsers draw MathML themselves, so no script need be fetched."""

    def visit(translator, node):
        formula = convert(node.astext(), display=display)
        scrolling = f'<div style="overflow-x: auto; overflow-y: hidden">{formula}</div>'
        translator.body.append(scrolling if display == "block" else formula)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.connect("source-read", completed)
    app.connect("autodoc-process-docstring", one_name_an_entry, priority=100)
    app.connect("autodoc-process-signature", without_private_arguments)
    app.connect("build-finished", finished)
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
