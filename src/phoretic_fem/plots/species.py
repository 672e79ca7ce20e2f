"""A species other than c in an axisymmetric result: in colours, or as a curve along the surface."""

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.fields import species
from phoretic_fem.plots.axes import AxisUnits
from phoretic_fem.plots.field import add_colorbar, draw_scene
from phoretic_fem.plots.meridian import arc_length
from phoretic_fem.plots.scene import scene_of
from phoretic_fem.plots.style import COLOURS, UNIFORM_FIELD, literal
from phoretic_fem.plots.view import CLOSE_UP
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.reader import ResultReader, store_of


def draw_species(axes: Axes, result: ResultReader, name: str, lives: str, frame: str) -> None:
    """Draw the final state of a species that `lives` in the fluid, the interior or the surface."""
    units = AxisUnits.of(store_of(result).settings())
    if lives == "surface":
        _draw_profile(axes, result, name, units)
        return
    scene = scene_of(result, species=name, reach=CLOSE_UP if lives == "interior" else None)
    shading = draw_scene(axes, scene, frame=frame, units=units)
    add_colorbar(axes, shading, literal(name), units)


def _draw_profile(axes: Axes, result: ResultReader, name: str, units: AxisUnits) -> None:
    """Plot a surface species against the arc length, which unlike θ serves for any shape."""
    fields = store_of(result).fields(FINAL)
    outline = fields.outline()
    key = species.stored_name(name, "surface")
    factor, label = units.amount(literal(name), is_on_surface=True)
    values = factor * species.evaluate(fields, key, "surface", outline, extend=True)
    arc = arc_length(outline)
    axes.plot(arc / arc[-1], values, color=COLOURS[0])
    axes.set_xticks([0, 0.5, 1], ["the $+z$ pole", "half way", "the $-z$ pole"])
    axes.set(xlim=(0, 1), xlabel="along the surface", ylabel=label)
    size = np.abs(values).max() or 1
    if np.ptp(values) < UNIFORM_FIELD * size:
        axes.set_ylim(values[0] - size / 10, values[0] + size / 10)
