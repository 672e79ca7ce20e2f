"""The job `run`: march from the start or from a checkpoint, and end in good order."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from phoretic_fem.case import Case
from phoretic_fem.case.steadiness import changing_key
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.dynamics.march import Moment
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError, describe
from phoretic_fem.jobs.job import Job, common_entries, started, warn_of_unused_options
from phoretic_fem.observers import checkpoint, resuming
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.exponents import Exponents, resumed_count
from phoretic_fem.observers.loop import Checks, Growth, Loop
from phoretic_fem.observers.output import FolderOutput, Output
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.observers.recorders import Average, FinalFields, Rows, Snapshots
from phoretic_fem.observers.state import Callback
from phoretic_fem.parallel import all_or_abort, on_root
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.roughness import says_coarse
from phoretic_fem.results.folder import CASE, with_advice
from phoretic_fem.results.summary import Status, Summary, speed_text
from phoretic_fem.systems.accuracy import speed_warnings
from phoretic_fem.systems.phoretic import PhoreticSystem


def run(
    job: Job, callbacks: Sequence[Callback] = (), lyapunov: int = 0,
    finer: Callable[[Case], Case | None] = lambda _: None,
) -> Summary:  # fmt: skip
    """If the run outgrows its mesh, it goes on with any case that is `finer`."""
    case, comm = job.case, job.comm
    Timeline(case)  # it may be refused
    with job.output(marker=CASE) as output:
        folder = output.folder
        stored = on_root(comm, lambda: resuming.find_checkpoint(folder, case)) if folder else None
        lyapunov = resumed_count(stored, lyapunov) if stored else lyapunov
        source, is_resumed = None if stored else job.source_fields(), bool(stored)
        while True:
            with job.set_up(output, marching=True) as system, all_or_abort(comm):
                if folder and stored and is_resumed:
                    resuming.check_mesh(folder, case, system.domain.is_mesh_of(stored.fields))
                    on_root(comm, partial(_announce, folder, output.reporter, stored))
                output.begin(job.case)
                after = finer(job.case)
                work = _Run(system, output, callbacks, stored, source, lyapunov, bool(after))
                if isinstance(found := work.to_the_end(job), Summary):
                    return found
            assert after is not None
            output.reporter.say(f"the run has outgrown its mesh at t = {found.time:g}")
            job, stored, is_resumed = replace(job, case=after), found, False


def _announce(folder: Path, reporter: Reporter, stored: Checkpoint) -> None:
    if stored.source.name != checkpoint.NEWEST:
        reporter.warn(
            f"{checkpoint.NEWEST} is damaged or missing, so the run goes on from "
            f"{stored.source.name}, at t = {stored.time:g}"
        )
        checkpoint.set_aside_newest(folder)
    reporter.say(f"resuming at t = {stored.time:g}")


class _Run:
    def __init__(
        self, system: PhoreticSystem, output: Output, callbacks: Sequence[Callback],
        stored: Checkpoint | None, source: CellFields | None, lyapunov: int, may_grow: bool,
    ) -> None:  # fmt: skip
        self._system, self._output, self._reporter = system, output, output.reporter
        record, self._detours = stored.record if stored else {}, len(system.detours())
        origin = stored.stride(system) if stored else started(system, output.reporter, source)
        self._march = system.march(origin)
        self._rows = Rows(system, output, record, callbacks)
        final = FinalFields(system, output)
        self._loop = Loop(self._march, Checks(system, output.reporter, record), final, self._rows)
        if not system.model.waves:
            average = Average(system, output, record, stored.fields if stored else None)
            self._loop.observers.insert(2, average)
        if isinstance(output, FolderOutput):
            final.snapshots = Snapshots(system, output, record)
            self._loop.observers.append(final.snapshots)
        elif system.case.output.fields_every:
            output.reporter.warn("output.fields_every has no effect without a folder")
        self._exponents = Exponents(system, self._march, lyapunov, stored) if lyapunov else None
        if self._exponents:
            self._loop.observers.append(self._exponents)
        self._growth = Growth(system)
        if may_grow:
            self._loop.observers.append(self._growth)
        # What a coarser mesh has done of this job.
        self._loop.steps, self._iterations, self._seconds = record.get("spent", (0, 0, 0.0))
        if "spent" in record:
            self._march.adapt(system.model.with_boundary_values(self._march.stride.after.state))
            self._save_checkpoint()

    def to_the_end(self, job: Job) -> Summary | Checkpoint:
        """Or until it has outgrown its mesh."""
        clock = Clock(job.comm, job.deadline, job.case.output.checkpoint_seconds)
        reporter, folder = self._reporter, self._output.folder
        error: PhoreticError
        try:
            with all_or_abort(job.comm):
                status = self._step_on(clock)
        except InputError:
            raise  # the folder takes no more, and its last checkpoint stands
        except (Exception, SystemExit) as failure:
            message = f"the run failed after t = {self._march.time:g}: {describe(failure)}"
            summary = self._finish("failed", message)
            reporter.say(message, shown=False)
            if not isinstance(failure, SolverError):
                raise
            error = SolverError(
                f"{message}. What it had is in {folder or 'the summary of this error'}"
            )
        else:
            if status == "interrupted" and not clock.stop_reason:
                return self._handed_over()
            if status != "interrupted":
                summary = self._finish(status, "")
                reporter.say(
                    f"{status} at t = {summary.time:g} with {speed_text(summary)}, "
                    f"after {summary.steps:,} steps in {summary.stepping_seconds:.1f} s"
                )
                return summary
            message = f"stopped by {clock.stop_reason} at t = {self._march.time:g}"
            summary = self._finish(status, message)
            reporter.say(message, shown=False)
            error = Interrupted(with_advice(message, folder))
        error.summary = summary
        raise error

    def _step_on(self, clock: Clock) -> Status:
        march, began = self._march, time.perf_counter()
        try:
            with self._reporter.tracking(march.time, march.end):
                self._loop.start()
                # Every job takes a step, so that one which is requeued again and again still ends.
                while not (march.finished or self._rows.stop_requested or clock.stop_reason):
                    if clock.checkpoint_due:
                        self._save_checkpoint()
                        clock.checkpoint_written()
                    self._loop.step()
                    progress = f"t = {march.time:<9.6g} U = {march.stride.after.speed:.6f}"
                    self._reporter.advance(march.time, progress)
                    clock.read()
                    if self._growth.is_due:
                        break
        finally:
            self._seconds += time.perf_counter() - began
        if march.finished:
            return "done"
        return "stopped" if self._rows.stop_requested else "interrupted"

    def _save_checkpoint(self) -> None:
        if folder := self._output.folder:
            checkpoint.save(folder, self._system.layout, self._march.stride, *self._loop.memory())

    def _handed_over(self) -> Checkpoint:
        arrays, record = self._loop.memory()
        iterations = self._iterations + self._march.solver.iterations
        record |= {"resolution": {}, "spent": (self._loop.steps, iterations, self._seconds)}
        fields = checkpoint.packed(self._system.layout, self._march.stride, arrays, record)
        return Checkpoint(self._system.comm.bcast(fields), record, Path())

    def _finish(self, status: Status, message: str) -> Summary:
        """Keep all that the run has, however it ended: the checkpoint first, the summary last."""
        system, march, loop, failed = self._system, self._march, self._loop, status == "failed"
        self._save_checkpoint()
        moment = march.last() if failed else march.at(march.time)
        for observer in loop.observers:
            # What broke the last step may break the flow solve for these fields as well.
            with suppress(*[SolverError] * failed):
                observer.at_end(march, moment)
        if status in ("done", "stopped") and self._has_settled():
            self._reporter.warn(
                *speed_warnings(system, system.case, moment.state, moment.speed, is_root=False)
            )
        for reason in system.detours()[self._detours :]:
            self._reporter.say(f"off the tuned path: {reason}")
        if loop.steps:
            warn_of_unused_options(system, self._output)
        more: dict[str, Any] = self._exponents.entries(self._reporter) if self._exponents else {}
        with suppress(*[SolverError] * failed):
            more |= system.vectors(moment.state)
        summary = Summary(
            status=status, message="; ".join(filter(None, [message, loop.checks.remark])),
            time=moment.time, position=moment.position, chaotic_by=loop.checks.chaos.first_seen,
            sherwood=None if failed else self._sherwood(moment), steps=loop.steps,
            iterations=self._iterations + march.solver.iterations, stepping_seconds=self._seconds,
            **common_entries(system, self._output, moment.state, moment.speed), **more,
        )  # fmt: skip
        return self._output.conclude(summary, system.case)

    def _has_settled(self) -> bool:
        """On a state that a steady job would find. A callback may have changed a script's terms."""
        system, before, after = self._system, self._march.stride.before, self._march.stride.after
        warned = says_coarse(self._reporter.warnings)
        if warned or system.model.waves or changing_key(system.case) or system.case.python.names:
            return False
        allowed = 1e-7 * (after.time - before.time) * max(system.speed_unit, 1) ** 2
        return abs(after.speed - before.speed) < allowed

    def _sherwood(self, moment: Moment) -> float | None:
        before = self._march.stride.before
        return self._system.sherwood(
            moment.state, before.state, 1 / (moment.time - before.time or 1)
        )
