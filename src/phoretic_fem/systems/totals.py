"""The totals that closed species conserve, alone or together. Each makes the Jacobian singular."""

from collections.abc import Callable

import numpy as np

from phoretic_fem.errors import SolverError
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array

# The share of the reactions' rates, or of this least one, below which a net gain is round-off.
_ROUND_OFF, _LEAST_RATE = 1e-11, 1e-4


class Totals:
    """They are found from the residual itself, so that formulas and a script's terms both count.

    Each row of `weights` gives one of them from the state's closed entries.
    """

    def __init__(self, model: Particle, residual: Callable[[Array], Array], state: Array) -> None:
        self._model, self._residual, layout = model, residual, model.layout
        self._names = list(layout.masses)
        self._sums = np.zeros((0, len(self._names)))
        self._size = np.full(len(self._names), model.unit * _LEAST_RATE)
        if self._names:
            random = np.random.default_rng(0)
            trials = (self._varied(state, random) for _ in range(2 * len(self._names) + 6))
            gains = np.array([self._gains(trial) for trial in trials])
            gains = gains[np.isfinite(gains).all(axis=1)]
            self._size = np.abs([*gains, self._size]).max(axis=0)
            _, strengths, rows = np.linalg.svd(gains / self._size)
            rank = np.sum(strengths > _ROUND_OFF) if len(gains) > len(self._names) else len(rows)
            self._sums = rows[rank:] / self._size
        shape = len(self._names), len(state[layout.closed])
        masses = np.reshape(list(layout.masses.values()), shape)
        self.weights = np.linalg.qr(self._sums.T)[0].T @ masses

    def check(self, state: Array) -> None:
        """Raise unless they are conserved at this state and these numbers too."""
        if len(self._sums):
            gains = self._gains(state)
            if (np.abs(self._sums @ gains) > 1e-6 * (1 + np.abs(gains / self._size).max())).any():
                raise SolverError(
                    f"the total of {' and '.join(self._names)} is conserved at the start but not "
                    "throughout, so it fixes no steady state. Start where it is not conserved"
                )

    def check_near(self, state: Array) -> None:
        """The same beside it, where no reaction happens to be at rest."""
        self.check(self._varied(state, np.random.default_rng(1)))

    def _varied(self, state: Array, random: np.random.Generator) -> Array:
        """Each species is a little larger or smaller, and a little lopsided."""
        layout, unit = self._model.layout, self._model.unit
        shares = dict(zip(layout.own, random.uniform(0, 1, (len(layout.own), 3)), strict=True))
        factors = layout.join(lambda one: 0.7 + 0.4 * shares[one.name][0], position=1.0)
        added = layout.join(
            lambda one: (
                shares[one.name][1] + shares[one.name][2] * (1 + np.tanh(one.domain.nodes[:, 0]))
            )
        )
        return factors * state + 0.02 * unit * added

    def _gains(self, state: Array) -> Array:
        layout, gains = self._model.layout, None
        residual = self._residual(state)
        if layout.domain.comm.rank == 0:
            gains = [residual[layout.spans[name]].sum() for name in self._names]
        return np.array(layout.domain.comm.bcast(gains))
