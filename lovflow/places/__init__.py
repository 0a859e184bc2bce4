"""Corridors, where an impactor hits, and keyholes, where it passes before. The paper covers neither."""
