"""An audit of a stored result by brute force.

The audit shares no rule with the search: it uses no target planes, returns or minima. It asks only whether an orbit
hits, and when.
"""
