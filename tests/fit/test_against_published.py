"""Fits of real astrometry beside the residuals and orbits of ESA, JPL and the OrbFit consortium."""

import time

import numpy as np
import pytest

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import propagate
from lovflow.fit.determination import fit_orbit
from lovflow.formats.reading import merge_astrometry, read_file, read_orbit
from lovflow.lov.nonlinear import nonlinear_curve
from lovflow.orbits.constants import DAY_S
from lovflow.orbits.timescales import parse_date
from tests.fit.synthetic import sigmas_from

MODEL = ForceModel()


@pytest.fixture
def fitted(reference_data):
    def fit(*names, **options):
        parts = [read_file(reference_data / "astrometry" / name)[0] for name in names]
        return fit_orbit(merge_astrometry(parts), MODEL, **options)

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
        # These come from other observations or weights, so they need only lie in the confidence region.
        ("2024YR4.rwo", "2024YR4_jpl78.json", 4),
        ("2024BX1.obs", "2024BX1_neocc.ke0", 4),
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


def test_fit_and_curve_take_under_a_second(fitted):
    fitted("1979XB.rwo")  # loads the kernel
    began_s = time.process_time()
    lov = nonlinear_curve(fitted("2024YR4.rwo"), MODEL, sigma_max=5)
    lov.curve.points(np.linspace(-5, 5, 4719))
    assert time.process_time() - began_s < 1
    assert lov.branch_ends == ("", "")


@pytest.mark.slow
def test_yarkovsky__apophis(fitted, reference_data):
    orbit = fitted("99942_2004_2022.obs", solve=("A2",)).orbit
    published = read_orbit(reference_data / "orbits" / "99942_Apophis_jpl220.json").nongrav["A2"]
    deviation = np.sqrt(orbit.covariance[6, 6])
    assert abs(orbit.nongrav["A2"] - published) < 2 * deviation < abs(published) / 4


@pytest.mark.slow
def test_every_optical_file(fitted, reference_data):
    paths = sorted((reference_data / "astrometry").iterdir())
    optical = [p for p in paths if p.suffix in (".obs", ".rwo", ".psv", ".xml") and "radar" not in p.name]
    assert optical
    for path in optical:
        fit = fitted(path.name)
        curve = nonlinear_curve(fit, MODEL, sigma_max=5).curve
        assert fit.normalised_rms < 1.1, path.name
        assert fit.used.mean() > 0.9, path.name
        assert curve.sigma[0] < -1 < 1 < curve.sigma[-1], path.name
