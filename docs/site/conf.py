"""Builds the manual as a site: sphinx-build -W -c docs/site docs OUTPUT."""

project = "hetcd-xr"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
autodoc_typehints = "none"
myst_heading_anchors = 3
