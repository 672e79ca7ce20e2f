"""Patterns are what varies over the surface alone: a whole law, or a part of its formula."""

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.sections import CaseTables
from phoretic_fem.case.values import MAX_AMOUNT
from phoretic_fem.case.variables import SURFACE_PLACE, place_variables
from phoretic_fem.errors import InputError

# This stands for an infinite value of a part, so that sums and squares of it stay finite.
_LARGEST = 1e100


class Pattern:
    """A formula of the place on the surface, with the dotted `key` that holds it.

    Its methods take points, and the normals into the fluid there, with (z, ρ) along the last axis.
    """

    def __init__(self, key: str, formula: Formula) -> None:
        self.key = key
        self._formula = formula

    def __call__(self, points: Values, normals: Values) -> Values:
        """Return the values at the points. Raise `InputError` if one is too large or undefined."""
        variables = place_variables(points, normals)
        values = self._formula(**variables)
        is_bad = ~(np.abs(values) <= MAX_AMOUNT)  # as NaN is
        if is_bad.any():
            value = values[is_bad][0]
            theta = variables["theta"][is_bad][0]
            raise InputError(
                f"{self.key}: the formula gives {value:g} at theta = {theta:.4g}; "
                f"it must be finite, and within ±{MAX_AMOUNT:g}"
            )
        return values

    def pieces(self, points: Values, normals: Values) -> Values:
        """Return labels, by branch and point, that change just where the formula can jump."""
        variables = place_variables(points, normals)
        labels = [branch(**variables) for branch in self._formula.branches()]
        return np.nan_to_num(labels).reshape(len(labels), *points.shape[:-1])


class _PartialPattern(Pattern):
    """A part of a larger formula. No value of it is refused, since the rest may tame that."""

    def __call__(self, points: Values, normals: Values) -> Values:
        values = self._formula(**place_variables(points, normals))
        return np.nan_to_num(values).clip(-_LARGEST, _LARGEST)


def patterns(case: CaseTables) -> list[Pattern]:
    """Return all the patterns of a case, which the mesh of the surface has to follow."""
    formulas = scope.formulas(case)
    found: list[Pattern] = []
    for source in scope.formula_texts(case):
        if source.region != "surface":
            continue
        formula = formulas[source.key].bound(case.parameters)
        if formula.names.issubset(SURFACE_PLACE):
            found.append(Pattern(source.key, formula))
        else:
            found += [_PartialPattern(source.key, part) for part in formula.parts(SURFACE_PLACE)]
    return found
