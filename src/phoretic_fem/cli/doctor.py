"""The command `doctor`: load each part of the stack, and solve a problem whose answer is known."""

import importlib
import json
import platform

from phoretic_fem import installation
from phoretic_fem.cli.printing import Printout, as_text
from phoretic_fem.errors import InputError, SolverError

# What jobs need beyond the stack that every command loads.
_LIBRARIES = ("slepc4py.SLEPc", "numba", "scipy.signal", "matplotlib.figure", "PIL.Image", "rich")
_UNWRITABLE = (
    "The cache cannot be written, so every job compiles what it lacks. "
    "Set XDG_CACHE_HOME to keep it elsewhere."
)
# A larger error in the speed of a towed sphere means that the installation is broken.
_TOLERANCE = 1e-4
# The labels of the findings whose keys cannot simply be capitalised.
_LABELS = {"dolfinx": "DOLFINx", "petsc": "PETSc", "mpi": "MPI", "phoretic_fem": "phoretic-fem"}


def examine() -> Printout:
    """Check the installation, and return the findings. All ranks call it.

    The first fault raises an error that gives its remedy.
    """
    for name in _LIBRARIES:
        try:
            importlib.import_module(name)
        except (ImportError, OSError) as failure:
            raise InputError(f"{name.partition('.')[0]} does not load: {failure}") from None
    installation.load_h5py()
    from mpi4py import MPI

    from petsc4py import PETSc

    from phoretic_fem.algebra import cache

    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise InputError("PETSc was built without MUMPS, which the flow solve needs")
    error = _towing_error()
    if not error < _TOLERANCE:
        raise SolverError(f"the speed of a towed sphere is wrong by {error:.1e}")

    mpi_version = MPI.Get_library_version().splitlines()[0]
    findings = {
        **installation.versions(),
        "python": platform.python_version(),
        "gmsh": installation.load_gmsh().__version__,
        "mpi": " ".join(mpi_version.split()).strip("\0"),
        "ranks": MPI.COMM_WORLD.size,
        "cache": str(cache.cache_folder()),
        "test_error": float(f"{error:.1e}"),
    }
    lines = []
    for key, value in findings.items():
        label = _LABELS.get(key, key.replace("_", " ").capitalize())
        lines.append(f"{label:<14}{value}")
    if not cache.is_writable():
        lines.append(_UNWRITABLE)
    lines.append("All is well.")
    return Printout(json.dumps(findings, indent=2) + "\n", as_text(lines))


def _towing_error() -> float:
    """Mesh, compile and take a step, and return the error in the speed.

    At Pe = 0 a sphere under the force ε moves at U = ε.
    """
    from mpi4py import MPI

    from phoretic_fem.case import Case
    from phoretic_fem.models.script import Script
    from phoretic_fem.parallel import all_or_abort
    from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
    from phoretic_fem.systems.marching import march_of

    case = Case.load(None, {"physics.peclet": 0, "physics.force": 1})
    with all_or_abort(MPI.COMM_WORLD), AxisymmetricSystem(case, MPI.COMM_WORLD, Script()) as system:
        march = march_of(system, system.start())
        march.advance()
        return abs(march.stride.after.speed - 1)
