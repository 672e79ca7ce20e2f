"""Where each species lies in a particle's state, which is one array.

The fluid's species come first, at the nodes that this rank owns. Then follow those on the surface
and inside, which are called closed, and the pose. Rank 0 owns all of these, and the others keep
copies. Last come the fluid's ghost nodes. In 3D each entry is a row of a table, with a column for
each azimuthal harmonic.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import ufl
from dolfinx import common, fem, la
from numpy.typing import NDArray
from scipy.sparse import csr_array

from phoretic_fem.algebra.assembly import (
    compiled,
    local_matrix,
    numbered,
    with_ghost_rows,
    with_ghosts,
)
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.particles import ParticleKind
from phoretic_fem.parallel import Array, total

type Index = NDArray[np.signedinteger] | slice

_EVERYWHERE = slice(None)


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

    @property
    def label(self) -> str:
        """What a message calls it."""
        return "the solute" if self.name == "c" else f"the species {self.name}"

    @functools.cached_property
    def function(self) -> fem.Function:
        """The function in which the forms find its values."""
        return fem.Function(self.domain.space)

    @functools.cached_property
    def rate(self) -> fem.Function:
        """The function in which the forms find Pe times its rate of change."""
        return fem.Function(self.domain.space)

    def read(self, state: NDArray, elsewhere: float = 0) -> NDArray:
        """Return its part of a state as a nodal array, without the scale. It may be a view."""
        if isinstance(self.nodes, slice):
            return state[self.entries]
        nodal = np.full((len(self.domain.nodes), *state.shape[1:]), elsewhere, dtype=state.dtype)
        nodal[self.nodes] = state[self.entries]
        return nodal

    def add(self, nodal: Array, state: Array) -> None:
        """Add a nodal array to its part of a state."""
        state[self.entries] += nodal[self.nodes]


class PoseEntry(NamedTuple):
    """One coordinate of the particle, which is the state's `row` times `scale`."""

    row: int
    scale: float


class Layout:
    """The entries of a state, and the communication between the ranks' copies of them.

    Attributes:
        meshes: The mesh of each place where a species may live.
        length: The number of entries on this rank.
        size: The number of those that it owns, which come first.
        own: Each species on the mesh where it lives.
        outer: Each species on the fluid's mesh. That has only the surface's values of an inner one.
        fluid: The species in the fluid.
        unknowns: All of `own` and `outer`, each once.
        closed: The entries of the closed species and of the pose.
        spans: The entries of each closed species.
        pose: What the state holds of the particle's position and orientation, by name.
        position: The entry that places the particle along z, if any. It is the pose's last.
        position_scale: Its scale.
    """

    def __init__(
        self,
        particle: ParticleKind,
        homes: Mapping[str, str],
        scales: Mapping[str, float],
        pose_scales: Mapping[str, float],
    ) -> None:
        """`homes` has the place where each species lives, and `scales` has its scale."""
        self.surface = particle.surface
        self.meshes = particle.meshes
        self.domain = domain = self.surface.domain
        fluid = [name for name, lives in homes.items() if lives == "fluid"]
        first_closed = end = len(fluid) * domain.owned
        self.spans: dict[str, slice] = {}
        for name, lives in homes.items():
            if lives == "surface":
                self.spans[name] = slice(end, end + self.surface.size)
            elif lives == "interior":
                self.spans[name] = slice(end, end + len(particle.meshes[lives].nodes))
            if name in self.spans:
                end = self.spans[name].stop
        self.pose = {
            name: PoseEntry(row, scale)
            for row, (name, scale) in enumerate(pose_scales.items(), start=end)
        }
        self.closed = slice(first_closed, end + len(self.pose))
        self.position = self.closed.stop - 1 if self.pose else None
        self.position_scale = next(reversed(list(pose_scales.values())), None)
        self.size = self.closed.stop if domain.comm.rank == 0 else first_closed
        self.length = self.closed.stop + len(fluid) * (len(domain.nodes) - domain.owned)

        self.own: dict[str, Unknown] = {}
        self.outer: dict[str, Unknown] = {}
        self._on_surface: dict[str, NDArray[np.intp]] = {}  # at the surface nodes that are owned
        for name, lives in homes.items():
            if lives == "fluid":
                self._add_fluid_species(name, scales[name], fluid.index(name))
            else:
                self._add_closed_species(name, lives, scales[name], particle)
        self.fluid = [self.own[name] for name in fluid]
        self.unknowns = list(dict.fromkeys([*self.own.values(), *self.outer.values()]))
        self._map = self._index_map()
        self._work = la.vector(self._map)
        self._work_by_width = {1: self._work}

    def update_ghosts(self, state: Array) -> Array:
        """Overwrite a state's copies of other ranks' entries with the owners' values, in place.

        The state may be a flattened table of harmonics. It is returned.
        """
        if self.domain.comm.size == 1:
            return state
        width = len(state) // self.length
        work = self._work_of_width(width)
        owned = width * self.size
        work.array[:owned] = state[:owned]
        work.scatter_forward()
        state[owned:] = work.array[owned:]
        return state

    def complete(self, owned: Array) -> Array:
        """Return the axisymmetric state that has these owned entries. All ranks call it."""
        return with_ghosts(self._work, owned[: self.size])

    def complete_columns(self, owned: Array) -> Array:
        """Complete each column of a table, or a single state. The result may be no copy."""
        if self.domain.comm.size == 1:
            return owned
        if owned.ndim == 1:
            return self.complete(owned)
        table = np.pad(owned, [(0, self.length - self.size), (0, 0)])
        with_ghost_rows(self._work, table)
        return table

    def product(self, matrix: csr_array, owned: Array) -> Array:
        """Multiply a state, or each column of a table, by a matrix that the ranks' parts sum to."""
        return total(self.domain.comm, matrix @ self.complete_columns(owned))

    def summed(self, shares: Array) -> Array:
        """Return the owned entries of the sum of all ranks' shares. It may be a view."""
        if self.domain.comm.size == 1:
            return shares
        self._work.array[:] = shares
        self._work.scatter_reverse(la.InsertMode.add)
        return self._work.array[: self.size].copy()

    def summed_table(self, shares: Array) -> Array:
        """Return the owned rows of the sum of all ranks' tables of harmonics. It may be a view."""
        if self.domain.comm.size == 1:
            return shares
        work = self._work_of_width(shares.shape[1])
        work.array[:] = shares.ravel()
        work.scatter_reverse(la.InsertMode.add)
        return work.array.reshape(shares.shape)[: self.size].copy()

    def summed_columns(self, shares: Array) -> Array:
        """Sum each column of a table over the ranks, in place, and return the owned rows."""
        if self.domain.comm.size > 1:
            for column in shares.T:
                column[: self.size] = self.summed(column)
        return shares[: self.size]

    def surface_rows(self, forms: Iterable[tuple[Unknown, fem.Form]]) -> Any:
        """Return this rank's share of a sparse matrix from states to the surface's nodes.

        Each bilinear form gives the columns of one unknown.
        """
        surface = self.surface
        result = scipy.sparse.csr_array((surface.size, self.length))
        for unknown, form in forms:
            part = local_matrix(form)[surface.nodes].tocoo()
            columns = unknown.read(np.arange(self.length), elsewhere=-1)[part.col]
            kept = columns >= 0
            places = surface.numbers[part.row[kept]], columns[kept]
            result += scipy.sparse.csr_array((part.data[kept], places), result.shape)
        return result

    def numbered(self, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Return numbers across the ranks for the chosen entries, and −1 for the others."""
        return numbered(self._map, chosen)

    def join(self, values: Callable[[Unknown], Array | float], position: float = 0.0) -> Array:
        """Return the state that has this nodal array for each species. All ranks call it."""
        state = np.zeros(self.length)
        if self.position is not None:
            state[self.position] = position
        for name, unknown in self.own.items():
            nodal = np.broadcast_to(values(unknown), len(unknown.domain.nodes))
            if unknown.lives == "surface":
                shares = np.zeros(self.length)
                shares[self._on_surface[name]] = nodal[self.surface.owned]
                state[: self.size] += self.summed(shares)
            else:
                state[unknown.entries] = nodal
        has_closed_entries = self.closed.stop > self.closed.start
        return self.complete(state) if has_closed_entries else state

    def surface_sum(self, weights: Mapping[str, float]) -> Callable[[Array], Array]:
        """Return a function from a state to a weighted sum of its species on the whole surface."""
        factors: Array = np.array(
            [weight * self.own[name].scale for name, weight in weights.items()]
        )
        entries = np.array([self._on_surface[name] for name in weights])

        def summed(state: Array) -> Array:
            values = state.take(entries, axis=0)
            if state.ndim == 1:
                return factors.dot(values)
            # NumPy's product with an array of three dimensions would be far slower.
            return factors.dot(values.reshape(len(factors), -1)).reshape(values.shape[1:])

        if self.domain.comm.size > 1:
            return lambda state: self.surface.join(summed(state))
        # A single rank can put the entries in the surface's order once and for all.
        entries = self.surface.join(entries.T.astype(float)).T.astype(np.intp, order="C")
        return summed

    def indicator(self, species: Unknown) -> Array:
        """Return the state that is 1 in this species, and 0 in all else."""
        return self.join(lambda unknown: 1.0 if unknown is species else 0.0)

    def species_entries(self) -> NDArray[np.bool_]:
        """Return whether each entry belongs to a species, and not to the pose."""
        return self.join(lambda _: 1.0) > 0

    def on_axis(self) -> NDArray[np.bool_]:
        """Return whether each entry lies on the axis, where all harmonics but the mean are 0."""

        def marks(unknown: Unknown) -> Array:
            nodal = np.zeros(len(unknown.domain.nodes))
            nodal[unknown.domain.nodes_on("axis")] = 1
            return nodal

        return self.join(marks) > 0

    def amounts(self, state: Array) -> dict[str, dict[str, float]]:
        """Return the `surface_mean` of each species but c, and the `total` of each closed one."""
        found = {}
        for name, unknown in self.own.items():
            if name == "c":
                continue
            on_surface = self.surface_sum({name: 1})(state)
            found[name] = {"surface_mean": self.surface.mean(on_surface)}
            if name in self.masses:
                total = 2 * np.pi * unknown.scale * self.masses[name] @ state[self.closed]
                found[name]["total"] = float(total)
        return found

    @functools.cached_property
    def masses(self) -> dict[str, Array]:
        """For each closed species, the weights of the `closed` entries in ∫ ρ c."""
        found = {}
        for name in self.spans:
            unknown = self.own[name]
            domain = unknown.domain
            measure = domain.ds("particle") if unknown.lives == "surface" else domain.dx
            form = compiled(domain.rho * ufl.TestFunction(domain.space) * measure, domain.comm)
            shares = np.zeros(self.length)
            unknown.add(fem.assemble_vector(form).array, shares)
            found[name] = domain.comm.allreduce(shares[self.closed])
        return found

    def _work_of_width(self, width: int) -> la.Vector:
        if width not in self._work_by_width:
            self._work_by_width[width] = la.vector(self._map, width)
        return self._work_by_width[width]

    def _add_fluid_species(self, name: str, scale: float, index: int) -> None:
        domain = self.domain
        ghost_count = len(domain.nodes) - domain.owned
        owned = index * domain.owned + np.arange(domain.owned)
        ghosts = self.closed.stop + index * ghost_count + np.arange(ghost_count)
        entries = np.concatenate([owned, ghosts])
        unknown = Unknown(name, "fluid", scale, domain, _EVERYWHERE, compact(entries))
        self.own[name] = self.outer[name] = unknown
        self._on_surface[name] = entries[self.surface.owned]

    def _add_closed_species(
        self, name: str, lives: str, scale: float, particle: ParticleKind
    ) -> None:
        surface = self.surface
        span = self.spans[name]
        entries = np.arange(span.start, span.stop)
        if lives == "interior":
            mesh = particle.meshes[lives]
            self.own[name] = Unknown(name, lives, scale, mesh, _EVERYWHERE, compact(entries))
            entries = particle.surface_of(lives).values(entries.astype(float)).astype(np.intp)
        on_my_nodes = entries[surface.numbers]
        self.outer[name] = Unknown(name, lives, scale, self.domain, surface.nodes, on_my_nodes)
        self.own.setdefault(name, self.outer[name])
        self._on_surface[name] = surface.share(entries)

    def _index_map(self) -> common.IndexMap:
        """Return the map that tells DOLFINx who owns each of this rank's copies."""
        nodal = self.domain.space.dofmap.index_map
        if len(self.own) == 1 and self.position is None:
            return nodal
        comm = self.domain.comm
        node_counts, sizes = np.array(comm.allgather((nodal.size_local, self.size))).T
        # A rank's first entry lies this much later in the state than its first node in the mesh.
        shifts = np.cumsum(sizes - node_counts) - sizes + node_counts
        first_species = nodal.ghosts + shifts[nodal.owners]
        closed = len(self.fluid) * node_counts[0] + np.arange(self.closed.stop - self.size)
        ghosts = [closed]
        owners = [np.zeros_like(closed)]
        for index in range(len(self.fluid)):
            ghosts.append(first_species + index * node_counts[nodal.owners])
            owners.append(nodal.owners)
        owner_ranks = np.concatenate(owners).astype(np.int32)
        return common.IndexMap(comm, self.size, np.concatenate(ghosts), owner_ranks, 1)


def compact(index: NDArray[np.intp]) -> Index:
    """Return an index as a slice if it is one unbroken range, since a slice takes a view."""
    is_range = len(index) and (np.diff(index) == 1).all()
    return slice(index[0], index[-1] + 1) if is_range else index
