"""An audit of a stored result by brute force.

It shares no rule with the search: it knows no target plane, no return and no minimum. All that it asks of an orbit is
whether it hits, and when.
"""
