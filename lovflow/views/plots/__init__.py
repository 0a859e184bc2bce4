"""Pictures of results. Each function takes what `lovflow.open_results` gives, and returns a Matplotlib figure."""

from lovflow.views.plots.overview import approaches, completeness, impactors, residuals
from lovflow.views.plots.returns import densification, plane

__all__ = ["approaches", "completeness", "densification", "impactors", "plane", "residuals"]
