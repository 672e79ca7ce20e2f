"""A figure being drawn, and the tables of what is on it."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from phoretic_fem.results.result import Result


class Sheet:
    """`tables` holds the rows of each CSV file, by what its name adds to the figure's."""

    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        self.tables: dict[str, list[Sequence[Any]]] = {}
        self._letters = iter("abcdefghijkl")

    def title(self, axes: Axes, text: str) -> None:
        """Panels are lettered in the order in which they get their titles."""
        axes.set_title(f"({next(self._letters)}) {text}", loc="left", fontsize=10)

    def record(self, table: str = "", **columns: ArrayLike) -> None:
        """Add rows to a table. A single value, such as a curve's Pe, fills its column."""
        cells = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        rows = self.tables.setdefault(table, [list(columns)])
        rows.extend(zip(*(column.ravel().tolist() for column in cells), strict=True))

    def record_branch(self, result: Result) -> None:
        table = result.branch
        self.record(
            "branch", **{name: table[name] for name in ("peclet", "speed", "stable", "event")}
        )

    def record_field(self, result: Result, averaged: bool = False) -> None:
        """On a polar grid about the particle."""
        r, theta = np.meshgrid(np.geomspace(1.001, 5, 30), np.linspace(0, np.pi, 61))
        z, rho = r * np.cos(theta), r * np.sin(theta)
        fields: dict[str, Any] = {
            name: result.evaluate(name, z, rho, averaged=averaged)
            for name in ("concentration", "streamfunction")
        }
        self.record("field", peclet=result.case.physics.peclet, z=z, rho=rho, **fields)


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [str(cell).lower() if isinstance(cell, bool) else cell for cell in row] for row in rows
    )
    return text.getvalue()
