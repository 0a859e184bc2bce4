"""A folder of objects, and the top of their risk list.

    python workflows/risk_list.py FOLDER [STORE] [--scheduler ADDRESS]

Run it again to resume. The exit status is 1 if an object is not complete.
"""

from _common import OUTPUT, connected, new_parser, run_script

import lovflow

SHOWN_OBJECTS = 20


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("folder", help="of orbits and astrometry; or one such file")
    parser.add_argument("store", nargs="?", default=OUTPUT / "risk_list.zarr", help="(default: %(default)s)")
    parser.add_argument("address", nargs="?", help="the same as --scheduler")
    options = parser.parse_intermixed_args()
    if options.address and (options.scheduler or options.workers):
        parser.error("give only one of the address, --scheduler and --workers")

    with connected(options.scheduler or options.address) as client:
        summary = lovflow.run(options.folder, options.store, workers=options.workers, scheduler=client, progress=True)
    print(summary[["status", "impactors", "ip", "palermo"]].to_dataframe().head(SHOWN_OBJECTS).to_string())
    raise SystemExit(int((summary.status != "complete").any()))


if __name__ == "__main__":
    run_script(main)
