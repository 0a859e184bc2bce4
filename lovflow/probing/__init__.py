"""Evaluating points of the LOV: the sweep, searches in lockstep, and the shortcut through checkpoints."""
