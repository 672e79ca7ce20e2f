"""Error against time, for the degree, the cells and the step.

    ./launch python benchmarks/accuracy.py

Up to Pe = 25 the references are from an independent Legendre × Chebyshev solver, good to 5e-7.
At Pe = 80 they are our own, on a finer mesh, at a time before chaos has parted the runs.
"""

import tempfile
import time

from phoretic_fem import Case, Result, Simulation

SWIMMERS = {5: 0.0446026, 10: 0.0862668, 25: 0.0676523}
TRANSIENT = {10: 0.0240730, 25: 0.0312642, 50: 0.0520498, 100: 0.0842056, 200: 0.0836696}
KEYS = ("degree", "radial_cells", "angular_cells", "first_cell")
MESHES = [
    (2, 15, 15, 0.388),
    (4, 6, 6, 0.388),
    (4, 10, 8, 0.3),
    (4, 20, 30, 0.15),
    (6, 10, 12, 0.3),
    (6, 12, 20, 0.25),
    (8, 15, 15, 0.388),
    (8, 15, 24, 0.2),
]
FINEST = (8, 20, 40, 0.12)
COLD_START = {"physics.peclet": 80, "time.step": 0.1, "time.end": 10}


def solve(command, settings, mesh=None):
    """The result's summary and speeds, and the seconds that it took."""
    mesh = {"mesh": dict(zip(KEYS, mesh, strict=True))} if mesh else {}
    simulation = Simulation(Case.load(None, settings | mesh | {"output.picture": False}))
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        summary = getattr(simulation, command)(folder, quiet=True)
        seconds = time.perf_counter() - began
        return summary, Result(folder).timeseries["speed"] if command == "run" else None, seconds


def shown(error, summary):
    return f"{error:.0e}" + ", warns" * bool(summary.warnings)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def meshes():
    swimming = (f"Pe = {peclet}" for peclet in SWIMMERS)
    heading("Degree", "Cells", "First cell", *swimming, "Seconds", "Pe = 80", "ms a step")
    reference = solve("run", COLD_START, FINEST)[1]
    for mesh in MESHES:
        errors, times = [], []
        for peclet, speed in SWIMMERS.items():
            summary, _, seconds = solve("steady", {"physics.peclet": peclet}, mesh)
            errors.append(shown(abs(summary.speed - speed), summary))
            times.append(seconds)
        run, speeds, _ = solve("run", COLD_START, mesh)
        cold = (
            shown(abs(speeds - reference).max(), run),
            f"{1e3 * run.stepping_seconds / run.steps:.1f}",
        )
        row(mesh[0], f"{mesh[1]} × {mesh[2]}", mesh[3], *errors, f"{min(times):.1f}", *cold)


def steps():
    heading("Step", "Error", "Steps", "Seconds")
    choices = {f"Δt = {step}": {"time.step": step} for step in (1, 0.25, 0.1)}
    choices |= {
        f"auto, {tolerance:.0e}": {"time.tolerance": tolerance} for tolerance in (1e-3, 1e-5)
    }
    for name, settings in (choices | {"auto, default": {}}).items():
        run, speeds, _ = solve("run", {"physics.peclet": 7, "time.end": 200} | settings)
        error = max(abs(speeds[when] - speed) for when, speed in TRANSIENT.items())
        row(name, f"{error:.0e}", run.steps, f"{run.stepping_seconds:.1f}")


if __name__ == "__main__":
    meshes()
    steps()
