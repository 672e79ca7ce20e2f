"""Where each species lies in a particle's state, which is one array.

The fluid's species come first, at the nodes that this rank owns. Then follow those on the surface
and inside, which are called closed, and the `pose`. Rank 0 owns all of these, and the others keep
copies. Last come the copies of the fluid's shared nodes. In 3D each entry is a row of a table,
with a column for each azimuthal harmonic.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx import common, fem, la
from numpy.typing import NDArray

from phoretic_fem.algebra.assembly import (
    compiled,
    local_matrix,
    numbered,
    with_ghost_rows,
    with_ghosts,
)
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array

type Index = NDArray[np.signedinteger] | slice


@dataclass(frozen=True, eq=False)
class Unknown:
    """A species on one mesh. Its values at the `nodes` are the state's `entries` times `scale`.

    The scales bring all species to one size, so that one tolerance serves them all.
    """

    name: str
    lives: str
    scale: float
    domain: Domain
    nodes: Index
    entries: Index

    @functools.cached_property
    def function(self) -> fem.Function:
        """Where a state is put for the forms."""
        return fem.Function(self.domain.space)

    @functools.cached_property
    def rate(self) -> fem.Function:
        """The same for Pe times its rate of change."""
        return fem.Function(self.domain.space)

    def read(self, state: NDArray, elsewhere: float = 0) -> NDArray:
        """A nodal array, without the scale. It may be a view."""
        if isinstance(self.nodes, slice):
            return state[self.entries]
        nodal = np.full((len(self.domain.nodes), *state.shape[1:]), elsewhere, dtype=state.dtype)
        nodal[self.nodes] = state[self.entries]
        return nodal

    def add(self, nodal: Array, state: Array) -> None:
        state[self.entries] += nodal[self.nodes]


class Layout:
    """This rank owns the first `size` of a state's `length` entries.

    `own` has each species on the mesh where it lives, and `outer` on the fluid's mesh. They
    differ for one inside a drop, of which the fluid's mesh has only the values on the surface.
    `pose` has the entry and the scale of what the state holds of the position and the orientation.
    """

    def __init__(
        self, surface: Surface, within: Surface | None, homes: Mapping[str, str],
        scales: Mapping[str, float], pose: Mapping[str, float],
    ) -> None:  # fmt: skip
        self.surface, self.domain = surface, (domain := surface.domain)
        self.inside = inside = within and within.domain
        fluid = [name for name, lives in homes.items() if lives == "fluid"]
        sizes = {"fluid": 0, "surface": surface.size, "interior": inside and len(inside.nodes)}
        owned, ghosts = domain.owned, len(domain.nodes) - domain.owned
        first = start = len(fluid) * owned
        last = first + sum(sizes[lives] or 0 for lives in homes.values()) + len(pose)
        self.size = last if domain.comm.rank == 0 else first
        self.length, self.closed = last + len(fluid) * ghosts, slice(first, last)
        self.pose = {name: (k, pose[name]) for k, name in enumerate(pose, last - len(pose))}
        self.position, self.position_scale = last - 1 if pose else None, pose.get("position")

        self.own: dict[str, Unknown] = {}
        self.outer: dict[str, Unknown] = {}
        self.spans: dict[str, slice] = {}  # of the closed species
        self._on_surface: dict[str, NDArray[np.intp]] = {}
        for name, lives in homes.items():
            made, everywhere = functools.partial(Unknown, name, lives, scales[name]), slice(None)
            if lives == "fluid":
                k = fluid.index(name)
                entries = np.r_[k * owned + np.arange(owned), last + k * ghosts + np.arange(ghosts)]
                self.own[name] = self.outer[name] = made(domain, everywhere, compact(entries))
                self._on_surface[name] = entries[surface.owned]
                continue
            self.spans[name] = slice(start, start := start + (sizes[lives] or 0))
            entries = np.arange(self.length)[self.spans[name]]
            if within and lives == "interior":
                self.own[name] = made(within.domain, everywhere, compact(entries))
                entries = within.values(entries.astype(float)).astype(np.intp)
            self.outer[name] = made(domain, surface.nodes, entries[surface.numbers])
            self.own.setdefault(name, self.outer[name])
            self._on_surface[name] = surface.share(entries)
        self.fluid = [self.own[name] for name in fluid]
        self.unknowns = list(dict.fromkeys([*self.own.values(), *self.outer.values()]))
        self._map = self._index_map()
        self._work = la.vector(self._map)

    def complete(self, owned: Array) -> Array:
        return with_ghosts(self._work, owned[: self.size])

    def complete_columns(self, owned: Array) -> Array:
        """The same for a table of states, or for one. It may be no copy."""
        if self.domain.comm.size == 1:
            return owned
        if owned.ndim == 1:
            return self.complete(owned)
        table = np.pad(owned, [(0, self.length - self.size), (0, 0)])
        with_ghost_rows(self._work, table)
        return table

    def summed(self, shares: Array) -> Array:
        """The owned entries of the sum over the ranks. It may be a view."""
        if self.domain.comm.size == 1:
            return shares
        self._work.array[:] = shares
        self._work.scatter_reverse(la.InsertMode.add)
        return self._work.array[: self.size].copy()

    def summed_columns(self, shares: Array) -> Array:
        for column in shares.T if self.domain.comm.size > 1 else ():
            column[: self.size] = self.summed(column)
        return shares[: self.size]

    def surface_rows(self, forms: Iterable[tuple[Unknown, fem.Form]]) -> Any:
        """This rank's share of a matrix from states to the surface, given each unknown's form."""
        surface = self.surface
        result = scipy.sparse.csr_array((surface.size, self.length))
        for unknown, form in forms:
            part = local_matrix(form)[surface.nodes].tocoo()
            columns = unknown.read(np.arange(self.length), elsewhere=-1)[part.col]
            places = surface.numbers[part.row[columns >= 0]], columns[columns >= 0]
            result += scipy.sparse.csr_array((part.data[columns >= 0], places), result.shape)
        return result

    def numbered(self, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Numbers across the ranks for the chosen entries, and −1 for the others."""
        return numbered(self._map, chosen)

    def join(self, values: Callable[[Unknown], Array | float], position: float = 0.0) -> Array:
        """The state that has these nodal arrays for the `own` unknowns, and this last entry."""
        state = np.zeros(self.length)
        if self.position is not None:
            state[self.position] = position
        for name, unknown in self.own.items():
            nodal = np.broadcast_to(values(unknown), len(unknown.domain.nodes))
            if unknown.lives == "surface":
                shared = np.zeros(self.length)
                shared[self._on_surface[name]] = nodal[self.surface.owned]
                state[: self.size] += self.summed(shared)
            else:
                state[unknown.entries] = nodal
        return self.complete(state) if self.closed.stop > self.closed.start else state

    def surface_sum(self, weights: Mapping[str, float]) -> Callable[[Array], Array]:
        """What takes a state to a weighted sum of its species, on the whole surface."""
        factors: Array = np.array(
            [weight * self.own[name].scale for name, weight in weights.items()]
        )
        entries = np.array([self._on_surface[name] for name in weights])

        def summed(state: Array) -> Array:
            values = state.take(entries, axis=0)
            return factors.dot(values if state.ndim == 1 else values.swapaxes(0, 1))

        if self.domain.comm.size > 1:
            return lambda state: self.surface.join(summed(state))
        entries = self.surface.join(entries.T.astype(float)).T.astype(np.intp, order="C")
        return summed

    def position_in(self, state: Array) -> float:
        return float(self.position_scale * state[self.position]) if self.position_scale else 0.0

    def on_axis(self) -> NDArray[np.bool_]:
        """The entries at which all but the azimuthal mean of a species is 0."""

        def marks(one: Unknown) -> Array:
            return np.isin(range(len(one.domain.nodes)), one.domain.nodes_on("axis")).astype(float)

        return self.join(marks) > 0

    def amounts(self, state: Array) -> dict[str, dict[str, float]]:
        """For each species but c: its mean on the surface, and if it is closed, its total."""
        found = {}
        for name, unknown in list(self.own.items())[1:]:
            found[name] = {"surface_mean": self.surface.mean(self.surface_sum({name: 1})(state))}
            if name in self.masses:
                total = 2 * np.pi * unknown.scale * self.masses[name] @ state[self.closed]
                found[name]["total"] = float(total)
        return found

    @functools.cached_property
    def masses(self) -> dict[str, Array]:
        """For each closed species, the weights of the `closed` entries in ∫ ρ c."""
        found = {}
        for name, one in self.own.items():
            if one.lives != "fluid":
                d, shares = one.domain, np.zeros(self.length)
                measure = d.ds("particle") if one.lives == "surface" else d.dx
                form = compiled(d.rho * ufl.TestFunction(d.space) * measure, d.comm)
                one.add(fem.assemble_vector(form).array, shares)
                found[name] = d.comm.allreduce(shares[self.closed])
        return found

    def _index_map(self) -> common.IndexMap:
        nodal, comm = self.domain.space.dofmap.index_map, self.domain.comm
        if len(self.own) == 1 and self.position is None:
            return nodal
        counts, sizes = np.array(comm.allgather((nodal.size_local, self.size))).T
        places = nodal.ghosts + (np.cumsum(sizes - counts) - sizes + counts)[nodal.owners]
        closed = len(self.fluid) * counts[0] + np.arange(self.closed.stop - self.size)
        ghosts = [closed, *(places + k * counts[nodal.owners] for k in range(len(self.fluid)))]
        owners = np.concatenate([0 * closed, *[nodal.owners] * len(self.fluid)])
        return common.IndexMap(comm, self.size, np.concatenate(ghosts), owners.astype(np.int32), 1)


def compact(index: NDArray[np.intp]) -> Index:
    """A slice where one will do, since it takes a view."""
    return slice(index[0], index[-1] + 1) if len(index) and (np.diff(index) == 1).all() else index
