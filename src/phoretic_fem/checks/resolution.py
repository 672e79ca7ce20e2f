"""Whether the mesh resolves a state, judged by the tail of each species' spectrum in each cell.

Behaviour is no guide: too coarse a mesh may settle down where a fine one is chaotic.
"""

import math
from typing import NamedTuple

import numpy as np

from phoretic_fem.cautions import unresolved
from phoretic_fem.fields.roughness import LIMITS, Roughness
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array, largest

_REMEDIES = {
    "radial": "raise mesh.degree, or raise mesh.radial_cells and lower mesh.first_cell",
    "angular": "raise mesh.degree or mesh.angular_cells",
    "azimuthal": "raise mesh.azimuthal_modes",
}
_FILE_REMEDY = "raise mesh.degree, or make the cells of mesh.file smaller"
# For the highest azimuthal mode, measured as the tails in the cells are.
_AZIMUTHAL_LIMIT = 2e-3
# The azimuths of the half planes that are looked at. They avoid any plane of symmetry.
_SECTIONS = 0.3 + np.linspace(0, 2 * np.pi, 7)[1:]
# What nothing makes dies away. Its traces are measured against this share of its natural size.
_LEAST_SIZE = 0.1
_NO_SOLUTE = 1e-20
# A mode below this share of the field is absent by symmetry.
_ABSENT = 1e-6
# With more modes than this, the last two are judged, since one may be small by chance.
_FEW_MODES = 3


class Tail(NamedTuple):
    """The largest tail in one direction, as a share of the size of the `species` that has it."""

    size: float
    species: str


class Resolution:
    """Measures the states of one model. All ranks call each method that takes a state.

    Attributes:
        limits: For each direction, the greatest tail of a state that is resolved.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.limits = LIMITS | dict.fromkeys(model.harmonics.directions, _AZIMUTHAL_LIMIT)
        self._measure_cells()
        model.frame.on_move(self._measure_cells)

    def excessive_tails(self, state: Array) -> dict[str, Tail]:
        """Return the tail in each direction that is not resolved."""
        tails = self._tails(state, self._weights)
        return {way: tail for way, tail in tails.items() if tail.size > self.limits[way]}

    def warnings(self, state: Array) -> list[str]:
        """Return a warning for each direction in which one state is not resolved."""
        tails = self.excessive_tails(state)
        return [self.warning(direction, tail.species) for direction, tail in tails.items()]

    def is_coarse(self, state: Array, with_modes: bool = False) -> bool:
        """Tell whether finer cells would help one state, or `with_modes`, more modes would."""
        directions = self.limits if with_modes else LIMITS
        return not directions.keys().isdisjoint(self.excessive_tails(state))

    def speed_error(self, state: Array) -> float:
        """Return a generous guess at the error in a steady U, which is the square of that in c."""
        weights = {mesh: roughness.nearness for mesh, roughness in self._roughness.items()}
        worst = max(tail.size for tail in self._tails(state, weights).values())
        return (self._model.domain.degree**2 * worst) ** 2

    def warning(self, direction: str, species: str) -> str:
        """Return the warning that a species is not resolved in a direction, with its remedy."""
        unknown = self._model.layout.own[species]
        return unresolved(
            f"{unknown.label} in the {direction} direction, so the results may be wrong: "
            + self._remedy(direction, unknown)
        )

    def _remedy(self, direction: str, unknown: Unknown) -> str:
        if direction not in LIMITS:
            return _REMEDIES[direction]
        if self._model.domain.body.is_from_file:
            return _FILE_REMEDY
        if direction == "angular" or unknown.lives == "interior":  # whose cells follow the sectors
            return _REMEDIES["angular"]
        advice = [boundary.wake_advice for boundary in self._model.surroundings]
        return "; ".join([_REMEDIES["radial"], *filter(None, advice)])

    def _measure_cells(self) -> None:
        self._model.frame.follow(None)
        body = self._model.domain.body
        meshes = dict.fromkeys(unknown.domain for unknown in self._model.layout.own.values())
        self._roughness = {mesh: Roughness(mesh.cell_fields({}), body.outline) for mesh in meshes}
        self._weights = {}
        for mesh, roughness in self._roughness.items():
            self._weights[mesh] = roughness.nearness**2
            for jump in body.jumps:
                # No degree resolves c at a jump, yet U converges. The next cells are judged.
                is_touching = np.isclose(roughness.corners, jump).all(axis=-1).any(axis=1)
                self._weights[mesh][is_touching] = 0

    def _tails(self, state: Array, weights: dict[Domain, Array]) -> dict[str, Tail]:
        """Return the tail of the roughest species in each direction, given each cell's weight."""
        by_species = {
            name: self._species_tails(unknown, state, weights[unknown.domain])
            for name, unknown in self._model.layout.own.items()
        }
        return {
            direction: max(Tail(tails[index], name) for name, tails in by_species.items())
            for index, direction in enumerate(self.limits)
        }

    def _species_tails(self, species: Unknown, state: Array, weights: Array) -> list[float]:
        model = self._model
        mesh = species.domain
        table = species.read(model.table(state))
        values = table @ model.harmonics.at(model.harmonics.sections(_SECTIONS)).T
        if species.lives == "fluid":
            values -= model.number(species, "far") / species.scale
        if species.name == "c" and largest(mesh.comm, values)[0] < _NO_SOLUTE:
            values = model.frame.like_flow(state)[:, None]  # there is still that to resolve

        on_surface = species.lives == "surface"
        by_section = [
            self._roughness[mesh].tails(mesh.cell_fields({"c": section}), "c", on_surface)
            for section in values.T
        ]
        size, *tails = largest(mesh.comm, values, *(np.max(by_section, axis=0) * weights))
        if "azimuthal" in self.limits:
            heights = np.hypot(*np.split(table, 2, axis=1))[mesh.cell_nodes].max(axis=1)
            tails.append(_last_height(largest(mesh.comm, *(heights.T * weights)), size))
        if not (species.name == "c" and self._is_solute_made()):
            size = max(size, _LEAST_SIZE * model.unit)
        return [tail / size for tail in tails]

    def _is_solute_made(self) -> bool:
        model = self._model
        # A gain that is a formula is not among the numbers.
        has_gain = any(model.numbers.get(name, 1) for name in ("activity", "reaction"))
        return model.is_held or model.is_reactive or has_gain


def _last_height(heights: list[float], size: float) -> float:
    """Return the height of the last modes. A symmetry may leave only every second or third."""
    highest = len(heights) - 1
    present = (m for m, height in enumerate(heights) if height > _ABSENT * size)
    spacing = math.gcd(*present) or 1
    back = max(highest % spacing, 1 if highest > _FEW_MODES else 0)
    return max(heights[highest - back :])
