"""All of an object's tables but its approaches, as they travel from stage to stage."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import xarray as xr

from lovflow.prepare.lov_setup import sampled_lov
from lovflow.probing.sampled_lov import SampledLov
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import ACCOUNT, ATTEMPT, IMPACTOR, MINIMUM, RETURN, SAMPLE, Rows

_FIXED = ("orbit", "observations", "radar", "sightings", "surface", "ranging")
# In the order in which the stages make them. The `earlier_` tables hold what a finished result had found, from the
# moment when it is densified or searched again until it is assessed.
ROW_TABLES = {
    "samples": SAMPLE,
    "returns": RETURN,
    "attempts": ATTEMPT,
    "earlier_minima": MINIMUM,
    "earlier_impactors": IMPACTOR,
    "minima": MINIMUM,
    "impactors": IMPACTOR,
    "completeness": ACCOUNT,
}


class Head(NamedTuple):
    lov: SampledLov
    attrs: dict[str, Any]
    fixed: dict[str, xr.Dataset]  # the tables that no stage changes
    rows: dict[str, Rows]
    is_swept: bool

    @staticmethod
    def of(tree: xr.DataTree) -> "Head":
        """From a tree that may be lazy. Its approaches are not read."""
        names = [name for name in (*_FIXED, *ROW_TABLES) if name in tree.children]
        tables = {name: tree[name].to_dataset().compute(scheduler="synchronous") for name in names}
        loaded = xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs), **tables})
        return Head(
            sampled_lov(loaded),
            {str(key): value for key, value in tree.attrs.items() if key not in ("digest", "outdated")},
            {name: tables[name] for name in names if name in _FIXED},
            {name: to_rows(tables[name], ROW_TABLES[name]) for name in names if name in ROW_TABLES},
            "approaches" in tree.children,
        )

    def updated(self, attrs: dict[str, Any] | None = None, **rows: Rows) -> "Head":
        return self._replace(attrs=self.attrs | (attrs or {}), rows=self.rows | rows)

    def without(self, names: Iterable[str]) -> "Head":
        """Less some tables and attributes."""
        gone = set(names)
        attrs, rows = ({key: each[key] for key in each if key not in gone} for each in (self.attrs, self.rows))
        return self._replace(attrs=attrs, rows=rows)

    def tables(self) -> Iterator[tuple[str, xr.Dataset]]:
        """One at a time, since their labels take much memory."""
        yield from self.fixed.items()
        yield from ((name, to_dataset(name, self.rows[name])) for name in ROW_TABLES if name in self.rows)
