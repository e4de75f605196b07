"""Sphinx settings for the manual."""

import sys
from pathlib import Path

from sm_extcontrol import __version__

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project, release = "sm_extcontrol", __version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "examples", "mathml"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
add_module_names = False
