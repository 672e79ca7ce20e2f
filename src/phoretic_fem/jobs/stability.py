"""The job `stability`: a steady state, its rightmost eigenvalues and their modes."""

from dataclasses import replace

import numpy as np

from phoretic_fem.dynamics.spectrum import Mode, spectrum
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.steady import opened
from phoretic_fem.parallel import Array
from phoretic_fem.results.folder import mode_file
from phoretic_fem.results.summary import SteadySummary
from phoretic_fem.systems.phoretic import PhoreticSystem


def stability(job: Job, method: str, count: int) -> SteadySummary:
    with opened(job, {"command": "stability", "method": method, "count": count}) as work:
        system, output, state = work.system, work.output, work.find_one()
        jacobian = system.linearise(state[: system.size])
        wake = system.wake_rate(system.speed(state))
        found = spectrum(system, jacobian, count, floor=wake)
        values = found.values[:count]
        if not found.complete:
            work.reporter.warn("not all eigenvalues converged, so the list may lack some")
        shapes = (shape for mode in found.modes for shape in _normalised(system, mode))
        grids = [(float(index), f"fields/mode-{index}.vtu") for index in range(len(values))]
        for index, (value, shape) in enumerate(zip(values, shapes, strict=False)):
            fields = system.stokes.fields(shape, *jacobian.flow_change(shape))
            output.keep_fields(mode_file(index), fields, {"eigenvalue": [value.real, value.imag]})
            output.show(grids[index][1], fields)
        output.list_shown("modes.pvd", grids)

        neutral = [[0.0, 0.0]] * len(jacobian.totals(state).weights)
        remarks = ["each conserved total has the eigenvalue 0, which is neutral"] * bool(neutral)
        if values and values[-1].real < wake:
            remarks += [
                f"eigenvalues left of {wake:.2g} may be the wake's, which depend on the mesh"
            ]
        if message := "; ".join(remarks):
            work.reporter.say(message)
        return work.summarise(
            state, command="stability", message=message, stable=not found.unstable,
            eigenvalues=[[value.real, value.imag + 0.0] for value in values],
            neutral=neutral or None,
        )  # fmt: skip


def _normalised(system: PhoreticSystem, mode: Mode) -> list[Array]:
    """A mode's real and any imaginary part, scaled so that its peak is 1."""
    layout, size = system.layout, system.size
    # Of two peaks that mirror each other, the front one is taken on any partition.
    bias = layout.join(lambda one: 1 + 1e-4 * np.tanh(one.domain.nodes[:, 0]), position=1e-6)
    values = layout.join(lambda one: one.scale, layout.position_scale or 0)[:size] * mode.shape
    height = abs(values) * bias[:size]
    mine = (height.max(), complex(values[height.argmax()])) if len(height) else (0.0, 1 + 0j)
    peak = max(system.comm.allgather(mine), key=lambda entry: entry[0])[1]
    return [system.complete(part) for part in replace(mode, shape=mode.shape / peak).parts]
