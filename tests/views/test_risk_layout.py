"""`--format risk`, read in the ways of ESA's readers: by counting lines, and by counting paragraphs."""

import io
import re
from dataclasses import replace

import pandas as pd
import pytest

import lovflow
from tests.helpers import SMALL, YR4
from tests.released.recipe import output_of, with_radar

FOOTER = re.compile(
    r"Based on +(\d+) optical observations \(of which +(\d+) are rejected as outliers\)\n"
    r"from (\d{4}/\d\d/\d\d\.\d{3}) to (\d{4}/\d\d/\d\d\.\d{3})\.\n\n"
    r".+\n\n.+\n.+\n\n.+\n\n"
    r"[^=]+ version= [^=]+, Date of computation=20250201 000000\.000 UTC\n\n"
)


def as_esa_reads(store):
    """Return the table, and the footer's two counts and two dates."""
    text = output_of("impactors", store, "--format", "risk")
    table = pd.read_csv(io.StringIO(text), skiprows=[0, 2, 3, 4], skipfooter=12, sep=r"\s+", engine="python")
    return table, FOOTER.fullmatch(text.split("\n\n", 2)[2]).groups()


def test_from_an_orbit(small_store, small):
    table, footer = as_esa_reads(small_store)
    impactors = small["impactors"]
    assert table["p_RE"].tolist() == pytest.approx(impactors.ip.values[impactors.body == "Earth"], rel=0.005)
    assert footer[:2] == ("0", "0")


@pytest.mark.slow
def test_from_observations_with_an_outlier_and_radar(tmp_path):
    astrometry = with_radar("2024YR4")
    astrometry.records["dec_deg"][9] += 0.01
    lovflow.run(astrometry, tmp_path / "s", lovflow.Settings(**SMALL | {"until": "2026"}))
    assert as_esa_reads(tmp_path / "s")[1] == ("24", "1", "2024/12/26.300", "2025/01/15.363")
    assert f"has {astrometry.radar_count} radar" in output_of("impactors", tmp_path / "s", "--format", "risk")


def test_warnings_and_past_impactors_add_no_line(tmp_path):
    settings = lovflow.Settings(**SMALL | {"until": "2033", "as_of": "2034-02-01"})
    lovflow.run(replace(lovflow.read(YR4), h_mag=None), tmp_path / "s", settings)
    text = output_of("impactors", tmp_path / "s", "--format", "risk")
    assert (text.count("Warning: "), text.count("Past: ")) == (2, 1)
    assert FOOTER.fullmatch(text.split("\n\n", 2)[2].replace("20340201", "20250201"))
