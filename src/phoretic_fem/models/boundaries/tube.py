"""The wall and the ends of a tube, along whose axis the particle moves."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial import legendre
from ufl.core.expr import Expr

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.case.tube import CONFINED
from phoretic_fem.cautions import unresolved
from phoretic_fem.fields.bore import Bore
from phoretic_fem.fields.outline import Outline
from phoretic_fem.forms import tube
from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.forms.transport import TransportFields
from phoretic_fem.models.boundaries.boundary import Boundary, Snapshot, SpeciesProfile
from phoretic_fem.models.frames import SPEED
from phoretic_fem.parallel import Array, largest, total

_POISEUILLE = "tube.flow"
# Over the square of the radius: so much seeps through the ends for each unit of c.
_SEEPAGE = 1e-7
# In radii of the tube. What its ends send back to the particle fades as exp(−7.7 z/b), or faster.
_ROOM_FOR_FLOW = 1.8
# With such a tail in the spectrum of the gap, the drag is off by about 1e-5 of itself.
_TOLERATED_TAIL = 1.5e-2
# Of a species, what one end sends back to the particle is about the product of its shares at both.
_TOLERATED_ECHO = 1e-5
# Those shares are of the species' peak, or of this share of its natural size if that is more.
_LEAST_PEAK = 0.1
# A start is at most about this over r, in units of the natural size.
_START_STRENGTH = 1.5
# A net flow below this share of the imposed one, or of 1, counts as none.
_NO_NET_FLOW = 1e-9


class _TubeBoundary(Boundary):
    """A part of a tube, on which the flow is Poiseuille's less the particle's speed."""

    fixes_velocity = True
    ambient_flows = (_POISEUILLE,)
    confinement = CONFINED

    @property
    def bore(self) -> Bore:
        curves = self.domain.body.curves
        return Bore.of(np.concatenate([curves["wall"], curves["ends"]]))

    def streamfunction(self, points: Array, amplitudes: Mapping[str, float]) -> Array:
        rho = points[:, 1]
        return tube.stream(rho, self.bore.radius, amplitudes[_POISEUILLE], amplitudes[SPEED])

    def _integral(self, form: ufl.Form) -> float:
        comm = self.domain.comm
        mine = fem.assemble_scalar(compiled(form, comm))
        return float(total(comm, np.array([mine]))[0])


class TubeWall(_TubeBoundary):
    """A solid wall, which slides past the particle at −U and lets no species through."""

    name = "wall"
    place = "on the tube's wall"

    def flow_terms(self, f: FlowFields, amplitudes: Mapping[str, Expr]) -> ufl.Form:
        return tube.moving_wall(f, amplitudes[SPEED], self.ds)

    def mesh_warnings(self) -> list[str]:
        """Warn if the cells do not resolve the flow in the gap beside the particle."""
        body = self.domain.body
        gap = self.bore.radius - body.outline.polyline()[:, 1].max()
        if not self._gap_tail() * gap**3 > _TOLERATED_TAIL:
            return []
        remedy = "mesh.angular_cells"
        if body.is_from_file:
            remedy = "make the cells of mesh.file smaller"
        text = (
            f"the gap of {gap:.3g} between the particle and the wall, "
            f"so the results may be wrong: raise mesh.degree or {remedy}"
        )
        return [unresolved(text)]

    def summary_entries(self, snapshot: Snapshot) -> dict[str, float]:
        """Return the pressure drop, which balances the forces on the wall and the particle."""
        fields, force = snapshot.flow()
        imposed = self.domain.constant(self.coefficients.numbers[_POISEUILLE])
        drag = self._integral(tube.wall_drag(fields, imposed, self.ds))
        return {"pressure_drop": (drag + force) / (math.pi * self.bore.radius**2)}

    def _gap_tail(self) -> float:
        """Return the largest tail of the spectrum of width⁻³ along a cell edge on either side.

        By lubrication theory, the pressure's gradient in the gap goes as that power.
        """
        body = self.domain.body
        degree = self.domain.degree
        shares = np.linspace(0, 1, 4 * degree + 1)
        worst = 0.0
        for name in "particle", "wall":
            edges = body.curves[name]
            places = np.add.outer((1 - 1e-9) * shares, np.arange(len(edges)))
            points, _ = Outline(edges)(places.ravel())
            if name == "wall":
                widths = np.hypot(*(body.outline.nearest(points)[0] - points).T)
            else:
                widths = self.bore.radius - points[:, 1]
            gradients = widths.reshape(places.shape) ** -3.0
            series = legendre.legfit(2 * shares - 1, gradients, degree + 1)
            worst = max(worst, np.abs(series[-2:]).max())
        return worst


class TubeEnds(_TubeBoundary):
    """Both ends of a tube, through which only the flow carries the species."""

    name = "ends"
    place = "at the tube's ends"
    has_species_terms = True

    @property
    def filling_length(self) -> float:
        return self.domain.outer_radius

    def species_terms(self, f: TransportFields, far: Expr, anchor: Expr) -> ufl.Form:
        peclet = self.coefficients.number("peclet")
        seepage = self.domain.constant(_SEEPAGE / self.bore.radius**2)
        test_if_adrift = ufl.conditional(ufl.eq(anchor, 0), 1.0, 0.0) * f.q
        inflow = tube.inflow(f, peclet, far, seepage, self.ds)
        return inflow + tube.gauge(replace(f, q=test_if_adrift), far, self.ds)

    def mesh_warnings(self) -> list[str]:
        """Warn if the particle's flow has no room to fade before the ends."""
        bore = self.bore
        z = self.domain.body.outline.polyline()[:, 0]
        room = min(bore.front - z.max(), z.min() - bore.rear)
        needed = _ROOM_FOR_FLOW * bore.radius
        if room >= needed:
            return []
        cause = f"the flow needs {needed:.3g} between the particle and each end, and has {room:.3g}"
        return [self._too_short(cause)]

    def species_warnings(
        self, profiles: Iterable[SpeciesProfile], is_steady: bool, has_start: bool
    ) -> list[str]:
        """Warn if a species reaches both ends, so that they send some of it back."""
        nodes = self.domain.nodes_on(self.name)
        z = self.domain.nodes[nodes, 0]
        is_plug_flow = not self.coefficients.numbers[_POISEUILLE]
        for profile in profiles:
            if is_steady and is_plug_flow and profile.is_inert:
                continue  # the ends' condition is exact for it
            arrived = profile.excess[nodes]
            if has_start:
                arrived = np.maximum(arrived - _START_STRENGTH / np.abs(z), 0)
            peak, front, rear = largest(
                self.domain.comm, profile.excess, arrived[z > 0], arrived[z < 0]
            )
            if front * rear > _TOLERATED_ECHO * max(peak, _LEAST_PEAK) ** 2:
                return [self._too_short(f"{profile.label} reaches both ends")]
        return []

    def summary_entries(self, snapshot: Snapshot) -> dict[str, float]:
        """Return the level of c far downstream, which is its outflow over the net flow."""
        domain = self.domain
        radius = self.bore.radius
        imposed = self.coefficients.numbers[_POISEUILLE]
        speed = snapshot.speed
        if abs(imposed - speed) <= _NO_NET_FLOW * max(abs(imposed), 1):
            # A swimmer's plug flow gives the plain mean at the rear.
            imposed = 0.0
            speed = 1.0
        net = imposed - speed
        numbers = [domain.constant(value) for value in (radius, imposed / net, speed / net)]
        flux = tube.stream(domain.rho, *numbers).dx(1)
        is_downstream = ufl.max_value(-domain.constant(np.sign(net)) * domain.normal[0], 0)
        leaving = is_downstream * ufl.max_value(flux, 0)
        outflow = self._integral(leaving * domain.function(snapshot.concentration) * self.ds)
        return {"downstream_concentration": outflow / (radius**2 / 2)}

    def _too_short(self, cause: str) -> str:
        remedy = "raise tube.half_length"
        if self.domain.body.is_from_file:
            remedy = "lengthen it in mesh.file"
        return f"the tube is too short, since {cause}: {remedy}"
