"""Whole cases, run as users run them, give one answer by every way that should not matter."""

import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, reject, seed, settings

import drawn
from phoretic_fem import Case, InputError, Result, Simulation, SolverError
from phoretic_fem.case.refinement import error_bar_case, shorter_steps
from support import execute, python

FEWEST_STEPS = 200
FIXED_STEPS = 4096
# What iterations and rounding leave, in a velocity.
NOISE = 1e-6
# A particle that is this near a jump of the force has met it.
ARRIVED = 1e-5
ANGLE = 0.7
PECLET = "physics.peclet"


def velocities(result):
    rows = result.timeseries
    names = [name for name in ("ux", "uy", "speed") if name in rows.dtype.names]
    return np.column_stack([rows[name] for name in names])


def gap(one, other):
    return np.abs(one - other).max()


def rows_astride_a_jump(case, first, even, shorter):
    """Return where only one run has met the force's jump, and check the positions there.

    U jumps too, so the least error in the time of arrival changes it wholly in such a row.
    """
    if case.force not in drawn.JUMPS:
        return np.zeros(len(first.result.timeseries), bool)
    ours, evens, finer = (run.result.timeseries["position"] for run in (first, even, shorter))
    place = drawn.JUMPS[case.force] - ARRIVED
    astride = (ours > place) != (evens > place)
    assert np.all(np.abs(ours - evens)[astride] <= 2 * gap(finer, ours) + NOISE)
    return astride


class Runs:
    """One drawn case, run for long enough, and then in other ways."""

    def __init__(self, case, folder):
        self.case = case
        self.folder = folder
        self.more = {"time.end": 25}
        if case.surroundings == "own mesh":
            Simulation(self.load()).write_mesh(folder / "own.msh")
            self.more |= {"mesh.file": str(folder / "own.msh"), "particle.aspect_ratio": 1}
        while True:
            self.more["time.end"] *= 2
            self.first = self.run()
            if self.first.steps >= FEWEST_STEPS:
                break

    def settings(self, **turn):
        return self.case.settings(**turn) | self.more

    def load(self, changes=None, **turn):
        return Case.load(None, self.settings(**turn) | (changes or {}))

    def run(self, changes=None, out=False, turn=None, **options):
        simulation = Simulation(self.load(changes, **(turn or {})))
        return simulation.run(out, quiet=True, **({"lyapunov": self.case.lyapunov} | options))

    def on_two_ranks(self):
        request = {"settings": self.settings(), "lyapunov": self.case.lyapunov}
        path = self.folder / "request.json"
        path.write_text(json.dumps(request | {"out": str(self.folder / "shared")}))
        execute(python(drawn.__file__, path, ranks=2), timeout=900)
        return Result(self.folder / "shared").summary

    def resumed(self):
        """A callback stops the run, which unlike an earlier end leaves its steps as they were."""
        out = self.folder / "resumed"
        time = 0.4 * self.more["time.end"]
        before = self.run(out=out, callbacks=[lambda state: state.time >= time and state.stop()])
        after = self.run(out=out, resume=True)
        assert before.status == "stopped"
        return after, before.steps + after.steps


def check(case):
    with tempfile.TemporaryDirectory() as folder:
        runs = Runs(case, Path(folder))
        first, expected = runs.first, velocities(runs.first.result)
        fixed = {"time.step": first.time / FIXED_STEPS, "time.coupling": "implicit"}

        # The error bar that mesh.tolerance gives the steps, all along.
        shorter = runs.run(shorter_steps(runs.load()), lyapunov=0)
        step_bar = 2 * gap(velocities(shorter.result), expected) + NOISE
        even = runs.run(fixed, lyapunov=0)
        rows = ~rows_astride_a_jump(case, first, even, shorter)
        rows[: len(rows) // 10] = False  # an even step is no finer at the very start
        assert gap(velocities(even.result)[rows], expected[rows]) <= step_bar

        barred = runs.run(error_bar=True)
        truth = Simulation(error_bar_case(runs.load(), marching=True).replace(fixed))
        exact = velocities(truth.run(out=False, quiet=True).result)[-1]
        assert math.dist(exact, expected[-1]) <= barred.speed_error + NOISE

        def allowed(steps):
            """Rounding may tip the choice of a step, and then the steps' errors differ too."""
            return NOISE if steps == first.steps else step_bar

        resumed, steps = runs.resumed()
        assert gap(velocities(resumed.result), expected) <= allowed(steps)
        for other in runs.on_two_ranks(), runs.run({"solver.path": "plain"}):
            assert gap(velocities(other.result), expected) <= allowed(other.steps)
            assert (other.lyapunov or []) == pytest.approx(first.lyapunov or [], rel=0.02, abs=1e-4)

        # A file's cells follow a cap's edge, and would not follow its image.
        up = 1 if (case.surroundings, case.chemistry) == ("own mesh", "cap") else -1
        image = runs.run(turn={"up": up, "angle": ANGLE})
        found = velocities(image.result)
        found[:, -1] *= up
        if case.modes:
            cs, sn = math.cos(ANGLE), math.sin(ANGLE)
            found[:, :2] = found[:, :2] @ [[cs, -sn], [sn, cs]]
        assert gap(found, expected) <= (step_bar if case.modes else allowed(image.steps))


def check_steady_jobs(case):
    """A state's slope is that of whole jobs, and a fit finds the Pe that gave its speed."""
    found = replace(case, modes=0).settings()
    try:
        state = Simulation(Case.load(None, found)).steady(False, slopes=[PECLET], quiet=True)
    except (InputError, SolverError):  # it varies in time, leaves the axis, or never settles
        reject()

    def nearby(factor):
        return Simulation(Case.load(None, found | {PECLET: factor * case.peclet}), start=state)

    more, less = (nearby(1 + change).steady(False, quiet=True).speed for change in (1e-3, -1e-3))
    change = case.peclet * state.slopes[PECLET]
    assert change == pytest.approx((more - less) / 2e-3, rel=1e-3, abs=1e-6)
    if abs(change) > 1e-3:
        table = pd.DataFrame({"speed": [state.speed], "error": [1e-4]})
        fit = nearby(1.02).fit(table, [PECLET], False, azimuthal=0, quiet=True)
        assert fit.fitted[PECLET]["value"] == pytest.approx(case.peclet, rel=1e-4)
        assert fit.fitted[PECLET]["error"] == pytest.approx(1e-4 / abs(state.slopes[PECLET]), 1e-2)


def draws(count):
    """A failure is not shrunk, since each try takes seconds."""
    phases = Phase.explicit, Phase.generate
    unchecked = list(HealthCheck)
    return settings(
        max_examples=count, phases=phases, deadline=None, suppress_health_check=unchecked
    )


@pytest.mark.parametrize(
    "case",
    [
        drawn.Drawn("own mesh", "spheroid", "fuel", "pulse", "implicit", 6, 0.1, 0, 1, True),
        pytest.param(
            drawn.Drawn("tube", "drop", "soluble", "wall", "implicit", 6, 0.1, 0, 0, False),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            drawn.Drawn("cell", "drop", "fuel", "swinging", "implicit", 6, 0.1, 0, 1, True),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            drawn.Drawn("cell", "sphere", "twisted", "swinging", "implicit", 3, 0.1, 3, 1, False),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_case_from_the_tables(case):
    check(case)


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_a_hundred_drawn_cases(part):
    """Each part begins with the same plainest case."""
    seed(part)(draws(26)(given(drawn.cases())(check)))()


@pytest.mark.slow
def test_the_slopes_and_fits_of_drawn_cases():
    draws(25)(given(drawn.cases())(check_steady_jobs))()
