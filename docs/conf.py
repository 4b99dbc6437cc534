"""Builds the manual as a site: `sphinx-build -W docs docs/_site`."""

import dag2est

project, release = "dag2est", dag2est.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_site"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give them
default_role = "code"
napoleon_use_ivar = True

html_theme, html_title = "furo", f"dag2est {release}"
html_show_copyright = False
