"""Events of eigenvalues that a curve's own equations do not see, such as those off the axis."""

import functools
from collections.abc import Callable, Iterator

from phoretic_fem.dynamics.curve import Point, SteadyCurve
from phoretic_fem.dynamics.events import ZERO_EIGENVALUE, Event
from phoretic_fem.dynamics.locator import Segment, locate
from phoretic_fem.parallel import Array

# A crossing is located to this share of the step.
_TOLERANCE = 2e-6
# This stands in for an eigenvalue that is too far to the left to be found.
_OUT_OF_SIGHT = complex(-1e-2)


def crossings(
    curve: SteadyCurve,
    start: Point,
    end: Point,
    known: tuple[list[complex], list[complex]],
    values_at: Callable[[Array], list[complex]],
) -> Iterator[Event]:
    """Yield an event for each eigenvalue or pair that crosses the imaginary axis in a step.

    `values_at` gives the eigenvalues at a state of the curve, and those at the two ends are
    `known`. All lists have the rightmost first, so the k-th real part is continuous where it
    matters, and is the test function of the k-th crossing.
    """
    segment = Segment(curve, start, end)
    # Both halves of a pair lead to the same trial points, which are solved for only once.
    place = functools.cache(Segment.corrected_if_possible)
    spectra = {start: known[0], end: known[1]}

    def eigenvalue(rank: int, point: Point) -> complex:
        if point not in spectra:
            spectra[point] = values_at(point.state)
        values = spectra[point]
        return values[rank] if rank < len(values) else _OUT_OF_SIGHT

    def growth_rate(rank: int, point: Point) -> float:
        return eigenvalue(rank, point).real

    counts = [_count_growing(values) for values in known]
    for rank in range(min(counts), max(counts)):
        root = locate(segment, functools.partial(growth_rate, rank), place, _TOLERANCE)
        value = eigenvalue(rank, root.point)
        if not abs(value.real) < ZERO_EIGENVALUE:
            continue
        if value.imag > 0:
            yield Event("hopf", root.point.state, start, value.imag)
        elif value.imag == 0:
            yield Event("branch_point", root.point.state, start)


def _count_growing(values: list[complex]) -> int:
    return sum(value.real > 0 for value in values)
