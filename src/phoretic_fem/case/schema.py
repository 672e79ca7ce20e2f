"""The public `Case`: how a whole case is loaded, checked, changed and written out."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import ConfigDict, PrivateAttr, ValidationError, model_validator

from phoretic_fem.case import (
    dimensions,
    gradients,
    keys,
    reading,
    scope,
    tube,
    units,
    values,
    walls,
)
from phoretic_fem.case.crosschecks import check_case
from phoretic_fem.case.doubts import formula_doubts, idle_key_doubts
from phoretic_fem.case.sections import (
    STANDARD_GRAVITY,
    CaseSection,
    CaseTables,
    Python,
    Species,
    Units,
    WallsSection,
)
from phoretic_fem.errors import InputError

# The default of `solver.tolerance` is this over the cube of the step, taken within these bounds.
_TOLERANCE_AT_UNIT_STEP = 1e-9
_SHORT_STEP = 0.1
_LONG_STEP = 2.0
_SCALING_KEYS = ("units.", "physics.peclet", "particle.kind", "particle.viscosity_ratio")


def _list_keys() -> list[str]:
    """List every dotted key of a case, with `keys.NAME` for a parameter's or a species' name."""
    known = []
    for table_name, table in CaseTables.model_fields.items():
        if isinstance(table.default, CaseSection):
            for name, field in type(table.default).model_fields.items():
                known.append(f"{table_name}.{field.alias or name}")
    known.append(f"parameters.{keys.NAME}")
    known.extend(f"species.{keys.NAME}.{name}" for name in Species.model_fields)
    return known


KEYS = _list_keys()
# The defaults that `Case.settings` has only in a case with walls, or with a weight.
FEATURE_DEFAULTS = keys.flatten(
    {"walls": WallsSection().model_dump(exclude_none=True), "units.gravity": STANDARD_GRAVITY}, KEYS
)


class Case(CaseTables):
    """A complete, checked and immutable description of a job. Make one with `Case.load`."""

    model_config = ConfigDict(defer_build=False)

    # Warnings about how the case was read.
    _doubts: tuple[str, ...] = ()
    # The keys whose values were not given, but follow from [units].
    _implied: tuple[str, ...] = ()
    # The keys that were given with a unit, and their values as text in SI.
    _physical: dict[str, Any] = PrivateAttr(default={})
    # The keys that a job is going to change, whose terms the model needs even while they are 0.
    _varied: tuple[str, ...] = ()

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a case file, or take the defaults, and apply overrides by dotted key.

        An override of None restores a key's default. Any mistake raises `InputError`.
        """
        settings = {} if path is None else reading.read_file(Path(path), KEYS)
        case = cls._from_settings(keys.with_overrides(settings, overrides or {}, KEYS))
        if path is not None and not settings:
            rest = "every other key" if overrides else "every key"
            return case.doubted(f"the case file {path} sets no key, so {rest} has its default")
        return case

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a copy with other values for some dotted keys."""
        settings = keys.with_overrides(self.given(), overrides, KEYS)
        return varying(self._from_settings(settings).doubted(*self._doubts), *self._varied)

    def settings(self) -> dict[str, Any]:
        """Return every key that has a value, by its dotted name, with the defaults resolved.

        The defaults of [walls] and of `units.gravity` are left out where they play no part.
        """
        tables = self._tables()
        tables["mesh"]["radial_cells"] = self.mesh.rings
        if self.tube.radius and not self.mesh.file:
            tables["tube"]["half_length"] = self.half_length
        tables["solver"]["tolerance"] = self.iteration_tolerance
        if not walls.has_walls(self):
            del tables["walls"]
        if self.units.density_difference is None and self.units.gravity == STANDARD_GRAVITY:
            del tables["units"]["gravity"]
        return keys.flatten(tables, KEYS)

    def given(self) -> dict[str, Any]:
        """Return the keys that were set, without the defaults or what follows from [units].

        A key that was given with a unit has text in SI.
        """
        settings = keys.flatten(self._tables(exclude_unset=True), KEYS)
        settings |= self._physical
        return {key: value for key, value in settings.items() if key not in self._implied}

    def to_toml(self) -> str:
        """Return the text of a case file that gives this case again."""
        return tomli_w.dumps(keys.nest(self.settings() | self._physical))

    def spelt(self, text: str) -> str:
        """Return a dotted key as this case spells it. Raise `InputError` for an unknown one."""
        (key,) = keys.flatten({text: None}, KEYS)
        return keys.respelt(key, self.settings())

    def doubted(self, *doubts: str) -> Self:
        """Return a copy that also carries these warnings about how the case was read."""
        copy = self.model_copy()
        copy._doubts = (*self._doubts, *doubts)
        return copy

    def doubts(self) -> list[str]:
        """Return the warnings about how the case was read, its formulas and its idle keys."""
        return [
            *self._doubts,
            *formula_doubts(self),
            *idle_key_doubts(self, self.settings(), defaults=Case().settings()),
        ]

    @property
    def iteration_tolerance(self) -> float:
        """`solver.tolerance`, or if that is unset, one that keeps a resumed run within 1e-7.

        The longer a fixed step, the more of an iteration's last change is left as error.
        """
        if self.solver.tolerance is not None:
            return self.solver.tolerance
        if self.time.step == "auto":
            step = _SHORT_STEP
        else:
            step = min(max(self.time.step, _SHORT_STEP), _LONG_STEP)
        tolerance = _TOLERANCE_AT_UNIT_STEP / step**3
        return float(f"{tolerance:.0e}")

    @property
    def half_length(self) -> float:
        """`tube.half_length`, or if that is unset, a length that is enough for 1e-6."""
        return tube.half_length(self)

    def __eq__(self, other: object) -> bool:
        """Compare the values alone, however they were given and whatever was doubted."""
        return isinstance(other, Case) and vars(self) == vars(other)

    @classmethod
    def _from_settings(cls, settings: keys.Settings) -> Self:
        """Make a case of these settings, in which a key may have a unit."""
        physical = dimensions.physical_values(settings)
        if not physical:
            return cls._with_implied(settings)
        scaling = {key: value for key, value in settings.items() if key.startswith(_SCALING_KEYS)}
        scaled = dimensions.scaled_values(physical, settings | cls._scaling_settings(scaling))
        try:
            case = cls._with_implied(settings | scaled)
        except InputError as error:
            notes = [f"{key} is {scaled[key]}" for key in scaled if key in str(error)]
            if not notes:
                raise
            raise InputError(f"{error}. In scaled units, {' and '.join(notes)}") from None
        case._physical = physical
        return case

    @classmethod
    def _scaling_settings(cls, given: keys.Settings) -> keys.Settings:
        """Return the values of all the keys on which the scales rest, from those that are given."""
        settings = cls._with_implied(given).settings()
        return {key: value for key, value in settings.items() if key.startswith(_SCALING_KEYS)}

    @classmethod
    def _with_implied(cls, settings: keys.Settings) -> Self:
        """Make a case of these settings, and of the values that their [units] imply."""
        case = cls._validated(settings)
        if case.units == Units():
            return case
        implied = units.implied(case.settings(), given=settings)
        if implied:
            case = cls._validated(settings | implied)
            case._implied = tuple(implied)
        return case

    @classmethod
    def _validated(cls, settings: keys.Settings) -> Self:
        """Make a case of exactly these settings, or raise `InputError` with a line per fault."""
        try:
            return cls.model_validate(keys.nest(settings))
        except ValidationError as error:
            raise InputError("\n".join(map(values.explain, error.errors()))) from None

    def _tables(self, exclude_unset: bool = False) -> dict[str, Any]:
        """Return the values as nested tables of plain data. [python] is left out if empty."""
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
        check_case(self)
        return self


def as_given(case: Case) -> str:
    """Return the text of a case file with only the keys that were set, so that others can vary."""
    return tomli_w.dumps(keys.nest(case.given()))


def varying[C: Case](case: C, *varied: str) -> C:
    """Return a copy of a case, whose model lets a job change these keys too."""
    copy = case.model_copy()
    copy._varied = (*case._varied, *varied)
    return copy


def sloping_species(case: Case) -> tuple[str, ...]:
    """Return the species that have a gradient, or that a job is going to give one."""
    return tuple(
        species
        for species, home in scope.homes(case).items()
        if home == "fluid"
        and (gradients.directions(case, species) or gradients.key_of(species) in case._varied)
    )


def tied_to_peclet(case: Case) -> dict[str, Any]:
    """Return the keys that were given with a unit whose scale changes with Pe, as text in SI."""
    if not case._physical:
        return {}
    settings = case.settings()
    found = {}
    for key, value in case._physical.items():
        dimension = dimensions.dimension_of(key, settings)
        if dimension and dimension.needs_speed:
            found[key] = value
    return found
