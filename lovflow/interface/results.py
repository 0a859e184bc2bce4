"""An object's tables as users get them: each with an index over its labels, in a tree that shows itself briefly."""

import html
import textwrap
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Self

import xarray as xr

from lovflow.formats.text import printable
from lovflow.interface.index import with_index
from lovflow.store.entries import TABLE_LENGTHS
from lovflow.tables.datasets import label_names
from lovflow.tables.registry import declared, label
from lovflow.views import statements
from lovflow.views.completeness import completeness_line

_LINE_LENGTH = 110


def indexed(table: xr.Dataset, name: str, owners: Sequence[Mapping[Any, Any]]) -> xr.Dataset:
    """Return the table `name` with an index over its labels, which must be in memory.

    `owners` are the attributes of the results that the rows come from. Their objects, returns and impactors may be
    asked for although no row has them, and so may every declared text, like "Moon".
    """
    declaration = declared(name)
    if declaration.dim is None:
        return table
    known: dict[Hashable, Collection[Any]] = {
        key: [label(code) for code in variable.codes if code]
        for key, variable in declaration.variables.items()
        if variable.codes
    }
    known["object"] = [attrs["object"] for attrs in owners]
    for key, numbered in (("return_id", "returns"), ("impactor", "impactors")):
        known[key] = range(max((attrs.get(TABLE_LENGTHS, {}).get(numbered, 0) for attrs in owners), default=0))
    table = table.set_coords(label_names(name))
    return with_index(table, declaration.dim, list(table.coords), known)


class Results(xr.DataTree):
    """A tree of one object's tables. It prints as a summary, and each table can be selected and grouped as it is."""

    __slots__ = ()

    @classmethod
    def of(cls, tree: xr.DataTree) -> Self:
        """Return a copy of a plain tree with each table indexed. The labels must be in memory."""
        tables = {name: indexed(node.to_dataset(), name, [tree.attrs]) for name, node in tree.children.items()}
        return cls.from_dict({"/": xr.Dataset(attrs=tree.attrs), **tables})

    def sel(self, *arguments: Any, **options: Any) -> Self:
        """Select by label. Unlike a plain `DataTree`, a single table takes any coordinate, and not only a dimension."""
        if self.children:
            return super().sel(*arguments, **options)
        return type(self)(self.to_dataset().sel(*arguments, **options), name=self.name)

    def groupby(self, *arguments: Any, **options: Any) -> Any:
        """Group the rows of a single table, as `xarray.Dataset.groupby` does."""
        if self.children:
            raise TypeError(f"only a table can be grouped; choose one of {', '.join(self.children)}")
        return self.to_dataset().groupby(*arguments, **options)

    def map_over_datasets(self, *arguments: Any, **options: Any) -> Any:
        """Apply a function to each table, and keep this class. `xarray.open_datatree` calls this on what it opens."""
        mapped = super().map_over_datasets(*arguments, **options)
        if isinstance(mapped, tuple):
            return mapped
        nodes = {path: node.to_dataset(inherit=False) for path, node in mapped.subtree_with_keys}
        return type(self).from_dict(nodes, name=mapped.name)

    def _is_object(self) -> bool:
        return bool(self.children) and {"object", "settings"} <= set(self.attrs)

    def __repr__(self) -> str:  # type: ignore[override]
        if not self._is_object():
            return super().__repr__()
        paragraphs = [*_paragraphs(self.attrs), _contents(self.children)]
        return "\n".join(
            ["<lovflow result, an xarray.DataTree>", *(textwrap.fill(p, _LINE_LENGTH) for p in paragraphs)]
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        if not self._is_object():
            return str(super()._repr_html_())
        headline, *others = (html.escape(each) for each in (*_paragraphs(self.attrs), _contents(self.children)))
        # These classes keep a notebook from reading a `$` in a name as the start of a formula.
        opening = f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{headline}</strong></p>'
        return opening + "".join(f"<p>{each}</p>" for each in others) + "</div>"


def _paragraphs(attrs: Any) -> list[str]:
    """Return what was searched and found, and the warnings. It needs only the attributes, and so computes nothing."""
    warnings = [printable(f"Warning: {note}") for note in attrs.get("notes", ())]
    if "summary" not in attrs:
        return [f"{printable(attrs['object'])}: not assessed yet, so these tables do not give its risk", *warnings]
    found = [*statements.totals(attrs), *statements.densified_lines(attrs), completeness_line(attrs)]
    return [statements.headline(attrs), *found, *warnings]


def _contents(tables: Mapping[str, xr.DataTree]) -> str:
    """Return a sentence that lists the tables, each with the length of its first dimension."""

    def described(name: str, table: xr.DataTree) -> str:
        rows = table["mjd_tdb"].size if "mjd_tdb" in table.variables else next(iter(table.sizes.values()), 1)
        return name if name == "orbit" else f"{name} ({rows:,})"

    return f"Tables, with their rows: {', '.join(described(name, table) for name, table in tables.items())}."
