"""Readers and writers of orbits, astrometry and risk tables, with one module for each file format."""
