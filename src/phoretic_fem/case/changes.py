"""Which keys of a case can change their values while a job keeps its mesh and its state."""

from phoretic_fem.case import scope
from phoretic_fem.case.sections import CaseTables
from phoretic_fem.case.variables import SURFACE_PLACE
from phoretic_fem.errors import InputError


def number_name(key: str) -> str:
    """Return the name by which a system knows the number with this dotted key."""
    return key.removeprefix("physics.").removeprefix("particle.")


def with_number[C: CaseTables](case: C, key: str, value: object) -> C:
    """Return a copy of a case with another number for a key such as `walls.gap`, unchecked.

    A continuation steps a little beyond its range, where the case need not be valid.
    """
    table, name = key.split(".")
    section = getattr(case, table).model_copy(update={name: value})
    return case.model_copy(update={table: section})


def check_changeable(case: CaseTables, key: str) -> None:
    """Raise `InputError` for a key whose change would need another mesh or another start."""
    moved = _jump_moved_by(case, key)
    if moved:
        raise InputError(f"{key}: it moves a jump of {moved}, and so the mesh. Use sweep")
    species = species_started_by(case, key)
    if species:
        raise InputError(f"{key}: it sets the start of {species}, which has passed. Use sweep")


def species_started_by(case: CaseTables, key: str) -> str | None:
    """Return the first closed species whose starting amount depends on a key, if there is one.

    A species is closed if it lives on the surface or inside a drop, and so has no far field.
    """
    formulas = scope.formulas(case)
    for name, species in case.species.items():
        if species.lives == "fluid":
            continue
        initial = f"species.{name}.initial"
        starting_keys = [initial, f"species.{name}.far"]
        if initial in formulas:
            starting_keys += [f"parameters.{used}" for used in formulas[initial].names]
        if key in starting_keys:
            return name
    return None


def _jump_moved_by(case: CaseTables, key: str) -> str | None:
    """Return the key of the first formula with a jump on the surface that moves with a key."""
    parameter = key.removeprefix("parameters.")
    formulas = scope.formulas(case)
    for source in scope.formula_texts(case):
        if source.region != "surface":
            continue
        for branch in formulas[source.key].branches():
            if parameter in branch.names and not branch.names.isdisjoint(SURFACE_PLACE):
                return source.key
    return None
