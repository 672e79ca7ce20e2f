"""Which pictures a job's results allow, and the data for them, each read once."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis import Series, spin
from phoretic_fem.analysis.conversion import discarded_time, units_of_case
from phoretic_fem.analysis.series import FEWEST_ROWS, Array, vectors_in
from phoretic_fem.case.walls import PLACING_KEYS
from phoretic_fem.errors import InputError
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.instant import Instant
from phoretic_fem.plots.maps import map_keys
from phoretic_fem.results import fieldfile, paraview
from phoretic_fem.results.folder import (
    AVERAGE,
    BRANCH,
    FINAL,
    FIT,
    SUMMARY,
    SWEEP,
    TIMESERIES,
    mode_file,
)
from phoretic_fem.results.reader import ResultReader
from phoretic_fem.results.store import Store

# Each picture, in the order in which they are drawn, and in words what a folder needs for it.
NEEDS = {
    **dict.fromkeys(("speed", "position"), f"a run's {TIMESERIES}"),
    "gap": f"the {TIMESERIES} of a run with walls and a free gap",
    **dict.fromkeys(
        ("phase", "msd", "vac", "spectrum"), f"{FEWEST_ROWS} rows in a run's {TIMESERIES}"
    ),
    **dict.fromkeys(("field", "mesh"), f"the {FINAL} of a job that has ended"),
    "path": f"the {TIMESERIES} of a run in 3D: see mesh.azimuthal_modes",
    "surface": f"the {FINAL} of a job in 3D that has ended",
    "above": f"the {FINAL} of a job in 3D with walls that has ended",
    "species": f"the {FINAL} of a job with a species besides c",
    "average": "a run that has ended, with output.average",
    "animation": "two snapshots: see output.fields_every",
    **dict.fromkeys(("eigenvalues", "modes"), "the results of `stability`"),
    "multipliers": "the results of `orbit`",
    "sweep": f"the {SWEEP} of `sweep`",
    "map": f"the {SWEEP} of a sweep over two keys",
    "branch": f"the {BRANCH} of `continue`",
    "boundary": "the results of `continue --event`",
    "fit": f"the {FIT} of `fit`",
}


@dataclass(frozen=True)
class Contents:
    """What can be drawn of one job, which may have ended, be running or have died.

    Attributes:
        store: The job's files.
        frame: The frame in which to draw the flow.
        skipped: How much time to leave out at the start of a run. It may have a unit.
        loaded_result: The job's result, if the caller has it already.
        boundaries: The results of `continue --event` that are to be laid over a map.
    """

    store: Store
    frame: str = "particle"
    skipped: float | str | None = None
    loaded_result: ResultReader | None = None
    boundaries: tuple[Store, ...] = ()

    def has(self, picture: str) -> bool:
        """Return whether the job has the data for a picture, given one of the names in `NEEDS`."""
        match picture:
            case "speed" | "position":
                return self._has_rows(1)
            case "gap":
                return self._has_rows(1) and self.has_walls and not self.is_held
            case "phase":
                return self._has_rows(FEWEST_ROWS)
            case "msd" | "vac" | "spectrum":
                return not self.is_orbit and self._has_rows(FEWEST_ROWS)
            case "field" | "mesh":
                return FINAL in self.store and SUMMARY in self.store
            case "path":
                return self.is_spatial and self.has("speed")
            case "surface":
                return self.is_spatial and self.has("field")
            case "above":
                return self.has_walls and self.has("surface")
            case "species":
                return bool(self.species)
            case "average":
                return AVERAGE in self.store and SUMMARY in self.store
            case "animation":
                return len(self.snapshots) > 1 and self.has("speed")
            case "eigenvalues":
                return any(self.eigenvalues.values())
            case "modes":
                return bool(self.modes)
            case "multipliers":
                return "multipliers" in self.summary
            case "sweep":
                return SWEEP in self.store
            case "branch":
                return BRANCH in self.store
            case "map":
                return SWEEP in self.store and len(map_keys(self.store.table(SWEEP))) == 2
            case "boundary":
                return "followed" in self.summary
            case "fit":
                return FIT in self.store
        raise InputError(f"unknown picture {picture!r}. Known: {', '.join(NEEDS)}")

    def require(self, picture: str) -> None:
        """Raise an InputError that says what is missing, unless the picture can be drawn."""
        if not self.has(picture):
            raise InputError(f"cannot draw {picture} from {self.store}: it needs {NEEDS[picture]}")

    @property
    def maps_states(self) -> bool:
        """Whether the job is a sweep over two keys that has named each case's state."""
        return self.has("map") and "state" in self.store.table(SWEEP).results

    @cached_property
    def discard(self) -> float | None:
        """The `skipped` time, as a scaled number."""
        if self.skipped is None:
            return None
        return discarded_time(self.skipped, units_of_case(self.settings))

    @cached_property
    def result(self) -> ResultReader:
        return self.loaded_result or ResultReader(str(self.store))

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.store.summary()

    @cached_property
    def settings(self) -> dict[str, Any]:
        return self.store.settings()

    @cached_property
    def units(self) -> AxisUnits:
        return AxisUnits.of(self.settings)

    @cached_property
    def is_spatial(self) -> bool:
        """Whether the job is in three dimensions."""
        if self.summary.get("velocity"):
            return True
        return TIMESERIES in self.store and "path" in vectors_in(self.rows)

    @property
    def is_orbit(self) -> bool:
        """Whether the job's time series is one period of an orbit."""
        return "period" in self.summary and TIMESERIES in self.store

    @property
    def is_drop(self) -> bool:
        return self.settings.get("particle.kind") == "drop"

    @property
    def has_walls(self) -> bool:
        return any(key in self.settings for key in PLACING_KEYS)

    @property
    def is_held(self) -> bool:
        """Whether the particle is held at its gap."""
        return bool(self.settings.get("walls.held"))

    @property
    def is_still(self) -> bool:
        """Whether it is held on the axis too, so that U is 0."""
        return self.is_held and not self.is_spatial

    @cached_property
    def rows(self) -> NDArray[np.void]:
        return self.store.rows()

    @cached_property
    def series(self) -> Series:
        """The time series after `discard`, checked to be fit for statistics."""
        return self.store.series().after(self.discard)

    @property
    def raw_series(self) -> Series:
        """The time series after `discard`, unchecked: a run that blew up is worth seeing too."""
        return self.whole_series.after(self.discard)

    @cached_property
    def snapshots(self) -> list[tuple[float, Path]]:
        """The time and the ParaView file of each snapshot."""
        return paraview.read_index(self.store.folder) if self.store.folder else []

    @cached_property
    def final(self) -> Instant:
        """The final state of a job in 3D."""
        return Instant(
            self.store.fields(FINAL),
            velocity=np.array(self.summary["velocity"]),
            spin=np.array(self.summary["spin"]),
        )

    def instant(self, time: float, grid: Path) -> Instant:
        """Read one of the `snapshots` of a run in 3D, and interpolate its motion from the rows."""
        series = self.whole_series
        assert series.velocity is not None
        velocity = interpolate(time, series.time, series.velocity)
        spins = spin(series) if len(series) > 1 else None
        if spins is None:
            turning = np.zeros(3)
        else:  # each spin belongs to the middle between two rows
            turning = interpolate(time + series.interval / 2, series.time[1:], spins)
        return Instant(fieldfile.read(grid.with_suffix(".h5"))[0], velocity, turning)

    @cached_property
    def eigenvalues(self) -> dict[int, list[list[float]]]:
        """The eigenvalues of each azimuthal wavenumber m, as pairs [real, imaginary]."""
        by_wavenumber = {0: self.summary.get("eigenvalues") or []}
        for entry in self.summary.get("azimuthal") or ():
            by_wavenumber[entry["m"]] = entry["eigenvalues"]
        return by_wavenumber

    @cached_property
    def modes(self) -> list[tuple[int, int]]:
        """The number and the wavenumber m of each mode whose fields are stored."""
        return [
            (number, m)
            for m, values in self.eigenvalues.items()
            for number in range(len(values))
            if mode_file(number, m) in self.store
        ]

    @cached_property
    def species(self) -> dict[str, str]:
        """Where each species other than c lives. It is empty until the job has ended."""
        if not self.has("field"):
            return {}
        names = self.summary.get("species", ())
        return {name: self.settings.get(f"species.{name}.lives", "fluid") for name in names}

    def _has_rows(self, fewest: int) -> bool:
        return TIMESERIES in self.store and len(self.rows) >= fewest

    @cached_property
    def whole_series(self) -> Series:
        """The time series from its start, unchecked."""
        rows = self.rows
        force = rows["force"] if "force" in (rows.dtype.names or ()) else None
        series = Series(rows["time"], rows["speed"], rows["position"], force)
        vectors: dict[str, Any] = vectors_in(rows)
        return self.store.with_walls(replace(series, **vectors), rows)


def interpolate(time: float, times: Array, vectors: Array) -> Array:
    """Interpolate a vector linearly in time, from one row of `vectors` for each of the `times`."""
    return np.array([np.interp(time, times, component) for component in vectors.T])
