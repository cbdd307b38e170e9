"""Sphinx settings. The source folder is the root of the checkout, so that links work in both."""

import inspect
import re
from pathlib import Path

from pygments.lexers.special import TextLexer

import dfchoice

project = "dfchoice"
html_title = "dfchoice"
html_theme = "furo"
html_show_copyright = False

root_doc = "docs/index"
include_patterns = ["*.md", "docs/*", "schemas/README.md", "plugins/*/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # the annotations name private aliases, and the docstrings say more
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False


def public_names():
    """A section for each topic of dfchoice/__init__.pyi, with its names in their order."""
    stub = Path(dfchoice.__file__).with_suffix(".pyi").read_text(encoding="utf-8")
    lines = []
    for topic, imports in re.findall(r"^# ([A-Z].*)\n([^#]*)", stub, re.MULTILINE):
        lines += ["", topic, "-" * len(topic), ""]
        for name in re.findall(r" as (\w+)", imports):
            kind = "class" if inspect.isclass(getattr(dfchoice, name)) else "function"
            lines.append(f".. auto{kind}:: {name}")
    return "\n".join(lines)


def fill_in_the_reference(app, page, source):
    if page == "docs/reference":
        source[0] = re.sub(r"\.\. The public names .*", public_names(), source[0])


def setup(app):
    app.add_lexer("csv", TextLexer)  # the pages mark their example tables so, for the tests
    app.connect("source-read", fill_in_the_reference)
