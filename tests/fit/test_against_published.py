"""Fits of real astrometry beside the residuals and orbits of ESA, JPL and the OrbFit consortium."""

import numpy as np
import pytest

import lovflow
from lovflow.dynamics.model import ASTEROIDS, ForceModel
from lovflow.dynamics.propagation import propagate
from lovflow.fit.determination import fit_orbit
from lovflow.formats.reading import read_orbit
from lovflow.lov.nonlinear import nonlinear_curve
from lovflow.orbits.constants import DAY_S
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.forces import fit_astrometry
from lovflow.prepare.settings import dated
from tests.fit.synthetic import sigmas_from

MODEL, WITH_ASTEROIDS = ForceModel(), ForceModel(asteroids=tuple(ASTEROIDS))


@pytest.fixture
def fitted(reference_data):
    def fit(*names, model=MODEL, **options):
        return fit_orbit(lovflow.read(*(reference_data / "astrometry" / name for name in names)), model, **options)

    return fit


def encounters_of(orbit, until):
    return propagate(MODEL, orbit.epoch_mjd_tdb, orbit.vector[None], parse_date(until)).encounters


@pytest.mark.parametrize(
    ("name", "solve", "limit_arcsec"),
    [
        ("2024YR4.rwo", (), 0.1),
        ("2020BX12.rwo", (), 0.05),
        ("2015RN35.rwo", (), 0.003),
        ("2015TF202.rwo", (), 0.003),
        ("1997XF11.rwo", (), 0.003),
        ("2009BD.rwo", ("A2", "AMRAT"), 0.1),
    ],
)
@pytest.mark.slow
def test_residuals(fitted, name, solve, limit_arcsec):
    fit = fitted(name, solve=solve)
    records = fit.astrometry.records
    np.testing.assert_array_equal(fit.used, records["selection"] > 0)
    assert np.abs(fit.residual_arcsec - records["residual_arcsec"])[fit.used].max() < limit_arcsec


def test_residuals__1979xb(fitted):
    """ESA's residuals are those of an orbit on the LOV beside the minimum, whose RMS is lower than theirs."""
    fit = fitted("1979XB.rwo")
    published = fit.astrometry.records["residual_arcsec"]
    assert fit.normalised_rms < np.sqrt(np.mean((published / fit.sigma_arcsec) ** 2))
    vectors, _ = nonlinear_curve(fit, MODEL, sigma_max=1).curve.points(np.linspace(-1, 1, 401))
    residual_arcsec, _ = fit.problem.arc.residuals(fit.problem.states(vectors))
    assert np.abs(residual_arcsec - published).max(axis=(1, 2)).min() < 0.01


@pytest.mark.parametrize(
    ("observations", "orbit", "limit_sigmas"),
    [
        ("1979XB.rwo", "1979XB_jpl13.json", 0.1),
        ("2015RN35.rwo", "2015RN35.eq0", 0.5),
        ("2015TF202.rwo", "2015TF202.eq0", 0.5),
        # These come from other observations or weights, so they need only lie in the 99 % region of six dimensions.
        ("2024YR4.rwo", "2024YR4_jpl78.json", 4.1),
        ("2024BX1.obs", "2024BX1_neocc.ke0", 4.1),
    ],
)
def test_orbit(fitted, reference_data, observations, orbit, limit_sigmas):
    fit, published = fitted(observations), read_orbit(reference_data / "orbits" / orbit)
    assert sigmas_from(published, fit) < limit_sigmas
    if published.h_mag is not None:
        assert fit.orbit.h_mag == pytest.approx(published.h_mag, abs=0.2)


@pytest.mark.parametrize(
    ("name", "when", "limit_s"),
    [("2008TC3.obs", "2008-10-07T02:45:30", 60), ("2024BX1.obs", "2024-01-21T00:32:45", 5)],
)
def test_impactor(fitted, name, when, limit_s):
    found = encounters_of(fitted(name).orbit, "2025")
    [impact_mjd_tdb] = found.mjd_tdb[found.is_impact]
    assert abs(impact_mjd_tdb - parse_date(when)) * DAY_S < limit_s


def test_precovery__1997xf11(fitted):
    fit = fitted("1997XF11_1990_precovery.obs", "1997XF11_1997_1998.obs")
    assert fit.used[:4].all()
    found = encounters_of(fit.orbit, "2029")
    distances_au = np.linalg.norm(found.states[:, 0, :3], axis=1)
    assert distances_au.min() == pytest.approx(0.0064, abs=3e-4)
    assert found.mjd_tdb[distances_au.argmin()] == pytest.approx(parse_date("2028-10-26.3"), abs=0.1)


@pytest.mark.parametrize("name", ["1862.rwo", "2020BX12.rwo", "2016YC8.rwo", "2015DU.rwo"])
@pytest.mark.slow
def test_radar_residuals(fitted, name):
    """OrbFit's own, which were computed with A2 for Apollo."""
    fit = fitted(name, model=WITH_ASTEROIDS, solve=("A2",) if name == "1862.rwo" else ())
    radar = fit.astrometry.radar
    assert fit.radar.used.all()
    assert np.abs((fit.radar.residual - radar["residual"]) / radar["sigma"]).max() < 0.2


@pytest.mark.slow
def test_yarkovsky__apophis_with_radar(fitted):
    """Pérez-Hernández and Benet (2022) have (-2.899 ± 0.025)e-14 from these years."""
    names = "99942_2004_2020.obs", "99942_2020_2021.obs", "99942_2005_2013.jpl.tsv", "99942_2021.jpl.tsv"
    fit = fitted(*names, model=WITH_ASTEROIDS, drift_mode="auto", until_mjd_tdb=parse_date("2030"))
    assert fit.orbit.nongrav["A2"] == pytest.approx(-2.899e-14, abs=0.08e-14)
    assert np.sqrt(fit.orbit.covariance[6, 6]) < 0.05e-14
    assert fit.radar.used.sum() == 50
    assert np.sqrt(np.mean((fit.radar.residual / fit.radar.sigma) ** 2)) < 1


@pytest.mark.slow
def test_every_optical_file(reference_data):
    paths = sorted((reference_data / "astrometry").iterdir())
    optical = [p for p in paths if p.suffix in (".obs", ".rwo", ".psv", ".xml") and "radar" not in p.name]
    optical = [p for p in optical if p.name != "digest2_tracklets.obs"]  # it has many objects
    assert optical
    settings = lovflow.Settings(as_of="2026", until="2120", lov="nonlinear")
    # 2010 RF12 is a known dark comet, and the other two have a published area-to-mass ratio.
    known_forces = {"2010RF12": ["A3"], "2009BD": ["AMRAT"], "2024PT5": ["AMRAT"]}
    for path in optical:
        tree = lovflow.stages.sample(lovflow.read(path), settings).compute(scheduler="synchronous")
        assert tree["observations"].normalised_rms < 1.1, path.name
        assert tree["observations"].used.mean() > 0.85, path.name
        assert tree.attrs["forces"]["demanded"] == known_forces.get(tree.attrs["object"], []), path.name
        first, last = tree["orbit"].curve_sigma.values[[0, -1]]
        if not first < -1 < 1 < last:  # only a tracklet may end so soon, and the run must say so
            assert tree["observations"].leans_on_prior, path.name
            assert any("the LOV ends at" in note for note in tree.attrs["notes"]), path.name


def test_a_horizons_header_has_the_covariance_of_its_observations(reference_data):
    published = read_orbit(reference_data / "orbits" / "2024PDC25_epoch2_horizons_header.txt")
    astrometry = lovflow.read(reference_data / "astrometry" / "2024PDC25_epoch2.xml")
    ours = fit_astrometry(astrometry, dated(lovflow.Settings(weights="stated", yarkovsky="off")), None).orbit
    # The perihelion time is left out: it goes with A2, which JPL held by a prior that the header does not state.
    sigmas = [np.sqrt(np.diag(each.converted("cometary").covariance))[:5] for each in (ours, published)]
    np.testing.assert_allclose(*sigmas, rtol=0.2)
