"""Sphinx's settings for the site, which `make docs` builds from the pages in this folder."""

from typing import Any

from pygments.lexers.special import TextLexer

import maint_envs

project = "maint-envs"
author = "The maint-envs developers"
copyright = "2026, the maint-envs developers"
release = maint_envs.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["contents.rst"]  # it is added to the first page
html_theme = "furo"
html_title = "maint-envs"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_sourcelink = False

# The pages use only what a git host shows too: links to headings, and formulas in fences.
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]

default_role = "code"  # docstrings put names between single backticks
autodoc_typehints = "none"  # their Args say what is taken
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def skip_pydantics_members(app: Any, what: str, name: str, member: object, skip: bool, options: Any) -> bool:
    return skip or name in ("model_config", "model_post_init")


def add_contents(app: Any, page: str, source: list[str]) -> None:
    """The first page gets the site's table of contents here, as a git host would show it as raw text."""
    if page == "index":
        source[0] += "\n```{eval-rst}\n.. include:: contents.rst\n```\n"


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_pydantics_members)
