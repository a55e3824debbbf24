"""Sphinx's settings for `make docs`. The site must work from disk, with no network."""

import sys
from pathlib import Path

import nlap_torch

sys.path.insert(0, str(Path(__file__).parent))

project = "nlap-torch"
release = nlap_torch.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "mathml",
    "public_names",
]
exclude_patterns = ["site"]

# The pages use only the Markdown that GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
# A doctest ends in a blank line, which the reader need not see.
highlight_options = {"python": {"stripnl": True}}

default_role = "code"
# Dashes and ellipses only. Quotes mostly stand around a value, which a reader may copy.
smartquotes_action = "De"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# The docstrings say what each argument may be. Annotations would show every alias expanded, and
# NumPy's ArrayLike alone fills three lines.
autodoc_typehints = "none"
autodoc_preserve_defaults = True
# Otherwise every overridden hook would bring torch's or Lightning's own text along.
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_attr_annotations = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
# An excerpt is fetched from its page, which browsers forbid under file://.
html_show_search_summary = False
