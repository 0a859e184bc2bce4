"""Read comments that are instructions, called marks: Find_Orb's directives, and the site in a submission's header."""

import math
import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import fields
from lovflow.formats.entries import Note, ParsedRecord
from lovflow.formats.stations import has_site
from lovflow.formats.text import located, shown
from lovflow.orbits.constants import DAY_S

_FLAGS = re.IGNORECASE | re.ASCII
_COMMENT = re.compile(r'[\s"]*(?:[#!;]+|(COM) )\s*(?:line )?(.*?)[\s",;]*+', _FLAGS)
_LONGEST_MARK = 200  # characters; the rest of a longer comment is not looked at
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?"
_POSITIVE = rf"((?=[\d.]*[1-9]){_UNSIGNED})"
_ANGLE = r"([-+]?\d+(?: +\d+){0,2}(?:\.\d*)?) *"
_SITE = re.compile(rf"Long\.? *{_ANGLE}([EW])[, ]+Lat\.? *{_ANGLE}([NS])[, ]+Alt\.? *(-?{_UNSIGNED}) *m\b.*", _FLAGS)
# Find_Orb passes on the ADES uncertainties of one record like this: "Sigmas 0.3x0.2,0.1 m:0.05 t:2 u:1".
_SIGMAS = re.compile(rf"Sigmas(?: {_POSITIVE}(?:x{_POSITIVE})?(?:,(-?0?\.\d+|0))?)?((?: [mtu]:{_UNSIGNED})*)", _FLAGS)
# A comment that starts like this is meant as a mark. If it is not understood, that is reported.
_MEANT = re.compile(
    r"(Posn|Time) sigma|toffset|(suppress|include)_obs|(end )?ignore obs|override_|default_weight|getradar|Combine all"
    r"|(Weight|Sigmas|time|RA/dec|Offset center|coord epoch|Long\.?) *[-+.\d]",
    _FLAGS,
)


def _degrees(text: str, side: str) -> str:
    """Convert a sexagesimal angle and its side (N, S, E or W) to signed decimal degrees, as text."""
    size = sum(abs(float(part)) / 60**power for power, part in enumerate(text.split()))
    return str(-size if text.startswith("-") != (side.upper() in "WS") else size)


class Marks:
    """The marks that are in force at the current line of a file.

    A parser passes each comment to `read` and each record to `applied`. A mark holds for the optical records below it
    until it is changed, except that "Sigmas" holds only for the next record.
    """

    def __init__(self) -> None:
        self._standing: dict[str, Any] = {}  # the OBSERVATION fields that are set for all following records
        self._for_next: dict[str, Any] = {}
        self._offset_s = 0.0
        self._centre: dict[str, Any] = {}
        self._code = ""  # the station on the last COD line
        self._sites: dict[str, dict[str, Any]] = {}  # by station; the key is "" until a site's station is known
        self._unused_sites: dict[str, int] = {}  # the line number of each site that no record has used yet

    def read(self, line_number: int, line: str) -> list[Note]:
        """Update the marks from a comment or a header line.

        Return a warning if it has a mark that is not understood.
        """
        line = " ".join(line[:_LONGEST_MARK].split())
        if code := re.match(r"COD (\S+)", line, _FLAGS):
            self._code = code[1].upper()
        comment = _COMMENT.fullmatch(line)
        if not comment or not _MEANT.match(text := comment[2]):
            return []
        with located(f"line {line_number}"):
            if site := _SITE.fullmatch(text):
                station = self._code if comment[1] else ""
                self._sites[station] = fields.rover([_degrees(*site.group(1, 2)), _degrees(*site.group(3, 4)), site[5]])
                self._unused_sites[station] = line_number
            elif not self._obey(text):
                return [Note(line_number, f"the mark {shown(text)} is not understood, and has no effect")]
        return []

    def _obey(self, text: str) -> bool:
        """Put one of Find_Orb's marks into force, and return whether it was understood."""

        def is_like(pattern: str) -> re.Match[str] | None:
            return re.fullmatch(pattern, text, _FLAGS)

        if mark := is_like(rf"Posn sigma {_POSITIVE}(?: {_POSITIVE})?"):
            self._standing["reported_rms_arcsec"] = [float(mark[1]), float(mark[2] or mark[1])]
        elif mark := is_like(rf"Weight {_POSITIVE}"):
            self._standing["reported_rms_arcsec"] = [1 / float(mark[1])] * 2
        elif is_like("override_sigma|override_weight|default_weight|Posn sigma 0"):
            self._standing.pop("reported_rms_arcsec", None)
        elif mark := is_like(rf"Time sigma ({_UNSIGNED})"):
            self._standing["reported_time_rms_s"] = float(mark[1])
        elif is_like("suppress_obs|ignore obs"):
            self._standing["selection"] = 0
        elif is_like("include_obs|end ignore obs"):
            self._standing.pop("selection", None)
        elif mark := is_like(r"toffset ([-+]?\d{0,6}\.?\d{1,12})"):
            self._offset_s = float(mark[1])
        elif mark := is_like(r"Offset center (\S+)"):
            self._centre = fields.centre(mark[1])
        elif mark := is_like(r"coord epoch (.*)"):
            if not re.fullmatch(r"2000\.?0*", mark[1]):
                raise InputError(f"the positions below are for the equinox {shown(mark[1])}; only J2000 is read")
        elif mark := _SIGMAS.fullmatch(text):
            self._for_next = _stated(mark)
        else:
            return False
        return True

    def applied(self, entry: ParsedRecord) -> ParsedRecord:
        """Return the record with the current marks applied. The only mark that affects radar is an exclusion."""
        marked, self._for_next = self._standing | self._for_next, {}
        if (row := entry.fields) is None:
            is_excluded = marked.get("selection") == 0
            return (
                entry._replace(radar=tuple(each | {"selection": 0} for each in entry.radar)) if is_excluded else entry
            )
        notes = entry.notes
        if "reported_rms_arcsec" in marked and any(
            row.get(key, [0])[0] > 0 for key in ("sigma_arcsec", "reported_rms_arcsec")
        ):
            del marked["reported_rms_arcsec"]
            notes += ("the record's own sigmas count, and not those of the mark above it",)
        marked["mjd_utc"] = row["mjd_utc"] + self._offset_s / DAY_S
        if "geocentric_km" in row:
            marked |= self._centre
        elif "geodetic" not in row:
            marked |= self._site_of(row["station"])
        return entry._replace(fields=row | marked, notes=notes)

    def _site_of(self, station: str) -> dict[str, Any]:
        """Return the fields of the site that a comment gave for a station, if there is one.

        A site that was given without a station goes to the first station for which the MPC lists no location.
        """
        if "" in self._sites and not has_site(station):
            self._sites[station] = self._sites.pop("")
            del self._unused_sites[""]
        self._unused_sites.pop(station, None)
        return self._sites.get(station, {})

    def leftovers(self) -> Iterator[Note]:
        """Yield a warning for each site that no record has used. Call this at the end of the file."""
        for line_number in self._unused_sites.values():
            yield Note(line_number, "this site is not used: no record below needs it, or has the code of its COD line")


def _stated(mark: re.Match[str]) -> dict[str, Any]:
    """Return the `OBSERVATION` fields that a "Sigmas" mark gives. Its magnitude uncertainty is ignored."""
    stated: dict[str, Any] = {}
    if mark[1]:
        stated["reported_rms_arcsec"] = [float(mark[1]), float(mark[2] or mark[1])]
        stated["reported_correlation"] = float(mark[3] or "nan")
    if clock_s := [float(each[2:]) for each in mark[4].split() if each[0] not in "mM"]:
        stated["reported_time_rms_s"] = math.hypot(*clock_s)
    return stated
