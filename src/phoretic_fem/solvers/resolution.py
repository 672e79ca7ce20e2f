"""Whether the mesh and the step resolve a run, judged from the solution itself.

Behaviour is no guide: too coarse a mesh may settle down where a fine one is chaotic.
Both checks keep their counts in `memory`, which is all that a checkpoint has to hold of them.
"""

from collections import defaultdict

import numpy as np

from phoretic_fem.geometry.cellwise import grid
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array, largest
from phoretic_fem.solvers.march import March

type Memory = defaultdict[str, float]

# For the highest Legendre coefficient in a cell, as a share of max |c| and over r², since far
# errors barely reach the particle. docs/figures.md has the errors in U that these go with.
_LIMITS = {"radial": 1.5e-3, "angular": 3.5e-4}
_REMEDIES = {
    "radial": "raise mesh.degree, or raise mesh.radial_cells and lower mesh.first_cell",
    "angular": "raise mesh.degree or mesh.angular_cells",
}
# Cold starts and chaos pass through brief bursts that are finer than all else. A run may be
# unresolved for this share of its time in all, and for this share up to its end.
_TOLERATED_IN_ALL, _TOLERATED_AT_END = 0.25, 0.05
_SAMPLE_STEPS = 10
_ZIGZAG_STEPS = 10


class MeshCheck:
    """Looks at the tail of the solute's spectrum in each cell."""

    def __init__(self, domain: Domain, end: float, memory: Memory) -> None:
        self._domain, self._end, self._memory = domain, end, memory
        corners = domain.cell_fields({}).positions(grid(np.array([0.0, 1.0])))
        radius = np.linalg.norm(corners, axis=-1)
        self._weight = radius.min(axis=1) ** -2
        self._first_is_radial = abs(radius[:, 2] - radius[:, 0]) > abs(radius[:, 1] - radius[:, 0])

    def after_step(self, march: March) -> list[str]:
        self._memory["steps"] += 1
        if self._memory["steps"] % _SAMPLE_STEPS:
            return []
        self._sample(march)
        return [
            _coarse(way) for way in _LIMITS if self._memory[way] > _TOLERATED_IN_ALL * self._end
        ]

    def at_end(self, march: March) -> list[str]:
        self._sample(march)
        return [
            _coarse(way)
            for way in _LIMITS
            if self._memory[way] > _TOLERATED_IN_ALL * march.time
            or self._memory[f"{way}_lately"] > _TOLERATED_AT_END * march.time
        ]

    def at_rest(self, concentration: Array) -> list[str]:
        """The warnings for one steady field. All ranks call it."""
        tails = zip(_LIMITS, self._tails(concentration), strict=True)
        return [_coarse(way) for way, tail in tails if tail > _LIMITS[way]]

    def _sample(self, march: March) -> None:
        memory = self._memory
        elapsed, memory["sampled"] = march.time - memory["sampled"], march.time
        for way, tail in zip(_LIMITS, self._tails(march.stride.after.concentration), strict=True):
            if tail > _LIMITS[way]:
                memory[way] += elapsed
                memory[f"{way}_lately"] += elapsed
            else:
                memory[f"{way}_lately"] = 0.0

    def _tails(self, concentration: Array) -> list[float]:
        """The radial and the angular measure that the limits apply to."""
        domain = self._domain
        if largest(domain.comm, concentration)[0] == 0:
            # With no solute there is still a flow to resolve, which varies as 1/r does.
            concentration = 1 / np.hypot(*domain.nodes.T)
        spectrum = np.abs(domain.cell_fields({"c": concentration}).spectrum("c"))
        tails = self._weight * [spectrum[:, -1].max(axis=1), spectrum[:, :, -1].max(axis=1)]
        radial, angular = np.where(self._first_is_radial, tails, tails[::-1])
        size, *worst = largest(domain.comm, concentration, radial, angular)
        return [tail / size for tail in worst]


def _coarse(way: str) -> str:
    return (
        f"the mesh does not resolve the solute in the {way} direction, "
        f"so the results may be wrong: {_REMEDIES[way]}"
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
