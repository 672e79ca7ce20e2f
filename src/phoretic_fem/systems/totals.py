"""The totals that closed species conserve, alone or together. Each makes the Jacobian singular."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from phoretic_fem.errors import SolverError
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

# A net gain is round-off below this share of the reactions' rates, or of the least rate.
_ROUND_OFF = 1e-11
_LEAST_RATE = 1e-4
# At a later state, a total still counts as conserved up to this share.
_CONSERVED = 1e-6
# There are two trial states for each closed species, and so many more.
_SPARE_TRIALS = 6


class Totals:
    """Finds the totals from the residual itself, so that formulas and a script's terms both count.

    Species that neither flow nor diffuse may conserve a sum at every node.

    Attributes:
        count: The number of conserved sums of species.
        weights: Each row gives a total, or a sum at one node, from the state's closed entries.
        immobile: The species that have a part in a sum that is conserved at every node.
    """

    def __init__(self, model: Model, residual: Callable[[Array], Array], state: Array) -> None:
        """`residual` is that in a fixed flow. It is tried on random states around `state`."""
        self._model = model
        self._layout = layout = model.layout
        self._residual = residual
        self._names = list(layout.spans)
        self._uncarried = [
            name for name in self._names if layout.own[name].lives not in model.particle.flowing
        ]

        trials = self._trial_residuals(state)
        # Round-off grows with the terms that cancel, as where a flow has piled a species up.
        species = slice(layout.closed.start, layout.closed.stop - len(layout.pose))
        peak = np.abs(state[species]).max(initial=0)
        size = max(model.unit, peak, *(np.abs(trial).sum() for trial in trials))
        self._whole = _ConservedSums(self._names, list(map(self._net_gains, trials)), size)
        self._nodal = _ConservedSums(self._uncarried, list(map(self._nodal_gains, trials)), size)
        self.count = len(self._whole.sums)
        self.immobile = self._nodal.involved()
        self.weights = self._weights()

    def check(self, state: Array) -> None:
        """Raise unless the totals are conserved at this state and the present numbers too."""
        if not self.count:
            return
        residual = self._closed_residual(state)
        if not self._whole.holds(self._net_gains(residual)):
            raise _not_conserved("total", self._whole.names)
        if not self._nodal.holds(self._nodal_gains(residual)):
            raise _not_conserved("pattern", self._nodal.names)

    def check_near(self, state: Array) -> None:
        """Check at a state beside this one, where no reaction happens to be at rest."""
        self.check(self._varied(state, np.random.default_rng(1)))

    def _trial_residuals(self, state: Array) -> list[Array]:
        """Return the closed residuals of random states, or none if too few of them are finite."""
        if not self._names:
            return []
        random = np.random.default_rng(0)
        count = 2 * len(self._names) + _SPARE_TRIALS
        trials = [self._closed_residual(self._varied(state, random)) for _ in range(count)]
        finite = [trial for trial in trials if np.isfinite(trial).all()]
        return finite if len(finite) > len(self._names) else []

    def _weights(self) -> Array:
        layout = self._layout
        length = layout.closed.stop - layout.closed.start
        masses = np.reshape(list(layout.masses.values()), (len(self._names), length))
        whole = np.linalg.qr(self._whole.sums.T).Q.T
        if not self.immobile:
            return whole @ masses
        # Where any is immobile, all closed species are on the surface, one after another.
        local = np.linalg.qr(self._nodal.sums.T).Q.T
        nodal = np.kron(local, np.eye(self._model.surface.size))
        others = scipy.linalg.null_space(local @ whole.T).T @ whole
        return np.vstack([np.pad(nodal, [(0, 0), (0, length - nodal.shape[1])]), others @ masses])

    def _varied(self, state: Array, random: np.random.Generator) -> Array:
        """Return the state with each species a little larger or smaller, and a little lopsided."""
        layout = self._layout
        draws = dict(zip(layout.own, random.uniform(0, 1, (len(layout.own), 3)), strict=True))

        def factor(unknown: Unknown) -> float:
            return 0.7 + 0.4 * draws[unknown.name][0]

        def addition(unknown: Unknown) -> Array:
            _, level, tilt = draws[unknown.name]
            return level + tilt * (1 + np.tanh(unknown.domain.nodes[:, 0]))

        factors = layout.join(factor, position=1.0)
        return factors * state + 0.02 * self._model.unit * layout.join(addition)

    def _closed_residual(self, state: Array) -> Array:
        """Return the residual's closed entries, which rank 0 owns, on every rank."""
        return self._model.domain.comm.bcast(self._residual(state)[self._layout.closed])

    def _parts(self, residual: Array, names: list[str]) -> list[Array]:
        first = self._layout.closed.start
        spans = (self._layout.spans[name] for name in names)
        return [residual[span.start - first : span.stop - first] for span in spans]

    def _net_gains(self, residual: Array) -> Array:
        """Return one row, with the net gain of each closed species."""
        return np.array([[part.sum() for part in self._parts(residual, self._names)]])

    def _nodal_gains(self, residual: Array) -> Array:
        """Return a row for each surface node, with the gain of each uncarried species."""
        parts = self._parts(residual, self._uncarried)
        return np.reshape(parts, (-1, self._model.surface.size)).T


class _ConservedSums:
    """The `sums` of some species whose gains cancel in every row of every trial."""

    def __init__(self, names: list[str], trials: list[Array], size: float) -> None:
        self.names = names
        self._size = np.full(len(names), size * _LEAST_RATE)
        self.sums = np.zeros((0, len(names)))
        if names and trials:
            gains = np.vstack(trials)
            self._size = np.maximum(np.abs(gains).max(axis=0), self._size)
            _, strengths, rows = np.linalg.svd(gains / self._size, full_matrices=False)
            self.sums = rows[strengths <= _ROUND_OFF] / self._size

    def involved(self) -> list[str]:
        """Return the species that have a part in any of the sums."""
        parts = np.abs(self.sums * self._size).max(axis=0, initial=0)
        return [name for name, part in zip(self.names, parts, strict=True) if part > _CONSERVED]

    def holds(self, gains: Array) -> bool:
        """Tell whether the gains cancel in these rows too."""
        allowed = _CONSERVED * (1 + np.abs(gains / self._size).max(initial=0))
        return not (np.abs(gains @ self.sums.T) > allowed).any()


def _not_conserved(what: str, names: list[str]) -> SolverError:
    return SolverError(
        f"the {what} of {' and '.join(names)} is conserved at the start but not throughout, "
        "so it fixes no steady state. Start where it is not conserved"
    )
