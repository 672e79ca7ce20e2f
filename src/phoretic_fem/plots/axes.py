"""The units on a picture's axes: scaled, or for a case with units, µm and seconds."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from matplotlib.axes import Axes

from phoretic_fem.analysis import Series
from phoretic_fem.case import units

# The unit of each quantity, by the end of its label.
_UNITS = {
    "$U$": "µm/s", "$z$": "µm", r"$\rho$": "µm", "$t$": "s", r"$\tau$": "s", "displacement": "µm²",
    r"\mathrm{d}t$": "µm/s²", r"$\omega$": "1/s", r"$\lambda$": "1/s", "density of $U$": "µm²/s",
    **dict.fromkeys(("$x$", "$y$", "position", "motion", "body's axis", "across"), "µm"),
}  # fmt: skip


@dataclass(frozen=True)
class AxisUnits:
    """What a scaled length and a scaled time are on the axes."""

    length: float = 1.0
    time: float = 1.0
    are_named: bool = False

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        with suppress(KeyError, TypeError, ZeroDivisionError):
            if scales := units.scales(settings):
                return cls(1e6 * scales["length"], scales["time"], are_named=True)
        return cls()

    @property
    def speed(self) -> float:
        return self.length / self.time

    def series(self, scaled: Series) -> Series:
        return scaled.scaled(self.length, self.time)

    def label(self, axes: Axes) -> None:
        """Add the units to the axes' labels."""
        for axis in (getattr(axes, f"{name}axis") for name in "xyz"[: 2 + (axes.name == "3d")]):
            text = axis.get_label_text()
            if self.are_named and (ends := [end for end in _UNITS if text.endswith(end)]):
                axis.set_label_text(f"{text} ({_UNITS[max(ends, key=len)]})")

    def time_text(self, time: float) -> str:
        return f"{time * self.time:.4g} s" if self.are_named else f"{time:g}"

    def speed_text(self, speed: float, symbol: str = "$U$") -> str:
        return f"{symbol} = {(round(speed, 8) + 0.0) * self.speed:.5g}" + " µm/s" * self.are_named
