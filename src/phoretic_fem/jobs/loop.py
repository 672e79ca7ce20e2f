"""The time loop of one job, from its first state or a checkpoint to its summary."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from phoretic_fem.dynamics.chaos import ChaosWatch
from phoretic_fem.dynamics.march import Moment
from phoretic_fem.errors import SolverError
from phoretic_fem.jobs.job import common_entries, warn_of_unused_options
from phoretic_fem.observers import checkpoint
from phoretic_fem.observers.checkpoint import Checkpoint
from phoretic_fem.observers.clock import Clock
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.observers.recorders import Average, Callback, Rows, Snapshots
from phoretic_fem.parallel import on_root
from phoretic_fem.results import fieldfile
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import AVERAGE, FINAL, SUMMARY
from phoretic_fem.results.storage import write_whole
from phoretic_fem.results.summary import Status, Summary
from phoretic_fem.systems.accuracy import speed_warnings
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.resolution import FixedStepCheck, MeshCheck


class Loop:
    """A march and its observers. `origin` is a checkpoint, another run's fields, or None."""

    def __init__(
        self,
        system: PhoreticSystem,
        folder: Path,
        reporter: Reporter,
        callbacks: Sequence[Callback],
        origin: Checkpoint | CellFields | None,
    ) -> None:
        self._system, self._folder, self._reporter = system, folder, reporter
        domain = system.domain
        if isinstance(origin, Checkpoint):
            record = origin.record
            self._march = system.march(origin.stride(domain))
            names = [name for name in origin.fields.values if name.endswith("integral")]
            integrals = {name: domain.take_over(origin.fields, name) for name in names}
        else:
            record = {}
            self._march = system.march(system.start(origin))
            integrals = {}
        self._rows = Rows(system, folder, callbacks, record.get("rows", 0))
        self._snapshots = Snapshots(system, folder, record.get("snapshots", 0))
        self._average = Average(system, integrals, record.get("impulse", 0.0))
        self._counts = defaultdict(float, record.get("resolution", {}))
        self._checks: list[MeshCheck | FixedStepCheck] = [
            MeshCheck(domain, system.case.time.end, self._counts)
        ]
        if system.case.time.step != "auto":
            self._checks.append(FixedStepCheck(self._counts))
        self._watch = ChaosWatch(system.model.speed_unit, record.get("chaos"))
        self._steps, self._seconds = 0, 0.0

    def run(self, clock: Clock) -> Status:
        march, began = self._march, time.perf_counter()
        try:
            with self._reporter.tracking(march.time, self._system.case.time.end):
                self._observe()
                # Every job takes a step, so that one which is requeued again and again still ends.
                while not (march.finished or self._rows.stop_requested or clock.stop_reason):
                    if clock.checkpoint_due:
                        self._save_checkpoint()
                        clock.checkpoint_written()
                    march.advance(self._watch.is_chaotic)
                    self._steps += 1
                    self._watch_step()
                    self._average.add_step(march)
                    for check in self._checks:
                        self._reporter.warn(*check.after_step(march))
                    self._observe()
                    clock.read()
        finally:
            self._seconds = time.perf_counter() - began
        if march.finished:
            return "done"
        return "stopped" if self._rows.stop_requested else "interrupted"

    @property
    def time(self) -> float:
        return self._march.time

    def finish(self, status: Status, message: str) -> Summary:
        """Write all that the run has, however it ended. The summary comes last."""
        system, march = self._system, self._march
        self._save_checkpoint()
        if status == "failed":
            moment = march.stride.after
            # What broke the last step may break the flow solve for these fields as well.
            with suppress(SolverError):
                self._save_fields(moment, march.force.during(0, moment.time, moment.time))
        else:
            moment = march.at(march.time)
            self._save_fields(moment, march.force(moment.time))
        for check in self._checks:
            self._reporter.warn(*check.at_end(march))
        if status in ("done", "stopped") and self._has_settled():
            state, speed = moment.concentration, moment.speed
            self._reporter.warn(
                *speed_warnings(system, system.case, state, speed, lambda: None, is_root=False)
            )
        if self._steps:
            warn_of_unused_options(system, self._reporter)

        if (seen := self._watch.first_seen) is not None:
            remark = (
                f"the motion was chaotic by t = {seen:g}, so only its statistics can be trusted"
            )
            self._reporter.say(remark)
            message = "; ".join(filter(None, [message, remark]))
        summary = Summary(
            status=status,
            message=message,
            chaotic_by=seen,
            time=moment.time,
            speed=moment.speed,
            position=moment.position,
            sherwood=None if status == "failed" else self._sherwood(moment),
            steps=self._steps,
            iterations=system.scheme.iterations + (system.near.iterations if system.near else 0),
            stepping_seconds=self._seconds,
            **common_entries(system, self._folder, self._reporter, moment.concentration),
        )
        on_root(system.comm, lambda: write_whole(self._folder / SUMMARY, summary.to_json()))
        return system.comm.bcast(summary)

    def _has_settled(self) -> bool:
        """On a state that a steady job would find. A callback may have changed a script's terms."""
        model, stride = self._system.model, self._march.stride
        warned = any(text.startswith("the mesh does not") for text in self._reporter.warnings)
        if warned or "force" not in model.numbers or model.script.record.names:
            return False
        change = abs(stride.after.speed - stride.before.speed)
        return (
            change < 1e-7 * (stride.after.time - stride.before.time) * max(model.speed_unit, 1) ** 2
        )

    def _sherwood(self, moment: Moment) -> float | None:
        before, force = self._march.stride.before, self._march.force(moment.time)
        rate = (moment.concentration - before.concentration) / (moment.time - before.time or 1)
        return self._system.sherwood(moment.concentration, force, rate)

    def _watch_step(self) -> None:
        system, before, after = self._system, self._march.stride.before, self._march.stride.after
        if self._watch.is_due(after.time):
            force = self._march.force.during(before.time, after.time, after.time)
            quadrupole = system.surface.modes(after.concentration)[2] / system.model.unit
            self._watch.add(after.time, after.speed, force, float(quadrupole))

    def _observe(self) -> None:
        march = self._march
        self._rows.observe(march)
        self._snapshots.observe(march)
        self._reporter.advance(
            march.time, f"t = {march.time:<9.6g} U = {march.stride.after.speed:.6f}"
        )

    def _save_checkpoint(self) -> None:
        self._rows.sync()
        record = {
            "rows": self._rows.schedule.settled(self._march),
            "snapshots": self._snapshots.schedule.settled(self._march),
            "impulse": self._average.force,
            "resolution": self._counts,
            "chaos": self._watch.memory,
        }
        arrays = self._average.integrals
        checkpoint.save(self._folder, self._system.domain, self._march.stride, arrays, record)

    def _save_fields(self, moment: Moment, force: float) -> None:
        fields = self._system.fields(moment.concentration, force)
        record = {"time": moment.time, "speed": moment.speed, "force": force}
        fieldfile.write(self._system.comm, self._folder / FINAL, fields, record)
        self._snapshots.finish(moment, force)
        self._average.write(self._march, self._folder / AVERAGE)
