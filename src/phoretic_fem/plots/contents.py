"""What a store holds that can be drawn. Its job may have ended, or be running, or have died."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis import Series, spin
from phoretic_fem.analysis.series import FEWEST_ROWS, vectors_in
from phoretic_fem.errors import InputError
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.spatial import Instant
from phoretic_fem.results import fieldfile, paraview
from phoretic_fem.results.folder import (
    AVERAGE,
    BRANCH,
    FINAL,
    SUMMARY,
    SWEEP,
    TIMESERIES,
    mode_file,
)  # fmt: skip
from phoretic_fem.results.result import Result
from phoretic_fem.results.store import Store

_STATISTICS = ("phase", "msd", "vac", "spectrum")
# Each picture, and what a folder needs for it.
NEEDS = {
    **dict.fromkeys(("speed", "position"), f"a run's {TIMESERIES}"),
    **dict.fromkeys(_STATISTICS, f"{FEWEST_ROWS} rows in a run's {TIMESERIES}"),
    **dict.fromkeys(("field", "mesh"), f"the {FINAL} of a job that has ended"),
    "path": f"the {TIMESERIES} of a run in 3D: see mesh.azimuthal_modes",
    "surface": f"the {FINAL} of a run in 3D that has ended",
    "species": f"the {FINAL} of a job with a species besides c",
    "average": "a run that has ended, with output.average",
    "animation": "two snapshots: see output.fields_every",
    **dict.fromkeys(("eigenvalues", "modes"), "the results of `stability`"),
    "multipliers": "the results of `orbit`",
    "sweep": f"the {SWEEP} of `sweep`",
    "branch": f"the {BRANCH} of `continue`",
}
_SYMBOLS = {
    "physics.peclet": "Pe", "particle.viscosity_ratio": "$\\eta$",
    "physics.force": "$\\varepsilon$",
    "particle.slip_ratio": "slip ratio",  # its m would pass for a wavenumber
}  # fmt: skip


@dataclass(frozen=True)
class Contents:
    """`known` is the store's result, if that is at hand."""

    store: Store
    frame: str = "particle"
    discard: float | None = None
    known: Result | None = None

    def has(self, picture: str) -> bool:
        if picture in _STATISTICS[1:] and self.is_orbit:
            return False
        if picture == "multipliers":
            return "multipliers" in self.summary
        if picture in ("speed", "position", *_STATISTICS):
            fewest = FEWEST_ROWS if picture in _STATISTICS else 1
            return TIMESERIES in self.store and len(self.rows) >= fewest
        if picture in ("path", "surface"):
            return self.is_spatial and self.has("speed" if picture == "path" else "field")
        if picture == "animation":
            return len(self.snapshots) > 1 and self.has("speed")
        if picture == "eigenvalues":
            return any(self.eigenvalues.values())
        if picture == "species":
            return bool(self.species)
        if picture == "modes":
            return bool(self.modes)
        files = {
            "field": (FINAL, SUMMARY), "mesh": (FINAL, SUMMARY), "average": (AVERAGE, SUMMARY),
            "sweep": (SWEEP,), "branch": (BRANCH,),
        }  # fmt: skip
        return all(name in self.store for name in files[picture])

    def require(self, picture: str) -> None:
        if picture not in NEEDS:
            raise InputError(f"unknown picture {picture!r}. Known: {', '.join(NEEDS)}")
        if not self.has(picture):
            raise InputError(f"cannot draw {picture} from {self.store}: it needs {NEEDS[picture]}")

    @cached_property
    def rows(self) -> NDArray[np.void]:
        return self.store.rows()

    @cached_property
    def series(self) -> Series:
        return self.store.series().after(self.discard)

    @property
    def trace(self) -> Series:
        """The rows unchecked: U(t) is worth seeing even if they are too few, or have blown up."""
        return self._whole.after(self.discard)

    @cached_property
    def _whole(self) -> Series:
        force = self.rows["force"] if "force" in (self.rows.dtype.names or ()) else None
        rows = Series(self.rows["time"], self.rows["speed"], self.rows["position"], force)
        return replace(rows, **vectors_in(self.rows))  # type: ignore[arg-type]

    @cached_property
    def is_spatial(self) -> bool:
        return TIMESERIES in self.store and "path" in vectors_in(self.rows)

    @cached_property
    def final(self) -> Instant:
        """Of a run in 3D."""
        velocity, turning = (np.array(self.summary[name]) for name in ("velocity", "spin"))
        return Instant(self.store.fields(FINAL), velocity, turning)

    def instant(self, time: float, grid: Path) -> Instant:
        """Of a snapshot in 3D, which moves as the rows about it do."""
        whole = self._whole
        assert whole.velocity is not None
        velocity = [np.interp(time, whole.time, part) for part in whole.velocity.T]
        turning = np.zeros(3)
        if len(whole) > 1 and (spins := spin(whole)) is not None:
            turning[:] = [np.interp(time + whole.interval / 2, whole.time[1:], x) for x in spins.T]
        return Instant(fieldfile.read(grid.with_suffix(".h5"))[0], np.array(velocity), turning)

    @cached_property
    def snapshots(self) -> list[tuple[float, Path]]:
        return paraview.read_index(self.store.folder) if self.store.folder else []

    @cached_property
    def result(self) -> Result:
        return self.known or Result(str(self.store))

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
    def eigenvalues(self) -> dict[int, list[list[float]]]:
        """By their azimuthal wavenumber."""
        others = {one["m"]: one["eigenvalues"] for one in self.summary.get("azimuthal") or ()}
        return {0: self.summary.get("eigenvalues") or []} | others

    @cached_property
    def modes(self) -> list[tuple[int, int]]:
        """Each one's number and m."""
        listed = ((k, m) for m, values in self.eigenvalues.items() for k in range(len(values)))
        return [mode for mode in listed if mode_file(*mode) in self.store]

    @cached_property
    def species(self) -> dict[str, str]:
        """Where each but c lives, if the job has ended."""
        names = self.summary.get("species", ()) if self.has("field") else ()
        return {name: self.settings.get(f"species.{name}.lives", "fluid") for name in names}

    @property
    def is_orbit(self) -> bool:
        """Its rows are then one period."""
        return "period" in self.summary and TIMESERIES in self.store

    @property
    def is_drop(self) -> bool:
        return self.settings.get("particle.kind") == "drop"

    @cached_property
    def caption(self) -> str:
        """Pe, a drop's ratios, any force, and the key of a branch at its last point."""
        ratios = ["particle.viscosity_ratio", "particle.slip_ratio"] * self.is_drop
        others = [key for key in [*ratios[1:], "physics.force"] if self.settings.get(key)]
        keys = dict.fromkeys(["physics.peclet", *ratios[:1], *others, self.summary.get("key", "")])
        return ", ".join(
            f"{_SYMBOLS.get(key, key.rpartition('.')[2])} = {value:.4g}"
            for key in keys
            if isinstance(value := self.settings.get(key), int | float)
        )

    @property
    def remark(self) -> str:
        """Why a picture of this job may mislead."""
        if (status := self.summary.get("status", "not ended")) not in ("done", "stopped"):
            return f" ({status})"
        return " (see warnings)" * bool(self.summary.get("warnings"))
