"""The fluid's species, each by itself: correct the true residual with a kept factorisation."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Singles
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Motion
from phoretic_fem.parallel import Array, largest
from phoretic_fem.quadrature.pointwise import Sampler
from phoretic_fem.transport.assembled import AssembledResidual
from phoretic_fem.transport.tuned.condensed import CondensedSolver
from phoretic_fem.transport.tuned.residual import SpeciesTerms, UnitTerms
from phoretic_fem.transport.tuned.skeleton import Skeleton
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

_KEPT_FACTORS = 9
# A factorisation is renewed once it has wasted as many iterations as a new one costs.
# Counting them, and not seconds, makes a run repeatable.
_FACTORISATION_COST = 50
# Where a reaction makes up more of a matrix than this, a change in it or in another species could
# slow the iteration so much that it would seem to have converged.
_STIFF_SHARE = 0.9


@dataclass
class _Factor:
    """The matrices for one span, with the flow and the slopes of some earlier time in them."""

    solvers: dict[Unknown, CondensedSolver]
    stale: bool = True
    is_stiff: bool = False
    waste: float = 0
    fewest: float = math.inf  # iterations that a step has taken with it
    recurs: bool = False  # whether the march has come back to its span


class FrozenFlowTransport:
    """The age of a factorisation changes the number of iterations, and never their limit.

    It works on a zone's arrays. Near the particle, a step's iterations count as waste from the
    second on. Long steps on all cells take many for the flow's feedback, which no new factorisation
    would spare, so there they count past two, and past the `fewest`.
    """

    def __init__(self, terms: CellTerms, zone: Zone, solvers: LinearSolvers) -> None:
        self._terms, self._zone, self._solvers = terms, zone, solvers
        model, units = terms.model, UnitTerms(zone)
        self._species = {one: SpeciesTerms(terms, units, zone, one) for one in zone.places}
        self._skeletons = {one: Skeleton(zone, zone.fixed(one)) for one in zone.places}
        self._needs_entry = any(one.needs_entry for one in self._species.values())
        self._is_tied = any(one.is_tied for one in terms.sources.values())
        self._on_triangles = None
        if not zone.domain.is_quadrilateral:
            self._on_triangles = AssembledResidual(
                model, list(map(model.equations.of, zone.places))
            )
        self._version = model.version
        self._factors: dict[float, _Factor] = {}  # by span, the last used last
        self._factor, self._iterations = _Factor({}), 0

    def begin(self, old: Array, span: float) -> None:
        if self._version != self._terms.model.version:
            self._version = self._terms.model.version
            for species in self._species.values():
                species.renew()
            for kept in self._factors.values():
                kept.stale = True
        self._factor.fewest = min(self._factor.fewest, self._iterations)
        self._old, self._rate, self._iterations, self._is_fresh = old, 1 / span, 0, False
        self._olds = {one: old[places] for one, places in self._zone.places.items()}
        last, factor = next(reversed(self._factors), None), self._factors.pop(span, None)
        if factor is not None:
            factor.recurs |= span != last
        self._factor = self._factors[span] = factor = factor or self._spare(span)
        factor.stale |= factor.waste >= _FACTORISATION_COST

    def improve(self, guess: Array, motion: Motion) -> Array | None:
        """A better state, or None if the species are too stiff to be solved apart."""
        factor, zone = self._factor, self._zone
        fields = {one: guess[places] for one, places in zone.places.items()}
        sample = sampler(zone, fields, motion.psi)
        if factor.stale or self._needs_entry:
            zone.enter(guess, motion)
        elif self._is_tied:
            self._terms.model.equations.speed.value = motion.speed
        if factor.stale and not self._factorise(sample):
            return guess * np.nan
        self._iterations += 1
        factor.waste += self._iterations > (max(factor.fewest, 2) if zone.is_whole else 1)
        if factor.is_stiff:
            return None

        shares = None
        if self._on_triangles is not None:
            shares = -self._on_triangles.shares(guess, motion, self._old, self._rate)
        for one, c in fields.items():
            if shares is None:
                loads = self._species[one](c, motion.psi, self._olds[one], self._rate, sample)
            else:
                loads = one.read(shares)
            fields[one] = factor.solvers[one].correct(c, loads)
        if len(guess) == len(zone.nodes) and len(fields) == 1:
            return fields[one]
        image = guess.copy()
        for one, places in zone.places.items():
            image[places] = fields[one]
        return image

    def refresh(self) -> None:
        """If fresh matrices have not helped, the fault lies with the ties between the species."""
        if self._zone.is_whole and (self.is_stiff or (self._is_fresh and self._is_tied)):
            self._factor.is_stiff = True
        else:
            self._factor.stale = True

    def leave_to_another(self, nodes: NDArray[np.bool_]) -> None:
        """Let a factorisation be `is_rough` at these nodes, if it is cheaper for that."""
        for skeleton in self._skeletons.values():
            skeleton.excused = nodes[skeleton.nodes[: skeleton.owned]]

    @property
    def is_rough(self) -> bool:
        factor = self._factor
        return not self.is_stiff and any(one.edges.is_rough for one in factor.solvers.values())

    @property
    def is_stiff(self) -> bool:
        return self._factor.is_stiff

    def charge(self, iterations: float) -> None:
        """Count work that was done elsewhere, to make up for this factorisation, as its waste."""
        self._factor.waste += iterations

    def _spare(self, span: float) -> _Factor:
        """In the memory of one that the march has only passed on its way up, or has long left."""
        spans = [x for x, one in self._factors.items() if 4 * x <= span and not one.recurs]
        if spans := spans or list(self._factors) * (len(self._factors) >= _KEPT_FACTORS):
            return _Factor(self._factors.pop(spans[0]).solvers)
        made = functools.partial(CondensedSolver, self._terms, solvers=self._solvers)
        return _Factor({one: made(skeleton) for one, skeleton in self._skeletons.items()})

    def _factorise(self, sample: Sampler) -> bool:
        factor, model = self._factor, self._terms.model
        factor.is_stiff = False
        for one, species in self._species.items():
            slope, rate = species.slope(sample), model.inertia(one, self._rate) + species.sink
            if not factor.solvers[one].factorise(slope, species.diffusivity, rate):
                return False
            if self._terms.sources[one].is_tied:
                factor.is_stiff |= self._share(one, slope, species.sink) > _STIFF_SHARE
        factor.stale, factor.waste, factor.fewest, self._is_fresh = False, 0, math.inf, True
        return True

    def _share(self, unknown: Unknown, slope: Singles, sink: float) -> float:
        """The sources' in the matrix, as seen by a uniform field, which transport leaves alone."""
        zone, unit = self._zone, self._terms.model.unit
        rows = slope.sum(axis=2, dtype=float) + sink * self._terms.storage[zone.cells].sum(axis=2)
        loads = np.bincount(zone.cell_nodes.ravel(), unit * rows.ravel(), len(zone.nodes))
        found = self._factor.solvers[unknown].correct(
            np.zeros(len(zone.nodes)), loads.astype(float)
        )
        return largest(zone.domain.comm, found)[0] / unit


def sampler(zone: Zone, fields: dict[Unknown, Array], psi: Array) -> Sampler:
    """It takes each of the zone's nodal arrays to the quadrature points only once."""
    samples: dict[tuple[int, int], Array] = {}

    def sample(function: fem.Function, order: int) -> Array:
        if (key := (id(function), order)) not in samples:
            nodal = next((c for one, c in fields.items() if one.function is function), psi)
            samples[key] = zone.points.sample(nodal, order)
        return samples[key]

    return sample
