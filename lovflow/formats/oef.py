"""Read and write OrbFit's orbital element files (OEF 1.1 and 2.0), which ESA's NEOCC and NEODyS publish."""

import itertools
import math
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats import fields
from lovflow.formats.designations import designation, normalise
from lovflow.formats.solutions import (
    ORBFIT_UNITS_PER_OURS,
    from_julian_date,
    from_upper_triangle,
    no_model,
    orbit_of,
    several_without_covariance,
    tdb_offset_d,
)
from lovflow.formats.text import lines, located, number, shown
from lovflow.orbits.constants import DAY_S, GM_SUN_AU3_D2, Floats
from lovflow.orbits.elements import COMPLEX_STEP, ElementSet
from lovflow.orbits.solution import DistanceLaw, Orbit
from lovflow.orbits.timescales import tdb_to_tt

_ELEMENT_SETS: dict[str, ElementSet] = {
    "EQU": "equinoctial",
    "KEP": "keplerian",
    "COM": "cometary",
    "CAR": "cartesian",
    "COT": "cometary",
}
_MATRICES = ("COV", "NOR", "COR")
_EPOCHS = ("MJD", "JD", "CAL")
_SUN_KG = 1.98841e30  # DE440's GM over CODATA 2018's G
# An a priori constraint (APR) is already part of the covariance.
_KEYWORDS = (*_ELEMENT_SETS, *_MATRICES, *_EPOCHS, "MAG", "MAS", "LSP", "NGR", "REF", "APR", "RMS", "EIG", "WEA")
# An unknown record could change the orbit if its keyword suggests a force, other elements, a centre or a frame, or if
# a value names a frame or a time scale. One that replaces a needed record shows by the absence of that record.
_FORCE_OR_FRAME = re.compile(r"(NG|NON_?GR|YAR|YRK|SRP|AMR|A2M|DYN|ATT|CEN|ORIG|REF|FRA|EPO).*|A[123]|DT")
_FRAMES_AND_SCALES = {"ECLM", "ECLT", "EQUM", "EQUT", "TDT", "TDB"}
_NO_COVARIANCE = "there is no covariance (COV lines); the file is truncated or was written without one"
_PARAMETERS = ("AMRAT", "A2")  # in the order of the NGR line
_NOTE = re.compile(r"\s*!\s*(diameter_km|mass_kg|credit)\s*=\s*(.*)", re.IGNORECASE)
_SIGNATURE = re.compile(r"^[ \t]*(format\s*=\s*['\"]?OEF|(EQU|KEP|CO[MT]|CAR)([ \t]+[-+.\d]\S*){6})", re.I | re.M)


@dataclass
class _Block:
    """The lines of an OEF file that belong to one object.

    `_read_rows` parses `rows` into `words`, `numbers` and `epochs`.
    """

    name: str
    frame: str
    words: dict[str, list[str]] = field(default_factory=dict)
    numbers: dict[str, list[float]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    epochs: list[tuple[float, str]] = field(default_factory=list)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)  # each unknown keyword, and its first line

    def values(self, keyword: str, count: int) -> list[float]:
        """Return the numbers given under a keyword, or raise `InputError` unless there are exactly `count`."""
        found = self.numbers.get(keyword, [])
        if len(found) != count:
            hint = "; is the file truncated?" if len(found) < count else ""
            raise InputError(f"{keyword} holds {len(found)} numbers where {count} are needed{hint}")
        return found


def is_oef(text: str) -> bool:
    return _SIGNATURE.search(text) is not None


def parse_oef(text: str) -> list[Orbit | tuple[str, InputError]]:
    """Return for each object in the file either its orbit, or its name and the error that makes it unusable."""
    blocks = _blocks(text)
    if not blocks:
        raise InputError("no orbit follows the header; is the file truncated?")
    results: list[Orbit | tuple[str, InputError]] = []
    for block in blocks:
        try:
            with located(block.name):
                _read_rows(block)
                if block is blocks[-1] and not text[-1].isspace():
                    _check_last_number(block)
                arguments = _arguments(block)
            results.append(orbit_of(block.name, _NO_COVARIANCE, **arguments))
            _warn_of_skipped(block)
        except InputError as error:
            results.append((block.name, error))
    return results


def _warn_of_skipped(block: _Block) -> None:
    if unknown := ", ".join(f"{shown(keyword)} (line {at})" for keyword, at in block.skipped.items()):
        message = f"{block.name}: lovflow does not know these OEF keywords, and reads on without them: {unknown}"
        warnings.warn(message, LovflowWarning, stacklevel=3)


def _blocks(text: str) -> list[_Block]:
    """Split a file into one block for each object, without parsing the numbers yet."""
    blocks: list[_Block] = []
    header, in_header = {"refsys": "ECLM J2000", "elem": "KEP"}, True
    numbered = list(lines(text))
    before_elements = _lines_before_elements(numbered)
    for line_number, line in numbered:
        content = line.partition("!")[0].strip()
        words = content.upper().split()
        if (note := _NOTE.match(line)) and blocks:
            blocks[-1].notes[note[1].lower()] = note[2]
        elif not words or content.startswith("#"):
            continue
        elif setting := re.match(r"(format|rectype|refsys|elem)\s*=(.*)", content, re.IGNORECASE):
            in_header = True  # files may be joined end to end
            header[setting[1].lower()] = " ".join(setting[2].upper().strip(" '\"").split())
        elif in_header:
            in_header = words != ["END_OF_HEADER"]
        elif header.get("rectype") == "1L":
            blocks.append(_one_line_block(line_number, content, header))
        elif words[0] not in _KEYWORDS and _is_name(line, blocks, precedes_elements=line_number in before_elements):
            blocks.append(_Block(normalise(content), header["refsys"]))
        elif blocks:
            blocks[-1].rows.append((line_number, words))
        else:
            raise InputError(f"line {line_number}: the object's name is missing above this line")
    if in_header:
        raise InputError("there is no END_OF_HEADER line; is the file truncated?")
    if header.get("rectype") == "1L" and len(blocks) > 1:
        raise several_without_covariance("one-line (1L) records", len(blocks))
    return blocks


def _one_line_block(line_number: int, content: str, header: dict[str, str]) -> _Block:
    """Turn a catalogue's one-line (1L) record into a block with the lines of the multi-line form.

    The record holds the name, the MJD in TT, the elements, and optionally H and G.
    """
    name, *words = re.findall(r"'[^']*'|\S+", content)
    rows = [["MJD", *words[:1], "TDT"], [header["elem"], *words[1:7]], ["MAG", *words[7:9]]]
    return _Block(normalise(name.strip("' ")), header["refsys"], rows=[(line_number, row) for row in rows])


def _lines_before_elements(numbered: list[tuple[int, str]]) -> set[int]:
    """Return the numbers of the lines that a line of elements follows, with only comments between."""
    firsts = [(at, line.split()[0].upper()) for at, line in numbered if line.lstrip()[0] not in "!#"]
    return {at for (at, _), (_, following) in itertools.pairwise(firsts) if following in _ELEMENT_SETS}


def _is_name(line: str, blocks: list[_Block], *, precedes_elements: bool) -> bool:
    """Return whether a line without a known keyword names the next object, rather than being an unknown record."""
    content = line.partition("!")[0].strip()
    keyword, *values = content.split()
    if not blocks or designation(content):
        return True
    if precedes_elements and any(words[0] in _ELEMENT_SETS for _, words in blocks[-1].rows):
        return True
    # OrbFit indents its records and not its names, but files do not always keep their indentation.
    return not (keyword[0].isalpha() and (line[0] == " " or (keyword.isupper() and values)))


def _read_rows(block: _Block) -> None:
    """Parse the block's rows, and fill in its `words`, `numbers`, `epochs` and `skipped`."""
    for line_number, (keyword, *words) in block.rows:
        with located(f"line {line_number}"):
            if keyword not in _KEYWORDS:
                if _FORCE_OR_FRAME.fullmatch(keyword) or _FRAMES_AND_SCALES.intersection(words):
                    raise InputError(
                        f"the keyword {shown(keyword)} is unknown, and could change the orbit; "
                        "if it does not, put a ! before it"
                    )
                block.skipped.setdefault(keyword, line_number)
                continue
            if keyword in block.words and keyword not in (*_MATRICES, "APR"):
                raise InputError(f"{keyword} is given twice")
            block.words.setdefault(keyword, []).extend(words)
            if keyword in _EPOCHS:
                block.epochs.append(_epoch(keyword, words))
            elif keyword not in ("REF", "APR"):
                block.numbers.setdefault(keyword, []).extend(number(w, f"a {keyword} value") for w in words)


def _epoch(keyword: str, words: list[str]) -> tuple[float, str]:
    """Return an epoch's MJD and time scale, from a number of days, from days and seconds, or from a calendar date."""
    has_scale = bool(words) and words[-1][0].isalpha()
    values, scale = (words[:-1], words[-1]) if has_scale else (words, "")
    if keyword == "CAL":
        return fields.mjd(" ".join(values)), scale
    if len(values) not in (1, 2):
        raise InputError(f"{keyword} needs a number of days, perhaps seconds, and the time scale")
    days = (from_julian_date if keyword == "JD" else number)(values[0], f"a {keyword} value")
    return days + sum(number(each, "the epoch's seconds") for each in values[1:]) / DAY_S, scale


def _check_last_number(block: _Block) -> None:
    """Raise `InputError` if a file without a final newline seems to stop in the middle of a matrix entry.

    A truncated number still parses, so the last entry must have the same pattern of digits as the one before it.
    """
    keyword = block.rows[-1][1][0] if block.rows else ""
    if keyword in _MATRICES:
        shapes = [re.sub(r"\d", "0", re.sub("[+-]", "", word)) for word in block.words[keyword][-2:]]
        if len(set(shapes)) > 1:
            raise InputError(
                f"line {block.rows[-1][0]}: the file stops in the middle of a number; is it truncated? "
                "If it is whole, end its last line"
            )


def _arguments(block: _Block) -> dict[str, Any]:
    """Return the arguments of `orbit_of` for a parsed block, converted to TDB and to lovflow's units."""
    keywords = [keyword for keyword in _ELEMENT_SETS if keyword in block.words]
    if len(keywords) != 1:
        raise InputError(f"exactly one line of {', '.join(_ELEMENT_SETS)} is needed; is the file truncated?")
    keyword = keywords[0]
    elements = np.array(block.values(keyword, 6))
    if len(block.epochs) != 1:
        raise InputError(f"exactly one line of {', '.join(_EPOCHS)} is needed; is the file truncated?")
    epoch_mjd, scale = block.epochs[0]
    offset_d = tdb_offset_d(epoch_mjd, scale)
    nongrav, solved = _nongrav(block)
    size = 6 + len(solved)
    triangles = {key: block.values(key, size * (size + 1) // 2) for key in _MATRICES if key in block.words}
    units = _units(solved)
    covariance = from_upper_triangle(triangles["COV"], size) if "COV" in triangles else np.eye(size)
    covariance /= np.outer(units, units)
    if keyword == "COT":
        elements, covariance = _with_perihelion_time(elements, covariance, epoch_mjd)
    if _ELEMENT_SETS[keyword] == "cometary":
        elements[5] += offset_d
    return {
        "epoch_mjd_tdb": epoch_mjd + offset_d,
        "element_set": _element_set(keyword, " ".join(block.words.get("REF", [block.frame]))),
        "elements": elements,
        "covariance": covariance if "COV" in triangles else None,
        "solved": solved,
        "nongrav": nongrav,
        "h_mag": next(iter(block.numbers.get("MAG", [])), None),
        "mass_kg": (block.values("MAS", 1)[0] * _SUN_KG or None) if "MAS" in block.numbers else None,
        **{key: note if key == "credit" else number(note, key) for key, note in block.notes.items()},
    }


def _element_set(keyword: str, frame: str) -> ElementSet:
    if (keyword, frame) == ("CAR", "EQUM J2000"):
        return "icrf"
    if frame != "ECLM J2000":
        raise InputError(f"the reference system is {shown(frame)}; {keyword} elements must be in ECLM J2000")
    return _ELEMENT_SETS[keyword]


def _units(solved: tuple[str, ...]) -> Floats:
    """Return the factors that convert the six elements and the solved parameters from lovflow's units to OrbFit's."""
    return np.array([1.0] * 6 + [ORBFIT_UNITS_PER_OURS[name] for name in solved])


def _nongrav(block: _Block) -> tuple[dict[str, float], tuple[str, ...]]:
    """Return the non-gravitational parameters of the LSP and NGR lines, and the names of those that were solved for."""
    layout = block.numbers.get("LSP", [1, 2, 6] if "NGR" in block.numbers else [0, 0, 6])
    if len(layout) < 3 or layout[2] != len(layout) + 3:
        raise InputError("LSP must give the model, its parameter count, the dimension and each solved parameter")
    model, count, _, *indices = layout
    if model == 0 and not indices and not any(block.numbers.get("NGR", [])):
        return {}, ()
    if (model, count) != (1, 2) or not set(indices) <= {1, 2}:
        raise no_model(f"set 'LSP {' '.join(block.words['LSP'])}'")
    solved = tuple(_PARAMETERS[int(index) - 1] for index in indices)
    values = zip(_PARAMETERS, block.values("NGR", 2), strict=True)
    return {name: value / ORBFIT_UNITS_PER_OURS[name] for name, value in values if value or name in solved}, solved


def _with_perihelion_time(elements: Floats, covariance: Floats, epoch_mjd: float) -> tuple[Floats, Floats]:
    """Convert COT elements and their covariance from the true anomaly f to the time of perihelion.

    The time since perihelion is t = ∫ r²/h df, which unlike Kepler's equation holds for every conic.
    """
    elements = np.append(elements[:5], math.remainder(elements[5], 360))
    if elements[0] <= 0 or elements[1] < 0 or elements[1] * math.cos(math.radians(elements[5])) <= -1:
        raise InputError(f"the COT elements {elements.tolist()} describe no orbit")
    q, e, *_, anomaly_deg = elements[:, None] + 1j * COMPLEX_STEP * np.eye(6)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    half_rad = anomaly_deg * math.pi / 360
    integral = half_rad * (weights @ (1 + e * np.cos(np.outer(nodes + 1, half_rad))) ** -2)
    since_d = integral * np.sqrt((q * (1 + e)) ** 3 / GM_SUN_AU3_D2)
    jacobian = np.eye(len(covariance))
    jacobian[5, :6] = -since_d.imag / COMPLEX_STEP
    return np.append(elements[:5], epoch_mjd - since_d[0].real), jacobian @ covariance @ jacobian.T


def write_oef(orbit: Orbit) -> str:
    """Return the orbit as the text of an OEF 2.0 file.

    OEF has no keyword for the diameter or the credit. Those and the mass go into comments that lovflow reads back.
    """
    _check_writable(orbit)
    if orbit.element_set == "icrf":
        orbit = orbit.converted("cartesian")
    keyword = next(key for key, element_set in _ELEMENT_SETS.items() if element_set == orbit.element_set)
    epoch_mjd_tt = float(tdb_to_tt(orbit.epoch_mjd_tdb))
    elements = orbit.elements.copy()
    if orbit.element_set == "cometary":
        elements[5] += epoch_mjd_tt - orbit.epoch_mjd_tdb
    solved = tuple(name for name in _PARAMETERS if name in orbit.solved)
    order = [*range(6), *(6 + orbit.solved.index(name) for name in solved)]
    units = _units(solved)
    covariance = orbit.covariance[np.ix_(order, order)] * np.outer(units, units)
    parameters = [orbit.nongrav.get(name, 0.0) * ORBFIT_UNITS_PER_OURS[name] for name in _PARAMETERS]
    notes = {
        "credit": " ".join(orbit.credit.split()),
        "diameter_km": orbit.diameter_km,
        "mass_kg": orbit.mass_kg,
    }

    rows = ["format  = 'OEF2.0'", "rectype = 'ML'", "refsys  = ECLM J2000", "END_OF_HEADER", orbit.name]
    rows += [f"! {key} = {note}" for key, note in notes.items() if note]
    rows += [_row(keyword, elements), f" MJD {epoch_mjd_tt!r} TDT"]
    if orbit.h_mag is not None:
        rows.append(f" MAG {orbit.h_mag} 0.15")
    if solved or any(parameters):
        indices = "".join(f" {_PARAMETERS.index(name) + 1}" for name in solved)
        rows += [f" LSP 1 2 {len(order)}{indices}", _row("NGR", parameters)]
    else:
        rows.append(" LSP 0 0 6")
    for key, matrix in (("COV", covariance), ("NOR", _normal_matrix(covariance))):  # OrbFit takes both or neither
        triangle = matrix[np.triu_indices(len(order))]
        rows += [_row(key, triangle[start : start + 3]) for start in range(0, len(triangle), 3)]
    return "\n".join(rows) + "\n"


def _normal_matrix(covariance: Floats) -> Floats:
    """Return the inverse of the covariance.

    It is computed from the correlation matrix, since the variances span twenty orders of magnitude.
    """
    scales = np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    return np.linalg.inv(covariance / scales) / scales


def _row(keyword: str, values: Any) -> str:
    return f" {keyword}" + "".join(f" {value:23.16E}" for value in values)


def _check_writable(orbit: Orbit) -> None:
    """Raise `InputError` if OEF cannot represent the orbit's non-gravitational model or its name."""
    in_use = {name for name, value in orbit.nongrav.items() if value} | set(orbit.solved)
    unheld = sorted(in_use - set(_PARAMETERS))
    if "A2" in in_use and orbit.law.delay_d:
        unheld.append("DT")
    elif "A2" in in_use and orbit.law._replace(nn=DistanceLaw().nn) != DistanceLaw():
        unheld.append("a distance law other than 1/r²")
    name = orbit.name
    if (
        not name.isprintable()
        or name != name.strip()
        or re.search("[!=#]", name)
        or name.upper().split()[0] in _KEYWORDS
    ):
        unheld.append("this name")
    if unheld:
        raise InputError(f"{name}: OEF cannot hold {' or '.join(unheld)}; write the orbit as TOML")
