"""Whether the mesh and the step resolve a run, judged from the solution itself.

Behaviour is no guide: too coarse a mesh may settle down where a fine one is chaotic.
Both checks keep their counts in `memory`, which is all that a checkpoint has to hold of them.
"""

import itertools
import math
from collections import defaultdict

import numpy as np

from phoretic_fem.case.timeline import Timeline
from phoretic_fem.dynamics.march import March
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array, largest
from phoretic_fem.results.fields.cellwise import harmonics
from phoretic_fem.results.fields.roughness import COARSE, LIMITS, Roughness
from phoretic_fem.systems.ends import check_still, echoes

type Memory = defaultdict[str, float]

_REMEDIES = {
    "radial": "raise mesh.degree, or raise mesh.radial_cells and lower mesh.first_cell",
    "angular": "raise mesh.degree or mesh.angular_cells",
}
_FILE_REMEDY = "raise mesh.degree, or make the cells of mesh.file smaller"
# Cold starts and chaos pass through brief bursts that are finer than all else. A run may be
# unresolved for this share of its time in all, and for this share up to its end.
_TOLERATED_IN_ALL, _TOLERATED_AT_END = 0.25, 0.05
_SAMPLE_STEPS = 10
# For the highest azimuthal mode, measured as the tails in the cells are.
_AZIMUTHAL_LIMIT = 2e-3
_SECTIONS = 0.3 + np.linspace(0, 2 * np.pi, 7)[1:]
_ZIGZAG_STEPS = 10
_GAINS = ("activity", "reaction")


class MeshCheck:
    """Looks at the tail of each species' spectrum in each cell."""

    def __init__(self, model: Particle, end: float = 0.0, memory: Memory | None = None) -> None:
        self._model, self._end, domain = model, end, model.domain
        self._memory = defaultdict(float) if memory is None else memory
        self._roughness = {
            one.domain: Roughness(one.domain.cell_fields({}), domain.body.outline)
            for one in {one.domain: one for one in model.layout.own.values()}.values()
        }
        self._weights = {key: one.nearness**2 for key, one in self._roughness.items()}
        for jump, key in itertools.product(domain.body.jumps, self._weights):
            # No degree resolves c at a jump, yet the speed converges. The next cells are judged.
            touching = np.isclose(self._roughness[key].corners, jump).all(axis=-1).any(axis=1)
            self._weights[key][touching] = 0
        self._limits = LIMITS | ({"azimuthal": _AZIMUTHAL_LIMIT} if model.waves else {})
        self._culprits = dict.fromkeys(self._limits, "c")

    def after_step(self, march: March) -> list[str]:
        check_still(self._model, march.stride.after.state)
        self._memory["steps"] += 1
        if self._memory["steps"] % _SAMPLE_STEPS:
            return []
        self._sample(march)
        return [
            self._coarse(way)
            for way in self._limits
            if self._memory[way] > _TOLERATED_IN_ALL * self._end
        ]

    def at_end(self, march: March) -> list[str]:
        self._sample(march)
        model, before, after = self._model, march.stride.before, march.stride.after
        (change,) = largest(model.domain.comm, (after.state - before.state) / model.unit)
        settled = change < 1e-7 * (after.time - before.time)
        return echoes(model, model.mean(after.state), settled, has_start=not settled) + [
            self._coarse(way)
            for way in self._limits
            if self._memory[way] > _TOLERATED_IN_ALL * march.time
            or self._memory[f"{way}_lately"] > _TOLERATED_AT_END * march.time
        ]

    def at_rest(self, state: Array) -> list[str]:
        """The warnings for one steady state. All ranks call it."""
        tails = zip(self._limits, self._tails(state), strict=True)
        return [self._coarse(way) for way, tail in tails if tail > self._limits[way]]

    def is_coarse(self, state: Array) -> bool:
        """Whether finer cells would help this one state. All ranks call it."""
        tails = zip(self._tails(state), LIMITS.values(), strict=False)
        return any(tail > limit for tail, limit in tails)

    def speed_error(self, state: Array) -> float:
        """A generous guess at the error in a steady U, which goes as the square of that in c."""
        weights = {key: one.nearness for key, one in self._roughness.items()}
        return (self._model.domain.degree**2 * max(self._tails(state, weights))) ** 2

    def _coarse(self, way: str) -> str:
        species = self._model.layout.own[self._culprits[way]]
        if way == "azimuthal":
            remedy = "raise mesh.azimuthal_modes"
        elif self._model.domain.body.is_from_file:
            remedy = _FILE_REMEDY
        else:
            remedy = _REMEDIES["angular" if species.lives == "interior" else way]
            if remedy == _REMEDIES["radial"] and self._model.surroundings.reservoirs:
                remedy += "; a thin wake is better cut short with mesh.outer_radius"
        what = "the solute" if species.name == "c" else f"the species {species.name}"
        return f"{COARSE} {what} in the {way} direction, so the results may be wrong: {remedy}"

    def _sample(self, march: March) -> None:
        memory = self._memory
        elapsed, memory["sampled"] = march.time - memory["sampled"], march.time
        for way, tail in zip(self._limits, self._tails(march.stride.after.state), strict=True):
            if tail > self._limits[way]:
                memory[way] += elapsed
                memory[f"{way}_lately"] += elapsed
            else:
                memory[f"{way}_lately"] = 0.0

    def _tails(self, state: Array, weights: dict[Domain, Array] | None = None) -> list[float]:
        """The measure in each direction that the limits apply to, of the roughest species."""
        found = {
            name: self._species_tails(one, state, (weights or self._weights)[one.domain])
            for name, one in self._model.layout.own.items()
        }
        worst = []
        for k, way in enumerate(self._limits):
            tail, name = max((tails[k], name) for name, tails in found.items())
            worst.append(tail)
            if tail > self._limits[way] and not self._memory[way] > _TOLERATED_IN_ALL * self._end:
                self._culprits[way] = name
        return worst

    def _species_tails(self, species: Unknown, state: Array, weight: Array) -> list[float]:
        domain, model = species.domain, self._model
        table = species.read(state.reshape(-1, model.width))
        values = table @ harmonics(_SECTIONS, model.width).T if model.waves else table
        # What nothing makes dies away, and its last traces need not be resolved.
        is_made = model.is_held or model.is_reactive or any(model.numbers.get(x, 1) for x in _GAINS)
        least = 0.0 if species.name == "c" and is_made else 0.1 * model.unit
        if species.lives == "fluid":
            values = values - model.number(species, "far") / species.scale
        if species.name == "c" and largest(domain.comm, values)[0] < 1e-20:
            # With no solute there is still a flow to resolve, which varies as 1/r does.
            values = 1 / np.hypot(*domain.nodes.T)[:, None]
        roughness, on_surface = self._roughness[domain], species.lives == "surface"
        tails = [roughness.tails(domain.cell_fields({"c": x}), "c", on_surface) for x in values.T]
        size, *worst = largest(domain.comm, values, *(np.max(tails, axis=0) * weight))
        if model.waves:
            heights = np.hypot(*np.split(table, 2, axis=1))[domain.cell_nodes].max(axis=1)
            worst.append(_last(largest(domain.comm, *(heights.T * weight)), size))
        return [tail / max(size, least) for tail in worst]


def _last(heights: list[float], size: float) -> float:
    """Of the modes' heights. A symmetry may leave out all but every second or third."""
    highest = len(heights) - 1
    every = math.gcd(*(m for m, height in enumerate(heights) if height > 1e-6 * size)) or 1
    return max(heights[highest - max(highest % every, highest > 3) :])


class FixedStepCheck:
    """Notices only a step that is far too long: U zigzags, or a formula in t slips through."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def after_step(self, march: March) -> list[str]:
        memory, before, after = self._memory, march.stride.before, march.stride.after
        if memory["turns"] < _ZIGZAG_STEPS:
            change = after.speed - before.speed
            turned = change * memory["change"] < 0 and abs(change) > 1e-3 + 0.01 * abs(after.speed)
            memory["turns"], memory["change"] = memory["turns"] + 1 if turned else 0, change
        if isinstance(march.drive, Timeline):
            for key in march.drive.too_fast(before.time, after.time):
                memory["missed" if key == "physics.force" else f"missed {key}"] += 1
        return self.at_end(march)

    def at_end(self, march: March) -> list[str]:
        missed = [name for name, count in self._memory.items() if count and "missed" in name]
        if keys := [name.partition(" ")[2] or "physics.force" for name in missed]:
            return [f"{key} varies too fast for the step: lower time.step" for key in keys]
        if self._memory["turns"] >= _ZIGZAG_STEPS:
            return ["U zigzags from step to step: lower time.step, and keep time.damped_start"]
        return []
