"""Quantities that are derived from a finished result, such as corridors, keyholes and positions on the sky."""
