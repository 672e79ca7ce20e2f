"""Chemically active particles in Stokes flow, by high-order finite elements.

The public interface is the names below and the terms in `phoretic_fem.forms`.
"""

import importlib
from typing import TYPE_CHECKING, Any

# Importing `sources` notes the state of the package's files, before any more of them is loaded.
from phoretic_fem import sources, uncaught  # noqa: F401
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError

if TYPE_CHECKING:
    from phoretic_fem.case import Case
    from phoretic_fem.jobs.analyze import analyze
    from phoretic_fem.jobs.collect import collect
    from phoretic_fem.jobs.stepper import Stepper
    from phoretic_fem.observers.state import State
    from phoretic_fem.paper.reproduce import reproduce
    from phoretic_fem.plots.pictures import plot
    from phoretic_fem.result import Result
    from phoretic_fem.results.summary import (
        BranchSummary,
        FitSummary,
        OrbitSummary,
        SteadySummary,
        Summary,
        SweepSummary,
    )
    from phoretic_fem.simulation import Simulation

__all__ = [
    "BranchSummary",
    "Case",
    "FitSummary",
    "InputError",
    "Interrupted",
    "OrbitSummary",
    "PhoreticError",
    "Result",
    "Simulation",
    "SolverError",
    "State",
    "SteadySummary",
    "Stepper",
    "Summary",
    "SweepSummary",
    "analyze",
    "collect",
    "plot",
    "reproduce",
]

# The module that defines each public name which is imported on first use.
_HOMES = {
    "BranchSummary": "results.summary",
    "Case": "case",
    "FitSummary": "results.summary",
    "OrbitSummary": "results.summary",
    "Result": "result",
    "Simulation": "simulation",
    "State": "observers.state",
    "Stepper": "jobs.stepper",
    "SteadySummary": "results.summary",
    "Summary": "results.summary",
    "SweepSummary": "results.summary",
    "analyze": "jobs.analyze",
    "collect": "jobs.collect",
    "plot": "plots.pictures",
    "reproduce": "paper.reproduce",
}
# These names need DOLFINx. The others work without it.
_SOLVING_NAMES = ("Simulation", "State", "Stepper", "reproduce")

uncaught.install_hook()


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` and a mistake in a case need not wait for DOLFINx."""
    if name == "__version__":
        return importlib.import_module("phoretic_fem.installation").version()
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    installation = importlib.import_module("phoretic_fem.installation")
    with installation.importing():
        if name in _SOLVING_NAMES:
            installation.load_stack()
        home = importlib.import_module(f"{__name__}.{_HOMES[name]}")
        return getattr(home, name)


def __dir__() -> list[str]:
    return __all__
