"""What the jobs on steady states ask of a case."""

from dataclasses import dataclass
from typing import Self

from phoretic_fem.case import reading, values
from phoretic_fem.case.formula import Formula
from phoretic_fem.case.schema import KEYS, Case
from phoretic_fem.errors import InputError

MAX_EIGENVALUES = 50

_DROP_KEYS = ("particle.viscosity_ratio", "particle.slip_ratio")
_VARIED_KEYS = (
    "physics.peclet", "physics.activity", "physics.mobility", "physics.force", "physics.sink",
    "physics.damkohler", "physics.surface_concentration", *_DROP_KEYS,
)  # fmt: skip


def steady_force(case: Case) -> float | None:
    """ε, unless it varies in time."""
    force = case.physics.force
    if isinstance(force, str):
        formula = Formula(force, ["t"])
        if formula.varies:
            return None
        force = float(formula(t=0.0))
    return None if force and case.physics.force_box else force


def check_steady(case: Case) -> None:
    if steady_force(case) is None:
        key = "physics.force_box" if case.physics.force_box else "physics.force"
        raise InputError(f"{key}: a force that varies in time has no steady state; use run")


def check_count(count: int) -> None:
    if not isinstance(count, int) or not 1 <= count <= MAX_EIGENVALUES:
        raise InputError(f"--count must be from 1 to {MAX_EIGENVALUES}, got {count!r}")


@dataclass(frozen=True)
class Range:
    """The values of one key that a continuation sets out to cover."""

    key: str
    start: float
    end: float

    @classmethod
    def of(cls, case: Case, key: str, end: object) -> Self:
        (key,) = reading.flatten({key: None}, KEYS)
        if key not in _VARIED_KEYS:
            raise InputError(
                f"{key}: continuation needs a number that leaves the mesh as it is: one of "
                f"{', '.join(_VARIED_KEYS)}. For other keys use sweep --steady"
            )
        if key in _DROP_KEYS and case.particle.kind != "drop":
            raise InputError(f'{key}: it has no effect unless particle.kind is "drop"')
        if key == "physics.force" and case.physics.force_box:
            raise InputError("physics.force_box: a force that varies in time has no steady state")
        if not isinstance(start := case.settings().get(key), float):
            raise InputError(f"{key}: the case must give it a number to start from")
        try:
            number = values.real(end)
        except ValueError as error:
            raise InputError(f"--to: {error}") from None
        case.replace({key: number})
        if abs(number - start) <= 1e-9 * abs(start):
            raise InputError(f"--to: {key} is {start:g} already")
        return cls(key, start, number)

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2]

    @property
    def span(self) -> float:
        return self.end - self.start
