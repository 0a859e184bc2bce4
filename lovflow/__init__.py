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
    from lovflow.analysis.priorities import priorities
    from lovflow.analysis.ruling_out import rule_out
    from lovflow.analysis.sky import ephemeris
    from lovflow.analysis.windows import windows
    from lovflow.checks.audit.running import audit
    from lovflow.checks.montecarlo import monte_carlo
    from lovflow.checks.verification import verify
    from lovflow.flow.monitoring import monitor
    from lovflow.flow.revising import densify_store
    from lovflow.flow.runner import run
    from lovflow.formats.services import fetch
    from lovflow.interface import stages
    from lovflow.interface.accessor import TableAccessor
    from lovflow.interface.grouping import group_approaches
    from lovflow.interface.opening import history, open_results, open_table, read_table, risk_list
    from lovflow.interface.saving import save
    from lovflow.orbits.solution import Orbit
    from lovflow.prepare.inputs import read
    from lovflow.prepare.settings import Settings
    from lovflow.views import plots

_HOMES = {
    "Orbit": "orbits.solution",
    "Settings": "prepare.settings",
    "TableAccessor": "interface.accessor",
    "audit": "checks.audit.running",
    "corridor": "analysis.corridors",
    "densify_store": "flow.revising",
    "ephemeris": "analysis.sky",
    "fetch": "formats.services",
    "group_approaches": "interface.grouping",
    "history": "interface.opening",
    "keyholes": "analysis.keyholes",
    "monitor": "flow.monitoring",
    "monte_carlo": "checks.montecarlo",
    "open_results": "interface.opening",
    "open_table": "interface.opening",
    "priorities": "analysis.priorities",
    "read": "prepare.inputs",
    "read_table": "interface.opening",
    "representative": "analysis.exports",
    "risk_list": "interface.opening",
    "rule_out": "analysis.ruling_out",
    "run": "flow.runner",
    "save": "interface.saving",
    "verify": "checks.verification",
    "windows": "analysis.windows",
}
_MODULES = {"plots": "views.plots", "stages": "interface.stages"}

__all__ = [
    "FitError",
    "InputError",
    "LovflowError",
    "LovflowWarning",
    "Orbit",
    "Settings",
    "StoreError",
    "TableAccessor",
    "audit",
    "corridor",
    "densify_store",
    "ephemeris",
    "fetch",
    "group_approaches",
    "history",
    "keyholes",
    "monitor",
    "monte_carlo",
    "open_results",
    "open_table",
    "plots",
    "priorities",
    "read",
    "read_table",
    "representative",
    "risk_list",
    "rule_out",
    "run",
    "save",
    "stages",
    "verify",
    "windows",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES or name in _HOMES:
        importlib.import_module("lovflow.interface")  # which gives `.lov` to whatever table is returned
    if name in _MODULES:
        return importlib.import_module(f"lovflow.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"lovflow.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'lovflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
