"""The radar model: from propagated states to the delay, the Doppler shift and their partials (Yeomans et al. 1992).

As in OrbFit, a delay is half the round trip as a length, and a Doppler shift the rate of that. Both refer to the time
of reception, and to the stations' clocks. Vectors are barycentric ICRF, in au and days.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import erfa
import numpy as np
from numpy.typing import NDArray

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import ForceModel
from lovflow.fit.arc import dot, length
from lovflow.fit.earth_rotation import ROTATION_RAD_D, spin_axis, to_terrestrial
from lovflow.fit.observers import site_km
from lovflow.orbits.constants import AU_KM, GM_EARTH_AU3_D2, GM_SUN_AU3_D2, LIGHT_AU_D, Floats, Mask
from lovflow.orbits.timescales import reported_to_tdb, tdb_to_tt

_LIGHT_ITERATIONS = 4  # each gains a factor v/c, of 1e-4
# The step of the finite differences for the Earth's acceleration and jerk. It is short compared with a month, and
# long enough that rounding does not matter.
_DIFFERENCE_D = 0.05
_SHAPIRO_AU = 2 * GM_SUN_AU3_D2 / LIGHT_AU_D**2
_ZENITH_AU = 2.1e-3 / AU_KM  # the troposphere's delay at the zenith, 7 ns, as a length
_RADIUS_ERROR = 0.5  # the share by which a radius that is guessed from H may be off


class _Place(NamedTuple):
    position: Floats
    velocity: Floats
    geocentric: Floats
    clock_au: Floats  # c times the part of TDB - TT that changes during a round trip
    clock_au_d: Floats


def has_known_stations(radar: NDArray[Any]) -> Mask:
    """Return which radar records have both a transmitter and a receiver with a known site."""
    return np.array(
        [all(site_km(code) is not None for code in pair) for pair in radar[["transmitter", "receiver"]].tolist()], bool
    )


@dataclass(frozen=True, eq=False)
class Echoes:
    """The values and sigmas of k radar measurements, with the positions of the Earth, the Sun and the stations.

    Attributes
    ----------
    value, sigma
        In km or km/day. An echo's peak comes from the surface, and is reduced to the centre by the object's radius.
    earth
        The Earth's position and its first three derivatives at the reception (k, 4, 3).
    transmitter_au, receiver_au, spin_axis
        The stations from the Earth's centre at the reception, and the axis about which they turn (k, 3).
    """

    mjd_tdb: Floats
    is_delay: Mask
    value: Floats
    sigma: Floats
    earth: Floats
    sun: Floats
    transmitter_au: Floats
    receiver_au: Floats
    spin_axis: Floats

    @classmethod
    def of(cls, radar: NDArray[Any], model: ForceModel, radius_km: float) -> "Echoes":
        """Prepare radar measurements for the fit, from `ECHO` records whose stations are known."""
        mjd_tdb = reported_to_tdb(radar["mjd_utc"])
        mjd_tt = tdb_to_tt(mjd_tdb)
        before, now, after = (body_states(model, "Earth", mjd_tdb + side * _DIFFERENCE_D) for side in (-1, 0, 1))
        acceleration = (after - before)[:, 3:] / (2 * _DIFFERENCE_D)
        jerk = (after - 2 * now + before)[:, 3:] / _DIFFERENCE_D**2
        rotation = to_terrestrial(radar["mjd_utc"], mjd_tt)
        transmitter_au, receiver_au = (
            erfa.trxp(rotation, np.reshape([site_km(code) for code in radar[role].tolist()], (-1, 3))) / AU_KM
            for role in ("transmitter", "receiver")
        )
        depth_km = radius_km * (radar["is_surface"] & radar["is_delay"])
        return cls(
            mjd_tdb=mjd_tdb,
            is_delay=radar["is_delay"].copy(),
            value=radar["value"] + depth_km,
            sigma=np.hypot(radar["sigma"], _RADIUS_ERROR * depth_km),
            earth=np.stack([now[:, :3], now[:, 3:], acceleration, jerk], axis=1),
            sun=body_states(model, "Sun", mjd_tdb),
            transmitter_au=transmitter_au,
            receiver_au=receiver_au,
            spin_axis=spin_axis(mjd_tt),
        )

    def __len__(self) -> int:
        return len(self.mjd_tdb)

    def __getitem__(self, rows: NDArray[Any]) -> "Echoes":
        return Echoes(*(getattr(self, field.name)[rows] for field in fields(self)))

    def _station(self, geocentric: Floats, ago_d: Floats) -> _Place:
        """Return a station's position, velocity and clock offset at `ago_d` (n, k, 1) days before the reception."""
        x, v, a, jerk = self.earth.swapaxes(0, 1)
        centre = x - ago_d * (v - ago_d / 2 * (a - ago_d / 3 * jerk))
        centre_velocity = v - ago_d * (a - ago_d / 2 * jerk)
        angle, polar = -ROTATION_RAD_D * ago_d, dot(geocentric, self.spin_axis) * self.spin_axis
        turned = polar + np.cos(angle) * (geocentric - polar) + np.sin(angle) * np.cross(self.spin_axis, geocentric)
        turning = ROTATION_RAD_D * np.cross(self.spin_axis, turned)
        # TDB - TT grows at the rate (v²/2 + GM/r - its mean over the Earth's orbit of 1 au) / c². For a station at ρ
        # from the Earth's centre, TDB - TT has the further term v·ρ / c² (Moyer 1981).
        gain = dot(v, v) / 2 + GM_SUN_AU3_D2 * (1 / length(x - self.sun[:, :3]) - 1.5)
        clock_au = (dot(centre_velocity, turned) - gain * ago_d) / LIGHT_AU_D
        clock_au_d = dot(centre_velocity, turning) / LIGHT_AU_D
        return _Place(centre + turned, centre_velocity + turning, turned, clock_au, clock_au_d)

    def _leg(self, station: _Place, bounce: Floats, velocity: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the extra path on one leg of the echo, its rate, and the unit vector from the station to the object.

        The extra path, in au, is the Sun's Shapiro delay plus the troposphere's delay. The rate has only the former.
        """
        range_au = length(bounce - station.position)
        unit = (bounce - station.position) / range_au
        both_au = length(bounce - self.sun[:, :3]) + length(station.position - self.sun[:, :3])
        shapiro_au = _SHAPIRO_AU * np.log((both_au + range_au) / (both_au - range_au))
        rate_au_d = 2 * _SHAPIRO_AU * both_au * dot(unit, velocity - station.velocity) / (both_au**2 - range_au**2)
        # Chao's mapping of the zenith delay, which stays finite at the horizon. The geocentre has no air above it.
        sine = np.clip(np.nan_to_num(dot(unit, station.geocentric) / length(station.geocentric), nan=1), 0, 0.9999)
        air_au = _ZENITH_AU / (sine + 0.00143 / (0.0445 + sine / np.sqrt(1 - sine**2)))
        return shapiro_au + air_au, rate_au_d, unit

    def residuals(self, states: Floats, partials: Floats | None = None) -> tuple[Floats, Floats]:
        """Return observed - computed (n, k), and the computed value's partials (n, k, N), in km and km/day.

        `states` (n, k, 6) and their `partials` (n, k, N, 6) are those at the reception. The step back to the bounce is
        a parabola in the fields of the Sun and the Earth, which is good to centimetres within 1 au.
        """
        position, velocity = states[..., :3], states[..., 3:]
        from_sun, from_earth = position - self.sun[:, :3], position - self.earth[:, 0]
        pull = GM_SUN_AU3_D2 * from_sun / length(from_sun) ** 3 + GM_EARTH_AU3_D2 * from_earth / length(from_earth) ** 3
        down_d = up_d = np.zeros((*states.shape[:2], 1))
        receiver = self._station(self.receiver_au, down_d)
        for _ in range(_LIGHT_ITERATIONS):
            bounce = position - down_d * (velocity + down_d / 2 * pull)
            up_d = down_d = length(bounce - receiver.position) / LIGHT_AU_D
        for _ in range(_LIGHT_ITERATIONS):
            transmitter = self._station(self.transmitter_au, down_d + up_d)
            up_d = length(bounce - transmitter.position) / LIGHT_AU_D
        velocity = velocity + down_d * pull
        (down_au, down_au_d, down), (up_au, up_au_d, up) = (
            self._leg(each, bounce, velocity) for each in (receiver, transmitter)
        )
        path_au = LIGHT_AU_D * (down_d + up_d) + down_au + up_au - (receiver.clock_au - transmitter.clock_au)

        # Differentiate the downleg's light time by the time of reception, and the upleg's by the time of the bounce.
        down_scale, up_scale = LIGHT_AU_D + dot(down, velocity), LIGHT_AU_D - dot(up, transmitter.velocity)
        down_rate = dot(down, velocity - receiver.velocity) / down_scale
        up_rate = dot(up, velocity - transmitter.velocity) / up_scale
        rate_au_d = LIGHT_AU_D * (down_rate + (1 - down_rate) * up_rate) + down_au_d + up_au_d
        rate_au_d -= receiver.clock_au_d - transmitter.clock_au_d
        residual = self.value - AU_KM / 2 * np.where(self.is_delay, path_au[..., 0], rate_au_d[..., 0])
        if partials is None:
            return residual, np.empty((*residual.shape, 0))

        # The partials leave out terms of the order v/c, and the change of the pull during the light time. At a range
        # of 2 au that is a few thousandths of them, which only slows a correction.
        along, across = (down + up) / 2, np.zeros_like(down)
        for station, unit, light_d in ((receiver, down, down_d), (transmitter, up, up_d)):
            relative = velocity - station.velocity
            across += (relative - unit * dot(unit, relative)) / (2 * LIGHT_AU_D * light_d)
        of_delay, of_rate = (
            np.concatenate([along, -down_d * along], -1),
            np.concatenate([across, along - down_d * across], -1),
        )
        return residual, AU_KM * (partials @ np.where(self.is_delay[:, None], of_delay, of_rate)[..., None])[..., 0]
