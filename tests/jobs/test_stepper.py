"""A march by hand, against closed forms and against runs that make the same changes."""

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from phoretic_fem.transport.tuned.condensed import CondensedSolver
from support import QUICK, execute, python

pytestmark = pytest.mark.usefixtures("no_files")


def stepper(settings=None, **script):
    return Simulation(Case.load(None, QUICK | (settings or {})), **script).stepper()


def test_it_gives_the_reference_speeds_and_goes_past_the_cases_end():
    with stepper({"physics.peclet": 7, "time.end": 20, "time.step": 0.25}) as particle:
        assert particle.state.time == particle.advance(0).time == 0
        speeds = [particle.advance(duration).speed for duration in (10, 15, 25, 50)]
    assert speeds == pytest.approx([0.0240730, 0.0312642, 0.0520498, 0.0842056], abs=1e-5)
    assert (particle.state.time, particle.warnings) == (100, [])
    with pytest.raises(InputError, match="closed"):
        particle.advance(1)


def test_a_passive_particle_in_a_trap_by_hand():
    with stepper({"physics.mobility": 0, "time.step": 0.1}) as particle:
        for _ in range(30):
            particle.set("physics.force", 0.5 * (1 - particle.state.position))
            assert particle.state.speed == pytest.approx(particle.state.force, abs=1e-7)
            particle.advance(0.1)
        assert particle.state.time == pytest.approx(3, abs=1e-12)
        assert particle.state.position == pytest.approx(1 - 0.95**30, abs=1e-7)


@pytest.mark.parametrize("step", ["auto", 0.25])
def test_setting_the_force_is_a_force_that_jumps(step):
    case = {"time.step": step, "time.end": 40, "physics.force": "where(t < 10, 0, 0.05)"}
    whole = Simulation(Case.load(None, QUICK | case)).run(False, quiet=True)
    with stepper({"time.step": step}) as particle:
        particle.advance(10)
        particle.set("physics.force", 0.05)
        state = particle.advance(30)
    assert state.speed == pytest.approx(whole.speed, abs=1e-5)
    assert state.position == pytest.approx(whole.position, abs=1e-3)


def test_a_box_and_a_formula_jump_beyond_the_cases_end():
    with stepper({"physics.mobility": 0, "time.end": 1}) as particle:
        particle.set("physics.force", "where(t > 9.3, 0.1, 0)")
        assert particle.advance(12).position == pytest.approx(0.27, abs=1e-6)
        particle.set("physics.force_box", 7)
        assert particle.advance(18).position == pytest.approx(0.27 + 0.9, abs=1e-6)


@pytest.mark.parametrize(
    "base",
    [{}, {"solver.path": "plain"}, {"particle.kind": "drop"}],
    ids=["tuned", "plain", "drop"],
)
@pytest.mark.parametrize(
    ("name", "first", "then"),
    [
        ("peclet", 3, 10),
        ("activity", 0.5, 1.5),
        ("mobility", 0, -2),
        ("sink", 0, 0.04),
        ("damkohler", 0, 0.25),
        ("surface_concentration", 1, 2),
    ],
)
def test_a_number_that_is_set_acts_as_if_the_case_had_it(run, base, name, first, then):
    base = base | {
        "time.step": 0.25,
        "time.end": 2,
        "physics.force": 0.1,
        "solver.tolerance": 1e-10,
    }
    with stepper(base | {f"physics.{name}": first}) as particle:
        particle.advance(2)
        particle.set(f"physics.{name}", then)
        state = particle.advance(2)
    begun = run(base | {f"physics.{name}": first}).folder
    damped = name in ("activity", "damkohler", "surface_concentration")
    onward = {f"physics.{name}": then, "initial.from": begun, "time.damped_start": damped}
    expected = run(base | onward).summary
    assert state.speed == pytest.approx(expected.speed, abs=1e-8)
    assert state.surface_modes == pytest.approx(expected.surface_modes, abs=1e-8)


def test_the_peclet_number_may_go_to_zero_and_back():
    with stepper() as particle:
        particle.advance(1)
        particle.set("physics.peclet", 0)
        assert particle.state.surface_modes[:2] == pytest.approx([0.99, 0], abs=1e-5)
        particle.advance(1)
        particle.set("physics.peclet", 1)
        particle.set("physics.force", 0.01)
        assert particle.advance(3000).speed == pytest.approx(0.0115840, abs=1e-6)


def test_a_change_costs_a_factorisation_at_most(monkeypatch):
    calls, factorise = [], CondensedSolver.factorise
    with stepper({"time.step": 0.1}) as particle:
        particle.advance(5)
        monkeypatch.setattr("phoretic_fem.algebra.patches.CompressedMatrix.__init__", None)
        monkeypatch.setattr("dolfinx.fem.form", None)
        monkeypatch.setattr(
            CondensedSolver, "factorise", lambda *a: calls.append(a[0]) or factorise(*a)
        )
        particle.set("physics.force", 0.001)
        particle.advance(0.1)
        assert calls == []
        for key, value in ("physics.peclet", 11), ("physics.mobility", 2), ("physics.sink", 0.1):
            calls.clear()
            particle.set(key, value)
            particle.advance(0.1)
            assert len(calls) == len(set(calls)) > 0  # of the whole domain, and of its near part


def test_mistakes_are_refused_and_change_nothing():
    with stepper({"physics.activity": "1 + z/9"}) as particle:
        before = particle.advance(1)
        for key, value, message in [
            ("mesh.degree", 5, "only the force"),
            ("physics.activity", 2, "only the force"),
            ("physics.surface_concentration", 1, "only the force"),
            ("physics.mobility", "z", "stay one"),
            ("physics.peclet", -1, "at least 0"),
            ("physics.force", np.nan, "finite"),
            ("force", 1, "Did you mean 'physics.force'"),
        ]:
            with pytest.raises(InputError, match=message):
                particle.set(key, value)
        for duration in (-1, np.inf, "long", 1e10):
            with pytest.raises(InputError, match="advance"):
                particle.advance(duration)
        assert particle.state is before


def test_a_coarse_mesh_is_named(capsys):
    with stepper({"physics.peclet": 20, "mesh.angular_cells": 3}) as particle:
        particle.advance(100)
    assert "mesh.angular_cells" in particle.warnings[0]
    assert "mesh.angular_cells" in capsys.readouterr().err


def test_an_error_on_one_rank_ends_both():
    script = f"""
import phoretic_fem as pf, phoretic_fem.parallel as parallel
parallel._PATIENCE_SECONDS = 0.5
with pf.Simulation(pf.Case.load(None, {QUICK})).stepper() as particle:
    particle.advance(1 / (not parallel.MPI.COMM_WORLD.rank))
"""
    assert "division by zero" in execute(python("-c", script, ranks=2), 3, timeout=60).stderr
