"""A floor, a ceiling or a mirror, and the outer boundary that closes the fluid between them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import ufl
from ufl.core.expr import Expr

from phoretic_fem.forms import azimuthal, walls
from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.geometry.domain import Domain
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
    """A solid plane above the particle. A Poiseuille flow may run between it and the floor."""

    name = "ceiling"
    place = "on the ceiling"
    cross_flow = "walls.flow"

    def cross_profile(self, z: Array) -> tuple[Array, Array]:
        floor, ceiling, _ = _extent(self.domain)
        return walls.poiseuille(z, floor, ceiling)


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


class _OpenRim(OuterWall):
    """A rim that lets the azimuthal modes pass, since they fade too slowly to be stopped there."""

    frees_modes = True

    def mode_terms(self, f: azimuthal.ModeFields) -> ufl.Form:
        return azimuthal.stokeslet_far_field(replace(f, ds_outer=self.ds))


class CellRim(_OpenRim):
    """The outer cylinder between a floor and a ceiling."""

    def far_flow(self, f: azimuthal.ModeFields, m: int) -> tuple[Expr, Expr] | None:
        if not m:
            return None
        return walls.hele_shaw_flow(f, *map(self.domain.constant, _extent(self.domain)))


class MirrorRim(_OpenRim):
    """The outer boundary over a mirror."""

    def far_flow(self, f: azimuthal.ModeFields, m: int) -> tuple[Expr, Expr] | None:
        if m != 1:
            return None
        mirror, _, _ = _extent(self.domain)
        return walls.sideways_stokeslet(f, self.domain.constant(mirror))


def _extent(domain: Domain) -> tuple[float, float, float]:
    """Return the least z, the greatest z and the greatest ρ of a mesh in its present shape."""
    z, rho, _ = domain.mesh.geometry.x.T
    mine = [values.max(initial=-np.inf) for values in (-z, z, rho)]
    depth, top, radius = np.max(domain.comm.allgather(mine), axis=0).tolist()
    return -depth, top, radius
