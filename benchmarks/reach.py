"""Check by brute force that no orbit comes near the Earth where the coarse sampling places no scouts.

    python benchmarks/reach.py INPUT... [--objects 100] [--orbits 1000] [--as-of DATE] [--until DATE]

For each object it draws orbits evenly along the LOV and at random across it, and follows them to the horizon. Of those
dates that the MOID of the coarse sampling rules out, it prints the least MOID and the closest approach of any orbit.
"""

import argparse

import numpy as np

import lovflow
from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.moid import whole_moid_au
from lovflow.prepare.inputs import gather
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.prepare.preparation import prepare
from lovflow.prepare.settings import dated
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.sampled_lov import SampledLov

HALVINGS = 3  # of every interval, as scouts do. Each lets the margins rule out more


def halved_grid(lov: SampledLov) -> np.ndarray:
    return np.linspace(lov.grid[0], lov.grid[-1], (len(lov.grid) - 1) * 2**HALVINGS + 1)


def checkpoints_in_reach(lov: SampledLov) -> np.ndarray:
    """Return for each interval of `halved_grid` the number of checkpoints that scouting would look at."""
    checkpoints, first_sigma = Checkpoints(lov), lov.grid[:-1]
    reach = checkpoints.reach(np.arange(len(first_sigma)))
    for _ in range(HALVINGS):
        middle = first_sigma + reach.step_sigma / 2
        reach = reach.halved(lov, np.ones(len(middle), bool), checkpoints.scouted(middle)[0].tracks)
        first_sigma = np.concatenate([first_sigma, middle])
    return reach.checkpoints[np.argsort(first_sigma)]


def ruled_out(lov: SampledLov, orbits: int) -> tuple[float, float, float]:
    """Return the share of orbits and dates that is ruled out, and the least MOID and distance there, in au."""
    random = np.random.default_rng(0)
    sigma = np.sort(random.uniform(lov.grid[0], lov.grid[-1], orbits))
    in_reach = checkpoints_in_reach(lov)[np.searchsorted(halved_grid(lov), sigma) - 1]
    is_out = in_reach < len(lov.checkpoint_d)
    if not is_out.any():
        return 0.0, np.inf, np.inf
    sigma, in_reach = sigma[is_out], in_reach[is_out]
    lateral = random.normal(size=(len(sigma), lov.curve.dimension - 1))
    followed = lov.from_epoch(sigma, lateral, columns=0, tracked=True)

    dates_mjd_tdb = lov.curve.epoch_mjd_tdb + lov.checkpoint_d
    orbit, date = np.nonzero(np.arange(len(dates_mjd_tdb)) >= in_reach[:, None])
    sun, earth = (body_states(lov.model, body, dates_mjd_tdb)[date] for body in ("Sun", "Earth"))
    moid_au = whole_moid_au(followed.tracks[orbit, date, 0] - sun, earth - sun)

    met = followed.encounters
    is_later = met.mjd_tdb > np.append(lov.curve.epoch_mjd_tdb, dates_mjd_tdb)[in_reach[met.orbit]]
    distance_au = np.linalg.norm(met.states[is_later, 0, :3], axis=1)
    return len(orbit) / orbits / len(dates_mjd_tdb), np.nanmin(moid_au), distance_au.min(initial=np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--objects", type=int, default=100, help="take only the first so many")
    parser.add_argument("--orbits", type=int, default=1000)
    parser.add_argument("--as-of", default="2026-02-03")
    parser.add_argument("--until", default="2125")
    options = parser.parse_args()
    settings = dated(lovflow.Settings(as_of=options.as_of, until=options.until, sampling="coarse"))
    print("| Object | Ruled out | Least MOID there, au | Closest approach there, au |\n|---|--:|--:|--:|")
    rows = []
    for source in gather(options.inputs).sources[: options.objects]:
        tree = prepare(source, settings, None)
        if tree.attrs["method"] == "lov":
            rows.append(ruled_out(sampled_lov(tree), options.orbits))
            print(f"| {source.name} | {rows[-1][0]:.0%} | {rows[-1][1]:.4f} | {rows[-1][2]:.4f} |", flush=True)
    share, moid_au, distance_au = np.transpose(rows)
    print(f"| all {len(rows)} | {share.mean():.0%} | {moid_au.min():.4f} | {distance_au.min():.4f} |")


if __name__ == "__main__":
    main()
