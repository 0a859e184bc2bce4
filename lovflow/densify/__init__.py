"""Densification adds points to the LOV, by the paper's procedure (section 4) or by adaptive scouting and refinement."""
