"""The integrals over time from which a run's mean fields are made."""

import numpy as np

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.flow.linear import StokesFlow
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array


class TimeAverage:
    """Integrates the state, the slip and ε. The mean flow is that of the last two.

    Attributes:
        integrals: By the labels that a checkpoint gives them, the integrals of the state and of
            any nonlinear slip. The slip's loads lie in the place of c in a state.
        impulse: The integral of ε.
        travel: That of the position, which gives any background its mean level.
    """

    def __init__(self, model: Model, stokes: StokesFlow) -> None:
        self._model = model
        self._stokes = stokes
        self.impulse = 0.0
        self.travel = 0.0
        self.integrals = {"integral": np.zeros(model.layout.length)}
        if not stokes.slip.is_linear:
            self.integrals["slip_integral"] = np.zeros(model.layout.length)

    def add(self, state: Array, force: float, position: float, weight: float) -> None:
        """Add one point of a quadrature in time."""
        self.integrals["integral"] += weight * state
        self.impulse += weight * force
        self.travel += weight * position
        if not self._stokes.slip.is_linear:
            loads = weight * self._model.surface.extend(self._stokes.slip(state))
            self._model.layout.own["c"].add(loads, self.integrals["slip_integral"])

    def fields(self, duration: float) -> CellFields | None:
        """Gather the mean species and the mean flow on rank 0."""
        mean = self.integrals["integral"] / duration
        if self._stokes.slip.is_linear:
            loads = self._stokes.slip(mean)
        else:
            loads = self._model.surface.values(self.integrals["slip_integral"] / duration)
        return self._stokes.fields(mean, loads, self.impulse / duration, self.travel / duration)
