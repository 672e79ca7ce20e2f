"""How large each species and the slip will roughly be, before anything is solved."""

import math
from collections.abc import Iterable

import numpy as np

from phoretic_fem.case.variables import on_unit_sphere
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.parallel import largest

# No species counts as smaller than this share of c, which keeps its scale within range.
_LEAST_RATIO = 1e-30
_NUDGE = 1e-6


def name_of(species: str, key: str) -> str:
    """Return the name of one of a species' numbers or formulas. Those of c have no prefix."""
    return key if species == "c" else f"species.{species}.{key}"


class Sizes:
    """Estimates from the present numbers, and from a look at the formulas on a unit sphere."""

    def __init__(self, coefficients: Coefficients, domain: Domain, species: Iterable[str]) -> None:
        self._given = coefficients
        self._species = list(species)
        self._peaks = {
            name: largest(domain.comm, field.x.array)[0]
            for name, field in coefficients.patterns.items()
        }

    def concentrations(self) -> dict[str, float]:
        """Return the natural size of each species."""
        given = self._given
        others = self._species[1:]
        sizes = {"c": 1.0} | dict.fromkeys(others, 0.0)
        if "surface_concentration" in given.numbers:
            sizes["c"] = self._peak("surface_concentration", sizes) or 1.0
        elif "activity" not in given.formulas or given.formulas["activity"].names.isdisjoint(sizes):
            sizes["c"] = self._peak("activity", sizes) or 1.0
        for name in others:
            sizes[name] = max(self._peak(name_of(name, key), sizes) for key in ("far", "initial"))
        for name in given.sloping:
            sizes[name] = max(sizes[name], math.hypot(*given.gradient(name)))
        for name in 2 * others:  # one may be made from another
            made = (self._made(name, law, sizes) for law in ("activity", "reaction"))
            sizes[name] = max(sizes[name], *made)
        return {name: size or sizes["c"] for name, size in sizes.items()}

    def scales(self) -> dict[str, float]:
        """Return each size over that of c as a power of 2, so that scaling by it loses no bit."""
        sizes = self.concentrations()
        ratios = {name: max(size / sizes["c"], _LEAST_RATIO) for name, size in sizes.items()}
        return {name: 2.0 ** round(math.log2(ratio)) for name, ratio in ratios.items()}

    def speed(self) -> float:
        """Return the natural size of the slip."""
        sizes = self.concentrations()
        return sum(size * self._peak(name_of(x, "mobility"), sizes) for x, size in sizes.items())

    def stirring_speed(self, in_fluid: Iterable[str]) -> float:
        """Return that size without the uniform levels of these species, which drive no slip."""
        sizes = self.concentrations()
        spreads = dict(sizes)
        for name in in_fluid:
            if name != "c" and name_of(name, "initial") not in self._given.formulas:
                spreads[name] = min(sizes[name], self._spread(name, sizes))
        return sum(size * self._peak(name_of(x, "mobility"), sizes) for x, size in spreads.items())

    def _spread(self, species: str, sizes: dict[str, float]) -> float:
        """Return by how much its gains, its gradient and its start make a species vary."""
        numbers = self._given.numbers
        gain = sum(self._peak(name_of(species, law), sizes) for law in ("activity", "reaction"))
        far = numbers[name_of(species, "far")]
        at_start = abs(numbers.get(name_of(species, "initial"), far) - far)
        slope = math.hypot(*self._given.gradient(species))
        return gain / numbers[name_of(species, "diffusivity")] + at_start + slope

    def _made(self, species: str, law: str, sizes: dict[str, float]) -> float:
        """Return the level at which diffusion, or the law itself, would stop a gain."""
        name = name_of(species, law)
        gain = self._peak(name, sizes | {species: 0.0})
        step = _NUDGE * (sizes[species] or 1.0)
        slope = abs(self._peak(name, sizes | {species: step}) - gain) / step
        return gain / (max(self._given.numbers[name_of(species, "diffusivity")], 1.0) + slope)

    def _peak(self, name: str, sizes: dict[str, float]) -> float:
        """Return the greatest size of a number or a formula, with the species at these sizes."""
        if name not in self._given.formulas:
            return abs(self._given.numbers.get(name, 0.0))
        if name in self._peaks:
            return self._peaks[name]
        variables = on_unit_sphere() | self._given.variables | sizes | {"t": 0.0}
        values = self._given.formulas[name](**variables)
        return float(np.abs(values[np.isfinite(values)]).max(initial=0))
