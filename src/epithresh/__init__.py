"""Threshold analysis of epidemic models, from one model file.

The names listed in ``__all__`` are the whole public interface. They load on first use, so that the command starts
without importing the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epithresh.dynamics.bifurcation import Bifurcation, bifurcate
    from epithresh.dynamics.sensitivity import Sensitivity, sensitivity
    from epithresh.dynamics.simulation import Simulation, simulate
    from epithresh.errors import ComputationError, EpithreshError, InputError
    from epithresh.inference.design import Design, design
    from epithresh.inference.fitting import Fit, fit
    from epithresh.inference.identifiability import Identifiability, identify
    from epithresh.inference.posterior import Posterior, posterior
    from epithresh.inference.profiles import Profile, profile
    from epithresh.model.bundled import examples, init
    from epithresh.model.loading import load
    from epithresh.model.study import Study
    from epithresh.planning.inverse import Plan, plan
    from epithresh.planning.projection import Projection, project
    from epithresh.reporting.atlas.folder import Atlas, atlas
    from epithresh.reporting.exporting import export
    from epithresh.reporting.gathering import Report
    from epithresh.reporting.report import report
    from epithresh.sources.listing import Data, data
    from epithresh.theory.analysis import Analysis, analyze

__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "Atlas",
    "Bifurcation",
    "ComputationError",
    "Data",
    "Design",
    "EpithreshError",
    "Fit",
    "Identifiability",
    "InputError",
    "Plan",
    "Posterior",
    "Profile",
    "Projection",
    "Report",
    "Sensitivity",
    "Simulation",
    "Study",
    "analyze",
    "atlas",
    "bifurcate",
    "data",
    "design",
    "examples",
    "export",
    "fit",
    "identify",
    "init",
    "load",
    "plan",
    "posterior",
    "profile",
    "project",
    "report",
    "sensitivity",
    "simulate",
]

_HOMES = {
    "dynamics.bifurcation": ("Bifurcation", "bifurcate"),
    "dynamics.sensitivity": ("Sensitivity", "sensitivity"),
    "dynamics.simulation": ("Simulation", "simulate"),
    "errors": ("ComputationError", "EpithreshError", "InputError"),
    "inference.design": ("Design", "design"),
    "inference.fitting": ("Fit", "fit"),
    "inference.identifiability": ("Identifiability", "identify"),
    "inference.posterior": ("Posterior", "posterior"),
    "inference.profiles": ("Profile", "profile"),
    "model.bundled": ("examples", "init"),
    "model.loading": ("load",),
    "model.study": ("Study",),
    "planning.inverse": ("Plan", "plan"),
    "planning.projection": ("Projection", "project"),
    "reporting.atlas.folder": ("Atlas", "atlas"),
    "reporting.exporting": ("export",),
    "reporting.gathering": ("Report",),
    "reporting.report": ("report",),
    "sources.listing": ("Data", "data"),
    "theory.analysis": ("Analysis", "analyze"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"epithresh.{module}"), name)
    raise AttributeError(f"module 'epithresh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
