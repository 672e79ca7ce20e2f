"""Symbols for what varies with the azimuth φ, so that a term is written once for all modes."""

from collections.abc import Collection, Mapping

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.core.expr import Expr

from phoretic_fem.errors import InputError
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.script import symbols_in


class Azimuth:
    """`slopes` stand for each species' (1/ρ) ∂/∂φ, and `test_slope` for that as a factor on a test
    function. `disturbance` is the velocity beyond the axisymmetric one. On the axis all are 0.
    """

    def __init__(self, domain: Domain, species: Mapping[str, Expr]) -> None:
        self._species, self._marks = species, set[classes.Label]()
        self.slopes = {name: ufl.Coefficient(domain.space) for name in species}
        self.test_slope = ufl.Constant(domain.mesh)
        self.disturbance = [ufl.Coefficient(domain.space) for _ in range(3)]

    def gradient(self, scalar: Expr) -> Expr:
        used = symbols_in(scalar) if isinstance(scalar, Expr) else {self.test_slope}
        if used & self._symbols or scalar.ufl_shape or self._has_bare_slope(scalar, used):
            raise InputError("f.gradient takes a scalar that has no derivative in it, such as f.c")
        around = self.test_slope * scalar if any(isinstance(x, ufl.Argument) for x in used) else 0
        for name, function in self._species.items():
            if function in used:
                around += expand_derivatives(ufl.derivative(scalar, function, self.slopes[name]))
        plane = self._marked(ufl.grad(scalar))
        return ufl.as_vector([plane[0], plane[1], around])

    def flow(self, velocity: Expr) -> Expr:
        plane = self._marked(velocity)
        return ufl.as_vector([plane[0], plane[1], 0]) + ufl.as_vector(self.disturbance)

    def on_axis[T: (ufl.Form, Expr)](self, whole: T) -> T:
        if not symbols_in(whole) & self._symbols:
            return whole
        return ufl.replace(strip_variables(whole), dict.fromkeys(self._symbols, 0))

    def obstacle(
        self,
        cosines: Expr,
        fields: Collection[Expr],
        flow: Collection[Expr],
        apart: bool,
        sines: Expr = 0,
    ) -> str | None:
        """Why an integrand or a slip cannot be carried off the axis, if it cannot.

        `fields` are the species and the tests, and `flow` is what has a meaning on the axis alone.
        More is asked if cos mφ and sin mφ are to stay `apart`.
        """
        parts = [expand_derivatives(ufl.as_ufl(one)) for one in (cosines, sines)]
        if any(self._has_bare_slope(one, {*fields, *flow}, flow) for one in parts):
            return "is written for the half plane: use f.gradient and f.flow"
        even, odd = (expand_indices(strip_variables(one)) for one in parts)
        if not apart or not symbols_in(even, odd) & self._symbols:
            return None
        # A mirror image turns the sign of each of these, and of the test function's slope.
        signed = dict.fromkeys([*self.slopes.values(), self.disturbance[2]], 0)
        mixed = [odd, *(ufl.derivative(even, x, self.disturbance[0]) for x in signed)]
        mixed = [ufl.replace(expand_derivatives(x), signed | {self.test_slope: 0}) for x in mixed]
        is_mixed = not all(isinstance(one, classes.Zero) for one in mixed)
        if is_mixed or self.test_slope in symbols_in(ufl.replace(even, signed)):
            return "is not its own mirror image, and so ties cos mφ to sin mφ"
        return None

    @property
    def _symbols(self) -> set[Expr]:
        return {*self.slopes.values(), self.test_slope, *self.disturbance}

    def _marked(self, vector: Expr) -> Expr:
        self._marks.add((variable := ufl.variable(vector)).label())
        return variable

    def _has_bare_slope(
        self, expression: Expr, fields: Collection[Expr], banned: Collection[Expr] = ()
    ) -> bool:
        """Of one of the fields, and not from `gradient` or `flow`. A `banned` symbol counts too."""
        waiting, seen = [expression], set()
        while waiting:
            if (node := waiting.pop()) in seen:
                continue
            seen.add(node)
            is_slope = isinstance(node, classes.Derivative) and symbols_in(node) & {*fields}
            if is_slope or node in {*banned}:
                return True
            if not (isinstance(node, classes.Variable) and node.label() in self._marks):
                waiting += node.ufl_operands
        return False
