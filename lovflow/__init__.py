"""Asteroid impact monitoring with the Line Of Variations."""
