"""The quantities that axes show. Each axis remembers its own, so that a unit can be added later."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.axis import Axis

from phoretic_fem.plots.style import HOLDING_FORCE, axis_label


@dataclass(frozen=True)
class Quantity:
    """What an axis shows.

    Attributes:
        label: The axis's label in scaled units.
        unit: Its unit in a case with units, if it has one there.
        of_force: What takes its place for a particle that is held still by a force.
    """

    label: str
    unit: str | None = None
    of_force: "Quantity | None" = None


def length(label: str) -> Quantity:
    """Return a length that has this label."""
    return Quantity(label, "µm")


X = length("$x$")
Y = length("$y$")
Z = length("$z$")
RHO = length(r"$\rho$")
GAP = length("gap")
POSITION = length(axis_label("position"))
ALONG_MOTION = length("distance along the motion")
ACROSS = length("distance across")
SQUARE_DISPLACEMENT = Quantity("mean square displacement", "µm²")
TIME = Quantity(axis_label("time"), "s")
LAG = Quantity(r"lag $\tau$", "s")
FREQUENCY = Quantity(r"angular frequency $\omega$", "1/s")
VELOCITY = Quantity("velocity $U$", "µm/s")
SPEED_SIZE = Quantity(axis_label("absolute_speed"), "µm/s")
SPEED = Quantity(axis_label("speed"), "µm/s", Quantity(HOLDING_FORCE))
ACCELERATION = Quantity(
    r"$\mathrm{d}U/\mathrm{d}t$", "µm/s²", Quantity(r"$\mathrm{d}F/\mathrm{d}t$", "1/s")
)
POWER_DENSITY = Quantity("power density of $U$", "µm²/s", Quantity("power density of $F$", "s"))

_shown: WeakKeyDictionary[Axis, Quantity] = WeakKeyDictionary()


def set_quantities(axes: Axes, **quantities: Quantity) -> None:
    """Label the axes `x`, `y` or `z` with the quantities that they show."""
    for name, quantity in quantities.items():
        axis = getattr(axes, f"{name}axis")
        axis.set_label_text(quantity.label)
        _shown[axis] = quantity


def quantities_of(axes: Axes) -> dict[str, Quantity]:
    """Return what `set_quantities` has last been told of these axes."""
    names = "xyz" if axes.name == "3d" else "xy"
    by_name = {name: getattr(axes, f"{name}axis") for name in names}
    return {name: _shown[axis] for name, axis in by_name.items() if axis in _shown}


def show_force(axes: Axes) -> None:
    """Label axes that were drawn for U as showing the holding force instead."""
    shown = quantities_of(axes)
    set_quantities(axes, **{name: one.of_force or one for name, one in shown.items()})
