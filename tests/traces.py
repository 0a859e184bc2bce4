"""Traces given by a formula, on which the searches run without any propagation."""

import numpy as np

from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.probing.lockstep import run
from lovflow.probing.point import Point
from lovflow.tables.rows import APPROACH, make_rows

RADIUS = 2.7


class Trace:
    def __init__(self, xi, zeta, on_plane=lambda sigma: True):
        self.xi, self.zeta, self.on_plane, self.asked = xi, zeta, on_plane, []

    def __call__(self, sigma):
        xi, zeta = (complex(formula(sigma + 1e-30j)) for formula in (self.xi, self.zeta))
        distance = np.hypot(xi.real, zeta.real)
        if not self.on_plane(sigma) or distance > TARGET_PLANE_RADII * (1 - 1e-9):
            return None
        point = Point(
            sigma, 90000.0, xi.real, zeta.real, xi.imag * 1e30, zeta.imag * 1e30, RADIUS, 4.5, distance < RADIUS, 1
        )
        return point._replace(
            detail=make_rows(APPROACH, 1, **dict(zip(Point._fields[:-1], point, strict=False))).tolist()[0]
        )

    def run(self, search):
        def tracer(probes):
            self.asked += [each.sigma for each in probes]
            return [self(each.sigma) for each in probes]

        return run([search], tracer)[0]
