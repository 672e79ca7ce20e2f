"""The columns of a sweep's table."""

from collections.abc import Iterable, Sequence

CASE_COLUMNS = (
    "speed", "position", "time", "c0", "c1", "c2", "sherwood", "status", "folder", "message",
    "speed_si", "ux", "uy", "x", "y",
)  # fmt: skip


def column_names(keys: Sequence[str], species: Iterable[str] = ()) -> list[str]:
    """Each key's last name, or where that is taken, its whole name."""
    species = list(species)
    names = [key.rpartition(".")[2] for key in keys]
    return [
        name if [*names, *CASE_COLUMNS, *species].count(name) == 1 else key
        for key, name in zip(keys, names, strict=True)
    ]
