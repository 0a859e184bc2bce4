"""Minima of distance and rim crossings (sections 2.1 and 4.2 of the paper)."""
