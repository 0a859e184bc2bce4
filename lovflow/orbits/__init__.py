"""Orbit solutions, observations, element sets and time scales."""
