"""The steps from minima to impactors: probability (section 5.2 of the paper), hazard, and the completeness account."""
