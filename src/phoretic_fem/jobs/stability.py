"""The job `stability`: a steady state, its rightmost eigenvalues and their modes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from phoretic_fem.dynamics.spectrum import Spectrum, spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.steady import SteadyWork, opened
from phoretic_fem.parallel import Array
from phoretic_fem.results.folder import mode_file, mode_name
from phoretic_fem.results.phrases import verdict
from phoretic_fem.results.summary import SteadySummary
from phoretic_fem.searches.naming import state_name
from phoretic_fem.searches.offaxis import OffAxisAnalysis, checkable_orders, order_warnings
from phoretic_fem.searches.on_axis import is_axisymmetric, on_axis
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.particle import ParticleSystem

# A neutral eigenvalue this far from 0, in units of the slip, shows the others' error too.
_ASTRAY = 2e-5

type ModeGatherer = Callable[[Array], tuple[CellFields | None, dict[str, float]]]
"""A function from a real mode to its fields on rank 0, and to the numbers stored with them."""


def stability(
    job: Job, method: str, count: int, azimuthal: int, chained: bool = False
) -> SteadySummary:
    """Find a steady state with `count` eigenvalues on the axis, and check m = 1 to `azimuthal`."""
    request = {"command": "stability", "method": method, "count": count, "azimuthal": azimuthal}
    with opened(job, request) as work:
        system = work.system
        state = work.find_one(chained)
        name = state_name(system, state)
        jacobian = system.linearise(state[: system.size])
        work.reporter.warn(*system.diagnostics.boundary_warnings(state, is_steady=False))
        wake_rate = system.wake_rate(state)
        found = spectrum(system, jacobian, count, floor=wake_rate)
        values = _keep_modes(
            work, system, found, count, 0, lambda shape: (jacobian.fields_of_change(shape), {})
        )
        entries = {"eigenvalues": values, "stable": not found.unstable, "state": name}

        remarks = []
        neutral = [[0.0, 0.0]] * jacobian.neutral_count
        if neutral:
            what = "free turn or conserved total" if system.is_spatial else "conserved total"
            remarks.append(f"each {what} has the eigenvalue 0, which is neutral")
        if values and values[-1][0] < wake_rate:
            remarks.append(
                f"eigenvalues left of {wake_rate:.2g} may be the wake's, which depend on the mesh"
            )
        if not isinstance(system, AxisymmetricSystem):
            entries["stable_in_3d"] = not found.unstable
            entries["azimuthal"] = _by_wavenumber(work, state, azimuthal, wake_rate)
        elif azimuthal:
            checked, unchecked = _off_axis(work, system, state, azimuthal, wake_rate)
            is_stable = not found.unstable and all(entry["stable"] for entry in checked)
            entries["azimuthal"] = checked
            entries["stable_in_3d"] = None if is_stable and unchecked else is_stable
            if unchecked:
                remarks.append(unchecked)

        message = "; ".join(remarks)
        if message:
            work.reporter.say(message)
        work.reporter.say(verdict(entries | system.vectors(state)), shown=False)
        return work.summarise(
            state, command="stability", message=message, neutral=neutral or None, **entries
        )


def _by_wavenumber(
    work: SteadyWork, state: Array, highest: int, wake_rate: float
) -> list[dict[str, Any]] | None:
    """Return the summary's entry for each m from 1 on, if a state in 3D is axisymmetric."""
    system = work.system
    if not highest or not is_axisymmetric(system, state):
        return None
    with on_axis(system, state, system.case, work.pulse) as (axial, root):
        return _off_axis(work, axial, root, highest, wake_rate)[0]


def _off_axis(
    work: SteadyWork, system: AxisymmetricSystem, state: Array, highest: int, wake_rate: float
) -> tuple[list[dict[str, Any]], str]:
    """Return the summary's entry for each m from 1 on, and why any is missing."""
    orders, unchecked = checkable_orders(system, highest)
    if not orders:
        return [], unchecked
    work.reporter.warn(*order_warnings(system, orders))
    checked: list[dict[str, Any]] = []
    try:
        analysis = OffAxisAnalysis(system)
        analysis.enter(state)
        for m in orders:
            work.pulse()
            checked.append(_entry(work, system, analysis, m, wake_rate))
            analysis.forget_flows()
    except SolverError as error:
        unchecked = f"m = {orders[len(checked)]} and above could not be checked: {error}"
        work.reporter.warn(unchecked)

    rates = {entry["m"]: entry["eigenvalues"][0][0] for entry in checked if entry["eigenvalues"]}
    if rates and max(rates, key=rates.__getitem__) == highest:
        work.reporter.warn(
            f"m = {highest} is the least stable of those checked, so a higher one may be less "
            "stable yet: raise --azimuthal"
        )
    return checked, unchecked


def _entry(
    work: SteadyWork, system: ParticleSystem, analysis: OffAxisAnalysis, m: int, wake_rate: float
) -> dict[str, Any]:
    """Analyse one m, and keep its notable modes, or else its first. Returns the summary's entry."""
    result = analysis.analyse(m)
    modes = result.spectrum.modes
    kept = [mode for mode in modes if analysis.is_notable(mode)]
    kept = kept or [mode for mode in modes[:1] if mode.value.real > wake_rate]
    found = replace(result.spectrum, modes=kept)
    values = _keep_modes(work, system, found, None, m, result.disturbance.fields)
    for value in result.neutral:
        if abs(value) > _ASTRAY * (work.system.speed_unit or 1):
            work.reporter.warn(
                f"the neutral eigenvalue of m = 1 is {value:.1e} and not 0, so the others "
                "may be as far off: raise mesh.degree"
            )
    neutral = [[value, 0.0] for value in result.neutral]
    return {"m": m, "eigenvalues": values, "neutral": neutral, "stable": not found.unstable}


def _keep_modes(
    work: SteadyWork,
    system: ParticleSystem,
    found: Spectrum,
    count: int | None,
    m: int,
    gather: ModeGatherer,
) -> list[list[float]]:
    """Keep the first `count` modes, or all. Returns their eigenvalues, as pairs of real numbers."""
    output = work.output
    # The sum turns −0 into 0.
    values = [[value.real, value.imag + 0.0] for value in found.values[:count]]
    if not found.complete:
        which = f" of m = {m}" if m else ""
        work.reporter.warn(f"not all eigenvalues{which} converged, so the list may lack some")

    shapes = (part for mode in found.modes for part in system.normalised(mode).parts)
    grids = []
    for index, (value, shape) in enumerate(zip(values, shapes, strict=False)):
        fields, numbers = gather(shape)
        grid = f"fields/{mode_name(index, m)}.vtu"
        output.keep_fields(mode_file(index, m), fields, {"eigenvalue": value, **numbers})
        output.show(grid, fields, m)
        grids.append((float(index), grid))
    if not m:
        output.list_shown("modes.pvd", grids)
    elif grids:
        output.list_shown(f"modes-m{m}.pvd", grids)
    return values
