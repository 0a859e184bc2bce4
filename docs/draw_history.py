"""Draw docs/history.png: the replay of 2024 YR4, beside the values that Sentry published.

    python docs/draw_history.py STORE SENTRY.json

The JSON is a list of {"date": "28 Jan 2025", "value": percent}, as in github.com/jasonleefrench/2024YR4-scraper.
"""

import datetime
import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

import lovflow


def main(store: str, sentry_file: str) -> None:
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.subplots()
    lovflow.plots.history(store, ax=axes)
    published = json.loads(Path(sentry_file).read_text())
    days = [datetime.datetime.strptime(each["date"], "%d %b %Y") for each in published]
    axes.plot(days, [each["value"] / 100 for each in published], "k+", markersize=5, label="Earth, by JPL's Sentry")
    axes.legend(loc="lower left", fontsize=8.5, frameon=False)
    figure.savefig(Path(__file__).with_name("history.png"), dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
