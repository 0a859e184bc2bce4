"""The accessor `.lov`, for the few things that xarray itself cannot express."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from lovflow.errors import InputError
from lovflow.store.asking import ResultOrStore
from lovflow.tables.columns import to_frame
from lovflow.tables.datasets import nominal_rows

if TYPE_CHECKING:
    from dask.delayed import Delayed


class TableAccessor:
    """The methods that every table, selection of rows and single variable has under ``.lov``.

    The exception is the table ``orbit``, whose ``.lov`` is its attribute of that name: the kind of its LOV.

    Parameters
    ----------
    table
        The rows. xarray passes them when ``.lov`` is used.

    Examples
    --------
    >>> import lovflow
    >>> impactors = lovflow.open_results("results.zarr")["impactors"]
    >>> isinstance(impactors.lov, lovflow.TableAccessor)
    True
    """

    def __init__(self, table: xr.Dataset | xr.DataArray | xr.DataTree) -> None:
        self._table = table

    def _rows(self) -> Any:
        """Return the rows as a Dataset or a DataArray."""
        if not isinstance(self._table, xr.DataTree):
            return self._table
        if self._table.children:
            raise InputError(f"`.lov` works on one table; choose one of {', '.join(self._table.children)}")
        return self._table.to_dataset()

    def to_dataframe(self) -> pd.DataFrame:
        """Return the table as a flat DataFrame, in which each row stands once.

        xarray's own ``to_dataframe`` repeats each row for every combination of the entries of its vectors, so that a
        sum of ``ip`` comes out hundreds of times too large. Lazy variables are computed.

        Returns
        -------
        pandas.DataFrame
            It has a column for each coordinate and variable. A vector such as ``state`` becomes ``state_0``,
            ``state_1`` and so on, and a label keeps only its text.

        Examples
        --------
        >>> import lovflow
        >>> impactors = lovflow.open_results("results.zarr")["impactors"]
        >>> frame = impactors.sel(time="2032").lov.to_dataframe()
        >>> sorted(frame.body)
        ['Earth', 'Moon']
        """
        rows = self._rows()
        if isinstance(rows, xr.DataArray):
            is_coordinate = rows.name in rows.coords
            rows = rows.coords.to_dataset() if is_coordinate else rows.to_dataset(name=rows.name or "value")
        return to_frame(rows)

    def nominal(self) -> Any:
        """Return the rows of the nominal orbit, which is the virtual asteroid at σ = 0.

        Returns
        -------
        xarray.Dataset or xarray.DataArray
            Those rows, of every object in the table. Lazy variables stay lazy.

        Raises
        ------
        InputError
            If the rows have no coordinate ``sigma``.

        Examples
        --------
        >>> import lovflow
        >>> approaches = lovflow.open_results("results.zarr")["approaches"]
        >>> nominal = approaches.sel(body="Earth", time="2032").lov.nominal()
        >>> nominal.time.dt.strftime("%Y-%m-%d").item()
        '2032-12-22'
        """
        rows = self._rows()
        if "sigma" not in rows.coords or rows["sigma"].ndim != 1:
            raise InputError("the nominal orbit is found by `sigma`, and these rows have no such coordinate")
        return nominal_rows(rows)

    def densify(self, results: ResultOrStore, *, name: str | None = None, ip_floor: float | None = None) -> "Delayed":
        """Densify the returns that these rows belong to, and search and assess them again.

        Nothing is computed yet, and no store is changed. To keep the new result, pass it to `lovflow.save`.

        Parameters
        ----------
        results
            The result that the rows were selected from, or its store.
        name
            The object, if the store has several and the rows do not tell.
        ip_floor
            The probability down to which to look, if lower than the result's own.

        Returns
        -------
        dask.delayed.Delayed
            Its ``compute()`` gives the whole result, with the new points and impactors.

        Examples
        --------
        >>> import lovflow
        >>> results = lovflow.open_results("results.zarr")
        >>> rows = results["approaches"].sel(body="Earth", time="2047")
        >>> deeper = rows.lov.densify(results, ip_floor=1e-9).compute()
        >>> deeper.attrs["densified"][0]["ip_floor"]
        1e-09
        """
        from lovflow.flow.requests import Request  # the method is loaded only when it is needed
        from lovflow.interface import stages

        request = Request.of(None, ip_floor, rows := self._rows(), None)
        if name is None and len(request.objects) == 1:
            (name,) = request.objects
        return stages.assess(stages.search(stages.densify(results, name=name, returns=rows, ip_floor=ip_floor)))


@xr.register_dataarray_accessor("lov")
@xr.register_dataset_accessor("lov")
@xr.register_datatree_accessor("lov")
def _accessor(table: xr.Dataset | xr.DataArray | xr.DataTree) -> Any:
    """Return what `.lov` gives. The table `orbit` has an attribute of that name, and programs read it so."""
    return table.attrs["lov"] if "lov" in table.attrs else TableAccessor(table)
