"""The columns of a sweep's table."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

# The columns that may follow those of the varied keys.
CASE_COLUMNS = (
    "speed",
    "position",
    "time",
    "c0",
    "c1",
    "c2",
    "sherwood",
    "status",
    "folder",
    "message",
    "speed_si",
    "ux",
    "uy",
    "x",
    "y",
)
# The results that a table has with walls. Their names are not reserved: see `wall_column`.
WALL_COLUMNS = ("gap", "holding_force")
# A branch in 3D has |U|, and so has a sweep along walls. That name is not reserved either.
ABSOLUTE_SPEED = "absolute_speed"

# With `output.squirmer`, a table has these too. Their names are not reserved either.
SQUIRMER_COLUMNS = (*(f"B{n}" for n in range(1, 9)), "squirmer_parameter", "dissipation")
# A sweep of `stability` jobs has these, whose names are not reserved either.
STABILITY_COLUMNS = ("stable", "stable_in_3d", "state")


def squirmer_cells(entries: Mapping[str, Any]) -> dict[str, float | None]:
    """Return the `SQUIRMER_COLUMNS`, given the entries of a summary."""
    modes = entries.get("squirmer_modes") or [None] * (len(SQUIRMER_COLUMNS) - 2)
    cells = [*modes, entries.get("squirmer_parameter"), entries.get("dissipation")]
    return dict(zip(SQUIRMER_COLUMNS, cells, strict=True))


def column_names(keys: Sequence[str], species: Iterable[str] = ()) -> list[str]:
    """Name a column for each dotted key: by its last name, or by the whole key if that is taken.

    The names of `species` are taken, and so is a last name that two of the keys share.
    `walls.gap` keeps its whole name, since `gap` is the gap that the job ends with.
    """
    last_names = [key.rpartition(".")[2] for key in keys]
    all_names = [*last_names, *CASE_COLUMNS, *species]
    return [
        name if all_names.count(name) == 1 and key != "walls.gap" else key
        for key, name in zip(keys, last_names, strict=True)
    ]


def wall_column(name: str, taken: Container[str]) -> str:
    """Return the heading for one of the `WALL_COLUMNS`, given the table's other headings.

    A case's own parameter or species keeps its column, and the result is then `result.NAME`.
    """
    return long_heading(name) if name in taken else name


def long_heading(name: str) -> str:
    """Return a heading for one of the `WALL_COLUMNS` that no parameter or species can have."""
    return f"result.{name}"
