"""Every key of a case, with its default and its range."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from phoretic_fem.case import reading, scope, values
from phoretic_fem.case.tube import CONFINED, long_enough
from phoretic_fem.case.tube import check as check_tube
from phoretic_fem.case.units import implied, quantity
from phoretic_fem.errors import InputError

MAX_DEGREE = 12
MAX_NODES = 10_000_000
MAX_MODES = 256
MAX_TIME = 1e9
MAX_STEPS = 1_000_000_000
MAX_ROWS = 100_000_000
MAX_SWITCHES = 1_000_000
MAX_SNAPSHOTS = 100_000

Real = Annotated[float, BeforeValidator(values.real)]
Whole = Annotated[int, BeforeValidator(values.whole)]
Positive = Annotated[Real, Field(gt=0)]
Amount = Annotated[Real, Field(ge=-values.MAX_AMOUNT, le=values.MAX_AMOUNT)]
Rate = Annotated[Real, Field(ge=0, le=1e9)]
Flag = Annotated[bool, BeforeValidator(values.flag)]
Law = Annotated[float | str, BeforeValidator(values.formula_or_amount)]
Pull = float | str
Sizeable, Signed = Field(ge=1e-30, le=1e30), Field(ge=-1e40, le=1e40)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)


class Physics(Section):
    peclet: Rate = 10.0
    activity: Law = 1.0
    mobility: Law = 1.0
    force: Annotated[Pull | tuple[Pull, Pull, Pull], values.vector(values.formula_or_number)] = 0.0
    force_box: Positive | None = None
    sink: Rate = 0.0
    damkohler: Rate = 0.0
    surface_concentration: Amount | None = None
    reaction: Law = 0.0


class Species(Section):
    lives: Annotated[Literal["fluid", "surface", "interior"], values.choice(*scope.HOMES)] = "fluid"
    diffusivity: Rate = 1.0
    activity: Law = 0.0
    reaction: Law = 0.0
    mobility: Law = 0.0
    far: Amount = 0.0
    initial: Law | None = None


class Particle(Section):
    kind: Annotated[Literal["rigid", "drop"], values.choice("rigid", "drop")] = "rigid"
    viscosity_ratio: Annotated[Real, Field(ge=0, le=1e12)] = 1.0
    slip_ratio: Annotated[Real, Field(ge=0, le=1e12)] = 0.0
    aspect_ratio: Annotated[Real, Field(ge=0.1, le=10)] = 1.0


class Mesh(Section):
    outer_radius: Annotated[Real, Field(gt=1, le=1e5)] = 100.0
    first_cell: Annotated[Real, Field(ge=1e-5)] = 0.388
    degree: Annotated[Whole, Field(ge=2, le=MAX_DEGREE)] = 8
    radial_cells: Annotated[Whole, Field(ge=2, le=1000)] | None = None
    angular_cells: Annotated[Whole, Field(ge=2, le=2000)] = 15
    azimuthal_modes: Annotated[Whole, Field(ge=0, le=MAX_MODES)] = 0
    tolerance: Annotated[Real, Field(ge=1e-9, le=1e-2)] | None = None
    file: Annotated[Path | None, BeforeValidator(values.path)] = None

    @property
    def rings(self) -> int:
        """`radial_cells`, or if that is unset, enough to keep the default mesh's grading."""
        return self.radial_cells or max(15, math.floor(7.5 * math.log10(self.outer_radius)))

    @property
    def nodes(self) -> int:
        return (self.degree * self.rings + 1) * (self.degree * self.angular_cells + 1)


class Tube(Section):
    radius: Annotated[Real, Field(gt=0, le=1000)] | None = None
    half_length: Annotated[Real, Field(gt=0, le=1e5)] | None = None
    flow: Annotated[Real, Field(ge=-1000, le=1000)] = 0.0


class Flow(Section):
    far_field: Annotated[Literal["stokeslet", "paper"], values.choice("stokeslet", "paper")] = (
        "stokeslet"
    )


class Initial(Section):
    dipole: Annotated[float | tuple[float, float, float], values.vector(values.amount)] = 0.1
    quadrupole: Amount = 0.0
    noise: Annotated[Real, Field(ge=0, le=values.MAX_AMOUNT)] = 0.0
    seed: Annotated[Whole, Field(ge=0, le=1e15)] = 0
    form: Annotated[Literal["consistent", "paper"], values.choice("consistent", "paper")] = (
        "consistent"
    )
    from_: Annotated[Path | None, BeforeValidator(values.path)] = Field(default=None, alias="from")
    add_dipole: Flag = False


class Time(Section):
    end: Annotated[Real, Field(ge=1e-9, le=MAX_TIME)] = 1000.0
    step: Annotated[float | Literal["auto"], BeforeValidator(values.step)] = "auto"
    tolerance: Annotated[Real, Field(ge=1e-12, le=0.1)] = 3e-5
    damped_start: Flag = True
    theta: Annotated[Real, Field(ge=0.5, le=1)] = 0.5
    coupling: Annotated[Literal["implicit", "lagged"], values.choice("implicit", "lagged")] = (
        "implicit"
    )


class Solver(Section):
    path: Annotated[Literal["tuned", "plain"], values.choice("tuned", "plain")] = "tuned"
    tolerance: Annotated[Real, Field(gt=0, le=0.1)] | None = None
    petsc: Annotated[dict[str, Any], BeforeValidator(values.petsc_options)] = {}


class Output(Section):
    every: Positive = 1.0
    fields_every: Positive | None = None
    average: Annotated[tuple[float, float] | None, BeforeValidator(values.window)] = None
    picture: Flag = True
    checkpoint_seconds: Annotated[Real, Field(ge=0)] = 300.0


class Units(Section):
    radius: Annotated[float, quantity("m", "length"), Sizeable] | None = None
    diffusivity: Annotated[float, quantity("m^2/s", "diffusivity"), Sizeable] | None = None
    viscosity: Annotated[float, quantity("Pa s", "viscosity"), Sizeable] | None = None
    activity: Annotated[float, quantity("mol/(m^2 s)", "flux per area"), Signed] | None = None
    mobility: Annotated[float, quantity("m^5/(mol s)", "mobility"), Signed] | None = None
    tension_slope: (
        Annotated[float, quantity("N m^2/mol", "tension per concentration"), Signed] | None
    ) = None


class Python(Section):
    """The record of what a script added. The command line cannot repeat such a run."""

    terms: tuple[str, ...] = ()
    slip: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.terms if self.slip is None else (*self.terms, self.slip)


class Case(Section):
    """A complete, checked and immutable description of a job. Make one with `Case.load`."""

    physics: Physics = Physics()
    parameters: dict[str, Real] = {}
    species: dict[str, Species] = {}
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
        sizes = ("outer_radius", "first_cell", "radial_cells", "angular_cells")
        tube = self.tube.radius
        causes = [
            (
                self.particle.kind == "rigid",
                "particle",
                ("viscosity_ratio", "slip_ratio"),
                "on a rigid particle",
            ),
            (
                self.physics.surface_concentration is not None,
                "physics",
                ("activity", "damkohler"),
                "with physics.surface_concentration",
            ),
            (self.mesh.file, "mesh", sizes, "with mesh.file"),
            (self.mesh.file, "tube", ("half_length",), "with mesh.file"),
            (not (tube or self.mesh.file), "tube", ("half_length",), "without tube.radius"),
            (tube and not self.mesh.file, "mesh", ("outer_radius",), "with tube.radius"),
            (tube, "flow", ("far_field",), "with tube.radius"),
            (not self.initial.noise, "initial", ("seed",), "without initial.noise"),
            *(
                (self.python.slip, f"species.{name}", ("mobility",), "with a script's slip law")
                for name in self.species
            ),
        ]
        mine, defaults = self.settings(), Case().settings()
        return [*self._doubts, *scope.doubts(self)] + [
            f"{table}.{name} has no effect {why}"
            for holds, table, names, why in causes
            for name in names
            if holds and mine.get(f"{table}.{name}", 0) != defaults.get(f"{table}.{name}", 0)
        ]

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
    def _check_particle(self) -> Self:
        particle = self.particle
        if particle.aspect_ratio != 1 and particle.kind == "drop":
            raise ValueError("particle.aspect_ratio: a drop must be a sphere")
        if particle.aspect_ratio != 1 and self.mesh.file:
            raise ValueError("particle.aspect_ratio: the shape is already given by mesh.file")
        if particle.kind == "drop" and particle.viscosity_ratio == 0 and particle.slip_ratio > 0:
            raise ValueError(
                "particle.slip_ratio: must be 0 when particle.viscosity_ratio is, "
                "or the slip would be infinite"
            )
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        scope.check(self)
        check_tube(self)
        if self.tube.radius and (cause := scope.off_axis(self)):
            raise ValueError(f"{cause}, but {CONFINED}")
        if not self.mesh.azimuthal_modes and (cause := scope.off_axis(self)):
            raise ValueError(
                f"{cause}, which needs a run in 3D: set mesh.azimuthal_modes, say to 12"
            )
        return self

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        mesh, end = self.mesh, self.time.end
        if 0 < self.physics.peclet < 1e-12:
            raise ValueError(
                f"physics.peclet: must be 0 or at least 1e-12, got {self.physics.peclet}"
            )
        if mesh.first_cell >= mesh.outer_radius - 1:
            raise ValueError(
                f"mesh.first_cell: {mesh.first_cell:g} does not fit in the gap of "
                f"{mesh.outer_radius - 1:g} between the particle and mesh.outer_radius"
            )
        if mesh.nodes > MAX_NODES:
            raise ValueError(
                f"mesh.degree, mesh.radial_cells and mesh.angular_cells give {mesh.nodes:,} "
                f"nodes; the limit is {MAX_NODES:,}"
            )
        if self.output.average and self.output.average[1] > end:
            raise ValueError(f"output.average: the window ends after time.end = {end:g}")
        for key, interval, limit, things in [
            ("time.step", self.time.step, MAX_STEPS, "steps"),
            ("output.every", self.output.every, MAX_ROWS, "rows"),
            ("output.fields_every", self.output.fields_every, MAX_SNAPSHOTS, "snapshots"),
            ("physics.force_box", self.physics.force_box, MAX_SWITCHES, "switches"),
        ]:
            if isinstance(interval, float) and end > limit * interval:
                raise ValueError(
                    f"{key}: {interval:g} gives more than the limit of {limit:,} {things} "
                    f"up to time.end = {end:g}"
                )
        return self


KEYS = [
    f"{section}.{field.alias or name}"
    for section, table in Case.model_fields.items()
    if isinstance(table.default, Section)
    for name, field in type(table.default).model_fields.items()
] + [f"parameters.{reading.NAME}", *(f"species.{reading.NAME}.{x}" for x in Species.model_fields)]
