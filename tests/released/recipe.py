"""The runs behind the frozen stores, and a way to call commands. Beside the tests' helpers, only the public API."""

from dataclasses import replace

import numpy as np
from typer.testing import CliRunner

import lovflow
from lovflow.cli import app
from tests.fit.synthetic import APOLLO, echoes, nights, observe
from tests.helpers import MODEL, YR4
from tests.ranging.arcs import bx1

# Coarse, to keep the store small, and still with rows in every table.
SETTINGS = lovflow.Settings(as_of="2025-02-01", until="2045", ip_star=1e-5, max_step=0.1, densify="adaptive")
# The second store has a tracklet of January 2024, whose impact must still lie ahead.
SETTINGS_0_2 = replace(SETTINGS, as_of="2024-01-20.92", samples=100)


def observed(name):
    """Three weeks of synthetic astrometry of 2024 YR4's orbit."""
    mjd_utc = (60670.3 + np.add.outer([0, 2, 5, 9, 14, 20], np.arange(4) / 48)).ravel()
    return observe(replace(lovflow.read(YR4), name=name), MODEL, mjd_utc, stations=("G96", "W84"), sigma_arcsec=0.1)


def unfit(name):
    """Positions that are degrees away from any one orbit. The frozen stores were made with twelve of them."""
    astrometry = observe(replace(APOLLO, name=name), MODEL, nights(0, 1, 2, per_night=2))
    astrometry.records["dec_deg"] += np.random.default_rng(0).normal(0, 10, 6)
    return astrometry


def write_store(store):
    lovflow.run([YR4, observed("observed"), unfit("unfit")], store, SETTINGS, workers=1)
    return store


def with_radar(name):
    """The astrometry of `observed`, with a delay and a Doppler shift."""
    return replace(observed(name), radar=echoes(lovflow.read(YR4), MODEL, [60673.4]))


def write_store_0_2(store):
    """A store with what release 0.2.0 added: a ranged object, radar, and a kept check."""
    lovflow.run([YR4, with_radar("observed"), bx1(3), unfit("unfit")], store, SETTINGS_0_2, workers=1)
    lovflow.monte_carlo(store, "2024YR4", samples=200, workers=1, keep=True)
    return store


def output_of(*words, error=None):
    """What a command prints, run in this process. It must succeed, or end with a `StoreError` that says `error`."""
    result = CliRunner().invoke(app, [str(word) for word in words])
    if error is None:
        assert result.exit_code == 0, (result.exception, result.output)
    else:
        assert isinstance(result.exception, lovflow.StoreError), (result.exception, result.output)
        assert error in str(result.exception)
    return result.stdout
