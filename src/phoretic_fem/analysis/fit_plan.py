"""What a fit is asked to do, with all that can be refused before anything is solved."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from phoretic_fem.analysis.series import Array
from phoretic_fem.analysis.speeds import MeasuredSpeeds
from phoretic_fem.case import Case
from phoretic_fem.case.schema import varying
from phoretic_fem.case.slopes import check_slopes, slopes_axial_reason
from phoretic_fem.case.steadiness import check_steady
from phoretic_fem.case.walls import has_walls
from phoretic_fem.errors import InputError

MAX_KEYS = 20

# The typical size of a key that starts at 0.
_SIZE_AT_ZERO = 0.1


class FitPlan:
    """A table of speeds, a case for each of its rows, and the keys that are to be found.

    Attributes:
        case: The case that all rows share.
        data: The table.
        keys: The unknown keys.
        start: Their values in the case.
        sizes: Their typical sizes.
        bounds: Their least and their greatest values, as far as a key cannot change its sign.
    """

    def __init__(self, case: Case, table: Any, keys: str | Iterable[str]) -> None:
        self.case = case
        self.data = data = MeasuredSpeeds.read(table, case)
        keys = keys if isinstance(keys, str) else list(keys)
        if not keys:
            raise InputError("a fit needs at least one key to vary")
        if not data.settings:
            raise InputError("the table has no row with a speed")
        for row in range(len(data.settings)):
            try:
                own = case.replace(data.settings[row])
                self._check(own)
            except InputError as error:
                raise InputError(f"{data.lines[row]} of the table: {error}") from None
            self.keys = check_slopes(own, keys, "--vary", MAX_KEYS)
        for key in data.settings[0].keys() & self.keys:
            raise InputError(f"--vary: {key} is a column of the table, and so is known")
        if len(data.speeds) < len(self.keys):
            raise InputError(
                f"the table has fewer rows than there are unknown keys: {len(data.speeds)} "
                f"for {', '.join(self.keys)}"
            )
        if has_walls(own) and (not own.mesh.azimuthal_modes or self.axial_reason(own)):
            why = self.axial_reason(own) or "it has no mesh.azimuthal_modes"
            raise InputError(f"walls: every steady speed is 0, as the case is on the axis: {why}")

        first = case.replace(data.settings[0])
        self.start = np.array([first.settings()[key] for key in self.keys])
        self.sizes = np.where(self.start, np.abs(self.start), _SIZE_AT_ZERO)
        self.bounds = np.transpose([_bounds(first, key) for key in self.keys])

    def case_of(self, row: int, values: Array) -> Case:
        """Return a row's case with these values of the unknown keys."""
        changes = self.data.settings[row] | dict(zip(self.keys, values.tolist(), strict=True))
        return varying(self.case.replace(changes), *self.keys)

    def axial_reason(self, case: Case) -> str:
        """Return why the keys' slopes keep a row's case on the axis, if they do."""
        return slopes_axial_reason(case, "newton", self.keys)

    def _check(self, case: Case) -> None:
        check_steady(case)
        if self.data.is_si and not case.units.radius:
            raise InputError("a speed with a unit needs units.radius and units.diffusivity")


def _bounds(case: Case, key: str) -> tuple[float, float]:
    """Return the range of a key. The signs of the units are part of the model, and stay."""
    value = case.settings()[key]
    if key.startswith("units.") and key != "units.density_difference":
        return (0, math.inf) if value > 0 else (-math.inf, 0)
    try:
        case.replace({key: -(abs(value) or _SIZE_AT_ZERO)})
    except InputError:
        return 0, math.inf
    return -math.inf, math.inf
