"""How Sphinx builds the manual. Run `make docs`."""

import sklearn_qfd

project, release = "sklearn-qfd", sklearn_qfd.__version__
copyright = "2026, the sklearn_qfd developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinxarg.ext",
]
exclude_patterns = ["_build"]
html_theme, html_title = "furo", "sklearn-qfd"

myst_heading_anchors = 3
default_role = "literal"  # docstrings put names between single backticks
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator, list"}
numpydoc_show_class_members = False


def is_left_out(app, what, name, member, skip, options):
    """Leave out properties, which each class lists, and the methods that scikit-learn adds."""
    is_added = name.endswith("_request") or name in ("get_metadata_routing", "set_output")
    return True if is_added or isinstance(member, property) else None


def setup(app):
    app.connect("autodoc-skip-member", is_left_out)
