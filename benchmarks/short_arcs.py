"""The cost of ranging, beside that of two runs of the LOV with the paper's densification. It takes about five minutes.

python benchmarks/short_arcs.py [--hour FILE]
"""

import argparse
import tempfile
from pathlib import Path

from runs import CATALOGS, whole_run

# The MPC's first three positions of 2024 BX1.
TRACKLET = """provID|mode|stn|obsTime|ra|dec|astCat|mag|band
2024 BX1|CCD|K88|2024-01-20T21:48:27.36Z|116.619417|45.391194|Gaia2|18.0|G
2024 BX1|CCD|K88|2024-01-20T21:50:15.36Z|116.615625|45.398389|Gaia2|18.0|G
2024 BX1|CCD|K88|2024-01-20T21:52:03.36Z|116.611375|45.405611|Gaia2|18.1|G
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hour", type=Path, help="2008 EK68's astrometry, if at hand; else the tracklet stands in")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (tracklet := Path(folder) / "tracklet.psv").write_text(TRACKLET)
        whole_run(tracklet, "2024-02-19")  # so that nothing is left to compile
        print("| Ranging | CPU s | LOV | CPU s | Ratio |\n|---|--:|---|--:|--:|")
        for by_ranging, by_lov in (
            ((tracklet, "2024-02-19"), (CATALOGS / "2024YR4-2025-01.toml", "2125")),
            ((options.hour or tracklet, "2120"), (CATALOGS / "2000SG344-2002.toml", "2120")),
        ):
            runs = [(whole_run(file, until, {"densify": "paper"}), until) for file, until in (by_ranging, by_lov)]
            cells = [f"{run['object']} to {until} | {run['cpu_s']:.1f}" for run, until in runs]
            print(f"| {' | '.join(cells)} | {runs[0][0]['cpu_s'] / runs[1][0]['cpu_s']:.2f} |", flush=True)


if __name__ == "__main__":
    main()
