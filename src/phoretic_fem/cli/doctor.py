"""`doctor`: load each part of the stack, and solve a problem whose answer is known."""

import importlib
import json
import platform

from phoretic_fem import installation
from phoretic_fem.errors import InputError, SolverError

# What jobs need beyond the stack that every command loads.
_LIBRARIES = ("slepc4py.SLEPc", "numba", "scipy.signal", "matplotlib.figure", "PIL.Image", "rich")


def examine() -> tuple[str, str]:
    """The findings as JSON and as text. The first fault raises, with its remedy."""
    for name in _LIBRARIES:
        try:
            importlib.import_module(name)
        except (ImportError, OSError) as failure:
            raise InputError(f"{name.partition('.')[0]} does not load: {failure}") from None
    installation.load_h5py()
    from mpi4py import MPI

    from petsc4py import PETSc

    from phoretic_fem.algebra.assembly import cache_folder

    comm = MPI.COMM_WORLD
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise InputError("PETSc was built without MUMPS, which the flow solve needs")
    error = _towing_error()
    if not error < 1e-4:
        raise SolverError(f"the speed of a towed sphere is wrong by {error:.1e}")

    findings = {
        **installation.versions(),
        "python": platform.python_version(),
        "gmsh": installation.load_gmsh().__version__,
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
        "ranks": comm.size,
        "cache": str(cache_folder()),
        "test_error": float(f"{error:.1e}"),
    }
    names = {"dolfinx": "DOLFINx", "petsc": "PETSc", "mpi": "MPI", "phoretic_fem": "phoretic-fem"}
    lines = [
        f"{names.get(key, key.replace('_', ' ').capitalize()):<14}{value}\n"
        for key, value in findings.items()
    ]
    return json.dumps(findings, indent=2) + "\n", "".join(lines) + "All is well.\n"


def _towing_error() -> float:
    """Mesh, compile and take a step. At Pe = 0 a sphere under the force ε moves at U = ε."""
    from mpi4py import MPI

    from phoretic_fem.case import Case
    from phoretic_fem.models.script import Script
    from phoretic_fem.parallel import all_or_abort
    from phoretic_fem.systems.phoretic import PhoreticSystem

    case = Case.load(None, {"physics.peclet": 0, "physics.force": 1})
    with all_or_abort(MPI.COMM_WORLD), PhoreticSystem(case, MPI.COMM_WORLD, Script()) as system:
        march = system.march(system.start())
        march.advance()
        return abs(march.stride.after.speed - 1)
