"""One look for all pictures. Lines differ in dashes and markers as well as in colour."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phoretic_fem.analysis.series import Array
from phoretic_fem.results.tables import Table

# The lowest and the highest value of a colour scale.
type Limits = tuple[float, float]

# From Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)))
MARKERS = ("o", "s", "^", "D", "v", "P")
# The lightness of viridis rises evenly, so it survives printing in grey.
COLOUR_MAP = "viridis"
SIGNED_COLOUR_MAP = "RdBu_r"
# Lines that only guide the eye, such as the one at zero.
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 1}

# A field smaller than this is zero, but for what the iteration has left.
ZERO_FIELD = 1e-14
# A field that varies by less than this share of its size is uniform, but for round-off.
UNIFORM_FIELD = 1e-6
# A flow weaker than this share of the concentration is the mesh's error, and is not drawn.
FAINTEST_FLOW = 1e-6

MICROMETRES_PER_METRE = 1e6
CONCENTRATION_LABEL = "concentration $c$"
ABSOLUTE_SPEED = "$|U|$"
HOLDING_FORCE = "holding force $F$"
_LABELS = {
    "absolute_speed": "speed $|U|$",
    "speed": "speed $U$",
    "speed_si": "speed $U$ (µm/s)",
    "position": "position $z$",
    "time": "time $t$",
    "peclet": "Péclet number Pe",
    "force": r"force $\epsilon$",
    "radius": "radius (m)",
    "diffusivity": "diffusivity (m²/s)",
    "viscosity": "viscosity (Pa s)",
    "growth_rate": "growth rate",
    "flow": "imposed flow $W$",
    "result.gap": "gap, in radii",
    "result.holding_force": HOLDING_FORCE,
    "walls.gap": "given gap, in radii",
    "viscosity_ratio": r"viscosity ratio $\eta$",
    "sink": "sink $k$",
    "half_length": "half length $L$",
    **{f"c{n}": f"surface mode $c_{n}$" for n in range(3)},
}
_SETTINGS = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "agg.path.chunksize": 10_000,  # Agg gives up on a million points in one stroke
    "svg.hashsalt": "phoretic-fem",
}
# Without dates, the same picture is the same file.
_METADATA = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
FORMATS = tuple(_METADATA)


class _NotebookFigure(Figure):
    """A figure that a notebook shows, even where pyplot has never been loaded."""

    def _repr_png_(self) -> bytes:
        return render(self, dpi=90)


@contextmanager
def canvas(width: float = 6.4, height: float = 4.0) -> Iterator[Figure]:
    """Yield a new figure of this size in inches, and apply our style within the block.

    The user's own Matplotlib settings have no effect on what is drawn there.
    """
    with style.context(["default", _SETTINGS]):
        yield _NotebookFigure(figsize=(width, height), layout="constrained")


def render(figure: Figure, format: str = "png", dpi: int = 150) -> bytes:
    """Return the contents of a figure's file, in one of `FORMATS`."""
    picture = io.BytesIO()
    with style.context(["default", _SETTINGS]):
        figure.savefig(picture, format=format, dpi=dpi, metadata=_METADATA[format])
    return picture.getvalue()


def pen(index: int, *, marked: bool = False) -> dict[str, Any]:
    """Return the options of `Axes.plot` for the index-th of several lines, with markers or not."""
    options = {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}
    if marked:
        options["marker"] = MARKERS[index % len(MARKERS)]
    return options


def has_legend_entries(axes: Axes) -> bool:
    """Return whether anything on the axes has a label. Matplotlib warns of an empty legend."""
    handles, _ = axes.get_legend_handles_labels()
    return bool(handles)


def literal(text: str, longest: int = 48) -> str:
    """Cut a user's text to length, and escape it so that Matplotlib does not typeset it."""
    text = " ".join(text.split())
    if len(text) > longest:
        text = f"{text[: longest - 1]}…"
    return text.replace("$", r"\$")


def column_values(table: Table, column: str) -> Array:
    """Return the numbers in a table's column, in the unit that `axis_label` names."""
    values = table.numbers(column)
    if column == "speed_si":
        return values * MICROMETRES_PER_METRE
    return values


def axis_label(column: str) -> str:
    """Return the label for an axis that shows a table's column."""
    return _LABELS.get(column) or literal(column.replace("_", " "))
