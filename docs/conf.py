"""Sphinx settings. The source folder is the root of the checkout, so that links work in both."""

from pygments.lexers.special import TextLexer

project = "dfchoice"
html_title = "dfchoice"
html_theme = "furo"
html_show_copyright = False

root_doc = "docs/index"
include_patterns = ["README.md", "docs/*", "schemas/README.md", "plugins/*/README.md"]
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


def setup(app):
    """The pages mark their example tables as csv, for the tests to write out."""
    app.add_lexer("csv", TextLexer)
