"""The paper's closing experiment: the impactors of a whole list by probability, with and without densification.

    python benchmarks/list_histogram.py FOLDER [--centres TABLE...] [--picture FILE] [--simulated]

The folder is that of `lists.py`, whose runs with the paper's sampling are read. An impactor's `found_by` tells whether
a run with less densification lists it too. Each table holds one centre's impactors of all objects, as `lovflow compare`
reads them.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from lovflow.formats.risk_tables import RiskTable, read_risk_tables
from lovflow.orbits.timescales import parse_date
from lovflow.risk.dates import SAME_DATE_D, cluster_dates
from lovflow.tables.codes import Target
from lovflow.views.plots.overview import histogram

IP_STAR = 1e-7
LEAST_DRAWN_IP = 1e-11  # a few impactors lie many decades lower, and would squeeze the picture
LAYERS = {"off": ["sweep"], "paper": ["sweep", "densification"]}
LAYERS["adaptive"] = [*LAYERS["paper"], "adaptive", "full_space"]
THRESHOLDS = (1e-5, 1e-6, 3e-7, 1e-7)


def earth_impactors(folder: Path) -> dict[str, dict[str, np.ndarray]]:
    """Return the columns of each complete object's Earth impactors."""
    objects = {}
    for file in sorted(folder.glob("paper/*.json")):
        if table := json.loads(file.read_text()).get("impactors"):
            is_earth = np.array(table["body_code"]) == Target.EARTH
            objects[file.stem] = {name: np.array(column)[is_earth] for name, column in table.items()}
    return objects


def exponent(ip: np.ndarray, least_ip: float) -> str:
    """Fit the law N(> IP) ∝ IP^-k to the probabilities above `least_ip` by maximum likelihood, and give k ± its error.

    The error assumes independent impactors. Those of one object are not, so it is too small.
    """
    logarithms = np.log(ip[ip > least_ip] / least_ip)
    k = 1 / logarithms.mean()
    return f"{k:.2f} ± {k / np.sqrt(len(logarithms)):.2f}"


def print_counts(series: dict[str, np.ndarray]) -> None:
    above = " | ".join(f"{each:g}" for each in THRESHOLDS)
    print(f"| Densify | All | Above {above} | k above 1e-6 | k above 1e-7 |\n|---|{'--:|' * (len(THRESHOLDS) + 3)}")
    for mode, ip in series.items():
        counts = " | ".join(f"{np.count_nonzero(ip > each):,}" for each in (0, *THRESHOLDS))
        print(f"| {mode} | {counts} | {exponent(ip, 1e-6)} | {exponent(ip, IP_STAR)} |")


def by_date(table: RiskTable, span_mjd: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the dates of a centre's impactors within a span of time, and the total probability of each date."""
    mjd, ip = np.array([(row.mjd_utc, row.ip) for row in table.rows]).reshape(-1, 2).T
    is_within = (span_mjd[0] < mjd) & (mjd < span_mjd[1])
    date = cluster_dates(mjd[is_within])
    totals = np.bincount(date, ip[is_within])
    return np.bincount(date, (mjd * ip)[is_within]) / totals, totals


def print_centres(objects: dict[str, Any], centres: list[dict[str, RiskTable]], span_mjd: tuple[float, float]) -> None:
    """Print how many of the dates that all centres have are listed, and how the total probabilities compare."""
    shared_ip, is_listed, ratios = [], {mode: list[bool]() for mode in LAYERS}, []
    for name, own in objects.items():
        if not all(name in centre for centre in centres):
            continue
        theirs = [by_date(centre[name], span_mjd) for centre in centres]
        totals = [ip.sum() for _, ip in theirs]
        if min(totals) > IP_STAR:
            ratios.append([own["ip"].sum() / total for total in totals] + [totals[0] / totals[-1]])
        for date in theirs[0][0]:
            shared_ip.append(min(ip[abs(mjd - date) < SAME_DATE_D].sum() for mjd, ip in theirs))
            found_by = own["found_by"][abs(own["mjd_tdb"] - date) < SAME_DATE_D]
            for mode, layers in LAYERS.items():
                is_listed[mode].append(np.isin(found_by, [*layers, "ranging", "count"]).any())
    print(f"\n| Dates that all centres put above | Dates | Listed: {' | '.join(LAYERS)} |\n|---|{'--:|' * 4}")
    for threshold in THRESHOLDS:
        is_above = np.array(shared_ip) > threshold
        counts = " | ".join(str(np.sum(each, where=is_above)) for each in is_listed.values())
        print(f"| {threshold:g} | {is_above.sum()} | {counts} |")
    print(f"\nThe ratio of the total probabilities, for the {len(ratios)} objects that all centres put above IP*:")
    sources = [next(iter(centre.values())).source for centre in centres]
    labels = [f"lovflow to {source}" for source in sources] + [f"{sources[0]} to {sources[-1]}"]
    for label, ratio in zip(labels, np.transpose(ratios), strict=True):
        within = (np.mean((1 / factor < ratio) & (ratio < factor)) for factor in (2, 10))
        print("{}: median {:.2f}; {:.0%} within a factor of 2, {:.0%} of 10".format(label, np.median(ratio), *within))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--centres", nargs="+", default=[])
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--simulated", action="store_true", help="say in the picture that the astrometry is simulated")
    parser.add_argument("--as-of", default="2026-02-03")
    parser.add_argument("--until", default="2120", help="the centres' dates count up to here, before their horizons")
    options = parser.parse_args()
    objects = earth_impactors(options.folder)
    ip, found_by = (np.concatenate([each[name] for each in objects.values()]) for name in ("ip", "found_by"))
    series = {mode: ip[np.isin(found_by, layers)] for mode, layers in LAYERS.items()}
    print(f"{len(objects)} objects. Ranging found {np.sum(found_by == 'ranging')} impactors, which are left out.")
    print(f"Only the full space gave {np.sum((found_by == 'full_space') & (ip > IP_STAR))} above IP*.\n")
    print_counts(series)
    if options.centres:
        span_mjd = parse_date(options.as_of), parse_date(options.until)
        for own in objects.values():
            is_within = (span_mjd[0] < own["mjd_tdb"]) & (own["mjd_tdb"] < span_mjd[1])
            own.update({name: column[is_within] for name, column in own.items()})
        print_centres(objects, [read_risk_tables(each) for each in options.centres], span_mjd)
    if options.picture:
        title = f"{len(objects)} objects{', simulated astrometry' * options.simulated}: impactors by probability"
        named = {f"densify {mode}": each[each > LEAST_DRAWN_IP] for mode, each in series.items()}
        histogram(title, named, IP_STAR, None).savefig(options.picture, dpi=130)


if __name__ == "__main__":
    main()
