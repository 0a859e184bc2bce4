"""Read JPL's table of star-catalogue biases (Eggl et al. 2020), either as `bias.dat` or in JPL's archive."""

import io
import re
import tarfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lovflow.errors import InputError
from lovflow.formats.text import MAX_FILE_BYTES, decode, lines, located, number, read_bytes, refuse_web_page
from lovflow.orbits.constants import Floats

FILE_NAME = "bias.dat"
CATALOGS = "abcdegijlmnopqrtuvwLNQRSUY"  # the MPC's codes, in the order of the table's columns
_COLUMNS = 4 * len(CATALOGS)
_NSIDE = re.compile(r"!.*\bNSIDE\s*=\s*(\d{1,5})\b")
_REMEDY = "`lovflow fetch --debias` gets it"


class BiasTable(NamedTuple):
    """The position biases at J2000 and their rates, for each HEALPix pixel (in ring order) and each star catalogue."""

    nside: int
    values: Floats  # (pixels, catalogues, 4): RA cos(dec) and Dec in arcsec, then in mas/year


def unpacked(data: bytes) -> bytes:
    """Extract `bias.dat` from JPL's gzipped tar archive. Data that is not gzipped is returned unchanged."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r|gz") as archive:
            for member in archive:
                if member.offset_data + member.size > MAX_FILE_BYTES:
                    raise InputError(f"unpacked, it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
                if Path(member.name).name == FILE_NAME and member.isfile() and (file := archive.extractfile(member)):
                    return file.read()
    except (tarfile.TarError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"the archive is truncated or damaged: {error}") from None
    raise InputError(f"the archive holds no {FILE_NAME}")


def _numbers(rows: list[tuple[int, str]]) -> Floats:
    """Parse the table's numbered lines into an array, or raise `InputError` with the first bad line."""
    try:
        values = np.loadtxt([line for _, line in rows], comments=None, ndmin=2)
        if values.shape[1] == _COLUMNS and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    parsed = []  # parse again line by line, which is slow but can say which line is bad
    for line_number, line in rows:
        with located(f"line {line_number}"):
            if len(words := line.split()) != _COLUMNS:
                raise InputError(f"there are {len(words)} numbers, where JPL's table of 2018 has {_COLUMNS}")
            parsed.append([number(word, "a bias") for word in words])
    return np.array(parsed)


def parse_bias_table(text: str) -> BiasTable:
    refuse_web_page(text)
    everything = list(lines(text))
    stated = next((found for _, line in everything if (found := _NSIDE.match(line.lstrip()))), None)
    if not stated or not (nside := int(stated[1])):
        raise InputError("no line of the header gives NSIDE, so this is not JPL's table of biases")
    start = next((index for index, (_, line) in enumerate(everything) if line.lstrip().startswith("!")), 0)
    rows = [row for row in everything[start:] if not row[1].lstrip().startswith("!")]
    if len(rows) != 12 * nside**2:
        raise InputError(f"there are {len(rows):,} rows, where NSIDE {nside} needs {12 * nside**2:,}; is it truncated?")
    return BiasTable(nside, _numbers(rows).reshape(len(rows), len(CATALOGS), 4))


def read_bias_table(path: str) -> BiasTable:
    try:
        return parse_bias_table(decode(unpacked(read_bytes(Path(path)))))
    except InputError as error:
        raise InputError(f"`debias` {path}: {error} ({_REMEDY})") from None
