"""Load MPI, DOLFINx and Gmsh, or say what to type to get them."""

import functools
import gc
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from phoretic_fem import signals
from phoretic_fem.errors import InputError

# It stands here because the metadata of an editable installation outlive a `git pull`.
VERSION = "0.2.0"

_GMSH_PACKAGES = (
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libfontconfig1 "
    "libxinerama1 libgomp1"
)
_STACK = ("mpi4py", "petsc4py", "slepc4py", "dolfinx", "gmsh")
# An import that loads more modules than this has loaded a large library.
_MANY_MODULES = 100
# Any of these environment variables shows that an MPI launcher has started this process.
_LAUNCHER_SIGNS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK")
# Any of these shows that the job may span several machines.
_CLUSTER_SIGNS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK")
_INSTALL = (
    "In the project's folder, ./launch COMMAND builds all that is needed. See docs/install.md for "
    'conda and Spack, or on Linux x86-64 type: pip install ".[wheels]"'
)


def version() -> str:
    """Return the version of the package."""
    return VERSION


def prepare_environment() -> None:
    """Set defaults for the environment variables that NumPy and MPI read when they are loaded."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
        # MPICH's waiting ranks would spin on the cores that the others need.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")
    # On one machine UCX may trip over network devices that it does not need. On a cluster this
    # would switch the interconnect off.
    one_machine = os.environ.get("PMI_SIZE") == os.environ.get("MPI_LOCALNRANKS")
    if one_machine and not any(name in os.environ for name in _CLUSTER_SIGNS):
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")


def is_first_rank() -> bool:
    """Return whether this process speaks for the job. MPI is started only under a launcher."""
    if not any(name in os.environ for name in _LAUNCHER_SIGNS):
        return True
    if importlib.util.find_spec("mpi4py") is None:
        return True
    mpi = _load_mpi()
    return not mpi.Is_initialized() or bool(mpi.COMM_WORLD.rank == 0)


def check_launcher() -> None:
    """Raise `InputError` if the launcher belongs to another MPI than mpi4py.

    Its ranks would each do the whole job, in the same folder.
    """
    sizes = [os.environ.get(name, "") for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")]
    launched = max((int(size) for size in sizes if size.isdecimal()), default=0)
    if not launched or importlib.util.find_spec("mpi4py") is None:
        return
    mpi = _load_mpi()
    if not mpi.Is_initialized() or (launched > 1 and mpi.COMM_WORLD.size == 1):
        raise InputError(
            f"this mpirun belongs to another MPI than mpi4py, which has {mpi.get_vendor()[0]}, "
            "so its ranks cannot work together. Use the one that came with DOLFINx"
        )


def _load_mpi() -> ModuleType:
    """Import and return `mpi4py.MPI`, with MPI started unless that would abort the process.

    An MPICH without PMIx aborts if it is started under Open MPI's mpirun.
    """
    # Once mpi4py.MPI has been imported, it is too late to choose whether MPI starts.
    if "mpi4py.MPI" in sys.modules or "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return importlib.import_module("mpi4py.MPI")
    importlib.import_module("mpi4py").rc(initialize=False, finalize=True)
    mpi = importlib.import_module("mpi4py.MPI")
    if mpi.get_vendor()[0] != "MPICH" or "--with-pmix" in mpi.Get_library_version():
        mpi.Init_thread()
    return mpi


@contextmanager
def importing() -> Iterator[None]:
    """Pause the garbage collector within a block that imports, and freeze any large library.

    The collector would otherwise search the library's objects again and again.
    """
    was_enabled = gc.isenabled()
    modules_before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules_before + _MANY_MODULES:
            gc.freeze()
        if was_enabled:
            gc.enable()


@importing()
def load_stack() -> None:
    """Import MPI and then DOLFINx, or raise `InputError` with the way to install what is amiss."""
    missing = [name for name in _STACK if importlib.util.find_spec(name) is None]
    if missing:
        raise InputError(f"not installed: {', '.join(missing)}.\n{_INSTALL}")
    try:
        with signals.shielded(), _without_numba():
            check_launcher()
            _load_mpi()
            dolfinx = importlib.import_module("dolfinx")
            found = dolfinx.__version__
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(f"DOLFINx does not load: {error}\n{_INSTALL}") from None
    if not found.startswith("0.11."):
        raise InputError(f"DOLFINx 0.11 is needed, and this is {found}.\n{_INSTALL}")
    if dolfinx.default_scalar_type.__name__ != "float64":
        raise InputError("DOLFINx and PETSc must be built for real numbers in double precision")


@contextmanager
def _without_numba() -> Iterator[None]:
    """Hide Numba from a block that imports FFCx, which would load it for just two helpers.

    Numba is slow to load. The helpers are made later, if a script asks for them.
    """
    # Once either is loaded there is nothing to save, and a loaded Numba must not be hidden.
    if "numba" in sys.modules or "ffcx" in sys.modules:
        yield
        return
    sys.modules["numba"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["numba"]

    utils = importlib.import_module("ffcx.codegeneration.utils")

    def load_helper(name: str) -> object:
        if not name.endswith("void_pointer"):
            raise AttributeError(name)
        return vars(importlib.reload(utils))[name]

    vars(utils)["__getattr__"] = load_helper


def load_gmsh() -> ModuleType:
    """Import and return Gmsh, or raise `InputError` with the system packages that it lacks."""
    try:
        return importlib.import_module("gmsh")
    except OSError as error:
        raise InputError(
            f"Gmsh lacks a system library: {error}\n"
            f"On Debian or Ubuntu, type: sudo apt-get install {_GMSH_PACKAGES}"
        ) from None


@functools.cache
def load_h5py() -> ModuleType:
    """Import and return h5py, bound to its own HDF5.

    `dolfinx.fem.petsc`, in a user's script, makes the HDF5 of DOLFINx's wheel global. That is of
    another version.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def versions() -> dict[str, str]:
    """Return the versions of the package and of the libraries that its numbers depend on."""
    petsc = importlib.import_module("petsc4py.PETSc").Sys.getVersion()
    return {
        "phoretic_fem": version(),
        "dolfinx": importlib.import_module("dolfinx").__version__,
        "petsc": ".".join(map(str, petsc)),
    }
