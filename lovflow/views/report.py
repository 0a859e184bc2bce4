"""One self-contained HTML page for a store."""

import base64
import io
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from lovflow.store.reading import Entry, Store, is_ranged, summarise
from lovflow.tables.codes import Status
from lovflow.views import listings, plots, statements
from lovflow.views.records import impactor_records, records

MOST_ROWS = 200  # of one object's impactors


def _png(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return base64.b64encode(picture.getvalue()).decode()


def _pictures(tree: xr.DataTree) -> dict[str, str]:
    by_ranging = is_ranged(tree.attrs)
    wanted = {
        "The orbits that fit, by range and range rate": (plots.ranging, by_ranging),
        "The orbits that fit, on the sky": (plots.sky, by_ranging),
        "Virtual impactors in time": (plots.impactors, tree["impactors"].sizes["impactor"]),
        "Close approaches": (plots.approaches, True),
        "A return on its target plane": (plots.plane, tree["returns"].sizes["return"]),
        "The points that a densification tried": (plots.densification, tree["attempts"].sizes["attempt"]),
        "Residuals of the fit": (plots.residuals, "observations" in tree.children),
    }
    return {text: _png(draw(tree)) for text, (draw, has_content) in wanted.items() if has_content}  # type: ignore[operator]


def _section(store: Store, entry: Entry, *, illustrated: bool) -> dict[str, Any]:
    if entry.status not in (Status.COMPLETE, Status.OUTDATED):
        return {"entry": entry}
    tree = store.tree(entry, None if illustrated else ("impactors", "completeness", "samples"))
    rows = impactor_records(entry.name, tree["impactors"].to_dataset())
    likeliest = sorted(rows, key=lambda row: -row["ip"])[:MOST_ROWS]
    return {
        "entry": entry,
        "totals": " ".join(statements.totals(entry.attrs)),
        "method": " ".join(statements.method_lines(entry.attrs)),
        "impactors": likeliest,
        "left_out": len(rows) - len(likeliest),
        "account": listings.account_rows(tree["completeness"].to_dataset()),
        "lines": [
            statements.lov_line(entry.attrs),
            *statements.records_lines(entry.attrs),
            *statements.forces_lines(entry.attrs),
            *statements.densified_lines(entry.attrs),
            statements.fates_line(tree["samples"].to_dataset()),
        ],
        "completeness": statements.completeness_line(entry.attrs),
        "pictures": _pictures(tree) if illustrated else {},
    }


def render(store: Store, *, illustrated: int) -> str:
    """The page. Only the first `illustrated` objects of the risk list get pictures."""
    risk_list, entries = records(summarise(store.entries), "summary"), {entry.group: entry for entry in store.entries}
    sections = [
        _section(store, entries[row["group"]], illustrated=rank < illustrated) for rank, row in enumerate(risk_list)
    ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files("lovflow.views").joinpath("report.html").read_text(encoding="utf-8"))
    return template.render(
        store=store.attrs,
        faults=store.faults(store.entries),
        risk_list=listings.risk_list_view(risk_list),
        sections=sections,
        listings=listings,
        statements=statements,
    )
