"""An asteroid's size and mass where only its brightness is known. A NaN in gives a NaN out."""

import math

# The assumptions of OrbFit and of JPL's Sentry.
ALBEDO = 0.154
DENSITY_KG_M3 = 2600.0


def diameter_km(h_mag: float) -> float:
    """1329 km is the diameter of a body of H = 0 and albedo 1."""
    return 1329 * 10 ** (-h_mag / 5) / math.sqrt(ALBEDO)


def is_guessed(h_mag: float, diameter: float) -> bool:
    """Whether a diameter in km comes from the brightness alone."""
    return math.isclose(diameter, diameter_km(h_mag))


def mass_kg(diameter_km: float, density_kg_m3: float = DENSITY_KG_M3) -> float:
    return math.pi / 6 * density_kg_m3 * (1000 * diameter_km) ** 3
