"""Short arcs, and ranging on them without a store."""

from dataclasses import replace
from pathlib import Path

import lovflow
from lovflow.formats.reading import parse
from lovflow.orbits.timescales import utc_date
from lovflow.prepare.preparation import prepare
from lovflow.prepare.settings import dated
from tests.formats import forms


def first(astrometry, count):
    return replace(astrometry, records=astrometry.records[:count], radar=astrometry.radar[:0])


def bx1(count):
    return parse(forms.obs80(forms.BX1[:count]), Path("bx1.obs"))[0]


def month_of(astrometry, **settings):
    first_mjd, last_mjd = astrometry.records["mjd_utc"][[0, -1]]
    return lovflow.Settings(**{"as_of": utc_date(first_mjd), "until": utc_date(last_mjd + 30)} | settings)


def ranged(astrometry, chunks=1, **settings):
    stage = lovflow.stages.ranging(astrometry, month_of(astrometry, **settings), chunks=chunks)
    return stage.compute(scheduler="synchronous")


def begun(astrometry, **settings):
    """The first tables, by the method that a run would take."""
    return prepare(astrometry, dated(month_of(astrometry, **settings)), None)
