"""The units on a picture's axes: scaled, or for a case with units, µm and seconds."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from phoretic_fem.analysis import Series
from phoretic_fem.case import units
from phoretic_fem.plots.quantities import quantities_of
from phoretic_fem.plots.style import MICROMETRES_PER_METRE

# A title rounds a scaled speed to these decimals, so that a particle at rest shows U = 0.
_SPEED_DECIMALS = 8
# A smaller scale of concentration, in mol/m³, is shown in µM.
_LEAST_MILLIMOLAR = 0.1


@dataclass(frozen=True)
class AxisUnits:
    """The factors that turn scaled lengths and times into the numbers on a picture's axes.

    If `is_dimensional`, those numbers are in µm and seconds, and labels say so. `concentration` is
    the scale of c in mol/m³, if the case has one.
    """

    length: float = 1.0
    time: float = 1.0
    is_dimensional: bool = False
    concentration: float | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """Return the units for a case's settings. Incomplete settings give scaled units."""
        with suppress(KeyError, TypeError, ZeroDivisionError):
            scales = units.scales(settings)
            if scales:
                length = MICROMETRES_PER_METRE * scales["length"]
                return cls(length, scales["time"], True, scales.get("concentration"))
        return cls()

    @property
    def speed(self) -> float:
        return self.length / self.time

    def series(self, scaled: Series) -> Series:
        """Convert a time series from scaled units into these."""
        return scaled.scaled(self.length, self.time)

    def label(self, axes: Axes) -> None:
        """Add the unit to the label of each axis that shows a dimensional quantity."""
        if not self.is_dimensional:
            return
        for name, quantity in quantities_of(axes).items():
            if quantity.unit:
                getattr(axes, f"{name}axis").set_label_text(f"{quantity.label} ({quantity.unit})")

    def amount(self, label: str, is_on_surface: bool = False) -> tuple[float, str]:
        """Return the factor for a species' scaled values, and its label with their unit."""
        if not self.concentration:
            return 1.0, label
        if is_on_surface:  # where the scale is that of c times the radius
            return self.concentration * self.length, f"{label} (µmol/m²)"
        if self.concentration < _LEAST_MILLIMOLAR:
            return 1e3 * self.concentration, f"{label} (µM)"
        return self.concentration, f"{label} (mM)"

    def colour_scale(
        self, shading: ScalarMappable, label: str, is_on_surface: bool = False
    ) -> dict[str, Any]:
        """Return the `mappable` and the `label` of a colour bar, for a species' scaled colours."""
        factor, label = self.amount(label, is_on_surface)
        if self.concentration:
            low, high = shading.get_clim()
            shading = ScalarMappable(Normalize(factor * low, factor * high), shading.get_cmap())
        return {"mappable": shading, "label": label}

    def time_text(self, time: float) -> str:
        """Format a scaled time for a title."""
        if self.is_dimensional:
            return f"{time * self.time:.4g} s"
        return f"{time:g}"

    def length_text(self, length: float) -> str:
        """Format a scaled length for a title."""
        text = f"{length * self.length:.4g}"
        return f"{text} µm" if self.is_dimensional else text

    def speed_text(self, speed: float, symbol: str = "$U$") -> str:
        """Format a scaled speed for a title, as in "U = 0.086"."""
        rounded = round(speed, _SPEED_DECIMALS) + 0.0  # the sum turns −0 into 0
        text = f"{symbol} = {rounded * self.speed:.5g}"
        return f"{text} µm/s" if self.is_dimensional else text
