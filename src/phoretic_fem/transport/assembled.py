"""The species' equations in a given flow, as FFCx assembles them: the residual and its Jacobian."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.linear import (
    MUMPS,
    SERIAL_LU,
    LinearSolvers,
    Options,
    StoredMatrix,
    redundant,
)
from phoretic_fem.models.disturbed import DisturbedForms
from phoretic_fem.models.equations import Equation
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import FlowState, Model
from phoretic_fem.parallel import Array

# For fewer unknowns PETSc's own LU is quicker than MUMPS.
_FEW_UNKNOWNS = 5000
_SKIPPED = -1  # PETSc ignores an entry with this row or column


def chosen_equations(model: Model, closed_only: bool) -> list[Equation]:
    """Return this rank's equations: all of them, or only those of the closed species."""
    return [one for one in model.equations.mine if _is_chosen(one.unknown, closed_only)]


def _is_chosen(unknown: Unknown, closed_only: bool) -> bool:
    return not closed_only or unknown.lives != "fluid"


class _ResidualPart(NamedTuple):
    """Some terms of one unknown's equation. If they conserve its total, their entries sum to 0."""

    unknown: Unknown
    form: fem.Form
    conserves: bool


class AssembledResidual:
    """The residual of some equations, and that of dx/dt = U if the state has the position."""

    def __init__(self, model: Model, equations: Sequence[Equation]) -> None:
        self._model = model
        self._parts: list[_ResidualPart] = []
        for equation in equations:
            unknown = equation.unknown
            if unknown.lives == "fluid":
                self._add_part(unknown, equation.storage + equation.steady, conserves=False)
            else:
                self._add_part(unknown, equation.storage + equation.sources, conserves=False)
                self._add_part(unknown, equation.advection + equation.diffusion, conserves=True)

    def __call__(
        self, state: Array, motion: FlowState, old: Array | None = None, rate: float = 0.0
    ) -> Array:
        """Return the residual's owned entries, which sum the ranks' `shares`. All ranks call it.

        A fixed entry has its departure from its boundary value.
        """
        model = self._model
        size = model.layout.size
        residual = model.layout.summed(self.shares(state, motion, old, rate))
        departure = (state - model.with_boundary_values(state))[:size]
        return np.where(model.fixed[:size], departure, residual)

    def shares(self, state: Array, motion: FlowState, old: Array | None, rate: float) -> Array:
        """Return the residual's integrals over this rank's cells, for all entries of a state.

        The state's time derivative is rate × (state − old), or 0 if there is no `old`.
        """
        model = self._model
        layout = model.layout
        if self._parts:
            model.enter(state, motion)
        change = state - (state if old is None else old)
        for unknown in layout.own.values():
            inertia = model.inertia(unknown, rate)
            unknown.rate.x.array[unknown.nodes] = inertia * change[unknown.entries]

        shares = np.zeros(layout.length)
        for unknown, form, conserves in self._parts:
            nodal = np.zeros(len(unknown.domain.nodes))
            fem.assemble_vector(nodal, form)
            if conserves:
                entries = nodal[unknown.nodes]
                if len(entries):
                    nodal -= entries.mean()  # round-off, which would add up over a run
            unknown.add(nodal, shares)
        if layout.position_scale and layout.domain.comm.rank == 0:
            velocity = motion.speed / model.frame.position_slope(state)
            shares[layout.position] = rate * change[layout.position] - velocity
        return shares

    def _add_part(self, unknown: Unknown, form: ufl.Form, conserves: bool) -> None:
        if not form.empty():
            ready = compiled(form, unknown.domain.comm)
            self._parts.append(_ResidualPart(unknown, ready, conserves))


class AssembledMatrix:
    """The residual's Jacobian in a frozen flow. Call `linearise`, `factorise` and then `solve`.

    All ranks must construct it, and call each method, together.

    Args:
        model: The model.
        solvers: What makes its solver.
        role: The role by which the user's options choose that solver.
        closed_only: Whether it has only the closed species and the pose.
        disturbed: With these forms, it is the Jacobian of an azimuthal mode.

    Attributes:
        chosen: The owned entries of a state that are its unknowns.
        fixed: Whether each entry of a state is prescribed. A mode is also fixed on the axis.
        preset: The options of its solver, which the user's may override.
    """

    def __init__(
        self,
        model: Model,
        solvers: LinearSolvers,
        role: str,
        closed_only: bool = False,
        disturbed: DisturbedForms | None = None,
    ) -> None:
        self._model = model
        layout = model.layout
        self.fixed = model.fixed | layout.on_axis() if disturbed else model.fixed
        is_chosen = np.zeros(layout.length, dtype=bool)
        is_chosen[layout.closed if closed_only else slice(None)] = True
        self.chosen = np.flatnonzero(is_chosen[: layout.size])
        self._blocks = _jacobian_blocks(model, closed_only, disturbed)

        # The entries are those of each block, but for its fixed rows, and then the diagonal.
        numbers = layout.numbered(is_chosen).astype(PETSc.IntType)
        free_numbers = np.where(self.fixed, PETSc.IntType(_SKIPPED), numbers)
        places = [block.places(free_numbers, numbers) for block in self._blocks]
        diagonal = np.tile(numbers[self.chosen], (2, 1))
        rows, columns = np.hstack([*places, diagonal])
        self._matrix = solvers.keep(PETSc.Mat().create(model.domain.comm))
        self._matrix.setSizes([(len(self.chosen), PETSc.DECIDE)] * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(rows, columns)

        self.preset = self._preset(closed_only)
        self._solver = solvers.make(role, self._matrix, self.preset)
        self._right_side, self._solution = map(solvers.keep, self._matrix.createVecs())

    def linearise(self) -> bool:
        """Assemble at the model's entered state, and return whether this rank's part is finite."""
        are_finite = [
            block.assemble(self._model.version, self._model.frame.shape) for block in self._blocks
        ]
        return all(are_finite)

    def factorise(
        self, rate: float, marching: bool, pins: NDArray[np.intp] | None = None, m: int = 0
    ) -> None:
        """Set the matrix's values, which the next solve then factorises.

        Args:
            rate: The factor on a change of the state in its time derivative.
            marching: Whether it is for a time step, in which a closed species keeps its total.
            pins: Entries at which 1 is added to the diagonal.
            m: The azimuthal wavenumber, if there are `disturbed` forms.
        """
        model = self._model
        diagonal = self.fixed.astype(float)
        if model.layout.position is not None:
            diagonal[model.layout.position] = 1 if m else rate  # it is no unknown off the axis
        if pins is not None:
            diagonal[pins] += 1
        values = [one.values(model.inertia(one.row, rate, marching), m) for one in self._blocks]
        self._matrix.setValuesCOO(np.concatenate([*values, diagonal[self.chosen]]))

    def solve(self, right_side: Array) -> Array:
        """Solve for a right side, or for each column of a table, given its `chosen` entries."""
        if right_side.ndim == 2:
            return self._solver.solve_many(right_side)
        self._right_side.array[:] = right_side
        self._solver.solve(self._right_side, self._solution)
        return self._solution.array_r.copy()

    def solve_transposed(self, right_side: Array) -> Array:
        """Solve with the transposed matrix, by the same factors."""
        self._right_side.array[:] = right_side
        self._solver.solve_transposed(self._right_side, self._solution)
        return self._solution.array_r.copy()

    def copy(self) -> StoredMatrix:
        """Return the values that `factorise` has last set."""
        return StoredMatrix.of(self._matrix)

    def store(self, state: Array) -> Array:
        """Return the owned entries of the species' mass matrix, at Pe = 1, times a state."""
        layout = self._model.layout
        shares = np.zeros(layout.length)
        for block in self._blocks:
            if block.storage is not None:
                # The matrix may have further columns, which are empty.
                nodal = np.resize(block.column.read(state), block.storage.shape[1])
                block.row.add(block.storage @ nodal, shares)
        return layout.summed(shares) * ~self.fixed[: layout.size]

    def _preset(self, closed_only: bool) -> Options:
        """Choose the factorisation. PETSc's own does not pivot, which reactions may need."""
        is_serial = self._model.domain.comm.size == 1
        if closed_only:
            return SERIAL_LU if is_serial else redundant(SERIAL_LU)
        if is_serial and len(self.chosen) < _FEW_UNKNOWNS and not self._model.is_reactive:
            return SERIAL_LU
        return MUMPS


class _JacobianBlock:
    """The derivative of one equation with respect to one unknown, on this rank's cells.

    Args:
        row: The unknown that the equation tests.
        column: The unknown with respect to which it is differentiated.
        forms: The derivative's parts, any of which may be missing. The "fixed" part changes only
            with the model's numbers, and the "changing" one with the state too. The "storage" is
            multiplied by the inertia, and the part "around" the axis by m².
        shape: The mesh's present shape.
    """

    def __init__(
        self, row: Unknown, column: Unknown, forms: dict[str, fem.Form], shape: Hashable
    ) -> None:
        self.row = row
        self.column = column
        self._forms = forms
        self._version = -1
        self._shape = shape
        first, *others = forms.values()
        pattern = fem.create_sparsity_pattern(first)
        for form in others:
            fem.build_sparsity_pattern(pattern, form)
        pattern.finalize()
        self._matrix = la.matrix_csr(pattern)
        size = self._matrix.to_scipy(ghosted=True).shape
        self.storage = None
        if "storage" in forms:
            entries = self._assembled("storage").copy()
            self.storage = scipy.sparse.csr_array(
                (entries, self._matrix.indices, self._matrix.indptr), size
            )

    def places(self, row_numbers: NDArray, column_numbers: NDArray) -> NDArray:
        """Return the rows and the columns of the block's entries, given those of a state's."""
        matrix = self._matrix
        rows = self.row.read(row_numbers, elsewhere=_SKIPPED).repeat(np.diff(matrix.indptr))
        by_node = self.column.read(column_numbers, elsewhere=_SKIPPED)
        # The pattern has further columns, for what other ranks would add to this one's rows.
        padded = np.append(by_node, by_node.dtype.type(_SKIPPED))
        return np.array([rows, padded.take(matrix.indices, mode="clip")])

    def assemble(self, version: int, shape: Hashable) -> bool:
        """Assemble the parts that may have changed, and return whether the result is finite."""
        if shape != self._shape and self.storage is not None:
            self.storage.data[:] = self._assembled("storage")
        if (version, shape) != (self._version, self._shape):
            self._fixed = self._assembled("fixed").copy()
            self._version = version
            self._shape = shape
        if "around" in self._forms:
            self._around = self._assembled("around").copy()
        self._steady = self._assembled("changing")
        self._steady += self._fixed
        return bool(np.isfinite(self._steady).all())

    def values(self, inertia: float, m: int) -> Array:
        """Return the entries for the mode m, with this factor on the storage."""
        values = self._steady
        if "around" in self._forms:
            values = values + m**2 * self._around
        if self.storage is not None and inertia:
            values = values + inertia * self.storage.data
        return values

    def _assembled(self, name: str) -> Array:
        """Return the entries of one part, in an array that the next call overwrites."""
        self._matrix.data[:] = 0
        if name in self._forms:
            fem.assemble_matrix(self._matrix, self._forms[name])
        return self._matrix.data


def _jacobian_blocks(
    model: Model, closed_only: bool, disturbed: DisturbedForms | None
) -> list[_JacobianBlock]:
    """Compile the blocks that are not empty, among the chosen equations and unknowns."""
    columns = [unknown for unknown in model.layout.unknowns if _is_chosen(unknown, closed_only)]
    blocks = []
    for equation in chosen_equations(model, closed_only):
        row = equation.unknown
        for column in columns:
            slopes = model.equations.slopes(equation, column)
            if disturbed:
                slopes = slopes | {"around": disturbed.in_species(row, column)}
            forms = {
                name: compiled(form, row.domain.comm)
                for name, form in slopes.items()
                if not form.empty()
            }
            if forms:
                blocks.append(_JacobianBlock(row, column, forms, model.frame.shape))
    return blocks
