"""A result's fields at Cartesian points, in the particle's frame or in the laboratory's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array

COMPONENTS = ("velocity_x", "velocity_y", "velocity_z")
_OF_VELOCITY = ("velocity", *COMPONENTS, "velocity_rho", "velocity_phi")
MAX_POINTS = 100_000_000

type Evaluator = Callable[[str, Array, Array, Array], Array]
"""Gives the field of a name at z, ρ and φ."""


@dataclass(frozen=True)
class Viewpoint:
    """How a frame sees the mesh's.

    Attributes:
        rotation: The matrix from the mesh's axes to this frame's.
        velocity: The particle's velocity in this frame.
        spin: The mesh's angular velocity in it.
    """

    rotation: Array
    velocity: Array
    spin: Array

    def sample(self, evaluate: Evaluator, name: str, offsets: Array, has_swirl: bool) -> Array:
        """Return a field at offsets (…, 3) from the particle's centre."""
        x, y, z = np.moveaxis(offsets @ self.rotation, -1, 0)
        place = (z, np.hypot(x, y), np.arctan2(y, x))
        if name == "streamfunction":
            return evaluate(name, *place) + self.velocity[2] * place[1] ** 2 / 2
        if name not in _OF_VELOCITY:
            return evaluate(name, *place)

        swirl = evaluate("velocity_phi", *place) if has_swirl else 0.0
        sideways = (evaluate("velocity_rho", *place) + 1j * swirl) * np.exp(1j * place[2])
        in_mesh = np.stack([sideways.real, sideways.imag, evaluate("velocity_z", *place)], axis=-1)
        velocity = in_mesh @ self.rotation.T + self.velocity + np.cross(self.spin, offsets)
        if name == "velocity":
            return velocity
        if name in COMPONENTS:
            return velocity[..., COMPONENTS.index(name)]
        own_phi = np.arctan2(offsets[..., 1], offsets[..., 0])
        around = (velocity[..., 0] + 1j * velocity[..., 1]) * np.exp(-1j * own_phi)
        return around.real if name == "velocity_rho" else around.imag


AT_REST = Viewpoint(np.eye(3), np.zeros(3), np.zeros(3))


def si_scale(name: str, scales: Mapping[str, float], is_on_surface: bool) -> float:
    """Return the SI value of a field's scaled number 1, or say what the case lacks for that."""
    length = scales["length"]
    if name in _OF_VELOCITY:
        return scales["speed"]
    if name == "vorticity":
        return 1 / scales["time"]
    if name == "streamfunction":
        return scales["speed"] * length**2
    needed, key = ("force", "viscosity") if name == "pressure" else ("concentration", "activity")
    if needed not in scales:
        raise InputError(f"si=True: the {needed} has no unit without units.{key}")
    if name == "pressure":
        return scales["force"] / (6 * math.pi * length**2)
    return scales["concentration"] * (length if is_on_surface else 1)
