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
        for name, one in layout.own.items():
            side = inner if one.lives == "interior" else outer
            side[stored_name(name, one.lives, label)] = one.scale * one.read(state)
        if layout.position is not None:
            numbers[_position(label)] = layout.position_in(state)
    if (fields := layout.domain.gather(outer)) is None:
        return None
    inside = layout.inside.gather(inner) if layout.inside and inner else None
    return replace(fields, inside=inside, numbers=numbers)


def taken_over(
    layout: Layout, fields: CellFields, label: str = CONCENTRATION, lacking: Array | None = None
) -> Array:
    """A stored state: bit for bit from this very mesh, else interpolated.

    A species that the fields lack, or do not reach, has its values in `lacking`, or else 0.
    """
    default = np.zeros(layout.length) if lacking is None else lacking

    def values(one: Unknown) -> Array:
        key, nodal = stored_name(one.name, one.lives, label), one.read(default).copy()
        side = fields.inside if one.lives == "interior" else fields
        if side is None or key not in side.values:
            return nodal
        if (same := one.domain.copied(side, key)) is not None:
            return same / one.scale
        nodes = np.arange(len(nodal))[one.nodes]
        nodes = nodes[np.hypot(*one.domain.nodes[nodes].T) < fields.outer_radius * (1 + 1e-6)]
        found = species.evaluate(fields, key, one.lives, one.domain.nodes[nodes], extend=True)
        nodal[nodes] = found / one.scale
        return nodal

    position = fields.numbers.get(_position(label), 0.0)
    return layout.join(values, position / (layout.position_scale or 1))


def _position(label: str) -> str:
    return f"{label}.position".removeprefix(f"{CONCENTRATION}.")
