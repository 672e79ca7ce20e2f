"""Read what a job has found: its case, its tables, and its fields at any points."""

import json
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.case import Case
from phoretic_fem.case.formula import folded
from phoretic_fem.errors import InputError
from phoretic_fem.fields import species
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.physical import physical_fields
from phoretic_fem.fields.pose import pose_of
from phoretic_fem.fields.pressure import pressure
from phoretic_fem.results import cartesian, errata
from phoretic_fem.results.folder import (
    AVERAGE,
    BRANCH,
    CASE,
    FINAL,
    PLAN,
    SUMMARY,
    SWEEP,
    mode_file,
)
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import Report, read_summary

_AXISYMMETRIC_FIELDS = (
    "concentration",
    "streamfunction",
    "vorticity",
    "velocity_z",
    "velocity_rho",
    "pressure",
)
_OFF_AXIS_FIELDS = (species.CONCENTRATION, *species.VELOCITIES)
# Round-off may take a polar angle this far beyond 0 or π.
_ANGLE_TOLERANCE = 1e-9


class ResultReader:
    """The numbers of a job that has ended, which are all that the plots need of a result.

    The public `Result` is this class with the means to show itself, and so lies above the plots.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        path = Path(folder)
        store = Store(path)
        summary = _summary_with_errata(path)
        case = Case.load(path / CASE) if CASE in store else None
        self._open(store, summary, case)

    def _open(self, store: Store, summary: Report, case: Case | None) -> None:
        """Take up a job's output. Without a `case`, that of a sweep is read on first use."""
        self._store = store
        self._loaded: dict[tuple[str, bool], CellFields] = {}
        self.folder: Any = store.folder
        self.summary: Any = summary
        if case is not None:
            self.case = case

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
        self,
        name: str,
        z: ArrayLike,
        rho: ArrayLike,
        *,
        averaged: bool = False,
        mode: int | None = None,
        m: int = 0,
        phi: ArrayLike = 0.0,
    ) -> NDArray[np.float64]:
        """Evaluate a field at points, in the particle's frame. It is NaN where it does not live.

        Args:
            name: `concentration`, `streamfunction`, `vorticity`, `velocity_z`, `velocity_rho`,
                `pressure`, or a species' name. The pressure is 0 at infinity, at a tube's +z end
                or far out along plane walls, and has the mean 0 inside a drop.
                A run in 3D has the species, and the velocity with `velocity_phi`.
            z: The coordinate along the axis.
            rho: The distance from the axis. It broadcasts against `z`.
            averaged: Take the mean over `output.average`, and not the final state.
            mode: Take the mode with this number, from `stability`.
            m: Take it from the modes of this azimuthal wavenumber. Those have the species,
                `velocity_z`, `velocity_rho` and `velocity_phi`.
            phi: The azimuth, in radians. It broadcasts too.
        """
        fields, key, lives = self._find_field(name, averaged, mode, m)
        points = np.stack(np.broadcast_arrays(z, rho), axis=-1).astype(float)
        amplitudes = species.evaluate(fields, key, lives, points.reshape(-1, 2), extend=False)
        return _at_azimuths(key, amplitudes, points.shape[:-1], m, phi)

    def sample(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        frame: str = "particle",
        *,
        si: bool = False,
    ) -> NDArray[np.float64]:
        """Evaluate a final field at Cartesian points. It is NaN where it does not live.

        Args:
            name: A name that `evaluate` takes, `velocity_x`, `velocity_y`, or `velocity`, which
                has a last axis for its parts along x, y and z.
            x: The first coordinate, measured from the particle's centre.
            y: The second. The three broadcast against each other.
            z: The third, which is along the axis.
            frame: With `laboratory`, the axes and the velocity are the laboratory's. With
                `particle`, they are those of `evaluate`.
            si: Take the points in metres, and give the field in SI.
        """
        if frame not in ("particle", "laboratory", "lab"):
            raise InputError(f"unknown frame {frame!r}. Known: particle, laboratory")
        fields = self._load_fields(FINAL)
        scales = self.summary.scales if si else None
        if si and not scales:
            raise InputError("si=True needs a case with units.radius and units.diffusivity")
        if np.broadcast(x, y, z).size > cartesian.MAX_POINTS:
            raise InputError(f"sample takes at most {cartesian.MAX_POINTS:,} points at once")
        offsets = np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)
        unit = 1.0
        if scales:
            offsets /= scales["length"]
            homes = {folded(key): lives for key, lives in species.species_in(fields).items()}
            unit = cartesian.si_scale(name, scales, homes.get(folded(name)) == "surface")

        viewpoint = cartesian.AT_REST
        if frame != "particle":
            turns = fields.planes is None
            rotation, _ = pose_of(fields.numbers, turns)
            velocity = self.summary.velocity or [0, 0, self.summary.speed]
            spin = self.summary.spin if turns and self.summary.spin else np.zeros(3)
            viewpoint = cartesian.Viewpoint(rotation, np.array(velocity), np.array(spin))

        def evaluate(name: str, z: ArrayLike, rho: ArrayLike, phi: ArrayLike) -> Any:
            return self.evaluate(name, z, rho, phi=phi)

        return unit * viewpoint.sample(evaluate, name, offsets, "velocity_phi" in fields.values)

    def surface(
        self,
        name: str,
        theta: ArrayLike,
        *,
        averaged: bool = False,
        mode: int | None = None,
        m: int = 0,
        phi: ArrayLike = 0.0,
    ) -> NDArray[np.float64]:
        """Evaluate a field on the particle's surface: on its outer side, unless it lives inside.

        Args:
            name: A name that `evaluate` takes, or `slip`: the outer fluid's speed along the surface
                toward growing θ, on a drop too.
            theta: Polar angles from the +z axis, from 0 to π.
            averaged: Take the mean over `output.average`, and not the final state.
            mode: Take the mode with this number, from `stability`.
            m: Take it from the modes of this azimuthal wavenumber.
            phi: The azimuth, in radians. It broadcasts against `theta`.
        """
        fields, key, lives = self._find_field(name, averaged, mode, m, derived=("slip",))
        angles = np.asarray(theta, dtype=float)
        if not (np.abs(angles - np.pi / 2) <= np.pi / 2 + _ANGLE_TOLERANCE).all():
            raise InputError("theta must be in radians, from 0 to pi")
        points, normals = fields.surface.at_angles(angles.ravel())
        if name == "slip":
            v_z = fields.evaluate("velocity_z", points, extend=True)
            v_rho = fields.evaluate("velocity_rho", points, extend=True)
            amplitudes = (normals[:, 0] * v_rho.T - normals[:, 1] * v_z.T).T
        else:
            amplitudes = species.evaluate(fields, key, lives, points, extend=True)
        return _at_azimuths(key, amplitudes, angles.shape, m, phi)

    def outline(self) -> NDArray[np.float64]:
        """Return points (z, ρ) along the particle's surface, from θ = 0 to π."""
        return self._load_fields(FINAL).outline()

    @property
    def outer_radius(self) -> float:
        """R, the radius of the outer sphere, or of the outer cylinder with plane walls.

        In a tube it is the distance to the farthest point.
        """
        fields = self._load_fields(FINAL)
        return fields.planes.radius if fields.planes else fields.outer_radius

    def _find_field(
        self, name: str, averaged: bool, mode: int | None, m: int, derived: tuple[str, ...] = ()
    ) -> tuple[CellFields, str, str]:
        """Return the fields that hold the one named, its key among them, and where it lives.

        `derived` has the names of further fields, which the caller computes from the velocity.
        """
        file = self._choose_file(averaged, mode, m)
        fields = self._load_fields(file)
        is_off_axis = m != 0 or "velocity_phi" in fields.values
        built_in = _OFF_AXIS_FIELDS if is_off_axis else _AXISYMMETRIC_FIELDS
        known = [*built_in, *derived]
        if name in known:
            return self._load_fields(file, is_pressure=name == "pressure"), name, "fluid"
        if name in _AXISYMMETRIC_FIELDS:
            raise InputError(f"off the axis no {name} is kept. There are: {', '.join(known)}")

        further_species = species.species_in(fields)
        for candidate, lives in {"c": "fluid", **further_species}.items():
            if folded(candidate) == folded(str(name)):
                return fields, species.stored_name(candidate, lives), lives
        known.extend(further_species)
        raise InputError(f"unknown field {name!r}. Known: {', '.join(known)}")

    def _choose_file(self, averaged: bool, mode: int | None, m: int) -> str:
        """Return the name of the file that holds the final state, its average, or a mode."""
        if mode is not None:
            file = mode_file(mode, m)
            if m and file not in self._store:
                raise InputError(
                    f"{self._store} has no mode {mode} with m = {m}: see summary.azimuthal"
                )
            return file
        if m:
            raise InputError("m chooses among the modes, so give mode too")
        return AVERAGE if averaged else FINAL

    def _load_fields(self, file: str, is_pressure: bool = False) -> CellFields:
        """Return a file's fields with the velocity, or else its pressure. Both are cached."""
        key = (file, is_pressure)
        if key in self._loaded:
            return self._loaded[key]
        if file == AVERAGE and file not in self._store:
            raise InputError(f"{self._store} has no average: see output.average")
        solved = self._store.fields(file)
        if is_pressure:
            viscosity_ratio = self._store.settings().get("particle.viscosity_ratio", 1.0)
            fields = pressure(solved, viscosity_ratio)
        else:
            fields = physical_fields(solved)
        if fields.waves:
            fields = fields.spectral
        self._loaded[key] = fields
        return fields


def store_of(source: str | os.PathLike[str] | ResultReader | Store) -> Store:
    """Return the store of a result or of a folder. A store is returned as it is."""
    if isinstance(source, ResultReader):
        return source._store
    if isinstance(source, Store):
        return source
    return Store(Path(source))


def _summary_with_errata(folder: Path) -> Report:
    """Read a folder's summary, and warn of any known fault of the release that wrote it."""
    if SUMMARY not in Store(folder):
        raise InputError(f"{folder} has no {SUMMARY}, so no run has ended there")
    summary = read_summary(folder / SUMMARY)
    for warning in errata.errata(folder):
        errata.announce(warning)
        if warning not in summary.warnings:
            summary.warnings.append(warning)
    return summary


def _at_azimuths(
    key: str, amplitudes: NDArray[np.float64], shape: tuple[int, ...], m: int, phi: ArrayLike
) -> NDArray[np.float64]:
    """Turn a field's amplitudes at points of the half plane into its values at azimuths.

    `amplitudes` has a row for each point. The points have this `shape`, and broadcast against φ.
    """
    rows = np.arange(len(amplitudes)).reshape(shape)
    rows, azimuths = np.broadcast_arrays(rows, np.asarray(phi, float))
    values = species.around(key, amplitudes[rows.ravel()], m, azimuths.ravel())
    return values.reshape(rows.shape)[()]  # a single point gives a scalar
