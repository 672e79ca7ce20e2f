"""The job `orbit`, and what a branch of orbits shares with it."""

import math
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np

from phoretic_fem.dynamics.floquet import Multiplier
from phoretic_fem.dynamics.orbit import Orbit
from phoretic_fem.dynamics.shooting import PeriodMap
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.jobs.job import Job, started
from phoretic_fem.jobs.steady import SteadyWork, opened
from phoretic_fem.models.storing import gathered, taken_over
from phoretic_fem.observers import resuming
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import OrbitSummary, species_cells
from phoretic_fem.results.timeseries import COLUMNS
from phoretic_fem.systems.orbits import OrbitSearch, Progress
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.resolution import MeshCheck

CHECKPOINT = "orbit.h5"
_FEWEST_ROWS, _MOST_ROWS = 200, 100_000
_MESH_SAMPLES, _SPEED_SAMPLES = 16, 500
_ROUGH = "the multipliers inside the unit circle are rough, as those of a wake are"
DOUBT = "not all multipliers converged, so `stable` may be wrong"


def orbit(job: Job) -> OrbitSummary:
    with opened(job, {"command": "orbit", "method": "newton"}, steady=False) as work:
        work.system.prepare(marching=True)
        search = Search(work)
        found, multipliers = search.find()
        cycle = search.search.shooting.cycle
        low, mean, high = speed_range(work.system, cycle, found)
        values = [one.value for one in multipliers]
        if message := _ROUGH * any(one.residual * one.condition > 5e-3 for one in multipliers):
            work.reporter.say(message)
        work.reporter.warn(*coarse_mesh(work.system, found))
        _keep_period(work, cycle, found)
        summary = OrbitSummary(
            command="orbit", status="done", message=message, period=found.period, mean_speed=mean,
            amplitude=(high - low) / 2, stable=all(abs(value) < 1 for value in values),
            multipliers=[[round(part, 9) + 0.0 for part in (x.real, x.imag)] for x in values],
            iterations=found.iterations, **work.keep(found.state),
        )  # fmt: skip
        work.reporter.say(f"an orbit of the period {found.period:.7g}, from {cycle.shots} shots")
        return work.output.conclude(summary, job.case)


def period_in(folder: Path | None) -> float | None:
    """That of the orbit which a job has ended on, if it has."""
    period = Store(folder).summary().get("period") if folder else None
    return period if isinstance(period, float) and 0 < period < math.inf else None


class Search:
    """Looks for the job's orbit, and keeps a checkpoint as it goes."""

    def __init__(self, work: SteadyWork) -> None:
        self._work, system, initial = work, work.system, work.job.case.initial
        nearest = bool(initial.from_ or work.job.source) and not initial.add_dipole
        if kept := resuming.stored_fields(work.output.folder, CHECKPOINT, system):
            states = {
                name: taken_over(system.layout, kept[0], name) for name in ("march", "newton")
            }
            progress = Progress(**kept[1])
            # A resumed job gets somewhere, so that one which is requeued again and again ends.
            work.may_stop = False
        else:
            start = started(system, work.reporter, work.job.source_fields())
            states, progress = {"march": start, "newton": start}, Progress()
        self.search = OrbitSearch(system, states, progress, nearest, work.pulse, self._advanced)
        if nearest and not kept:
            stored = on_root(system.comm, lambda: period_in(initial.from_))
            self.search.suggest(work.job.period or stored)
        self._said = time.monotonic()

    def find(self) -> tuple[Orbit, list[Multiplier]]:
        try:
            found, multipliers, is_sure = self.search.find()
        except Interrupted:
            self._save()
            raise
        except SolverError as error:
            self._save()
            raise SolverError(f"no periodic orbit was found: {error}") from None
        if not is_sure:
            self._work.reporter.warn(DOUBT)
        return found, multipliers

    def _advanced(self, news: str) -> None:
        work, progress = self._work, self.search.progress
        work.may_stop |= progress.period is None or news.startswith("at t")
        if news or time.monotonic() > self._said + 10:
            work.reporter.say(news or f"t = {progress.time:<9.6g} and the motion has not repeated")
            self._said = time.monotonic()
        if news or len(progress.samples) % 2000 == 0:
            self._save()

    def _save(self) -> None:
        output, search = self._work.output, self.search
        if output.folder:
            fields = gathered(self._work.system.layout, search.states)
            output.keep_fields(CHECKPOINT, fields, asdict(search.progress))


def speed_range(
    system: PhoreticSystem, cycle: PeriodMap, found: Orbit
) -> tuple[float, float, float]:
    """The least, the mean and the greatest U."""
    _, speeds, positions = _motion(system, cycle, found, _SPEED_SAMPLES)
    mean = (positions[-1] - positions[0]) / found.period
    return float(speeds.min()), float(mean), float(speeds.max())


def coarse_mesh(system: PhoreticSystem, found: Orbit) -> list[str]:
    """As in a run, a brief burst may be finer than the mesh."""
    check, times = MeshCheck(system.model), np.linspace(0, found.period, _MESH_SAMPLES)
    texts = [text for one in times for text in check.at_rest(found.path.at(one))]
    return [text for text in texts if texts.count(text) > _MESH_SAMPLES / 4]


def _keep_period(work: SteadyWork, cycle: PeriodMap, found: Orbit) -> None:
    """The time series, with both ends."""
    system, output, every = work.system, work.output, work.job.case.output.every
    count = min(max(math.ceil(found.period / every), _FEWEST_ROWS), _MOST_ROWS)
    times, _, positions = _motion(system, cycle, found, count)
    rows, layout = np.linspace(0, found.period, count + 1), system.layout
    output.begin_rows([*COLUMNS, *species_cells(layout.amounts(found.state))], 0)
    for moment, way in zip(rows, np.interp(rows, times, positions), strict=True):
        cycle.drive_to(moment % found.period)
        speed = system.speed(state := found.path.at(moment))
        position = way if (held := system.position(state)) is None else held
        row = [
            moment,
            speed,
            position,
            system.force(state, speed),
            *system.surface.modes(state)[:3],
        ]
        output.add_row([*row, *species_cells(layout.amounts(state)).values()])
    cycle.drive_to(0.0)


def _motion(
    system: PhoreticSystem, cycle: PeriodMap, found: Orbit, rows: int
) -> tuple[Array, Array, Array]:
    """Times that include the rows', the position at each, and U between them."""
    path, gauss = found.path, 0.5 + np.array([-1, 1]) / 12**0.5
    times = np.union1d(path.times, np.linspace(0, found.period, rows + 1))
    speeds = np.empty((len(times) - 1, 2))
    for place, moment in np.ndenumerate(times[:-1, None] + np.outer(np.diff(times), gauss)):
        cycle.drive_to(float(moment))
        speeds[place] = system.speed(path.at(float(moment)))
    cycle.drive_to(0.0)
    ways = np.cumsum([system.position(found.state) or 0.0, *np.diff(times) * speeds.mean(axis=1)])
    return times, speeds, ways
