"""Orbit determination from astrometry."""
