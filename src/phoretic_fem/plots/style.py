"""One look for all pictures. Lines differ in dashes and markers as well as in colour."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from phoretic_fem.analysis.series import Array
from phoretic_fem.results.tables import Table

# From Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)))
MARKERS = ("o", "s", "^", "D", "v", "P")
# Its lightness rises evenly, so it survives printing in grey.
COLOUR_MAP = "viridis"
SIGNED_COLOUR_MAP = "RdBu_r"
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 1}

_LABELS = {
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


class _Shown(Figure):
    """A notebook shows it, even where pyplot has never been loaded."""

    def _repr_png_(self) -> bytes:
        return render(self, dpi=90)


@contextmanager
def canvas(width: float = 6.4, height: float = 4.0) -> Iterator[Figure]:
    """A figure to draw on within the block, whatever the user's settings ask for."""
    with style.context(["default", _SETTINGS]):
        yield _Shown(figsize=(width, height), layout="constrained")


def render(figure: Figure, format: str = "png", dpi: int = 150) -> bytes:
    picture = io.BytesIO()
    with style.context(["default", _SETTINGS]):
        figure.savefig(picture, format=format, dpi=dpi, metadata=_METADATA[format])
    return picture.getvalue()


def pen(index: int, *, marked: bool = False) -> dict[str, Any]:
    """The look of the index-th of several lines."""
    look = {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}
    return look | ({"marker": MARKERS[index % len(MARKERS)]} if marked else {})


def literal(text: str, longest: int = 48) -> str:
    """A user's text, cut to length, so that Matplotlib shows it and does not typeset it."""
    text = " ".join(text.split())
    return (text if len(text) <= longest else f"{text[: longest - 1]}…").replace("$", r"\$")


def column_values(table: Table, column: str) -> Array:
    """In the unit that `axis_label` names."""
    return table.numbers(column) * (1e6 if column == "speed_si" else 1)


def axis_label(column: str) -> str:
    return _LABELS.get(column) or literal(column.replace("_", " "))
