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
            # The bound keeps sums of squares finite.
            if len(bad := np.flatnonzero(~(np.abs(values) < 1e100))):
                raise InputError(f"{locate(bad[0])}: the {name} is {values[bad[0]]}")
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
        return cls.of(**{name: rows[name] for name in names}, **options)  # type: ignore[arg-type]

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
