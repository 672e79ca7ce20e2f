"""Lyapunov exponents: the mean rates at which changes that are kept orthogonal grow."""

import math
from typing import Any

import numpy as np

from phoretic_fem.dynamics.history import History
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.step import NotConverged
from phoretic_fem.dynamics.system import System
from phoretic_fem.dynamics.tangent import Freedom, Metric, Nudge, seeds, stepped, tangent
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array, largest

BATCHES = 10
# A calm flow may amplify an iteration's fine-grained error a millionfold, which would pass for
# growth. A state that changes faster than the calm rate sweeps it away, and may have a rougher one.
_NUDGE, _CALM, _ROUGHEST = Nudge(2e-4, 2e-10), 2e-3, 1e-7
# Steps between one orthogonalisation, which follows a damped step, and the next.
_ROUND = 16
# A steady state allows any step. This much change in one keeps an exponent within 0.2%.
_MOST_CHANGE = 0.1
_MOST_SAMPLES = 4000


class Lyapunov:
    """Carries `changes` along a march. With `memory`, they are all that a checkpoint needs."""

    def __init__(
        self, system: System, march: March, count: int, free: Freedom = lambda _, change: change,
        stored: tuple[list[Array], dict[str, Any]] | None = None,
    ) -> None:  # fmt: skip
        self._system, self._march, self._free = system, march, free
        self._metric = Metric(system, system.mean_weights() ** 2)
        self._weighted = [History()] * count
        self.changes, self.memory = stored or (seeds(system, count), {})
        if not stored:
            self._orthonormalise()
            # Each sample is a time, and the logarithms of the growth until then.
            self.memory["samples"] = [[march.time] + [0.0] * count]
            self.memory |= {"steps": 0, "longest": 128 * system.stiff_time}
        self._nudge = _NUDGE
        march.ceiling, march.longest = (
            _NUDGE.error * system.unit,
            self.memory["longest"],
        )

    def follow(self) -> None:
        """Take the step that the march has just taken."""
        march, memory, before = self._march, self.memory, self.changes
        memory["steps"] += 1
        rounds, left = divmod(memory["steps"] - 1, _ROUND)
        is_last = left == _ROUND - 1
        nudge = self._nudge.signed(rounds)
        if is_restart := len(march.solves) > 1:
            self._weighted = [History()] * len(before)
        try:
            for solve in march.solves:
                march.drive_to(*solve.driven)
                stages = [tangent(self._system, march.solver, solve, nudge)]
                stages *= 3 if is_last and solve.theta < 1 else 1
                taken = [
                    stepped(change, weighted, solve.time, solve.theta, *stages)
                    for change, weighted in zip(self.changes, self._weighted, strict=True)
                ]
                self.changes, self._weighted = [x for x, _ in taken], [x for _, x in taken]
        except NotConverged as failure:
            raise SolverError(f"the tangent equations have no solution: {failure}") from None
        if is_restart:
            self._weighted = [weighted[-1:] for weighted in self._weighted]
        if is_last or march.finished:
            self._sample(before)
        system, solve = self._system, march.solves[-1]
        (change,) = largest(system.comm, solve.state - solve.old)
        stir = max(change / solve.span / (_CALM * system.unit * (system.speed_unit or 1)), 1)
        self._nudge = _NUDGE._replace(error=min(_NUDGE.error * stir**2, _ROUGHEST))
        march.ceiling = self._nudge.error * system.unit
        march.longest = math.inf if solve.scale.chaotic else memory["longest"] * min(stir, 4)

    def exponents(self) -> tuple[list[float], list[float]] | None:
        """Largest first, and their standard errors, over all but the first quarter of the march.

        It is None until each batch has a sample of its own.
        """
        times, *growths = np.array(self.memory["samples"]).T
        edges = np.linspace(times[-1] / 4, times[-1], BATCHES + 1)
        if np.count_nonzero(times > edges[0]) < BATCHES:
            return None
        rates = np.diff([np.interp(edges, times, growth) for growth in growths]) / np.diff(edges)
        rates = rates[np.argsort(-rates.mean(axis=1))]
        return rates.mean(axis=1).tolist(), (rates.std(axis=1, ddof=1) / BATCHES**0.5).tolist()

    def _sample(self, before: list[Array]) -> None:
        march, samples = self._march, self.memory["samples"]
        moved = np.array(self.changes) - before
        mixing = self._orthonormalise()
        samples.append([march.time, *(samples[-1][1:] - np.log(np.diag(mixing))).tolist()])
        if len(samples) > _MOST_SAMPLES:
            spaces = np.array(samples)[:, 0] // (2 * march.time / _MOST_SAMPLES)
            samples[:-1] = [samples[k] for k in np.unique(spaces[:-1], return_index=True)[1]]
        share = max(map(self._metric.norm, mixing @ moved)) / _MOST_CHANGE
        longest = (march.time - march.stride.before.time) / min(share + 1e-9, 4)
        self.memory["longest"] = min(
            max(longest, self._system.stiff_time), 8 * self.memory["longest"]
        )

    def _orthonormalise(self) -> Array:
        """Returns the triangular matrix that did it."""
        state, count = self._march.stride.after.state, len(self.changes)
        table, mixing = np.array([self._free(state, x) for x in self.changes]), np.eye(count)
        for k in range(count):
            size = self._metric.norm(table[k])
            for _ in range(2):
                parts = self._metric.dot(table[:k], table[k])
                table[k] -= parts @ table[:k]
                mixing[k] -= parts @ mixing[:k]
            if not (left := self._metric.norm(table[k])) > 1e-13 * size:
                raise SolverError(f"only {k} disturbances last for a step: lower --lyapunov")
            table[k] /= left
            mixing[k] /= left
        self.changes = list(table)
        past = [mixing @ np.array(x) for x in zip(*(x.states for x in self._weighted), strict=True)]
        times = self._weighted[0].times
        self._weighted = [History(times, tuple(one[k] for one in past)) for k in range(count)]
        return mixing
