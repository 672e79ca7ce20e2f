"""The flow as a table of responses, since it is linear in the slip and in U."""

from collections.abc import Iterator

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.flow import Slip, StokesFlow
from phoretic_fem.solvers.tuned.jit import FAST_MATH, Indices, Singles, compile_kernel

# With more surface nodes than this, the table outgrows the flow's factorisation.
MAX_SURFACE_NODES = 800
# The error allowed in ψ per unit of slip, relative to the strongest response in a patch.
_NEGLIGIBLE = 1e-10
_SINGLE_PRECISION = 1e-7


class FlowResponses:
    """There is one for each surface node and one for the stream. Each rank keeps its rows.

    Reading the table is what a flow costs, so it is kept small. A compact patch of nodes feels
    only the nearby slip in detail, so its part has low rank, and weak terms need few digits.
    """

    def __init__(self, domain: Domain, stokes: StokesFlow, slip: Slip) -> None:
        self._stokes, self._slip = stokes, slip
        table, self._stream = stokes.responses.psi[:, :-1], stokes.responses.psi[:, -1]

        z, rho = domain.nodes.T
        places = np.column_stack([z, rho]) / (z**2 + rho**2)[:, None]  # far away is all one place
        patches = list(_patches(np.arange(len(z)), places, size=4 * table.shape[1]))
        strong, weak = [], []
        for nodes in patches:
            shapes, strengths, inputs = np.linalg.svd(table[nodes], full_matrices=False)
            least = _NEGLIGIBLE * strengths[0]
            split, rank = (np.sum(strengths > cut) for cut in (least / _SINGLE_PRECISION, least))
            terms = np.hstack([inputs * strengths[:, None], shapes.T])
            strong.append(terms[:split].copy())
            weak.append(terms[split:rank].astype(np.float32))
        self._nodes = np.concatenate(patches).astype(np.uint32)
        self._sizes = np.array(
            [[len(part) for part in parts] for parts in zip(patches, strong, weak, strict=True)]
        )
        self._strong, self._weak = (np.concatenate(terms, axis=None) for terms in (strong, weak))

    def speed(self, concentration: Array, force: float) -> float:
        return float(self._stokes.amplitudes(self._slip(concentration), force)[-1])

    def streamfunction(self, concentration: Array, force: float) -> Array:
        amplitudes = self._stokes.amplitudes(self._slip(concentration), force)
        psi = amplitudes[-1] * self._stream
        _expand(self._sizes, self._nodes, self._strong, self._weak, amplitudes[:-1], psi)
        return psi


def _patches(nodes: NDArray[np.intp], places: Array, size: int) -> Iterator[NDArray[np.intp]]:
    """Halve the nodes across their longest extent until each part is small."""
    if len(nodes) <= size:
        yield np.sort(nodes)
        return
    along = places[nodes, np.ptp(places[nodes], axis=0).argmax()]
    for half in np.array_split(nodes[np.argsort(along, kind="stable")], 2):
        yield from _patches(half, places, size)


@numba.njit(fastmath=FAST_MATH)
def _add_terms(terms: NDArray, count: int, values: Array, out: Array) -> NDArray:
    """Each term is its weights for the values, then its shape. Returns the terms left unread."""
    for _ in range(count):
        shape = terms[len(values) :]
        amplitude = 0.0
        for i in range(len(values)):
            amplitude += terms[i] * values[i]
        for i in range(len(out)):
            out[i] += amplitude * shape[i]
        terms = shape[len(out) :]
    return terms


@compile_kernel("i8[:, ::1], u4[::1], f8[::1], f4[::1], f8[::1], f8[::1]")
def _expand(
    sizes: NDArray[np.intp], nodes: Indices, strong: Array, weak: Singles,
    values: Array, psi: Array,
) -> None:  # fmt: skip
    for count, strong_terms, weak_terms in sizes:
        patch = np.zeros(count)
        strong = _add_terms(strong, strong_terms, values, patch)
        weak = _add_terms(weak, weak_terms, values, patch)
        for i in range(count):
            psi[nodes[i]] += patch[i]
        nodes = nodes[count:]
