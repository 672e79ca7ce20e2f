"""A particle's motion at evenly spaced times."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.analysis.sampling import even_interval
from phoretic_fem.analysis.units import SeriesUnits
from phoretic_fem.errors import InputError

type Array = NDArray[np.float64]

# Differences of second order need this many rows.
FEWEST_ROWS = 3
# A speed or a surface mode below this is the solver's rounding.
ROUND_OFF = 1e-10
# This is added to a size that may be 0, before dividing by it or taking its logarithm.
TINY = 1e-300
# Larger numbers are refused, so that sums of squares stay finite.
_LARGEST = 1e100

_IN_PLANE = np.array([1.0, 1.0, 0.0])
_SCALAR_COLUMNS = ("time", "speed", "position", "force", "c2")
# The vectors of a run in 3D, and the columns that hold their components.
_VECTOR_COLUMNS = {
    "path": ("x", "y", "position"),
    "velocity": ("ux", "uy", "speed"),
    "orientation": ("qw", "qx", "qy", "qz"),
}


def _locate_by_index(row: int) -> str:
    return f"index {row}"


@dataclass(frozen=True, eq=False)
class Series:
    """A particle's motion, as columns of equal length at evenly spaced times.

    Make one with `Series.of` or `Series.of_rows`, which check the columns.

    Attributes:
        time: The time of each row.
        speed: U, with its sign, along z or along `direction`.
        position: The position along that axis.
        force: The external force, if it is known.
        c2: The second Legendre mode of the surface concentration, if it is known.
        path: The position (x, y, z) by row, for a motion that leaves the z axis.
        direction: The unit vector on which such a path was projected.
        velocity: The velocity (x, y, z) by row, which a run in 3D knows.
        orientation: The body's quaternion (w, x, y, z) by row, which a run in 3D knows.
        gap: The distance from the floor, which a run with walls knows.
        holding_force: The force that holds the particle, which a run with a held gap knows.
        present: Whether each row was measured, if any is missing. A missing row holds a smooth
            bridge between its neighbours, which the statistics leave out.
        is_measured: Whether it comes from positions alone, or has units of its own. It may then be
            noisy, and no speed counts as slow by its number.
        units: What its lengths and times stand for in SI, as far as that is known.
        warnings: The doubts about the table that it was read from.
    """

    time: Array
    speed: Array
    position: Array
    force: Array | None = None
    c2: Array | None = None
    path: Array | None = None
    direction: tuple[float, ...] | None = None
    velocity: Array | None = None
    orientation: Array | None = None
    gap: Array | None = None
    holding_force: Array | None = None
    present: NDArray[np.bool_] | None = None
    is_measured: bool = False
    units: SeriesUnits = SeriesUnits()  # noqa: RUF009 (it is immutable)
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        speed: ArrayLike | None = None,
        position: ArrayLike | None = None,
        force: ArrayLike | None = None,
        c2: ArrayLike | None = None,
        *,
        locate: Callable[[int], str] = _locate_by_index,
    ) -> Self:
        """Make a series from its columns, and fill in the speed or the position if it is missing.

        It raises `InputError` unless the numbers are finite and the times are even. `locate`
        turns the index of a row into the words that name it in such a message.
        """
        given = {"time": time, "speed": speed, "position": position, "force": force, "c2": c2}
        columns: dict[str, Any] = {
            name: np.array(values, dtype=float)
            for name, values in given.items()
            if values is not None
        }
        times = columns["time"]
        for name, values in columns.items():
            if values.ndim != 1 or values.shape != times.shape:
                raise InputError(f"the {name} must be a list of numbers, one for each time")
            check_finite(name, values, locate)
        if speed is None and position is None:
            raise InputError("a series needs the speed or the position")
        if len(times) < FEWEST_ROWS:
            raise InputError(f"a series needs {FEWEST_ROWS} rows, and this one has {len(times)}")

        interval = even_interval(times, locate)
        if speed is None:
            columns["speed"] = np.gradient(columns["position"], interval, edge_order=2)
        if position is None:
            strides = interval * (columns["speed"][1:] + columns["speed"][:-1]) / 2
            columns["position"] = np.append(0.0, np.cumsum(strides))
        return cls(**columns, is_measured=speed is None)

    @classmethod
    def of_rows(cls, rows: NDArray[np.void], **options: Callable[[int], str]) -> Self:
        """Make a series from an array with named columns, such as `Result.timeseries`.

        The only option is `locate`, as in `Series.of`.
        """
        names = rows.dtype.names or ()
        if "time" not in names:
            raise InputError("a series needs a column named time")
        arguments: dict[str, Any] = {name: rows[name] for name in _SCALAR_COLUMNS if name in names}
        arguments.update(options)
        series = cls.of(**arguments)

        vectors: dict[str, Any] = vectors_in(rows)
        locate = options.get("locate", _locate_by_index)
        for name in vectors:
            for column in _VECTOR_COLUMNS[name]:
                check_finite(column, rows[column], locate)
        path = vectors.pop("path", None)
        series = replace(series, **vectors)
        if path is None:
            return series
        sideways = np.ptp(path[:, :2], axis=0).max()
        if sideways <= ROUND_OFF * series.duration:
            return series
        return series.along(path)

    def along(self, path: Array) -> Self:
        """Return a copy with this path (x, y, z), projected on the path's principal axis.

        The projections become the speed and the position. The axis points along the net
        displacement. If there is none, the largest component of the axis is positive.
        """
        axis = np.linalg.eigh(np.cov(path.T)).eigenvectors[:, -1]
        sense = axis @ (path[-1] - path[0])
        if sense == 0:
            sense = axis[np.abs(axis).argmax()]
        axis *= np.sign(sense)

        position = path @ axis
        if self.velocity is None:
            speed = np.gradient(position, self.interval, edge_order=2)
        else:
            speed = self.velocity @ axis
        return replace(
            self,
            speed=speed,
            position=position,
            is_measured=self.velocity is None,
            path=path,
            direction=tuple((axis + 0.0).tolist()),  # Adding 0 turns −0 into 0.
        )

    def in_plane(self) -> Self:
        """Return the motion of a run as seen from above, without its part along z."""
        if self.path is None or self.velocity is None:
            return self
        return replace(self, velocity=self.velocity * _IN_PLANE).along(self.path * _IN_PLANE)

    def scaled(self, length: float, time: float) -> Self:
        """Return a copy in other units, with lengths multiplied by `length` and times by `time`."""
        if not (0 < length < math.inf and 0 < time < math.inf):
            raise InputError(f"a series is scaled by numbers above 0, not {length:g} and {time:g}")
        factors = {
            "time": time,
            "position": length,
            "path": length,
            "gap": length,
            "speed": length / time,
            "velocity": length / time,
        }
        columns: dict[str, Any] = {
            name: factors[name] * values
            for name, values in self._columns().items()
            if name in factors
        }
        metres, seconds = self.units
        units = SeriesUnits(metres and metres / length, seconds and seconds / time)
        return replace(self, **columns, units=units)

    def signal(self) -> Self:
        """Return the series, or for a particle held still, a copy with the force in place of U."""
        if self.holding_force is None or self.velocity is not None:
            return self
        return replace(self, speed=self.holding_force)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def duration(self) -> float:
        """The time from the first row to the last."""
        return float(self.time[-1] - self.time[0])

    @property
    def interval(self) -> float:
        """The time from one row to the next."""
        return self.duration / (len(self) - 1)

    @property
    def missing(self) -> int:
        """The count of missing rows."""
        return 0 if self.present is None else int(np.count_nonzero(~self.present))

    @property
    def has_speed(self) -> NDArray[np.bool_]:
        """Whether each row's speed rests on rows that exist. At least one row counts."""
        known = np.ones(len(self), dtype=bool)
        if self.present is None:
            return known
        known &= self.present
        known[1:] &= self.present[:-1]
        known[:-1] &= self.present[1:]
        return next(rows for rows in (known, self.present, ~known) if rows.any())

    @property
    def components(self) -> Array:
        """The position along each direction in which it is known: z alone, or x, y and z."""
        return self.position[None] if self.path is None else self.path.T

    def after(self, discard: float | None) -> Self:
        """Return the series without the time `discard` at its start."""
        if not discard:
            return self
        if not math.isfinite(discard) or discard < 0:
            raise InputError(f"--discard must be a time of 0 or more, not {discard:g}")
        # A row that falls short of the cut by round-off alone is kept.
        first = np.searchsorted(self.time - self.time[0], discard - 1e-6 * self.interval)
        if len(self) - first < FEWEST_ROWS:
            raise InputError(
                f"--discard {discard:g} leaves fewer than {FEWEST_ROWS} rows: "
                f"the series runs from t = {self.time[0]:g} to {self.time[-1]:g}"
            )
        columns: dict[str, Any] = {name: values[first:] for name, values in self._columns().items()}
        return replace(self, **columns)

    def _columns(self) -> dict[str, Array]:
        """Return the attributes that have an entry for each row, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}


def vectors_in(rows: NDArray[np.void]) -> dict[str, Array]:
    """Return the path, the velocity and the orientation, as far as a run's rows hold them."""
    return {
        name: np.column_stack([rows[column] for column in columns])
        for name, columns in _VECTOR_COLUMNS.items()
        if set(columns) <= set(rows.dtype.names or ())
    }


def check_finite(name: str, values: Array, locate: Callable[[int], str]) -> None:
    """Raise `InputError` at the first value of a column that is NaN, infinite or huge."""
    bad = np.flatnonzero(~(np.abs(values) < _LARGEST))
    if len(bad):
        raise InputError(f"{locate(bad[0])}: the {name} is {values[bad[0]]}")
