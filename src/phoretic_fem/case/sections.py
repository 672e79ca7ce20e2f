"""Every key of a case, table by table, with its default and its range.

docs/case.md says what each key means. The checks that span several keys are in `crosschecks`.
"""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from phoretic_fem.case import values
from phoretic_fem.case.quantities import quantity

MIN_PECLET = 1e-12  # unless it is 0
MAX_DEGREE = 12
MAX_NODES = 10_000_000
MAX_MODES = 256
FEWEST_AUTOMATIC_MODES = 4
MAX_TIME = 1e9
MAX_STEPS = 1_000_000_000
MAX_ROWS = 100_000_000
MAX_SWITCHES = 1_000_000
MAX_SNAPSHOTS = 100_000
LEAST_WALL_GAP = 0.005
GREATEST_WALL_GAP = 1000.0
# A gap of exactly the least has to pass, however it was rounded.
WALL_GAP_SLACK = 1e-9 * LEAST_WALL_GAP
STANDARD_GRAVITY = 9.80665  # m/s²

# The default mesh has 15 rings up to R = 100, and a larger one has as many in each decade of R.
_FEWEST_DEFAULT_RINGS = 15
_RINGS_PER_DECADE = 7.5

Real = Annotated[float, BeforeValidator(values.real)]
Whole = Annotated[int, BeforeValidator(values.whole)]
Positive = Annotated[Real, Field(gt=0)]
Amount = Annotated[Real, Field(ge=-values.MAX_AMOUNT, le=values.MAX_AMOUNT)]
Rate = Annotated[Real, Field(ge=0, le=1e9)]
Flag = Annotated[bool, BeforeValidator(values.flag)]
Law = Annotated[float | str, BeforeValidator(values.formula_or_amount)]
ForceComponent = float | str
Force = Annotated[
    ForceComponent | tuple[ForceComponent, ForceComponent, ForceComponent],
    values.vector(values.formula_or_number),
]
Gradient = Annotated[
    float | str | tuple[float | str, float | str, float | str],
    values.vector(values.formula_or_amount),
]
Home = Annotated[
    Literal["fluid", "surface", "interior"], values.choice("fluid", "surface", "interior")
]
FarField = Annotated[Literal["stokeslet", "paper"], values.choice("stokeslet", "paper")]
InitialForm = Annotated[Literal["consistent", "paper"], values.choice("consistent", "paper")]
TimeCoupling = Annotated[Literal["implicit", "lagged"], values.choice("implicit", "lagged")]

# The ranges of quantities in SI.
_POSITIVE_SI = Field(ge=1e-30, le=1e30)
_UNSIGNED_SI = Field(ge=0, le=1e30)
_SIGNED_SI = Field(ge=-1e40, le=1e40)


def _read_gap(value: object) -> float:
    """Read a gap to a wall. One that misses the least by round-off becomes the least."""
    gap = values.real(value)
    return LEAST_WALL_GAP if 0 < LEAST_WALL_GAP - gap <= WALL_GAP_SLACK else gap


def _read_modes(value: object) -> int | str:
    """Read the highest azimuthal wavenumber, which is a whole number or "auto"."""
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    values.real(value, "a whole number or 'auto'")
    modes = values.whole(value)
    if not 0 <= modes <= MAX_MODES:
        raise ValueError(f"must be at least 0 and at most {MAX_MODES}, got {modes}")
    return modes


Gap = Annotated[float, BeforeValidator(_read_gap), Field(ge=LEAST_WALL_GAP, le=GREATEST_WALL_GAP)]


class CaseSection(BaseModel):
    """An immutable table of a case, which refuses any key that it does not declare."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)


class Physics(CaseSection):
    """The keys of [physics]: the solute c, and the force on the particle."""

    peclet: Rate = 10.0
    activity: Law = 1.0
    mobility: Law = 1.0
    force: Force = 0.0
    force_box: Positive | None = None
    sink: Rate = 0.0
    damkohler: Rate = 0.0
    surface_concentration: Amount | None = None
    reaction: Law = 0.0
    gradient: Gradient = 0.0


class Species(CaseSection):
    """The keys of one [species.NAME]: a species besides c."""

    lives: Home = "fluid"
    diffusivity: Rate = 1.0
    activity: Law = 0.0
    reaction: Law = 0.0
    mobility: Law = 0.0
    far: Amount = 0.0
    initial: Law | None = None
    gradient: Gradient = 0.0


class Particle(CaseSection):
    """The keys of [particle]: its kind and its shape."""

    kind: Annotated[Literal["rigid", "drop"], values.choice("rigid", "drop")] = "rigid"
    viscosity_ratio: Annotated[Real, Field(ge=0, le=1e12)] = 1.0
    slip_ratio: Annotated[Real, Field(ge=0, le=1e12)] = 0.0
    aspect_ratio: Annotated[Real, Field(ge=0.1, le=10)] = 1.0


class Mesh(CaseSection):
    """The keys of [mesh]: the size of the domain, and how finely it is resolved."""

    outer_radius: Annotated[Real, Field(gt=1, le=1e5)] = 100.0
    first_cell: Annotated[Real, Field(ge=1e-5)] = 0.388
    degree: Annotated[Whole, Field(ge=2, le=MAX_DEGREE)] = 8
    radial_cells: Annotated[Whole, Field(ge=2, le=1000)] | None = None
    angular_cells: Annotated[Whole, Field(ge=2, le=2000)] = 15
    azimuthal_modes: Annotated[int | Literal["auto"], BeforeValidator(_read_modes)] = 0
    tolerance: Annotated[Real, Field(ge=1e-9, le=1e-2)] | None = None
    file: Annotated[Path | None, BeforeValidator(values.path)] = None
    scale: Annotated[Real, Field(ge=1e-12, le=1e12)] = 1.0

    @property
    def rings(self) -> int:
        """`radial_cells`, or if that is unset, enough to keep the default mesh's grading."""
        if self.radial_cells is not None:
            return self.radial_cells
        decades = math.log10(self.outer_radius)
        return max(_FEWEST_DEFAULT_RINGS, math.floor(_RINGS_PER_DECADE * decades))

    @property
    def highest_mode(self) -> int:
        """`azimuthal_modes`, or while that is still to be chosen, the fewest that it may be."""
        return FEWEST_AUTOMATIC_MODES if self.azimuthal_modes == "auto" else self.azimuthal_modes

    @property
    def nodes(self) -> int:
        """The number of nodes of one field on a mesh of these rings and sectors."""
        return (self.degree * self.rings + 1) * (self.degree * self.angular_cells + 1)


class TubeSection(CaseSection):
    """The keys of [tube]: a capillary that takes the place of the outer sphere."""

    radius: Annotated[Real, Field(gt=0, le=1000)] | None = None
    half_length: Annotated[Real, Field(gt=0, le=1e5)] | None = None
    flow: Annotated[Real, Field(ge=-1000, le=1000)] = 0.0


class WallsSection(CaseSection):
    """The keys of [walls]: a floor below the particle, and any ceiling above it."""

    gap: Gap | None = None
    height: Annotated[Real, Field(gt=0, le=GREATEST_WALL_GAP)] | None = None
    kind: Annotated[Literal["solid", "mirror"], values.choice("solid", "mirror")] = "solid"
    held: Flag = False
    flow: Annotated[Real, Field(ge=-1000, le=1000)] = 0.0


class FlowSection(CaseSection):
    """The keys of [flow]: the flow's condition on the outer sphere."""

    far_field: FarField = "stokeslet"


class Initial(CaseSection):
    """The keys of [initial]: the state at t = 0."""

    dipole: Annotated[float | tuple[float, float, float], values.vector(values.amount)] = 0.1
    quadrupole: Amount = 0.0
    noise: Annotated[Real, Field(ge=0, le=values.MAX_AMOUNT)] = 0.0
    seed: Annotated[Whole, Field(ge=0, le=1e15)] = 0
    form: InitialForm = "consistent"
    from_: Annotated[Path | None, BeforeValidator(values.path)] = Field(default=None, alias="from")
    add_dipole: Flag = False


class Time(CaseSection):
    """The keys of [time]: how far a run marches, and by what scheme."""

    end: Annotated[Real, Field(ge=1e-9, le=MAX_TIME)] = 1000.0
    step: Annotated[float | Literal["auto"], BeforeValidator(values.step)] = "auto"
    tolerance: Annotated[Real, Field(ge=1e-12, le=0.1)] = 3e-5
    damped_start: Flag = True
    theta: Annotated[Real, Field(ge=0.5, le=1)] = 0.5
    coupling: TimeCoupling = "implicit"


class Solver(CaseSection):
    """The keys of [solver]: how the equations of a step are solved."""

    path: Annotated[Literal["tuned", "plain"], values.choice("tuned", "plain")] = "tuned"
    tolerance: Annotated[Real, Field(gt=0, le=0.1)] | None = None
    petsc: Annotated[dict[str, Any], BeforeValidator(values.petsc_options)] = {}


class Output(CaseSection):
    """The keys of [output]: what a job records, and how often."""

    every: Positive = 1.0
    fields_every: Positive | None = None
    average: Annotated[tuple[float, float] | None, BeforeValidator(values.window)] = None
    picture: Flag = True
    squirmer: Flag = False
    checkpoint_seconds: Annotated[Real, Field(ge=0)] = 300.0


class Units(CaseSection):
    """The keys of [units]: quantities of the laboratory, converted to SI."""

    radius: Annotated[float, quantity("m", "length"), _POSITIVE_SI] | None = None
    diffusivity: Annotated[float, quantity("m^2/s", "diffusivity"), _POSITIVE_SI] | None = None
    viscosity: Annotated[float, quantity("Pa s", "viscosity"), _POSITIVE_SI] | None = None
    activity: Annotated[float, quantity("mol/(m^2 s)", "flux per area"), _SIGNED_SI] | None = None
    mobility: Annotated[float, quantity("m^5/(mol s)", "mobility"), _SIGNED_SI] | None = None
    tension_slope: (
        Annotated[float, quantity("N m^2/mol", "tension per concentration"), _SIGNED_SI] | None
    ) = None
    density_difference: Annotated[float, quantity("kg/m^3", "density"), _SIGNED_SI] | None = None
    gravity: Annotated[float, quantity("m/s^2", "acceleration"), _UNSIGNED_SI] = STANDARD_GRAVITY


class Python(CaseSection):
    """The record of what a script added. The command line cannot repeat such a run."""

    terms: tuple[str, ...] = ()
    slip: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the script's terms, and of its slip law if it has one."""
        return self.terms if self.slip is None else (*self.terms, self.slip)


class CaseTables(CaseSection):
    """All the tables of a case, before any check across them. `Case` adds those and the methods."""

    # Only `Case` is ever validated, so no job should wait for a validator of this class.
    model_config = ConfigDict(defer_build=True)

    physics: Physics = Physics()
    parameters: dict[str, Real] = Field(default={})
    species: dict[str, Species] = Field(default={})
    particle: Particle = Particle()
    mesh: Mesh = Mesh()
    tube: TubeSection = TubeSection()
    walls: WallsSection = WallsSection()
    flow: FlowSection = FlowSection()
    initial: Initial = Initial()
    time: Time = Time()
    solver: Solver = Solver()
    output: Output = Output()
    units: Units = Units()
    python: Python = Python()
