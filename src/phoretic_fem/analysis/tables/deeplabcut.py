"""DeepLabCut's wide table, rewritten with a row for each frame of each body part."""

from phoretic_fem.analysis.tables.numbers import is_number
from phoretic_fem.analysis.tables.text import split_cells

# This is DeepLabCut's own default, below which it does not trust a place.
LEAST_LIKELIHOOD = 0.6
_HEADER_ROWS = ("scorer", "individuals", "bodyparts", "coords")


def long_form(lines: list[str]) -> tuple[list[str], list[int]] | None:
    """Return the lines of a plain table, each with the number of the line that it came from.

    Any other table gives None. A place of too low a likelihood is left empty.
    """
    header = {}
    for line in lines[: len(_HEADER_ROWS)]:
        first, *cells = split_cells(line, ",") or [""]
        if first not in _HEADER_ROWS:
            break
        header[first] = cells
    if not {"bodyparts", "coords"} <= header.keys():
        return None

    columns: dict[str, dict[str, int]] = {}
    naming = [header[name] for name in ("individuals", "bodyparts") if name in header]
    for place, (coordinate, *names) in enumerate(zip(header["coords"], *naming, strict=False), 1):
        columns.setdefault(".".join(names).replace("\t", " "), {})[coordinate] = place
    rewritten = ["frame\ttrack\tx\ty"]
    numbers = [len(header)]
    for number, line in enumerate(lines[len(header) :], start=len(header) + 1):
        if not line.strip():
            continue
        cells = split_cells(line, ",")
        for track, places in columns.items():
            found = {name: cells[place] for name, place in places.items() if place < len(cells)}
            likelihood = found.get("likelihood", "")
            if is_number(likelihood) and float(likelihood) < LEAST_LIKELIHOOD:
                found = {}
            rewritten.append("\t".join([cells[0], track, found.get("x", ""), found.get("y", "")]))
            numbers.append(number)
    return rewritten, numbers
