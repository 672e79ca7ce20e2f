"""How much each entry of a particle's state counts, in errors, lengths and normalisations.

Each function returns an array of the owned entries, and all ranks call it.
"""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array, largest

# A species within this multiple of its natural size is measured by that size.
_ORDINARY_PEAK = 1.5
# Where nothing but the flow removes c, its level goes as 1/(Pe U), and would make up all the length
# of a branch. So it counts this much less.
_BRIMMING_DISCOUNT = 16
# Of two peaks that mirror each other, the front one is higher by this share on any partition.
_FRONT_BIAS = 1e-4
# A position or a tilt is a mode's peak only if nothing else stirs.
_POSE_BIAS = 1e-6


def nearness(model: Model) -> Array:
    """Return the weights of errors in a mean: 1/r, so that the far nodes do not dilute it."""

    def weights(unknown: Unknown) -> Array:
        least = 1.0 if unknown.lives == "interior" else 0.0
        return 1 / np.maximum(np.hypot(*unknown.domain.nodes.T), least)

    layout = model.layout
    return layout.join(weights, position=1.0)[: layout.size].repeat(model.width)


def magnitudes(model: Model, state: Array) -> Array:
    """Return how far beyond its natural size a flow has piled up each entry's species, or 1."""
    layout = model.layout
    species = layout.own.values()
    table = model.table(state)
    peaks = largest(model.domain.comm, *(one.read(table) / model.unit for one in species))
    factors = {
        unknown: max(peak / _ORDINARY_PEAK, 1) for unknown, peak in zip(species, peaks, strict=True)
    }
    found = np.maximum(layout.join(factors.__getitem__), 1)
    return found[: layout.size].repeat(model.width)


def branch_length(model: Model) -> Array:
    """Return the squares' weights in a branch's length. The surface counts as much as the bulk."""
    surface = model.surface

    def weights(unknown: Unknown) -> Array:
        shares = np.full(len(unknown.domain.nodes), 1 / unknown.domain.total_nodes)
        if unknown.lives != "interior":
            shares[surface.nodes] += 1 / surface.size
        return shares

    found = model.layout.join(weights)
    found[[entry.row for entry in model.layout.pose.values()]] = 1
    found = found[: model.layout.size].repeat(model.width)
    is_removed = model.surroundings.reservoirs or model.numbers["sink"]
    return found if is_removed else found / _BRIMMING_DISCOUNT


def chirp(model: Model) -> Array:
    """Return an axisymmetric state that has a part in every mode, on any partition.

    Evenly spaced cells would alias a plain wave into just a few modes.
    """
    layout = model.layout

    def values(unknown: Unknown) -> Array:
        z, rho = unknown.domain.nodes.T
        shift = list(layout.own).index(unknown.name)
        phase = np.arctan2(abs(rho), z) + np.log(1 + z**2 + rho**2) + shift
        return np.sin(1e3 * phase**2)

    return layout.join(values, position=1.0)[: layout.size]


def peak_of_mode(model: Model, shape: NDArray[np.inexact], width: int) -> complex:
    """Return an eigenvector's greatest value, with the species' scales.

    It has `width` entries for each node, and may end with a tilt.
    """
    layout = model.layout
    bias = layout.join(lambda unknown: 1 + _FRONT_BIAS * np.tanh(unknown.domain.nodes[:, 0]))
    scales = layout.join(lambda unknown: unknown.scale)
    for row, scale in layout.pose.values():
        bias[row] = _POSE_BIAS
        scales[row] = scale
    bias = np.append(bias[: layout.size].repeat(width), _POSE_BIAS)[: len(shape)]
    scales = np.append(scales[: layout.size].repeat(width), 1)[: len(shape)]
    values = scales * shape
    heights = abs(values) * bias
    mine = (heights.max(), complex(values[heights.argmax()])) if len(shape) else (0.0, 1 + 0j)
    _, peak = max(model.domain.comm.allgather(mine), key=lambda entry: entry[0])
    return peak
