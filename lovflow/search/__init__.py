"""From close approaches to virtual impactors."""
