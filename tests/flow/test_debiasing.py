import io
import tarfile

import numpy as np
import pytest

import lovflow
from lovflow.formats.bias_table import CATALOGS
from lovflow.formats.services import fetch_bias_table
from lovflow.prepare.debiasing import debiased
from tests.fit.synthetic import APOLLO, nights, observe
from tests.formats.mock_services import MockServices, Reply
from tests.helpers import MODEL, lovflow_process

ARCHIVE = "/jpl/ftp/ssd/debias/debias_2018.tgz"


def table_text():
    """NSIDE 2, with invented numbers: the pixel / 100 in RA, the catalogue / 100 in Dec, and rates of 10 and -20."""
    rows = (" ".join(f"{pixel / 100} {column / 100} 10 -20" for column in range(26)) for pixel in range(48))
    return "! BIAS_VERSION= 3.0\n! NSIDE= 2\n! NPIX= 48\n\n" + "\n".join(rows) + "\n"


def archive(text, name="bias.dat"):
    packed, member = io.BytesIO(), tarfile.TarInfo(name)
    member.size = len(text)
    with tarfile.open(fileobj=packed, mode="w:gz") as file:
        file.addfile(member, io.BytesIO(text.encode()))
    return packed.getvalue()


@pytest.fixture
def table(tmp_path):
    (tmp_path / "bias.dat").write_text(table_text())
    return str(tmp_path / "bias.dat")


@pytest.mark.parametrize(
    "content",
    [table_text().encode(), table_text().replace("\n", "\r\n").encode(), archive(table_text())],
    ids=["plain", "crlf", "archive"],
)
def test_each_record_gets_its_pixel_catalogue_and_date_once(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    astrometry = observe(APOLLO, MODEL, nights(0, 1))
    records = astrometry.records
    records["mjd_utc"], records["catalog"] = 51544.5 + 10 * 365.25, ["c", "o", "V", "U", "", "c"]
    # In ring order, pixel 1 is the second about the north pole, and 47 the last about the south pole.
    records["ra_deg"][:2], records["dec_deg"][:2] = [135, 315], [80, -80]
    records["bias_arcsec"][5] = 0
    (once,) = debiased([astrometry], str(tmp_path / "t"))
    expected = [[0.01 + 0.1, 0.02 - 0.2], [0.47 + 0.1, CATALOGS.index("o") / 100 - 0.2], *3 * [[np.nan] * 2], [0, 0]]
    np.testing.assert_allclose(once.records["bias_arcsec"], expected)
    np.testing.assert_array_equal(
        debiased([once], str(tmp_path / "t"))[0].records["bias_arcsec"], once.records["bias_arcsec"]
    )


@pytest.mark.slow
def test_a_run_removes_the_bias(tmp_path, table):
    clean = observe(APOLLO, MODEL, nights(0, 5, 10, 20), seed=None, sigma_arcsec=0.1)
    clean.records["catalog"][::2] = "q"
    bias_deg = np.nan_to_num(debiased([clean], table)[0].records["bias_arcsec"]) / 3600
    clean.records["ra_deg"] += bias_deg[:, 0] / np.cos(np.radians(clean.records["dec_deg"]))
    clean.records["dec_deg"] += bias_deg[:, 1]
    worst = []
    for debias in (table, None):
        settings = lovflow.Settings(as_of="2023", until="2024", points_per_side=2, debias=debias)
        lovflow.run(clean, tmp_path / "s", settings, overwrite=True)
        worst.append(float(abs(lovflow.open_results(tmp_path / "s")["observations"].residual_arcsec).max()))
    assert worst[0] < 0.001 < 0.1 < worst[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (table_text()[:-3000].encode(), "there are 4. rows, where NSIDE 2 needs 48"),
        (table_text()[:-30].encode(), "line 52: there are 9. numbers"),
        (table_text().replace("0.07 0.0 ", "0.07 nan ").encode(), "line 12: a bias is 'nan'"),
        (b"a letter", "no line of the header gives NSIDE"),
        (archive(table_text())[:-100], "truncated or damaged"),
        (archive("", "README"), "holds no bias.dat"),
    ],
    # An archive holds the time of its making, and every worker of pytest must collect the same names.
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_a_missing_or_damaged_table_stops_the_run_before_any_work(tmp_path, content, cause):
    if content:
        (tmp_path / "t").write_bytes(content)
    with pytest.raises(lovflow.InputError, match=f"`debias` {tmp_path / 't'}: .*{cause}.*lovflow fetch --debias"):
        lovflow.run(observe(APOLLO, MODEL, nights(0, 5)), tmp_path / "s", lovflow.Settings(debias=str(tmp_path / "t")))
    assert not (tmp_path / "s").exists()


def test_fetch_saves_a_whole_table_only(tmp_path):
    with MockServices() as mock:
        mock.reply(ARCHIVE, Reply(archive(table_text()[:-3000])), Reply(archive(table_text())))
        with pytest.raises(lovflow.InputError, match="JPL gave no table of biases"):
            fetch_bias_table(tmp_path, services=mock.services())
        assert not list(tmp_path.iterdir())
        lovflow_process("fetch", "--debias", "--out", tmp_path, env=mock.environment)
    assert (tmp_path / "bias.dat").read_text() == table_text()
