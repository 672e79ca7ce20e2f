"""Whether the mesh and the step resolve a run, judged from the solution itself.

Behaviour is no guide: too coarse a mesh may settle down where a fine one is chaotic.
Both checks keep their counts in `memory`, which is all that a checkpoint has to hold of them.
"""

from collections import defaultdict

import numpy as np

from phoretic_fem.dynamics.march import March
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array, largest
from phoretic_fem.results.fields.roughness import COARSE, LIMITS, Roughness

type Memory = defaultdict[str, float]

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
        self._roughness = Roughness(domain.cell_fields({}), domain.body.outline)
        self._weight = self._roughness.nearness**2
        for jump in domain.body.jumps:
            # No degree resolves c at a jump, yet the speed converges. The next cells are judged.
            self._weight[np.isclose(self._roughness.corners, jump).all(axis=-1).any(axis=1)] = 0

    def after_step(self, march: March) -> list[str]:
        self._memory["steps"] += 1
        if self._memory["steps"] % _SAMPLE_STEPS:
            return []
        self._sample(march)
        return [
            self._coarse(way) for way in LIMITS if self._memory[way] > _TOLERATED_IN_ALL * self._end
        ]

    def at_end(self, march: March) -> list[str]:
        self._sample(march)
        return [
            self._coarse(way)
            for way in LIMITS
            if self._memory[way] > _TOLERATED_IN_ALL * march.time
            or self._memory[f"{way}_lately"] > _TOLERATED_AT_END * march.time
        ]

    def at_rest(self, concentration: Array) -> list[str]:
        """The warnings for one steady field. All ranks call it."""
        tails = zip(LIMITS, self._tails(concentration), strict=True)
        return [self._coarse(way) for way, tail in tails if tail > LIMITS[way]]

    def speed_error(self, concentration: Array) -> float:
        """A generous guess at the error in a steady U, which goes as the square of that in c."""
        return (
            self._domain.degree**2 * max(self._tails(concentration, self._roughness.nearness))
        ) ** 2

    def _coarse(self, way: str) -> str:
        remedy = _FILE_REMEDY if self._domain.body.is_from_file else _REMEDIES[way]
        return f"{COARSE} the solute in the {way} direction, so the results may be wrong: {remedy}"

    def _sample(self, march: March) -> None:
        memory = self._memory
        elapsed, memory["sampled"] = march.time - memory["sampled"], march.time
        for way, tail in zip(LIMITS, self._tails(march.stride.after.state), strict=True):
            if tail > LIMITS[way]:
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
        tails = self._roughness.tails(domain.cell_fields({"c": concentration}), "c")
        radial, angular = tails * (self._weight if weight is None else weight)
        size, *worst = largest(domain.comm, concentration, radial, angular)
        return [tail / size for tail in worst]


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
        if (force := march.drive) and (bend := force.bend(*span)) * (span[1] - span[0]) > 1e-3:
            at_ends = max(abs(force.during(*span, time)) for time in span)
            memory["missed"] += bend > 0.5 * at_ends + 0.01
        return self.at_end(march)

    def at_end(self, march: March) -> list[str]:
        if self._memory["missed"]:
            return ["physics.force varies too fast for the step: lower time.step"]
        if self._memory["turns"] >= _ZIGZAG_STEPS:
            return ["U zigzags from step to step: lower time.step, and keep time.damped_start"]
        return []
