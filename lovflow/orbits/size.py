"""An asteroid's size and mass, estimated from its brightness alone. A NaN input gives a NaN result."""

import math

# The assumptions of OrbFit and of JPL's Sentry.
ALBEDO = 0.154
DENSITY_KG_M3 = 2600.0


def diameter_km(h_mag: float) -> float:
    """Return the diameter for an absolute magnitude, assuming `ALBEDO`. With H = 0 and albedo 1 it is 1329 km."""
    return 1329 * 10 ** (-h_mag / 5) / math.sqrt(ALBEDO)


def is_guessed(h_mag: float, diameter: float) -> bool:
    """Return whether a diameter in km is just the estimate from the absolute magnitude, rather than a measurement."""
    return math.isclose(diameter, diameter_km(h_mag))


def mass_kg(diameter_km: float, density_kg_m3: float = DENSITY_KG_M3) -> float:
    return math.pi / 6 * density_kg_m3 * (1000 * diameter_km) ** 3
