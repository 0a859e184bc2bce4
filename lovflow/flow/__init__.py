"""The stages as Dask graphs, and the runner."""
