"""The names in a case: which ones a user may take, and which of them each formula sees."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from phoretic_fem.case.formula import CONSTANTS, FUNCTIONS, Formula, Values, folded, parse
from phoretic_fem.case.values import components

if TYPE_CHECKING:
    from phoretic_fem.case.schema import Case

MAX_SPECIES = 8  # besides c
MAX_PARAMETERS = 100
MAX_NAME = 40
_UNRESOLVED = 1e-3

PLACE = ("theta", "z", "rho")
SURFACE_PLACE = (*PLACE, "nz", "nrho")
AROUND = ("x", "y", "phi")
MOTION = ("position", "speed", "x", "y")  # what a force may feel
FORCES = ("physics.force.x", "physics.force.y", "physics.force")
HOMES = {"fluid": "in the fluid", "surface": "on the surface", "interior": "inside the drop"}
LAWS = ("activity", "mobility", "reaction")

_FIELDS = "concentration streamfunction vorticity velocity velocity_z velocity_rho pressure slip"
_FIELDS += " velocity_phi"
_COLUMNS = (
    "time force c0 c1 c2 peclet stable stable_in_3d growth_rate event sherwood speed_si status "
    "folder message period amplitude ux uy qw qx qy qz"
)
_TAKEN = {
    **dict.fromkeys(_FIELDS.split(), "a field's name"),
    **dict.fromkeys(_COLUMNS.split(), "a column's name"),
    **dict.fromkeys(FUNCTIONS, "a function of the formulas"),
    **dict.fromkeys(CONSTANTS, "a constant of the formulas"),
    **dict.fromkeys(("and", "or", "not"), "an operator of the formulas"),
    **dict.fromkeys(("c", "t", *AROUND, *SURFACE_PLACE, *MOTION), "a formula's variable"),
}


def homes(case: "Case") -> dict[str, str]:
    """Where each species lives, c first."""
    return {"c": "fluid"} | {name: one.lives for name, one in case.species.items()}


def table_of(species: str) -> str:
    return "physics" if species == "c" else f"species.{species}"


def formulas(case: "Case") -> dict[str, Formula]:
    """By dotted key. A bad one raises `ValueError`."""
    found, places = {}, homes(case)
    for key, text, where, variables in _texts(case):
        try:
            found[key] = parse(text, [*variables, *places, *case.parameters])
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        if key in FORCES:
            found[key] = found[key].bound({"z": "position"})
        for name in sorted(found[key].names.intersection(places)):
            if where is None:
                raise ValueError(f"{key}: it cannot depend on a species, and {name} is one")
            if where not in ("surface", places[name]):
                raise ValueError(
                    f"{key}: {name} lives {HOMES[places[name]]}, "
                    f"so a formula {HOMES[where]} cannot use it"
                )
    return found


def forces(case: "Case") -> list[Formula]:
    """The force along x, y and z. A number is a formula too."""
    found, parts = formulas(case), components(case.physics.force)
    return [found.get(key) or Formula(part) for key, part in zip(FORCES, parts, strict=True)]


def force_variables(case: "Case") -> frozenset[str]:
    return frozenset[str]().union(*(one.names for one in forces(case)))


def off_axis(case: "Case") -> str | None:
    """What in a case is not the same all around the axis, if anything."""
    for key, value in ("initial.dipole", case.initial.dipole), (FORCES[2], case.physics.force):
        if isinstance(value, tuple):
            return f"{key}: it has a sideways part"
    for key, formula in formulas(case).items():
        if used := formula.names.intersection(AROUND):
            return f"{key}: it depends on {min(used)}"
    return None


def check(case: "Case") -> None:
    """Raise `ValueError` for a name or a formula that cannot serve."""
    _check_names(case)
    for name, one in case.species.items():
        if one.lives == "interior" and case.particle.kind != "drop":
            raise ValueError(
                f"species.{name}.lives: a rigid particle has no interior: see particle.kind"
            )
        if one.lives == "surface" and one.activity != 0:
            raise ValueError(
                f"species.{name}.activity: a species on the surface has none. "
                "What it gains per area is its reaction"
            )
        if one.lives != "surface" and one.diffusivity == 0:
            raise ValueError(f"species.{name}.diffusivity: only on the surface may it be 0")
    for key, formula in formulas(case).items():
        start = case.parameters | dict.fromkeys(("t", *MOTION) if key in FORCES else "t", 0.0)
        if formula.names.issubset(start) and not math.isfinite(formula.at(start)):
            raise ValueError(f"{key}: the formula is not finite at t = 0")


def doubts(case: "Case") -> Iterator[str]:
    """Of parameters that nothing uses, and of jumps that no mesh can follow."""
    found = formulas(case)
    used = frozenset[str]().union(*(formula.names for formula in found.values()))
    for name in [] if case.python.names else case.parameters:
        if name not in used:
            yield f"parameters.{name} has no effect, since no formula uses it"
    for key, _, where, _ in _texts(case):
        fixed = {*SURFACE_PLACE, *case.parameters} if where == "surface" else set()
        jumps = (branch.names for branch in found[key].branches() if key not in FORCES)
        if any(names & {*SURFACE_PLACE, *AROUND} and not names <= fixed for names in jumps):
            yield f"{key} may jump within cells, which costs accuracy: write the step with tanh"
        if key not in FORCES and _share_beyond(found[key], case) > _UNRESOLVED:
            yield f"{key} varies too fast around the axis: raise mesh.azimuthal_modes"


def moved_jumps(case: "Case", key: str) -> list[str]:
    """The keys whose jumps on the surface, and so the mesh, would move with this key."""
    name, found = key.removeprefix("parameters."), formulas(case)
    return [
        other
        for other, _, where, _ in _texts(case)
        if where == "surface"
        for branch in found[other].branches()
        if name in branch.names and branch.names.intersection(SURFACE_PLACE)
    ]


def fixed_starts(case: "Case", key: str) -> list[str]:
    """The closed species whose amount at the start would change with this key."""
    found = formulas(case)
    return [
        name
        for name, one in case.species.items()
        if one.lives != "fluid"
        and key
        in (
            start := f"species.{name}.initial",
            f"species.{name}.far",
            *(f"parameters.{used}" for used in (found[start].names if start in found else ())),
        )
    ]


def place_variables(
    points: Values, normals: Values, phi: Values | float = 0.0
) -> dict[str, Values]:
    z, rho = points[..., 0], np.abs(points[..., 1])
    values = np.arctan2(rho, z), z, rho, normals[..., 0], normals[..., 1]
    around = rho * np.cos(phi), rho * np.sin(phi), phi + 0 * rho
    return dict(zip((*SURFACE_PLACE, *AROUND), (*values, *around), strict=True))


def on_unit_sphere() -> dict[str, Values]:
    """The variables of place at many points, for a first look at a formula."""
    theta = np.linspace(0, np.pi, 1001)
    points = np.column_stack([np.cos(theta), np.sin(theta)])
    return place_variables(points, points, (1000 * theta / np.e) % (2 * np.pi) - np.pi)


def _share_beyond(formula: Formula, case: "Case") -> float:
    """Its largest azimuthal mode that the case lacks, over its largest of all."""
    if formula.names.isdisjoint(AROUND):
        return 0.0
    theta, phi = np.linspace(0.1, 3.0, 12), np.pi * (np.arange(-1021, 1021)[:, None] + 0.5) / 1021
    points = np.column_stack([np.cos(theta), np.sin(theta)])
    others = dict.fromkeys(formula.names, 0.7) | case.parameters
    values = np.nan_to_num(
        formula(**others | place_variables(points, points, phi)), posinf=0, neginf=0
    )
    sizes = np.abs(np.fft.rfft(values, axis=0)).max(axis=1)
    return float(sizes[case.mesh.azimuthal_modes + 1 :].max() / (sizes.max() or 1))


def _texts(case: "Case") -> Iterator[tuple[str, str, str | None, tuple[str, ...]]]:
    """Each formula's key and text, where it meets the species if it does, and its variables."""
    for key, part in zip(FORCES, components(case.physics.force), strict=True):
        if isinstance(part, str):
            yield key, part, None, ("t", *MOTION, "z")
    for name, home in homes(case).items():
        table = case.species.get(name, case.physics)
        for law in (*LAWS, "initial"):
            if isinstance(text := getattr(table, law, None), str):
                where = home if law in ("reaction", "initial") else "surface"
                place = (*(SURFACE_PLACE if where == "surface" else PLACE), *AROUND)
                met, variables = (None, place) if law == "initial" else (where, (*place, "t"))
                yield f"{table_of(name)}.{law}", text, met, variables


def _check_names(case: "Case") -> None:
    taken = dict(_TAKEN)
    for table, limit in ("species", MAX_SPECIES), ("parameters", MAX_PARAMETERS):
        if len(names := getattr(case, table)) > limit:
            raise ValueError(f"{table}: there are {len(names)}, and the limit is {limit}")
        for name in names:
            if not name.isidentifier() or len(name) > MAX_NAME:
                raise ValueError(
                    f"{table}.{name[:80]}: a name is of letters, digits and _, with no digit "
                    f"first, and of at most {MAX_NAME} characters"
                )
            if (word := folded(name)) in taken:
                reason = taken[word] + ", and formulas ignore letter case" * (word != name)
                raise ValueError(f"{table}.{name}: the name is taken: {word} is {reason}")
            taken[word] = f"that of {table}.{name}"
