"""The job `run`: march from the start or from a checkpoint, and end in good order."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from phoretic_fem.case import Case
from phoretic_fem.case.steadiness import changing_key
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.cautions import any_coarse
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError, describe
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.jobs.job import (
    Job,
    common_entries,
    new_march,
    report_detours,
    warn_of_unused_options,
)
from phoretic_fem.observers import checkpoint, resuming
from phoretic_fem.observers.average import Average
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.exponents import Exponents, resumed_count
from phoretic_fem.observers.gaps import LeastGap
from phoretic_fem.observers.loop import Checks, Loop, MeshGrowth, Observer
from phoretic_fem.observers.output import FolderOutput, JobOutput
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.observers.rows import Rows
from phoretic_fem.observers.snapshots import FinalFields, Snapshots
from phoretic_fem.observers.state import Callback
from phoretic_fem.observers.trail import TrailWatch
from phoretic_fem.parallel import all_or_abort, on_root
from phoretic_fem.results.folder import CASE, with_advice
from phoretic_fem.results.phrases import brief_speed, speed_text
from phoretic_fem.results.summary import Status, Summary
from phoretic_fem.searches.accuracy import measure_of, speed_warnings
from phoretic_fem.systems.marching import march_of
from phoretic_fem.systems.particle import ParticleSystem

# U has settled if it changes more slowly than this, in the flow's units.
_SETTLED_ACCELERATION = 1e-7


def run(
    job: Job,
    callbacks: Sequence[Callback] = (),
    lyapunov: int = 0,
    finer: Callable[[Case], Case | None] = lambda _: None,
) -> Summary:
    """March a case to its end. If it outgrows its mesh, it goes on with any that is `finer`."""
    case = job.case
    comm = job.comm
    Timeline(case)  # it may be refused
    with job.output(marker=CASE) as output:
        folder = output.folder
        stored = on_root(comm, lambda: resuming.find_checkpoint(folder, case)) if folder else None
        is_resumed = stored is not None
        if stored:
            lyapunov = resumed_count(stored, lyapunov)
        source = None if stored else job.source_fields()

        while True:
            system = job.set_up(output, job.marching_system, marching=True)
            with system, all_or_abort(comm):
                if folder and stored and is_resumed:
                    resuming.check_mesh(folder, case, system.archive.is_on_this_mesh(stored.fields))
                    on_root(comm, partial(_announce, folder, output.reporter, stored))
                output.begin(job.case)
                next_case = finer(job.case)
                leg = _Leg(job, system, output, stored, source)
                leg.attach(callbacks, lyapunov, next_case)
                outcome = leg.complete()
            if isinstance(outcome, Summary):
                return outcome
            assert next_case is not None
            output.reporter.say(f"the run has outgrown its mesh at t = {outcome.time:g}")
            job = replace(job, case=next_case)
            stored = outcome
            is_resumed = False


def _announce(folder: Path, reporter: Reporter, stored: Checkpoint) -> None:
    if stored.source.name != checkpoint.NEWEST:
        reporter.warn(
            f"{checkpoint.NEWEST} is damaged or missing, so the run goes on from "
            f"{stored.source.name}, at t = {stored.time:g}"
        )
        checkpoint.set_aside_newest(folder)
    reporter.say(f"resuming at t = {stored.time:g}")


class _Leg:
    """The part of a run that is done on one mesh: on from a checkpoint, or else from the start."""

    def __init__(
        self,
        job: Job,
        system: ParticleSystem,
        output: JobOutput,
        stored: Checkpoint | None,
        source: CellFields | None,
    ) -> None:
        self._job = job
        self._system = system
        self._output = output
        self._reporter = output.reporter
        self._stored = stored
        self._reported_detours = len(system.detours())
        if stored:
            self._march = march_of(system, stored.stride(system), job.refinement)
        else:
            self._march = new_march(system, output.reporter, source, job.refinement)

    def attach(self, callbacks: Sequence[Callback], lyapunov: int, next_case: Case | None) -> None:
        """Give the march its observers, each with what the checkpoint holds of it."""
        system = self._system
        output = self._output
        stored = self._stored
        record = stored.record if stored else {}

        self._rows = Rows(system, output, record, callbacks)
        checks = Checks(system, self._reporter, record)
        window = system.case.output.average
        average = Average(system, output, window, stored) if window else None
        snapshots = Snapshots(system, output, record) if isinstance(output, FolderOutput) else None
        if system.case.output.fields_every and not snapshots:
            self._reporter.warn("output.fields_every has no effect without a folder")
        self._exponents = Exponents(system, self._march, lyapunov, stored) if lyapunov else None
        self._growth = MeshGrowth(system, next_case) if next_case else None
        self._final = FinalFields(system, output, snapshots)
        observers: list[Observer | None] = [self._final, average, self._rows, snapshots]
        self._least_gap = LeastGap(system, self._march, record) if system.gap_columns else None
        self._trail = (
            TrailWatch(system, self._reporter, record) if system.model.frame.slides else None
        )
        observers += [self._exponents, self._growth, self._least_gap, self._trail]
        self._loop = Loop(system, self._march, checks, *filter(None, observers))

        # A checkpoint that a coarser mesh has handed over says what that has done of this job.
        self._loop.step_count, self._iterations, self._seconds = record.get("spent", (0, 0, 0.0))
        if "spent" in record:
            self._march.adapt(system.with_boundary_values(self._march.stride.after.state))
            self._save_checkpoint()

    def complete(self) -> Summary | Checkpoint:
        """March on. Returns the run's summary, or a checkpoint if it has outgrown its mesh."""
        job = self._job
        clock = Clock(job.comm, job.deadline, job.case.output.checkpoint_seconds)
        try:
            with all_or_abort(job.comm):
                self._step_on(clock)
        except InputError:
            raise  # the folder takes no more, and its last checkpoint stands
        except (Exception, SystemExit) as failure:
            message = f"the run failed after t = {self._march.time:g}: {describe(failure)}"
            place = self._output.folder or "the summary of this error"
            error = SolverError(f"{message}. What it had is in {place}")
            self._end_early("failed", message, error)
            if not isinstance(failure, SolverError):
                raise
            raise error from None

        if self._march.finished and self._loop.ending:
            return self._end_well("stopped", f"{self._loop.ending} at t = {self._march.time:g}")
        if self._march.finished:
            return self._end_well("done")
        if self._rows.stop_requested:
            return self._end_well("stopped")
        if not clock.stop_reason:
            return self._handed_over()
        message = f"stopped by {clock.stop_reason} at t = {self._march.time:g}"
        interruption = Interrupted(with_advice(message, self._output.folder))
        self._end_early("interrupted", message, interruption)
        raise interruption

    def _step_on(self, clock: Clock) -> None:
        """Take steps until there is a reason to stop.

        Every job takes at least one, so that one which is requeued again and again still ends.
        """
        march = self._march
        began = time.perf_counter()
        try:
            with self._reporter.tracking(march.time, march.end):
                self._loop.start()
                if self._rows.stop_requested:
                    return
                for now in self._loop.steps():
                    self._reporter.advance(now.time, self._progress(now))
                    clock.read()
                    has_outgrown = self._growth and self._growth.is_due
                    if has_outgrown or self._rows.stop_requested or clock.stop_reason:
                        return
                    if clock.checkpoint_due and not march.finished:
                        self._save_checkpoint()
                        clock.checkpoint_written()
        finally:
            self._seconds += time.perf_counter() - began

    def _progress(self, now: Moment) -> str:
        velocity = self._system.vectors(now.state).get("velocity")
        return f"t = {now.time:<9.6g} {brief_speed(now.speed, velocity, '.6f')}"

    def _save_checkpoint(self) -> None:
        folder = self._output.folder
        if folder:
            checkpoint.save(folder, self._system, self._march.stride, *self._loop.memory())

    def _handed_over(self) -> Checkpoint:
        """Return a checkpoint in memory, from which a finer mesh can go on."""
        arrays, record = self._loop.memory()
        iterations = self._iterations + self._march.solver.iterations
        record |= {"resolution": {}, "spent": (self._loop.step_count, iterations, self._seconds)}
        fields = checkpoint.packed(self._system, self._march.stride, arrays, record)
        return Checkpoint(self._system.comm.bcast(fields), record, Path())

    def _end_well(self, status: Status, message: str = "") -> Summary:
        summary = self._finish(status, message)
        if message:
            self._reporter.say(message)
        self._reporter.say(
            f"{status} at t = {summary.time:g} with {speed_text(summary)}, "
            f"after {summary.steps:,} steps in {summary.stepping_seconds:.1f} s"
        )
        return summary

    def _end_early(self, status: Status, message: str, error: PhoreticError) -> None:
        error.summary = self._finish(status, message)
        self._reporter.say(message, shown=False)

    def _finish(self, status: Status, message: str) -> Summary:
        """Keep all that the run has, however it ended: the checkpoint first, the summary last."""
        system = self._system
        march = self._march
        loop = self._loop
        has_failed = status == "failed"
        # What broke the last step may break the flow's solve for the fields as well.
        guard = suppress(SolverError) if has_failed else nullcontext()

        self._save_checkpoint()
        moment = march.last() if has_failed else march.at(march.time)
        for observer in loop.observers:
            with guard:
                observer.at_end(march, moment)
        if status in ("done", "stopped"):
            self._check_settled_speed(moment)
        report_detours(self._reporter, system.detours()[self._reported_detours :])
        if loop.step_count:
            warn_of_unused_options(system, self._reporter)

        more: dict[str, Any] = self._exponents.entries(self._reporter) if self._exponents else {}
        more |= self._final.entries
        with guard:
            more |= system.vectors(moment.state)
        summary = Summary(
            status=status,
            message="; ".join(filter(None, [message, loop.checks.remark])),
            time=moment.time,
            position=moment.position,
            least_gap=self._least_gap.value if self._least_gap else None,
            trail_length=self._trail.length if self._trail else None,
            chaotic_by=loop.checks.chaos.first_seen,
            sherwood=None if has_failed else self._sherwood(moment),
            steps=loop.step_count,
            iterations=self._iterations + march.solver.iterations,
            stepping_seconds=self._seconds,
            **common_entries(system, self._output, moment.state, moment.speed, moment.position),
            **more,
        )
        return self._output.conclude(summary, system.case)

    def _check_settled_speed(self, moment: Moment) -> None:
        """If the run has ended on a state that a steady job would find, check U as that would."""
        system = self._system
        stride = self._march.stride
        if not system.is_cheap_to_repeat or any_coarse(self._reporter.warnings):
            return
        # A callback may have changed a script's terms.
        if changing_key(system.case) or system.case.python.names or stride.held is not None:
            return
        if system.model.background.levels:
            return
        if system.gap_columns and not self._loop.checks.is_steady:  # there U says nothing of that
            return
        span = stride.after.time - stride.before.time
        allowed = _SETTLED_ACCELERATION * span * max(system.speed_unit, 1) ** 2
        if abs(stride.after.speed - stride.before.speed) < allowed:
            measure = measure_of(system, moment.state, moment.speed)
            found = speed_warnings(system, system.case, moment.state, measure, is_root=False)
            self._reporter.warn(*found)

    def _sherwood(self, moment: Moment) -> float | None:
        before = self._march.stride.before
        rate = 1 / (moment.time - before.time or 1)
        return self._system.sherwood(moment.state, before.state, rate)
