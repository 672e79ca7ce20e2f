"""The watch for chaos, on signals whose nature is known."""

import json

import numpy as np
import pytest

from phoretic_fem.dynamics.chaos import ChaosWatch

TIMES = np.arange(1.0, 4000)


def lorenz(times):
    """Lorenz's x at whole times, in units of 1/50. Plain floats give every machine one path."""

    def moved(start, at, span):
        x, y, z = at
        rates = (10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z)
        return [value + span * rate for value, rate in zip(start, rates, strict=True)]

    state = [1.0, 1.0, 20.0]
    path = []
    for _ in range(10 * len(times)):
        state = moved(state, moved(state, state, 0.001), 0.002)
        path.append(state[0])
    return np.array(path[9::10]) / 1000


def verdicts(speeds, unit=1.0, forces=0 * TIMES):
    watch, found = ChaosWatch(unit), []
    for time, speed, force in zip(TIMES / unit, unit * speeds, forces, strict=True):
        if watch.is_due(time):
            watch.add(time, speed, force, 0.1)
        if round(time * unit) % 450 == 0:  # as if from a checkpoint
            watch = ChaosWatch(unit, json.loads(json.dumps(watch.memory)))
        found.append(watch.is_chaotic)
    return np.array(found), watch.first_seen


@pytest.mark.parametrize("unit", [1, 64])
def test_chaos_is_seen_and_so_is_its_end(unit):
    chaotic, first = verdicts(np.where(TIMES < 3000, lorenz(TIMES), 0.05), unit)
    assert first * unit < 1500
    assert chaotic[2000:3000].all()
    assert not chaotic[3300:].any()


@pytest.mark.parametrize(
    "speeds",
    [
        0.05 + 0.02 * np.sin(TIMES / 5),
        0.02 * np.sin(TIMES / 5) + 0.01 * np.sin(TIMES / 8.1),
        0.05 + 0.05 * np.sin(TIMES / 4) * np.exp(-TIMES / 1000),
        0.05 + 1e-5 * np.random.default_rng(0).normal(size=len(TIMES)),
    ],
)
def test_regular_motion_is_not_taken_for_it(speeds):
    assert verdicts(speeds)[1] is None


def test_nor_is_the_answer_to_an_irregular_force():
    assert verdicts(lorenz(TIMES), forces=lorenz(TIMES))[1] is None
