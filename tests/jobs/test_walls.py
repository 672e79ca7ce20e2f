"""A particle that moves along the normal of plane walls, in a march."""

import json
import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import quad

import drawn
from phoretic_fem import Case, Result, Simulation, SolverError
from support import DROP, assert_same_rows, cli, flags, problem

slow = pytest.mark.slow

MIRROR = {"walls.kind": "mirror"}
FINE = {"mesh.degree": 6, "mesh.radial_cells": 12, "mesh.angular_cells": 12}
# Its cells and its domain are few and small, so it serves to compare two ways to one answer.
TINY = drawn.TINY | {"mesh.outer_radius": 3, "walls.gap": 1}
REBOUND = {"walls.gap": 4, "initial.dipole": -0.3, "time.end": 200}
TOWED = {"physics.peclet": 0, "physics.mobility": 0, "physics.force": -1}


def brenner(gap):
    """Return the drag of a sphere that moves toward a solid plane, over Stokes's."""
    alpha = math.acosh(1 + gap)
    n = np.arange(1, 100 / alpha)
    k = 2 * n + 1
    ratio = (2 * np.sinh(k * alpha) + k * math.sinh(2 * alpha)) / (
        4 * np.sinh(k * alpha / 2) ** 2 - (k * math.sinh(alpha)) ** 2
    )
    return 4 / 3 * math.sinh(alpha) * np.sum(n * (n + 1) / (k - 2) / (k + 2) * (ratio - 1))


def drag(settings):
    with problem(FINE | settings | {"walls.held": True}) as p:
        towed = p.stokes.amplitudes.of_flow(np.zeros(p.surface.size), speed=1)
        return -p.stokes.solve(towed).force / (6 * math.pi)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"walls.gap": 0.005}, brenner(0.005)),
        ({"walls.gap": 1}, 2.125536),
        ({"walls.gap": 100}, brenner(100)),
        (MIRROR | {"walls.gap": 1}, 1.596682),
        (MIRROR | {"walls.gap": 0.01}, 28.11402),
        (DROP | {"walls.gap": 0.1}, 5.700756),
        ({"walls.gap": 0.5, "walls.height": 4}, 3.506140),
        ({"walls.height": 2.4}, 10.87619),
    ],
)
def test_the_drag(settings, expected):
    assert drag(settings) == pytest.approx(expected, rel=1e-5)


def test_a_distant_floor_slows_a_spheroid_as_lorentz_says():
    """Oberbeck's drag D is raised by the share 9 D/8 h, where h is the height of the centre."""
    along = 2 ** (2 / 3)
    e = math.sqrt(1 - 1 / 4)
    free = 8 / 3 * along * e**3 / ((1 + e**2) * math.log((1 + e) / (1 - e)) - 2 * e)
    found = drag({"particle.aspect_ratio": 2, "walls.gap": 100 - along})
    assert found == pytest.approx(free / (1 - 9 / 8 * free / 100), rel=1e-5)


@pytest.mark.parametrize(("gap", "speed"), [(1, 0.066661), (0.01, 0.461852)])
def test_an_active_sphere_leaves_the_floor(gap, speed):
    with problem(FINE | {"mesh.degree": 7, "walls.gap": gap, "physics.peclet": 0}) as p:
        assert p.speed(p.rest()) == pytest.approx(speed, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "least", "gaps", "speeds"),
    [
        ({"physics.peclet": 6, "mesh.degree": 4}, 3.2097, [5.4338, 13.2023], [0.06447, 0.07928]),
        pytest.param(
            {"physics.peclet": 20}, 0.7069, [2.0490, 4.0335], [0.02352, 0.01782], marks=slow
        ),
        pytest.param(MIRROR, 1.0036, [3.2252, 13.0058], [0.08321, 0.09535], marks=slow),
        pytest.param(DROP, 0.6547, [5.0084, 16.7105], [0.12304, 0.11100], marks=slow),
    ],
)
def test_a_rebound(run, settings, least, gaps, speeds):
    found = run(REBOUND | settings, mesh={})
    rows = found.timeseries[[100, 200]]
    assert found.summary.least_gap == pytest.approx(least, abs=1e-3)
    assert rows["gap"] == pytest.approx(gaps, abs=1e-3)
    assert rows["speed"] == pytest.approx(speeds, abs=5e-5)
    assert rows["position"] == pytest.approx(rows["gap"] - 4, abs=1e-12)
    assert found.summary.warnings == []


def test_the_step_is_of_second_order_while_the_mesh_moves(run):
    case = {"physics.force": -0.5, "physics.peclet": 2, "time.end": 4, "solver.tolerance": 1e-10}
    summaries = [run(case | {"time.step": 0.4 / 2**k}, TINY).summary for k in range(3)]
    assert summaries[0].gap < 0.6
    for name in "gap", "speed":
        changes = np.diff([getattr(summary, name) for summary in summaries])
        assert changes[0] / changes[1] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("path", ["tuned", "plain"])
def test_a_uniform_species_stays_uniform_and_an_emitted_one_adds_up(run, path):
    """The particle emits 4π of the second in each unit of t/Pe, and none has reached the rim."""
    species = {"species.u.far": 3, "species.w.activity": 1}
    case = {"physics.force": -1, "time.end": 2, "solver.path": path, "time.step": 0.1}
    seen = []

    def look(state):
        emitted = state.concentrations["w"]
        mesh = emitted.function_space.mesh
        rho = ufl.SpatialCoordinate(mesh)[1]
        amount = 2 * math.pi * fem.assemble_scalar(fem.form(rho * emitted * ufl.dx))
        seen.append((state.gap, np.ptp(state.concentrations["u"].x.array), amount))

    run(case | species | {"mesh.angular_cells": 8}, TINY, callbacks=[look])
    gap, spread, amount = seen[-1]
    assert gap < 0.5
    assert spread < 1e-10
    assert amount == pytest.approx(4 * math.pi * 2 / 10, rel=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        DROP | drawn.OF_DROPS["leaking"] | MIRROR,
        drawn.CHEMISTRIES["reaction"] | {"walls.height": 4, "mesh.outer_radius": 8},
        pytest.param(DROP | drawn.CHEMISTRIES["soluble"], marks=slow),
        pytest.param(drawn.CHEMISTRIES["cap"] | {"particle.aspect_ratio": 1.4}, marks=slow),
        pytest.param(drawn.CHEMISTRIES["held"], marks=slow),
        pytest.param(drawn.CHEMISTRIES["fuel"] | {"time.coupling": "lagged"}, marks=slow),
    ],
)
def test_the_tuned_path_gives_the_plain_ones_rows(run, settings):
    case = settings | {"parameters.up": 1, "physics.force": "-0.5*up*gap", "physics.peclet": 3}
    case |= {"time.end": 1.5, "time.step": 0.25, "output.every": 0.5}
    plain = run(case | {"solver.path": "plain"}, TINY)
    assert abs(plain.summary.position) > 0.01
    assert_same_rows(run(case, TINY).folder, plain.folder, 2e-6)


def test_a_run_resumes_on_two_ranks_with_its_exponent(run, tmp_path):
    case = TINY | {"physics.peclet": 6, "physics.force": -0.3, "time.end": 40}
    whole = run(case, {}, lyapunov=1)
    out = tmp_path / "resumed"
    run(case, {}, out, lyapunov=1, callbacks=[lambda state: state.time >= 20 and state.stop()])
    cli("run", "--resume", "--out", out, ranks=2)
    assert_same_rows(out, whole.folder, 1e-6)
    resumed = Result(out).summary
    assert resumed.least_gap == pytest.approx(whole.summary.least_gap, abs=1e-6)
    assert resumed.lyapunov == pytest.approx(whole.summary.lyapunov, abs=1e-4)


def test_a_run_goes_on_from_the_stored_gap_unless_the_case_gives_another(run):
    case = {"physics.force": -0.5, "time.end": 2}
    first = run(case, TINY)
    later = case | {"initial.from": first.folder, "mesh.degree": 5}
    rows = run(later, TINY).timeseries
    assert rows["gap"][0] == pytest.approx(first.summary.gap, abs=1e-12)
    assert rows["speed"][0] == pytest.approx(first.summary.speed, abs=2e-3)
    assert run(later | {"walls.gap": 2}, TINY).timeseries["gap"][0] == pytest.approx(2)


def test_a_sinking_sphere_touches_when_lubrication_says_and_keeps_its_run(tmp_path):
    case = TOWED | FINE | {"walls.gap": 0.01, "time.end": 5, "output.every": 0.1}
    arguments = ["--out", tmp_path, "--json", *flags(case | {"output.picture": "false"})]
    summary = json.loads(cli("run", *arguments).stdout)
    assert summary["time"] == pytest.approx(quad(brenner, 0.005, 0.01)[0], rel=1e-3)
    assert summary["status"] == "stopped"
    assert summary["message"] == f"the particle touched the floor at t = {summary['time']:g}"
    assert summary["gap"] == pytest.approx(0.005, rel=1e-3)
    assert Result(tmp_path).timeseries["time"][-1] == pytest.approx(0.7)
    again = json.loads(cli("run", "--resume", "--out", tmp_path, "--json").stdout)
    assert (again["status"], again["time"]) == ("stopped", pytest.approx(summary["time"], abs=2e-3))


def test_a_stepper_says_that_it_has_touched_the_ceiling_and_can_be_pulled_back():
    case = TINY | TOWED | {"walls.height": 2.1, "walls.gap": 0.09, "mesh.outer_radius": 6}
    with Simulation(Case.load(None, case | {"physics.force": 1})).stepper() as particle:
        with pytest.raises(SolverError, match="touched the ceiling at t = "):
            particle.advance(10)
        assert particle.state.gap == pytest.approx(0.095, abs=1e-5)
        particle.set("physics.force", -1)
        assert particle.advance(0.2).gap < 0.0945


def test_a_sweep_counts_a_run_that_has_touched_as_ended(tmp_path):
    case = Case.load(None, TINY | TOWED | {"time.end": 1})
    summary = Simulation(case).sweep({"walls.gap": [0.006, 1]}, tmp_path, quiet=True)
    assert [row["time"] < 1 for row in summary.cases] == [True, False]
    assert "touched the floor" in summary.cases[0]["message"]
    assert summary.cases[0]["gap"] == pytest.approx(0.005, rel=1e-3)


def test_a_held_gap_stays_and_its_force_is_on_top_of_the_cases(run):
    """At Pe = 0 the free sphere's speed times its drag is the thrust."""
    case = {"walls.gap": 1, "walls.held": True, "physics.peclet": 0, "physics.force": 0.25}
    found = run(case | {"time.end": 2}, FINE)
    rows = found.timeseries
    assert rows.dtype.names[-2:] == ("gap", "holding_force")
    assert (set(rows["gap"]), set(rows["speed"]), set(rows["force"])) == ({1}, {0}, {0.25})
    assert found.summary.holding_force == pytest.approx(-0.066661 * 2.125536 - 0.25, abs=3e-6)


def test_the_error_bars_cover_a_rebounds_speed_and_gap(run):
    case = REBOUND | {"physics.peclet": 6, "time.end": 100}
    mesh = {"mesh.degree": 3, "mesh.radial_cells": 8, "mesh.angular_cells": 6}
    summary = run(case, mesh, error_bar=True).summary
    assert abs(summary.speed - 0.06447) < summary.speed_error < 0.01
    assert abs(summary.gap - 5.4338) < summary.gap_error < 0.5


@slow
def test_a_tolerance_is_met_in_a_rebound(run):
    summary = run(REBOUND | {"physics.peclet": 6, "mesh.tolerance": 1e-4}, mesh={}).summary
    assert abs(summary.speed - 0.07928) < summary.speed_error + 1e-5 < 1.1e-4
