"""Whether the mesh and the step resolve a run, judged from the solution itself.

Behaviour is no guide: too coarse a mesh may settle down where a fine one is chaotic.
"""

import numpy as np

from phoretic_fem.geometry.cellwise import grid
from phoretic_fem.parallel import Array, largest
from phoretic_fem.solvers.march import March
from phoretic_fem.solvers.problem import Problem

# For the highest Legendre coefficient in a cell, as a share of max |c| and over r², since far
# errors barely reach the particle. docs/method.md has the errors in U that these go with.
_LIMITS = {"radial": 1.5e-3, "angular": 3.5e-4}
_REMEDIES = {
    "radial": "raise mesh.degree, or raise mesh.radial_cells and lower mesh.first_cell",
    "angular": "raise mesh.degree or mesh.angular_cells",
}
# A cold start passes through a brief burst that is finer than all that follows.
_TOLERATED_SHARE = 0.25
_SAMPLE_STEPS = 10
_ZIGZAG_STEPS = 10


class Resolution:
    """Gives each warning once. `memory` is all that it has to keep across a checkpoint."""

    def __init__(self, problem: Problem, memory: dict[str, float]) -> None:
        self._domain = problem.domain
        self._end = problem.case.time.end
        self._fixed_step = problem.case.time.step != "auto"
        self.memory = (
            dict.fromkeys([*_LIMITS, "sampled", "steps", "change", "turns", "missed"], 0.0) | memory
        )
        self._given: set[str] = set()

        corners = self._domain.cell_fields({}).positions(grid(np.array([0.0, 1.0])))
        radius = np.linalg.norm(corners, axis=-1)
        self._weight = radius.min(axis=1) ** -2
        self._first_is_radial = abs(radius[:, 2] - radius[:, 0]) > abs(radius[:, 1] - radius[:, 0])

    def after_step(self, march: March) -> list[str]:
        memory = self.memory
        memory["steps"] += 1
        if self._fixed_step:
            self._count_turns(march)
            self._count_missed_force(march)
        warnings = self._long_step()
        if memory["steps"] % _SAMPLE_STEPS == 0:
            for direction in self._unresolved(march.stride.after.concentration):
                memory[direction] += march.time - memory["sampled"]
                if memory[direction] > _TOLERATED_SHARE * self._end:
                    warnings += self._coarse(direction)
            memory["sampled"] = march.time
        return warnings

    def at_end(self, march: March) -> list[str]:
        directions = self._unresolved(march.stride.after.concentration)
        directions += [key for key in _LIMITS if self.memory[key] > _TOLERATED_SHARE * march.time]
        warnings = [warning for direction in directions for warning in self._coarse(direction)]
        return warnings + self._long_step()

    def tails(self, concentration: Array) -> dict[str, float]:
        """The measure that the limits apply to, in each direction."""
        if largest(self._domain.comm, concentration)[0] == 0:
            # With no solute there is still a flow to resolve, which varies as 1/r does.
            concentration = 1 / np.hypot(*self._domain.nodes.T)
        spectrum = np.abs(self._domain.cell_fields({"c": concentration}).spectrum("c"))
        first, second = spectrum[:, -1].max(axis=1), spectrum[:, :, -1].max(axis=1)
        radial, angular = self._weight * np.where(
            self._first_is_radial, [first, second], [second, first]
        )
        size, *tails = largest(self._domain.comm, concentration, radial, angular)
        return {direction: tail / size for direction, tail in zip(_LIMITS, tails, strict=True)}

    def _unresolved(self, concentration: Array) -> list[str]:
        return [key for key, tail in self.tails(concentration).items() if tail > _LIMITS[key]]

    def _count_turns(self, march: March) -> None:
        """Count the steps in a row at which U turns round by a visible amount."""
        memory, speed = self.memory, march.stride.after.speed
        if memory["turns"] < _ZIGZAG_STEPS:
            change = speed - march.stride.before.speed
            turned = change * memory["change"] < 0 and abs(change) > 1e-3 + 0.01 * abs(speed)
            memory["turns"], memory["change"] = memory["turns"] + 1 if turned else 0, change

    def _count_missed_force(self, march: March) -> None:
        """Count the steps within which the force is far from straight."""
        start, stop = march.stride.before.time, march.time
        if (bend := march.force.bend(start, stop)) * (stop - start) > 1e-3:
            ends = (abs(march.force.during(start, stop, time)) for time in (start, stop))
            self.memory["missed"] += bend > 0.5 * max(ends) + 0.01

    def _long_step(self) -> list[str]:
        if self.memory["missed"]:
            return self._once("physics.force varies too fast for the step: lower time.step")
        if self.memory["turns"] < _ZIGZAG_STEPS:
            return []
        return self._once(
            "U zigzags from step to step: lower time.step, and keep time.damped_start"
        )

    def _coarse(self, direction: str) -> list[str]:
        return self._once(
            f"the mesh does not resolve the solute in the {direction} direction, "
            f"so the results may be wrong: {_REMEDIES[direction]}"
        )

    def _once(self, warning: str) -> list[str]:
        new = warning not in self._given
        self._given.add(warning)
        return [warning] * new
