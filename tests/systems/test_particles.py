"""Drops, patterns, reactions and scripts: closed forms, and an independent solver's values."""

import tomllib

import numpy as np
import pytest
import ufl

from phoretic_fem import Case, InputError, Simulation
from support import QUICK, ROOT, assert_same_rows, cli, cli_json, execute, flags, python

slow = pytest.mark.slow

DROP = {"particle.kind": "drop"}
JANUS = {"physics.activity": "(1 + cos(theta))/2"}
TOWED = {"physics.mobility": 0, "physics.force": 1}
HELD = TOWED | {"physics.surface_concentration": 1}
SPEEDS = [
    (JANUS | {"physics.peclet": 2}, -0.1958772),
    (JANUS, -0.1802216),
    (JANUS | {"physics.peclet": 2, "physics.mobility": -1}, 0.1378027),
    ({"physics.sink": 0.04}, 0.0789300),
    ({"physics.damkohler": 0.25}, 0.0613665),
    (DROP, 0.1039593),
    (DROP | {"physics.peclet": 20}, 0.1015906),
    (DROP | {"particle.slip_ratio": 2}, 0.0950281),
    (DROP | {"particle.slip_ratio": 1e8, "particle.viscosity_ratio": 1e8}, 0.0862668),
]
VARIANTS = {
    "drop": DROP | {"particle.slip_ratio": 0.5, "particle.viscosity_ratio": 3},
    "cap": {"physics.activity": "where(z > 0.3, 1, 0)", "physics.mobility": "1 + z/2"},
    "reactions": {"physics.sink": 0.3, "physics.damkohler": 0.5, "particle.aspect_ratio": 1.5},
    "held": HELD | {"physics.surface_concentration": -2},
    "egg": {"mesh": None, "mesh.degree": 2, "mesh.file": ROOT / "meshes/egg.msh"},
}
SHORT = {"time.end": 3, "time.step": 0.25, "solver.tolerance": 1e-10}


@pytest.mark.parametrize("mesh", [QUICK, pytest.param({}, marks=slow)], ids=["quick", "default"])
@pytest.mark.parametrize(("settings", "speed"), SPEEDS)
def test_steady_speeds(steady, mesh, settings, speed):
    assert steady(settings, mesh).summary.speed == pytest.approx(speed, abs=1e-5)


@pytest.mark.parametrize(("settings", "speed"), [SPEEDS[k] for k in (1, 3, 4, 7)])
def test_runs_settle_on_those_speeds_on_the_tuned_path(run, settings, speed):
    result = run(settings | {"time.end": 3000, "output.every": 100})
    assert result.summary.speed == pytest.approx(speed, abs=1e-5)
    assert "off the tuned path" not in (result.folder / "run.log").read_text()


@pytest.mark.parametrize("ratio", [0, 1, 5])
def test_a_passive_drop_is_hadamards(steady, ratio):
    result = steady(DROP | TOWED | {"physics.peclet": 0, "particle.viscosity_ratio": ratio})
    speed = 3 * (1 + ratio) / (2 + 3 * ratio)
    assert result.summary.speed == pytest.approx(speed, abs=1e-5)
    # Inside is Hill's vortex.
    z, rho = np.array([0.0, 0.5, -0.3, 0.1]), np.array([0.0, 0.2, 0.7, 0.95])
    hill = speed / (2 + 2 * ratio) * (1 - z**2 - 2 * rho**2)
    assert result.evaluate("velocity_z", z, rho) == pytest.approx(hill, abs=2e-3)
    assert np.isnan(result.evaluate("concentration", z, rho)).all()


@pytest.mark.parametrize("settings", [{}, VARIANTS["drop"]], ids=["rigid", "drop"])
@pytest.mark.parametrize("edge", [0, 0.3, -0.8])
def test_a_sharp_cap(steady, settings, edge):
    cap = {"physics.activity": f"where(cos(theta) > {edge}, 1, 0)", "physics.mobility": 2}
    summary = steady(settings | cap | {"physics.peclet": 0}).summary
    assert summary.speed == pytest.approx(-2 * (1 - edge**2) / 4, abs=2e-5)


def test_a_patterned_mobility(steady):
    """A = cos θ gives c₁ = 1/2, so the slip is −M sin θ/2, and U the mean of −M sin²θ/2."""
    case = {"physics.peclet": 0, "physics.activity": "nz", "physics.mobility": "where(z > 0, 3, 1)"}
    assert steady(case).summary.speed == pytest.approx(-2 / 3, abs=1e-5)


def test_the_start_has_the_mean_activity(run):
    first = run({"physics.activity": "where(z > 0.5, 2, 0)", "time.end": 1e-3}).timeseries[0]
    assert first["c0"] == pytest.approx(0.5 * 0.99, abs=1e-6)


@pytest.mark.parametrize(
    ("peclet", "radius", "sherwood"),
    [
        (0, 100, 100 / 99),
        (0.5, 100, 1.14932),
        (5, 100, 1.62262),
        (10, 100, 1.881),
        (100, 10, 3.396),
    ],
)
def test_the_sherwood_number(steady, peclet, radius, sherwood):
    mesh = {"radial_cells": 14, "first_cell": 0.15, "angular_cells": 12, "outer_radius": radius}
    case = HELD | {"physics.peclet": peclet, "physics.surface_concentration": 3, "mesh": mesh}
    assert steady(case).summary.sherwood == pytest.approx(sherwood, rel=1e-3)


def test_a_run_gives_the_sherwood_number_with_a_sink(run):
    case = {"physics.surface_concentration": 2, "physics.sink": 0.25, "physics.peclet": 1}
    assert run(case | {"time.end": 100}).summary.sherwood == pytest.approx(1.5, abs=1e-5)


def test_an_unresolved_wake_warns(steady):
    summary = steady(HELD | {"physics.peclet": 1000}, mesh={}).summary
    assert any("mesh.outer_radius" in warning for warning in summary.warnings)


@pytest.mark.parametrize("name", VARIANTS)
def test_the_paths_agree_on_each_variant(run, name):
    tuned, plain = (run(VARIANTS[name] | SHORT | {"solver.path": p}) for p in ("tuned", "plain"))
    assert_same_rows(tuned.folder, plain.folder, 1e-7)
    assert tuned.summary.sherwood == pytest.approx(plain.summary.sherwood, abs=1e-7)
    assert ("triangles" in (tuned.folder / "run.log").read_text()) == (name == "egg")


@pytest.mark.parametrize(
    "name", ["drop", *(pytest.param(name, marks=slow) for name in list(VARIANTS)[1:])]
)
def test_each_variant_resumes_on_three_ranks(run, name):
    whole, begun = run(VARIANTS[name] | SHORT), run(VARIANTS[name] | SHORT | {"time.end": 1})
    summary = cli_json("run", "--resume", "--set", "time.end=3", "--out", begun.folder, ranks=3)
    assert_same_rows(begun.folder, whole.folder, 1e-7)
    assert summary.get("sherwood") == pytest.approx(whole.summary.sherwood, abs=1e-7)


def test_a_run_does_not_resume_on_a_changed_mesh_file(run, tmp_path):
    path = tmp_path / "body.msh"
    path.write_bytes((ROOT / "meshes/egg.msh").read_bytes())
    case = VARIANTS["egg"] | SHORT | {"mesh.file": path, "time.end": 0.25}
    folder = run(case).folder
    path.unlink()
    Simulation(Case.load(None, QUICK)).write_mesh(path)
    with pytest.raises(InputError, match="has changed"):
        run(case, out=folder, resume=True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (DROP | {"particle.aspect_ratio": 2}, "must be a sphere"),
        (DROP | VARIANTS["egg"], "sphere"),
        (DROP | {"particle.viscosity_ratio": 0, "particle.slip_ratio": 1}, "infinite"),
        ({"physics.activity": "log(z)"}, r"physics\.activity.*finite"),
        ({"physics.mobility": "sin(speed)"}, "unknown name"),
        ({"physics.sink": -1}, "at least 0"),
    ],
)
def test_impossible_particles_are_refused(run, settings, cause):
    with pytest.raises(InputError, match=cause):
        run(settings)


def test_a_key_without_effect_warns(run):
    (warning,) = run({"particle.slip_ratio": 2, "time.end": 0.01}).summary.warnings
    assert "particle.slip_ratio has no effect" in warning


def squirming(f):
    return 1.5 * f.rho


def logarithmic(f):
    return ufl.dot(f.t, ufl.grad(ufl.ln(1 + f.c**2)))


def test_a_scripts_slip_replaces_the_law(run, steady):
    result = run({"time.end": 0.1}, slip=squirming)
    assert result.timeseries["speed"] == pytest.approx(1, abs=1e-5)
    assert tomllib.loads((result.folder / "case.toml").read_text())["python"]["slip"] == "squirming"
    assert "python.slip" in cli("run", result.folder / "case.toml", status=2).stderr
    assert steady({"physics.peclet": 1}, slip=squirming).summary.speed == pytest.approx(1, abs=1e-5)
    with pytest.raises(InputError, match="scalar UFL expression"):
        run(slip=lambda f: f.t)


def test_a_nonlinear_slip_has_the_stability_of_its_slope(steady):
    """At rest c is 0.99 on the surface, and there this law has the slope 1."""

    def quadratic(f):
        return ufl.dot(f.t, ufl.grad(f.c**2)) / (2 * 0.99)

    summary = steady({"physics.peclet": 6, "initial.dipole": 0}, slip=quadratic, count=1).summary
    assert summary.eigenvalues[0] == pytest.approx([0.0164026, 0], abs=1e-6)


def test_the_mean_flow_of_a_nonlinear_slip_is_the_flows_mean(run):
    case = SHORT | {"initial.dipole": 1, "output.average": [0, 3], "time.step": 0.02}
    tuned = run(case, slip=logarithmic)
    far = tuned.evaluate("velocity_z", 0, 90, averaged=True)
    assert -far == pytest.approx(tuned.summary.position / 3, rel=1e-3)


@slow
def test_the_example_of_own_physics_marches_to_its_steady_state(tmp_path):
    done = execute(python(ROOT / "examples/own_physics.py", ranks=2), cwd=tmp_path)
    marched, steady = (float(line.split()[3].rstrip(",")) for line in done.stdout.splitlines())
    assert marched == pytest.approx(steady, abs=1e-5)
    assert steady > 0.01
    assert done.stdout.endswith(", stable\n")


@slow
def test_picard_and_newton_agree_on_two_ranks_on_a_file(tmp_path):
    case = flags({"mesh.degree": 3, "mesh.file": ROOT / "meshes/egg.msh", "physics.peclet": 2})
    picard = cli_json("steady", *case, "--method", "picard", "--out", tmp_path / "a", ranks=2)
    newton = cli_json("steady", *case, "--out", tmp_path / "b", ranks=2)
    assert picard["speed"] == pytest.approx(newton["speed"], abs=1e-8)
