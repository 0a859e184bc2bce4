"""Pictures of results. Each function takes what `lovflow.open_results` gives, and returns a Matplotlib figure."""

from lovflow.views.plots.clouds import ranging, sky
from lovflow.views.plots.fits import residuals
from lovflow.views.plots.overview import approaches, completeness, impactors
from lovflow.views.plots.returns import densification, plane

__all__ = ["approaches", "completeness", "densification", "impactors", "plane", "ranging", "residuals", "sky"]
