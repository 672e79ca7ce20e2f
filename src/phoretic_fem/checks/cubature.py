"""Integrate a formula over each of some curved cells or edges, by a fixed rule or adaptively.

Each cell or edge is a patch, whose own coordinates run from 0 to 1. The adaptive rule divides
them into boxes. It uses interval arithmetic to find a feature that lies between all its points.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.case.formula import Formula, parse
from phoretic_fem.case.intervals import bounds
from phoretic_fem.case.variables import place_variables
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.outline import turned
from phoretic_fem.fields.reference import TRIANGLE, Array, gauss

# The places and the weights of a quadrature rule between 0 and 1.
type Rule = tuple[Array, Array]
# The values of a formula's variables by their names, each by box and point.
type Variables = dict[str, Array]

# A box has so many Gauss points along each coordinate.
_GAUSS_POINTS = 6
# Within a box, a variable passes its range at those points by less than this share of that range.
_MARGIN = 0.08
# A box is halved while the estimated error of its integral is above this,
_TOLERANCE = 1e-9
# or while more than this may be hidden between its points.
_HIDDEN_TOLERANCE = 1e-7
# Interval bounds are too wide by nature. Up to so many times the samples' range, they hide nothing.
_SLACK = 3.0
# An interval wider than this is no bound at all.
_UNBOUNDED = 1e50
# These two limit the time and the memory that one formula may take.
_MAX_ROUNDS = 24
_POINTS_PER_ROUND = 40_000

_CARTESIAN = {
    "x": parse("rho*cos(phi)", ["rho", "phi"]),
    "y": parse("rho*sin(phi)", ["rho", "phi"]),
}


@dataclass(frozen=True)
class Patches:
    """Curved cells of the half plane, or one edge of each.

    Attributes:
        shapes: The cells.
        sides: Each cell's side that is the patch, or None if the patches are the cells themselves.
        revolved: Whether the patches go around the axis, with the azimuth as a last coordinate.
    """

    shapes: CellFields
    sides: NDArray[np.intp] | None = None
    revolved: bool = False

    @property
    def plane_dimension(self) -> int:
        """The number of a patch's coordinates within the half plane."""
        return 2 if self.sides is None else 1

    @property
    def dimension(self) -> int:
        """The number of a patch's coordinates, with any azimuth."""
        return self.plane_dimension + 1 if self.revolved else self.plane_dimension

    def sample(self, cells: NDArray[np.intp], places: Array) -> tuple[Variables, Array]:
        """Return the variables of place, and ρ times the Jacobian of the patch's coordinates.

        Args:
            cells: The cell in which each box lies.
            places: The patch's coordinates at which to sample, by box and point.
        """
        if self.sides is None:
            points, jacobian = self._within_cells(cells, places)
            normals = points  # a formula in the fluid has no normal, so any vector will do
        else:
            points, normals, jacobian = self._along_sides(cells, self.sides[cells], places)
        phi = math.tau * places[..., -1] - math.pi if self.revolved else 0.0
        return place_variables(points, normals, phi), points[..., 1] * jacobian

    def _within_cells(self, cells: NDArray[np.intp], places: Array) -> tuple[Array, Array]:
        """Return the points (z, ρ) at places within cells, and the area per unit of those."""
        # A triangle is a square whose top has collapsed to a point.
        width = 1 - places[..., 1] if self.shapes.cell == TRIANGLE else 1.0
        reference = np.stack([places[..., 0] * width, places[..., 1]], axis=-1)
        points, d_first, d_second = self._mapped(cells, reference)
        return points, np.abs(_cross(d_first, d_second)) * width

    def _along_sides(
        self, cells: NDArray[np.intp], sides: NDArray[np.intp], places: Array
    ) -> tuple[Array, Array, Array]:
        """Return the points (z, ρ) at places along sides, the normals, and the length per unit."""
        cell = self.shapes.cell
        start, end = cell.corners[cell.sides[sides]].swapaxes(0, 1)
        direction = (end - start)[:, None]
        reference = start[:, None] + places[..., :1] * direction
        points, d_first, d_second = self._mapped(cells, reference)
        tangents = direction[..., :1] * d_first + direction[..., 1:] * d_second

        # Basix's odd sides run clockwise, and a cell may be the mirror image of its reference.
        sense = (-1.0) ** sides[:, None] * np.sign(_cross(d_first, d_second))
        normals = -sense[..., None] * turned(tangents)
        return points, normals, np.linalg.norm(tangents, axis=-1)

    def _mapped(self, cells: NDArray[np.intp], reference: Array) -> tuple[Array, Array, Array]:
        """Return the (z, ρ) at places in the reference cell, and its two derivatives there."""
        basis = self.shapes.cell.basis(self.shapes.shape_nodes)
        weights = basis(reference.reshape(-1, 2)).reshape(*reference.shape[:2], -1)
        nodes = self.shapes.points[cells]
        d_first, d_second = (weights @ (slopes @ nodes) for slopes in basis.derivatives)
        return weights @ nodes, d_first, d_second


@dataclass(frozen=True)
class _Boxes:
    """Cubes in the coordinates of patches.

    Attributes:
        cells: The number of the patch in which each lies.
        corners: The coordinates of each one's lowest corner.
        widths: The length of each one's sides.
    """

    cells: NDArray[np.intp]
    corners: Array
    widths: Array

    @classmethod
    def filling(cls, count: int, dimension: int) -> Self:
        """Make one box for each of so many patches, which fills it."""
        return cls(np.arange(count), np.zeros((count, dimension)), np.ones(count))

    def halves(self, chosen: NDArray[np.intp]) -> "_Boxes":
        """Return the parts of the chosen boxes, box by box, once each coordinate is halved."""
        dimension = self.corners.shape[1]
        offsets = np.array(list(itertools.product((0.0, 0.5), repeat=dimension)))
        return _Boxes(
            self.cells[chosen].repeat(len(offsets)),
            np.vstack(self.corners[chosen, None] + self.widths[chosen, None, None] * offsets),
            self.widths[chosen].repeat(len(offsets)) / 2,
        )

    def replaced(self, chosen: NDArray[np.intp], parts: "_Boxes") -> "_Boxes":
        """Return the boxes without the chosen ones, and with the `parts` at the end."""
        return _Boxes(
            _replaced(self.cells, chosen, parts.cells),
            _replaced(self.corners, chosen, parts.corners),
            _replaced(self.widths, chosen, parts.widths),
        )


class Cubature:
    """The integral of weight × ρ × formula over each patch, as a mean around the axis.

    Args:
        formula: What is integrated.
        other_variables: Gives the formula's remaining variables from those of place.
        patches: Where it is integrated.
        weights: A factor for each patch.
    """

    def __init__(
        self,
        formula: Formula,
        other_variables: Callable[[Variables], Variables],
        patches: Patches,
        weights: Array,
    ) -> None:
        self._formula = formula
        self._other_variables = other_variables
        self._patches = patches
        self._weights = weights
        self._whole_patches = _Boxes.filling(len(weights), patches.dimension)

    def fixed(self, rules: list[Rule]) -> Array:
        """Return each patch's integral by the product of one rule for each coordinate."""
        integrals, _ = self._integrate(self._whole_patches, rules)
        return integrals

    def adaptive(self) -> Array:
        """Return each patch's integral, from boxes that are halved where the error is greatest."""
        dimension = self._patches.dimension
        rules = [gauss(_GAUSS_POINTS)] * dimension
        parts_per_box = 2**dimension
        boxes_per_round = _POINTS_PER_ROUND // (parts_per_box * _GAUSS_POINTS**dimension)

        boxes = self._whole_patches
        integrals, hidden = self._integrate(boxes, rules)
        lower_order = self.fixed([gauss(_GAUSS_POINTS - 1)] * dimension)
        errors = _scaled_errors(np.abs(integrals - lower_order), hidden)

        for _ in range(_MAX_ROUNDS):
            worst = np.argsort(-errors)[:boxes_per_round]
            worst = worst[errors[worst] > 1]
            if len(worst) == 0:
                break
            parts = boxes.halves(worst)
            part_integrals, hidden = self._integrate(parts, rules)
            # The parts of a box share the change in its integral as their error.
            change = np.abs(part_integrals.reshape(len(worst), -1).sum(axis=1) - integrals[worst])
            part_errors = _scaled_errors(change.repeat(parts_per_box) / parts_per_box, hidden)

            boxes = boxes.replaced(worst, parts)
            integrals = _replaced(integrals, worst, part_integrals)
            errors = _replaced(errors, worst, part_errors)
        return np.bincount(boxes.cells, integrals, len(self._weights)).astype(float)

    def _integrate(self, boxes: _Boxes, rules: list[Rule]) -> tuple[Array, Array]:
        """Return each box's integral, and a bound on what may be hidden between its points."""
        places, point_weights = _product_rule(rules)
        batch_size = max(_POINTS_PER_ROUND // len(places), 1)
        integrals = []
        hidden = []
        for start in range(0, len(boxes.cells), batch_size):
            batch = slice(start, start + batch_size)
            cells = boxes.cells[batch]
            widths = boxes.widths[batch]
            box_places = boxes.corners[batch, None] + widths[:, None, None] * places
            variables, jacobian = self._patches.sample(cells, box_places)
            variables |= self._other_variables(variables)
            box_weights = self._weights[cells] * widths ** len(rules)
            measure = box_weights[:, None] * jacobian * point_weights

            samples = {
                name: np.broadcast_to(variables[name], measure.shape)
                for name in {*self._formula.names, "rho", "phi"}
            }
            values = self._values(samples)
            integrals.append((values * measure).sum(axis=1))
            hidden.append(self._hidden_range(samples, values) * measure.sum(axis=1))
        return np.concatenate(integrals), np.concatenate(hidden)

    def _values(self, samples: Variables) -> Array:
        """Return the formula's values by box and point, with 0 where it is not finite."""
        arguments = {name: samples[name] for name in self._formula.names}
        return np.nan_to_num(self._formula(**arguments), posinf=0, neginf=0)

    def _hidden_range(self, samples: Variables, values: Array) -> Array:
        """Return by how much the formula may vary in each box, beyond what its `values` show."""
        intervals = {}
        for name, sampled in samples.items():
            margin = _MARGIN * np.ptp(sampled, axis=1)
            intervals[name] = (sampled.min(axis=1) - margin, sampled.max(axis=1) + margin)
        # A box may go all around the axis, which is too far for a margin to serve.
        intervals |= {name: bounds(formula, intervals) for name, formula in _CARTESIAN.items()}

        low, high = bounds(self._formula, intervals)
        hidden = np.maximum(high - low - _SLACK * np.ptp(values, axis=1), 0)
        # Where there is no bound, as beside a pole, the samples have to tell.
        return np.where(hidden < _UNBOUNDED, hidden, 0)


def _product_rule(rules: list[Rule]) -> Rule:
    """Return the tensor product of one-dimensional rules, with a row for each of its places."""
    places, weights = zip(*rules, strict=True)
    all_places = np.array(list(itertools.product(*places)))
    all_weights = np.array(list(itertools.product(*weights)))
    return all_places, all_weights.prod(axis=1)


def _scaled_errors(estimated: Array, hidden: Array) -> Array:
    """Return the larger of each box's two errors, each in units of its tolerance."""
    return np.maximum(estimated / _TOLERANCE, hidden / _HIDDEN_TOLERANCE)


def _replaced[T: np.generic](
    rows: NDArray[T], chosen: NDArray[np.intp], new_rows: NDArray[T]
) -> NDArray[T]:
    """Return an array without its chosen rows, and with new rows at the end."""
    return np.concatenate([np.delete(rows, chosen, axis=0), new_rows])


def _cross(first: Array, second: Array) -> Array:
    """Return the cross product of vectors in the plane."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
