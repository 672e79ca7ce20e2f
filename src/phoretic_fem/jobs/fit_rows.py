"""The steady speed of each row of a fit. Groups of ranks share the rows, and keep their states."""

import gc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from phoretic_fem.analysis.fit_plan import FitPlan
from phoretic_fem.case import Case, units
from phoretic_fem.case.ladder import KEYS as MESH_KEYS
from phoretic_fem.case.slopes import slope_step
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.stability import stability
from phoretic_fem.jobs.steady import steady
from phoretic_fem.jobs.tolerance import FOR_MODES, fitted_steady
from phoretic_fem.parallel import Array, in_the_end
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.reader import store_of
from phoretic_fem.results.summary import SteadySummary

# A particle that is slower than this is at rest.
_AT_REST = 1e-6


class Prediction(NamedTuple):
    """A row's speed and its slopes by the keys, in the table's unit, and the speed's scale."""

    speed: float
    slopes: list[float]
    scale: float


class _Known(NamedTuple):
    """A row's last steady state and speed, and any keys that `mesh.tolerance` has chosen."""

    fields: CellFields
    speed: float
    mesh: dict[str, Any]


class RowSolver:
    """All ranks call each method, and get the results of all rows.

    Args:
        job: The job on the communicator of this rank's group.
        everyone: The communicator of all groups.
        plan: The fit.
        rows: The rows that this group solves.
    """

    def __init__(self, job: Job, everyone: MPI.Comm, plan: FitPlan, rows: range) -> None:
        self._job = replace(job, out=False, resume=False, quiet=True, speaks=False)
        self._everyone = everyone
        self._plan = plan
        self._rows = rows
        self._known: dict[int, _Known] = {}

    def predictions(self, values: Array, job: Job) -> list[Prediction]:
        """Solve every row with these values of the keys, by the deadline of a job."""
        self._job = replace(self._job, deadline=job.deadline)
        return self._of_all_rows(partial(self._predict, values=values))

    def verdicts(self, values: Array, azimuthal: int) -> list[dict[str, Any]]:
        """Return the entries of every row's `stability`, which checks the mesh too."""
        solve = partial(stability, method="newton", count=1, azimuthal=azimuthal)

        def verdict(row: int) -> dict[str, Any]:
            if row not in self._known:
                self._predict(row, values)
            job = replace(self._job_of(row, values), source=self._known[row].fields)
            return dict(vars(fitted_steady(solve, job, "newton")))

        return self._of_all_rows(verdict)

    def _of_all_rows[T](self, solve: Callable[[int], T]) -> list[T]:
        """Solve this group's rows and gather all. If any fails, every rank raises its error."""
        found: dict[int, T | PhoreticError] = {}
        with in_the_end(self._everyone):
            for row in self._rows:
                try:
                    found[row] = solve(row)
                except Interrupted as stop:
                    found[row] = Interrupted(str(stop))
                except (InputError, SolverError) as error:
                    found[row] = type(error)(f"{self._plan.data.lines[row]} of the table: {error}")
                gc.collect()  # DOLFINx's objects lie in cycles, and each holds MPI communicators
                if isinstance(found[row], PhoreticError):
                    break
        found = {row: one for part in self._everyone.allgather(found) for row, one in part.items()}
        errors = [one for one in found.values() if isinstance(one, PhoreticError)]
        if errors:
            raise max(errors, key=lambda error: isinstance(error, Interrupted))
        return [one for _, one in sorted(found.items()) if not isinstance(one, PhoreticError)]

    def _job_of(self, row: int, values: Array) -> Job:
        case = self._plan.case_of(row, values)
        if row in self._known:
            case = case.replace({**self._known[row].mesh, "initial.add_dipole": False})
        return replace(self._job, case=case, axial_reason=self._plan.axial_reason(case))

    def _predict(self, row: int, values: Array) -> Prediction:
        job = self._job_of(row, values)
        summary = self._solved(job, self._known.get(row))
        speed = speed_of(vars(summary))
        settings = summary.result.case.settings()
        mesh = {key: settings[key] for key in _chosen_keys(job.case)}
        self._known[row] = _Known(store_of(summary.result).fields(FINAL), speed, mesh)

        assert summary.slopes is not None
        slopes = np.array([*summary.slopes.values()])
        if not self._plan.data.is_si:
            return Prediction(speed, slopes.tolist(), 1.0)
        scale = _speed_scale(job.case)
        of_scale = np.array([_scale_slope(job.case, key) for key in self._plan.keys])
        return Prediction(scale * speed, (scale * slopes + speed * of_scale).tolist(), scale)

    def _solved(self, job: Job, known: _Known | None) -> SteadySummary:
        """Start from a row's last state, and from the case's own start if that may mislead.

        Rest is a root beyond the onset too, and a swimmer's mirror image is as near as its twin.
        """
        solve = partial(steady, slopes=self._plan.keys, checked=False)
        if known is None:
            return fitted_steady(solve, job, "newton", least=FOR_MODES)
        if abs(known.speed) > _AT_REST:
            warm = solve(replace(job, source=known.fields))
            if speed_of(vars(warm)) * np.sign(known.speed) > _AT_REST:
                return warm
        add_dipole = self._plan.case.initial.add_dipole
        return solve(replace(job, case=job.case.replace({"initial.add_dipole": add_dipole})))


def speed_of(entries: dict[str, Any]) -> float:
    """Return the speed that is compared with a measured one: U, or in 3D |U|."""
    return entries["speed"] if entries["absolute_speed"] is None else entries["absolute_speed"]


def _chosen_keys(case: Case) -> list[str]:
    if not case.mesh.tolerance:
        return []
    return ["mesh.azimuthal_modes", *(("mesh.degree",) if case.mesh.file else MESH_KEYS)]


def _speed_scale(case: Case) -> float:
    scales = units.scales(case.settings())
    assert scales is not None
    return scales["speed"]


def _scale_slope(case: Case, key: str) -> float:
    """Return the slope of the speed's scale by a key. The difference looks away from 0."""
    value = case.settings()[key]
    step = float(np.copysign(slope_step(key, value), value))
    near, far = (_speed_scale(case.replace({key: value + count * step})) for count in (1, 2))
    here = _speed_scale(case)
    return (4 * (near - here) - (far - here)) / (2 * step)
