"""The paper's iteration for steady states: the flow of this solute, the solute of that flow."""

import math
from collections.abc import Callable

from phoretic_fem.algebra.anderson import Anderson
from phoretic_fem.errors import SolverError
from phoretic_fem.models.model import FlowState
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem

# These are shares of c: the error that may be left, a change that is round-off, a change so small
# that it need not shrink at once, and one that has run away.
_TOLERANCE = 1e-9
_NOISE = 1e-11
_SMALL = 1e-4
_RUNAWAY = 1e6
_MAX_ITERATIONS = 5000
_PATIENCE = 300  # iterations with no new least change
# The iterates swing if a change takes back this share of the last. The relaxation is then halved.
_SWING = 0.7
_LEAST_RELAXATION = 1e-3
# The solute of each flow is solved for to this share of its distance from the last.
_INNER_TOLERANCE = 1e-4
_INNER_ITERATIONS = 8
_INNER_ROUNDS = 5


def picard(
    system: AxisymmetricSystem, start: Array, pulse: Callable[[], None]
) -> tuple[Array, int]:
    """Return the fixed point, and the number of iterations.

    Where the iterates swing to and fro, as they do for AM < 0, the steps are shortened. Nothing
    lengthens them, so the iteration leaves a resting state that is unstable.
    """
    on_surface = system.layout.surface_sum(dict.fromkeys(system.layout.own, 1.0))
    state = start
    relaxation = 1.0
    last_size = least_size = math.inf
    last_direction = None
    last_progress = 0
    for iteration in range(1, _MAX_ITERATIONS + 1):
        pulse()
        change = _steady_species(system, state, system.equations.flow.motion(state)) - state
        (size,) = largest(system.comm, change / system.unit)
        # Near the onset the changes shrink so slowly that their sum is far more than the last.
        if size < _NOISE or (iteration > 2 and size < _TOLERANCE * (1 - size / last_size)):
            return state + change, iteration

        direction = on_surface(change)
        if last_direction is not None and _swings(direction, last_direction):
            relaxation /= 2
        if size < least_size or size < _SMALL:
            last_progress = iteration
            least_size = min(size, least_size)
        is_stuck = relaxation < _LEAST_RELAXATION or iteration > last_progress + _PATIENCE
        if size > _RUNAWAY or is_stuck:
            break
        state = state + relaxation * change
        last_size = size
        last_direction = direction
    raise SolverError("Picard's iteration does not converge; try --method newton")


def _swings(change: Array, last: Array) -> bool:
    return bool(change @ last < -_SWING * last @ last)


def _steady_species(system: AxisymmetricSystem, guess: Array, flow: FlowState) -> Array:
    """Return the steady species in a given flow."""
    transport = system.light_transport
    anderson = Anderson(system.comm, system.size, len(guess), _INNER_ITERATIONS, transport.kernels)
    transport.begin(guess, math.inf)
    state = guess
    for _ in range(_INNER_ROUNDS):
        anderson.restart()
        for _ in range(_INNER_ITERATIONS):
            image = transport.improve(state, flow)
            change, moved = largest(system.comm, image - state, image - guess)
            if not math.isfinite(change):
                break
            enough = max(_INNER_TOLERANCE * moved, 0.1 * _NOISE * system.unit)
            if transport.exact or change <= enough:
                return image
            state = anderson.next(image, state)
        transport.refresh()
    raise SolverError("Picard's iteration cannot solve for the solute; try --method newton")
