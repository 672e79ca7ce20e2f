"""Whether the mesh and the step resolve a run, judged from the solution itself.

Behaviour is no guide: too coarse a mesh may settle down where a fine one is chaotic.
Both checks keep their counts in `memory`, which is all that a checkpoint has to hold of them.
"""

from collections import defaultdict

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import KDTree

from phoretic_fem.dynamics.march import March
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array, largest
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.reference import SQUARE, gauss

type Memory = defaultdict[str, float]

# For the highest Legendre coefficient in a cell, as a share of max |c| and over r², since far
# errors barely reach the particle. docs/figures.md has the errors in U that these go with.
_LIMITS = {"radial": 1.5e-3, "angular": 3.5e-4}
_REMEDIES = {
    "radial": (
        "raise mesh.degree, or raise mesh.radial_cells and lower mesh.first_cell; "
        "a thin wake is better cut short with mesh.outer_radius"
    ),
    "angular": "raise mesh.degree or mesh.angular_cells",
}
_FILE_REMEDY = "raise mesh.degree, or make the cells of mesh.file smaller"
# Cold starts and chaos pass through brief bursts that are finer than all else. A run may be
# unresolved for this share of its time in all, and for this share up to its end.
_TOLERATED_IN_ALL, _TOLERATED_AT_END = 0.25, 0.05
_SAMPLE_STEPS = 10
_ZIGZAG_STEPS = 10


class MeshCheck:
    """Looks at the tail of the solute's spectrum in each cell."""

    def __init__(self, domain: Domain, end: float = 0.0, memory: Memory | None = None) -> None:
        self._domain, self._end = domain, end
        self._memory = defaultdict(float) if memory is None else memory
        shapes, outline = domain.cell_fields({}), domain.body.outline
        corners = shapes.positions(shapes.cell.corners)
        # On any particle, r is 1 at the surface and grows with the distance from it.
        distance = KDTree(outline.polyline()).query(corners)[0]
        self._nearness = 1 / (1 + distance.min(axis=1) / outline.radius)
        self._weight = self._nearness**2
        for jump in domain.body.jumps:
            # No degree resolves c at a jump, yet the speed converges. The next cells are judged.
            self._weight[np.isclose(corners, jump).all(axis=-1).any(axis=1)] = 0
        start, end = shapes.cell.sides.T
        lengths = np.linalg.norm(corners[:, end] - corners[:, start], axis=-1)
        steepness = np.abs(distance[:, end] - distance[:, start]) / lengths
        if domain.is_quadrilateral:
            first = steepness[:, [0, 3]].sum(axis=1) > steepness[:, [1, 2]].sum(axis=1)
            self._is_radial = np.array([first, ~first])
        else:
            self._is_radial = steepness.T > 0.5

    def after_step(self, march: March) -> list[str]:
        self._memory["steps"] += 1
        if self._memory["steps"] % _SAMPLE_STEPS:
            return []
        self._sample(march)
        return [
            self._coarse(way)
            for way in _LIMITS
            if self._memory[way] > _TOLERATED_IN_ALL * self._end
        ]

    def at_end(self, march: March) -> list[str]:
        self._sample(march)
        return [
            self._coarse(way)
            for way in _LIMITS
            if self._memory[way] > _TOLERATED_IN_ALL * march.time
            or self._memory[f"{way}_lately"] > _TOLERATED_AT_END * march.time
        ]

    def at_rest(self, concentration: Array) -> list[str]:
        """The warnings for one steady field. All ranks call it."""
        tails = zip(_LIMITS, self._tails(concentration), strict=True)
        return [self._coarse(way) for way, tail in tails if tail > _LIMITS[way]]

    def speed_error(self, concentration: Array) -> float:
        """A generous guess at the error in a steady U, which goes as the square of that in c."""
        return (self._domain.degree**2 * max(self._tails(concentration, self._nearness))) ** 2

    def _coarse(self, way: str) -> str:
        remedy = _FILE_REMEDY if self._domain.body.is_from_file else _REMEDIES[way]
        return (
            f"the mesh does not resolve the solute in the {way} direction, "
            f"so the results may be wrong: {remedy}"
        )

    def _sample(self, march: March) -> None:
        memory = self._memory
        elapsed, memory["sampled"] = march.time - memory["sampled"], march.time
        for way, tail in zip(_LIMITS, self._tails(march.stride.after.concentration), strict=True):
            if tail > _LIMITS[way]:
                memory[way] += elapsed
                memory[f"{way}_lately"] += elapsed
            else:
                memory[f"{way}_lately"] = 0.0

    def _tails(self, concentration: Array, weight: Array | None = None) -> list[float]:
        """The radial and the angular measure that the limits apply to."""
        domain = self._domain
        if largest(domain.comm, concentration)[0] < 1e-20:
            # With no solute there is still a flow to resolve, which varies as 1/r does.
            concentration = 1 / np.hypot(*domain.nodes.T)
        tails = _highest_modes(domain.cell_fields({"c": concentration}))
        tails *= self._weight if weight is None else weight
        radial, angular = tails[self._is_radial], tails[~self._is_radial]
        size, *worst = largest(domain.comm, concentration, radial, angular)
        return [tail / size for tail in worst]


def _highest_modes(fields: CellFields) -> Array:
    """By direction and cell: a quadrilateral has two directions, a triangle its three sides."""
    if fields.cell == SQUARE:
        spectrum = np.abs(fields.spectrum("c"))
        return np.array([spectrum[:, -1].max(axis=1), spectrum[:, :, -1].max(axis=1)])
    shares, weights = gauss(fields.degree + 1)
    highest = (
        (2 * fields.degree + 1) * weights * legendre.Legendre.basis(fields.degree)(2 * shares - 1)
    )
    return np.abs(
        [fields.sample("c", fields.cell.along(side, shares)) @ highest for side in range(3)]
    )


class FixedStepCheck:
    """Notices only a step that is far too long: U zigzags, or the force slips through."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def after_step(self, march: March) -> list[str]:
        memory, before, after = self._memory, march.stride.before, march.stride.after
        if memory["turns"] < _ZIGZAG_STEPS:
            change = after.speed - before.speed
            turned = change * memory["change"] < 0 and abs(change) > 1e-3 + 0.01 * abs(after.speed)
            memory["turns"], memory["change"] = memory["turns"] + 1 if turned else 0, change
        span = before.time, after.time
        if (bend := march.force.bend(*span)) * (after.time - before.time) > 1e-3:
            at_ends = max(abs(march.force.during(*span, time)) for time in span)
            memory["missed"] += bend > 0.5 * at_ends + 0.01
        return self.at_end(march)

    def at_end(self, march: March) -> list[str]:
        if self._memory["missed"]:
            return ["physics.force varies too fast for the step: lower time.step"]
        if self._memory["turns"] >= _ZIGZAG_STEPS:
            return ["U zigzags from step to step: lower time.step, and keep time.damped_start"]
        return []
