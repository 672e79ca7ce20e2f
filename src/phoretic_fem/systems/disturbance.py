"""A steady state's linearised equations for one azimuthal mode m ≥ 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phoretic_fem.algebra.lowrank import LowRankUpdate
from phoretic_fem.flow.offaxis.balanced import ModeMotion
from phoretic_fem.models.storing import gathered
from phoretic_fem.parallel import Array, total
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.species import CONCENTRATION, VELOCITIES
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.transport.assembled import AssembledMatrix

# A neutral mode is made to relax at this rate, which changes no other eigenvalue.
_RELAXATION = 1e3


@dataclass(frozen=True)
class Feedback:
    """How a disturbance acts on itself through the flow.

    Attributes:
        reading: This rank's share of the matrix from the species to some amplitudes of the slip.
        motion: For each of those, and last for a unit tilt.
        columns: The residual's slopes in them.
    """

    reading: Any
    motion: ModeMotion
    columns: Array


class Disturbance:
    """A `Pencil` and its `Jacobian`, in the particle's frame.

    Its state is the particle's owned entries, and then on rank 0 the tilt of its axis toward x,
    which is an unknown only if it `tilts`. As in `SteadyEquations`, only A is factorised.
    """

    def __init__(
        self, system: PhoreticSystem, matrix: AssembledMatrix, m: int, feedback: Feedback,
        tilts: bool, rates: tuple[float, float],
    ) -> None:  # fmt: skip
        self._system, self._layout, self.comm = system, system.layout, system.comm
        self._matrix, self._m, self._feedback, self._tilts = matrix, m, feedback, tilts
        self._rates = rates
        self.size = system.size + (self.comm.rank == 0)
        self.stiff_time = float(bool(system.parameters["peclet"]) or tilts)
        # One more column and one more reading are kept for a neutral mode.
        count, spin = feedback.columns.shape[1], feedback.motion.spin
        self._columns = np.zeros((self.size, count + 1), order="F")
        self._columns[: system.size, :count] = feedback.columns
        self._columns[system.size :, :count] = -spin * tilts
        self._balance, self._gauge = np.diag([1.0] * count + [0.0]), np.zeros(self.size)
        self._shift: float | None = None
        self._neutral: Array | None = None

    def rates(self) -> tuple[float, float]:
        return self._rates

    def store(self, state: Array) -> Array:
        stored = self._matrix.store(self._layout.complete(state))
        tilt = self._tilts * state[self._layout.size :]
        return np.append(self._system.parameters["peclet"] * stored, tilt)

    def noise(self) -> Array:
        free = ~self._matrix.fixed[: self._layout.size]
        return np.append(self._system.noise() * free, 1.0)[: self.size]

    def factorise(self, shift: float = 0.0) -> None:
        if shift != self._shift:
            self._shift = shift
            self._matrix.factorise(shift, marching=False, m=self._m)
            self._inverse = LowRankUpdate(self._bare, self._columns, self._balance, self._read)

    def solve(self, right_side: Array) -> Array:
        return self._inverse.solve(right_side)

    def determinant(self) -> float:
        return self._inverse.determinant()

    def eigenvalue_of(self, stored: Array) -> float:
        """That of the mode which a symmetry gives, from its storage M v without the tilt's."""
        layout, shift = self._layout, self.rates()[0]
        self._columns[:, -1] = np.append(stored, self._tilts)[: self.size]
        nearness = layout.join(lambda one: np.maximum(np.hypot(*one.domain.nodes.T), 1) ** -4)
        self._gauge = self._columns[:, -1] * np.append(nearness[: layout.size], 1)[: self.size]
        self.factorise(shift)
        once = shift * self.solve(self._columns[:, -1])
        self._candidate, self._height = once, self._read(once)[-1]
        return float(shift - self._height / self._read(self.solve(self.store(once)))[-1])

    def leave_out(self) -> None:
        """That mode, from now on."""
        self._neutral, self._balance[-1, -1] = self._candidate, _RELAXATION / self._height
        self._inverse.balance(self._balance)

    def restored(self, value: complex, shape: Any) -> Any:
        """An eigenvector with its part along the mode that was left out."""
        if self._neutral is None:
            return shape
        gauged = [self._read(np.ascontiguousarray(part))[-1] for part in (shape.real, shape.imag)]
        return shape + self._balance[-1, -1] * complex(*gauged) / value * self._neutral

    def fields(self, shape: Array) -> tuple[CellFields | None, dict[str, float]]:
        """A real disturbance's amplitudes on rank 0, and its `speed`, `spin` and `tilt`."""
        amplitudes, motion = self._read(shape)[:-1], self._feedback.motion
        outer, inner = (
            dict(zip(VELOCITIES, motion.flows[place] @ amplitudes, strict=True))
            if place in motion.flows else {}
            for place in ("fluid", "interior")
        )  # fmt: skip
        fields = gathered(self._layout, {CONCENTRATION: self._layout.complete(shape)}, outer, inner)
        numbers = {"speed": motion.speed @ amplitudes, "spin": motion.spin @ amplitudes}
        return fields, {name: float(x) for name, x in (numbers | {"tilt": amplitudes[-1]}).items()}

    def _bare(self, right_side: Array) -> Array:
        size = self._layout.size
        found = self._matrix.solve(np.asfortranarray(right_side[:size]))
        return np.concatenate([found, right_side[size:] / (self._shift or 1)])

    def _read(self, state: Array) -> Array:
        """The slip's amplitudes, the tilt, and the gauge of a neutral mode."""
        size = self._layout.size
        slip = self._feedback.reading @ self._layout.complete_columns(state[:size])
        shares = [slip, [state[size:].sum(axis=0)], [self._gauge @ state]]
        return total(self.comm, np.concatenate(shares))
