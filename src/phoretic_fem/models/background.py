"""The imposed gradients. A state leaves out each one's background, and so fades far away."""

from collections.abc import Collection, Mapping

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from phoretic_fem.models.azimuth import Azimuth
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.models.frames import Frame
from phoretic_fem.models.layout import Layout
from phoretic_fem.models.script import symbols_in
from phoretic_fem.parallel import Array

# A background is stored as its level at the particle, and as its slopes along the mesh's axes.
_STORED_PARTS = ("level", "x", "y", "z")


class Background:
    """G·(X + x) for each species with a gradient G, where the particle has moved by X.

    The methods take a state flattened, or as a table of harmonics.

    Args:
        coefficients: The case's numbers and formulas.
        layout: That of the states.
        frame: The frame of the mesh.
        felt: The species whose level the model depends on.

    Attributes:
        species: Those that have a gradient.
        levels: For each of the `felt` ones, the constant in which the forms find G·X.
    """

    def __init__(
        self, coefficients: Coefficients, layout: Layout, frame: Frame, felt: Collection[str]
    ) -> None:
        self._coefficients = coefficients
        self._layout = layout
        self._frame = frame
        self.species = coefficients.sloping
        self.levels = {name: layout.domain.constant(0.0) for name in self.species if name in felt}

    def vector(self, name: str, azimuth: Azimuth) -> Expr:
        """Return a species' G as UFL, by its components (z, ρ, φ)."""
        parts = self._coefficients.gradient_symbols(name)
        terms = (part * axis for part, axis in zip(parts, azimuth.axes, strict=True))
        return sum(terms, start=ufl.zero(3))

    def included[T: (ufl.Form, Expr)](self, written: T, azimuth: Azimuth) -> T:
        """Rewrite a form or an expression of the whole species in what a state holds of them."""
        domain = self._layout.domain
        changes = {}
        for name in self.species:
            function = self._layout.own[name].function
            slope = azimuth.slopes[name]
            along, outward, around = self.vector(name, azimuth)
            value = along * domain.z + outward * domain.rho + self.levels.get(name, 0)
            changes[function] = function + value
            changes[ufl.grad(function)] = ufl.grad(function) + ufl.as_vector([along, outward])
            changes[slope] = slope + around
        return ufl.replace(expand_derivatives(written), changes) if changes else written

    def levels_in(self, *written: ufl.Form | Expr) -> set[str]:
        """Return the species whose values some forms use, and not only their gradients."""
        other = ufl.grad(ufl.Coefficient(self._layout.domain.space))
        found = set()
        for name in self.species:
            function = self._layout.own[name].function
            without_slopes = [
                ufl.replace(expand_derivatives(one), {ufl.grad(function): other}) for one in written
            ]
            if function in symbols_in(*without_slopes):
                found.add(name)
        return found

    def follow(self, state: Array) -> None:
        """Give the forms the `levels` of a state."""
        for name, constant in self.levels.items():
            constant.value = self.level(name, state)

    def level(self, name: str, state: Array, position: float | None = None) -> float:
        """Return a species' G·X. The `position` along z serves if the state holds none."""
        displacement = self._frame.displacement(state.ravel(), position)
        return float(self._coefficients.gradient(name) @ displacement)

    def slopes(self, name: str, state: Array) -> Array:
        """Return a species' G along the mesh's x, y and z."""
        return self._coefficients.gradient(name) @ self._frame.attitude(state.ravel())

    def added(self, state: Array, position: float | None = None) -> Array:
        """Return a state with the whole of each species. It is no copy if none has a gradient."""
        if not self.species:
            return state
        self._frame.follow(state.ravel())
        whole = state.copy()
        table = whole.reshape(self._layout.length, -1)
        for name in self.species:
            unknown = self._layout.own[name]
            level = self.level(name, state, position)
            nodal = ramp(level, self.slopes(name, state), self._frame.node_places(), table.shape[1])
            unknown.add(nodal / unknown.scale, table)
        return whole

    def stored_numbers(self, state: Array, position: float | None = None) -> dict[str, float]:
        """Return what fields with the background `added` have to say, to get the state back."""
        numbers: dict[str, float] = {}
        for name in self.species:
            values = [self.level(name, state, position), *self.slopes(name, state).tolist()]
            numbers |= dict(zip(_stored_names(name), values, strict=True))
        return numbers


def stored_ramp(numbers: Mapping[str, float], name: str, points: Array, width: int) -> Array:
    """Return any background that stored fields have in a species, by point and harmonic."""
    level, *slopes = (numbers.get(key, 0.0) for key in _stored_names(name))
    return ramp(level, np.array(slopes), points, width)


def ramp(level: float, slopes: Array, points: Array, width: int) -> Array:
    """Return level + slopes·(x, y, z) at the points (z, ρ), with a column for each harmonic."""
    z, rho = points.T
    table = np.zeros((len(points), width))
    table[:, 0] = level + slopes[2] * z
    if width > 1:
        table[:, 1] = slopes[0] * rho
        table[:, width // 2 + 1] = slopes[1] * rho
    return table


def _stored_names(species: str) -> list[str]:
    return [f"background.{species}.{part}" for part in _STORED_PARTS]
