"""Sphinx settings. The site builds without a network."""

from importlib import metadata

project = "ulvpy"
author = copyright = "The ulvpy contributors"
release = metadata.version("ulvpy")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["_build", "**.ipynb_checkpoints"]
default_role = "literal"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_google_docstring = False
napoleon_use_rtype = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # tests/test_docs.py runs the notebooks

html_theme = "sphinx_book_theme"
html_title = project
html_theme_options = {"navbar_persistent": []}  # The sidebar has the search box.
html_static_path = ["_static"]
html_css_files = ["wrap.css"]
