"""Pictures of results. Each function takes a result, or a store and a name, and returns a Matplotlib figure.

With ``ax``, it draws into the caller's axes: one, or as many as the picture has panels.
"""

from lovflow.views.plots.clouds import ranging, sky
from lovflow.views.plots.encounters import keyholes
from lovflow.views.plots.fits import residuals
from lovflow.views.plots.histories import history
from lovflow.views.plots.maps import corridor
from lovflow.views.plots.overview import approaches, completeness, impactors
from lovflow.views.plots.returns import densification, plane

__all__ = [
    "approaches",
    "completeness",
    "corridor",
    "densification",
    "history",
    "impactors",
    "keyholes",
    "plane",
    "ranging",
    "residuals",
    "sky",
]
