"""The first screen of the report: the date, the greatest risk, and for a monitored store its alerts and changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lovflow.errors import LovflowError
from lovflow.formats.names import full_name
from lovflow.formats.text import printable
from lovflow.store.day_report import above_threshold
from lovflow.store.reading import STATUS_WORDS, Store
from lovflow.store.writing import MONITORING
from lovflow.tables.datasets import to_dataset
from lovflow.views import briefing
from lovflow.views.changes import change_phrase, counted, weight
from lovflow.views.records import records
from lovflow.views.report.pages import Page, link, stored_priorities

_MOST_SHOWN = 5  # of the alerts, of the changes and of the night's targets
_MOST_FAULTS = 3


class Line(NamedTuple):
    """A sentence about one object, whose name is a link."""

    before: str
    name: str
    link: str
    after: str

    @staticmethod
    def of(before: str, name: str, after: str) -> "Line":
        return Line(before, printable(full_name(name)), link(name), printable(after))


def title(store: Store, pages: Sequence[Page]) -> str:
    subject = pages[0].name if len(pages) == 1 else counted(len(pages), "object")
    return f"Impact risk of {subject}, as of {store.attrs['settings']['as_of'].replace('T', ' ')}"


def _data_faults(store: Store) -> list[str]:
    """Return the sentences on what the last day of monitoring could not bring up to date."""
    data = store.attrs.get(MONITORING, {}).get("data", {})
    said = [f"The data are stale: {reason}." for reason in data.get("stale", ())]
    if count := data.get("unusable"):
        said.append(f"Not monitored, for want of a covariance or a force model: {counted(count, 'object')}.")
    if count := data.get("absent"):
        said.append(f"Not among the latest inputs, and so perhaps out of date: {counted(count, 'object')}.")
    return said


def faults(store: Store) -> dict[str, list[str]]:
    """Return the reasons why the store is no full answer: those of the whole store, and of its first few objects."""
    found = store.faults(store.entries)  # one for each object without a current result, and then the store's own
    count = sum(entry.status in STATUS_WORDS for entry in store.entries)
    of_objects = found[: min(count, _MOST_FAULTS)]
    if count > _MOST_FAULTS:
        of_objects.append(f"And {count - _MOST_FAULTS:,} more, which the list marks.")
    of_store = [*found[count:], *_data_faults(store)]
    return {"store": list(map(printable, of_store)), "objects": list(map(printable, of_objects))}


def _risk_line(before: str, page: Page, body: str) -> Line:
    risk, size = page.risks[body], page.size.replace("~", "about ")
    what = f", {size} across," if size != "unknown" else ", of unknown size,"
    dates = f"on {risk.date}" if risk.dates == 1 else f"most likely on {risk.date}"
    return Line.of(
        before, page.entry.name, f"{what} with a chance of {briefing.chance(risk.total_ip)} to hit the {body}, {dates}."
    )


def headlines(store: Store, pages: Sequence[Page]) -> dict[str, Any]:
    """Return the sentence that counts the objects, and those that name the greatest risks."""
    current = [page for page in pages if page.is_current and page.reaches_the_future]
    earth, moon = (
        [page for page in current if body in page.risks and not page.risks[body].is_past] for body in ("Earth", "Moon")
    )
    horizons = [page.entry.attrs["settings"]["until"][:10] for page in current] or [store.attrs["settings"]["until"]]
    can = f"{len(earth):,} can hit the Earth" if earth else "none was found that can hit the Earth"
    span = f"up to {min(horizons)}" + " or later" * (min(horizons) != max(horizons))
    counts = [
        f"Of {counted(len(current), 'object')} searched {span}, {can}."
        if current
        else "No object has a current result for the future."
    ]
    if unknown := len(pages) - len(current):
        counts.append(f"For {unknown:,} more the risk is unknown.")
    if doubtful := sum(page.is_doubtful for page in current):
        counts.append(f"For {counted(doubtful, 'object')}, marked in the list, the result is uncertain.")
    lines = []
    if earth:
        worst = max(earth, key=lambda page: -np.inf if page.summary["palermo"] is None else page.summary["palermo"])
        likeliest = max(earth, key=lambda page: page.risks["Earth"].total_ip)
        is_rated = worst.summary["palermo"] is not None
        lines += [_risk_line("The greatest risk is ", worst, "Earth")] if is_rated else []
        lines += [_risk_line("The likeliest impact is that of ", likeliest, "Earth")] * (
            likeliest is not worst or not is_rated
        )
    if moon:
        before = "For the Moon it is " if earth else "The likeliest impact is that of "
        lines.append(_risk_line(before, max(moon, key=lambda page: page.risks["Moon"].total_ip), "Moon"))
    return {"counts": " ".join(counts), "lines": lines, "is_whole": not unknown}


def _standing(row: np.void, threshold: float, since: str) -> Line:
    said = {
        "may hit within 30 days": row["imminent_level"],
        "is above the International Asteroid Warning Network's threshold for a warning": row["iawn_level"],
        "is above the space agencies' threshold for planning a mission": row["smpag_level"],
        f"is at {row['torino_level']} on the Torino scale": row["torino_level"],
        f"is above {threshold:g} on the Palermo scale": row["palermo_level"],
    }
    *others, last = (text for text, level in said.items() if level)
    unknown = " Its latest input has failed, so this may no longer hold." * bool(row["cause"])
    return Line.of(
        "", row["object"], f" {', '.join(others)}{' and ' * bool(others)}{last} (last alert: {since[:10]}).{unknown}"
    )


def news(store: Store) -> dict[str, Any] | None:
    """Return a monitored store's standing alerts, and the changes of its latest day that had any."""
    if (catalogue := store.catalogue) is None:
        return None
    alerts, changes = catalogue.table("alerts"), catalogue.table("changes")
    renamed = changes[changes["change"] == "renamed"]
    since = dict(zip(alerts["object"], alerts["as_of"], strict=True))
    for row in renamed:
        since.setdefault(row["object"], since.get(row["detail"], row["as_of"]))
    standing = above_threshold(catalogue.table("objects"))
    standing = standing[np.lexsort([-np.nan_to_num(standing["palermo"], nan=-np.inf), -standing["imminent_level"]])]
    threshold, day = store.attrs[MONITORING]["alert_palermo"], changes["as_of"][-1] if len(changes) else ""
    of_day = records(to_dataset("changes", changes[changes["as_of"] == day]), "changes")
    # Failures come last, since the report lists them on their own too, and they must not crowd out a risk that rose.
    latest = sorted(of_day, key=lambda row: (row["change"] == "failed", -weight(row)))
    return {
        "alerts": [_standing(row, threshold, since.get(row["object"], "")) for row in standing],
        "day": day.replace("T", " "),
        "is_today": day == store.attrs["settings"]["as_of"],
        "changes": [
            Line.of("", row["object"], f" {change_phrase(row, briefing.odds)}") for row in latest[:_MOST_SHOWN]
        ],
        "more": max(0, len(latest) - _MOST_SHOWN),
        "most_shown": _MOST_SHOWN,
    }


def tonight(store: Store, *, may_compute: bool) -> dict[str, Any] | None:
    """Return the top of the priority list. A monitored store holds it, and for any other it needs a propagation."""
    observer = store.attrs.get(MONITORING)
    if observer is not None:
        rows = stored_priorities(store)
    elif may_compute:
        from lovflow.analysis.priorities import priorities_of
        from lovflow.places.priorities import DEFAULT_LIMIT_MAG
        from lovflow.places.visibility import Limits

        observer = {"station": "500", "limit_mag": DEFAULT_LIMIT_MAG}
        try:
            rows = records(priorities_of(store, None, "500", Limits(DEFAULT_LIMIT_MAG)), "priorities")
        except LovflowError:  # as when the run's ephemeris is not at hand, which the objects' pages say
            return None
    else:
        return None
    lines = [Line.of("", row["object"], f": {briefing.target_phrase(row)}") for row in rows[:_MOST_SHOWN]]
    return {"lines": lines, "count": len(rows), "station": observer["station"], "limit_mag": observer["limit_mag"]}
