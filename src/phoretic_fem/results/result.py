"""A job that has ended, read back from its folder."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.results import fieldfile, timeseries
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.physical import physical_fields
from phoretic_fem.results.folder import AVERAGE, CASE, FINAL, SUMMARY, TIMESERIES, mode_file
from phoretic_fem.results.summary import read_solved


class Result:
    """A run's case, summary, time series and fields. Any one rank can read them by itself."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / SUMMARY).is_file():
            raise InputError(f"{self.folder} has no {SUMMARY}, so no run has ended there")
        self.summary = read_solved(self.folder / SUMMARY)
        self.case = Case.load(self.folder / CASE)
        self._fields: dict[str, CellFields] = {}

    @cached_property
    def timeseries(self) -> NDArray[np.void]:
        """The rows of `timeseries.csv`. Take a column by name, as in `timeseries["speed"]`."""
        return timeseries.read(self.folder / TIMESERIES)

    def evaluate(
        self,
        name: str,
        z: ArrayLike,
        rho: ArrayLike,
        *,
        averaged: bool = False,
        mode: int | None = None,
    ) -> NDArray[np.float64]:
        """The final or time-averaged field, or a mode's, at points. It is NaN outside the fluid.

        The names are `concentration`, `streamfunction`, `vorticity`, `velocity_z` and
        `velocity_rho`. `z` and `rho` broadcast against each other.
        """
        fields = self._load((AVERAGE if averaged else FINAL) if mode is None else mode_file(mode))
        if name not in fields.values:
            raise InputError(f"unknown field {name!r}. Known: {', '.join(fields.values)}")
        points = np.stack(np.broadcast_arrays(z, rho), axis=-1).astype(float)
        return fields.evaluate(name, points.reshape(-1, 2)).reshape(points.shape[:-1])

    def outline(self) -> NDArray[np.float64]:
        """Points (z, ρ) along the particle's surface, from θ = 0 to π."""
        return self._load(FINAL).outline()

    @property
    def outer_radius(self) -> float:
        return self._load(FINAL).outer_radius

    def _load(self, file: str) -> CellFields:
        if file not in self._fields:
            if file == AVERAGE and not (self.folder / file).exists():
                raise InputError(f"{self.folder} has no average: see output.average")
            self._fields[file] = physical_fields(fieldfile.read(self.folder / file)[0])
        return self._fields[file]
