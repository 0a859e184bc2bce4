"""Whether the weights are honest: how far the orbit from a whole arc lies from that of an early part of the arc.

Usage: python benchmarks/honest_weights.py FOLDER

The folder holds the Minor Planet Center's astrometry of the objects below. The script also runs on release 0.2.0, with
that release's checkout first on PYTHONPATH.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

import lovflow
from lovflow.fit.determination import Fit
from lovflow.prepare.forces import fit_astrometry
from lovflow.prepare.settings import dated

# Every real object at hand with 30 observations or more and without an orbit computer's sigmas, once each.
FILES = (
    "433.obs", "1566.obs", "1862.obs", "29075.obs", "99942_2004_2022.obs", "101955_1999_2006.obs",
    "1997XF11_1997_1998.obs", "2000SG344.obs", "2001AV43.obs", "2004XK3.obs", "2008JL3.obs", "2008TC3.obs",
    "2009FD.obs", "2010RF12.obs", "2015DU.obs", "2018XQ2.psv", "2020NB1.obs", "2023CX1_first32.psv", "2023QR6.obs",
    "2024BX1.obs", "2024MK.obs", "2024PT5.obs", "2024XA1.psv", "2024YR4_to_2025-05.obs",
)  # fmt: skip
SHARES = (1 / 3, 2 / 3)  # of the observations, in time order, that make an early part


class Distance(NamedTuple):
    """A distance in sigmas, and the number of parameters in which it is measured."""

    sigmas: float
    parameters: int

    @property
    def chance(self) -> float:
        """The probability of a distance this large or larger, under the χ² law."""
        return float(chi2.sf(self.sigmas**2, self.parameters))


def distance(early: Fit, whole: Fit) -> Distance:
    """Return how far the whole arc's orbit is from the early fit, as the root of the rise in the early fit's χ².

    That is the distance in the early covariance's sigmas, and it stays right where the confidence region is curved.
    """
    moved = whole.problem.at(early.orbit.epoch_mjd_tdb, whole.orbit.vector[None])[1][0]
    best, other = early.problem.linearise(np.array([early.orbit.vector, moved])).cost
    return Distance(float(np.sqrt(max(other - best, 0)) / early.inflation), len(early.problem.slots))


def distances(path: Path) -> list[Distance]:
    """Return the distance for each early part of a file's arc."""
    astrometry, settings = lovflow.read(path), dated(lovflow.Settings(as_of="2026-01-01"))
    records, radar = astrometry.records, astrometry.radar
    whole, found = fit_astrometry(astrometry, settings, None), []
    for share in SHARES:
        end = records["mjd_utc"][int(share * len(records))]
        part = replace(astrometry, records=records[records["mjd_utc"] < end], radar=radar[radar["mjd_utc"] < end])
        found.append(distance(fit_astrometry(part, settings, None), whole))
    return found


def main(folder: Path) -> None:
    everything = []
    for name in FILES:
        everything += (found := distances(folder / name))
        print(f"{name:24}", *(f"{each.sigmas:6.1f} in {each.parameters} ({each.chance:.1g})" for each in found))
    print(f"RMS of the distances: {np.sqrt(np.mean([each.sigmas**2 for each in everything])):.2f}")
    for level in (0.5, 0.1, 0.01):
        beyond = sum(each.chance < level for each in everything)
        print(f"outside the {1 - level:.0%} region: {beyond}; the law expects {level * len(everything):.1f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
