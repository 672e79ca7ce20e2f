"""An activity or a mobility that varies over the surface."""

import numpy as np

from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.schema import Case
from phoretic_fem.case.values import MAX_AMOUNT, SURFACE_VARIABLES
from phoretic_fem.errors import InputError


class Pattern:
    """A formula of points (…, 2) as (z, ρ), and of the normals into the fluid there."""

    def __init__(self, key: str, text: str) -> None:
        self.key = key
        self._formula = Formula(text, SURFACE_VARIABLES)

    def __call__(self, points: Values, normals: Values) -> Values:
        variables = _variables(points, normals)
        values = self._formula(**variables)
        if (wild := ~(np.abs(values) <= MAX_AMOUNT)).any():
            raise InputError(
                f"{self.key}: the formula gives {values[wild][0]:g} at theta = "
                f"{variables['theta'][wild][0]:.4g}; it must be finite, and within ±{MAX_AMOUNT:g}"
            )
        return values

    def pieces(self, points: Values, normals: Values) -> Values:
        """Labels (k, …) that change wherever the formula can jump, and nowhere else."""
        variables = _variables(points, normals)
        labels = [branch(**variables) for branch in self._formula.branches]
        return np.nan_to_num(labels).reshape(len(labels), *points.shape[:-1])


def patterns(case: Case) -> dict[str, Pattern]:
    """Those of `activity` and `mobility` that are formulas."""
    given = {"activity": case.physics.activity, "mobility": case.physics.mobility}
    return {
        name: Pattern(f"physics.{name}", text)
        for name, text in given.items()
        if isinstance(text, str)
    }


def _variables(points: Values, normals: Values) -> dict[str, Values]:
    z, rho = points[..., 0], np.abs(points[..., 1])
    values = np.arctan2(rho, z), z, rho, normals[..., 0], normals[..., 1]
    return dict(zip(SURFACE_VARIABLES, values, strict=True))
