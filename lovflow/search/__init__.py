"""The search for minima of distance and for rim crossings along returns (sections 2.1 and 4.2 of the paper)."""
