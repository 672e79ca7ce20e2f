"""Finds the formulas in a case, and parses each with the names that are in its scope."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from phoretic_fem.case import units, walls
from phoretic_fem.case.formula import Formula, folded, parse
from phoretic_fem.case.sections import CaseTables
from phoretic_fem.case.values import components
from phoretic_fem.case.variables import (
    AROUND,
    GAP,
    MOTION,
    PLACE,
    SURFACE_PLACE,
)

# The keys that stand for the force along x, y and z.
FORCES = ("physics.force.x", "physics.force.y", "physics.force")
# The regions in which a species may live, with the words that messages use for them.
HOMES = {"fluid": "in the fluid", "surface": "on the surface", "interior": "inside the drop"}
# The keys of a species whose formulas may depend on the species and on the time.
LAWS = ("activity", "mobility", "reaction")


class FormulaText(NamedTuple):
    """A formula as a case gives it, with its scope.

    Attributes:
        key: The dotted key that holds the formula.
        text: The formula as it was written.
        variables: The names that it may use, besides the parameters and the species.
        region: The one of `HOMES` where it meets the species, or None if it may use no species.
    """

    key: str
    text: str
    variables: tuple[str, ...]
    region: str | None


def homes(case: CaseTables) -> dict[str, str]:
    """Return the region in which each species lives, by its name, with c first."""
    return {"c": "fluid"} | {name: species.lives for name, species in case.species.items()}


def table_of(species: str) -> str:
    """Return the dotted name of the table that holds a species' keys."""
    return "physics" if species == "c" else f"species.{species}"


def gradient_parts(case: CaseTables, species: str) -> dict[str, float | str]:
    """Return a species' gradient along x, y and z, by the keys that stand for those parts."""
    key = f"{table_of(species)}.gradient"
    parts = components(case.species.get(species, case.physics).gradient)
    return dict(zip((f"{key}.x", f"{key}.y", key), parts, strict=True))


def formula_texts(case: CaseTables) -> Iterator[FormulaText]:
    """Yield every formula of a case, not yet parsed. A key that holds a number is left out."""
    for key, component in zip(FORCES, components(case.physics.force), strict=True):
        if isinstance(component, str):
            yield FormulaText(key, component, ("t", *MOTION, *_force_aliases(case)), region=None)
    for species, home in homes(case).items():
        for key, part in gradient_parts(case, species).items():
            if isinstance(part, str):
                yield FormulaText(key, part, (), region=None)
        table = case.species.get(species, case.physics)
        for name in (*LAWS, "initial"):
            text = getattr(table, name, None)
            if not isinstance(text, str):
                continue
            key = f"{table_of(species)}.{name}"
            if name == "initial":
                yield FormulaText(key, text, _place_names(home), region=None)
            else:
                region = home if name == "reaction" else "surface"
                yield FormulaText(key, text, (*_place_names(region), "t"), region)


def formulas(case: CaseTables) -> dict[str, Formula]:
    """Parse every formula of a case, and return them by dotted key.

    Raise `ValueError` for one that cannot be read, or that uses a name outside its scope.
    """
    species_homes = homes(case)
    parsed = {}
    for source in formula_texts(case):
        try:
            formula = parse(source.text, [*source.variables, *species_homes, *case.parameters])
        except ValueError as error:
            raise ValueError(f"{source.key}: {error}") from None
        if source.key in FORCES:
            formula = formula.bound(_force_aliases(case))
        _check_species_in_scope(source, formula, species_homes)
        parsed[source.key] = formula
    return parsed


def forces(case: CaseTables) -> list[Formula]:
    """Return the whole force along x, y and z: the `applied_forces`, with any weight added."""
    along_x, along_y, along_z = applied_forces(case)
    weight = units.weight(case)
    if weight:
        along_z = Formula("add", along_z, Formula(weight))
    return [along_x, along_y, along_z]


def applied_forces(case: CaseTables) -> list[Formula]:
    """Return `physics.force` along x, y and z as three formulas, even where it is a number."""
    parsed = formulas(case)
    return [
        parsed[key] if key in parsed else Formula(component)
        for key, component in zip(FORCES, components(case.physics.force), strict=True)
    ]


def force_variables(case: CaseTables) -> frozenset[str]:
    """Return the names of the variables and parameters on which the force depends."""
    return frozenset[str]().union(*(force.names for force in applied_forces(case)))


def off_axis(case: CaseTables) -> str | None:
    """Say which key makes a case not axisymmetric, and why. Return None if none does."""
    vectors = {"initial.dipole": case.initial.dipole, "physics.force": case.physics.force}
    for species in homes(case):
        vectors[f"{table_of(species)}.gradient"] = case.species.get(species, case.physics).gradient
    for key, vector in vectors.items():
        if isinstance(vector, tuple):
            return f"{key}: it has a sideways part"
    if case.walls.flow:
        return "walls.flow: it runs along x"
    for key, formula in formulas(case).items():
        used = formula.names.intersection(AROUND)
        if used:
            return f"{key}: it depends on {min(used)}"
    return None


def _force_aliases(case: CaseTables) -> dict[str, Formula]:
    """Return the further names that a force may use, each as a formula of the particle's motion.

    A parameter or a species that is called `gap` keeps that name.
    """
    position = Formula("position")
    aliases = {"z": position}
    own_names = map(folded, [*case.parameters, *case.species])
    if walls.has_walls(case) and GAP not in own_names:
        first_gap = Formula(walls.first_gap(case))
        aliases[GAP] = first_gap if case.walls.held else Formula("add", first_gap, position)
    return aliases


def _place_names(region: str) -> tuple[str, ...]:
    """Return the variables of place that a formula has in one of the `HOMES`."""
    meridional = SURFACE_PLACE if region == "surface" else PLACE
    return (*meridional, *AROUND)


def _check_species_in_scope(
    source: FormulaText, formula: Formula, species_homes: Mapping[str, str]
) -> None:
    """Refuse a formula that uses a species of another region. The surface touches them all."""
    for name in sorted(formula.names.intersection(species_homes)):
        home = species_homes[name]
        if source.region is None:
            raise ValueError(f"{source.key}: it cannot depend on a species, and {name} is one")
        if source.region not in ("surface", home):
            raise ValueError(
                f"{source.key}: {name} lives {HOMES[home]}, "
                f"so a formula {HOMES[source.region]} cannot use it"
            )
