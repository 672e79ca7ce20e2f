"""The slopes of the axisymmetric equations by a case's numbers, from the forms' own derivatives.

UFL differentiates the slip and the transport. What lies between them has no form, and is
differenced: the constants that follow from a number, the force balance, and the boundary values.
"""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.directional import Direction, values_of
from phoretic_fem.dynamics.system import Nudge
from phoretic_fem.flow.balanced import BalancedFlow
from phoretic_fem.flow.slip import Slip
from phoretic_fem.models.equations import Equation
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array
from phoretic_fem.transport.assembled import AssembledResidual


class FormSlopes:
    """Differentiates at one whole state, by inputs that leave the mesh where it is."""

    def __init__(
        self, model: Model, slip: Slip, flow: BalancedFlow, state: Array, nudges: Sequence[Nudge]
    ) -> None:
        self._model = model
        self._flow = flow
        self._state = state
        self._motion = flow.motion(state)
        equations = model.equations
        forms = [slip.form, *(equation.steady for equation in equations.mine)]
        constants = sorted(
            {one for form in forms for one in form.constants()}, key=fem.Constant.count
        )
        self._rates = {nudge: self._rates_of(constants, nudge) for nudge in nudges}
        # A constant that stays is left out, since its derivative may not be finite.
        self._moving = [one for one in constants if any(one in x for x in self._rates.values())]
        self._direction = Direction([*self._moving, equations.speed], equations.flows.values())

        of_slip = self._direction.derivative(slip.form)
        self._slip_slope = None if of_slip.empty() else compiled(of_slip, model.domain.comm)
        derived = [
            Equation(equation.unknown, self._direction.derivative(equation.steady))
            for equation in equations.mine
        ]
        self._residual_slope = AssembledResidual(model, derived)

    def by(self, nudge: Nudge) -> Array:
        """Return the slope of R's owned entries by one of the inputs, and last that of U."""
        model = self._model
        layout = model.layout
        state = self._state
        for constant in self._moving:
            self._direction.set(constant, self._rates[nudge].get(constant, 0.0))
        speed_slope = self._set_flow_rates(nudge)

        shares = self._residual_slope.shares(state, self._motion, None, 0.0)
        if layout.position_scale and model.domain.comm.rank == 0:
            shares[layout.position] = -speed_slope / model.frame.position_slope(state)
        of_values = nudge.slope(lambda _: model.with_boundary_values(state))[: layout.size]
        slope = np.where(model.fixed[: layout.size], -of_values, layout.summed(shares))
        return np.append(slope, speed_slope)

    def _rates_of(self, constants: list[fem.Constant], nudge: Nudge) -> dict[fem.Constant, Array]:
        """Return the slope of each constant that an input changes."""

        def values(_: int) -> Array:
            self._model.background.follow(self._state)
            return np.hstack([values_of(one).ravel() for one in constants])

        slopes = _split(nudge.slope(values), [values_of(one) for one in constants])
        return {one: slope for one, slope in zip(constants, slopes, strict=True) if slope.any()}

    def _set_flow_rates(self, nudge: Nudge) -> float:
        """Give the direction the slopes of the balanced flow, and return that of the speed."""
        model = self._model
        flows = model.equations.flows
        self._direction.set(model.equations.speed, 0.0)
        model.enter(self._state, self._motion)
        of_loads = model.surface.vector(self._slip_slope) if self._slip_slope else 0.0

        def flow_values(side: int) -> Array:
            loads = self._motion.drive + side * nudge.step * of_loads
            motion = self._flow.driven(loads, self._state)
            by_place = motion.closed | {"fluid": motion.psi}
            absent = {place: values_of(function) for place, function in flows.items()}
            return np.hstack([*(absent | by_place).values(), motion.speed])

        slopes = nudge.slope(flow_values)
        parts = _split(slopes[:-1], [values_of(function) for function in flows.values()])
        for function, part in zip(flows.values(), parts, strict=True):
            self._direction.set(function, part)
        self._direction.set(model.equations.speed, slopes[-1])
        return float(slopes[-1])


def _split(joined: Array, like: list[Array]) -> list[Array]:
    """Cut a flat array into parts with the shapes of some arrays."""
    parts = np.split(joined, np.cumsum([array.size for array in like])[:-1])
    return [part.reshape(array.shape) for part, array in zip(parts, like, strict=True)]
