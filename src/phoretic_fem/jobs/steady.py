"""The job `steady`, and what all jobs on steady states and orbits share."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from phoretic_fem.case import Case, gradients, scope
from phoretic_fem.case.changes import number_name
from phoretic_fem.case.steadiness import check_axisymmetric, check_level, check_steady
from phoretic_fem.case.walls import has_free_gap
from phoretic_fem.errors import InputError, Interrupted, SolverError
from phoretic_fem.jobs.job import Job, common_entries, counted, first_state, warn_of_unused_options
from phoretic_fem.observers import resuming
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.output import FINAL_GRID, GRID_INDEX, JobOutput
from phoretic_fem.parallel import Array, all_or_abort, on_root
from phoretic_fem.results.folder import FINAL, JOB, with_advice
from phoretic_fem.results.phrases import speed_text
from phoretic_fem.results.summary import Report, SteadySummary
from phoretic_fem.searches.accuracy import Measure, measure_of, speed_warnings
from phoretic_fem.searches.outlet import Outlet
from phoretic_fem.searches.picard import picard
from phoretic_fem.searches.slopes import slope_entries
from phoretic_fem.searches.steady import search_for
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.particle import ParticleSystem
from phoretic_fem.systems.velocimetry import velocimetry

METHODS = ("newton", "picard")


def steady(
    job: Job,
    method: str = "newton",
    chained: bool = False,
    slopes: Sequence[str] = (),
    checked: bool = True,
) -> SteadySummary:
    """Find a case's steady state, with its `slopes` by some keys.

    One that is `chained` to another has to be stable. Unless it is `checked`, its mesh is trusted.
    """
    with opened(job, {"command": "steady", "method": method, "count": 0}) as work:
        state = work.find_one(chained) if checked else work.find(chained)
        entries: dict[str, Any] = {}
        if slopes:
            entries, warnings = slope_entries(work.system, state, slopes)
            work.reporter.warn(*warnings)
        return work.summarise(state, command="steady", message="", **entries)


class _Doubted(NamedTuple):
    """A state with a guess at the error in its measure, and the keys in which its case differs."""

    error: float
    state: Array
    measure: Measure
    changes: dict[str, float]


class SteadyWork:
    """A job's system and its output, while it looks for steady states as `request`ed.

    Attributes:
        may_stop: Whether a signal or the wall time may end the job now.
        iterations: Those that `find` took.
    """

    def __init__(
        self, job: Job, output: JobOutput, system: ParticleSystem, request: dict[str, Any]
    ) -> None:
        self.job = job
        self.output = output
        self.reporter = output.reporter
        self.system = system
        self.may_stop = True
        self._request = request
        self._clock = Clock(job.comm, job.deadline, checkpoint_seconds=0)
        self._heartbeat = job.heartbeat or partial(self.reporter.heartbeat, "solving")
        self._roughest: _Doubted | None = None
        system.listen(self.pulse)

    @property
    def axial_system(self) -> AxisymmetricSystem:
        """The system of a job that has an `axial_reason`."""
        assert isinstance(self.system, AxisymmetricSystem)
        return self.system

    def pulse(self) -> None:
        """Raise on every rank if a signal or the wall time says to stop."""
        self._heartbeat()
        self._clock.read()
        if self._clock.stop_reason and self.may_stop:
            raise Interrupted(f"stopped by {self._clock.stop_reason}")

    def find(self, chained: bool = False) -> Array:
        """Return the steady state. A chain wants only stable ones."""
        if self.job.found:
            self.iterations = self.job.found.iterations
            return self.job.found.state
        source = self.job.source_fields()
        start = first_state(self.system, self.reporter, source)
        is_near = source is not None and not self.job.case.initial.add_dipole
        try:
            self._check_outlet(start)
            if self._request["method"] == "picard":
                state, self.iterations = picard(self.axial_system, start, self.pulse)
                return state
            search = search_for(self.system, self.pulse)
            state = search.nearest(start, chained) if is_near else search.destination(start)
        except SolverError as error:
            raise SolverError(f"no steady state was found: {error}") from None
        self.iterations = search.iterations
        return state

    def find_one(self, chained: bool = False) -> Array:
        """Return the steady state, after all checks of it as the job's only one."""
        state = self.find(chained)
        self.check(state)
        self.verify()
        return state

    def check(self, state: Array, **changes: float) -> None:
        """Check a state of the case with these changes. The roughest is kept for `verify`."""
        system = self.system
        system.check_root(state)
        system.diagnostics.check_outflow(state)
        coarse = system.resolution.warnings(state)
        self.reporter.warn(*coarse)
        self.reporter.warn(*system.diagnostics.boundary_warnings(state, is_steady=True))
        error = math.inf if coarse else system.resolution.speed_error(state)
        if self._roughest is None or error >= self._roughest.error:
            measure = measure_of(system, state, system.steady_speed(state))
            self._roughest = _Doubted(error, state, measure, changes)

    def verify(self) -> None:
        """Check the roughest state's speed at another degree, unless its mesh was warned of."""
        if self._roughest is None:
            return
        error, state, measure, changes = self._roughest
        if 0 < error < math.inf:
            case = self.job.case.replace(changes)
            with self._changed(changes):
                self.reporter.warn(*speed_warnings(self.system, case, state, measure, self.pulse))

    def keep(self, state: Array) -> dict[str, Any]:
        """Keep a state as the final one. Returns the summary's entries for it."""
        system = self.system
        output = self.output
        speed = system.steady_speed(state)
        fields = system.fields(state)
        output.keep_fields(FINAL, fields, {"speed": speed, "force": system.force(state, speed)})
        output.show(FINAL_GRID, fields)
        output.list_shown(GRID_INDEX, [(0.0, FINAL_GRID)])
        warn_of_unused_options(system, self.reporter)
        own: dict[str, Any] = {"sherwood": system.sherwood(state)}
        own["position"] = system.steady_position(state)
        own |= velocimetry(system, state, speed, fields)
        vectors = system.vectors(state)
        vectors.pop("displacement", None)
        return common_entries(system, output, state, speed) | own | vectors

    def summarise(self, state: Array, /, **entries: Any) -> SteadySummary:
        """End the job on one steady state, with these further entries in its summary."""
        summary = SteadySummary(
            status="done",
            method=self._request["method"],
            iterations=self.iterations,
            **entries,
            **self.keep(state),
        )
        iterations = counted(summary.iterations, "iteration")
        self.reporter.say(f"steady with {speed_text(summary)}, after {iterations}")
        return self.output.conclude(summary, self.job.case)

    @contextmanager
    def _changed(self, changes: dict[str, float]) -> Iterator[None]:
        """Give the system these values of some keys, for the length of the block."""
        system = self.system
        before = {number_name(key): system.parameters[number_name(key)] for key in changes}
        for key, value in changes.items():
            system.set(number_name(key), value)
        try:
            yield
        finally:
            for name, value in before.items():
                system.set(name, value)

    def _check_outlet(self, start: Array) -> None:
        outlet = Outlet(self.system)
        outlet.check_start(start)
        if "vary" in self._request:
            outlet.check_range(start, self._request["vary"], self._request["to"])


def check_method(case: Case, method: str) -> None:
    """Refuse a method that is unknown, or that cannot find a case's steady state."""
    if method not in METHODS:
        raise InputError(f"the method must be 'newton' or 'picard', got {method!r}")
    if method == "picard" and has_free_gap(case):
        raise InputError(
            "walls.held: Picard's iteration cannot find a free gap; use Newton's, or hold the gap"
        )
    if method == "picard" and "position" in scope.force_variables(case):
        raise InputError("physics.force: Picard's iteration cannot find a position; use Newton's")


@contextmanager
def opened(job: Job, request: dict[str, Any], steady: bool = True) -> Iterator[SteadyWork]:
    """Set a job up, and give any failure or interruption within the block a summary.

    `request` is the command with those of its options that a resumed job has to share. Unless the
    job wants `steady` states, its case may vary in time.
    """
    case = job.case
    if steady:
        check_steady(case)
    else:
        check_axisymmetric(case)
        check_level(case)
    check_method(case, request["method"])
    job = _placed(job, request)
    with job.output(marker=JOB) as output:
        if output.folder:
            noted = job.noted(request)
            on_root(job.comm, partial(resuming.register, output.folder, case, noted))
        system = job.set_up(output, job.steady_system, marching=False)
        with system, all_or_abort(job.comm):
            if system.model.is_timed:
                raise InputError("a term that uses f.time has no steady state; use run")
            for species in system.model.background.levels:
                raise InputError(gradients.no_steady_state(species, "the script's physics"))
            if job.why_on_axis:
                output.reporter.warn(f"mesh.azimuthal_modes has no effect, since {job.why_on_axis}")
            output.begin(case)
            try:
                yield SteadyWork(job, output, system, request)
            except (SolverError, Interrupted) as error:
                raise with_summary(job, output, request["command"], error) from None


def _placed(job: Job, request: dict[str, Any]) -> Job:
    """Return a job that stays on the axis if it began there, and refuse a case that cannot."""
    folder = job.out
    if job.resume and folder and on_root(job.comm, partial(resuming.began_on_axis, folder)):
        job = replace(job, axial_reason=job.why_on_axis or "this job began on the axis")
    if job.why_on_axis:
        check_axisymmetric(job.case, job.why_on_axis)
        if "vary" in request:
            check_axisymmetric(job.case.replace({request["vary"]: request["to"]}), job.why_on_axis)
    return job


def with_summary(
    job: Job, output: JobOutput, command: str, error: SolverError | Interrupted
) -> Exception:
    """Return an error as the user gets it, once its summary is stored."""
    has_failed = isinstance(error, SolverError)
    folder = output.folder
    output.reporter.say(str(error), shown=False)
    summary = error.summary or Report(
        command=command,
        status="failed" if has_failed else "interrupted",
        message=str(error),
        warnings=output.reporter.warnings,
        ranks=job.comm.size,
        folder=str(folder) if folder else None,
    )
    told = error if has_failed else Interrupted(with_advice(str(error), folder))
    told.summary = output.conclude(summary, job.case)
    return told
