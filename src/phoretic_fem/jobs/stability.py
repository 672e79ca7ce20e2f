"""The job `stability`: a steady state, its rightmost eigenvalues and their modes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phoretic_fem.dynamics.spectrum import Mode, Spectrum, spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.steady import SteadyWork, opened
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import mode_file, mode_name
from phoretic_fem.results.summary import SteadySummary, verdict
from phoretic_fem.systems.ends import echoes
from phoretic_fem.systems.offaxis import OffAxis, doubts, reach
from phoretic_fem.systems.phoretic import PhoreticSystem

# A neutral eigenvalue this far from 0, in units of the slip, shows the others' error too.
_ASTRAY = 2e-5

type Fields = Callable[[Array], tuple[CellFields | None, dict[str, float]]]


def stability(job: Job, method: str, count: int, azimuthal: int) -> SteadySummary:
    request = {"command": "stability", "method": method, "count": count, "azimuthal": azimuthal}
    with opened(job, request) as work:
        system, state = work.system, work.find_one()
        jacobian = system.linearise(state[: system.size])
        work.reporter.warn(*echoes(system.model, state, is_steady=False))
        wake = system.wake_rate(system.speed(state))
        found = spectrum(system, jacobian, count, floor=wake)

        def fields(shape: Array) -> tuple[CellFields | None, dict[str, float]]:
            loads, force = jacobian.flow_change(shape)
            return system.stokes.fields(system.complete(shape), loads, force, is_change=True), {}

        values = _kept(work, found, count, 0, fields)
        neutral = [[0.0, 0.0]] * len(jacobian.totals(state).weights)
        remarks = ["each conserved total has the eigenvalue 0, which is neutral"] * bool(neutral)
        if values and values[-1][0] < wake:
            remarks += [
                f"eigenvalues left of {wake:.2g} may be the wake's, which depend on the mesh"
            ]
        entries = {"eigenvalues": values, "stable": not found.unstable}
        if azimuthal:
            checked, unknown = _off_axis(work, state, azimuthal, wake)
            stable = not found.unstable and all(one["stable"] for one in checked)
            entries |= {
                "azimuthal": checked,
                "stable_in_3d": None if stable and unknown else stable,
            }
            remarks += [unknown] * bool(unknown)
        if message := "; ".join(remarks):
            work.reporter.say(message)
        work.reporter.say(verdict(entries), shown=False)
        return work.summarise(
            state, command="stability", message=message, neutral=neutral or None, **entries
        )


def _off_axis(
    work: SteadyWork, state: Array, highest: int, wake: float
) -> tuple[list[dict[str, Any]], str]:
    """The summary's entry for each m, and why any is missing."""
    system, checked = work.system, list[dict[str, Any]]()
    orders, unknown = reach(system, highest)
    work.reporter.warn(*doubts(system, orders))
    try:
        if orders:
            (analyse := OffAxis(system)).enter(state)
        for m in orders:
            work.pulse()
            finding = analyse(m)
            modes = finding.found.modes
            shown = list(filter(analyse.is_notable, modes))
            shown = shown or [mode for mode in modes[:1] if mode.value.real > wake]
            found = replace(finding.found, modes=shown)
            checked.append({
                "m": m, "eigenvalues": _kept(work, found, None, m, finding.disturbance.fields),
                "neutral": [[value, 0.0] for value in finding.neutral],
                "stable": not found.unstable,
            })  # fmt: skip
            analyse.forget()
            for value in finding.neutral:
                if abs(value) > _ASTRAY * (system.speed_unit or 1):
                    work.reporter.warn(
                        f"the neutral eigenvalue of m = 1 is {value:.1e} and not 0, so the others "
                        "may be as far off: raise mesh.degree"
                    )
    except SolverError as error:
        unknown = f"m = {orders[len(checked)]} and above could not be checked: {error}"
        work.reporter.warn(unknown)
    rates = {one["m"]: one["eigenvalues"][0][0] for one in checked if one["eigenvalues"]}
    if rates and max(rates, key=rates.__getitem__) == highest:
        work.reporter.warn(
            f"m = {highest} is the least stable of those checked, so a higher one may be less "
            "stable yet: raise --azimuthal"
        )
    return checked, unknown


def _kept(
    work: SteadyWork, found: Spectrum, count: int | None, m: int, fields_of: Fields
) -> list[list[float]]:
    """Keep the first modes. Returns their eigenvalues, as pairs."""
    output, grids = work.output, []
    values = [[value.real, value.imag + 0.0] for value in found.values[:count]]
    if not found.complete:
        which = f" of m = {m}" * bool(m)
        work.reporter.warn(f"not all eigenvalues{which} converged, so the list may lack some")
    shapes = (shape for mode in found.modes for shape in _normalised(work.system, mode))
    for index, (value, shape) in enumerate(zip(values, shapes, strict=False)):
        fields, numbers = fields_of(shape)
        output.keep_fields(mode_file(index, m), fields, {"eigenvalue": value, **numbers})
        grids.append((float(index), f"fields/{mode_name(index, m)}.vtu"))
        output.show(grids[-1][1], fields, m)
    if grids or not m:
        output.list_shown(f"modes-m{m}.pvd" if m else "modes.pvd", grids)
    return values


def _normalised(system: PhoreticSystem, mode: Mode) -> Sequence[Array]:
    """A mode's real and any imaginary part, scaled so that its peak is 1."""
    layout, size = system.layout, system.size
    # Of two peaks that mirror each other, the front one is taken on any partition.
    bias = layout.join(lambda one: 1 + 1e-4 * np.tanh(one.domain.nodes[:, 0]), position=1e-6)
    scales = layout.join(lambda one: one.scale, layout.position_scale or 0)
    # A tilt follows these entries. Like a position, it is the peak only if nothing else stirs.
    bias, scales = (
        np.append(x[:size], y)[: len(mode.shape)] for x, y in [(bias, 1e-6), (scales, 1)]
    )
    height = abs(values := scales * mode.shape) * bias
    mine = (height.max(), complex(values[height.argmax()])) if len(height) else (0.0, 1 + 0j)
    peak = max(system.comm.allgather(mine), key=lambda entry: entry[0])[1]
    return replace(mode, shape=mode.shape / peak).parts
