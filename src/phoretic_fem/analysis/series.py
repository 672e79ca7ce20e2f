"""A particle's motion at evenly spaced times."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.errors import InputError

type Array = NDArray[np.float64]

FEWEST_ROWS = 3
# A speed or a surface mode below this is the solver's rounding.
ROUND_OFF = 1e-10
_VECTORS = {
    "path": ("x", "y", "position"),
    "velocity": ("ux", "uy", "speed"),
    "orientation": ("qw", "qx", "qy", "qz"),
}


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of equal length. `Series.of` checks them, and fills in the speed or the position."""

    time: Array
    speed: Array
    position: Array
    force: Array | None = None
    c2: Array | None = None
    # A track off the z axis has its (x, y, z), and the axis that it was projected on.
    path: Array | None = None
    direction: tuple[float, ...] | None = None
    # A run in 3D also knows its velocity, and the quaternion (w, x, y, z) of its body.
    velocity: Array | None = None
    orientation: Array | None = None

    @classmethod
    def of(
        cls, time: ArrayLike, speed: ArrayLike | None = None, position: ArrayLike | None = None,
        force: ArrayLike | None = None, c2: ArrayLike | None = None,
        *, locate: Callable[[int], str] = "index {}".format,
    ) -> Self:  # fmt: skip
        """`locate` words the place of a row, for messages."""
        given = {"time": time, "speed": speed, "position": position, "force": force, "c2": c2}
        columns = {name: np.array(x, dtype=float) for name, x in given.items() if x is not None}
        times = columns["time"]
        for name, values in columns.items():
            if values.ndim != 1 or values.shape != times.shape:
                raise InputError(f"the {name} must be a list of numbers, one for each time")
            _check(name, values, locate)
        if speed is None and position is None:
            raise InputError("a series needs the speed or the position")
        if len(times) < FEWEST_ROWS:
            raise InputError(f"a series needs {FEWEST_ROWS} rows, and this one has {len(times)}")
        interval = _even_interval(times, locate)
        if speed is None:
            columns["speed"] = np.gradient(columns["position"], interval, edge_order=2)
        if position is None:
            strides = interval * (columns["speed"][1:] + columns["speed"][:-1]) / 2
            columns["position"] = np.append(0.0, np.cumsum(strides))
        return cls(**columns)  # type: ignore[arg-type]

    @classmethod
    def of_rows(cls, rows: NDArray[np.void], **options: Callable[[int], str]) -> Self:
        """From an array with named columns, such as `Result.timeseries`."""
        names = {"time", "speed", "position", "force", "c2"}.intersection(rows.dtype.names or ())
        if "time" not in names:
            raise InputError("a series needs a column named time")
        series = cls.of(**{name: rows[name] for name in names}, **options)  # type: ignore[arg-type]
        found = vectors_in(rows)
        for name, columns in _VECTORS.items():
            for column in columns if name in found else ():
                _check(column, rows[column], options.get("locate", "index {}".format))
        path = found.pop("path", None)
        series = replace(series, **found)  # type: ignore[arg-type]
        if path is None or np.ptp(path[:, :2], axis=0).max() <= ROUND_OFF * series.duration:
            return series
        return series.along(path)

    def along(self, path: Array) -> Self:
        """With this path (x, y, z), and as speed and position its parts along its principal axis.

        That points along the net displacement, or where there is none, as its largest part does.
        """
        axis = np.linalg.eigh(np.cov(path.T))[1][:, -1]
        axis *= np.sign(axis @ (path[-1] - path[0]) or axis[np.abs(axis).argmax()])
        speed = None if self.velocity is None else self.velocity @ axis
        line = self.of(self.time, speed, path @ axis)
        return replace(
            self, speed=line.speed, position=line.position, path=path,
            direction=tuple((axis + 0.0).tolist()),
        )  # fmt: skip

    def scaled(self, length: float, time: float) -> Self:
        """In other units: with its lengths multiplied by `length`, and its times by `time`."""
        if not (0 < length < math.inf and 0 < time < math.inf):
            raise InputError(f"a series is scaled by numbers above 0, not {length:g} and {time:g}")
        factors = {"time": time, "position": length, "path": length}
        factors |= dict.fromkeys(("speed", "velocity"), length / time)
        columns = {name: x for name, x in vars(self).items() if name in factors and x is not None}
        return replace(self, **{name: factors[name] * x for name, x in columns.items()})

    def __len__(self) -> int:
        return len(self.time)

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @property
    def interval(self) -> float:
        return self.duration / (len(self) - 1)

    @property
    def components(self) -> Array:
        """The position along each direction in which it is known."""
        return self.position[None] if self.path is None else self.path.T

    def after(self, discard: float | None) -> Self:
        """Without this much time at the start."""
        if not discard:
            return self
        if not math.isfinite(discard) or discard < 0:
            raise InputError(f"--discard must be a time of 0 or more, not {discard:g}")
        first = np.searchsorted(self.time - self.time[0], discard - 1e-6 * self.interval)
        if len(self) - first < FEWEST_ROWS:
            raise InputError(
                f"--discard {discard:g} leaves fewer than {FEWEST_ROWS} rows: "
                f"the series runs from t = {self.time[0]:g} to {self.time[-1]:g}"
            )
        columns = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **{name: x[first:] for name, x in columns.items()})  # type: ignore[arg-type]


def vectors_in(rows: NDArray[np.void]) -> dict[str, Array]:
    """Those that a run in 3D has, by their names in a `Series`."""
    return {
        name: np.column_stack([rows[column] for column in columns])
        for name, columns in _VECTORS.items()
        if set(columns) <= set(rows.dtype.names or ())
    }


def _check(name: str, values: Array, locate: Callable[[int], str]) -> None:
    # The bound keeps sums of squares finite.
    if len(bad := np.flatnonzero(~(np.abs(values) < 1e100))):
        raise InputError(f"{locate(bad[0])}: the {name} is {values[bad[0]]}")


def _even_interval(time: Array, locate: Callable[[int], str]) -> float:
    steps = np.diff(time)
    if len(back := np.flatnonzero(steps <= 0)):
        row = back[0] + 1
        raise InputError(
            f"{locate(row)}: the time {time[row]:.12g} is not later than the "
            f"{time[row - 1]:.12g} before it"
        )
    usual = float(np.quantile(steps, 0.5, method="lower"))
    slack = max(1e-3 * usual, 1.001 * _last_digit(time, steps, usual))
    if len(odd := np.flatnonzero(np.abs(steps - usual) > slack)):
        row = odd[(steps[odd] > 1.9 * usual).argmax()] + 1  # a gap, if there is one
        fault = "there is a gap" if steps[row - 1] > 1.9 * usual else "the times are uneven"
        raise InputError(
            f"{locate(row)}: {fault}: t goes from {time[row - 1]:.12g} to {time[row]:.12g}, "
            f"where the usual step is {usual:.6g}. Evenly spaced times are needed"
        )
    astray = np.abs(time - np.linspace(time[0], time[-1], len(time)))
    if astray.max() > 2 * slack:
        row = astray.argmax()
        raise InputError(
            f"{locate(int(row))}: the times are uneven: the step drifts or changes near "
            f"t = {time[row]:.12g}. Evenly spaced times are needed"
        )
    return float(time[-1] - time[0]) / len(steps)


def _last_digit(time: Array, steps: Array, step: float) -> float:
    """The unit that the times were rounded to, as in 0.017, 0.033, 0.050, if it is fine enough.

    Over a twentieth of a step, the times must be just what rounding would make of even ones.
    """
    fine, coarse = (10.0 ** math.floor(math.log10(step / parts)) for parts in (20, 3.99))
    astray = np.abs(time - np.linspace(time[0], time[-1], len(time))).max()
    for unit in [coarse] * bool(max(np.ptp(steps), astray) < 1.001 * coarse) + [fine]:
        counts = time / unit
        if np.abs(counts - np.rint(counts)).max() < 1e-6 + 1e-15 * np.abs(counts).max():
            return unit
    return 0.0
