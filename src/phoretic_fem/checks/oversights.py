"""Find what a mesh's quadrature misses of a case's formulas: a narrow feature, or a jump in a cell.

No solution shows a feature that lies between all quadrature points, and so neither does the
difference between two meshes that both miss it. So each formula is integrated twice, with the
solver's own count of points and adaptively, and the difference is turned into an error in U.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from phoretic_fem.algebra.memoize import disk_cached
from phoretic_fem.case import Case, scope
from phoretic_fem.case.formula import Formula
from phoretic_fem.case.intervals import bounds
from phoretic_fem.case.variables import AROUND, SURFACE_PLACE
from phoretic_fem.cautions import unresolved
from phoretic_fem.checks.cubature import Cubature, Patches, Variables
from phoretic_fem.fields.reference import gauss
from phoretic_fem.geometry.build import case_cells
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.disc import disc_cells
from phoretic_fem.parallel import on_root

# An oversight that may change U by more than this costs its fifth digit.
TOLERATED = 1e-5

_PLACE_VARIABLES = (*SURFACE_PLACE, *AROUND)
# If these depend on the place alone, the solver fits them to more points than its forms have.
_FITTED_KEYS = ("physics.activity", "physics.mobility")
# A species' value in a formula, as a share of its size. It is no likely root of a rate law.
_TYPICAL = 0.7
# A run is searched at so many times for the one at which a formula varies most.
_TIME_SAMPLES = 10_001


@dataclass(frozen=True)
class Oversight:
    """What the mesh misses of one formula. Its `str` is the warning for the user.

    Attributes:
        key: The formula's key in the case.
        error: Roughly the error that this causes in U.
        place: The (z, ρ) of the cell in which most is missed.
    """

    key: str
    error: float
    place: tuple[float, float]

    @property
    def warning(self) -> str:
        z, rho = self.place
        return unresolved(
            f"{self.key}, which has a narrow feature or a jump in the cell around "
            f"z = {z:.3g}, ρ = {rho:.3g}. That may change U by {self.error:.0e}: widen the "
            "feature, or make the cells there smaller"
        )


@dataclass(frozen=True)
class _VaryingLaw:
    """A formula of a species that varies in space.

    Attributes:
        key: The formula's key in the case.
        formula: The formula, with the case's parameters put in.
        region: Where it is integrated: `fluid`, `surface` or `interior`.
        is_fitted: Whether the solver fits a polynomial to it before it enters the forms.
    """

    key: str
    formula: Formula
    region: str
    is_fitted: bool


def oversights(case: Case, comm: MPI.Comm) -> list[Oversight]:
    """Return what the case's mesh misses of each formula that varies in space.

    All ranks call it.
    """
    laws = list(_varying_laws(case))
    if not laws:
        return []

    def survey() -> list[Oversight]:
        cells = case_cells(case)
        return [_oversight(law, case, cells) for law in laws]

    return on_root(comm, survey)


def overlooked_error(case: Case, comm: MPI.Comm) -> float:
    """Return roughly the error in U from all that the case's mesh misses of its formulas."""
    return sum(oversight.error for oversight in oversights(case, comm))


def _varying_laws(case: Case) -> Iterator[_VaryingLaw]:
    """Yield each activity, mobility, reaction and initial value that depends on the place."""
    formulas = scope.formulas(case)
    for species, home in scope.homes(case).items():
        for name in (*scope.LAWS, "initial"):
            key = f"{scope.table_of(species)}.{name}"
            if key not in formulas:
                continue
            formula = formulas[key].bound(case.parameters)
            if formula.names.isdisjoint(_PLACE_VARIABLES):
                continue
            region = home if name in ("reaction", "initial") else "surface"
            is_fitted = key in _FITTED_KEYS and formulas[key].names.issubset(SURFACE_PLACE)
            yield _VaryingLaw(key, formula, region, is_fitted)


def _oversight(law: _VaryingLaw, case: Case, cells: Cells) -> Oversight:
    """Return what the solver's quadrature on these cells misses of one formula."""
    # These counts are those of the solver's own quadrature.
    degree = case.mesh.degree
    point_count = 2 * degree + 2 if law.is_fitted else degree + 2
    angle_count = 2 * (3 * case.mesh.highest_mode // 2 + 1)

    revolved = not law.formula.names.isdisjoint(AROUND)
    patches = _patches(cells, law.region, revolved)
    typical = _typical_values(law.formula, case)
    settings = case.settings()
    error, place = disk_cached(
        MPI.COMM_SELF,
        partial(_quadrature_error, law.formula.bound(typical), patches, point_count, angle_count),
        "oversight",
        settings[law.key],
        case.parameters,
        typical,
        law.region,
        point_count,
        angle_count,
        cells.points,
    )

    # A species with a large mobility passes its error on to U so much the more.
    table, _, _ = law.key.rpartition(".")
    mobility = settings.get(f"{table}.mobility")
    gain = max(abs(mobility), 1.0) if isinstance(mobility, float) else 1.0
    return Oversight(law.key, gain * error, place)


def _patches(cells: Cells, region: str, revolved: bool) -> Patches:
    """Return the edges or the cells of a region, given the cells of the fluid."""
    if region == "surface":
        touching, sides = np.nonzero(cells.sides_on("particle"))
        return Patches(replace(cells.shapes, points=cells.points[touching]), sides, revolved)
    if region == "interior":
        z, rho = cells.shapes.surface.vertices.T
        cells = disc_cells(np.arctan2(np.abs(rho), z))
    return Patches(cells.shapes, None, revolved)


def _typical_values(formula: Formula, case: Case) -> dict[str, float]:
    """Return a number for the time and for each further species, if the formula uses them."""
    values = {name: _TYPICAL * (species.far or 1.0) for name, species in case.species.items()}
    if "t" in formula.names:
        values["t"] = _time_of_most_variation(formula.bound(values | {"c": _TYPICAL}), case)
    return {name: value for name, value in values.items() if name in formula.names}


def _time_of_most_variation(formula: Formula, case: Case) -> float:
    """Return the time of a run at which a formula of time and place may vary most in space."""
    times = np.linspace(0, case.time.end, _TIME_SAMPLES)
    reach = np.array(case.mesh.outer_radius)
    intervals = dict.fromkeys(_PLACE_VARIABLES, (-reach, reach)) | {"t": (times, times)}
    low, high = bounds(formula, intervals)
    return float(times[np.argmax(high - low)])


def _quadrature_error(
    formula: Formula, patches: Patches, point_count: int, angle_count: int
) -> tuple[float, tuple[float, float]]:
    """Return the error in U from a fixed rule, and the (z, ρ) of the patch that gives most of it.

    The rule has `point_count` Gauss points along each coordinate of the half plane, and
    `angle_count` even ones around the axis.
    """
    centres = patches.shapes.points.mean(axis=1)
    distances = np.hypot(*centres.T) if patches.sides is None else np.ones(len(centres))
    # At Pe = 0, a source at the distance r gives at most U = ∫ρ source/(2r²).
    speed_per_source = 0.5 / np.maximum(distances, 1) ** 2
    cubature = Cubature(formula, _resting_solute, patches, speed_per_source)

    rules = [gauss(point_count)] * patches.plane_dimension
    if patches.revolved:
        midpoints = (np.arange(angle_count) + 0.5) / angle_count
        rules.append((midpoints, np.full(angle_count, 1 / angle_count)))
    exact = cubature.adaptive()
    errors = np.abs(cubature.fixed(rules) - exact)

    # A speed above 1 is held to a share of itself.
    speed_scale = max(np.abs(exact).sum(), 1)
    z, rho = centres[errors.argmax()].tolist()
    return float(errors.sum() / speed_scale), (z, rho)


def _resting_solute(place: Variables) -> Variables:
    """Return c roughly as it is around a resting sphere."""
    return {"c": _TYPICAL / np.maximum(np.hypot(place["z"], place["rho"]), 1)}
