"""Sphinx's settings for the book. build.py lays out the pages."""

import nprlit

project = html_title = "nprlit"
author = "the nprlit developers"
release = nprlit.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc", "sphinx_copybutton", "sphinx-mathjax-offline"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "sphinx_book_theme"
html_theme_options = {"use_download_button": True, "use_fullscreen_button": False, "navbar_persistent": []}
html_context = {"default_mode": "light"}
html_static_path = ["static"]
html_css_files = ["book.css"]
html_sourcelink_suffix = ""
html_show_copyright = False
html_show_search_summary = False  # summaries are fetched, which a page opened from disk may not do
