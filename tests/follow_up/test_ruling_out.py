"""What an empty field leaves of an impactor, against plain counts of random orbits."""

from dataclasses import replace

import erfa
import numpy as np
import pandas as pd
import pytest

import lovflow
from lovflow.dynamics.propagation import propagate
from lovflow.fit.prediction import Station, sky_of
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.prepare.ranging_setup import ranging_problem
from lovflow.risk.weighted import resampled
from tests.helpers import files_of, lovflow_cli
from tests.monitoring.sky import QUICK, risky

NIGHT, HERE = "2025-03-01T06:00", (122.07, 13.70, 5, 5)


def left(results, *field, **options):
    return lovflow.rule_out(results, "G96", NIGHT, *field, **options)


def counted(results, vectors, impactor, station, time, field, limit_mag, h_mag):
    """Return the impactor's hits, those of them that stay unseen, and the share of all orbits that stays unseen.

    Each orbit gets its own random H, phase of the light curve, and luck with the gaps.
    """
    lov, row, rng = sampled_lov(results), results["impactors"].sel(impactor=impactor), np.random.default_rng(1)
    epoch, end = lov.curve.epoch_mjd_tdb, float(row.out_mjd_tdb.fillna(row.mjd_tdb)) + 2
    found = propagate(lov.model, epoch, vectors, end, watch_from_mjd_tdb=end).encounters
    is_hit = found.is_impact & (found.body == row.body_code.item()) & (found.mjd_tdb > float(row.in_mjd_tdb) - 2)
    hits = np.isin(np.arange(len(vectors)), found.orbit[is_hit])
    sky = sky_of(Station.of(station, np.array([parse_date(time)]), lov.model), lov.model, epoch, vectors)
    east, north, status = erfa.ufunc.tpxes(*erfa.c2s(np.nan_to_num(sky.direction[:, 0], nan=1)), *np.radians(field[:2]))
    is_inside = (status == 0) & (abs(east) < np.radians(field[2] / 120)) & (abs(north) < np.radians(field[3] / 120))
    v_mag = h_mag + sky.dimming_mag[:, 0] + rng.normal(size=(len(vectors), 3)) @ [0.5, 0.5, 0.2]
    unseen = ~(is_inside & (v_mag < limit_mag) & (rng.random(len(vectors)) < 0.97))
    return hits.sum(), (hits & unseen).sum(), unseen.mean()


def assert_agrees(results, vectors, station, time, h_mag, *, of_all=None):
    """Search a field that holds a part of the likeliest impactor, to about its magnitude, and compare with a count."""
    impactor = int(results["impactors"].ip.idxmax())
    place = lovflow.ephemeris(results, station, time, top=1).isel(place=1)
    side_arcmin, limit_mag = 1.5 * float(place.sigma_major_arcsec) / 60, float(place.v_mag) + 1
    field = float(place.ra_deg), float(place.dec_deg), side_arcmin, side_arcmin
    row = lovflow.rule_out(results, station, time, field, limit_mag, exposure_s=0).sel(impactor=impactor)
    how = impactor, station, time, field, limit_mag, h_mag
    hits, unseen_hits, unseen_share = counted(results, vectors, *how)
    if of_all is not None:  # the first orbits were only those near the impactor
        unseen_share = counted(results, of_all, *how)[2]
    assert hits > 300
    assert 0.15 < row.seen < 0.85, "the field should neither miss the impactor nor hold it all"
    error = np.sqrt(0.25 / hits + 0.25 / row.orbits.item())
    assert float(row.seen) == pytest.approx(1 - unseen_hits / hits, abs=3 * error)
    assert float(row.ip_after / row.ip) == pytest.approx(
        unseen_hits / hits / unseen_share, abs=3 * error / unseen_share
    )


def drawn(results, count, sigma_range=None):
    curve, rng = sampled_lov(results).curve, np.random.default_rng(0)
    draws = rng.standard_normal((count, curve.dimension))
    sigma = np.sort(draws[:, 0] if sigma_range is None else rng.uniform(*sigma_range, count))
    return curve.points(sigma, draws[:, 1:], columns=0).vectors


@pytest.mark.slow
def test_a_thin_impactor_agrees_with_a_count(small):
    assert_agrees(small, drawn(small, 60_000), "500", "2028-12-01T00:00", 23.876)


@pytest.mark.slow
def test_a_thin_impactor_of_a_lost_object_agrees_with_a_count(jl3):
    """Beside the LOV its orbits lie at other σ, so its patch of sky is far smaller than the region's width suggests."""
    results = lovflow.open_results(jl3)
    sigma = float(results["impactors"].sigma[int(results["impactors"].ip.idxmax())])
    near = drawn(results, 40_000, (sigma - 0.01, sigma + 0.01))
    assert_agrees(results, near, "500", "2027-04-25T00:00", float(results["orbit"].h_mag), of_all=drawn(results, 2000))


@pytest.mark.slow
def test_a_wide_impactor_agrees_with_a_count(tmp_path):
    """The simulated orbit is 2024 YR4's on its way to the Earth, with an uncertainty that is about round."""
    orbit = risky("wide", 1.06)
    orbit = replace(orbit, covariance=1e-2 * orbit.covariance + np.diag(np.square([0, 5e-4, 5e-3, 5e-3, 5e-3, 1e-7])))
    lovflow.run(orbit, tmp_path / "s", lovflow.Settings(as_of="2025-02-01", until="2033", sampling="coarse"), workers=1)
    results = lovflow.open_results(tmp_path / "s")
    likeliest = results["impactors"].to_dataset().sel(impactor=int(results["impactors"].ip.idxmax()))
    assert likeliest.width > 2 * likeliest.focused_radius
    assert likeliest.ip < 0.05, "a likelier one is counted directly"
    assert_agrees(results, drawn(results, 30_000), "500", "2028-12-01T00:00", 23.876)


@pytest.mark.slow
def test_a_ranged_impactor_agrees_with_a_count(tracklet):
    problem = ranging_problem(tracklet)
    samples = problem.surface.draw(problem.surface.probability, 480_000, [5])
    points = samples.points[resampled(samples.weight, 120_000)]
    points = points[~problem.surface.frame.is_satellite(points)]
    vectors, h_mag = problem.surface.frame.vectors(points), problem.surface.frame.h_mag(points)
    assert_agrees(tracklet, vectors, "K88", "2024-01-20T22:30", h_mag)


def test_depth_trailing_and_gaps_decide_how_much_is_seen(small):
    v_mag = float(lovflow.ephemeris(small, "G96", NIGHT, top=0).v_mag[0])
    seen = {
        "deep": left(small, HERE, 30),
        "at the limit": left(small, HERE, v_mag, exposure_s=0),
        "trailed": left(small, HERE, v_mag, exposure_s=3600),
        "mosaic": left(small, HERE, 30, fill=0.8),
        "elsewhere": left(small, (100, 13.7, 5, 5), 30),
    }
    seen = {key: float(each.seen[0]) for key, each in seen.items()}
    assert seen.pop("trailed") < 0.05
    assert seen == pytest.approx({"deep": 0.97, "at the limit": 0.485, "mosaic": 0.8, "elsewhere": 0}, abs=0.01)


def test_an_impactor_outside_the_field_becomes_likelier(small):
    whole = lovflow.ephemeris(small, "500", "2028-12-01", top=0).isel(place=0)
    field = float(whole.ra_deg), float(whole.dec_deg), *[float(whole.sigma_major_arcsec) / 60] * 2
    after = lovflow.rule_out(small, "500", "2028-12-01T00:00", field, 30)
    assert (float(after.in_field[0]), 0.3 < after.object_seen < 0.6) == (0, True)
    assert float(after.ip_after[0]) == pytest.approx(float(after.ip[0]) / (1 - after.object_seen))


def test_a_repeated_field_counts_again_only_as_a_new_look(small):
    def seen(*times):
        return float(
            lovflow.rule_out(
                small,
                "G96",
                limit_mag=30,
                fill=0.5,
                fields=pd.DataFrame({"time": times, "RA": 122.07, "Dec": 13.7, "width": 30, "height": 30}),
            ).seen[0]
        )

    assert (seen(NIGHT, NIGHT, "2025-03-01T06:05"), seen(NIGHT, "2025-03-01T07:00")) == pytest.approx(
        (0.5, 0.75), abs=0.01
    )


@pytest.mark.parametrize(
    "text",
    [
        "time,station,ra_deg,dec_deg,width_arcmin,height_arcmin,limit_mag\n2025-03-01T06:00,G96,122.07,13.7,5,5,25.5\n",
        '\ufeffTime;RA;Dec;Width;Height;"Limit mag";\r\n2025-03-01 06:00;122,07;13,7;5;5;25,5;\r\n;;;;;;\r\n',
        "# our fields\ntime\tra\tdec\twidth\theight\tlimit\n2025-03-01T06:00Z\t122.07\t+13.7\t5\t5\t25.5",
    ],
)
def test_a_csv_as_people_save_it(small, tmp_path, text):
    (tmp_path / "f.csv").write_bytes(text.encode())
    np.testing.assert_array_equal(
        lovflow.rule_out(small, "G96", fields=tmp_path / "f.csv").seen, left(small, HERE, 25.5).seen
    )


@pytest.mark.parametrize(
    "head", ["time,ra,dec,width,height,lim_mag", 'time,ra,dec,width ("),height,limit', "date,ra,dec,width,height,UT"]
)
def test_a_column_that_might_be_misread_is_refused(small, tmp_path, head):
    (tmp_path / "f.csv").write_text(f"{head}\n{NIGHT},122.07,13.7,5,5,19\n")
    with pytest.raises(lovflow.InputError, match="line 1: the column"):
        left(small, limit_mag=30, fields=tmp_path / "f.csv")


def test_many_shallow_images_do_not_make_a_deep_one(small):
    v_mag = float(lovflow.ephemeris(small, "G96", NIGHT, top=0).v_mag[0])
    fields = pd.DataFrame(
        {"time": pd.date_range("2025-03-01T04:00", periods=20, freq="11min"), "ra": 122.07, "dec": 13.7}
    )
    assert left(small, limit_mag=v_mag - 1.5, fields=fields.assign(width=30, height=30)).seen[0] < 0.1


def test_nothing_is_seen_in_the_earths_shadow(catalogs, tmp_path):
    """2024 BX1 was lost in the shadow some eight minutes before it hit, at 00:33."""
    lovflow.run(
        catalogs / "2024BX1.toml",
        tmp_path / "s",
        replace(QUICK, as_of="2024-01-20T23:50", until="2024-02-01"),
        workers=1,
    )
    places = lovflow.ephemeris(tmp_path / "s", "K88", ["2024-01-21T00:15", "2024-01-21T00:28"], top=0)
    assert np.isfinite(places.v_mag.values).tolist() == [True, False]
    assert lovflow.priorities(tmp_path / "s", station="K88").days_left.item() == 1
    assert lovflow.priorities(tmp_path / "s", "2024-01-25").sizes["target"] == 0


def test_the_command_states_its_assumptions_names_a_bad_row_and_changes_nothing(small_store, tmp_path):
    before, head = files_of(small_store), "time,ra,dec,width,height,limit_mag\n"
    words = "rule-out", small_store, "--station", "G96", "--fields", tmp_path / "f.csv"
    (tmp_path / "f.csv").write_text(f"{head}{NIGHT},122.07,13.7,5,5,26\n2025-03-01T18:00,122,13.7,5,5,26\n")
    done = lovflow_cli(*words)
    assert ("Assumed: H is uncertain" in done.stdout, "line 3 was below the horizon" in done.stderr) == (True, True)
    (tmp_path / "f.csv").write_text(f"{head}{NIGHT},122.07,13.7,5,5,26\n{NIGHT},122.07,13.7,5,5,\n")
    assert "f.csv, line 3: there is no limiting magnitude" in lovflow_cli(*words, status=2).stderr
    assert files_of(small_store) == before


def test_without_h_nothing_is_ruled_out(tmp_path):
    lovflow.run(risky("dark", h_mag=None), tmp_path / "s", replace(QUICK, as_of="2025-02-01"), workers=1)
    with pytest.raises(lovflow.InputError, match="has no H"):
        left(tmp_path / "s", HERE, 30)
    assert lovflow.priorities(tmp_path / "s").attrs["unrated"] == ["dark"]


def test_the_sky_plot_draws_by_probability_and_takes_an_impactor_and_a_field(small):
    time, ip = "2028-12-01", small["impactors"].ip.values
    places = lovflow.ephemeris(small, "500", time, top=2)
    hitting = np.array(lovflow.plots.sky(small, "500", time).axes[1].collections[1].get_offsets())
    along = hitting[:, 0] - np.median(hitting[:, 0])
    assert (abs(along) < 0.2 * abs(along).max()).mean() == pytest.approx(ip[0] / ip.sum(), abs=0.03)
    moon = places.isel(place=2)
    close = lovflow.plots.sky(
        small, "500", time, impactor=1, field=(float(moon.ra_deg), float(moon.dec_deg), 1, 0.5)
    ).axes[1]
    assert "impactor 1" in close.get_title()
    np.testing.assert_allclose(abs(close.lines[0].get_xydata()), [(30, 15)] * 5, rtol=1e-3)
