"""Builds the report: one self-contained HTML page for a store.

`overview` makes its first screen and the list, `pages` the page of each object, and `pictures` all that needs a
propagation or a figure. The templates, the style and the script lie beside them.
"""

from collections.abc import Sequence
from typing import Any

import jinja2

from lovflow.store.reading import Store
from lovflow.views import listings, statements
from lovflow.views.report import overview
from lovflow.views.report.pages import FEW_OBJECTS, Page, pages_of

_ROWS_AT_FIRST = 2500  # more than a whole risk list. A catalogue's other rows are shown on demand


def html_of(store: Store, pages: Sequence[Page], *, illustrated: bool) -> str:
    """Fill the template with the overview of a store and these pages."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    values: dict[str, Any] = {
        "title": overview.title(store, pages),
        "store": store.attrs,
        "faults": overview.faults(store),
        "headlines": overview.headlines(store, pages),
        "news": overview.news(store),
        "tonight": overview.tonight(store, may_compute=illustrated and len(pages) > 1),
        "pages": pages,
        # The pages of a long list wait as text until the reader asks for one, so that the list opens at once.
        "waits": len(pages) > FEW_OBJECTS,
        "rows_at_first": _ROWS_AT_FIRST,
        "settings_line": statements.settings_line(store.attrs["settings"]),
        "rotation_caveat": listings.ROTATION_CAVEAT,
    }
    return environment.get_template("report.html").render(values)


def render(store: Store, *, illustrated: int) -> str:
    """Return a store's report as HTML, with pictures for the first `illustrated` objects of the risk list."""
    return html_of(store, pages_of(store, illustrated=illustrated), illustrated=illustrated > 0)
