"""The frame of the mesh: what it follows, what moves through it, and what the state holds of it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable

import numpy as np
from dolfinx import fem

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.pose import ORIENTATION, PLACE, to_laboratory
from phoretic_fem.geometry.domain import PointMapping
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.models.layout import Layout
from phoretic_fem.parallel import Array

SPEED = "speed"
"""The name of the particle's speed U along the axis, among the amplitudes of a flow."""

# A change in the position by this much counts as much as one in c by its natural size.
POSITION_RANGE = 16.0
# A position that nothing feels is scaled so far down that no tolerance notices it.
_UNFELT_RANGE = 2.0**40
_UNTURNED = np.eye(3)


class Frame(ABC):
    """The frame in which the mesh is at rest, and the entries of a state that place it.

    Those entries are called the pose. The methods take a state as a table, with a row for each
    entry and a column for each azimuthal harmonic.

    Between walls the mesh changes its shape with the gap. It has that of the state which it has
    last been told to `follow`, and `Model.enter` tells it so.

    Attributes:
        shape: What tells the mesh's present shape from its others. It is None if there is only one.
        mesh_slopes: If the nodes move in a march, their velocity along z and ρ at U = 1.
        is_pinned: Whether the particle is held in place, by whatever force that takes.
        turns: Whether the frame would turn with a particle that leaves the axis.
        slides: Whether it moves along walls, so that the particle's patterns turn through it.
        gap_columns: The names of what it adds to summaries and tables.
    """

    shape: Hashable = None
    mesh_slopes: tuple[fem.Function, ...] = ()
    is_pinned = False
    turns = True
    slides = False
    gap_columns: tuple[str, ...] = ()

    def __init__(self, layout: Layout, coefficients: Coefficients, felt: Collection[str]) -> None:
        """`felt` has the variables of the motion that the model depends on."""
        self._layout = layout
        self._coefficients = coefficients
        self._felt = felt
        self._listeners: list[Callable[[], None]] = []

    @staticmethod
    @abstractmethod
    def pose_scales(felt: Collection[str], unit: float) -> dict[str, float]:
        """Return the name and the scale of each entry of the pose, given the natural size of c."""

    def put_at_origin(self, table: Array) -> None:  # noqa: B027 (0 is the origin on the axis)
        """Make a state's pose, which is still 0, that of a particle that has not moved."""

    def forget_place(self, table: Array) -> None:  # noqa: B027 (the axis has only felt ones)
        """Reset the coordinates that nothing feels, so that a new run counts them from 0."""

    def free_rows(self, has_force: bool) -> list[int]:
        """Return the rows of the pose whose disturbance could act on the motion."""
        return self._rows(self._layout.pose)

    def turning_rows(self, has_force: bool = True) -> list[int]:
        """Return the rows of the orientation, if there is one and the motion depends on it."""
        return []

    def position(self, state: Array) -> float | None:
        """Return the particle's position along z, if the flattened state holds it."""
        layout = self._layout
        if layout.position is None:
            return None
        entry = state[layout.position * (len(state) // layout.length)]
        return float(self.position_slope(state) * entry)

    def displacement(self, state: Array, position: float | None = None) -> Array:
        """Return how far the particle has moved. A `position` serves if the state holds none."""
        own = self.position(state)
        return np.array([0.0, 0.0, (position if own is None else own) or 0.0])

    def attitude(self, state: Array) -> Array:
        """Return the rotation from the mesh's axes to the laboratory's, in a flattened state."""
        return _UNTURNED

    def position_slope(self, state: Array) -> float:
        """Return the derivative of that position by its entry in a state that has one."""
        return self._layout.position_scale or 0.0

    def gap(self, state: Array) -> float | None:
        """Return the distance from the particle to the floor, if there is one."""
        return None

    def overshoot(self, state: Array) -> tuple[float, str]:
        """Return by what share a state is past where a march has to end, and what happens there."""
        return -1.0, ""

    def follow(self, state: Array | None) -> None:  # noqa: B027 (most frames have one shape)
        """Give the mesh its shape in a state, or with None its shape at the start."""

    def follow_stored(self, fields: CellFields) -> None:  # noqa: B027
        """Give the mesh the shape in which stored fields are best carried onto it."""

    def stage(self, state: Array) -> int:
        """Return a number that states share if their meshes are alike enough for one Jacobian."""
        return 0

    def node_places(self) -> Array:
        """Return the places (z, ρ) of the fluid's nodes, in the mesh's present shape."""
        return self._layout.domain.nodes

    def like_flow(self, state: Array) -> Array:
        """Return a nodal field that is about as hard to resolve as the flow of a towed particle."""
        return 1 / np.hypot(*self._layout.domain.nodes.T)

    def stored_numbers(self) -> dict[str, float]:
        """Return what stored fields have to say of this frame, besides their poses."""
        return {}

    def resumes(self, name: str, fields: CellFields) -> bool:
        """Tell whether a state that is taken over from these fields keeps an entry of their pose.

        An orientation has no meaning for fields that lie in another kind of frame.
        """
        return name not in ORIENTATION or self.turns != fields.geometry.has_floor

    def on_move(self, listener: Callable[[], None]) -> None:
        """Have a function called after each `move_mesh`, to renew what depends on the geometry."""
        self._listeners.append(listener)

    def move_mesh(self, mapping: PointMapping) -> None:
        """Move the fluid's mesh by a smooth mapping that leaves the particle in place.

        States keep their values at the nodes. A march has to be made anew, from its stride.
        All ranks call it.
        """
        self._layout.domain.move(mapping)
        for listener in self._listeners:
            listener()

    def _rows(self, names: Collection[str]) -> list[int]:
        return [self._layout.pose[name].row for name in names]


class AxialFrame(Frame):
    """Follows a particle along the axis, so that the far fluid and any walls stream past at −U.

    Attributes:
        freedoms: The particle's motions, each of which is an amplitude of the flow.
    """

    freedoms = (SPEED,)

    @staticmethod
    def pose_scales(felt: Collection[str], unit: float) -> dict[str, float]:
        """A state needs the position only if the model feels it."""
        return {"position": POSITION_RANGE / unit} if _feels_place(felt) else {}

    @staticmethod
    def stream(rho: Array) -> Array:
        """Return ψ of the fluid at rest, as this frame sees it at U = 1. It takes UFL too."""
        return -(rho**2) / 2


class SpatialFrame(Frame):
    """Follows a particle in three dimensions. The pose has a quaternion and three coordinates.

    Velocities are in the laboratory, and spins in the body's own axes.
    """

    @staticmethod
    def pose_scales(felt: Collection[str], unit: float) -> dict[str, float]:
        span = POSITION_RANGE if _feels_place(felt) else _UNFELT_RANGE
        return dict.fromkeys(ORIENTATION, 1 / unit) | dict.fromkeys(PLACE, span / unit)

    @abstractmethod
    def axes(self, rotation: Array) -> Array:
        """Return the rotation from the mesh's axes to the laboratory's, given the body's."""

    def pose(self, table: Array) -> dict[str, float]:
        """Return the quaternion's parts and the coordinates by their names."""
        pose = {
            name: scale * table.item(row, 0) for name, (row, scale) in self._layout.pose.items()
        }
        return pose | {"position": self.position(table[:, 0]) or 0.0}

    def displacement(self, state: Array, position: float | None = None) -> Array:
        pose = self.pose(state.reshape(self._layout.length, -1))
        return np.array([pose[name] for name in PLACE])

    def attitude(self, state: Array) -> Array:
        table = state.reshape(self._layout.length, -1)
        return self.axes(to_laboratory(table[self.orientation_rows, 0]))

    def orient_patterns(self, table: Array) -> None:
        """Give the case's formulas the body's orientation in a state, if they need it."""
        if self.slides:
            self._coefficients.orient(to_laboratory(table[self.orientation_rows, 0]))

    @functools.cached_property
    def orientation_rows(self) -> list[int]:
        """The rows of the quaternion."""
        return self._rows(ORIENTATION)

    @functools.cached_property
    def place_rows(self) -> list[int]:
        """The rows that place the particle along x, y and z."""
        return self._rows(self._layout.pose)[len(ORIENTATION) :]

    def place_rates(self, table: Array, velocity: Array) -> Array:
        """Return the rates at which a velocity changes the `place_rows` of a state."""
        sideways = self._layout.pose["x"].scale
        return velocity / [sideways, sideways, self.position_slope(table[:, 0])]

    def advance(self, old: Array, velocity: Array, spin: Array, span: float, new: Array) -> None:
        """Set the `new` table's pose to that after a step of backward Euler from the `old` one.

        On entry it has the pose to which the velocity and the spin belong.
        """
        turning = self.orientation_rows
        new[turning, 0] = _turned(old[turning, 0], spin, span)
        moving = self.place_rows
        new[moving, 0] = old[moving, 0] + span * self.place_rates(new, velocity)

    def put_at_origin(self, table: Array) -> None:
        row, scale = self._layout.pose["qw"]
        table[row, 0] = 1 / scale

    def forget_place(self, table: Array) -> None:
        if not _feels_place(self._felt):
            table[self.place_rows] = 0

    def free_rows(self, has_force: bool) -> list[int]:
        felt = [row for name, row in zip(PLACE, self.place_rows, strict=True) if name in self._felt]
        return self.turning_rows(has_force) + felt


class BodyFrame(SpatialFrame):
    """Turns with the particle, whose patterns stay in place while a force turns through it."""

    def axes(self, rotation: Array) -> Array:
        return rotation

    def turning_rows(self, has_force: bool = True) -> list[int]:
        return self.orientation_rows if has_force else []


def _feels_place(felt: Collection[str]) -> bool:
    return any(name in felt for name in PLACE)


def _turned(quaternion: Array, spin: Array, span: float) -> Array:
    """Solve q = quaternion + span × dq/dt, for a spin in the body's frame."""
    x, y, z = (span / 2 * spin).tolist()
    # The equations' matrix is this one's transpose, and orthogonal but for a factor.
    matrix = [[1, -x, -y, -z], [x, 1, z, -y], [y, -z, 1, x], [z, y, -x, 1]]
    return np.dot(matrix, quaternion) / (1 + x * x + y * y + z * z)
