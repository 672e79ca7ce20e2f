"""What the jobs on steady states and on their branches ask of a case and of their options.

Each check raises `InputError`.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Self

from phoretic_fem.case import dimensions, gradients, keys, scope, values
from phoretic_fem.case.changes import check_changeable
from phoretic_fem.case.columns import column_names
from phoretic_fem.case.quantities import has_unit
from phoretic_fem.case.schema import Case
from phoretic_fem.case.tube import CONFINED
from phoretic_fem.case.units import WEIGHT_KEYS
from phoretic_fem.case.variables import MOTION
from phoretic_fem.case.walls import PLACING_KEYS, has_free_gap, has_walls
from phoretic_fem.errors import InputError

MAX_EIGENVALUES = 50
MAX_AZIMUTHAL = 32

# A range is empty if its ends differ by no more than this share of its start.
_LEAST_RELATIVE_SPAN = 1e-9
_DROP_KEYS = ("particle.viscosity_ratio", "particle.slip_ratio")
# A continuation may vary these keys, which leave the mesh as it is, or only stretch it.
_CONTINUATION_KEYS = (
    "physics.peclet",
    "physics.activity",
    "physics.mobility",
    "physics.force",
    "physics.sink",
    "physics.damkohler",
    "physics.surface_concentration",
    "physics.reaction",
    "physics.gradient",
    *_DROP_KEYS,
    "tube.flow",
    "walls.flow",
    *PLACING_KEYS,
    *WEIGHT_KEYS,
    f"parameters.{keys.NAME}",
    *(f"species.{keys.NAME}.{name}" for name in ("diffusivity", *scope.LAWS, "far", "gradient")),
)


def changing_key(case: Case) -> str | None:
    """Return the first key that makes a case vary in time, or None if none does."""
    if case.physics.force_box and _has_force(case):
        return "physics.force_box"
    for key, formula in scope.formulas(case).items():
        if "t" in formula.names:
            return key
    return None


def check_steady(case: Case) -> None:
    """Refuse a case that varies in time, or that changes as the particle moves on."""
    check_level(case)
    key = changing_key(case)
    if key:
        what = "a force" if key.startswith("physics.force") else "a case"
        raise InputError(f"{key}: {what} that varies in time has no steady state; use run")


def check_level(case: Case) -> None:
    """Refuse a case that feels the level of a species with a gradient."""
    reason = gradients.drifting_level(case)
    if reason:
        raise InputError(reason)


def check_axisymmetric(case: Case, reason: str = "") -> None:
    """Refuse a case that is not the same all around the axis, given any reason why it must be."""
    cause = scope.off_axis(case)
    if cause:
        why = f", since {reason}" if reason else ""
        raise InputError(f"{cause}, but this job finds only axisymmetric states{why}; use run")


def axial_reason(case: Case, method: str = "newton", key: str = "", azimuthal: int = 0) -> str:
    """Return why a steady job has to stay on the axis even with `mesh.azimuthal_modes`, if it has.

    A continuation gives its `key`, and its highest `azimuthal` wavenumber.
    """
    felt = scope.force_variables(case) & {*MOTION}
    slopes = "".join(gradients.directions(case, species) for species in scope.homes(case))
    is_pulled_sideways = isinstance(case.physics.force, tuple) or bool({*slopes} & {"x", "y"})
    immobile = [name for name, species in case.species.items() if not species.diffusivity]
    if case.tube.radius:
        return CONFINED
    if method == "picard":
        return "Picard's iteration knows only the axis"
    if azimuthal:
        return "--azimuthal follows each m about an axisymmetric state"
    if key in (*_DROP_KEYS, *PLACING_KEYS):
        return f"each value of {key} would need new tables of the flow"
    if felt & {"x", "y"} or (felt and is_pulled_sideways and not has_walls(case)):
        return "the force changes as the particle moves or turns sideways"
    if immobile:
        return f"{immobile[0]} does not diffuse, and so every pattern of it is neutral"
    if case.python.names and not has_walls(case):
        return "nothing says which turns a script's physics allows in the open fluid"
    return ""


def check_count(count: int) -> None:
    """Refuse a number of eigenvalues that is out of range."""
    if not isinstance(count, int) or not 1 <= count <= MAX_EIGENVALUES:
        raise InputError(f"--count must be from 1 to {MAX_EIGENVALUES}, got {count!r}")


def check_azimuthal(highest: int) -> None:
    """Refuse a highest azimuthal wavenumber that is out of range."""
    check_whole_option("--azimuthal", highest, MAX_AZIMUTHAL)


def check_whole_option(option: str, value: object, limit: int) -> None:
    """Refuse a value of an option that is not a whole number from 0 to `limit`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= limit:
        raise InputError(f"{option} must be from 0 to {limit}, got {value!r}")


@dataclass(frozen=True)
class Range:
    """The values of one key that a continuation sets out to cover.

    Attributes:
        key: The dotted key, as the case spells it.
        name: The name of its column in the branch's table.
        start: Its value in the case.
        end: The value at which the continuation stops.
    """

    key: str
    name: str
    start: float
    end: float

    @classmethod
    def of(cls, case: Case, key: str, end: object, steady: bool = True) -> Self:
        """Return the range from a key's value in a case to `end`, if a continuation can cover it.

        The case at the end has to be constant in time if `steady`, and else axisymmetric.
        """
        key = case.spelt(key)
        start = starting_value(case, key)
        check_changeable(case, key)
        last = _final_value(case, key, end)
        case_at_end = case.replace({key: last})
        if steady:
            check_steady(case_at_end)
        else:
            check_axisymmetric(case_at_end)
            check_level(case_at_end)
        if abs(last - start) <= _LEAST_RELATIVE_SPAN * abs(start):
            raise InputError(f"--to: {key} is {start:g} already")
        (name,) = column_names([key], case.species)
        return cls(key, name, start, last)

    @property
    def span(self) -> float:
        return self.end - self.start


def _has_force(case: Case) -> bool:
    """Tell whether `physics.force` is anything but a constant 0, given the case's parameters."""
    forces = (force.bound(case.parameters) for force in scope.applied_forces(case))
    return any(force.names or force.at({}) != 0 for force in forces)


def keeps_mesh(key: str) -> bool:
    """Tell whether a key is of a kind that can vary on one mesh."""
    return keys.generic(key) in _CONTINUATION_KEYS


def starting_value(case: Case, key: str, job: str = "continuation") -> float:
    """Return a key's number in a case. Refuse a key that a job cannot vary on one mesh there."""
    if not keeps_mesh(key):
        raise InputError(
            f"{key}: {job} needs a number that leaves the mesh as it is: one of "
            f"{', '.join(_CONTINUATION_KEYS)}. For other keys use sweep --steady"
        )
    if key in _DROP_KEYS and case.particle.kind != "drop":
        raise InputError(f'{key}: it has no effect unless particle.kind is "drop"')
    if key == "walls.gap" and has_free_gap(case):
        raise InputError(
            f"{key}: a free gap is solved for, and this key is only its first guess. "
            "Set walls.held, or vary the force"
        )
    if key == "units.gravity" and not case.units.density_difference:
        raise InputError(f"{key}: it has no effect without units.density_difference")
    start = case.settings().get(key)
    if isinstance(start, list) and key.endswith(".gradient"):
        raise InputError(
            f'{key}: to vary a list, write it with a parameter, as in ["g", 0, 0], '
            "and vary parameters.g"
        )
    if not isinstance(start, float):
        raise InputError(f"{key}: the case must give it a number to start from")
    return start


def _final_value(case: Case, key: str, end: object) -> float:
    """Read the value at which a continuation stops. It may have a unit."""
    is_physical = dimensions.dimension_of(key, {}) and has_unit(end)
    if is_physical or (key in WEIGHT_KEYS and end is not None):
        end = case.replace({key: end}).settings()[key]
    try:
        return values.real(end)
    except ValueError as error:
        raise InputError(f"--to: {error}") from None
