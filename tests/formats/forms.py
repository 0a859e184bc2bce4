"""One set of observations, written in every form in which people have them."""

import csv
import datetime
import gzip
import io
import json

import pandas as pd

from tests.formats import samples

# The MPC's first seven positions of 2024 BX1, from station K88: day of January, RA, Dec and magnitude.
BX1 = [
    ("20.90865", "07 46 28.66", "+45 23 28.3", "18.0"),
    ("20.90990", "07 46 27.75", "+45 23 54.2", "18.0"),
    ("20.91115", "07 46 26.73", "+45 24 20.2", "18.1"),
    ("20.92280", "07 46 15.97", "+45 28 33.3", "17.7"),
    ("20.92409", "07 46 14.62", "+45 29 02.5", "17.8"),
    ("20.92538", "07 46 13.17", "+45 29 32.4", "17.8"),
    ("20.92667", "07 46 11.75", "+45 30 01.8", "17.6"),
]
# Three later ones, moved by 28 arcseconds.
WRONG = [
    ("20.93782", "07 46 00.02", "+45 34 36.3", "17.5"),
    ("20.93970", "07 45 57.21", "+45 35 25.7", "17.4"),
    ("20.94064", "07 45 55.77", "+45 35 50.0", "17.4"),
]


def obs80(rows=BX1, name="     K24B01X", technique="C", remark="", station="K88", date=lambda day: f"2024 01 {day}"):
    return "".join(
        f"{name:12}  {technique}{date(day):17}{ra:12}{dec:12}{remark:>9}{magnitude} GV     {station}\n"
        for day, ra, dec, magnitude in rows
    )


def _degrees(text):
    return sum(float(part) / 60**power for power, part in enumerate(text.split()))


def ades(rows=BX1, **changes):
    """Records. A change to None drops the field."""
    made = []
    for day, ra, dec, magnitude in rows:
        time = datetime.datetime(2023, 12, 31) + datetime.timedelta(float(day))
        record = {"provID": "2024 BX1", "mode": "CCD", "stn": "K88", "obsTime": f"{time.isoformat()[:23]}Z"}
        record |= {"ra": f"{15 * _degrees(ra):.9f}", "dec": f"{_degrees(dec):.9f}", "astCat": "Gaia2"}
        record |= {"mag": magnitude, "band": "G"} | changes
        made.append({key: value for key, value in record.items() if value is not None})
    return made


def table(records, delimiter="|", **options):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), delimiter=delimiter, lineterminator="\n", **options)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def frame(records):
    """As pandas reads it: numbers are floats, and times are time stamps."""
    return pd.read_csv(io.StringIO(table(records, ",")), parse_dates=["obsTime"])


def _with_decimal_commas(records):
    return [{key: value.replace(".", ",") for key, value in record.items()} for record in records]


ADES_FORMS = {
    "psv": table,
    "psv with a header for each record": samples.psv,
    "csv": lambda records: table(records, ","),
    "quoted csv": lambda records: table(records, ",", quoting=csv.QUOTE_ALL),
    "quoted psv": lambda records: table(records, "|", quoting=csv.QUOTE_ALL),
    "tsv": lambda records: table(records, "\t"),
    "spreadsheet": lambda records: "\ufeffsep=;\n" + table(_with_decimal_commas(records), ";"),
    "pandas": lambda records: frame(records).to_csv(),
    "numpy": lambda records: "# " + table(records, ","),
    "xml": samples.xml,
}
REPLIES = {
    "XML": lambda: samples.xml(ades()),
    "ADES_DF": lambda: [{key.lower(): value for key, value in each.items()} | {"permid": None} for each in ades()],
    "OBS80": obs80,
    "OBS_DF": lambda: [{"obs80": line} for line in obs80().splitlines()],
}


def reply(form):
    return json.dumps([{form: REPLIES[form]()}, 200])


def zipped(text):
    return gzip.compress(text.encode(), mtime=0)
