"""Configure the Sphinx site that `make docs` builds from the manual and the docstrings.

The source folder is the repository's root, so the relative links of the Markdown pages mean on the site what they mean
in the repository. Whatever only Sphinx can read, such as the table of contents, is added here while a page is read.
"""

import html
import inspect
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from docutils import nodes
from pygments.lexers import find_lexer_class_for_filename
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.highlighting import PygmentsBridge

import lovflow

project = "lovflow"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
exclude_patterns = [".*", "build", "output", "*.zarr"]  # Sphinx would otherwise walk through all their files
myst_heading_anchors = 6
smartquotes = False  # it would turn the two hyphens of an option into a dash
default_role = "literal"  # single backticks in a docstring mean code, as they do in Markdown

autodoc_typehints = "none"  # the docstrings give the types in the user's terms, and the annotations use private aliases
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"  # the sidebar is too narrow for the class before each method

html_title = project
html_theme = "alabaster"
html_theme_options = {"sidebar_width": "240px", "body_max_width": "none", "code_font_size": "0.8em"}
html_sidebars = {"**": ["about.html", "searchfield.html", "navigation.html"]}
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = html_show_sphinx = False

REFERENCE = "docs/reference"
SHOWN_AS_TEXT = {".cff", ".csv", ".py", ".toml"}  # a link to a file of any other kind downloads it
_linked_paths: set[Path] = set()  # the files and folders that need a page, relative to the repository's root


def public_names(module: ModuleType, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the full name and value of all in `__all__`: functions, classes, and then each module and its names."""
    members = {f"{name}.{key}": getattr(module, key) for key in module.__all__}
    for key, member in sorted(members.items(), key=lambda item: (inspect.ismodule(item[1]), inspect.isclass(item[1]))):
        yield key, member
        if inspect.ismodule(member):
            yield from public_names(member, key)


PUBLIC = dict(public_names(lovflow, "lovflow"))
# Modules such as `lovflow.plots` are attributes of the package, and autodoc must be able to import them by that name.
sys.modules.update({name: member for name, member in PUBLIC.items() if inspect.ismodule(member)})


def reference_entries() -> Iterator[str]:
    """Yield the Markdown of the API reference: a directive for each public name, and a heading for each module."""
    yield "## lovflow"
    for name, member in PUBLIC.items():
        if inspect.ismodule(member):
            yield f"## {name}"
            directive = f".. automodule:: {name}"
        elif inspect.isclass(member):
            kind = "exception" if issubclass(member, BaseException) else "class"
            directive = f".. auto{kind}:: {name}\n   :members:"
        else:
            directive = f".. autofunction:: {name}"
        yield f"```{{eval-rst}}\n{directive}\n```"


def table_of_contents(readme: str) -> str:
    """Return a hidden toctree of the pages in the README's tables, in their order there, and then the reference.

    Sphinx warns of any page that is left out, so a new page must be entered in the README.
    """
    rows = "\n".join(line for line in readme.splitlines() if line.startswith("|"))
    pages = dict.fromkeys([*re.findall(r"\]\((docs/[\w-]+)\.md", rows), REFERENCE])
    return "\n".join(["```{toctree}", ":hidden:", *pages, "```"])


def extend_page(app: Sphinx, docname: str, source: list[str]) -> None:
    """Append the table of contents to the README, and the entries to the reference."""
    if docname == root_doc:
        source[0] += f"\n{table_of_contents(source[0])}\n"
    elif docname == REFERENCE:
        source[0] += "\n" + "\n\n".join(reference_entries()) + "\n"


def page_of(path: Path) -> str:
    """Return the name of the page that shows a file or a folder of the repository."""
    return f"files/{path.as_posix()}"


def is_shown(path: Path) -> bool:
    """Return whether a path is a text file or a folder that can have a page."""
    return not path.name.startswith((".", "__pycache__")) and (
        path.is_dir() or (path.is_file() and path.suffix in SHOWN_AS_TEXT)
    )


def link_to_files(app: Sphinx, doctree: nodes.document) -> None:
    """Point each Markdown link to a text file or a folder of the repository at a page that shows it."""
    docname, root = app.env.docname, Path(app.srcdir)
    for link in list(doctree.findall(lambda node: isinstance(node, nodes.Element) and node.get("reftype") == "myst")):
        path = ((root / docname).parent / link["reftarget"]).resolve()
        if link.get("refdomain") != "doc" and root in path.parents and is_shown(path):
            _linked_paths.add(path.relative_to(root))
            address = app.builder.get_relative_uri(docname, page_of(path.relative_to(root)))
            link.replace_self(nodes.reference("", "", *link[0].children, refuri=address, internal=True))


def link_to_reference(app: Sphinx, doctree: nodes.document) -> None:
    """Turn code that is exactly a public name, such as `lovflow.run`, into a link to its entry in the reference."""
    for code in list(doctree.findall(nodes.literal)):
        is_in_link = isinstance(code.parent, nodes.reference | nodes.inline | nodes.title | addnodes.pending_xref)
        if code.astext() in PUBLIC and not is_in_link:
            target = {"refdomain": "py", "reftype": "obj", "reftarget": code.astext()}
            code.parent.replace(code, addnodes.pending_xref("", code.deepcopy(), **target))


def file_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    """Yield a page of highlighted text for each linked file, and pages for each linked folder and its contents."""
    root, waiting = Path(app.srcdir), sorted(_linked_paths)
    while waiting:
        path = waiting.pop()
        if (root / path).is_dir():
            entries = [path / each.name for each in sorted((root / path).iterdir()) if is_shown(each)]
            waiting += entries
            links = {each.name: app.builder.get_relative_uri(page_of(path), page_of(each)) for each in entries}
            items = "".join(f'<li><a href="{address}">{html.escape(name)}</a></li>' for name, address in links.items())
            body = f"<ul>{items}</ul>"
        else:
            lexer = find_lexer_class_for_filename(path.name)
            text = (root / path).read_text("utf-8")
            body = PygmentsBridge("html").highlight_block(text, lexer.aliases[0] if lexer else "text")
        title = html.escape(path.as_posix())
        yield page_of(path), {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def add_index_page(app: Sphinx, error: Exception | None) -> None:
    """Copy the README's page to index.html, which is where a web server looks for the front page."""
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", extend_page)
    app.connect("doctree-read", link_to_files, priority=400)  # before Sphinx collects the files to download
    app.connect("doctree-read", link_to_reference)
    app.connect("html-collect-pages", file_pages)
    app.connect("build-finished", add_index_page)
