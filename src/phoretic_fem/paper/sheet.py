"""A figure being drawn, and the tables of what is on it."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from phoretic_fem.result import Result


class Sheet:
    """A figure that is being drawn, with the data of its curves for the CSV files beside it.

    Attributes:
        figure: The Matplotlib figure to draw on.
        tables: The rows of each CSV file, header first, by what the file's name adds to the
            figure's. The main table adds nothing.
    """

    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        self.tables: dict[str, list[Sequence[Any]]] = {}
        self._letters = iter("abcdefghijkl")

    def title(self, axes: Axes, text: str) -> None:
        """Give a panel its title and the next letter, from (a) on."""
        axes.set_title(f"({next(self._letters)}) {text}", loc="left", fontsize=10)

    def record(self, table: str = "", **columns: ArrayLike) -> None:
        """Add rows to a table. A single value, such as a curve's Pe, fills its column."""
        filled = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        cells = [column.ravel().tolist() for column in filled]
        if table not in self.tables:
            self.tables[table] = [list(columns)]
        self.tables[table].extend(zip(*cells, strict=True))

    def record_branch(self, result: Result) -> None:
        """Add the points of a branch to the table "branch"."""
        columns = {name: result.branch[name] for name in ("peclet", "speed", "stable", "event")}
        self.record("branch", **columns)

    def record_field(self, result: Result, averaged: bool = False) -> None:
        """Add a run's final or mean field, on a polar grid about the particle, to table "field"."""
        r, theta = np.meshgrid(np.geomspace(1.001, 5, 30), np.linspace(0, np.pi, 61))
        z = r * np.cos(theta)
        rho = r * np.sin(theta)
        self.record(
            "field",
            peclet=result.case.physics.peclet,
            z=z,
            rho=rho,
            concentration=result.evaluate("concentration", z, rho, averaged=averaged),
            streamfunction=result.evaluate("streamfunction", z, rho, averaged=averaged),
        )


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Return rows as the text of a CSV file, with truth values as `true` and `false`."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow([str(cell).lower() if isinstance(cell, bool) else cell for cell in row])
    return text.getvalue()
