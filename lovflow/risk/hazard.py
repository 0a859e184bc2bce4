"""Impact energy, and the Palermo and Torino scales. A NaN in gives a NaN out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from lovflow.orbits.constants import Floats

MEGATON_J = 4.2e15  # as in OrbFit and in JPL's Sentry
TORINO_HORIZON_YEARS = 100.0  # the scale is not defined beyond


def energy_mt(mass_kg: float | Floats, speed_km_s: ArrayLike) -> Floats:
    return 0.5 * mass_kg * (1000 * np.asarray(speed_km_s)) ** 2 / MEGATON_J


def palermo(ip: ArrayLike, energy_mt: ArrayLike, years: ArrayLike) -> Floats:
    """Return the Palermo scale (Chesley et al. 2002) of an impact that is `years` ahead, or NaN for the past.

    It is log₁₀ of the ratio of `ip` to the probability of any impact at least as large by then. Impacts of at least E
    megatons come 0.03 E^-0.8 times a year.
    """
    years = np.where(np.asarray(years) > 0, years, np.nan)
    return np.log10(np.asarray(ip) / (0.03 * np.asarray(energy_mt) ** -0.8 * years))


def cumulative_palermo(values: Floats) -> float:
    """Return the Palermo value of several impactors together.

    NaNs are skipped, and the result is NaN if none is left.
    """
    values = values[~np.isnan(values)]
    return math.log10(np.sum(10**values)) if len(values) else math.nan


def torino(ip: ArrayLike, energy_mt: ArrayLike, years: ArrayLike) -> Floats:
    """Return the Torino scale (Binzel 2000). It is NaN for the past, and for more than a century ahead.

    Its chart is cut at probabilities of 0.01 and 0.99, at energies of 1, 100 and 100,000 Mt, and along the lines on
    which log E + 1.5 log IP is -4, -1 and 2.
    """
    ip, size, years = np.asarray(ip), np.log10(energy_mt), np.asarray(years)
    level, likely, certain = size + 1.5 * np.log10(ip), ip >= 0.01, ip >= 0.99
    rules = (
        (np.isnan(level) | ~((years > 0) & (years <= TORINO_HORIZON_YEARS)), np.nan),
        ((size < 0) | (level < -4), 0),
        (certain, 8.0 + (size >= 2) + (size >= 5)),
        (likely & (size < 2), 3),
        (likely & (size >= 5), 7),
        (likely, 4 + (level >= 2)),
        (level >= 2, 6),
    )
    return np.select([rule[0] for rule in rules], [rule[1] for rule in rules], default=1 + (level >= -1))
