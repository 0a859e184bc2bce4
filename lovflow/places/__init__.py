"""Where an impactor hits, and where it passes before: corridors and keyholes. The paper stops short of these."""
