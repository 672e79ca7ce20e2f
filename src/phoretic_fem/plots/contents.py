"""What a folder holds that can be drawn. Its job may have ended, or be running, or have died."""

import json
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.analysis import Series
from phoretic_fem.analysis.series import FEWEST_ROWS
from phoretic_fem.jobs.analyze import read_series
from phoretic_fem.plots import snapshots
from phoretic_fem.results import timeseries
from phoretic_fem.results.folder import (
    AVERAGE,
    BRANCH,
    CASE,
    FINAL,
    SUMMARY,
    SWEEP,
    TIMESERIES,
    mode_file,
)
from phoretic_fem.results.result import Result

_STATISTICS = ("phase", "msd", "vac", "spectrum")
# Each picture, and what a folder needs for it.
NEEDS = {
    **dict.fromkeys(("speed", "position"), f"a run's {TIMESERIES}"),
    **dict.fromkeys(_STATISTICS, f"{FEWEST_ROWS} rows in a run's {TIMESERIES}"),
    "field": f"the {FINAL} of a job that has ended",
    "average": "a run that has ended, with output.average",
    "animation": "two snapshots: see output.fields_every",
    **dict.fromkeys(("eigenvalues", "modes"), "the results of `stability`"),
    "sweep": f"the {SWEEP} of `sweep`",
    "branch": f"the {BRANCH} of `continue`",
}


@dataclass(frozen=True)
class Contents:
    folder: Path
    frame: str = "particle"
    discard: float | None = None

    def has(self, picture: str) -> bool:
        if picture in ("speed", "position", *_STATISTICS):
            fewest = FEWEST_ROWS if picture in _STATISTICS else 1
            return (self.folder / TIMESERIES).is_file() and len(self.rows) >= fewest
        if picture == "animation":
            return len(snapshots.index(self.folder)) > 1 and self.has("speed")
        if picture == "eigenvalues":
            return bool(self.summary.get("eigenvalues"))
        if picture == "modes":
            return bool(self.modes)
        files = {
            "field": (FINAL, SUMMARY), "average": (AVERAGE, SUMMARY), "sweep": (SWEEP,),
            "branch": (BRANCH,),
        }  # fmt: skip
        return all((self.folder / name).is_file() for name in files[picture])

    @cached_property
    def rows(self) -> NDArray[np.void]:
        return timeseries.read(self.folder / TIMESERIES)

    @cached_property
    def series(self) -> Series:
        return read_series(self.folder).after(self.discard)

    @property
    def trace(self) -> Series:
        """The rows unchecked: U(t) is worth seeing even if they are too few, or have blown up."""
        force = self.rows["force"] if "force" in (self.rows.dtype.names or ()) else None
        rows = Series(self.rows["time"], self.rows["speed"], self.rows["position"], force)
        return self.series if self.discard else rows

    @cached_property
    def result(self) -> Result:
        return Result(self.folder)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Empty until a job has ended."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.folder / SUMMARY).read_bytes()))
        return {}

    @cached_property
    def modes(self) -> list[int]:
        count = len(self.summary.get("eigenvalues") or ())
        return [k for k in range(count) if (self.folder / mode_file(k)).is_file()]

    def setting(self, table: str, key: str) -> Any:
        """From `case.toml` as it stands: the files that it names may be gone."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            return tomllib.loads((self.folder / CASE).read_text(encoding="utf-8"))[table][key]
        return None

    @cached_property
    def caption(self) -> str:
        """The last point of a branch has another value of its key than the case has."""
        values = {"physics.peclet": self.setting("physics", "peclet")}
        if "key" in self.summary:
            values[self.summary["key"]] = self.summary.get("value")
        return ", ".join(
            f"{key.rpartition('.')[2].replace('peclet', 'Pe')} = {value:g}"
            for key, value in values.items()
            if isinstance(value, int | float)
        )

    @property
    def remark(self) -> str:
        """Why a picture of this job may mislead."""
        if (status := self.summary.get("status", "not ended")) not in ("done", "stopped"):
            return f" ({status})"
        return " (see warnings)" * bool(self.summary.get("warnings"))
