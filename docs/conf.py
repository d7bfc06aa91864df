"""The manual as a site: `make docs`."""

from dolfinx_hmm import __version__

project, release = "dolfinx_hmm", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme, html_show_copyright = "furo", False
autodoc_typehints, autodoc_member_order = "description", "bysource"
default_role, napoleon_use_ivar = "code", True
# Pygments knows neither Gmsh's language nor CSV.
suppress_warnings = ["misc.highlighting_failure"]


def escape_bars(app, what, name, target, options, lines):
    """In a docstring |b| is a magnitude, and no substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", escape_bars, priority=100)
