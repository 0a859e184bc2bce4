"""Slice a store of 2024 YR4, first with plain xarray and then through lovflow. Plain xarray must not warn."""

import sys
import warnings

import dask.array as da
import xarray as xr

store = sys.argv[1]
with warnings.catch_warnings(action="error"):
    plain = xr.open_datatree(store, engine="zarr").load()["2024YR4"]
assert "lovflow" not in sys.modules

approaches = xr.open_datatree(store, engine="lovflow", chunks={})["approaches"].to_dataset()
rows = approaches.sel(body="Moon", time=slice("2032", "2032-12"), sigma=slice(0, None))
stored = plain["approaches"].to_dataset()
assert (
    rows.sizes["approach"] == ((stored.body == "Moon") & (stored.time.dt.year == 2032) & (stored.sigma >= 0)).sum() > 0
)
assert "time" in rows.drop_vars("sigma").distance_km.to_dataframe()

closest = approaches.distance_km.groupby("return_id").min()
assert isinstance(closest.data, da.Array)
assert closest.min() == stored.distance_km.min()

impactors = xr.open_datatree(store, engine="lovflow")["impactors"]
assert impactors.sel(body="Earth").sel(impactor=2).ip == plain["impactors"].ip[2]
assert len(impactors.lov.to_dataframe()) == plain["impactors"].sizes["impactor"]
