"""The job `orbit`, and what a branch of orbits shares with it."""

import math
import time
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phoretic_fem.dynamics.floquet import Multiplier
from phoretic_fem.dynamics.orbit import Orbit
from phoretic_fem.dynamics.shooting import PeriodMap
from phoretic_fem.dynamics.stride import Moment
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.jobs.job import Job, first_state
from phoretic_fem.jobs.steady import SteadyWork, opened
from phoretic_fem.observers import resuming
from phoretic_fem.observers.rows import columns_of, row_at
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import OrbitSummary
from phoretic_fem.searches.orbit import OrbitSearch, SearchNews, SearchProgress
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem

CHECKPOINT = "orbit.h5"
UNCONVERGED = "not all multipliers converged, so `stable` may be wrong"
_ROUGH = "the multipliers inside the unit circle are rough, as those of a wake are"
# A multiplier is rough if its error may be this large.
_ROUGH_ERROR = 5e-3
_DIGITS = 9  # of a multiplier in the summary
_FEWEST_ROWS = 200
_MOST_ROWS = 100_000
_SPEED_SAMPLES = 500
# The mesh is judged at so many times of a period. As in a run, this share may be unresolved.
_MESH_SAMPLES = 16
_TOLERATED_SHARE = 0.25
# A long march says that it is alive after so many seconds, and is saved after so many steps.
_QUIET_SECONDS = 10
_CHECKPOINT_STEPS = 2000
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5


def orbit(job: Job) -> OrbitSummary:
    """Find a case's periodic orbit with its multipliers, and keep one period of it."""
    with opened(job, {"command": "orbit", "method": "newton"}, steady=False) as work:
        system = work.axial_system
        system.prepare(marching=True)
        search = ResumableSearch(work)
        found, multipliers = search.find()
        period_map = search.period_map
        low, mean, high = speed_range(system, period_map, found)

        message = ""
        if any(one.residual * one.condition > _ROUGH_ERROR for one in multipliers):
            message = _ROUGH
            work.reporter.say(message)
        work.reporter.warn(*mesh_warnings(system, found))
        _keep_period(work, period_map, found)
        summary = OrbitSummary(
            command="orbit",
            status="done",
            message=message,
            period=found.period,
            mean_speed=mean,
            amplitude=(high - low) / 2,
            stable=all(abs(multiplier.value) < 1 for multiplier in multipliers),
            multipliers=[_rounded(multiplier.value) for multiplier in multipliers],
            iterations=found.iterations,
            **work.keep(found.state),
        )
        shots = period_map.shots
        work.reporter.say(f"an orbit of the period {found.period:.7g}, from {shots} shots")
        return work.output.conclude(summary, job.case)


def period_in(folder: Path | None) -> float | None:
    """Return the period of the orbit that the job in a folder has ended on, if it has."""
    period = Store(folder).summary().get("period") if folder else None
    return period if isinstance(period, float) and 0 < period < math.inf else None


class ResumableSearch:
    """Looks for the job's orbit, and keeps a checkpoint as it goes.

    Attributes:
        period_map: The march over one period that the search shoots with.
    """

    def __init__(self, work: SteadyWork) -> None:
        self._work = work
        system = work.axial_system
        initial = work.job.case.initial
        stored = resuming.stored_fields(work.output.folder, CHECKPOINT, system)
        if stored:
            fields, record = stored
            states = {name: system.archive.unpack(fields, name) for name in ("march", "newton")}
            progress = SearchProgress(**record)
            # A resumed job gets somewhere, so that one which is requeued again and again ends.
            work.may_stop = False
        else:
            start = first_state(system, work.reporter, work.job.source_fields())
            states = {"march": start, "newton": start}
            progress = SearchProgress()

        nearest = bool(initial.from_ or work.job.source) and not initial.add_dipole
        self._search = OrbitSearch(system, states, progress, nearest, work.pulse, self._advanced)
        self.period_map = self._search.shooting.cycle
        if nearest and not stored:
            stored_period = on_root(system.comm, lambda: period_in(initial.from_))
            self._search.suggest(work.job.period or stored_period)
        self._last_said = time.monotonic()

    def find(self) -> tuple[Orbit, list[Multiplier]]:
        """Return the orbit and its multipliers. A search that ends early is saved first."""
        try:
            found, multipliers, is_sure = self._search.find()
        except Interrupted:
            self._save()
            raise
        except SolverError as error:
            self._save()
            raise SolverError(f"no periodic orbit was found: {error}") from None
        if not is_sure:
            self._work.reporter.warn(UNCONVERGED)
        return found, multipliers

    def _advanced(self, news: SearchNews) -> None:
        work = self._work
        progress = self._search.progress
        if not news.is_correction:
            work.may_stop = True
        if news.text or time.monotonic() > self._last_said + _QUIET_SECONDS:
            waiting = f"t = {progress.time:<9.6g} and the motion has not repeated"
            work.reporter.say(news.text or waiting)
            self._last_said = time.monotonic()
        if news.text or len(progress.samples) % _CHECKPOINT_STEPS == 0:
            self._save()

    def _save(self) -> None:
        output = self._work.output
        if output.folder:
            states = self._search.states
            fields = self._work.system.archive.pack(states, states["march"])
            output.keep_fields(CHECKPOINT, fields, asdict(self._search.progress))


def speed_range(
    system: AxisymmetricSystem, period_map: PeriodMap, found: Orbit
) -> tuple[float, float, float]:
    """Return the least, the mean and the greatest U of an orbit."""
    _, speeds, positions = _travel(system, period_map, found, _SPEED_SAMPLES)
    mean = (positions[-1] - positions[0]) / found.period
    return float(speeds.min()), float(mean), float(speeds.max())


def mesh_warnings(system: AxisymmetricSystem, found: Orbit) -> list[str]:
    """Return the warnings of a coarse mesh that hold for more than a brief burst of an orbit."""
    texts = []
    for moment in np.linspace(0, found.period, _MESH_SAMPLES):
        texts += system.resolution.warnings(found.path.at(moment))
    return [text for text in texts if texts.count(text) > _TOLERATED_SHARE * _MESH_SAMPLES]


def _rounded(value: complex) -> list[float]:
    """Return a number's real and imaginary part, without round-off and without −0."""
    return [round(value.real, _DIGITS) + 0.0, round(value.imag, _DIGITS) + 0.0]


def _keep_period(work: SteadyWork, period_map: PeriodMap, found: Orbit) -> None:
    """Keep the time series of one period, with both its ends."""
    system = work.axial_system
    wanted = math.ceil(found.period / work.job.case.output.every)
    intervals = min(max(wanted, _FEWEST_ROWS), _MOST_ROWS)
    travel = _travel(system, period_map, found, intervals)
    times = np.linspace(0, found.period, intervals + 1)
    work.output.begin_rows(columns_of(system), 0)
    for now, travelled in zip(times, np.interp(times, travel.times, travel.positions), strict=True):
        period_map.drive_to(now % found.period)
        state = found.path.at(now)
        held = system.position(state)
        moment = Moment(now, state, system.speed(state), travelled if held is None else held)
        work.output.add_row(row_at(system, moment))
    period_map.drive_to(0.0)


class _Travel(NamedTuple):
    """Some times of a period, U at two Gauss points between each pair, and the position at each."""

    times: Array
    speeds: Array
    positions: Array


def _travel(
    system: AxisymmetricSystem, period_map: PeriodMap, found: Orbit, intervals: int
) -> _Travel:
    """Integrate U over an orbit's own steps, cut further at the ends of so many even intervals."""
    times = np.union1d(found.path.times, np.linspace(0, found.period, intervals + 1))
    spans = np.diff(times)
    speeds = np.empty((len(spans), len(_GAUSS_POINTS)))
    for index, now in np.ndenumerate(times[:-1, None] + np.outer(spans, _GAUSS_POINTS)):
        period_map.drive_to(float(now))
        speeds[index] = system.speed(found.path.at(float(now)))
    period_map.drive_to(0.0)
    start = system.position(found.state) or 0.0
    return _Travel(times, speeds, np.cumsum([start, *spans * speeds.mean(axis=1)]))
