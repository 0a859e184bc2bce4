"""The variable registry, and Zarr reading and writing."""
