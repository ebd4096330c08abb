"""Sphinx's settings. The source folder is the repository's root, so that the same links work here and on a forge."""

import os
import sys
from pathlib import Path

from bokeh.util.paths import static_path

from ensemble import __version__

_SITE = Path(__file__).parent / "_site"
sys.path.insert(0, str(_SITE))
os.environ["IPYTHONDIR"] = str(_SITE / "ipython")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

project = html_title = "quake-ensemble"
copyright = "2026, the quake-ensemble developers"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated_pages", "mathml"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "data/README.md", "docs/**.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "ensemble", "tests", "**.zarr"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
highlight_language = "text"

nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_math_renderer = "mathml"
html_copy_source = False
html_show_search_summary = False  # summaries need a web server
html_static_path = ["_site/style.css", str(static_path() / "js" / "bokeh.min.js")]
html_css_files = ["style.css"]
