"""The rows of a sweep's table: which columns it has, and what each case puts in them."""

from collections.abc import Mapping, Sequence
from typing import Any

from phoretic_fem.case.columns import (
    ABSOLUTE_SPEED,
    CASE_COLUMNS,
    SQUIRMER_COLUMNS,
    STABILITY_COLUMNS,
    WALL_COLUMNS,
    long_heading,
    squirmer_cells,
    wall_column,
)
from phoretic_fem.case.walls import PLACING_KEYS
from phoretic_fem.results.summary import Solved

# The columns that a sweep's table has only if one of its cases sets this key.
_OPTIONAL_COLUMNS = {
    "sherwood": "physics.surface_concentration",
    "speed_si": "units.radius",
    "ux": "mesh.azimuthal_modes",
    "uy": "mesh.azimuthal_modes",
    "x": "mesh.azimuthal_modes",
    "y": "mesh.azimuthal_modes",
}


def case_row(
    values: Mapping[str, Any],
    columns: Sequence[str],
    folder: str,
    summary: Solved | None,
    failure: str | None = None,
) -> dict[str, Any]:
    """Return one case's row of a sweep's table.

    Args:
        values: The values of the varied keys, by the names of their columns.
        columns: The table's `optional_columns`.
        folder: The name of the case's folder.
        summary: The case's summary, if it is done.
        failure: The reason why it failed, if it did.
    """
    if summary is not None:
        cells = _cells_of(summary)
    elif failure is not None:
        cells = {"status": "failed", "message": failure}
    else:
        cells = {"status": "pending", "message": ""}
    names = [name for name in CASE_COLUMNS if name in columns or name not in _OPTIONAL_COLUMNS]
    names += [name for name in columns if name not in _OPTIONAL_COLUMNS]  # species and walls
    taken = [*values, *names]
    unreserved = (*WALL_COLUMNS, ABSOLUTE_SPEED, *SQUIRMER_COLUMNS, *STABILITY_COLUMNS)
    headings = {long_heading(name): wall_column(name, taken) for name in unreserved}
    results = {headings.get(name, name): cells.get(name) for name in names}
    return {**values, **results, "folder": folder}


def _cells_of(summary: Solved) -> dict[str, Any]:
    """Return all that a sweep's table may show of a case that is done, by column."""
    cells = dict(vars(summary))
    for name in (*WALL_COLUMNS, *STABILITY_COLUMNS):
        cells[long_heading(name)] = cells.pop(name, None)
    cells |= {long_heading(name): cell for name, cell in squirmer_cells(cells).items()}
    for n, coefficient in enumerate(summary.surface_modes):
        cells[f"c{n}"] = coefficient
    cells["status"] = "done"
    notes = list(summary.warnings)
    if summary.status == "stopped":
        notes.insert(0, summary.message)
    cells["message"] = "; ".join(notes)
    cells[long_heading(ABSOLUTE_SPEED)] = summary.absolute_speed or abs(summary.speed)
    cells |= species_cells(summary.species or {})
    for vector, names in {"velocity": ("ux", "uy"), "displacement": ("x", "y")}.items():
        components = cells.get(vector) or (0.0, 0.0)  # an axisymmetric case stays on the axis
        cells.update(zip(names, components[:2], strict=True))
    return cells


def optional_columns(cases: Sequence[Mapping[str, Any]], stability: bool = False) -> list[str]:
    """Return the further columns that a sweep's table needs, given the settings of each case."""
    columns = []
    for column, key in _OPTIONAL_COLUMNS.items():
        if any(settings.get(key) for settings in cases):
            columns.append(column)
    for settings in cases:
        for key, lives in settings.items():
            if key.startswith("species.") and key.endswith(".lives"):
                name = key.split(".")[1]
                columns.append(name)
                if lives != "fluid":
                    columns.append(f"{name}.total")
    with_walls = [settings for settings in cases if any(key in settings for key in PLACING_KEYS)]
    if any(settings.get("mesh.azimuthal_modes") for settings in with_walls):
        columns.append(long_heading(ABSOLUTE_SPEED))
    if with_walls:
        columns.append(long_heading("gap"))
    if any(settings.get("walls.held") for settings in cases):
        columns.append(long_heading("holding_force"))
    if any(settings.get("output.squirmer") for settings in cases):
        columns.extend(map(long_heading, SQUIRMER_COLUMNS))
    if stability:
        columns.extend(map(long_heading, STABILITY_COLUMNS))
    return list(dict.fromkeys(columns))


def species_cells(species: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """Return a summary's `species` by column: NAME for the surface mean, and NAME.total."""
    cells = {}
    for name, amounts in species.items():
        for entry, amount in amounts.items():
            column = name if entry == "surface_mean" else f"{name}.{entry}"
            cells[column] = amount
    return cells
