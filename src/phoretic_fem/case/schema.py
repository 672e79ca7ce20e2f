"""A whole case: how it is loaded, changed and written out."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import Field, ValidationError, model_validator

from phoretic_fem.case import across, reading, scope, values
from phoretic_fem.case.sections import (
    Flow,
    Initial,
    Mesh,
    Output,
    Particle,
    Physics,
    Python,
    Real,
    Section,
    Solver,
    Species,
    Time,
    Tube,
    Units,
)
from phoretic_fem.case.tube import long_enough
from phoretic_fem.case.units import implied
from phoretic_fem.errors import InputError


class Case(Section):
    """A complete, checked and immutable description of a job. Make one with `Case.load`."""

    physics: Physics = Physics()
    parameters: dict[str, Real] = Field(default={})
    species: dict[str, Species] = Field(default={})
    particle: Particle = Particle()
    mesh: Mesh = Mesh()
    tube: Tube = Tube()
    flow: Flow = Flow()
    initial: Initial = Initial()
    time: Time = Time()
    solver: Solver = Solver()
    output: Output = Output()
    units: Units = Units()
    python: Python = Python()
    _doubts: tuple[str, ...] = ()
    _implied: tuple[str, ...] = ()

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a case file, or take the defaults, and apply overrides by dotted key.

        An override of None restores a key's default. Any mistake raises `InputError`.
        """
        settings = reading.read_file(Path(path), KEYS) if path is not None else {}
        case = cls._from_settings(dict(settings), overrides or {})
        if path is not None and not settings:
            rest = "every other key" if overrides else "every key"
            return case.doubted(f"the case file {path} sets no key, so {rest} has its default")
        return case

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """A copy with other values for some dotted keys."""
        return self._from_settings(self.given(), overrides).doubted(*self._doubts)

    def spelt(self, text: str) -> str:
        """A dotted key as this case spells it."""
        (key,) = reading.flatten({text: None}, KEYS)
        return reading.respelt(key, self.settings())

    def doubted(self, *doubts: str) -> Self:
        """The same case, with reasons to think that it is not the one that was meant."""
        copy = self.model_copy()
        copy._doubts = (*self._doubts, *doubts)
        return copy

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and vars(self) == vars(other)

    @classmethod
    def _from_settings(cls, settings: reading.Settings, overrides: Mapping[str, Any]) -> Self:
        spellings = list(settings)
        for key, value in overrides.items():
            reading.override(settings, key, value, KEYS, spellings)
        case = cls._validated(settings)
        if case.units != Units() and (fixed := implied(case.settings(), settings)):
            case = cls._validated(settings | fixed)
            case._implied = tuple(fixed)
        return case

    @classmethod
    def _validated(cls, settings: reading.Settings) -> Self:
        try:
            return cls.model_validate(reading.nest(settings))
        except ValidationError as error:
            raise InputError("\n".join(map(values.explain, error.errors()))) from None

    @property
    def iteration_tolerance(self) -> float:
        """`solver.tolerance`, or if that is unset, one that keeps a resumed run within 1e-7.

        The longer a fixed step, the more of an iteration's last change is left as error.
        """
        step = 0.1 if self.time.step == "auto" else min(max(self.time.step, 0.1), 2.0)
        return self.solver.tolerance or float(f"{1e-9 / step**3:.0e}")

    @property
    def half_length(self) -> float:
        """`tube.half_length`, or if that is unset, enough for 1e-6."""
        return self.tube.half_length or long_enough(self)

    def doubts(self) -> list[str]:
        """Warnings of how the case was read, and of each key that has a value to no effect."""
        idle = across.idle_keys(self, Case().settings())
        return [*self._doubts, *scope.doubts(self), *idle]

    def settings(self) -> dict[str, Any]:
        """Every key that has a value, as resolved, by its dotted name."""
        tables = self._tables()
        tables["mesh"]["radial_cells"] = self.mesh.rings
        if self.tube.radius and not self.mesh.file:
            tables["tube"]["half_length"] = self.half_length
        tables["solver"]["tolerance"] = self.iteration_tolerance
        return reading.flatten(tables, KEYS)

    def given(self) -> dict[str, Any]:
        """Only the keys that were set, and not those that follow from them."""
        given = reading.flatten(self._tables(exclude_unset=True), KEYS)
        return {key: value for key, value in given.items() if key not in self._implied}

    def to_toml(self) -> str:
        """A case file that gives this case again."""
        return tomli_w.dumps(reading.nest(self.settings()))

    def _tables(self, exclude_unset: bool = False) -> dict[str, Any]:
        unused = {"python"} if self.python == Python() else set()
        return self.model_dump(
            mode="json",
            by_alias=True,
            exclude_none=True,
            exclude=unused,
            exclude_unset=exclude_unset,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        across.check(self)
        return self


KEYS = [
    f"{section}.{field.alias or name}"
    for section, table in Case.model_fields.items()
    if isinstance(table.default, Section)
    for name, field in type(table.default).model_fields.items()
] + [f"parameters.{reading.NAME}", *(f"species.{reading.NAME}.{x}" for x in Species.model_fields)]
