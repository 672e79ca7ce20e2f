"""Defect correction of the fluid's species, each by itself, with a frozen Jacobian.

The residual is always the true one. So the age of a factorisation changes the number of
iterations, and never their limit.
"""

import math
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Singles
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.models.gap_lattice import GapLattice
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import FlowState
from phoretic_fem.models.wall_frames import FreeGapFrame
from phoretic_fem.parallel import Array, largest
from phoretic_fem.quadrature.pointwise import Sampler
from phoretic_fem.transport.assembled import AssembledResidual
from phoretic_fem.transport.tuned.condensed import CondensedSolver
from phoretic_fem.transport.tuned.residual import SpeciesTerms, UnitTerms
from phoretic_fem.transport.tuned.skeleton import Skeleton
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone

_KEPT_FACTORISATIONS = 9  # each for its own span. This bounds their memory.
# A span is outgrown once the march takes one this many times as long, without having come back.
_OUTGROWN = 4
# A factorisation is renewed once it has wasted as many iterations as a new one costs.
# Counting them, and not seconds, makes a run repeatable.
_FACTORISATION_COST = 50
# Where a reaction makes up more of a matrix than this, a change in it or in another species could
# slow the iteration so much that it would seem to have converged.
_STIFF_SHARE = 0.9


@dataclass
class _Factorisation:
    """The species' factorised Jacobians for one span, with the flow of some earlier time in them.

    Attributes:
        solvers: Each species' solver.
        stage: The frame's stage of the step for which it was made.
        is_stale: Whether it has to be made anew before its next use.
        is_stiff: Whether the species are coupled too closely to be solved apart.
        waste: The iterations that a fresh one would have spared.
        fewest_iterations: The fewest that a step has taken with it.
        recurs: Whether the march has come back to its span from another.
    """

    solvers: dict[Unknown, CondensedSolver]
    stage: int = 0
    is_stale: bool = True
    is_stiff: bool = False
    waste: float = 0
    fewest_iterations: float = math.inf
    recurs: bool = False


class FrozenFlowTransport:
    """Corrects the fluid's species within a zone. Its states and flows are the zone's arrays.

    Its methods are those of a `Transport`, but `improve` may decline. All ranks must construct it,
    and call them, together.
    """

    def __init__(self, terms: CellTerms, zone: Zone, solvers: LinearSolvers) -> None:
        model = terms.model
        self._model = model
        self._terms = terms
        self._zone = zone
        self._solvers = solvers
        self._units = units = UnitTerms(zone)
        self._species = {one: SpeciesTerms(terms, units, zone, one) for one in zone.places}
        # On a mesh that moves, the residual is interpolated between those at a few gaps.
        self._lattice: GapLattice[dict[Unknown, SpeciesTerms]] | None = None
        if isinstance(model.frame, FreeGapFrame):
            self._lattice = GapLattice(model, model.frame, self._species_in_present_shape)
        self._skeletons = {one: Skeleton(zone, zone.fixed(one)) for one in zone.places}
        self._needs_entry = any(species.needs_entry for species in self._species.values())
        self._is_coupled = any(sources.is_coupled for sources in terms.sources.values())
        self._assembled_residual = None  # the residual's kernel takes only quadrilaterals
        if not zone.domain.is_quadrilateral:
            equations = [model.equations.of(unknown) for unknown in zone.places]
            self._assembled_residual = AssembledResidual(model, equations)
        self._version = model.version
        self._kept: dict[float, _Factorisation] = {}  # by span, with the latest used at the end
        self._current = _Factorisation({})
        self._iterations = 0  # in the present step

    @property
    def is_stiff(self) -> bool:
        """Whether the species are coupled too closely to be solved apart, at the present span."""
        return self._current.is_stiff

    @property
    def is_rough(self) -> bool:
        """Whether the present factorisation is too poor to be trusted at the excused nodes."""
        solvers = self._current.solvers.values()
        return not self.is_stiff and any(solver.edges.is_rough for solver in solvers)

    def begin(self, old: Array, span: float) -> None:
        """Pose the problem of a step of this span from the `old` state."""
        if self._version != self._model.version:
            self._take_new_numbers()
        last = self._current
        last.fewest_iterations = min(last.fewest_iterations, self._iterations)
        self._old = old
        self._old_fields = {unknown: old[places] for unknown, places in self._zone.places.items()}
        self._rate = 1 / span
        self._iterations = 0
        self._has_factorised = False  # in this step

        current = self._kept.pop(span, None)
        if current is None:
            current = _Factorisation(self._spare_solvers(span))
        elif current is not last:
            current.recurs = True
        stage = self._model.frame.stage(old)
        if current.waste >= _FACTORISATION_COST or current.stage != stage:
            current.is_stale = True
            current.stage = stage
        self._kept[span] = current
        self._current = current

    def improve(self, guess: Array, motion: FlowState) -> Array | None:
        """Return a better state or one of NaN, or None if the species cannot be solved apart."""
        current = self._current
        zone = self._zone
        fields = {unknown: guess[places] for unknown, places in zone.places.items()}
        sample = sampler(zone, fields, motion.psi)
        stencil = self._lattice.stencil(guess) if self._lattice else None
        if current.is_stale or self._needs_entry:
            zone.enter(guess, motion)
        elif self._is_coupled:
            self._model.equations.speed.value = motion.speed
            self._model.background.follow(guess)
        if current.is_stale and not self._factorise(guess, sample, motion.speed):
            return guess * np.nan
        self._count_iteration()
        if current.is_stiff:
            return None

        all_loads = None
        if self._assembled_residual is not None:
            all_loads = -self._assembled_residual.shares(guess, motion, self._old, self._rate)
        # Each corrected field replaces its guess at once, for any species that samples it later.
        for unknown, c in fields.items():
            old = self._old_fields[unknown]
            if all_loads is not None:
                loads = unknown.read(all_loads)
            elif stencil is None:
                loads = self._species[unknown](c, motion, old, self._rate, sample)
            else:
                loads = np.zeros_like(c)
                for weight, species in stencil:
                    loads += weight * species[unknown](c, motion, old, self._rate, sample)
            fields[unknown] = current.solvers[unknown].correct(c, loads)

        if len(fields) == 1 and len(guess) == len(zone.nodes):  # the one field is the whole state
            return fields[unknown]
        image = guess.copy()
        for unknown, places in zone.places.items():
            image[places] = fields[unknown]
        return image

    def refresh(self) -> None:
        """Answer slow convergence with a new factorisation, or else by declining from now on."""
        # If fresh matrices have not helped, the fault lies with the coupling between the species.
        is_in_vain = self.is_stiff or (self._has_factorised and self._is_coupled)
        if self._zone.is_whole and is_in_vain:
            self._current.is_stiff = True
        else:
            self._current.is_stale = True

    def excuse(self, nodes: NDArray[np.bool_]) -> None:
        """Allow cheaper factorisations that are rough at these nodes, which another corrects."""
        for skeleton in self._skeletons.values():
            skeleton.excused = nodes[skeleton.nodes[: skeleton.owned]]

    def charge(self, iterations: float) -> None:
        """Count work that was done elsewhere, to make up for this factorisation, as its waste."""
        self._current.waste += iterations

    def _species_in_present_shape(self) -> dict[Unknown, SpeciesTerms]:
        zone = Zone(self._model)
        units = self._units.at(zone)
        return {unknown: species.at(units, zone) for unknown, species in self._species.items()}

    def _take_new_numbers(self) -> None:
        self._version = self._model.version
        for species in self._species.values():
            species.renew()
        if self._lattice:
            self._lattice.clear()
        for factorisation in self._kept.values():
            factorisation.is_stale = True

    def _count_iteration(self) -> None:
        """Count an iteration, also as waste if a fresh factorisation would have spared it.

        Near the particle that is so from a step's second on. Long steps on all cells take many for
        the flow's feedback, which no factorisation spares.
        """
        current = self._current
        needed = max(current.fewest_iterations, 2) if self._zone.is_whole else 1
        self._iterations += 1
        if self._iterations > needed:
            current.waste += 1

    def _spare_solvers(self, span: float) -> dict[Unknown, CondensedSolver]:
        """Return solvers for a new span, if possible those of one that is no longer needed."""
        for kept_span, factorisation in self._kept.items():
            if _OUTGROWN * kept_span <= span and not factorisation.recurs:
                return self._kept.pop(kept_span).solvers
        if len(self._kept) >= _KEPT_FACTORISATIONS:
            longest_unused = next(iter(self._kept))
            return self._kept.pop(longest_unused).solvers
        return {
            unknown: CondensedSolver(self._terms, skeleton, self._solvers)
            for unknown, skeleton in self._skeletons.items()
        }

    def _factorise(self, state: Array, sample: Sampler, speed: float) -> bool:
        """Renew the present factorisation at the entered state, and say whether it is regular."""
        current = self._current
        current.is_stiff = False
        all_species = self._lattice.nearest(state) if self._lattice else self._species
        self._terms.follow_mesh()
        for unknown, species in all_species.items():
            slope = species.slope(sample, speed)
            rate = self._model.inertia(unknown, self._rate) + species.sink
            if not current.solvers[unknown].factorise(slope, species.diffusivity, rate):
                return False
            if self._terms.sources[unknown].is_coupled:
                share = self._share_of_sources(unknown, slope, species.sink)
                current.is_stiff |= share > _STIFF_SHARE
        self._model.frame.follow(state)
        current.is_stale = False
        current.waste = 0
        current.fewest_iterations = math.inf
        self._has_factorised = True
        return True

    def _share_of_sources(self, unknown: Unknown, slope: Singles, sink: float) -> float:
        """Return the maximum norm of J⁻¹ S 1, where S is the sources' part of the Jacobian J.

        Advection and diffusion leave a uniform field alone, so the matrices' row sums give S 1.
        """
        zone = self._zone
        unit = self._model.unit
        masses = self._terms.storage[zone.cells].sum(axis=2)
        row_sums = slope.sum(axis=2, dtype=float) + sink * masses
        loads = np.bincount(zone.cell_nodes.ravel(), unit * row_sums.ravel(), len(zone.nodes))
        loads = loads.astype(float)  # on a rank with no cells, it comes as integers
        response = self._current.solvers[unknown].correct(np.zeros(len(zone.nodes)), loads)
        return largest(zone.domain.comm, response)[0] / unit


def sampler(zone: Zone, fields: dict[Unknown, Array], psi: Array) -> Sampler:
    """Return a `Sampler` of the species and of ψ, which computes each sample only once."""
    samples: dict[tuple[int, int], Array] = {}

    def sample(function: fem.Function, derivative: int) -> Array:
        key = (id(function), derivative)
        if key not in samples:
            nodal = next((c for unknown, c in fields.items() if unknown.function is function), psi)
            samples[key] = zone.points.sample(nodal, derivative)
        return samples[key]

    return sample
