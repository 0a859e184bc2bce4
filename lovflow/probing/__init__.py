"""The propagation of points of the LOV: the sweep, searches that run in lockstep, and restarts from checkpoints."""
