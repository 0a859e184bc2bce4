"""The method as steps on a state, the Dask graphs of those steps, and the driver that runs them into a store."""
