"""UFL's derivative of forms in a direction that can change without another compilation."""

from collections.abc import Iterable

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from phoretic_fem.parallel import Array

type Input = fem.Constant | fem.Function


def values_of(symbol: Input) -> Array:
    """Return the memory that holds a constant's value, or a function's nodal values."""
    return symbol.value if isinstance(symbol, fem.Constant) else symbol.x.array


class Direction:
    """A rate of change for each of some constants and functions. All rates begin at 0."""

    def __init__(
        self, constants: Iterable[fem.Constant], functions: Iterable[fem.Function]
    ) -> None:
        self._of_constants = {
            one: fem.Constant(one.ufl_domain(), np.zeros_like(one.value)) for one in constants
        }
        self._of_functions = {one: fem.Function(one.function_space) for one in functions}

    def set(self, symbol: Input, rate: Array | float) -> None:
        """Give a constant or a function its rate."""
        rates = self._of_constants if isinstance(symbol, fem.Constant) else self._of_functions
        values_of(rates[symbol])[...] = rate

    def derivative(self, form: ufl.Form) -> ufl.Form:
        """Return a form's rate of change. It is empty if the form has none of the inputs."""
        parts = [
            ufl.derivative(form, function, rate)
            for function, rate in self._of_functions.items()
            if function in form.coefficients()
        ]
        constants = [one for one in self._of_constants if one in form.constants()]
        if constants:
            # UFL differentiates by a variable, and not by a constant.
            distance = ufl.variable(fem.Constant(constants[0].ufl_domain(), 0.0))
            moved = {one: one + distance * self._of_constants[one] for one in constants}
            parts.append(ufl.diff(ufl.replace(form, moved), distance))
        return expand_derivatives(sum(parts, start=ufl.Form([])))
