"""The job `steady`, and what all jobs on steady states share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from phoretic_fem.case import Case, scope
from phoretic_fem.case.steadiness import check_axisymmetric, check_steady, number_name
from phoretic_fem.errors import InputError, Interrupted, SolverError
from phoretic_fem.jobs.job import Job, common_entries, started, warn_of_unused_options
from phoretic_fem.observers import resuming
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.output import Output
from phoretic_fem.parallel import Array, all_or_abort, on_root
from phoretic_fem.results.folder import FINAL, JOB, with_advice
from phoretic_fem.results.summary import Report, SteadySummary
from phoretic_fem.systems.accuracy import speed_warnings
from phoretic_fem.systems.ends import check_still, echoes
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.picard import picard
from phoretic_fem.systems.resolution import MeshCheck
from phoretic_fem.systems.search import Search

METHODS = ("newton", "picard")


def steady(job: Job, method: str = "newton", chained: bool = False) -> SteadySummary:
    with opened(job, {"command": "steady", "method": method, "count": 0}) as work:
        return work.summarise(work.find_one(chained), command="steady", message="")


class SteadyWork:
    """A job's system and its output, while it looks for steady states as `request`ed."""

    def __init__(
        self, job: Job, output: Output, system: PhoreticSystem, request: dict[str, Any]
    ) -> None:
        self.job, self.output, self.system, self.reporter = job, output, system, output.reporter
        self._request, self._method = request, request["method"]
        self._clock = Clock(job.comm, job.deadline, checkpoint_seconds=0)
        self._mesh = MeshCheck(system.model)
        self._roughest: tuple[float, Array, float, dict[str, float]] = 0.0, np.empty(0), 0.0, {}
        self.may_stop = True

    def pulse(self) -> None:
        """Raise on every rank if a signal or the wall time says to stop."""
        self._clock.read()
        if self._clock.stop_reason and self.may_stop:
            raise Interrupted(f"stopped by {self._clock.stop_reason}")

    def find(self, chained: bool = False) -> Array:
        """The steady state. A chain wants only stable ones."""
        if self.job.found:
            _, state, self.iterations = self.job.found
            return state
        source = self.job.source_fields()
        start, search = started(self.system, self.reporter, source), Search(self.system, self.pulse)
        try:
            search.check_outlet(start)
            self._check_range(search, start)
            if self._method == "picard":
                state, self.iterations = picard(self.system, start, self.pulse)
                return state
            if source is None or self.job.case.initial.add_dipole:
                state = search.destination(start)
            else:
                state = search.nearest(start, must_be_stable=chained)
        except SolverError as error:
            raise SolverError(f"no steady state was found: {error}") from None
        self.iterations = search.newton.iterations
        return state

    def _check_range(self, search: Search, start: Array) -> None:
        """A branch would grow without end toward a value at which a tube fills up."""
        if "vary" not in self._request or not self.system.model.surroundings.ends:
            return
        key, end = self._request["vary"], self._request["to"]
        first = self.system.parameters[name := number_name(key)]
        for value in {end, 0.0} if first * end < 0 else {end}:
            self.system.set(name, value)
            try:
                search.check_outlet(start, keeps_symmetry=False)
            except SolverError as error:
                raise SolverError(f"at {key} = {value:g} {error}") from None
            finally:
                self.system.set(name, first)

    def find_one(self, chained: bool = False) -> Array:
        """The same, checked as the job's only state."""
        self.check(state := self.find(chained))
        self.verify()
        return state

    def check(self, state: Array, **changes: float) -> None:
        """Warn of a coarse mesh, and keep the roughest state so far for `verify`."""
        self.system.equations.totals(state).check(state)
        check_still(self.system.model, state)
        self.reporter.warn(*(coarse := self._mesh.at_rest(state)))
        self.reporter.warn(*echoes(self.system.model, state, is_steady=True))
        doubt = math.inf if coarse else self._mesh.speed_error(state)
        if doubt >= self._roughest[0]:
            self._roughest = doubt, state, self.system.equations.speed(state), changes

    def verify(self) -> None:
        doubt, state, speed, changes = self._roughest
        if 0 < doubt < math.inf:
            case = self.job.case.replace(changes)
            self.reporter.warn(*speed_warnings(self.system, case, state, speed, self.pulse))

    def keep(self, state: Array) -> dict[str, Any]:
        """Keep a state as the final one. Returns the summary's entries for it."""
        system, output = self.system, self.output
        speed, fields = system.equations.speed(state), system.fields(state)
        output.keep_fields(FINAL, fields, {"speed": speed, "force": system.force(state, speed)})
        output.show("fields/final.vtu", fields)
        output.list_shown("fields.pvd", [(0.0, "fields/final.vtu")])
        warn_of_unused_options(system, output)
        own = {"sherwood": system.sherwood(state), "position": system.position(state)}
        return common_entries(system, output, state, speed) | own

    def summarise(self, state: Array, **entries: Any) -> SteadySummary:
        summary = SteadySummary(
            status="done", method=self._method, iterations=self.iterations, **entries,
            **self.keep(state),
        )  # fmt: skip
        self.reporter.say(
            f"steady with U = {summary.speed:.7f}, after {summary.iterations} iteration"
            + "s" * (summary.iterations != 1)
        )
        return self.output.conclude(summary, self.job.case)


def check_method(case: Case, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"the method must be 'newton' or 'picard', got {method!r}")
    if method == "picard" and "position" in scope.force_variables(case):
        raise InputError("physics.force: Picard's iteration cannot find a position; use Newton's")


@contextmanager
def opened(job: Job, request: dict[str, Any], steady: bool = True) -> Iterator[SteadyWork]:
    """`request` is the command with those of its options that a resumed job has to share."""
    case, comm = job.case, job.comm
    (check_steady if steady else check_axisymmetric)(case)
    check_method(case, request["method"])
    with job.output(marker=JOB) as output:
        if folder := output.folder:
            on_root(comm, lambda: resuming.register(folder, case, request))
        with job.set_up(output, marching=False) as system, all_or_abort(comm):
            if system.model.is_timed:
                raise InputError("a term that uses f.time has no steady state; use run")
            if case.mesh.azimuthal_modes:
                output.reporter.warn("mesh.azimuthal_modes has no effect but in a run")
            output.begin(case)
            try:
                yield SteadyWork(job, output, system, request)
            except (SolverError, Interrupted) as error:
                raise _ended(job, output, request["command"], error) from None


def _ended(job: Job, output: Output, command: str, error: SolverError | Interrupted) -> Exception:
    """The error as the user gets it, with a summary."""
    failed, folder = isinstance(error, SolverError), output.folder
    output.reporter.say(str(error), shown=False)
    told = error if failed else Interrupted(with_advice(str(error), folder))
    summary = error.summary or Report(
        command=command, status="failed" if failed else "interrupted", message=str(error),
        warnings=output.reporter.warnings, ranks=job.comm.size,
        folder=str(folder) if folder else None,
    )  # fmt: skip
    told.summary = output.conclude(summary, job.case)
    return told
