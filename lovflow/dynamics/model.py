"""The force model: which bodies attract, and which engine integrates."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from lovflow.orbits.constants import (
    AU_KM,
    EARTH_RADIUS_KM,
    GM_EARTH_AU3_D2,
    GM_MOON_AU3_D2,
    GM_SUN_AU3_D2,
    MOON_RADIUS_KM,
    SUN_RADIUS_KM,
)
from lovflow.orbits.solution import DistanceLaw, Law


class Body(NamedTuple):
    name: str
    spk_id: int
    centre_spk_id: int
    gm_au3_d2: float
    radius_km: float = 0.0


# SUN, EARTH and MOON are indices into PLANETS. Masses are DE440's; planets other than the Earth include their moons.
SUN, EARTH, MOON = range(3)
PLANETS = (
    Body("Sun", 10, 0, GM_SUN_AU3_D2, SUN_RADIUS_KM),
    Body("Earth", 399, 3, GM_EARTH_AU3_D2, EARTH_RADIUS_KM),
    Body("Moon", 301, 3, GM_MOON_AU3_D2, MOON_RADIUS_KM),
    Body("Mercury", 1, 0, 4.9125001948893182e-11, 2439.4),
    Body("Venus", 2, 0, 7.2434523326441187e-10, 6051.8),
    Body("Mars", 4, 0, 9.5495488297258119e-11, 3389.5),
    Body("Jupiter", 5, 0, 2.8253458252257917e-07, 69911.0),
    Body("Saturn", 6, 0, 8.4597059933762903e-08, 58232.0),
    Body("Uranus", 7, 0, 1.2920265649682399e-08, 25362.0),
    Body("Neptune", 8, 0, 1.5243573478851939e-08, 24622.0),
    Body("Pluto", 9, 0, 2.1750964648933581e-12, 1188.3),
)
EARTH_MOON_BARYCENTRE = Body("Earth-Moon barycentre", 3, 0, 0.0)

ASTEROIDS = {
    number: Body(name, 2_000_000 + number, 10, gm_au3_d2, radius_km)
    for number, name, gm_au3_d2, radius_km in (
        (1, "Ceres", 1.3964518123081070e-13, 470.0),
        (2, "Pallas", 3.0471146330043200e-14, 255.0),
        (3, "Juno", 4.2823439677995011e-15, 125.0),
        (4, "Vesta", 3.8548000225257904e-14, 260.0),
        (7, "Iris", 2.5416014973471498e-15, 100.0),
        (10, "Hygiea", 1.2542530761640810e-14, 215.0),
        (15, "Eunomia", 4.5107799051436795e-15, 135.0),
        (16, "Psyche", 3.5445002842488978e-15, 110.0),
        (31, "Euphrosyne", 2.4067012218937576e-15, 135.0),
        (52, "Europa", 5.9824315264869841e-15, 160.0),
        (65, "Cybele", 2.0917175955133682e-15, 130.0),
        (87, "Sylvia", 4.8345606546105521e-15, 135.0),
        (88, "Thisbe", 2.6529436610356353e-15, 110.0),
        (107, "Camilla", 3.2191392075878588e-15, 125.0),
        (511, "Davida", 8.6836253492286545e-15, 150.0),
        (704, "Interamnia", 6.3110343420878887e-15, 165.0),
    )
}
JPL_ASTEROIDS = "jpl"  # as `asteroid_file`, selects JPL's file, which the optional extra `asteroids` installs

# Approaches are recorded within these distances, indexed like PLANETS. The Moon's is as many of its own radii
# as the Earth's, which gives both targets the same generic completeness from one sampling.
TARGET_PLANE_AU = (0.0, 0.2, 0.2 * MOON_RADIUS_KM / EARTH_RADIUS_KM)
TARGET_PLANE_RADII = TARGET_PLANE_AU[EARTH] * AU_KM / EARTH_RADIUS_KM
ESCAPE_AU = 50.0
MAX_STEPS = 400_000  # for one orbit; a century takes some 3,000


@dataclass(frozen=True)
class ForceModel:
    """The forces to apply, the files that give the bodies' positions, and the engine that integrates.

    The Sun, the planets, the Moon, Pluto, solar relativity, the Earth's J2 and the orbit's own non-gravitational terms
    are always included. The object is small enough to put in a Dask graph: each worker opens the ephemeris files
    itself.
    """

    ephemeris: str | tuple[str, ...] | None = None  # a planetary SPK file, its parts, or "de422"; None is DE440
    asteroids: tuple[int, ...] = ()  # numbers, from ASTEROIDS
    law: Law = field(default_factory=DistanceLaw)
    engine: Literal["native", "rebound"] = "native"
    asteroid_file: str | None = None  # an SPK file, or JPL_ASTEROIDS; without one, lovflow integrates the asteroids

    @property
    def bodies(self) -> tuple[Body, ...]:
        return PLANETS + tuple(ASTEROIDS[number] for number in self.asteroids)

    def describe(self) -> str:
        asteroids = f", asteroids {' '.join(map(str, self.asteroids))}" if self.asteroids else ""
        return f"Sun, planets, Moon, Pluto, solar relativity, Earth J2{asteroids}"
