"""Showers, returns, the geometry of a trace and the classes of its intervals (section 2.1 of the paper)."""
