"""Lyapunov exponents: the mean rates at which changes that are kept orthogonal grow."""

import math
from typing import Any

import numpy as np

from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.step import ImplicitSolve, NotConverged
from phoretic_fem.dynamics.system import SteppingSystem
from phoretic_fem.dynamics.tangent import (
    DAMPED_STAGES,
    FiniteDifference,
    InnerProduct,
    Projection,
    generic_changes,
    no_projection,
    tangent_stage,
    theta_step,
)
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest

# An exponent's standard error comes from its means over so many batches of time.
BATCHES = 10
# This share of the march is left out, since the changes have yet to turn to their modes.
_TRANSIENT_SHARE = 1 / 4
# The history of the growth is thinned when it has more samples than this.
_MOST_SAMPLES = 4000

# A calm flow may amplify an iteration's fine-grained error a millionfold, which would pass for
# growth. A state that changes faster than the calm rate sweeps it away, and may have a rougher one.
_DIFFERENCE = FiniteDifference(size=2e-4, error=2e-10)
_CALM_RATE = 2e-3
_ROUGHEST_ERROR = 1e-7
# Such a state may also take steps that are up to this many times longer.
_MOST_LENGTHENING = 4

# A round has so many steps. Its last is damped, and then the changes are orthonormalised.
_ROUND_STEPS = 16
# A change is lost if less than this share of it is independent of the others.
_LEAST_INDEPENDENT = 1e-13

# A steady state allows any step. This much change in one keeps an exponent within 0.2%.
_MOST_CHANGE = 0.1
# The limit on the steps begins at this multiple of the system's stiff time.
_FIRST_LIMIT = 128
# After a round, the limit is at least the last step over this factor.
_MOST_SHORTENING = 4
# It grows by at most this factor in a round.
_MOST_GROWTH = 8
# This keeps changes that do not move from a division by zero.
_LEAST_EXCESS = 1e-9


class Lyapunov:
    """Carries small changes of the state along a march, and measures how fast they grow.

    Call `follow` after each step. The march's steps and iterations are limited as the changes need.

    Args:
        system: The system that is marched.
        march: The march to follow.
        count: The number of exponents.
        project: Removes from a change whatever is no disturbance, such as a conserved total.
        stored: The attributes `changes` and `memory` of an earlier instance, to go on from. They
            are all that a checkpoint has to hold.
    """

    def __init__(
        self,
        system: SteppingSystem,
        march: March,
        count: int,
        project: Projection = no_projection,
        stored: tuple[list[Array], dict[str, Any]] | None = None,
    ) -> None:
        self._system = system
        self._march = march
        self._project = project
        self._metric = InnerProduct(system, system.mean_weights() ** 2)
        self._weighted = [History()] * count  # each change's θ-weighted past, for its next guess
        if stored:
            self.changes, self.memory = stored
        else:
            self.changes = generic_changes(system, count)
            self._orthonormalise()
            self.memory = {
                # Each sample is a time, and the logarithms of the growth until then.
                "samples": [[march.time] + [0.0] * count],
                "steps": 0,
                "longest": _FIRST_LIMIT * system.stiff_time,
            }
        self._difference = _DIFFERENCE
        march.limit(self.memory["longest"], _DIFFERENCE.error * system.unit)

    def follow(self) -> None:
        """Carry the changes over the step that the march has just taken."""
        march = self._march
        before = self.changes
        rounds, steps_in_round = divmod(self.memory["steps"], _ROUND_STEPS)
        self.memory["steps"] += 1
        ends_round = steps_in_round == _ROUND_STEPS - 1
        difference = self._difference.alternated(rounds)
        is_restart = len(march.solves) > 1
        if is_restart:
            self._weighted = [History()] * len(before)
        try:
            for solve in march.solves:
                self._carry(solve, difference, is_damped=ends_round and solve.theta < 1)
        except NotConverged as failure:
            raise SolverError(f"the tangent equations have no solution: {failure}") from None
        if is_restart:  # the substeps lie too close together to predict a whole step
            self._weighted = [weighted[-1:] for weighted in self._weighted]
        if ends_round or march.finished:
            self._end_round(before)
        self._limit_march(march.solves[-1])

    def exponents(self) -> tuple[list[float], list[float]] | None:
        """Return the exponents, largest first, and their standard errors.

        The first quarter of the march is left out. It is None until each batch has a sample.
        """
        times, *growths = np.array(self.memory["samples"]).T
        edges = np.linspace(_TRANSIENT_SHARE * times[-1], times[-1], BATCHES + 1)
        if np.count_nonzero(times > edges[0]) < BATCHES:
            return None
        rates = np.diff([np.interp(edges, times, growth) for growth in growths]) / np.diff(edges)
        rates = rates[np.argsort(-rates.mean(axis=1))]
        errors = rates.std(axis=1, ddof=1) / BATCHES**0.5
        return rates.mean(axis=1).tolist(), errors.tolist()

    def _carry(self, solve: ImplicitSolve, difference: FiniteDifference, is_damped: bool) -> None:
        """Apply the tangent of one of the march's implicit solves to every change."""
        solver = self._march.solver
        self._march.drive_to(*solve.driven)
        stage = tangent_stage(self._system, solver, solve, difference)
        stages = [stage] * (DAMPED_STAGES if is_damped else 1)
        changes = []
        histories = []
        for old, past in zip(self.changes, self._weighted, strict=True):
            new, weighted = theta_step(solver.kernels, old, past, solve.time, solve.theta, stages)
            changes.append(self._system.update_ghosts(new))
            histories.append(weighted)
        self.changes = changes
        self._weighted = histories

    def _limit_march(self, solve: ImplicitSolve) -> None:
        """Limit the march's steps and errors, the more strictly the calmer its last solve was."""
        system = self._system
        (change,) = largest(system.comm, solve.state - solve.old)
        calm = _CALM_RATE * system.unit * (system.speed_unit or 1)
        liveliness = max(change / solve.span / calm, 1)
        error = min(_DIFFERENCE.error * liveliness**2, _ROUGHEST_ERROR)
        self._difference = _DIFFERENCE._replace(error=error)
        longest = math.inf
        if not solve.scale.chaotic:
            longest = self.memory["longest"] * min(liveliness, _MOST_LENGTHENING)
        self._march.limit(longest, error * system.unit)

    def _end_round(self, before: list[Array]) -> None:
        """Orthonormalise the changes, record their growth, and renew the limit on the steps.

        `before` has the changes as they were before the last step.
        """
        moved = np.array(self.changes) - before
        mixing = self._orthonormalise()
        self._record(-np.log(np.diag(mixing)))

        excess = max(self._metric.norm(change) for change in mixing @ moved) / _MOST_CHANGE
        last_step = self._march.time - self._march.stride.before.time
        longest = last_step / min(excess + _LEAST_EXCESS, _MOST_SHORTENING)
        longest = max(longest, self._system.stiff_time)
        self.memory["longest"] = min(longest, _MOST_GROWTH * self.memory["longest"])

    def _record(self, log_growth: Array) -> None:
        """Add a round's growth to the samples, and thin those evenly if they are too many."""
        time = self._march.time
        samples = self.memory["samples"]
        so_far = samples[-1][1:] + log_growth
        samples.append([time, *so_far.tolist()])
        if len(samples) > _MOST_SAMPLES:
            bins = np.array(samples)[:-1, 0] // (2 * time / _MOST_SAMPLES)
            _, first_in_bin = np.unique(bins, return_index=True)
            samples[:-1] = [samples[k] for k in first_in_bin]

    def _orthonormalise(self) -> Array:
        """Apply Gram–Schmidt to the changes, and return the triangular matrix that did it."""
        state = self._march.stride.after.state
        table = np.array([self._project(state, change) for change in self.changes])
        mixing = np.eye(len(table))
        for k in range(len(table)):
            size = self._metric.norm(table[k])
            for _ in range(2):  # the second pass removes the first one's round-off
                parts = self._metric.dot(table[:k], table[k])
                table[k] -= parts @ table[:k]
                mixing[k] -= parts @ mixing[:k]
            independent = self._metric.norm(table[k])
            if not independent > _LEAST_INDEPENDENT * size:
                raise SolverError(f"only {k} disturbances last for a step: lower --lyapunov")
            table[k] /= independent
            mixing[k] /= independent
        self.changes = [self._system.update_ghosts(change) for change in table]
        self._mix_histories(mixing)
        return mixing

    def _mix_histories(self, mixing: Array) -> None:
        """Combine the changes' pasts as the changes were combined, so that they still predict."""
        times = self._weighted[0].times
        tables = []
        for index in range(len(times)):
            tables.append(mixing @ np.array([history.states[index] for history in self._weighted]))
        self._weighted = []
        for row in range(len(mixing)):
            states = tuple(self._system.update_ghosts(table[row]) for table in tables)
            self._weighted.append(History(times, states))
