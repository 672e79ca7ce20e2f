"""The rightmost eigenvalues λ of a steady state, from λ M v = −J v.

Slow diffusion modes may crowd just left of zero, and hide from any one shift an oscillating pair
that lies further out. So SLEPc shifts and inverts on a ladder of rates, and each rung answers for
the eigenvalues of its own magnitude.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from slepc4py import SLEPc

from phoretic_fem.dynamics.system import Jacobian, Pencil
from phoretic_fem.parallel import Array

_VECTORS, _MOST_VECTORS = 48, 400
_FEW_UNKNOWNS = 20


@dataclass(frozen=True)
class Mode:
    value: complex  # of a pair, only the one with the positive imaginary part is kept
    settled: bool
    shape: NDArray[np.complex128]

    @property
    def parts(self) -> list[Array]:
        """The real part, and for a pair the imaginary part."""
        return [self.shape.real, self.shape.imag][: 1 + bool(self.value.imag)]


@dataclass(frozen=True)
class Spectrum:
    modes: list[Mode]  # rightmost first
    complete: bool  # whether nothing is in doubt down to the last that was asked for

    @property
    def values(self) -> list[complex]:
        """With both halves of each pair."""
        return [
            value
            for mode in self.modes
            for value in [mode.value, mode.value.conjugate()][: 1 + bool(mode.value.imag)]
        ]

    @property
    def unstable(self) -> int:
        return sum(value.real > 0 for value in self.values)


def spectrum(
    system: Pencil, jacobian: Jacobian, count: int = 0, floor: float = -math.inf,
    wanted: Callable[[Mode], bool] | None = None,
) -> Spectrum:  # fmt: skip
    """All unstable and `wanted` modes, and the `count` rightmost that are right of the `floor`."""
    if not system.stiff_time:
        return Spectrum([], complete=True)
    slowest, fastest = system.rates()
    rungs = 1 + math.ceil(math.log(fastest / slowest, 40 if count else 4000))
    shifts = np.geomspace(slowest, fastest, rungs)
    edges = [0, *np.sqrt(shifts[1:] * shifts[:-1]), math.inf]

    modes: list[Mode] = []
    complete = True
    for shift, low, high in zip(shifts, edges, edges[1:], strict=False):
        jacobian.factorise(shift)
        vectors = _VECTORS + 2 * count
        while True:
            found = _arnoldi(system, jacobian, shift, vectors, 1e-7 if count or wanted else 1e-5)
            mine = [mode for mode in found if low <= abs(mode.value) < high]
            kept = _rightmost_first(modes + [mode for mode in mine if mode.settled])
            values = Spectrum(kept, True).values
            line = -math.inf if len(values) < count else 0.0
            if 0 < count <= len(values):
                line = min(max(values[count - 1].real, floor), 0)
            # A rough estimate of a growing mode may well have strayed into the next rung's range.
            mine += [m for m in found if m.value.real > 0 and low / 4 <= abs(m.value) < 4 * high]
            doubt = [m for m in mine if not m.settled and _is_telling(m.value / shift)]
            sure = all(x.value.real < line and not (wanted and wanted(x)) for x in doubt)
            if sure or vectors >= _MOST_VECTORS:
                break
            vectors *= 2
        modes, complete = kept, complete and sure
    return Spectrum(modes, complete and len(values) >= count)


def _is_telling(ratio: complex) -> bool:
    """To a shift the stiffest modes are all one point, so their estimates mean nothing."""
    return abs(ratio) < (1000 if ratio.real > abs(ratio.imag) else 30)


def _rightmost_first(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.value.real)


def _arnoldi(
    system: Pencil, jacobian: Jacobian, shift: float, vectors: int, tolerance: float
) -> list[Mode]:
    """Every Ritz pair of one cycle. Restarts would dwell on the crowd of slow modes."""
    sizes, comm = (system.size, PETSc.DECIDE), system.comm
    operator = PETSc.Mat().createPython((sizes, sizes), _ShiftedInverse(system, jacobian), comm)
    operator.setUp()
    real, imaginary = operator.createVecs()
    solver = SLEPc.EPS().create(comm)
    try:
        vectors = min(vectors, real.getSize() // 2)
        solver.setOperators(operator)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        if real.getSize() <= _FEW_UNKNOWNS:
            solver.setType(SLEPc.EPS.Type.LAPACK)
        else:
            solver.setDimensions(vectors - 2, vectors)
        solver.setTolerances(1e100, max_it=1)
        real.array[:] = system.noise()
        operator.mult(real, imaginary)
        solver.setInitialSpace(imaginary)
        solver.solve()
        modes = []
        for index in range(solver.getConverged()):
            ratio = complex(solver.getEigenpair(index, real, imaginary))
            if ratio.imag >= 0 and ratio:
                shape = real.array_r + 1j * imaginary.array_r
                settled = solver.getErrorEstimate(index) < tolerance
                modes.append(Mode(shift - 1 / ratio, settled, shape))
        return modes
    finally:
        for made in (solver, operator, real, imaginary):
            made.destroy()


class _ShiftedInverse:
    """(J + shift × M)⁻¹ M, as a PETSc matrix."""

    def __init__(self, system: Pencil, jacobian: Jacobian) -> None:
        self._system, self._jacobian = system, jacobian

    def mult(self, _: PETSc.Mat, given: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._jacobian.solve(self._system.store(given.array_r))
