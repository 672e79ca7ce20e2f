"""Every key of a case, table by table, with its default and its range."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from phoretic_fem.case import scope, values
from phoretic_fem.case.units import quantity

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
