"""What a monitored store has to tell: the alerts and the changes that no report has had yet."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from lovflow.risk.dates import cluster_dates
from lovflow.store.catalogue import Catalogue
from lovflow.tables.codes import Status
from lovflow.tables.datasets import to_dataset
from lovflow.tables.registry import ALERT_KINDS
from lovflow.tables.rows import OF_MONITORING, Rows, rows_of

_WITH_OTHER_IMPACTORS = ("new", "changed", "horizon", "revised", "removed")


def _changed_dates(before: Rows, after: Rows) -> Iterator[dict[str, Any]]:
    """Yield the dates of impact that only one of two solutions has. Impactors within a day of another share a date."""
    both, is_new = np.concatenate([before, after]), np.arange(len(before) + len(after)) >= len(before)
    for body in np.unique(both["body"]):
        rows, is_after = both[both["body"] == body], is_new[both["body"] == body]
        dates = cluster_dates(rows["mjd_tdb"])
        for date in np.setxor1d(dates[is_after], dates[~is_after]):
            own = rows[dates == date]
            change = "new" if is_after[dates == date][0] else "removed"
            yield {"change": change, "body": body, "mjd_tdb": own["mjd_tdb"][own["ip"].argmax()], "ip": own["ip"].sum()}


def _changed_impactors(changes: Rows, past_impactors: Rows) -> Rows:
    numbers = np.ascontiguousarray(past_impactors["solution"])
    firsts, ends = (
        np.searchsorted(numbers, [changes["solution_before"], changes["solution"]], side) for side in ("left", "right")
    )
    found = []
    for number in np.flatnonzero((ends > firsts).any(axis=0) & np.isin(changes["change"], _WITH_OTHER_IMPACTORS)):
        before, after = (
            past_impactors[first:end] for first, end in zip(firsts[:, number], ends[:, number], strict=True)
        )
        whose = {"object": changes["object"][number], "as_of": changes["as_of"][number], "change_number": number}
        found += [whose | each for each in _changed_dates(before, after)]
    return rows_of(OF_MONITORING["changed_impactors"], found)


def above_threshold(objects: Rows) -> Rows:
    """Return the rows of the objects for which an alert stands."""
    return objects[np.any([objects[f"{kind}_level"] > 0 for kind in ALERT_KINDS], axis=0)]


def day_report(catalogue: Catalogue, attrs: dict[str, Any]) -> xr.DataTree:
    """Return the tables `alerts`, `changes` and `impactors` of what is still to be told, and `priorities`."""
    objects = catalogue.table("objects")
    alerts, changes = (rows[rows["report"] > catalogue.shown] for rows in map(catalogue.table, ("alerts", "changes")))
    impactors = _changed_impactors(changes, catalogue.table("history_impactors"))
    failed = objects[objects["status"] != Status.COMPLETE]
    attrs = attrs | {
        "objects": len(objects),
        "above_threshold": above_threshold(objects)["object"].tolist(),
        "failed": dict(zip(failed["object"], failed["cause"], strict=True)),
    }
    tables = {
        "alerts": to_dataset("alerts", alerts),
        "changes": to_dataset("changes", changes),
        "impactors": to_dataset("changed_impactors", impactors),
        "priorities": to_dataset("priorities", catalogue.table("priorities")),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **tables})
