"""The paper's iteration for steady states: the flow of this solute, the solute of that flow."""

import math
from collections.abc import Callable

from phoretic_fem.algebra.anderson import Anderson
from phoretic_fem.errors import SolverError
from phoretic_fem.models.particle import Motion
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.transport.plain import Transport

# Of the error that is left, as a share of c.
_TOLERANCE, _NOISE = 1e-9, 1e-11
_MAX_ITERATIONS, _PATIENCE = 5000, 300
_INNER_ITERATIONS, _INNER_ROUNDS = 8, 5


def picard(system: PhoreticSystem, start: Array, pulse: Callable[[], None]) -> tuple[Array, int]:
    """The fixed point, and the number of iterations.

    Where the iterates swing to and fro, as they do for AM < 0, the steps are shortened. Nothing
    lengthens them, so the iteration leaves a resting state that is unstable.
    """
    comm, unit = system.comm, system.model.unit
    flow, transport = system.light_path
    state, share = start, 1.0
    last_size, last_change, last_low, least = math.inf, None, 0, math.inf
    for iteration in range(1, _MAX_ITERATIONS + 1):
        pulse()
        change = _solute(system, transport, state, flow.motion(state)) - state
        (size,) = largest(comm, change / unit)
        # Near the onset the changes shrink so slowly that their sum is far more than the last.
        if size < _NOISE or (iteration > 2 and size < _TOLERANCE * (1 - size / last_size)):
            return state + change, iteration
        surface = system.layout.surface_sum(dict.fromkeys(system.layout.own, 1.0))(change)
        if last_change is not None and surface @ last_change < -0.7 * last_change @ last_change:
            share /= 2
        if size < least or size < 1e-4:
            last_low, least = iteration, min(size, least)
        if size > 1e6 or share < 1e-3 or iteration > last_low + _PATIENCE:
            break
        state, last_size, last_change = state + share * change, size, surface
    raise SolverError("Picard's iteration does not converge; try --method newton")


def _solute(system: PhoreticSystem, transport: Transport, guess: Array, motion: Motion) -> Array:
    """The steady species in a given flow, to a small share of its distance from the guess."""
    domain = system.domain
    anderson = Anderson(domain.comm, system.size, len(guess), _INNER_ITERATIONS)
    transport.begin(guess, math.inf)
    state = guess
    for _ in range(_INNER_ROUNDS):
        anderson.restart()
        for _ in range(_INNER_ITERATIONS):
            image = transport.improve(state, motion)
            change, moved = largest(domain.comm, image - state, image - guess)
            if not math.isfinite(change):
                break
            if transport.exact or change <= max(1e-4 * moved, 0.1 * _NOISE * system.model.unit):
                return image
            state = anderson.next(image, state)
        transport.refresh()
    raise SolverError("Picard's iteration cannot solve for the solute; try --method newton")
