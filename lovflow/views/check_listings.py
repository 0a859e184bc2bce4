"""Formats the results of the checks as text: the columns of each table, and the lines around it."""

from collections import Counter

from lovflow.formats.text import printable
from lovflow.views.listings import BODY, IMPACTORS, TIME
from lovflow.views.output import Column, table
from lovflow.views.records import Record

MONTE_CARLO = (
    BODY,
    Column("date (UTC)", "time", ".10s"),
    Column("hits", "hits", "d"),
    Column("count", "ip", ".2e"),
    Column("95 % from", "ip_low", ".2e"),
    Column("to", "ip_high", ".2e"),
    Column("listed", "lov_ip", ".2e"),
    Column("impactors", "impactors", "d"),
    Column("verdict", "verdict"),
)
VERIFICATION = (
    *IMPACTORS[:3],
    Column("IP", "ip", ".2e"),
    Column("confirmed", "confirmed"),
    Column("shift in sigma", "sigma_shift", "+.1e"),
    Column("later by s", "time_shift_s", "+.1f"),
)
RECALL = (
    Column("IP above", "threshold", ".0e"),
    Column("stretches", "stretches", "d"),
    Column("listed", "listed", "d"),
    Column("recall", "recall", ".1%"),
    Column("95 % from", "recall_low", ".1%"),
    Column("to", "recall_high", ".1%"),
    Column("estimated in all", "existing", ".0f"),
    Column("listed of those", "weighted_recall", ".1%"),
)
MISSED = (BODY, TIME, Column("sigma", "sigma", "+.8f"), Column("probability", "probability", ".2e"))
RECOUNTS = (
    *IMPACTORS[:3],
    Column("impactors", "impactors", "d"),
    Column("listed IP", "listed_ip", ".2e"),
    Column("counted IP", "ip", ".2e"),
    Column("error", "ip_error", ".1e"),
    Column("verdict", "verdict"),
)
COMPARISON = (
    Column("match", "match"),
    Column("our time (UTC)", "time", ".16s"),
    Column("their time", "their_time", ".16s"),
    *(
        Column(f"{side}{heading}", f"{prefix}{key}", spec)
        for heading, key, spec in (
            ("IP", "ip", ".2e"),
            ("sigma", "sigma", "+.3f"),
            ("dist", "distance", ".2f"),
            ("width", "width", ".3f"),
            ("stretch", "stretching", ".2e"),
        )
        for side, prefix in (("", ""), ("their ", "their_"))
    ),
)


def comparison_listing(name: str | None, source: str, rows: list[Record]) -> str:
    """Format the comparison with a published table, followed by a count of matched and unmatched impactors."""
    count = Counter(row["match"] for row in rows)
    tally = f"{count['both']} matched, {count['ours only']} ours only, {count['theirs only']} theirs only"
    late = f", {count['beyond horizon']} of theirs beyond our horizon" if count["beyond horizon"] else ""
    subject = f"{printable(name)} against" if name else "Against"
    return f"{table(rows, COMPARISON)}\n\n{subject} {source}: {tally}{late}."


def monte_carlo_listing(rows: list[Record]) -> str:
    """Format a Monte Carlo count. The table shows the totals, and the dates that have hits or should have had some."""
    first = rows[0]
    shown = [
        row | {"time": row["time"] or "all"}
        for row in rows
        if row["hits"] or not row["time"] or row["verdict"] != "agrees"
    ]
    missing = [
        f"{row['time'][:10]} ({row['body']}, {row['hits']})"
        for row in rows
        if row["time"] and row["verdict"] == "missing"
    ]
    lacking = (
        f"The search lacks these dates (with their hits): {', '.join(missing)}."
        if missing
        else "Every date with a hit has an impactor."
    )
    title = f"{printable(first['object'])}: {first['samples']:,} random orbits, seed {first['seed']}"
    return "\n".join([title, "", table(shown, MONTE_CARLO), "", lacking])


def audit_listing(result: Record) -> str:
    """Format one object's audit: the recall, the intervals of σ that the search missed, and the recounts."""
    missed = sorted((row for row in result["stretches"] if row["impactor"] < 0), key=lambda row: -row["probability"])
    lines = [
        f"{printable(result['object'])}: {result['samples']:,} orbits, seed {result['seed']}",
        "",
        table(result["recall"], RECALL),
        "A stretch shorter than the orbits' step is met only by chance; the last two columns allow for that.",
        "",
    ]
    if missed:
        lines += [
            f"Not listed: {len(missed)} of the {len(result['stretches'])} stretches that hit.",
            table(missed, MISSED),
        ]
    else:
        lines += ["Every stretch that was met is listed." if result["stretches"] else "None of the orbits hits."]
    if result["recounts"]:
        lines += ["", "The likeliest impactors, counted anew in the full space:", table(result["recounts"], RECOUNTS)]
    return "\n".join(lines)


def verification_listing(name: str, rows: list[Record], unchecked: int) -> str:
    line = f"{printable(name)}: {sum(row['confirmed'] for row in rows)} of {len(rows)} impactors confirmed"
    line += f"; {unchecked} less likely ones were not checked (see --min-ip and --top)." if unchecked else "."
    return f"{table(rows, VERIFICATION)}\n\n{line}" if rows else line
