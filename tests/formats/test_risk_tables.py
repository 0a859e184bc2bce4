import math

import pytest
from numpy.testing import assert_allclose

from lovflow.errors import InputError
from lovflow.formats.risk_tables import read_risk_tables
from tests.formats.samples import RISK, read_risk_table, sbdb, write

LOV_COLUMNS = {"sigma_lov": "0.5", "dist": "0.9", "width": "0.01", "stretch": "1e4"}


def test_esa(tmp_path):
    name, source, rows = read_risk_table(write(tmp_path, RISK))
    assert (name, source) == ("2031AB12", "ESA NEOCC")
    assert rows == [
        (73_519.25, 6e-5, 0.5, 0.9, 0.01, 1e4, -2.75),
        (77_171.5, 2e-6, -1.25, 0.4, 0.02, 3e5, -4.5),
    ]


@pytest.mark.parametrize(
    ("method", "columns", "geometry"),
    [
        ("LOV", LOV_COLUMNS, [0.5, 0.9, 0.01, 1e4]),
        ("IOBS", {"sigma_vi": "1.6"}, [math.nan] * 4),
        ("MC", {"sigma_mc": "2.1"}, [math.nan] * 4),
    ],
)
def test_sentry(tmp_path, method, columns, geometry):
    row = {"date": "2060-03-01.25", "ip": "6e-5", "ps": "-2.75", "ts": None} | columns
    table = read_risk_table(write(tmp_path, {"summary": {"des": "2031 AB12", "method": method}, "data": [row]}))
    assert (table.name, table.source) == ("2031AB12", f"JPL Sentry ({method})")
    assert_allclose(table.rows, [[73_519.25, 6e-5, *geometry, -2.75]], rtol=1e-15)


ESA_ROWS = """object_name,date,mjd,sigma,dist,p_re
2031AB12,2060-03-01.250,73519.25,0.5,,6e-5
433,2070-03-01.5,77171.5,1,0.4,2e-6
"""
SENTRY_ROWS = [
    {"des": "2031 AB12", "date": "2060-03-01.25", "ip": "6e-5"},
    {"des": "433", "date": "2070-03-01.50", "ip": "2e-6"},
]


@pytest.mark.parametrize(
    "content",
    [
        ESA_ROWS,
        "\ufeff" + ESA_ROWS.upper().replace(",", ";").replace("\n", "\r\n") + ";;;;;\r\n",
        "Impactors of February\n\n" + ESA_ROWS.replace(",", "\t"),
        'fullname,des,ip,date\n"(2031 AB12), new",2031 AB12,6e-5,2060-03-01.25\n433 Eros,433,2e-6,2070-03-01.50',
        {"count": "2", "data": SENTRY_ROWS},
    ],
)
def test_tables_of_all_objects(tmp_path, content):
    tables = read_risk_tables(write(tmp_path, content))
    rows = {name: [row[:2] for row in table.rows] for name, table in tables.items()}
    assert rows == {"2031AB12": [(73_519.25, 6e-5)], "433": [(77_171.5, 2e-6)]}


REFUSALS = {
    "line 3: there are 2 fields under a header of 6": ESA_ROWS.partition(",77171")[0],
    "line 2: the probability is 'high'": ESA_ROWS.replace("6e-5", "high"),
    "the table has no rows": ESA_ROWS.partition("\n")[0],
    "object removed' on '2031-02-21": {"error": "specified object removed", "removed": "2031-02-21 08:22:28"},
    "web page.*No table": "<HTML><BODY>No table</BODY></HTML>",
    "not Sentry's reply with impactors": sbdb(),
    "line 3: .* is it truncated": RISK[:120],
    "stops before its footer": RISK.partition("75 0")[0],
    "line 4: the probability 60 is not between": RISK.replace("6.00E-5", "60"),
    "a second object": RISK + RISK,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(tmp_path, cause):
    with pytest.raises(InputError, match=rf"input\.txt: .*{cause}"):
        read_risk_table(write(tmp_path, REFUSALS[cause]))
