"""Physical constants. Masses, radii and harmonics are those of DE440 (Park et al. 2021)."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

AU_KM = 149_597_870.7  # IAU 2012 B2
DAY_S = 86_400.0
YEAR_D = 365.25
AU_D_KM_S = AU_KM / DAY_S
MJD_ZERO_JD = 2_400_000.5
J2000_MJD = 51_544.5
LIGHT_KM_S = 299_792.458
LIGHT_AU_D = LIGHT_KM_S / AU_D_KM_S
OBLIQUITY_RAD = math.radians(84_381.448 / 3600)  # IAU 1976, which defines the J2000 ecliptic of JPL and the MPC

GM_SUN_AU3_D2 = 2.9591220828411956e-04
GM_EARTH_AU3_D2 = 8.8876924467071022e-10
GM_MOON_AU3_D2 = 1.0931894624024351e-11

SUN_RADIUS_KM = 696_000.0
EARTH_RADIUS_KM = 6378.1363  # as in OrbFit; DE440's is 0.3 m more
MOON_RADIUS_KM = 1737.4
EARTH_J2 = 1.08262539e-3

# Acceleration at 1 au of a black body of 1 m²/kg, from the nominal solar irradiance of 1361 W/m² (IAU 2015 B3).
RADIATION_AU_D2 = 1361.0 / 299_792_458.0 * DAY_S**2 / (AU_KM * 1000)
