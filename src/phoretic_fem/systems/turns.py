"""Which parts of a particle's pose a steady state in 3D has, and which turns leave it steady."""

from typing import NamedTuple

import numpy as np

from phoretic_fem.fields.pose import to_laboratory
from phoretic_fem.flow.spatial import Movement
from phoretic_fem.models import symmetry
from phoretic_fem.models.frames import SpatialFrame
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

# A spin below this share of the natural speed is the error of the flow's tables.
_NO_SPIN = 1e-5
# Two unit vectors are parallel if the sine of their angle is below this.
_PARALLEL = 1e-6
_ALONG_Z = np.array([0.0, 0.0, 1.0])
_NO_AXES = np.zeros((0, 3))


class Turns(NamedTuple):
    """The turns of one state. Each array has a row for each of some unit vectors.

    Attributes:
        has_orientation: Whether the equations depend on the body's orientation, and change it.
        idle_axes: Those of the body about which it may spin for ever, with no effect on the fields.
        field_axes: Those of the mesh about which the whole state may be turned.
        body_axes: The turn of the quaternion that goes with each of those, in the body's axes.
    """

    has_orientation: bool
    idle_axes: Array
    field_axes: Array
    body_axes: Array

    def felt(self, spins: Array) -> Array:
        """Return the parts of some spins, in the body's axes, that are not about an idle axis."""
        return spins - spins @ self.idle_axes.T @ self.idle_axes


class TurnFinder:
    """Finds the `Turns` from the case's symmetries, and not from the size of any eigenvalue."""

    def __init__(self, model: Model[SpatialFrame]) -> None:
        self._model = model
        self._version = -1

    def __call__(self, movement: Movement) -> Turns:
        model = self._model
        if self._version != model.version:
            self._version = model.version
            self._own_axes = symmetry.symmetry_axes(model)
            self._force_turns = symmetry.can_turn(model, feels_flow=False)
            self._slip_turns = symmetry.can_turn(model, feels_flow=True)
            self._headings = symmetry.headings(model)
            self._is_steered = symmetry.is_steered(model)
        return self._in_the_open(movement) if model.frame.turns else self._beside_walls(movement)

    def _in_the_open(self, movement: Movement) -> Turns:
        """The mesh turns with the body, so the orientation says only where the headings point."""
        model = self._model
        own_axes = self._own_axes
        headings = [*self._headings]
        if model.coefficients.feels:
            headings.append(_ALONG_Z)
        elif movement.force.any():
            headings.append(movement.force / np.linalg.norm(movement.force))
        if not headings:
            return Turns(False, _NO_AXES, own_axes, -own_axes)
        # A turn about the headings changes nothing, if they are all parallel.
        pull = headings[0] @ to_laboratory(movement.quaternion)
        are_parallel = np.abs(np.cross(headings, headings[0])).max() < _PARALLEL
        idle_axes = pull[None] if are_parallel else _NO_AXES

        feels_flow = model.numbers["peclet"] and model.speed_unit
        spins = np.linalg.norm(movement.own_spin) > _NO_SPIN * model.speed_unit
        is_forced = len(headings) > len(self._headings)
        force_turns = self._force_turns or (self._slip_turns and (feels_flow or spins))
        if self._is_steered or (is_forced and force_turns):
            return Turns(True, idle_axes, own_axes, -own_axes)
        is_symmetric = np.linalg.norm(pull - pull @ own_axes.T @ own_axes) < _PARALLEL
        axes = idle_axes if is_symmetric else _NO_AXES
        return Turns(False, _NO_AXES, axes, -axes)

    def _beside_walls(self, movement: Movement) -> Turns:
        """The mesh keeps its axes, so the orientation says only where a pattern lies."""
        has_pattern = len(self._own_axes) < 3
        is_led = movement.force[:2].any() or self._headings[:, :2].any()
        has_heading = is_led or self._model.cross_speed
        axes = _NO_AXES if has_heading else _ALONG_Z[None]
        idle_axes = self._own_axes if has_pattern else _NO_AXES
        return Turns(has_pattern, idle_axes, axes, axes @ to_laboratory(movement.quaternion))
