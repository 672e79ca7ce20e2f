"""From states to fields that are free of the partition, and back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from phoretic_fem.models.layout import Layout, Unknown
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields import species
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.species import CONCENTRATION, stored_name

type Nodal = Mapping[str, Array]


def gathered(
    layout: Layout, states: Nodal, outer: Nodal | None = None, inner: Nodal | None = None
) -> CellFields | None:
    """States by their labels, on rank 0, with any nodal arrays outside and within a drop."""
    outer, inner, numbers = dict(outer or {}), dict(inner or {}), {}
    for label, state in states.items():
        table = state.reshape(layout.length, -1)
        for name, one in layout.own.items():
            side = inner if one.lives == "interior" else outer
            values = one.read(table if table.shape[1] > 1 else state)
            side[stored_name(name, one.lives, label)] = one.scale * values
        for name, (entry, scale) in layout.pose.items():
            numbers[_labelled(name, label)] = float(scale * table[entry, 0])
    if (fields := layout.domain.gather(outer)) is None:
        return None
    inside = layout.inside.gather(inner) if layout.inside and inner else None
    return replace(fields, inside=inside, numbers=numbers)


def taken_over(
    layout: Layout, fields: CellFields, label: str = CONCENTRATION, lacking: Array | None = None
) -> Array:
    """A stored state: bit for bit from this very mesh, else interpolated.

    It has as many harmonics as `lacking`. What the fields lack, or do not reach, has its values
    there, or else is 0.
    """
    table = np.zeros((layout.length, 1)) if lacking is None else lacking.reshape(layout.length, -1)
    found = {one: _values(one, fields, label, one.read(table)) for one in layout.own.values()}
    columns = [layout.join(lambda one: found[one][:, k]) for k in range(table.shape[1])]  # noqa: B023
    for name, (entry, scale) in layout.pose.items():
        stored = fields.numbers.get(_labelled(name, label))
        columns[0][entry] = table[entry, 0] if stored is None else stored / scale
    return np.column_stack(columns).ravel()


def _values(one: Unknown, fields: CellFields, label: str, lacking: Array) -> Array:
    """By node and harmonic."""
    key, width = stored_name(one.name, one.lives, label), lacking.shape[1]
    side = fields.inside if one.lives == "interior" else fields
    if side is None or key not in side.values:
        return lacking
    if width > 1 and key in side.waves:
        fields, side = fields.spectral, side.spectral
    nodes = np.arange(len(lacking))
    if (found := one.domain.copied(side, key)) is None:
        nodes = nodes[one.nodes]
        nodes = nodes[np.hypot(*one.domain.nodes[nodes].T) < fields.outer_radius * (1 + 1e-6)]
        found = species.evaluate(fields, key, one.lives, one.domain.nodes[nodes], extend=True)
    nodal = lacking.copy()
    nodal[nodes] = _resized(found, width) / one.scale
    return nodal


def _resized(found: Array, width: int) -> Array:
    if found.ndim == 1:
        return np.pad(found[:, None], [(0, 0), (0, width - 1)])
    halves = [half[:, : width // 2] for half in np.split(found, 2, axis=1)]
    return np.hstack([np.pad(x, [(0, 0), (0, width // 2 - x.shape[1])]) for x in halves])


def _labelled(name: str, label: str) -> str:
    return f"{label}.{name}".removeprefix(f"{CONCENTRATION}.")
