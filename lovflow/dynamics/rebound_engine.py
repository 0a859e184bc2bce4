"""The reference engine: REBOUND's IAS15 with ASSIST's forces, one simulation for each orbit.

It shares no numerical code with the native engine, and is hundreds of times slower.
"""

import ctypes
import threading
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from lovflow.dynamics.assist_files import files_for
from lovflow.dynamics.launch import Encounters, Launch, Propagation
from lovflow.dynamics.model import (
    ASTEROIDS,
    EARTH,
    ESCAPE_AU,
    MAX_STEPS,
    MOON,
    PLANETS,
    SUN,
    TARGET_PLANE_AU,
    ForceModel,
)
from lovflow.errors import InputError
from lovflow.orbits.constants import AU_KM, GM_SUN_AU3_D2, J2000_MJD, RADIATION_AU_D2, Floats
from lovflow.orbits.fate import Fate

try:
    import assist
    import rebound
except ImportError:
    raise InputError(
        "REBOUND and ASSIST are not installed; in lovflow's folder run: pip install '.[rebound]' (needs a C compiler)"
    ) from None

EPSILON = 1e-9  # IAS15's default accuracy
_NEAR_STEP_D = 3.0  # minima are noticed at the ends of steps, so these are kept short near the Earth
_DIFFERENCE_D = 0.01
# ASSIST reads a file's masses with C's strtok, whose state all threads share. Two at once would get wrong masses.
_opening = threading.Lock()


@lru_cache
def _ephemeris(planets: str, asteroids: str | None, thread: int) -> Any:
    """Return one thread's own ephemeris."""
    with _opening:
        ephemeris = assist.Ephem(planets, asteroids)
    ephemeris.J3E = ephemeris.J4E = 0.0
    return ephemeris


class Simulation:
    """A REBOUND simulation of one barycentric orbit vector and its variations, (1 + k, 10), with lovflow's forces.

    It can be propagated from `mjd_tdb` as far as `end_mjd_tdb`. ASSIST counts days from J2000.
    """

    def __init__(
        self, model: ForceModel, mjd_tdb: float, end_mjd_tdb: float, vectors: Floats, epsilon: float = EPSILON
    ) -> None:
        if model.asteroids and set(model.asteroids) != set(ASTEROIDS):
            raise InputError("the REBOUND engine cannot leave one of the perturbing asteroids out")
        parameters = vectors[:, 6:9].copy()
        if model.law.delay_d and parameters.any():
            raise InputError(
                f"the REBOUND engine has no delayed outgassing, and this orbit has DT = {model.law.delay_d:g} days; "
                "only the native engine can propagate it"
            )
        if vectors[:, 9].any():
            if model.law.nm != 2 or model.law.nk != 0:
                raise InputError("the REBOUND engine has radiation pressure only with an inverse-square law")
            parameters[:, 0] += vectors[:, 9] * RADIATION_AU_D2 / (model.law.aln * model.law.r0_au**2)
        if parameters.any() and not parameters[0].any():
            parameters[0, 1] = 1e-40  # ASSIST skips the term, and so its partials, when it is zero

        self.ephemeris = _ephemeris(*files_for(model, *sorted((mjd_tdb, end_mjd_tdb))), threading.get_ident())
        self.sim = rebound.Simulation()
        self.extras = assist.Extras(self.sim, self.ephemeris)
        self.sim.ri_ias15.adaptive_mode = 2  # attaching ASSIST selects a mode that stalls near the Earth
        self.sim.ri_ias15.epsilon = epsilon
        optional = {"ASTEROIDS": bool(model.asteroids), "NON_GRAVITATIONAL": parameters.any()}
        self.extras.forces = [
            "SUN",
            "PLANETS",
            "EARTH_HARMONICS",
            "GR_SIMPLE",
            *filter(optional.get, optional),
        ]
        self.extras.alpha, self.extras.r0, self.extras.nm, self.extras.nn, self.extras.nk = model.law[:5]
        self.sim.add(x=1.0)
        for _ in vectors[1:]:
            self.sim.add_variation(testparticle=0)
        self.extras.particle_params = parameters.ravel()
        self.restart(mjd_tdb - J2000_MJD, vectors[:, :6])

    def restart(self, time_d: float, states: Floats) -> None:
        self.sim.t = time_d
        for index, state in enumerate(states):
            self.sim.particles[index].xyz, self.sim.particles[index].vxyz = state[:3], state[3:]

    def states(self) -> Floats:
        return np.array([particle.xyz + particle.vxyz for particle in self.sim.particles])

    def body(self, body: int, time_d: float) -> Floats:
        particle = self.ephemeris.get_particle({SUN: 0, EARTH: 3, MOON: 4}[body], time_d)
        return np.array(particle.xyz + particle.vxyz)

    def states_at(self, mjd_tdb: float) -> Floats:
        self.sim.integrate(mjd_tdb - J2000_MJD)
        return self.states()


class _Step:
    """Gives states within one integration step.

    It integrates a second simulation, `probe`, from the start of the step, so that the main one is not disturbed.
    """

    def __init__(self, probe: Simulation, start_d: float, states: Floats) -> None:
        self.probe, self.start_d, self.start = probe, start_d, states

    def states(self, time_d: float) -> Floats:
        self.probe.restart(self.start_d, self.start)
        if time_d != self.start_d:
            rebound.clibrebound.reb_integrator_ias15_reset(ctypes.byref(self.probe.sim))  # forget the last probe
            self.probe.sim.dt = time_d - self.start_d
            self.probe.sim.integrate(time_d)
        return self.probe.states()

    def relative(self, body: int, time_d: float) -> Floats:
        return self.states(time_d)[0] - self.probe.body(body, time_d)

    def encounter(self, body: int, end_d: float, passed: bool) -> tuple[float, bool] | None:
        """Return the time of an approach or an impact in this step and whether it is an impact, or None for neither.

        `passed` says that the distance to the body has a minimum within the step.
        """

        def closing(time_d: float) -> float:
            state = self.relative(body, time_d)
            return float(state[:3] @ state[3:])

        def height_au(time_d: float) -> float:
            return float(np.linalg.norm(self.relative(body, time_d)[:3])) - PLANETS[body].radius_km / AU_KM

        if passed and closing(self.start_d) * closing(end_d) < 0:
            end_d = brentq(closing, self.start_d, end_d, xtol=1e-11)
        if height_au(end_d) < 0:
            return (
                brentq(height_au, self.start_d, end_d, xtol=1e-11) if height_au(self.start_d) > 0 else self.start_d
            ), True
        return (
            (end_d, False)
            if passed and np.linalg.norm(self.relative(body, end_d)[:3]) < TARGET_PLANE_AU[body]
            else None
        )

    def record(self, body: int, time_d: float) -> tuple[Floats, Floats, Floats]:
        """Return the fields `acceleration`, `body_motion` and `states` of `Encounters` at this time.

        ASSIST gives no accelerations, so they come from central differences of the velocities.
        """
        states = self.states(time_d)
        states[0] -= self.probe.body(body, time_d)
        short_d = min(_DIFFERENCE_D, 1e-3 * float(np.linalg.norm(states[0, :3]) / np.linalg.norm(states[0, 3:])))
        acceleration = (self.relative(body, time_d + short_d) - self.relative(body, time_d - short_d))[3:] / (
            2 * short_d
        )
        before, now, after = (
            self.probe.body(body, time_d + shift) - self.probe.body(SUN, time_d + shift)
            for shift in (-_DIFFERENCE_D, 0, _DIFFERENCE_D)
        )
        return acceleration, np.concatenate([now, (after - before)[3:] / (2 * _DIFFERENCE_D)]), states


def _solar_fate(state: Floats, direction: int) -> Fate:
    """Return HIT_SUN or ESCAPED if a heliocentric state ends the propagation, and otherwise NOT_COMPUTED."""
    distance = np.linalg.norm(state[:3])
    if distance < PLANETS[SUN].radius_km / AU_KM:
        return Fate.HIT_SUN
    unbound = state[3:] @ state[3:] > 2 * GM_SUN_AU3_D2 / distance
    leaving = distance > ESCAPE_AU and direction * state[:3] @ state[3:] > 0
    return Fate.ESCAPED if unbound and leaving else Fate.NOT_COMPUTED


def _propagate_one(
    model: ForceModel, launch: Launch, orbit: int, found: list[Any], tracks: Floats
) -> tuple[Fate, float]:
    """Propagate one orbit of a launch, and return its fate and the days from the epoch to its end.

    Its encounters are appended to `found`, and its states at `launch.track_d` are written to `tracks`.
    """
    sign, start_d, epoch_d = launch.direction, launch.start_d[orbit], launch.epoch_mjd_tdb - J2000_MJD
    span = launch.epoch_mjd_tdb + sign * start_d, launch.epoch_mjd_tdb + sign * launch.end_d.max()
    main, probe = (Simulation(model, *span, launch.vectors[orbit]) for _ in range(2))
    sim = main.sim
    sim.dt, track = sign * 1e-4, np.searchsorted(launch.track_d, start_d)
    states = main.states()
    before = {body: states[0] - main.body(body, sim.t) for body in (EARTH, MOON)}
    for _ in range(MAX_STEPS):
        step = _Step(probe, sim.t, states)
        sim.dt = sign * min(abs(sim.dt), _NEAR_STEP_D if np.linalg.norm(before[EARTH][:3]) < 0.4 else 32.0)
        sim.step()
        states, elapsed_d = main.states(), sign * (sim.t - epoch_d)
        if not np.isfinite(states).all():
            return Fate.STALLED, elapsed_d
        while track < len(launch.track_d) and launch.track_d[track] <= elapsed_d:
            tracks[track] = step.states(epoch_d + sign * launch.track_d[track])
            track += 1
        for body, earlier in before.items():
            now = before[body] = states[0] - main.body(body, sim.t)
            distance, radius = np.linalg.norm(now[:3]), PLANETS[body].radius_km / AU_KM
            reach = TARGET_PLANE_AU[body] if elapsed_d >= launch.watch_from_d[orbit] else radius
            passed = sign * (earlier[:3] * earlier[3:]).sum() < 0 <= sign * (now[:3] * now[3:]).sum()
            close = distance < reach + np.linalg.norm(now[:3] - earlier[:3])
            event = step.encounter(body, sim.t, passed) if distance < radius or (passed and close) else None
            if event and sign * (event[0] - epoch_d) <= launch.end_d[orbit]:
                found.append((orbit, body, event[1], event[0] + J2000_MJD, *step.record(body, event[0])))
                if event[1]:
                    return Fate(Fate.HIT_EARTH + body - EARTH), sign * (event[0] - epoch_d)
        if elapsed_d > launch.end_d[orbit]:
            return Fate.COMPLETED, launch.end_d[orbit]
        if fate := _solar_fate(states[0] - main.body(SUN, sim.t), sign):
            return fate, elapsed_d
    return Fate.STALLED, elapsed_d


def propagate_launch(model: ForceModel, launch: Launch) -> Propagation:
    """Propagate the orbits of a launch with REBOUND, one after the other."""
    count, columns, _ = launch.vectors.shape
    found: list[Any] = []
    tracks = np.full((count, len(launch.track_d), columns, 6), np.nan)
    fates, ends_d = zip(
        *(_propagate_one(model, launch, orbit, found, tracks[orbit]) for orbit in range(count)), strict=True
    )
    encounters = Encounters(*map(np.array, zip(*found, strict=True))) if found else Encounters.none(columns)
    return Propagation(np.array(fates), launch.epoch_mjd_tdb + launch.direction * np.array(ends_d), encounters, tracks)
