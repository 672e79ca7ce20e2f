"""A steady state in 3D that has an axis after all, where its stability costs far less."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from phoretic_fem.case import Case, scope
from phoretic_fem.parallel import Array
from phoretic_fem.searches.offaxis import OffAxisAnalysis, checkable_orders
from phoretic_fem.searches.roots import Roots, carried
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.particle import ParticleSystem

# A state is axisymmetric if its other modes are below this share of the natural size.
_AXISYMMETRIC = 1e-7


def is_axisymmetric(system: ParticleSystem, state: Array) -> bool:
    """Tell whether a state in 3D and its case are the same all around the mesh's axis."""
    sideways = np.abs(system.amplitudes(state)["sideways"]).max()
    return sideways <= _AXISYMMETRIC and not scope.off_axis(_without_start(system.case))


@contextmanager
def on_axis(
    system: ParticleSystem, state: Array, case: Case, pulse: Callable[[], None]
) -> Iterator[tuple[AxisymmetricSystem, Array]]:
    """Yield a case's axisymmetric system, linearised at its twin of such a state, and that twin."""
    with AxisymmetricSystem(_without_start(case), system.comm, system.model.script) as axial:
        root = Roots(axial, pulse).near(carried(state, system, axial), damped=True)
        axial.linearise(root[: axial.size])
        yield axial, root


def sets_off_sideways(system: ParticleSystem, state: Array, pulse: Callable[[], None]) -> bool:
    """Tell whether a disturbance of m = 1 is known to grow on such a state."""
    case = system.case
    if system.model.frame.is_pinned and not system.felt:  # a search may hold a free gap for a while
        case = case.replace({"walls.held": True})
    with on_axis(system, state, case, pulse) as (axial, root):
        if not checkable_orders(axial, 1)[0]:
            return False
        analysis = OffAxisAnalysis(axial)
        analysis.enter(root)
        return bool(analysis.analyse(1).spectrum.unstable)


def _without_start(case: Case) -> Case:
    return case.replace({"initial.dipole": 0})
