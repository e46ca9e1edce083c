"""How Sphinx builds the site. Run `make docs`."""

import re
from importlib.metadata import version as installed_version

project = "causal-bandit-gym"
copyright = "The causal-bandit-gym developers"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"  # Docstrings write names in single backticks, as Markdown does.
highlight_language = "none"
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]


def add_sidebar(app, page, source):
    """Make the sidebar from the lists of index.md, which so stays plain Markdown."""
    if page == "index":
        for caption, section in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
            links = re.findall(r"^- \[(.*?)\]\((.*?)\.\w+\)", section, re.MULTILINE)
            entries = "".join(f"{title} <{name}>\n" for title, name in links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_sidebar)
