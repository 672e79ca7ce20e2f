"""What the jobs on steady states ask of a case, and which numbers may change on one mesh."""

from dataclasses import dataclass
from numbers import Integral
from typing import Self

from phoretic_fem.case import reading, scope, values
from phoretic_fem.case.columns import column_names
from phoretic_fem.case.schema import Case
from phoretic_fem.errors import InputError

MAX_EIGENVALUES = 50
MAX_AZIMUTHAL = 32

_DROP_KEYS = ("particle.viscosity_ratio", "particle.slip_ratio")
_VARIED_KEYS = (
    "physics.peclet", "physics.activity", "physics.mobility", "physics.force", "physics.sink",
    "physics.damkohler", "physics.surface_concentration", "physics.reaction", *_DROP_KEYS,
    "tube.flow", f"parameters.{reading.NAME}",
    *(f"species.{reading.NAME}.{name}" for name in ("diffusivity", *scope.LAWS, "far")),
)  # fmt: skip


def number_name(key: str) -> str:
    """What a system calls the number with this dotted key."""
    return key.removeprefix("physics.").removeprefix("particle.")


def changing_key(case: Case) -> str | None:
    """One that varies in time, if any does."""
    found, forces = scope.formulas(case), (x.bound(case.parameters) for x in scope.forces(case))
    if case.physics.force_box and any(force.names or force.at({}) for force in forces):
        return "physics.force_box"
    return next((key for key, formula in found.items() if "t" in formula.names), None)


def check_steady(case: Case) -> None:
    check_axisymmetric(case)
    if key := changing_key(case):
        what = "a force" if key.startswith("physics.force") else "a case"
        raise InputError(f"{key}: {what} that varies in time has no steady state; use run")


def check_axisymmetric(case: Case) -> None:
    if cause := scope.off_axis(case):
        raise InputError(f"{cause}, but this job finds only axisymmetric states; use run")


def check_changeable(case: Case, key: str) -> None:
    """Refuse a key whose change would need another mesh or another start."""
    if moved := scope.moved_jumps(case, key):
        raise InputError(f"{key}: it moves a jump of {moved[0]}, and so the mesh. Use sweep")
    if closed := scope.fixed_starts(case, key):
        raise InputError(f"{key}: it sets the start of {closed[0]}, which has passed. Use sweep")


def check_count(count: int) -> None:
    if not isinstance(count, int) or not 1 <= count <= MAX_EIGENVALUES:
        raise InputError(f"--count must be from 1 to {MAX_EIGENVALUES}, got {count!r}")


def check_azimuthal(highest: int) -> None:
    if (
        type(highest) is bool
        or not isinstance(highest, Integral)
        or not 0 <= int(highest) <= MAX_AZIMUTHAL
    ):
        raise InputError(f"--azimuthal must be from 0 to {MAX_AZIMUTHAL}, got {highest!r}")


@dataclass(frozen=True)
class Range:
    """The values of one key that a continuation sets out to cover."""

    key: str
    name: str  # of its column
    start: float
    end: float

    @classmethod
    def of(cls, case: Case, key: str, end: object, steady: bool = True) -> Self:
        key = case.spelt(key)
        if reading.lowered(key, reading.NAME) not in _VARIED_KEYS:
            raise InputError(
                f"{key}: continuation needs a number that leaves the mesh as it is: one of "
                f"{', '.join(_VARIED_KEYS)}. For other keys use sweep --steady"
            )
        if key in _DROP_KEYS and case.particle.kind != "drop":
            raise InputError(f'{key}: it has no effect unless particle.kind is "drop"')
        if not isinstance(start := case.settings().get(key), float):
            raise InputError(f"{key}: the case must give it a number to start from")
        check_changeable(case, key)
        try:
            number = values.real(end)
        except ValueError as error:
            raise InputError(f"--to: {error}") from None
        (check_steady if steady else check_axisymmetric)(case.replace({key: number}))
        if abs(number - start) <= 1e-9 * abs(start):
            raise InputError(f"--to: {key} is {start:g} already")
        return cls(key, column_names([key], case.species)[0], start, number)

    @property
    def span(self) -> float:
        return self.end - self.start
