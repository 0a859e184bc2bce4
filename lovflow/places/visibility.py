"""Whether an asteroid can be observed at a time, and how likely an image is to show it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from lovflow.errors import InputError
from lovflow.fit.prediction import Sky, Station
from lovflow.orbits.constants import Floats

# Over about this range of magnitudes, a survey's efficiency falls from nearly all to nearly none (one sigma).
_EFFICIENCY_MAG = 0.2
LIMIT_RANGE_MAG = (-30.0, 40.0)  # from the Sun to far beyond any telescope; anything else is a mistake


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not (isinstance(value, int | float | np.number) and low <= value <= high):
        raise InputError(f"`{name}` must lie between {low:g} and {high:g}, and is {value!r}")


class Limits(NamedTuple):
    """What an observer can reach. At the Earth's centre only the first two apply."""

    limit_mag: float
    min_elongation_deg: float = 45.0  # the surveys go about this close to the Sun, in twilight
    min_altitude_deg: float = 20.0  # three times the air of the zenith
    max_sun_altitude_deg: float = -12.0  # the end of nautical twilight

    def check(self) -> None:
        check_range("limit_mag", self.limit_mag, *LIMIT_RANGE_MAG)
        check_range("min_elongation_deg", self.min_elongation_deg, 0, 180)
        check_range("min_altitude_deg", self.min_altitude_deg, -90, 90)
        check_range("max_sun_altitude_deg", self.max_sun_altitude_deg, -90, 90)

    def is_dark(self, station: Station) -> NDArray[np.bool_]:
        """Tell at which of its times it is night at a station. At the Earth's centre it always is."""
        return ~(station.altitude_deg(station.sun) > self.max_sun_altitude_deg)

    def are_met(self, station: Station, sky: Sky, h_mag: Floats) -> NDArray[np.bool_]:
        """Tell whether each of n orbits, with absolute magnitudes `h_mag` (n,), is observable at each of m times."""
        is_bright = h_mag[:, None] + sky.dimming_mag <= self.limit_mag
        is_low = station.altitude_deg(sky.direction) < self.min_altitude_deg
        is_clear = station.elongation_deg(sky.direction) >= self.min_elongation_deg
        return np.asarray(is_bright & is_clear & ~is_low & self.is_dark(station))


def trailing_mag(rate_arcsec_min: Floats, exposure_s: float | Floats, seeing_arcsec: float) -> Floats:
    """Return how much fainter a moving object seems to a search for point sources.

    This is the detection loss that Jones et al. (2018) fitted for the Rubin Observatory's survey.
    """
    trail = rate_arcsec_min / 60 * exposure_s / seeing_arcsec
    return 1.25 * np.log10(1 + 0.42 * trail**2 / (1 + 0.003 * trail))


class Detection(NamedTuple):
    """What is assumed of an image, and of the brightness of the object in it."""

    exposure_s: float = 60.0
    seeing_arcsec: float = 1.0
    fill: float = 0.97  # that of a single chip away from the Milky Way. A mosaic has 0.8 to 0.9
    h_sigma_mag: float = 0.5  # the usual error of a catalogue's H
    light_curve_mag: float = 0.5

    def check(self) -> None:
        for name, high in (("exposure_s", 1e5), ("fill", 1), ("h_sigma_mag", 5), ("light_curve_mag", 5)):
            check_range(name, getattr(self, name), 0, high)
        check_range("seeing_arcsec", self.seeing_arcsec, 0.01, 100)

    @property
    def brightness_sigma_mag(self) -> float:
        """Return the uncertainty of the object's magnitude at any one time."""
        return math.hypot(self.h_sigma_mag, self.light_curve_mag)

    def chance(self, margin_mag: Floats, sigma_mag: float = 0.0) -> Floats:
        """Return the chance to detect an object in a field, if it is `margin_mag` ± `sigma_mag` above the limit."""
        return np.asarray(self.fill * ndtr(margin_mag / math.hypot(sigma_mag, _EFFICIENCY_MAG)))
