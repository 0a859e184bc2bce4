"""A folder of objects on a Dask cluster, and the top of their risk list.

python workflows/risk_list.py FOLDER STORE tcp://SCHEDULER:8786
"""

import sys

from distributed import Client

import lovflow


def main(folder: str, store: str, address: str) -> None:
    with Client(address) as client:
        summary = lovflow.run(folder, store, scheduler=client, progress=True)
    print(summary[["status", "impactors", "ip", "palermo"]].to_dataframe().head(20).to_string())
    sys.exit(int((summary.status != "complete").any()))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
