"""A steady state's eigenvalues and an orbit's multipliers, in the complex plane."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.style import COLOURS, GUIDE

type Pairs = Sequence[Sequence[float]]

_EDGE = 3.0


def draw_eigenvalues(
    axes: Axes, eigenvalues: Pairs, *, azimuthal: Mapping[int, Pairs] | None = None
) -> None:
    """From [re, im] pairs, numbered as their modes are. Those off the axis go by their m."""
    values = np.reshape(eigenvalues, (-1, 2))
    axes.axvline(0, **GUIDE)
    axes.axhline(0, **GUIDE)
    _mark(axes, values, grows=values[:, 0] > 0)
    everything = [values, np.zeros((1, 2))]
    for m, pairs in (azimuthal or {}).items():
        if len(some := np.reshape(pairs, (-1, 2))):
            look = {
                "marker": "sDv*PX"[(m - 1) % 6],
                "color": COLOURS[2 + (m - 1) % (len(COLOURS) - 2)],
            }
            axes.scatter(some[:, 0], some[:, 1], 28, label=f"$m$ = {m}", zorder=3, **look)  # type: ignore[arg-type]
            everything.append(some)
    # Neighbours share a label, which they would otherwise print over each other.
    size = np.ptp(np.vstack(everything), axis=0) + 1e-300
    clusters: dict[int, list[int]] = defaultdict(list)
    for mode, value in enumerate(values):
        near = (first for first in clusters if (np.abs(values[first] - value) < size / 15).all())
        clusters[next(near, mode)].append(mode)
    for first, modes in clusters.items():
        run = len(modes) > 2 and modes[-1] - first == len(modes) - 1
        text = f"{first}–{modes[-1]}" if run else ", ".join(map(str, modes))
        middle = tuple(values[modes].mean(axis=0))
        axes.annotate(text, middle, (0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.update_datalim([*values * [1, -1], (0, 0)])  # the list may end on half a pair
    axes.margins(0.12)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=r"growth rate Re $\lambda$", ylabel=r"angular frequency Im $\lambda$")
    if len(np.vstack(everything)) > 1:
        axes.legend(frameon=True)


def draw_multipliers(axes: Axes, multipliers: Pairs) -> None:
    """From [re, im] pairs. One that would shrink the unit circle to a dot is shown at the edge."""
    values, angle = np.reshape(multipliers, (-1, 2)), np.linspace(0, 2 * np.pi, 241)
    axes.axvline(0, **GUIDE)
    axes.axhline(0, **GUIDE)
    axes.plot(np.cos(angle), np.sin(angle), color="0.3", linewidth=1)
    sizes = np.hypot(*values.T)
    shown = values * (_EDGE / np.maximum(sizes, _EDGE))[:, None]
    _mark(axes, shown, grows=sizes > 1)
    for (x, y), size in zip(shown[sizes > _EDGE], sizes[sizes > _EDGE], strict=True):
        text, side = rf"off the scale: $|\mu|$ = {size:.3g}", "right" if x > 0 else "left"
        axes.annotate(text, (x, y), (0, 7), textcoords="offset points", ha=side, fontsize=8)
    reach = 1.2 * np.abs(shown).max(initial=1)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=r"multiplier Re $\mu$", ylabel=r"multiplier Im $\mu$")
    if len(values):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _mark(axes: Axes, values: Array, grows: NDArray[np.bool_]) -> None:
    if (~grows).any():
        axes.plot(*values[~grows].T, "o", color=COLOURS[0], mfc="w", markersize=6, label="decays")
    if grows.any():
        axes.plot(*values[grows].T, "^", color=COLOURS[1], markersize=7, label="grows")
