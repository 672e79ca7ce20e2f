"""What happens off the axis along a branch of axisymmetric states."""

import functools
from collections import deque
from typing import cast

from phoretic_fem.dynamics.crossings import crossings
from phoretic_fem.dynamics.curve import Point, SteadyCurve
from phoretic_fem.dynamics.event_tests import Linearisation
from phoretic_fem.dynamics.events import Event
from phoretic_fem.dynamics.system import Jacobian, Pencil
from phoretic_fem.parallel import Array
from phoretic_fem.searches.offaxis import OffAxisAnalysis, checkable_orders, order_warnings
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.particle import ParticleSystem

type Spectra = dict[int, list[complex]]
"""The eigenvalues of each m, from the right."""


def linearisation_of(system: AxisymmetricSystem, m: int) -> Linearisation:
    """Return the function that gives the equations of a wavenumber m ≥ 1 at a steady state."""
    analysis = OffAxisAnalysis(system)

    def linearisation(owned: Array) -> tuple[Pencil, Jacobian]:
        system.linearise(owned)
        analysis.enter(system.complete(owned))
        disturbance, _ = analysis.linearised(m)
        return disturbance, disturbance

    return linearisation


class OffAxisTracker:
    """Follows the eigenvalues of the wavenumbers m = 1 to the `highest`, which may be 0.

    Attributes:
        unchecked: Why any of those wavenumbers is left out.
        warnings: Reasons to distrust the others.
    """

    def __init__(self, system: ParticleSystem, curve: SteadyCurve, highest: int) -> None:
        system = self._system = cast(AxisymmetricSystem, system)  # or else there is no m to follow
        self._curve = curve
        self._orders, self.unchecked = checkable_orders(system, highest)
        self.warnings = order_warnings(system, self._orders)
        self._recent: deque[tuple[Point, Spectra]] = deque(maxlen=2)  # both ends of a step

    def growing(self, point: Point) -> list[int]:
        """Return the m that are unstable at a point."""
        spectra = self._spectra_at(point)
        return [m for m, values in spectra.items() if values and values[0].real > 0]

    def events(self, start: Point, end: Point) -> list[tuple[Event, int]]:
        """Locate the crossings between two points. Returns each with its m."""
        before = self._spectra_at(start)
        after = self._spectra_at(end)
        found = []
        for m in self._orders:
            values_at = functools.partial(self._eigenvalues, m)
            events = crossings(self._curve, start, end, (before[m], after[m]), values_at)
            found += [(event, m) for event in events]
        return found

    def _spectra_at(self, point: Point) -> Spectra:
        for known, spectra in self._recent:
            if known is point:
                return spectra
        spectra = self._spectra(self._orders, point.state)
        self._recent.append((point, spectra))
        return spectra

    def _eigenvalues(self, m: int, state: Array) -> list[complex]:
        return self._spectra(range(m, m + 1), state)[m]

    def _spectra(self, orders: range, state: Array) -> Spectra:
        if not orders:
            return {}
        owned = self._curve.equations.enter(state)
        self._system.linearise(owned)
        self._analysis.enter(self._system.complete(owned))
        return {m: self._analysis.analyse(m).spectrum.values for m in orders}

    @functools.cached_property
    def _analysis(self) -> OffAxisAnalysis:
        return OffAxisAnalysis(self._system)
