"""A steady state's eigenvalues and an orbit's Floquet multipliers, in the complex plane."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from phoretic_fem.analysis.series import Array
from phoretic_fem.plots.meridian import mirrored
from phoretic_fem.plots.quantities import Quantity, set_quantities
from phoretic_fem.plots.style import COLOURS, GUIDE

# Complex numbers as a summary holds them, each as [real part, imaginary part].
type Pairs = Sequence[Sequence[float]]

# The looks for m = 1, 2 and so on. The first two colours mean "decays" and "grows".
_AZIMUTHAL_MARKERS = "sDv*PX"
_AZIMUTHAL_COLOURS = COLOURS[2:]
# About so many letters of a label fit across the picture, and so many lines up it.
_LETTERS = (45, 14)
# A multiplier beyond this modulus is drawn at it, or the unit circle would shrink to a dot.
_LARGEST_MODULUS = 3.0
_GROWTH_RATE = Quantity(r"growth rate Re $\lambda$", "1/s")
_FREQUENCY = Quantity(r"angular frequency Im $\lambda$", "1/s")


def draw_eigenvalues(
    axes: Axes, eigenvalues: Pairs, *, azimuthal: Mapping[int, Pairs] | None = None
) -> None:
    """Mark the axisymmetric eigenvalues, and label them with the numbers of their modes.

    `azimuthal` holds the eigenvalues of other wavenumbers m, each of which gets its own marker.
    """
    values = np.reshape(eigenvalues, (-1, 2))
    _draw_cross(axes)
    _mark(axes, values, grows=values[:, 0] > 0)
    marked = values
    for m, pairs in (azimuthal or {}).items():
        others = np.reshape(pairs, (-1, 2))
        if len(others):
            _mark_azimuthal(axes, others, m)
            marked = np.vstack([marked, others])

    extent = np.ptp(np.vstack([marked, mirrored(values), (0, 0)]), axis=0) + 1e-300
    for modes in _clusters(values, extent / _LETTERS):
        _annotate(axes, _numbers_text(modes), values[modes].mean(axis=0), "center")

    # Make room for the conjugates, since the list may end on half a pair.
    axes.update_datalim([*mirrored(values), (0, 0)])
    axes.margins(0.12)
    axes.locator_params(axis="x", nbins=6)
    set_quantities(axes, x=_GROWTH_RATE, y=_FREQUENCY)
    if len(marked):
        axes.legend(frameon=True)


def draw_multipliers(axes: Axes, multipliers: Pairs) -> None:
    """Mark multipliers with the unit circle. A very large one is shown at the edge, with a note."""
    values = np.reshape(multipliers, (-1, 2))
    _draw_cross(axes)
    angle = np.linspace(0, 2 * np.pi, 241)
    axes.plot(np.cos(angle), np.sin(angle), color="0.3", linewidth=1)

    moduli = np.hypot(*values.T)
    shrinkage = _LARGEST_MODULUS / np.maximum(moduli, _LARGEST_MODULUS)
    shown = values * shrinkage[:, None]
    _mark(axes, shown, grows=moduli > 1)
    for place, modulus in zip(shown, moduli, strict=True):
        if modulus > _LARGEST_MODULUS:
            text = rf"off the scale: $|\mu|$ = {modulus:.3g}"
            _annotate(axes, text, place, "right" if place[0] > 0 else "left")

    reach = 1.2 * np.abs(shown).max(initial=1)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=r"multiplier Re $\mu$", ylabel=r"multiplier Im $\mu$")
    if len(values):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_cross(axes: Axes) -> None:
    """Draw the real and the imaginary axis."""
    axes.axvline(0, **GUIDE)
    axes.axhline(0, **GUIDE)


def _mark(axes: Axes, values: Array, grows: NDArray[np.bool_]) -> None:
    """Mark the values that decay with rings, and those that grow with triangles."""
    if not grows.all():
        axes.plot(*values[~grows].T, "o", color=COLOURS[0], mfc="w", markersize=6, label="decays")
    if grows.any():
        axes.plot(*values[grows].T, "^", color=COLOURS[1], markersize=7, label="grows")


def _mark_azimuthal(axes: Axes, values: Array, m: int) -> None:
    axes.scatter(
        values[:, 0],
        values[:, 1],
        s=28,
        marker=_AZIMUTHAL_MARKERS[(m - 1) % len(_AZIMUTHAL_MARKERS)],
        color=_AZIMUTHAL_COLOURS[(m - 1) % len(_AZIMUTHAL_COLOURS)],
        label=f"$m$ = {m}",
        zorder=3,
    )


def _clusters(values: Array, letter_size: Array) -> list[list[int]]:
    """Group the indices of values, until no two groups' labels overlap."""
    clusters = [[index] for index in range(len(values))]

    def overlap(one: list[int], other: list[int]) -> bool:
        letters = (len(_numbers_text(one)) + len(_numbers_text(other))) / 2 + 1
        distance = np.abs(values[one].mean(axis=0) - values[other].mean(axis=0))
        return bool((distance < letter_size * [letters, 1]).all())

    while True:
        pair = next((x for x in itertools.combinations(clusters, 2) if overlap(*x)), None)
        if pair is None:
            return clusters
        first, second = pair
        clusters.remove(second)
        first[:] = sorted(first + second)


def _numbers_text(numbers: list[int]) -> str:
    """Format rising numbers as "2, 5", with "2–5" for three or more that follow without a gap."""
    parts = []
    for _, group in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in group]
        parts += [f"{run[0]}–{run[-1]}"] if len(run) > 2 else run
    return ", ".join(parts)


def _annotate(axes: Axes, text: str, place: Array, alignment: str) -> None:
    """Write a small label just above a point."""
    x, y = place
    axes.annotate(text, (x, y), xytext=(0, 7), textcoords="offset points", ha=alignment, fontsize=8)
