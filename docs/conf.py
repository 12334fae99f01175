"""Builds the manual as a site that needs no network: `make docs`."""

import re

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


def completed(app, name, source):
    """Add what only the site has, so that each page stays plain Markdown."""
    if name == "README":
        for section in source[0].split("\n## ")[1:]:
            pages = "\n".join(re.findall(r"^\| \[.*?\]\((\w+)\.md\)", section, re.MULTILINE))
            title = section.partition("\n")[0]
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n{pages}\n```\n"
    elif name == "reference":
        source[0] = source[0].partition("\n")[0] + "\n"
        for each in sorted(set(robustsp.__all__) - {"__version__"}, key=str.lower):
            is_class = isinstance(getattr(robustsp, each), type)
            kind, members = ("class", "\n   :members:") if is_class else ("function", "")
            source[0] += f"\n```{{eval-rst}}\n.. auto{kind}:: robustsp.{each}{members}\n```\n"


def as_mathml(display):
    """Browsers draw MathML themselves, so no script need be fetched."""

    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.connect("source-read", completed)
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
