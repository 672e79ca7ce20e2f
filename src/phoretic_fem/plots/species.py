"""A species other than c: as colours where it lives, or along the surface."""

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.field import add_colorbar, draw_scene
from phoretic_fem.plots.scene import scene_of
from phoretic_fem.plots.style import COLOURS, literal
from phoretic_fem.results.fields import species
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.result import Result, store_of


def draw_species(axes: Axes, result: Result, name: str, lives: str, frame: str) -> None:
    units = AxisUnits.of(store_of(result).settings())
    if lives == "surface":
        _profile(axes, result, name)
        return
    scene = scene_of(result, species=name, reach=0.45 if lives == "interior" else None)
    add_colorbar(axes, draw_scene(axes, scene, frame=frame, units=units), literal(name))


def _profile(axes: Axes, result: Result, name: str) -> None:
    """By the length along the outline, which serves for any shape, and on a sphere is θ."""
    fields = store_of(result).fields(FINAL)
    points = fields.outline()
    key = species.stored_name(name, "surface")
    values = species.evaluate(fields, key, "surface", points, extend=True)
    arc = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    axes.plot(arc / arc[-1], values, color=COLOURS[0])
    axes.set_xticks([0, 0.5, 1], ["the $+z$ pole", "half way", "the $-z$ pole"])
    axes.set(xlim=(0, 1), xlabel="along the surface", ylabel=literal(name))
    if np.ptp(values) < 1e-6 * (size := np.abs(values).max() or 1):  # uniform, but for round-off
        axes.set_ylim(values[0] - size / 10, values[0] + size / 10)
