"""The species' equations in a given flow, as FFCx assembles them: their residual and its matrix."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from dolfinx import fem, la
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.linear import MUMPS, SERIAL_LU, LinearSolvers, redundant
from phoretic_fem.models.disturbed import DisturbedForms
from phoretic_fem.models.equations import Equation
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Motion, Particle
from phoretic_fem.parallel import Array

# For fewer unknowns PETSc's own LU is the quicker. It does not pivot, which reactions may need.
_FEW = 5000


class AssembledResidual:
    """Of some equations, and of dx/dt = U if the state has the position."""

    def __init__(self, model: Particle, equations: Sequence[Equation]) -> None:
        self._model = model
        self._forms: list[tuple[Unknown, fem.Form, bool]] = []
        for one in equations:
            groups = {False: one.storage + one.sources, True: one.advection + one.diffusion}
            if one.unknown.lives == "fluid":
                groups = {False: one.storage + one.steady}
            self._forms += [
                (one.unknown, compiled(form, one.unknown.domain.comm), conserves)
                for conserves, form in groups.items()
                if not form.empty()
            ]

    def __call__(
        self, state: Array, motion: Motion, old: Array | None = None, rate: float = 0.0
    ) -> Array:
        """The owned entries. A fixed one has its departure from its boundary value."""
        model, size = self._model, self._model.layout.size
        residual = model.layout.summed(self.shares(state, motion, old, rate))
        departure = (state - model.with_boundary_values(state))[:size]
        return np.where(model.fixed[:size], departure, residual)

    def shares(self, state: Array, motion: Motion, old: Array | None, rate: float) -> Array:
        """The integrals over this rank's cells. The state's rate of change is rate × (it − old)."""
        model, layout = self._model, self._model.layout
        model.enter(state, motion)
        shares, change = np.zeros(layout.length), state - (state if old is None else old)
        for one in layout.own.values():
            one.rate.x.array[one.nodes] = model.inertia(one, rate) * change[one.entries]
        for unknown, form, conserves in self._forms:
            nodal = np.zeros(len(unknown.domain.nodes))
            fem.assemble_vector(nodal, form)
            if conserves and len(mine := nodal[unknown.nodes]):
                nodal -= mine.mean()  # round-off, which would add up over a run
            unknown.add(nodal, shares)
        if layout.position_scale and layout.domain.comm.rank == 0:
            velocity = motion.speed / layout.position_scale
            shares[layout.position] = rate * change[layout.position] - velocity
        return shares


class AssembledMatrix:
    """The residual's slope in a frozen flow. It works on the owned entries that are `chosen`.

    With `disturbed` forms it is that of an azimuthal mode, which is `fixed` on the axis too.
    """

    def __init__(
        self, model: Particle, solvers: LinearSolvers, role: str, closed_only: bool = False,
        disturbed: DisturbedForms | None = None,
    ) -> None:  # fmt: skip
        self._model, layout, comm = model, model.layout, model.domain.comm
        self.fixed = model.fixed | layout.on_axis() if disturbed else model.fixed
        chosen = np.zeros(layout.length, dtype=bool)
        chosen[layout.closed if closed_only else slice(None)] = True
        self.chosen = np.flatnonzero(chosen[: layout.size])
        self._blocks = [
            block
            for equation in chosen_equations(model, closed_only)
            for column in layout.unknowns
            if column.lives != "fluid" or not closed_only
            if (block := _Block(model, equation, column, disturbed)).forms
        ]
        numbers = layout.numbered(chosen).astype(PETSc.IntType)
        free = np.where(self.fixed, PETSc.IntType(-1), numbers)
        places = [block.places(free, numbers) for block in self._blocks]
        rows, columns = np.hstack([*places, np.tile(numbers[self.chosen], (2, 1))])
        self._matrix = solvers.keep(PETSc.Mat().create(comm))
        self._matrix.setSizes([(len(self.chosen), PETSc.DECIDE)] * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(rows, columns)
        small = SERIAL_LU if comm.size == 1 else redundant(SERIAL_LU)
        is_small = comm.size == 1 and len(self.chosen) < _FEW and not model.is_reactive
        self._solver = solvers.make(role, self._matrix, small if closed_only or is_small else MUMPS)
        self._given, self._found = map(solvers.keep, self._matrix.createVecs())

    def linearise(self) -> bool:
        """At the model's entered state. Returns whether this rank's slopes are finite."""
        return all([block.assemble(self._model.version) for block in self._blocks])  # noqa: C419

    def factorise(
        self, rate: float, marching: bool, pins: NDArray[np.intp] | None = None, m: int = 0
    ) -> None:
        """For the mode m, with the storage at this rate, and 1 added at the `pins`."""
        model = self._model
        diagonal = self.fixed.astype(float)
        if model.layout.position is not None:
            diagonal[model.layout.position] = rate
        if pins is not None:
            diagonal[pins] += 1
        values = [one.values(model.inertia(one.row, rate, marching), m) for one in self._blocks]
        self._matrix.setValuesCOO(np.concatenate([*values, diagonal[self.chosen]]))

    def solve(self, right_side: Array) -> Array:
        """For one right side, or for a table's columns."""
        if right_side.ndim == 2:
            return self._solver.solve_many(right_side)
        self._given.array[:] = right_side
        self._solver.solve(self._given, self._found)
        return self._found.array_r.copy()

    def store(self, state: Array) -> Array:
        """The owned entries of the storage at Pe = 1, without the position's."""
        layout = self._model.layout
        shares = np.zeros(layout.length)
        for block in self._blocks:
            if block.storage is not None:
                nodal = np.resize(block.column.read(state), block.storage.shape[1])
                block.row.add(block.storage @ nodal, shares)
        return layout.summed(shares) * ~self.fixed[: layout.size]


def chosen_equations(model: Particle, closed_only: bool) -> list[Equation]:
    return [one for one in model.equations.mine if one.unknown.lives != "fluid" or not closed_only]


class _Block:
    """One equation's slope in one unknown, on this rank's cells. Only what changes is made anew."""

    def __init__(
        self, model: Particle, equation: Equation, column: Unknown, disturbed: DisturbedForms | None
    ) -> None:
        self.row, self.column = equation.unknown, column
        slopes = model.equations.slopes(equation, column)
        if disturbed:
            slopes = slopes | {"around": disturbed.in_species(self.row, column)}
        comm = self.row.domain.comm
        self.forms = {name: compiled(x, comm) for name, x in slopes.items() if not x.empty()}
        if not self.forms:
            return
        first, *others = self.forms.values()
        pattern = fem.create_sparsity_pattern(first)
        for form in others:
            fem.build_sparsity_pattern(pattern, form)
        pattern.finalize()
        self._matrix, self._version = la.matrix_csr(pattern), -1
        self.storage, shape = None, self._matrix.to_scipy(ghosted=True).shape
        if "storage" in self.forms:
            entries = self._assembled("storage").copy(), self._matrix.indices, self._matrix.indptr
            self.storage = scipy.sparse.csr_array(entries, shape)

    def places(self, rows: NDArray, columns: NDArray) -> NDArray:
        """Its entries' rows and columns, given those of a state's entries. PETSc skips a −1."""
        matrix, mine = self._matrix, self.column.read(columns, elsewhere=-1)
        # The pattern has further columns, for what other ranks would add to this one's rows.
        columns = np.append(mine, mine.dtype.type(-1)).take(matrix.indices, mode="clip")
        return np.array([self.row.read(rows, elsewhere=-1).repeat(np.diff(matrix.indptr)), columns])

    def assemble(self, version: int) -> bool:
        if version != self._version:
            self._version, self._fixed = version, self._assembled("fixed").copy()
        if "around" in self.forms:
            self._around = self._assembled("around").copy()
        self._slope = self._assembled("changing")
        self._slope += self._fixed
        return bool(np.isfinite(self._slope).all())

    def values(self, inertia: float, m: int) -> Array:
        values = self._slope + m**2 * self._around if "around" in self.forms else self._slope
        return (
            values if self.storage is None or not inertia else values + inertia * self.storage.data
        )

    def _assembled(self, name: str) -> Array:
        self._matrix.data[:] = 0
        if name in self.forms:
            fem.assemble_matrix(self._matrix, self.forms[name])
        return self._matrix.data
