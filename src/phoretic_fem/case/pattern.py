"""What varies over the surface alone: an activity or a mobility, or a part of a formula."""

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.schema import Case
from phoretic_fem.case.values import MAX_AMOUNT
from phoretic_fem.errors import InputError


class Pattern:
    """A formula of points (…, 2) as (z, ρ), and of the normals into the fluid there."""

    def __init__(self, key: str, formula: Formula) -> None:
        self.key, self._formula = key, formula

    def __call__(self, points: Values, normals: Values) -> Values:
        variables = scope.place_variables(points, normals)
        values = self._formula(**variables)
        if (wild := ~(np.abs(values) <= MAX_AMOUNT)).any():
            raise InputError(
                f"{self.key}: the formula gives {values[wild][0]:g} at theta = "
                f"{variables['theta'][wild][0]:.4g}; it must be finite, and within ±{MAX_AMOUNT:g}"
            )
        return values

    def pieces(self, points: Values, normals: Values) -> Values:
        """Labels (k, …) that change wherever the formula can jump, and nowhere else."""
        variables = scope.place_variables(points, normals)
        labels = [branch(**variables) for branch in self._formula.branches()]
        return np.nan_to_num(labels).reshape(len(labels), *points.shape[:-1])


class _Part(Pattern):
    """The rest of its formula may tame it."""

    def __call__(self, points: Values, normals: Values) -> Values:
        values = self._formula(**scope.place_variables(points, normals))
        return np.nan_to_num(values).clip(-1e100, 1e100)


def patterns(case: Case) -> list[Pattern]:
    """All that the mesh of the surface has to follow."""
    found: list[Pattern] = []
    for key, formula in scope.formulas(case).items():
        table, _, law = key.rpartition(".")
        home = scope.homes(case).get(table.removeprefix("species."))
        if law in ("activity", "mobility") or (law == "reaction" and home == "surface"):
            formula = formula.bound(case.parameters)
            if formula.names.issubset(scope.SURFACE_PLACE):
                found.append(Pattern(key, formula))
            else:
                found += [_Part(key, part) for part in formula.parts(scope.SURFACE_PLACE)]
    return found
