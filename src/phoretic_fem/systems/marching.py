"""A particle's march in time, with the scheme that its case asks for."""

from dataclasses import replace

from phoretic_fem.case import Case
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.checks.filling import filling
from phoretic_fem.checks.start import erased_starts, faint_seed
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.seeds import Seed, faint_seeds
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.dynamics.stride import Stride
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.models.start import added_size
from phoretic_fem.parallel import Array
from phoretic_fem.systems.particle import ParticleSystem


def second_order_scheme(case: Case) -> Scheme:
    """Return the default scheme, with a case's step and tolerances."""
    return Scheme(
        step=None if case.time.step == "auto" else case.time.step,
        tolerance=case.time.tolerance,
        iteration_tolerance=case.iteration_tolerance,
    )


def march_of(system: ParticleSystem, origin: Array | Stride, refinement: int = 1) -> March:
    """Return the case's march: from a state at t = 0, or on from an earlier march's stride.

    The limits on an automatic step are divided by the `refinement`.
    """
    case = system.case
    reason = filling(system.model, system.rest()) if system.is_constrained else ""
    if reason:
        raise InputError(f"physics.peclet: at 0 a run needs a steady state, but {reason}")
    scheme = replace(
        second_order_scheme(case),
        theta=case.time.theta,
        damped_start=case.time.damped_start,
        lagged=case.time.coupling == "lagged",
        refinement=refinement,
        may_rest=True,
    )
    seeds: tuple[Seed, ...] = ()
    if not (isinstance(origin, Stride) or system.is_constrained):
        seeds = faint_seeds(system.amplitudes(origin), added_size(case.initial) / system.unit)
    return March(system, scheme, origin, case.time.end, Timeline(case), seeds)


def start_warnings(system: ParticleSystem, start: Array, source: CellFields | None) -> list[str]:
    """Return the reasons to distrust a march from this start, made from any `source`."""
    if system.is_constrained:  # nothing of the start lasts
        return []
    anisotropy = system.unit * float(abs(system.observables.anisotropy(start)).max())
    return [
        *faint_seed(system.case.initial, system.model, bool(source), anisotropy),
        *erased_starts(system.model, source),
    ]
