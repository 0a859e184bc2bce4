"""Register ``engine="lovflow"`` with xarray. The work is done in `lovflow.interface.backend`.

xarray imports every engine whenever any program opens any file, and warns if one fails to load. This module lies
outside the package, so that such a program imports nothing of lovflow.
"""

from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class LovflowBackend(BackendEntrypoint):
    """Open the results in a lovflow store, checked to be complete."""

    description = __doc__
    open_dataset_parameters = ("filename_or_obj", "drop_variables")
    supports_groups = True

    def open_dataset(self, filename_or_obj: Any, **options: Any) -> xr.Dataset:
        from lovflow.interface import backend

        return backend.open_dataset(filename_or_obj, **options)

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:
        from lovflow.interface import backend

        return backend.open_datatree(filename_or_obj, **options)

    def open_groups_as_dict(self, filename_or_obj: Any, **options: Any) -> dict[str, xr.Dataset]:
        return {node.path: node.to_dataset() for node in self.open_datatree(filename_or_obj, **options).subtree}
