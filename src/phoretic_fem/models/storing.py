"""From states to fields that are free of the partition, and back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from phoretic_fem.fields import species
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.species import CONCENTRATION, stored_name
from phoretic_fem.models.background import stored_ramp
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

type Nodal = Mapping[str, Array]

# A node this little beyond a stored mesh, as a share of its radius, still takes its values.
_JUST_BEYOND = 1e-6


def gathered(
    model: Model, states: Nodal, more: Mapping[str, Nodal] | None = None
) -> CellFields | None:
    """Collect states by their labels on rank 0, on the mesh as it is now. Other ranks get None.

    `more` may have further nodal arrays by name, for the `fluid` and for the `interior`.
    """
    layout = model.layout
    more = more or {}
    outer = dict(more.get("fluid", {}))
    inner = dict(more.get("interior", {}))
    numbers = model.frame.stored_numbers()
    for label, state in states.items():
        table = state.reshape(layout.length, -1)
        for name, unknown in layout.own.items():
            side = inner if unknown.lives == "interior" else outer
            values = unknown.read(table if table.shape[1] > 1 else state)
            side[stored_name(name, unknown.lives, label)] = unknown.scale * values
        for name, (row, scale) in layout.pose.items():
            numbers[_labelled(name, label)] = float(scale * table[row, 0])
    fields = layout.domain.gather(outer)
    if fields is None:
        return None
    inside = layout.meshes["interior"].gather(inner) if inner else None
    return replace(fields, inside=inside, numbers=numbers)


def gathered_whole(
    model: Model, state: Array, position: float | None, more: Mapping[str, Nodal]
) -> CellFields | None:
    """Collect a state as a result shows it, with the background of any gradient."""
    background = model.background
    fields = gathered(model, {CONCENTRATION: background.added(state, position)}, more)
    numbers = background.stored_numbers(state, position)
    return fields and replace(fields, numbers=fields.numbers | numbers)


def taken_over(
    model: Model, fields: CellFields, label: str = CONCENTRATION, lacking: Array | None = None
) -> Array:
    """Return a stored state: bit for bit from this very mesh, and else interpolated.

    It has as many harmonics as the state `lacking`. What the fields lack, or do not reach, has
    its values there, or else is 0. Any background is taken out again. All ranks call it.
    """
    layout = model.layout
    frame = model.frame
    if lacking is None:
        lacking = np.zeros(layout.length)
    defaults = lacking.reshape(layout.length, -1)
    frame.follow_stored(fields)
    found = {}
    for unknown in layout.own.values():
        places = frame.node_places() if unknown.domain is model.domain else unknown.domain.nodes
        found[unknown] = _values(unknown, places, fields, label, unknown.read(defaults))
    frame.follow(None)

    def column(harmonic: int) -> Array:
        return layout.join(lambda unknown: found[unknown][:, harmonic])

    table = np.column_stack([column(harmonic) for harmonic in range(defaults.shape[1])])
    for name, (row, scale) in layout.pose.items():
        stored = fields.numbers.get(_labelled(name, label)) if frame.resumes(name, fields) else None
        table[row, 0] = defaults[row, 0] if stored is None else stored / scale
    return table.ravel()


def _values(
    unknown: Unknown, points: Array, fields: CellFields, label: str, lacking: Array
) -> Array:
    """Return a stored species at the nodes' `points`, by harmonic, or else as `lacking` has it."""
    key = stored_name(unknown.name, unknown.lives, label)
    width = lacking.shape[1]
    side = fields.inside if unknown.lives == "interior" else fields
    if side is None or key not in side.values:
        return lacking
    if width > 1 and key in side.waves:
        fields = fields.spectral
        side = side.spectral
    nodes = np.arange(len(lacking))
    found = unknown.domain.copied(side, key)
    if found is None:
        nodes = nodes[unknown.nodes]
        nodes = nodes[np.hypot(*points[nodes].T) < fields.outer_radius * (1 + _JUST_BEYOND)]
        found = species.evaluate(fields, key, unknown.lives, points[nodes], extend=True)
    nodal = lacking.copy()
    background = stored_ramp(fields.numbers, unknown.name, points[nodes], width)
    nodal[nodes] = (_resized(found, width) - background) / unknown.scale
    return nodal


def _resized(found: Array, width: int) -> Array:
    """Cut or pad a series to so many columns. One with a single index is a mean alone."""
    resized = np.zeros((len(found), width))
    if found.ndim == 1:
        resized[:, 0] = found
        return resized
    kept = min(width, found.shape[1]) // 2
    for new, old in zip(np.split(resized, 2, axis=1), np.split(found, 2, axis=1), strict=True):
        new[:, :kept] = old[:, :kept]
    return resized


def _labelled(name: str, label: str) -> str:
    return f"{label}.{name}".removeprefix(f"{CONCENTRATION}.")
