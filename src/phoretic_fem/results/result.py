"""What a job has found: its fields, tables and pictures."""

import json
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.case import Case
from phoretic_fem.case.formula import folded
from phoretic_fem.errors import InputError
from phoretic_fem.results import display
from phoretic_fem.results.fields import species
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.physical import physical_fields
from phoretic_fem.results.fields.pressure import pressure
from phoretic_fem.results.folder import (
    AVERAGE,
    BRANCH,
    CASE,
    FINAL,
    PLAN,
    SUMMARY,
    SWEEP,
    mode_file,
)  # fmt: skip
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import Report, read_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = ("concentration", "streamfunction", "vorticity", "velocity_z", "velocity_rho", "pressure")


class Result:
    """A job that has ended, from its folder or as `summary.result`.

    It needs neither DOLFINx nor the other ranks. All its numbers are scaled.

    Attributes:
        summary: What the job reported.
        folder: Where its files are, or None if it wrote none.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if SUMMARY not in (store := Store(Path(folder))):
            raise InputError(f"{store} has no {SUMMARY}, so no run has ended there")
        self._open(store, read_summary(Path(folder, SUMMARY)))
        if CASE in store:
            self.case = Case.load(Path(folder, CASE))

    @classmethod
    def _of(cls, store: Store, summary: Report, case: Case | None = None) -> Self:
        result = cls.__new__(cls)
        result._open(store, summary)
        if case is not None:
            result.case = case
        return result

    def _open(self, store: Store, summary: Report) -> None:
        self._store = store
        self.folder: Any = store.folder
        self.summary: Any = summary
        self._fields: dict[tuple[str, bool], CellFields] = {}
        object.__setattr__(summary, "_result", self)

    @cached_property
    def case(self) -> Case:
        """The case that was solved, or the one that a sweep varied."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            plan = json.loads((self.folder / PLAN).read_bytes())
            return Case.load(None, plan.get("given", plan["case"]))
        raise InputError(f"{self._store} is not of one case")

    @cached_property
    def timeseries(self) -> NDArray[np.void]:
        """A run's rows. Take a column by name, as in `timeseries["speed"]`."""
        return self._store.rows()

    @cached_property
    def branch(self) -> NDArray[np.void]:
        """A continuation's rows, as in `branch["peclet"]` and `branch["stable"]`."""
        return self._store.table(BRANCH).array()

    @cached_property
    def cases(self) -> NDArray[np.void]:
        """A sweep's rows. A number that a case lacks is NaN."""
        return self._store.table(SWEEP).array()

    def evaluate(
        self, name: str, z: ArrayLike, rho: ArrayLike, *, averaged: bool = False,
        mode: int | None = None, m: int = 0, phi: ArrayLike = 0.0,
    ) -> NDArray[np.float64]:  # fmt: skip
        """A field at points, in the particle's frame. It is NaN where that field does not live.

        Args:
            name: `concentration`, `streamfunction`, `vorticity`, `velocity_z`, `velocity_rho`,
                `pressure`, or a species' name. The pressure is 0 at infinity or at a tube's +z end,
                and has the mean 0 inside a drop.
                A run in 3D has the species, and the velocity with `velocity_phi`.
            z: Along the axis.
            rho: From the axis. It broadcasts against `z`.
            averaged: Take the mean over `output.average`, and not the final state.
            mode: Take the mode with this number, from `stability`.
            m: Take it from the modes of this azimuthal wavenumber. Those have the species,
                `velocity_z`, `velocity_rho` and `velocity_phi`.
            phi: The azimuth, in radians. It broadcasts too.
        """
        fields, key, lives = self._load(name, averaged, mode, m)
        points = np.stack(np.broadcast_arrays(z, rho), axis=-1).astype(float)
        found = species.evaluate(fields, key, lives, points.reshape(-1, 2), extend=False)
        return _around(key, found, points.shape[:-1], m, phi)

    def surface(
        self, name: str, theta: ArrayLike, *, averaged: bool = False, mode: int | None = None,
        m: int = 0, phi: ArrayLike = 0.0,
    ) -> NDArray[np.float64]:  # fmt: skip
        """A field on the particle's surface: on its outer side, unless it lives only inside.

        Args:
            name: One that `evaluate` takes, or `slip`: the outer fluid's speed along the surface
                toward growing θ, on a drop too.
            theta: Polar angles from the +z axis, from 0 to π.
            averaged: As for `evaluate`.
            mode: As for `evaluate`.
            m: As for `evaluate`.
            phi: As for `evaluate`.
        """
        fields, key, lives = self._load(name, averaged, mode, m, "slip")
        angles = np.asarray(theta, dtype=float)
        if not (np.abs(angles - np.pi / 2) <= np.pi / 2 + 1e-9).all():
            raise InputError("theta must be in radians, from 0 to pi")
        points, normals = fields.surface.at_angles(angles.ravel())
        if name == "slip":
            v_z, v_rho = (fields.evaluate(x, points, extend=True) for x in species.VELOCITIES[:2])
            found = (normals[:, 0] * v_rho.T - normals[:, 1] * v_z.T).T
        else:
            found = species.evaluate(fields, key, lives, points, extend=True)
        return _around(key, found, angles.shape, m, phi)

    def outline(self) -> NDArray[np.float64]:
        """Points (z, ρ) along the particle's surface, from θ = 0 to π."""
        return self._physical(FINAL).outline()

    @property
    def outer_radius(self) -> float:
        """R, the radius of the outer sphere, or in a tube the distance to the farthest point."""
        return self._physical(FINAL).outer_radius

    def plot(
        self, what: str | None = None, *, frame: str = "particle", discard: float | None = None,
        mode: int = 0, m: int = 0,
    ) -> "Figure":  # fmt: skip
        """A Matplotlib figure, which a notebook shows and `savefig` saves.

        Args:
            what: The name of one of `plot`'s pictures. By default it is the job's overview.
            frame: `particle` or `laboratory`, for the streamlines.
            discard: How much time to leave out at the start of a run.
            mode: Which of the `modes` to draw.
            m: Its azimuthal wavenumber.
        """
        from phoretic_fem.plots.overview import figure_of  # Matplotlib is slow to load

        return figure_of(self, what, frame, discard, mode, m)

    def __repr__(self) -> str:
        return display.as_text(self.summary, self._store.settings())

    def _repr_html_(self) -> str:
        return display.as_html(self.summary, self._store.settings())

    def _load(
        self, name: str, averaged: bool, mode: int | None, m: int, *more: str
    ) -> tuple[CellFields, str, str]:
        """The fields that have this one, its name among them, and where it lives."""
        if m and mode is None:
            raise InputError("m chooses among the modes, so give mode too")
        file = (AVERAGE if averaged else FINAL) if mode is None else mode_file(mode, m)
        if m and file not in self._store:
            raise InputError(
                f"{self._store} has no mode {mode} with m = {m}: see summary.azimuthal"
            )
        in_3d = bool(m) or species.VELOCITIES[2] in self._physical(file).values
        known = (*((_FIELDS[0], *species.VELOCITIES) if in_3d else _FIELDS), *more)
        if name in _FIELDS and name not in known:
            raise InputError(f"off the axis no {name} is kept. There are: {', '.join(known)}")
        if name in known:
            return self._physical(file, is_pressure=name == "pressure"), name, "fluid"
        homes = {"c": "fluid"} | species.species_in(fields := self._physical(file))
        for other, lives in homes.items():
            if folded(other) == folded(str(name)):
                return fields, species.stored_name(other, lives), lives
        raise InputError(f"unknown field {name!r}. Known: {', '.join([*known, *list(homes)[1:]])}")

    def _physical(self, file: str, is_pressure: bool = False) -> CellFields:
        if (file, is_pressure) not in self._fields:
            if file == AVERAGE and file not in self._store:
                raise InputError(f"{self._store} has no average: see output.average")
            solved = self._store.fields(file)
            ratio = self._store.settings().get("particle.viscosity_ratio", 1.0)
            found = pressure(solved, ratio) if is_pressure else physical_fields(solved)
            self._fields[file, is_pressure] = found.spectral if found.waves else found
        return self._fields[file, is_pressure]


def _around(
    key: str, found: NDArray[np.float64], shape: tuple[int, ...], m: int, phi: ArrayLike
) -> NDArray[np.float64]:
    """At the azimuths, of what was found for points that have this shape."""
    points, angles = np.broadcast_arrays(
        np.arange(len(found)).reshape(shape), np.asarray(phi, float)
    )
    return species.around(key, found[points.ravel()], m, angles.ravel()).reshape(points.shape)[()]


def store_of(source: str | os.PathLike[str] | Result | Store) -> Store:
    if isinstance(source, Result):
        return source._store
    return source if isinstance(source, Store) else Store(Path(source))
