"""Sphinx's settings for `make docs`. The sources are the repository's own Markdown, in place."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

from manual import linked_tables

project = html_title = "nonmarkov-workbench"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["manual", "mathml", "reference"]  # the files beside this one

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst", *linked_tables()]
exclude_patterns = [".*", "site", "build", "results/*/previous"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # or an option's two hyphens become a dash

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True

# Furo loads no font or script from elsewhere, and Sphinx's search needs no server.
html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_show_search_summary = False
html_domain_indices = False
