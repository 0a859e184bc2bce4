"""Ephemeris, forces, integrator and close approaches."""
