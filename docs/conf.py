"""Sphinx's settings. `make docs` fails on a broken link, or on an undocumented public name."""

from sphinx.util import logging

from aoitorch import policies

project = html_title = "aoitorch"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # so that arguments which share a line share an entry
autodoc_typehints = "none"  # the docstrings give the shapes, which say more
autodoc_member_order = "bysource"
python_maximum_signature_line_length = 90


def require_docstring(app, what, name, thing, options, lines):
    made_up = what == "class" and lines and lines[0].startswith(f"{thing.__name__}(")  # dataclasses
    if made_up or not any(lines):
        logging.getLogger(__name__).warning("%s is public, but has no docstring", name)


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon would read an attribute's text, up to its first colon, as a type."""
    if what in ("attribute", "property") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def skip_an_algorithms_insides(app, what, name, thing, skip, options):
    """A built-in algorithm's interface is its settings and `Policy`, apart from these hooks."""
    owner = getattr(policies, app.env.current_document.autodoc_class or "", None)
    algorithm = isinstance(owner, type) and issubclass(owner, policies.Policy)
    if algorithm and owner not in (policies.Policy, policies.Trainable) and name != "predict":
        return True
    return None


def setup(app):
    app.connect("autodoc-process-docstring", require_docstring)
    app.connect("autodoc-process-docstring", keep_colons, priority=100)
    app.connect("autodoc-skip-member", skip_an_algorithms_insides)
