"""What bounds the fluid: an outer sphere that stands for infinity, or a tube."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.case import Case
from phoretic_fem.case.tube import CONFINED
from phoretic_fem.forms import stokes, tube
from phoretic_fem.forms.transport import TransportFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.parallel import Array, total
from phoretic_fem.results.fields.bore import Bore

IMPOSED = "tube.flow"
# Over the square of the radius: so much seeps through the ends for each unit of c.
_SEEPAGE = 1e-7

type Flow = Callable[[], tuple[stokes.FlowFields, float]]


class Surroundings(ABC):
    """All that the equations, the solvers and the jobs know of them.

    Attributes:
        walls: The boundaries on which the velocity is given.
        reservoirs: Those on which each species has its `far` value.
        ends: Those through which only the flow carries it.
        is_unbounded: Whether the flow goes on beyond the mesh, exactly.
        reservoir_radius: The distance at which a start comes down to `far`.
        confinement: Why the particle cannot move sideways, if it cannot.
    """

    walls: tuple[str, ...] = ()
    reservoirs: tuple[str, ...] = ()
    ends: tuple[str, ...] = ()
    is_unbounded = False
    reservoir_radius = math.inf
    confinement = ""

    @abstractmethod
    def flow_terms(self, f: stokes.FlowFields, speed: Expr) -> ufl.Form:
        """What they add to the Stokes equations."""

    def streams(self, rho: Array) -> Array:
        """ψ on the `walls`, with a column for W = 1 and one for U = 1."""
        return np.zeros((len(rho), 2))

    def transport_terms(self, f: TransportFields, far: Expr, hold: Expr) -> ufl.Form:
        """What they add to the equation of a species in the fluid.

        Where `hold` is 0, nothing else in that equation depends on the species' level.
        """
        return ufl.Form([])

    def entries(self, c: Array, speed: float, flow: Flow) -> dict[str, float]:
        """What they add to a summary. `flow` gives the fields and the fluid's force, if asked."""
        return {}


class OuterSphere(Surroundings):
    reservoirs = ("outer",)

    def __init__(self, radius: float, far_field: str) -> None:
        self.reservoir_radius, self.is_unbounded = radius, far_field == "stokeslet"

    def flow_terms(self, f: stokes.FlowFields, speed: Expr) -> ufl.Form:
        term = stokes.stokeslet_far_field if self.is_unbounded else stokes.paper_far_field
        return term(f, speed)


class Tube(Surroundings):
    walls, ends, confinement = ("wall", "ends"), ("ends",), CONFINED

    def __init__(self, domain: Domain, bore: Bore, given: Coefficients) -> None:
        self._domain, self._radius, self._given = domain, bore.radius, given

    def flow_terms(self, f: stokes.FlowFields, speed: Expr) -> ufl.Form:
        return tube.moving_wall(f, speed, self._domain.ds("wall"))

    def streams(self, rho: Array) -> Array:
        return tube.stream(rho[:, None], self._radius, *np.eye(2))

    def transport_terms(self, f: TransportFields, far: Expr, hold: Expr) -> ufl.Form:
        d, peclet = self._domain, self._given.number("peclet")
        seepage, is_adrift = d.constant(_SEEPAGE / self._radius**2), ufl.eq(hold, 0)
        return tube.inflow(f, peclet, far, seepage, d.ds("ends")) + tube.gauge(
            replace(f, q=ufl.conditional(is_adrift, 1.0, 0.0) * f.q), far, d.ds("ends")
        )

    def entries(self, c: Array, speed: float, flow: Flow) -> dict[str, float]:
        d, imposed, (f, force) = self._domain, self._given.numbers[IMPOSED], flow()
        # The pressure on the two ends balances the fluid's forces on the wall and the particle.
        drag = self._integral(tube.wall_drag(f, d.constant(imposed), d.ds("wall")))
        return {
            "downstream_concentration": self._downstream(d.function(c), imposed, speed),
            "pressure_drop": (drag + force) / (math.pi * self._radius**2),
        }

    def _downstream(self, c: fem.Function, imposed: float, speed: float) -> float:
        """What leaves by that end, over the net flow: the level that an endless tube would have."""
        if abs(imposed - speed) <= 1e-9 * max(abs(imposed), 1):
            imposed, speed = 0.0, 1.0  # for the plain mean at the rear
        d, net = self._domain, imposed - speed
        numbers = map(d.constant, (self._radius, imposed / net, speed / net))
        downstream = ufl.max_value(-d.constant(np.sign(net)) * d.normal[0], 0)
        leaving = downstream * ufl.max_value(tube.stream(d.rho, *numbers).dx(1), 0)
        return self._integral(leaving * c * d.ds("ends")) / (self._radius**2 / 2)

    def _integral(self, form: ufl.Form) -> float:
        comm = self._domain.comm
        return float(total(comm, np.array([fem.assemble_scalar(compiled(form, comm))]))[0])


def surroundings_of(case: Case, domain: Domain, given: Coefficients) -> Surroundings:
    if bore := domain.body.bore:
        return Tube(domain, bore, given)
    return OuterSphere(domain.outer_radius, case.flow.far_field)
