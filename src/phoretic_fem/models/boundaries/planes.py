"""A floor, a ceiling or a mirror, and the outer boundary that closes the fluid between them."""

from collections.abc import Mapping

import ufl
from ufl.core.expr import Expr

from phoretic_fem.forms import walls
from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.models.boundaries.boundary import Boundary
from phoretic_fem.models.frames import SPEED, AxialFrame
from phoretic_fem.parallel import Array


class _AtRest(Boundary):
    """A boundary that rests in the laboratory, and that no fluid passes."""

    fixes_velocity = True

    def streamfunction(self, points: Array, amplitudes: Mapping[str, float]) -> Array:
        return amplitudes[SPEED] * AxialFrame.stream(points[:, 1])


class Floor(_AtRest):
    """A solid plane below the particle, which lets no species through."""

    name = "floor"
    place = "on the floor"
    is_plane = True


class Ceiling(Floor):
    """A solid plane above the particle."""

    name = "ceiling"
    place = "on the ceiling"


class Mirror(Floor):
    """The plane of symmetry between two particles, or a clean and flat free surface."""

    name = "mirror"
    place = "on the mirror"
    is_shear_free = True


class OuterWall(_AtRest):
    """A solid rim that holds each species at `far`. It is so distant that no flow feels it."""

    name = "outer"
    place = "on the outer boundary"
    fixes_species = True

    def flow_terms(self, f: FlowFields, amplitudes: Mapping[str, Expr]) -> ufl.Form:
        return walls.no_slip(f, amplitudes[SPEED] * AxialFrame.stream(f.rho), self.ds)
