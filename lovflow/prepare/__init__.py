"""Turning an input into a problem to search: its settings, its forces, its method, and its LOV or surface."""
