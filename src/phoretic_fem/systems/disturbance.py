"""A steady state's linearised equations for one azimuthal mode m ≥ 1."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from phoretic_fem.algebra.lowrank import LowRankUpdate
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.species import CONCENTRATION, VELOCITIES
from phoretic_fem.flow.offaxis.balanced import ModeMotion
from phoretic_fem.models.model import Model
from phoretic_fem.models.storing import gathered
from phoretic_fem.parallel import Array, total
from phoretic_fem.systems import weights
from phoretic_fem.transport.assembled import AssembledMatrix

# A neutral mode is made to relax at this rate, which changes no other eigenvalue.
_RELAXATION = 1e3


@dataclass(frozen=True)
class FlowFeedback:
    """How a disturbance acts on itself through the flow.

    Attributes:
        reading: This rank's share of the matrix from the species to some amplitudes of the slip.
        motion: The flow for each of those amplitudes, and last for a unit tilt.
        columns: The residual's slopes in them.
    """

    reading: scipy.sparse.csr_array
    motion: ModeMotion
    columns: Array


class Disturbance:
    """The `Pencil` and the `Jacobian` of one mode, in the particle's frame.

    Its state is the particle's owned entries, and then on rank 0 the tilt of its axis toward x,
    which is an unknown only if it `tilts`. As in `ParticleEquations`, only A is factorised.
    """

    coincidence = 0.0

    def __init__(
        self,
        model: Model,
        matrix: AssembledMatrix,
        m: int,
        feedback: FlowFeedback,
        tilts: bool,
        rates: tuple[float, float],
    ) -> None:
        self._model = model
        self._layout = layout = model.layout
        self._matrix = matrix
        self._m = m
        self._feedback = feedback
        self._tilt_mass = 1.0 if tilts else 0.0
        self._rates = rates
        self.comm = model.domain.comm
        self.size = layout.size + 1 if self.comm.rank == 0 else layout.size
        self.stiff_time = 1.0 if model.numbers["peclet"] or tilts else 0.0

        # One more column and one more reading, the gauge, are kept for the deflation of a mode.
        count = feedback.columns.shape[1]
        self._columns = np.zeros((self.size, count + 1), order="F")
        self._columns[: layout.size, :count] = feedback.columns
        if tilts:
            self._columns[layout.size :, :count] = -feedback.motion.spin
        self._balance = np.diag([1.0] * count + [0.0])
        self._gauge = np.zeros(self.size)
        self._shift: float | None = None
        self._deflated: Array | None = None

    def rates(self) -> tuple[float, float]:
        return self._rates

    def store(self, state: Array) -> Array:
        stored = self._matrix.store(self._layout.complete(state))
        tilt = self._tilt_mass * state[self._layout.size :]
        return np.append(self._model.numbers["peclet"] * stored, tilt)

    def noise(self) -> Array:
        is_free = ~self._matrix.fixed[: self._layout.size]
        return self._with_tilt(weights.chirp(self._model) * is_free, 1.0)

    def factorise(self, shift: float = 0.0) -> None:
        if shift == self._shift:
            return
        self._shift = shift
        self._matrix.factorise(shift, marching=False, m=self._m)
        responses = self._solve_bare(self._columns)
        self._inverse = LowRankUpdate(self._solve_bare, responses, self._balance, self._read)

    def solve(self, right_side: Array) -> Array:
        return self._inverse.solve(right_side)

    def determinant(self) -> float:
        return self._inverse.determinant()

    def neutral_eigenvalue(self, stored: Array) -> float:
        """Return the eigenvalue of the mode v that a symmetry gives. Only the mesh keeps it from 0.

        `stored` is the species' part of M v. Two steps of inverse iteration find the value.
        """
        layout = self._layout
        shift = self._rates[0]
        column = self._with_tilt(stored, self._tilt_mass)
        nearness = layout.join(lambda one: np.maximum(np.hypot(*one.domain.nodes.T), 1) ** -4)
        self._columns[:, -1] = column
        self._gauge = column * self._with_tilt(nearness[: layout.size], 1.0)
        self.factorise(shift)
        self._neutral_mode = shift * self.solve(column)
        self._neutral_height = self._read(self._neutral_mode)[-1]
        next_height = self._read(self.solve(self.store(self._neutral_mode)))[-1]
        return float(shift - self._neutral_height / next_height)

    def deflate(self) -> None:
        """Remove the neutral mode from all later solves, so that it cannot hide a growing one."""
        self._deflated = self._neutral_mode
        self._balance[-1, -1] = _RELAXATION / self._neutral_height
        self._inverse.balance(self._balance)

    def restored(self, value: complex, shape: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Return an eigenvector with its part along the deflated mode put back."""
        if self._deflated is None:
            return shape
        real = self._read(np.ascontiguousarray(shape.real))[-1]
        imaginary = self._read(np.ascontiguousarray(shape.imag))[-1]
        return shape + self._balance[-1, -1] * complex(real, imaginary) / value * self._deflated

    def fields(self, shape: Array) -> tuple[CellFields | None, dict[str, float]]:
        """Gather a real disturbance on rank 0. Returns it with its `speed`, `spin` and `tilt`."""
        amplitudes = self._read(shape)[:-1]
        motion = self._feedback.motion
        velocities = {
            place: dict(zip(VELOCITIES, motion.flows[place] @ amplitudes, strict=True))
            for place in self._model.particle.fluids
        }
        fields = gathered(self._model, {CONCENTRATION: self._layout.complete(shape)}, velocities)
        numbers = {
            "speed": float(motion.speed @ amplitudes),
            "spin": float(motion.spin @ amplitudes),
            "tilt": float(amplitudes[-1]),
        }
        return fields, numbers

    def _with_tilt(self, owned: Array, tilt: float) -> Array:
        return np.append(owned, tilt)[: self.size]

    def _solve_bare(self, right_side: Array) -> Array:
        """Solve with A + shift × M alone, which has no feedback through the flow."""
        size = self._layout.size
        species = self._matrix.solve(np.asfortranarray(right_side[:size]))
        return np.concatenate([species, right_side[size:] / (self._shift or 1)])

    def _read(self, state: Array) -> Array:
        """Return the slip's amplitudes, the tilt, and the gauge of a neutral mode."""
        size = self._layout.size
        slip = self._feedback.reading @ self._layout.complete_columns(state[:size])
        shares = [slip, [state[size:].sum(axis=0)], [self._gauge @ state]]
        return total(self.comm, np.concatenate(shares))
