"""Where the time goes, by timers around the parts of `step`, `spatial`, `set_up` or `steady`.

It prints the seconds of each part. Time within two parts counts for the outer one.
"""

import importlib
import json
import sys
import tempfile
import time
from collections import Counter

from harness import CHAOS, SPATIAL, TENFOLD

BEGAN = time.perf_counter()
spent, running = Counter(), []


def timed(label, function):
    def wrapper(*arguments, **options):
        if running:
            return function(*arguments, **options)
        running.append(time.perf_counter())
        try:
            return function(*arguments, **options)
        finally:
            spent[label] += time.perf_counter() - running.pop()

    return wrapper


def watch(label, *names):
    """A name is `module:function` or `module:Class.method`."""
    for name in names:
        module, _, path = name.partition(":")
        owner, *inner, last = importlib.import_module(f"phoretic_fem.{module}"), *path.split(".")
        owner = getattr(owner, *inner) if inner else owner
        setattr(owner, last, timed(label, getattr(owner, last)))


def simulation(settings):
    from phoretic_fem import Case, Simulation

    return Simulation(Case.load(None, settings | {"output.picture": False}))


def step():
    """The kernels are timed without the Python that calls them."""
    from phoretic_fem.algebra import jit

    labels = {"residual": "the residual's kernel", "_expand": "the flow table's kernel"}
    labels |= dict.fromkeys(["eliminate", "substitute"], "the cell interiors' kernels")
    labels |= dict.fromkeys(["combine", "peaks", "project", "mix"], "sums and norms of states")
    compile_kernel = jit.compile_kernel

    def timed_kernel(signature):
        def decorate(function):
            kernel, name = compile_kernel(signature)(function), function.__qualname__
            label = next((label for key, label in labels.items() if name.startswith(key)), None)
            return timed(label, kernel) if label else kernel

        return decorate

    jit.compile_kernel = timed_kernel
    watch("PETSc's solves", "algebra.linear:LinearSolver._attempt")
    watch("factorisations", "transport.tuned.frozen:FrozenFlowTransport._factorise")
    watch("the check of the mesh", "checks.marching:MeshCheck._sample")
    with simulation(CHAOS).stepper() as particle:
        spent.clear()
        began = time.perf_counter()
        particle.advance(500)
        return dict(spent), time.perf_counter() - began


def spatial():
    """A second argument may give another case's settings, as JSON."""
    settings = json.loads(sys.argv[2]) if len(sys.argv) > 2 else SPATIAL
    watch("the products in the cells", "transport.spatial.kernel:BulkTerms.add")
    watch("the flow's tables", "flow.spatial:SpatialFlow.flow")
    watch("the modes' solves", "algebra.mode_solver:ModeSolver.solve")
    watch("factorisations", "algebra.mode_solver:ModeSolver.factorise")
    watch("the force balance", "flow.spatial:SpatialFlow.movement")
    watch("Anderson's method", "algebra.anderson:Anderson.next")
    with simulation(settings).stepper() as particle:
        particle.advance(settings["time.step"])
        spent.clear()
        began = time.perf_counter()
        particle.advance(settings["time.end"])
        return dict(spent), time.perf_counter() - began


def set_up():
    job = simulation(CHAOS | TENFOLD | {"time.end": 0.1})
    watch("the first step", "dynamics.march:March.advance")
    watch("meshing", "systems.particle:ParticleSystem.__init__")
    watch("the flow's cell matrices", "flow.stokes:StokesSystem.__init__")
    watch("MUMPS's factorisation", "algebra.linear:LinearSolver.solve_many")
    watch("the responses", "algebra.linear:LinearSolver._attempt", "flow.edges:Edges._shared")
    watch("compressing them", "algebra.patches:CompressedMatrix.__init__")
    watch("the output", "jobs.run:_Leg._finish")
    spent["loading"] = time.perf_counter() - BEGAN
    with tempfile.TemporaryDirectory() as folder:
        job.run(folder, quiet=True)
        stepping = spent.pop("the first step")
        return spent, time.perf_counter() - BEGAN - stepping


def steady():
    """The second solve of a process."""
    job = simulation({"mesh.tolerance": 1e-6})
    job.steady(out=False, quiet=True)
    systems = "jobs.job:Job.steady_system", "systems.equations:ParticleEquations.__init__"
    watch("systems and forms", *systems, "dynamics.march:March.__init__")
    watch("the march", "dynamics.march:March.advance")
    watch("Newton's method", "dynamics.newton:Newton.solve")
    watch("the eigenvalues", "searches.steady:SteadySearch._attracts")
    began = time.perf_counter()
    job.steady(out=False, quiet=True)
    return spent, time.perf_counter() - began


parts, whole = {one.__name__: one for one in (step, spatial, set_up, steady)}[sys.argv[1]]()
from mpi4py import MPI  # noqa: E402  (`set_up` times the loading of the libraries)

if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({**parts, "all else": whole - sum(parts.values()), "in all": whole}))
