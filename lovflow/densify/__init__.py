"""New points of the LOV: the paper's procedure (its section 4), and adaptive scouting and refinement."""
