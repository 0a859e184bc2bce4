"""What Python users hold: indexed tables, results, the accessor `.lov`, and the stages that return them.

Importing this package registers the accessor and adapts xarray's methods to the index. That also happens in a process
that only unpickles a table, such as a Dask worker.
"""

from lovflow.interface import accessor, compatibility  # noqa: F401

compatibility.wrap_methods()
