"""Small invented files in every format, and ways to compare what is read from them."""

import json
from dataclasses import replace

import numpy as np

from lovflow.formats.reading import read_file
from lovflow.formats.risk_tables import read_risk_tables
from lovflow.formats.toml import write_toml
from lovflow.orbits.solution import Orbit

KEPLERIAN = [1.5, 0.4, 3.5, 271.0, 134.0, 20.0]


def covariance(sigmas):
    """Neighbours are correlated by 0.5, and no two entries are equal, so any change of order shows."""
    index = np.arange(len(sigmas))
    return np.outer(sigmas, sigmas) * 0.5 ** np.abs(index[:, None] - index)


def sigmas(*extra):
    return np.array([1e-6, 2e-6, 3e-5, 5e-5, 7e-5, 1.1e-4, *extra])


def orbit(**changes):
    plain = Orbit("2031AB12", 60_000.25, "keplerian", KEPLERIAN, covariance(sigmas()), h_mag=22.5)
    return replace(plain, **changes)


def oef(name="2031AB12", keyword="KEP", elements=KEPLERIAN, nongrav=" LSP 0 0 6", extra_sigmas=(), scale="TDT"):
    matrix = covariance(sigmas(*extra_sigmas))
    triangle = [f"{value:.15E}" for value in matrix[np.triu_indices(len(matrix))]]
    rows = [" COV  " + "  ".join(triangle[at : at + 3]) for at in range(0, len(triangle), 3)]
    head = ["format = 'OEF2.0' ! kind", "rectype = 'ML'", "refsys = ECLM J2000", "END_OF_HEADER", name]
    body = [f" {keyword} {' '.join(map(str, elements))}", f" MJD 61000.0 {scale}", " MAG 22.5 0.15", nongrav]
    return "\n".join([*head, *body, "! a comment", *rows, ""])


def sbdb(parameters=(), fixed=(), own_epoch=False, des="2031 AB12"):
    """`parameters` are (name, value, sigma), and `fixed` are (name, value)."""

    def elements(q_au):
        values = {"e": ".4", "q": q_au, "Q": "2.1", "i": "3.5", "node": "271", "peri": "134"}
        values["tp"] = "2460010.123456789012"
        names = {"Q": "ad", "node": "om", "peri": "w"}
        return [{"label": key, "name": names.get(key, key), "value": value} for key, value in values.items()]

    matrix = covariance(sigmas(*(sigma for *_, sigma in parameters)))
    block = {
        "epoch": "2460000.5",
        "labels": ["e", "q", "tp", "node", "peri", "i", *(name for name, *_ in parameters)],
        "data": [[f"{value:.15E}" for value in row] for row in matrix],
    }
    model = [{"name": name, "kind": "EST", "value": str(value)} for name, value, _ in parameters]
    model += [{"name": name, "kind": "SET", "value": str(value)} for name, value in fixed]
    solution = {"epoch": "2460000.5", "orbit_id": "7", "elements": elements(".9"), "model_pars": model}
    if own_epoch:
        block["elements"] = elements(".9")
        solution |= {"epoch": "2461000.5", "elements": elements(".8")}
    size = [{"name": "H", "value": "22.5"}, {"name": "diameter", "value": "0.12"}]
    return {"object": {"des": des}, "orbit": solution | {"covariance": block}, "phys_par": size}


def mpc_orb(extra="yarkovsky"):
    matrix = covariance(sigmas(2e-5))
    return {
        "CAR": {
            "coefficient_names": ["x", "y", "z", "vx", "vy", "vz", extra],
            "coefficient_values": [1.0, 0.0, 0.0, 0.0, 0.018, 0.0, -3e-4],
            "covariance": {f"cov{i}{j}": matrix[i, j] if j < 7 else None for i in range(10) for j in range(i, 10)},
        },
        "designation_data": {"permid": None, "unpacked_primary_provisional_designation": "2031 AB12"},
        "epoch_data": {"epoch": 61000.0, "timeform": "MJD", "timesystem": "TDT"},
        "system_data": {"refsys": "Ecliptic"},
        "magnitude_data": {"H": 22.5},
    }


def mpc80(name="     K31A12B", technique="C", day="05.25000", ra="10 30 00.00", dec="-00 30 00.0", station="F51"):
    return f"{name:12}  {technique}2031 01 {day:9}{ra:12}{dec:12}{'':9}20.5 GV     {station}\n"


def second_line(technique, text, day, station):
    return f"     K31A12B  {technique}2031 01 {day:9}{text:45}{station}\n"


MPC80 = (
    mpc80(day="06.50000", technique="S", station="C51")
    + second_line("s", "1 - 4353.0030 +  481.6100 +11382.3400", "06.50000", "C51")
    + mpc80()
    + mpc80(day="07.50000", technique="V", station="247")
    + second_line("v", "1 237.76096  -38.11385    470", "07.50000", "247")
    + mpc80(day="08.50000", technique="X")
    + f"     K31A12B  R2031 01 09.500000{'7124915200':>13}  +{'61391060':>12}   8560 253 JPLRS253\n"
    + second_line("r", "C         10000          1000       253", "09.500000", "253")
)


def rwo_line(kind="O C", day="05.25000", station="F51", selection=1, version=2, name="2031AB12", width=9):
    ra = "10 30 00.000  1.500E-01    0.400 F    0.120   -0.250"
    dec = "-00 30 00.00  1.000E-01    0.300 T   -0.050 1.25E+03"
    catalog = "   V" if version > 1 else ""
    tail = f"20.5 G  0.70  -0.07{catalog} {station}      0.48 {selection} 1"
    return f" {name:{width}} {kind}   2031 01 {day:13}  1.000E-05 {ra} {dec} {tail}\n"


def rwo(version=2, width=9):
    def line(*arguments):
        return rwo_line(*arguments, version=version, width=width)

    name = f" {'2031AB12':{width}}"
    return (
        f"version = {version}\nerrmod = 'vfcc17'\nEND_OF_HEADER\n! Design K T N\n"
        + line()
        + line("S S", "06.50000", "C51", 0)
        + f"{name} S s   2031 01 06.50000 1   -4353.003000   481.610000   11382.340000 C51\n"
        + line("O V", "07.50000", "247", 2)
        + f"{name} O v   2031 01 07.50000 237.760960 -38.113850    470.0 247\n"
        + line("O X", "08.50000")
        + f"{name} R c   2031 01 09 12:00:00  10679979.2   1.4   1.4 F  0.0  0.1  253 253  0.2 1\n"
        + f"{name} V c   2031 01 09 12:00:00  -928828.1   1.5   1.5 F  0.0  0.1  253 253  0.2 1\n"
    )


def ades_record(day="05T06", **changes):
    record = {"provID": "2031 AB12", "mode": "CCD", "stn": "F51", "obsTime": f"2031-01-{day}:00:00.000Z"}
    record |= {"ra": "157.50000", "dec": "-0.50000", "rmsRA": "0.2", "rmsDec": "0.1", "rmsCorr": "0.25"}
    return record | {"astCat": "Gaia2", "mag": "20.5", "band": "G"} | changes


def observer(system, *position):
    return {
        "sys": system,
        "ctr": "399",
        **dict(zip(("pos1", "pos2", "pos3"), map(str, position), strict=True)),
    }


_RADAR = {"provID": "2031 AB12", "trx": "253", "rcv": "253", "obsTime": "2031-01-09T12:00:00Z"}
ADES = [
    ades_record(),
    ades_record("06T12", stn="C51", **observer("ICRF_KM", -4353.003, 481.61, 11382.34)),
    ades_record("07T12", stn="247", **observer("WGS84", 237.76096, -38.11385, 470)),
    ades_record("08T12", deprecated="X"),
    _RADAR | {"delay": "71.249152", "rmsDelay": "10"},
    _RADAR | {"doppler": "613910.6", "rmsDoppler": "1", "frq": "8560"},
]


def psv(records=ADES):
    blocks = (f"{'|'.join(record)}\n{' | '.join(record.values())}\n" for record in records)
    return "# version=2022\n# observatory\n! mpcCode F51\n" + "".join(blocks)


def xml(records=ADES):
    def element(record):
        tag = "radar" if "trx" in record else "optical"
        return f"<{tag}>{''.join(f'<{key}>{value}</{key}>' for key, value in record.items())}</{tag}>\n"

    body = "".join(map(element, records))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ades version="2022">\n<obsData>\n{body}</obsData></ades>\n'


RADAR_TABLE = "(2031 AB12)\t2031-01-10 06:40:00\t29329.8\t0.4\tHz\t8560\t253\t253\tC\n"

RISK = """Object: 2031 AB12
 date MJD sigma sigimp dist +/- width stretch p_RE exp. en. PS TS
 2070-03-01.500 77171.500 -1.250 0.000 0.40 +/- 0.020 3.00E5 2.00E-6 1.00E-3 -4.50 0
 2060-03-01.250 73519.250  0.500 0.000 0.90 +/- 0.010 1.00E4 6.00E-5 3.00E-2 -2.75 0
Based on 20 optical observations
<p>A note.</p>
"""

ORBITS = {
    "oef": oef(nongrav=" LSP 1 2 7 2\n NGR 2.5E-01 -3.0E-04", extra_sigmas=[2e-5]),
    "sbdb": json.dumps(sbdb([("A2", -3e-14, 2e-15)], own_epoch=True), indent=1),
    "mpc_orb": json.dumps(mpc_orb(), indent=1),
    "toml": write_toml(orbit(nongrav={"A1": 1e-12}, credit="An invention")),
}
ASTROMETRY = {"mpc80": MPC80, "rwo": rwo(), "psv": psv(), "xml": xml()}
FILES = ORBITS | ASTROMETRY


def write(folder, content, name="input.txt"):
    if isinstance(content, dict | list):
        content = json.dumps(content)
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, name="input.txt"):
    (only,) = read_file(write(folder, content, name))
    return only


def essence(found, ignore=()):
    """What a run takes from an orbit or from astrometry, in a form that == compares exactly."""
    if isinstance(found, Orbit):
        values = vars(found).items()
        return {key: np.asarray(value).tolist() for key, value in values if key not in ignore}
    names = [name for name in found.records.dtype.names if name not in ("line", *ignore)]
    return found.name, found.radar_count, {name: repr(found.records[name].tolist()) for name in names}


def read_risk_table(path):
    (table,) = read_risk_tables(path).values()
    return table


def horizons(title=""):
    """The same solution as `sbdb` with A2, as a header of Horizons."""
    in_radians = np.array([1, 1, 1, *[np.pi / 180] * 3, 1])
    matrix = covariance(sigmas(2e-15) * in_radians)
    root = np.linalg.cholesky(matrix[::-1, ::-1])[::-1, ::-1]  # upper, with root @ root.T = matrix
    words = [f"{root[row, column]:.15E}" for column in range(7) for row in range(column + 1)]
    source = "\n        ".join(" ".join(words[at : at + 3]) for at in range(0, 28, 3))
    return (
        f"{title}  EPOCH=  2460000.5 ! 2023-Feb-25.00 (TDB)   Residual RMS= .31\n"
        "   EC= .4   QR= .9   TP= 2460010.123456789012\n   OM= 271.   W= 134.   IN= 3.5\n"
        f"   SRC= {source}\n  EST= A2\n   A1= 0.  A2= -3.E-14  R0= 1.  ALN= 1.  NM= 2.  NN= 5.093  NK= 0.\n"
        "  GM= n.a.  RAD= .06\n  H= 22.5  G= .150\n"
    )
