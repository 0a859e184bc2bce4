"""Draw docs/history.png: the replay of 2024 YR4, beside the values that Sentry published.

    python docs/draw_history.py STORE SENTRY.json

The JSON is a list of {"date": "28 Jan 2025", "value": percent}, as in github.com/jasonleefrench/2024YR4-scraper.
"""

import datetime
import itertools
import json
import sys
from pathlib import Path

from matplotlib.dates import DateFormatter, MonthLocator
from matplotlib.figure import Figure

import lovflow


def main(store: str, sentry_file: str) -> None:
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    published = json.loads(Path(sentry_file).read_text())
    days = [datetime.datetime.strptime(each["date"], "%d %b %Y") for each in published]
    edges = [datetime.date(2024, 12, 22), datetime.date(2025, 4, 1), datetime.date(2026, 3, 31)]
    for axes, limits in zip(panels, itertools.pairwise(edges), strict=True):
        lovflow.plots.history(store, ax=axes)
        axes.plot(days, [each["value"] / 100 for each in published], "k+", markersize=5, label="Earth, by JPL's Sentry")
        axes.set(title="", xlabel="", xlim=limits, ylim=(1e-8, 0.1))
        axes.xaxis.set_major_locator(MonthLocator(range(1, 13, 1 if axes is panels[0] else 6)))
        axes.xaxis.set_major_formatter(DateFormatter("%b %Y"))
    figure.suptitle("2024 YR4, replayed night by night", fontsize=11)
    panels[0].legend(loc="lower left", fontsize=8.5, frameon=False)
    panels[1].get_legend().remove()
    panels[1].set_ylabel("")
    figure.savefig(Path(__file__).with_name("history.png"), dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
