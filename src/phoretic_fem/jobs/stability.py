"""The jobs `steady` and `stability`."""

from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.dynamics.spectrum import Mode, spectrum, wake_rate
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.steady import Stationary, opened
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results import fieldfile, paraview
from phoretic_fem.results.folder import mode_file
from phoretic_fem.results.summary import SteadySummary


def steady(
    job: Job, out: Path | None, method: str, count: int = 0, chained: bool = False
) -> SteadySummary:
    """Find a steady state, and if `count` is not 0, so many of its rightmost eigenvalues."""
    command = "stability" if count else "steady"
    with opened(job, out, {"command": command, "method": method, "count": count}) as work:
        state, iterations = work.find(method, chained)
        work.check(state)
        work.verify()
        entries = _stability(work, state, count) if count else {"message": ""}
        summary = SteadySummary(
            command=command, status="done", method=method, iterations=iterations,
            **entries, **work.store(state),
        )  # fmt: skip
        work.reporter.say(f"steady with U = {summary.speed:.7f}, after {iterations} iterations")
        return work.conclude(summary)


def _stability(work: Stationary, state: Array, count: int) -> dict[str, Any]:
    equations, comm = work.search.equations, work.job.comm
    equations.linearise(state[: equations.size])
    found = spectrum(equations, count)
    values = found.values[:count]
    if not found.complete:
        work.reporter.warn("not all eigenvalues converged, so the list may lack some")
    shapes = (shape for mode in found.modes for shape in _normalised(work, mode))
    for index, (value, shape) in enumerate(zip(values, shapes, strict=False)):
        fields = work.system.stokes.fields(shape, equations.slip_change(shape), force=0.0)
        record = {"eigenvalue": [value.real, value.imag]}
        fieldfile.write(comm, work.folder / mode_file(index), fields, record)
        work.show(fields, f"mode-{index}")
    entries = [(float(index), f"fields/mode-{index}.vtu") for index in range(len(values))]
    on_root(comm, lambda: paraview.write_index(work.folder / "modes.pvd", entries))

    message = ""
    if values and values[-1].real < (wake := wake_rate(equations)):
        message = f"eigenvalues left of {wake:.2g} may be the wake's, which depend on the mesh"
        work.reporter.say(message)
    return {
        "eigenvalues": [[value.real, value.imag + 0.0] for value in values],
        "stable": not found.unstable,
        "message": message,
    }


def _normalised(work: Stationary, mode: Mode) -> list[Array]:
    """A mode's real and any imaginary part, scaled so that its peak is 1."""
    nodes = work.system.domain.nodes[: len(mode.shape)]
    # Of two peaks that mirror each other, the front one is taken on any partition.
    height = abs(mode.shape) * (1 + 1e-4 * nodes[:, 0] / np.hypot(*nodes.T))
    mine = (height.max(), complex(mode.shape[height.argmax()])) if len(height) else (0.0, 1 + 0j)
    peak = max(work.job.comm.allgather(mine), key=lambda entry: entry[0])[1]
    scaled = Mode(mode.value, mode.settled, mode.shape / peak)
    return [work.search.equations.nodal(part) for part in scaled.parts]
