"""Symbols for what varies with the azimuth φ, so that a term is written once for all modes."""

import itertools
from collections.abc import Collection, Mapping

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.core.expr import Expr

from phoretic_fem.errors import InputError
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.script import symbols_in

VELOCITY = "velocity"
SWEEP = "sweep"
AXES = ("x", "y", "z")
MOTIONS = (VELOCITY, SWEEP, *AXES)
"""The particle's velocity, the velocity Ω × r of a frame that turns, and the laboratory's axes."""


class Azimuth:
    """Gives a script's terms gradients and flows in three dimensions, in terms of some symbols.

    Attributes:
        slopes: By species, the symbol for its (1/ρ) ∂/∂φ.
        test_slope: The symbol for that derivative, as a factor on a test function.
        disturbance: The symbols for the velocity beyond the axisymmetric one.
        motions: For each of the `MOTIONS`, the symbols for all but its axisymmetric part.
    """

    def __init__(self, domain: Domain, species: Mapping[str, Expr]) -> None:
        self._species = species
        self._labels = set[classes.Label]()  # of the derivatives that were made here
        self.slopes = {name: ufl.Coefficient(domain.space) for name in species}
        self.test_slope = ufl.Constant(domain.mesh)
        self.disturbance = [ufl.Coefficient(domain.space) for _ in range(3)]
        self.motions = {name: [ufl.Coefficient(domain.space) for _ in range(3)] for name in MOTIONS}

    def gradient(self, scalar: Expr) -> Expr:
        """Return the gradient (z, ρ, φ) of a scalar, by the chain rule."""
        used = symbols_in(scalar) if isinstance(scalar, Expr) else {self.test_slope}
        if used & self._symbols or scalar.ufl_shape or self._has_bare_slope(scalar, used):
            raise InputError("f.gradient takes a scalar that has no derivative in it, such as f.c")
        has_test = any(isinstance(symbol, ufl.Argument) for symbol in used)
        around = self.test_slope * scalar if has_test else 0
        for name, function in self._species.items():
            if function in used:
                around += expand_derivatives(ufl.derivative(scalar, function, self.slopes[name]))
        plane = self._marked(ufl.grad(scalar))
        return ufl.as_vector([plane[0], plane[1], around])

    def flow(self, velocity: Expr) -> Expr:
        """Return the velocity (z, ρ, φ), given its axisymmetric part."""
        plane = self._marked(velocity)
        return ufl.as_vector([plane[0], plane[1], 0]) + ufl.as_vector(self.disturbance)

    def particle_velocity(self, speed: Expr) -> Expr:
        """Return the particle's velocity (z, ρ, φ), given its speed along the axis."""
        return self._marked(ufl.as_vector([speed, 0, 0])) + ufl.as_vector(self.motions[VELOCITY])

    def frame_velocity(self, speed: Expr) -> Expr:
        """Return the velocity in the laboratory of each point that is at rest in the frame."""
        return self.particle_velocity(speed) + ufl.as_vector(self.motions[SWEEP])

    @property
    def axes(self) -> tuple[Expr, ...]:
        """The laboratory's unit vectors along x, y and z."""
        along_x, along_y, tilt = (ufl.as_vector(self.motions[name]) for name in AXES)
        return along_x, along_y, tilt + ufl.as_vector([1, 0, 0])

    def motions_in(self, *parts: ufl.Form | Expr) -> list[str]:
        """Return those of the `MOTIONS` that some forms or expressions use."""
        used = symbols_in(*parts)
        return [name for name, symbols in self.motions.items() if used.intersection(symbols)]

    def on_axis[T: (ufl.Form, Expr)](self, whole: T) -> T:
        """Return a form or an expression for an axisymmetric state, where all symbols are 0."""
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
        """Return why an integrand or a slip cannot be carried off the axis, if it cannot.

        Args:
            cosines: The integrand, or the slip toward growing θ.
            fields: The species and their test functions.
            flow: The symbols that have a meaning on the axis alone.
            apart: Whether cos mφ and sin mφ have to stay apart, as in an analysis of stability.
            sines: The slip toward growing φ.
        """
        parts = [expand_derivatives(ufl.as_ufl(one)) for one in (cosines, sines)]
        if any(self._has_bare_slope(one, {*fields, *flow}, flow) for one in parts):
            return "is written for the half plane: use f.gradient and f.flow"
        even, odd = (expand_indices(strip_variables(one)) for one in parts)
        if not apart or not symbols_in(even, odd) & self._symbols:
            return None
        # A mirror image turns the sign of each of these, and of the test function's slope.
        around = [vector[2] for vector in (self.disturbance, *self.motions.values())]
        signed = dict.fromkeys([*self.slopes.values(), *around], 0)
        mixed = [odd, *(ufl.derivative(even, x, self.disturbance[0]) for x in signed)]
        mixed = [ufl.replace(expand_derivatives(x), signed | {self.test_slope: 0}) for x in mixed]
        is_mixed = not all(isinstance(one, classes.Zero) for one in mixed)
        if is_mixed or self.test_slope in symbols_in(ufl.replace(even, signed)):
            return "is not its own mirror image, and so ties cos mφ to sin mφ"
        return None

    @property
    def _symbols(self) -> set[Expr]:
        motions = itertools.chain(*self.motions.values())
        return {*self.slopes.values(), self.test_slope, *self.disturbance, *motions}

    def _marked(self, vector: Expr) -> Expr:
        """Return a vector with a label by which `_has_bare_slope` knows it."""
        variable = ufl.variable(vector)
        self._labels.add(variable.label())
        return variable

    def _has_bare_slope(
        self, expression: Expr, fields: Collection[Expr], banned: Collection[Expr] = ()
    ) -> bool:
        """Tell whether it has a `banned` symbol, or a field's derivative that was not made here."""
        waiting = [expression]
        seen = set()
        while waiting:
            node = waiting.pop()
            if node in seen:
                continue
            seen.add(node)
            is_slope = isinstance(node, classes.Derivative) and symbols_in(node) & {*fields}
            if is_slope or node in {*banned}:
                return True
            if not (isinstance(node, classes.Variable) and node.label() in self._labels):
                waiting += node.ufl_operands
        return False
