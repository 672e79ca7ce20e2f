"""The rightmost eigenvalues λ of a steady state, from λ M v = −J v.

Slow diffusion modes may crowd just left of zero, and hide from any one shift an oscillating pair
that lies further out. So SLEPc shifts and inverts on a ladder of rates, and each shift answers for
the eigenvalues of its own magnitude.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from slepc4py import SLEPc

from phoretic_fem.dynamics.system import Jacobian, Pencil
from phoretic_fem.parallel import Array

# Neighbouring shifts differ by at most this factor: if stable modes are asked for, and if not.
_CLOSE_SHIFTS = 40
_DISTANT_SHIFTS = 4000
# An inverted eigenvalue below this share of the largest is round-off, in what M does not store.
_INFINITE = 1e-12
# An estimate has settled at this residual: if particular modes are asked for, and if not.
_FINE_TOLERANCE = 1e-7
_ROUGH_TOLERANCE = 1e-5
# Arnoldi's method begins with so many vectors, which are doubled until they reach the most.
_VECTORS = 48
_MOST_VECTORS = 400
# Up to so many unknowns, LAPACK finds all eigenvalues instead.
_FEW_UNKNOWNS = 20
# With this tolerance, SLEPc hands over every estimate as converged.
_ANY_RESIDUAL = 1e100
# An estimate is taken to be off by this multiple of its residual, up to this share of its size.
_SENSITIVITY = 10.0
_WIDEST_MARGIN = 0.03
# A rough estimate of a growing mode may have strayed by this factor out of its shift's range.
_STRAY_FACTOR = 4
# To a shift the stiffest modes are all one point. So an estimate means nothing beyond this multiple
# of the shift, or beyond the second if it grows faster than it turns.
_SIGHT = 30
_SIGHT_OF_GROWTH = 1000
# An oscillation is sought with this multiple of its frequency as the shift.
_OFF_FREQUENCY = 0.987654


@dataclass(frozen=True)
class Mode:
    """An estimate of an eigenvalue and its eigenvector.

    Attributes:
        value: The eigenvalue. Of a pair, only the one with the positive imaginary part is kept.
        settled: Whether the estimate has converged.
        shape: This rank's entries of the eigenvector.
        margin: How much further right an estimate that has not settled may belong.
    """

    value: complex
    settled: bool
    shape: NDArray[np.complex128]
    margin: float = 0.0

    @property
    def parts(self) -> list[Array]:
        """The shape's real part, and for a pair its imaginary part too."""
        if self.value.imag:
            return [self.shape.real, self.shape.imag]
        return [self.shape.real]


@dataclass(frozen=True)
class Spectrum:
    """The modes that were found, rightmost first.

    It is `complete` if nothing is in doubt down to the last mode that was asked for.
    """

    modes: list[Mode]
    complete: bool

    @property
    def values(self) -> list[complex]:
        """The eigenvalues, with both halves of each pair."""
        return _eigenvalues(self.modes)

    @property
    def unstable(self) -> int:
        """The number of eigenvalues with a positive real part."""
        return sum(value.real > 0 for value in self.values)


def spectrum(
    system: Pencil,
    jacobian: Jacobian,
    count: int = 0,
    floor: float = -math.inf,
    wanted: Callable[[Mode], bool] | None = None,
) -> Spectrum:
    """Find all unstable modes of a Jacobian, which is left factorised with some shift.

    Args:
        system: Gives M, and the range of rates that may matter.
        jacobian: The Jacobian at the steady state.
        count: So many of the rightmost eigenvalues are found even if they are stable.
        floor: Those need not be sure where their real part is below this.
        wanted: Tells from a rough estimate whether a stable mode has to be found too.
    """
    if not system.stiff_time:
        return Spectrum([], complete=True)
    slowest, fastest = system.rates()
    spacing = _CLOSE_SHIFTS if count else _DISTANT_SHIFTS
    shifts = np.geomspace(slowest, fastest, 1 + math.ceil(math.log(fastest / slowest, spacing)))
    edges = [0, *np.sqrt(shifts[1:] * shifts[:-1]), math.inf]
    search = _ModeSearch(system, jacobian, count, floor, wanted)
    is_sure = True
    for shift, low, high in zip(shifts, edges, edges[1:], strict=False):
        is_sure &= search.add_modes_between(low, high, shift)
    return Spectrum(search.modes, complete=is_sure and len(_eigenvalues(search.modes)) >= count)


def oscillation_near(system: Pencil, jacobian: Jacobian, frequency: float) -> complex | None:
    """Return the complex eigenvalue that is nearest to i × `frequency`, if it can be found."""
    shift = _OFF_FREQUENCY * frequency
    jacobian.factorise(shift)
    vectors = _VECTORS
    while vectors < 2 * _MOST_VECTORS:
        found = _arnoldi(system, jacobian, shift, vectors, _FINE_TOLERANCE)
        pairs = [mode for mode in found if mode.value.imag > 0]
        if not pairs:
            return None
        nearest = min(pairs, key=lambda mode: abs(mode.value - 1j * frequency))
        if nearest.settled:
            return nearest.value
        vectors *= 2
    return None


class _ModeSearch:
    """Gathers the settled `modes` of one shift after another, for the arguments of `spectrum`."""

    def __init__(
        self,
        system: Pencil,
        jacobian: Jacobian,
        count: int,
        floor: float,
        wanted: Callable[[Mode], bool] | None,
    ) -> None:
        self.modes: list[Mode] = []
        self._system = system
        self._jacobian = jacobian
        self._count = count
        self._floor = floor
        self._wanted = wanted
        self._tolerance = _FINE_TOLERANCE if count or wanted else _ROUGH_TOLERANCE

    def add_modes_between(self, low: float, high: float, shift: float) -> bool:
        """Add the modes whose moduli are in a range, and return whether none is left in doubt."""
        self._jacobian.factorise(shift)
        vectors = _VECTORS + 2 * self._count
        while True:
            found = _arnoldi(self._system, self._jacobian, shift, vectors, self._tolerance)
            settled = [mode for mode in found if mode.settled and low <= abs(mode.value) < high]
            modes = sorted(self.modes + settled, key=lambda mode: -mode.value.real)
            modes = _distinct(modes, self._system.coincidence)
            line = self._line_of_interest(modes)
            rough = [mode for mode in found if _is_rough_estimate(mode, low, high, shift)]
            is_sure = all(self._can_ignore(mode, line) for mode in rough)
            if is_sure or vectors >= _MOST_VECTORS:
                self.modes = modes
                return is_sure
            vectors *= 2

    def _line_of_interest(self, modes: list[Mode]) -> float:
        """Return the real part below which no further mode is needed, once these are known."""
        if not self._count:
            return 0.0
        values = _eigenvalues(modes)
        if len(values) < self._count:
            return -math.inf
        return min(max(values[self._count - 1].real, self._floor), 0)

    def _can_ignore(self, estimate: Mode, line: float) -> bool:
        """Whether a rough estimate surely lies left of the line of interest, and is not wanted."""
        if not estimate.value.real + estimate.margin < line:
            return False
        return self._wanted is None or not self._wanted(estimate)


def _distinct(modes: list[Mode], coincidence: float) -> list[Mode]:
    """Keep one mode of each repeated eigenvalue. Only round-off lets Arnoldi's method see more."""
    kept: list[Mode] = []
    for mode in modes:
        if 0 < 2 * mode.value.imag < coincidence:
            mode = replace(mode, value=complex(mode.value.real))
        if not any(abs(mode.value - other.value) < coincidence for other in kept):
            kept.append(mode)
    return kept


def _eigenvalues(modes: list[Mode]) -> list[complex]:
    values = []
    for mode in modes:
        values.append(mode.value)
        if mode.value.imag:
            values.append(mode.value.conjugate())
    return values


def _is_rough_estimate(mode: Mode, low: float, high: float, shift: float) -> bool:
    """Whether an estimate has not settled, but may stand for a mode in a shift's range."""
    if mode.settled:
        return False
    if mode.value.real > 0:
        low /= _STRAY_FACTOR
        high *= _STRAY_FACTOR
    ratio = mode.value / shift
    sight = _SIGHT_OF_GROWTH if ratio.real > abs(ratio.imag) else _SIGHT
    return low <= abs(mode.value) < high and abs(ratio) < sight


def _arnoldi(
    system: Pencil, jacobian: Jacobian, shift: float, vectors: int, tolerance: float
) -> list[Mode]:
    """Return every Ritz pair of one cycle. Restarts would dwell on the crowd of slow modes."""
    sizes = (system.size, PETSc.DECIDE)
    inverse = _ShiftedInverse(system, jacobian)
    operator = PETSc.Mat().createPython((sizes, sizes), inverse, system.comm)
    operator.setUp()
    real, imaginary = operator.createVecs()
    solver = SLEPc.EPS().create(system.comm)
    try:
        solver.setOperators(operator)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        if real.getSize() <= _FEW_UNKNOWNS:
            solver.setType(SLEPc.EPS.Type.LAPACK)
        else:
            vectors = min(vectors, real.getSize() // 2)
            solver.setDimensions(vectors - 2, vectors)
        solver.setTolerances(_ANY_RESIDUAL, max_it=1)
        # The start lies in the operator's range, so that it has no part in what M does not store.
        real.array[:] = system.noise()
        operator.mult(real, imaginary)
        if not imaginary.norm():  # nothing is stored
            return []
        solver.setInitialSpace(imaginary)
        solver.solve()
        modes = []
        largest = 0.0
        for index in range(solver.getConverged()):
            inverted = complex(solver.getEigenpair(index, real, imaginary))
            largest = max(largest, abs(inverted))  # they come in falling order
            if inverted.imag >= 0 and abs(inverted) > _INFINITE * largest:
                shape = real.array_r + 1j * imaginary.array_r
                value = shift - 1 / inverted
                residual = solver.getErrorEstimate(index)
                margin = min(_SENSITIVITY * residual / abs(inverted), _WIDEST_MARGIN * abs(value))
                modes.append(Mode(value, residual < tolerance, shape, margin))
        return modes
    except PETSc.Error as error:  # it wraps whatever a solve raises
        raise error.__cause__ or error from None
    finally:
        for made in (solver, operator, real, imaginary):
            made.destroy()


class _ShiftedInverse:
    """The operator (J + shift × M)⁻¹ M, as the context of a PETSc matrix."""

    def __init__(self, system: Pencil, jacobian: Jacobian) -> None:
        self._system = system
        self._jacobian = jacobian

    def mult(self, _: PETSc.Mat, given: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._jacobian.solve(self._system.store(given.array_r))
