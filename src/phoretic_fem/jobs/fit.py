"""The job `fit`: the values of some keys with which steady speeds agree best with measured ones."""

import hashlib
import json
import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

from phoretic_fem.analysis.fit_plan import FitPlan
from phoretic_fem.analysis.regression import Uncertainty
from phoretic_fem.case.schema import as_given
from phoretic_fem.errors import InputError, Interrupted, SolverError
from phoretic_fem.jobs.fit_rows import Prediction, RowSolver, speed_of
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.steady import with_summary
from phoretic_fem.observers import resuming
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.output import JobOutput
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results.folder import CASE, FIT, JOB
from phoretic_fem.results.summary import FitSummary
from phoretic_fem.results.tables import as_text

_HISTORY = "evaluations.json"
_FITTED_CASE = "fitted.toml"
_MOST_EVALUATIONS = 100
# The search ends at a step below this share of the keys' sizes, or at such a gain in the squares.
_TOLERANCE = 1e-6
# No scaled speed is known better than this, however well the data agree.
_MODEL_ERROR = 1e-6
_DAMPING = 1e-4
# A key is at its limit 0 below this share of its size.
_AT_LIMIT = 1e-4
# The errors in the table are too small if chance gives so large a χ² less often than this.
_IMPLAUSIBLE = 1e-3
_LISTED_ROWS = 5


def fit(job: Job, plan: FitPlan, azimuthal: int) -> FitSummary:
    """Fit a plan's keys, and check each fitted state on the axis and up to m = `azimuthal`."""
    comm = job.comm
    groups = min(comm.size, len(plan.data.speeds))
    mine = comm.rank * groups // comm.size
    with job.output(marker=JOB) as output, ExitStack() as cleanup:
        if output.folder:
            request = {"command": "fit", "vary": list(plan.keys), "table": _digest(plan)}
            on_root(comm, partial(resuming.register, output.folder, job.case, request))
        output.begin(job.case)
        output.keep_text(CASE, as_given(job.case))  # since what follows from it differs by row
        output.reporter.warn(*plan.data.warnings)
        group = comm.Split(mine)
        cleanup.callback(group.Free)
        beating = replace(job, comm=group, heartbeat=partial(output.reporter.heartbeat, "fitting"))
        rows = RowSolver(beating, comm, plan, range(mine, len(plan.data.speeds), groups))
        search = _Search(job, plan, rows, output)
        try:
            values = search.best_values()
            output.reporter.say("checking the stability of the fitted states")
            verdicts = rows.verdicts(values, azimuthal)
        except (SolverError, Interrupted) as error:
            raise with_summary(job, output, "fit", error) from None
        with suppress(InputError):  # it may lack a key that only the table has
            fitted_case = job.case.replace(dict(zip(plan.keys, values.tolist(), strict=True)))
            output.keep_text(_FITTED_CASE, as_given(fitted_case))
        return output.conclude(_summary(output, plan, search, values, verdicts), job.case)


class _Search:
    """SciPy's least squares, which every rank follows in the same way.

    Each evaluation is kept, so a resumed search retraces its way at no cost.

    Attributes:
        evaluations: The rows' predictions for each set of values. Where one failed, it is empty.
    """

    def __init__(self, job: Job, plan: FitPlan, rows: RowSolver, output: JobOutput) -> None:
        self._job = job
        self._plan = plan
        self._rows = rows
        self._output = output
        self._has_worked = False
        data = plan.data
        typical = math.sqrt(np.mean(data.speeds**2)) or 1.0
        self._deviations = (
            np.full(len(data.speeds), typical) if data.errors is None else data.errors
        )
        self.evaluations: dict[tuple[float, ...], list[Prediction]] = {}
        if output.folder:
            self.evaluations = on_root(job.comm, self._stored)

    def best_values(self) -> Array:
        """Return the values of the keys that leave the least sum of squares."""
        plan = self._plan
        # The unknowns start at 1, since SciPy takes its first trust radius from their size.
        found = optimize.least_squares(
            self._residuals,
            np.ones(len(plan.keys)),
            self._jacobian,
            bounds=tuple(1 + (plan.bounds - plan.start) / plan.sizes),
            xtol=_TOLERANCE,
            ftol=_TOLERANCE,
            gtol=_TOLERANCE**2,
            max_nfev=_MOST_EVALUATIONS,
        )
        if not found.success:
            raise SolverError(f"the fit had not settled after {_MOST_EVALUATIONS} evaluations")
        values = self._values(found.x)
        for key, value, size, limits in zip(
            plan.keys, values, plan.sizes, plan.bounds.T, strict=True
        ):
            if abs(value) < _AT_LIMIT * size and 0 in limits:
                self._output.reporter.warn(f"{key} has reached its limit 0, so its error is rough")
        return values

    def _values(self, unknowns: Array) -> Array:
        values = self._plan.start + (unknowns - 1) * self._plan.sizes
        return np.array(self._job.comm.bcast(values))

    def _residuals(self, unknowns: Array) -> Array:
        predictions = self._evaluated(self._values(unknowns))
        if not predictions:  # SciPy then tries a shorter step
            return np.full(len(self._deviations) + len(unknowns), math.nan)
        return np.append(self._misfits(predictions), np.zeros(len(unknowns)))

    def _misfits(self, predictions: list[Prediction]) -> Array:
        return ([one.speed for one in predictions] - self._plan.data.speeds) / self._deviations

    def _jacobian(self, unknowns: Array) -> Array:
        slopes = np.array([one.slopes for one in self._evaluated(self._values(unknowns))])
        jacobian = slopes * self._plan.sizes / self._deviations[:, None]
        # These rows have no residual. They only keep the search from wandering along a combination
        # of keys that the data do not see.
        lengths = np.linalg.norm(jacobian, axis=0)
        damping = _DAMPING * np.maximum(lengths, _DAMPING * (lengths.max() or 1))
        return np.vstack([jacobian, np.diag(damping)])

    def _evaluated(self, values: Array) -> list[Prediction]:
        place = tuple(values.tolist())
        if place in self.evaluations:
            return self.evaluations[place]
        # Every job makes one evaluation, so that one which is requeued again and again still ends.
        job = self._job if self._has_worked else replace(self._job, deadline=Deadline())
        try:
            predictions = self._rows.predictions(values, job)
            outcome = f"misfit {math.sqrt(np.mean(self._misfits(predictions) ** 2)):.4g}"
        except (InputError, SolverError) as error:
            if not self.evaluations:
                raise
            predictions = []
            outcome = str(error)
        self._has_worked = True
        self.evaluations[place] = predictions
        self._output.keep_text(_HISTORY, json.dumps(list(self.evaluations.items())) + "\n")
        pairs = (f"{key} = {value:.7g}" for key, value in zip(self._plan.keys, place, strict=True))
        self._output.reporter.say(f"{', '.join(pairs)}: {outcome}")
        return predictions

    def _stored(self) -> dict[tuple[float, ...], list[Prediction]]:
        assert self._output.folder is not None
        path = self._output.folder / _HISTORY
        try:
            stored = json.loads(path.read_bytes()) if path.exists() else []
            return {tuple(place): [Prediction(*one) for one in rows] for place, rows in stored}
        except (ValueError, TypeError):
            raise InputError(f"{path} is damaged: remove it, and the fit begins again") from None


def _summary(
    output: JobOutput,
    plan: FitPlan,
    search: _Search,
    values: Array,
    verdicts: list[dict[str, Any]],
) -> FitSummary:
    """Work out the errors, warn of all that is doubtful, and keep the table."""
    data = plan.data
    warn = output.reporter.warn
    speeds, slopes, scales = map(np.array, zip(*search.evaluations[(*values,)], strict=True))
    misfits = speeds - data.speeds
    freedom = len(speeds) - len(plan.keys)
    scatter = math.sqrt(np.sum(misfits**2) / max(freedom, 1))
    deviations = np.maximum(scatter if data.errors is None else data.errors, _MODEL_ERROR * scales)
    least_effects = np.linalg.norm(_MODEL_ERROR * scales / deviations) / plan.sizes
    uncertainty = Uncertainty.of(slopes / deviations[:, None], least_effects)
    warn(*uncertainty.warnings(plan.keys))

    errors = uncertainty.errors
    chi_square = None if data.errors is None else float(np.sum((misfits / data.errors) ** 2))
    if chi_square is None and not freedom:
        errors = np.full(len(errors), math.nan)
        warn("there are no errors, since the table has no column error, and no row to spare")
    elif chi_square is not None and special.chdtrc(max(freedom, 1), chi_square) < _IMPLAUSIBLE:
        warn(
            f"the model misses the data by more than their errors: χ² is {chi_square:.4g} for "
            f"{freedom} degrees of freedom, so the keys' errors are too small"
        )
    warn(*_row_warnings(data.lines, verdicts))

    rows = [_row(plan, row, values, verdict) for row, verdict in enumerate(verdicts)]
    output.keep_text(FIT, as_text(rows))
    return FitSummary(
        status="done",
        message="",
        warnings=output.reporter.warnings,
        ranks=output.comm.size,
        folder=str(output.folder) if output.folder else None,
        fitted={
            key: {"value": float(value), "error": _known(error)}
            for key, value, error in zip(plan.keys, values, errors, strict=True)
        },
        correlations={
            key: dict(zip(plan.keys, map(_known, row), strict=True))
            for key, row in zip(plan.keys, uncertainty.correlations, strict=True)
        },
        chi_square=chi_square,
        scatter=scatter,
        evaluations=len(search.evaluations),
        rows=rows,
    )


def _row(plan: FitPlan, row: int, values: Array, verdict: dict[str, Any]) -> dict[str, Any]:
    """Return a row of `fit.csv`."""
    data = plan.data
    settings = plan.case_of(row, values).settings()
    cells = {key: settings[key] for key in data.settings[row]} or {"row": row + 1}
    cells["speed"] = speed_of(verdict)
    if data.is_si:
        cells["speed_si"] = speed_of(verdict) * verdict["scales"]["speed"]
    cells["measured"] = float(data.speeds[row])
    if data.errors is not None:
        cells["error"] = float(data.errors[row])
    return cells | {name: verdict[name] for name in ("stable", "stable_in_3d", "state")}


def _row_warnings(lines: list[str], verdicts: list[dict[str, Any]]) -> list[str]:
    """Return each warning of the fitted states once, with the rows that it is about."""
    lines_by_warning: dict[str, list[str]] = {}
    for line, verdict in zip(lines, verdicts, strict=True):
        warnings = list(verdict["warnings"])
        if not verdict["stable"]:
            warnings.append("the fitted state is unstable, so no experiment would show it")
        elif verdict["stable_in_3d"] is False:
            warnings.append("the fitted state is unstable in 3D, so no experiment would show it")
        for warning in warnings:
            lines_by_warning.setdefault(warning, []).append(line)
    found = []
    for warning, some in lines_by_warning.items():
        more = f" and {len(some) - _LISTED_ROWS} more" if len(some) > _LISTED_ROWS else ""
        found.append(f"{', '.join(some[:_LISTED_ROWS])}{more}: {warning}")
    return found


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _digest(plan: FitPlan) -> str:
    """Return a checksum of the table's contents, by which a resumed fit knows it again."""
    data = plan.data
    errors = None if data.errors is None else data.errors.tolist()
    text = json.dumps([data.settings, data.speeds.tolist(), errors, data.is_si])
    return hashlib.sha256(text.encode()).hexdigest()[:16]
