"""`make docs`: the Markdown pages where they lie, with a reference generated from the docstrings."""

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

project = "covsim"
release = installed_version("covsim")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"covsim {release}"
html_show_copyright = html_copy_source = False

# The source folder is the repository, so that links are the same here and on the plain pages.
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "**.zarr"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes = False  # readers copy the quoted values

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "literal"

_CONTENTS = {
    "Getting started": ["tutorial", "paper", "examples", "simdesign"],
    "How-to guides": ["own-code", "fast", "outputs", "analysis", "searches", "runs", "clusters", "saved-code", "fit"],
    "Reference": ["configs", "cube", "data-files", "windows", "python", "gallery", "limits"],
    "Functions": ["site/sim", "site/estimators", "site/current_status", "site/cox", "site/competing_risks"],
    "Background": ["findings", "methods", "safeguards", "performance", "../CHANGELOG", "../CONTRIBUTING"],
}


def _add_contents(_app, name, source):
    for caption, pages in _CONTENTS.items() if name == root_doc else ():
        entries = "\n".join(f"docs/{page}" for page in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def _add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_front_page)
