"""Which species have an imposed gradient, whether it can last, and what feels its level."""

from phoretic_fem.case import scope
from phoretic_fem.case.sections import CaseTables
from phoretic_fem.case.walls import has_walls


def key_of(species: str) -> str:
    """Return the dotted key of a species' gradient."""
    return f"{scope.table_of(species)}.gradient"


def directions(case: CaseTables, species: str) -> str:
    """Return those of the letters x, y and z along which a species has a gradient."""
    parts = scope.gradient_parts(case, species).values()
    return "".join(axis for axis, part in zip("xyz", parts, strict=True) if part != 0)


def formula_using(case: CaseTables, species: str) -> str | None:
    """Return the key of the first formula that uses a species, if any does."""
    formulas = scope.formulas(case)
    return next((key for key, formula in formulas.items() if species in formula.names), None)


def level_feeler(case: CaseTables, species: str) -> str | None:
    """Return the first key by which the model depends on a species' level, if any."""
    if species == "c" and case.physics.surface_concentration is not None:
        return "physics.surface_concentration"
    if species == "c" and case.physics.damkohler:
        return "physics.damkohler"
    return formula_using(case, species)


def drifting_level(case: CaseTables) -> str | None:
    """Say why a gradient leaves a case with no steady state and no orbit, if it does."""
    for species in scope.homes(case):
        feeler = directions(case, species) and level_feeler(case, species)
        if feeler:
            return no_steady_state(species, feeler)
    return None


def no_steady_state(species: str, feeler: str) -> str:
    """Return the refusal of a steady job, given what feels the level of a species."""
    return (
        f"{key_of(species)}: {feeler} feels the level of {species}, which keeps changing as the "
        "particle moves through the gradient, so there is no steady state; use run"
    )


def check_gradients(case: CaseTables) -> None:
    """Raise `ValueError` for a gradient that does not solve its species' equation by itself."""
    for species in scope.homes(case):
        reason = directions(case, species) and _why_it_cannot_last(case, species)
        if reason:
            raise ValueError(f"{key_of(species)}: {reason}")


def _why_it_cannot_last(case: CaseTables, species: str) -> str | None:
    home = scope.homes(case)[species]
    along = directions(case, species)
    if home != "fluid":
        return f"only a species in the fluid has one, and {species} lives {scope.HOMES[home]}"
    if species == "c" and case.physics.sink:
        return "it cannot last, since physics.sink would use the background up"
    if case.species.get(species, case.physics).reaction != 0:
        return (
            f"it cannot last, since {scope.table_of(species)}.reaction would change the "
            "background everywhere"
        )
    if "z" in along and has_walls(case):
        return (
            "it cannot last across a wall, which lets nothing through. Give it along the wall, "
            "such as [0.01, 0, 0], and set mesh.azimuthal_modes"
        )
    if "z" in along and case.tube.flow:
        return "it cannot last along tube.flow, which would shear it"
    if "x" in along and case.walls.flow:
        return "it cannot last along walls.flow, which would shear it. Give it along y"
    return None
