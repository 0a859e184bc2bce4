"""Asteroid impact monitoring with the Line Of Variations.

The names in ``__all__`` are the public API. Everything else may change. They load when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lovflow.errors import FitError, InputError, LovflowError, LovflowWarning, StoreError

if TYPE_CHECKING:
    from lovflow.analysis.corridors import corridor
    from lovflow.analysis.exports import representative
    from lovflow.analysis.keyholes import keyholes
    from lovflow.analysis.sky import ephemeris
    from lovflow.checks.audit.running import audit
    from lovflow.checks.montecarlo import monte_carlo
    from lovflow.checks.verification import verify
    from lovflow.flow import stages
    from lovflow.flow.grouping import group_approaches
    from lovflow.flow.revising import densify_store
    from lovflow.flow.runner import run
    from lovflow.formats.services import fetch
    from lovflow.orbits.solution import Orbit
    from lovflow.prepare.inputs import read
    from lovflow.prepare.settings import Settings
    from lovflow.store.across import open_table, read_table
    from lovflow.store.reading import open_results, risk_list
    from lovflow.views import plots

_HOMES = {
    "Orbit": "orbits.solution",
    "Settings": "prepare.settings",
    "audit": "checks.audit.running",
    "corridor": "analysis.corridors",
    "densify_store": "flow.revising",
    "ephemeris": "analysis.sky",
    "fetch": "formats.services",
    "group_approaches": "flow.grouping",
    "keyholes": "analysis.keyholes",
    "monte_carlo": "checks.montecarlo",
    "open_results": "store.reading",
    "open_table": "store.across",
    "read": "prepare.inputs",
    "read_table": "store.across",
    "representative": "analysis.exports",
    "risk_list": "store.reading",
    "run": "flow.runner",
    "verify": "checks.verification",
}
_MODULES = {"plots": "views.plots", "stages": "flow.stages"}

__all__ = [
    "FitError",
    "InputError",
    "LovflowError",
    "LovflowWarning",
    "Orbit",
    "Settings",
    "StoreError",
    "audit",
    "corridor",
    "densify_store",
    "ephemeris",
    "fetch",
    "group_approaches",
    "keyholes",
    "monte_carlo",
    "open_results",
    "open_table",
    "plots",
    "read",
    "read_table",
    "representative",
    "risk_list",
    "run",
    "stages",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"lovflow.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"lovflow.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'lovflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
