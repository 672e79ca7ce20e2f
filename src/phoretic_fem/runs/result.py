"""A run that has ended, read back from its folder."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.geometry.cellwise import CellFields
from phoretic_fem.runs import fieldfile, timeseries
from phoretic_fem.runs.folder import AVERAGE, CASE, FINAL, SUMMARY, TIMESERIES
from phoretic_fem.runs.physical import physical_fields
from phoretic_fem.runs.summary import Summary


class Result:
    """A run's case, summary, time series and fields. Any one rank can read them by itself."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / SUMMARY).is_file():
            raise InputError(f"{self.folder} has no {SUMMARY}, so no run has ended there")
        self.summary = Summary.read(self.folder / SUMMARY)
        self.case = Case.load(self.folder / CASE)
        self._fields: dict[str, CellFields] = {}

    @cached_property
    def timeseries(self) -> NDArray[np.void]:
        """The rows of `timeseries.csv`. Take a column by name, as in `timeseries["speed"]`."""
        return timeseries.read(self.folder / TIMESERIES)

    def evaluate(
        self, name: str, z: ArrayLike, rho: ArrayLike, *, averaged: bool = False
    ) -> NDArray[np.float64]:
        """A final or time-averaged field at points, and NaN at those outside the fluid.

        The names are `concentration`, `streamfunction`, `vorticity`, `velocity_z` and
        `velocity_rho`. `z` and `rho` broadcast against each other.
        """
        fields = self._load(AVERAGE if averaged else FINAL)
        if name not in fields.values:
            raise InputError(f"unknown field {name!r}. Known: {', '.join(fields.values)}")
        points = np.stack(np.broadcast_arrays(z, rho), axis=-1).astype(float)
        radius = np.linalg.norm(points, axis=-1)
        fluid = (radius >= 1 - 1e-9) & (radius <= self.case.mesh.outer_radius * (1 + 1e-9))
        fluid &= points[..., 1] >= -1e-9
        values = np.full(radius.shape, np.nan)
        values[fluid] = fields.evaluate(name, points[fluid])
        return values

    def _load(self, file: str) -> CellFields:
        if file not in self._fields:
            if file == AVERAGE and not (self.folder / file).exists():
                raise InputError(f"{self.folder} has no average: see output.average")
            self._fields[file] = physical_fields(fieldfile.read(self.folder / file)[0])
        return self._fields[file]
