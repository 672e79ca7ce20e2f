"""Steps see the features of a force in the position and the speed. A passive sphere has U = ε."""

import math

import numpy as np
import pytest

import drawn
from phoretic_fem import Case, Simulation, SolverError
from support import QUICK, assert_same_rows, cli, cli_json, flags

PASSIVE = {"physics.activity": 0, "initial.dipole": 0, "time.end": 100}
WALL = {"physics.force": "where(position > 2, -0.5, 0)", "time.end": 80}


@pytest.mark.parametrize("width", [0.2, 0.005])
def test_a_narrow_barrier_stops_the_particle(run, steady, width):
    case = {"physics.activity": 0, "physics.force": f"1 - 2*exp(-((position - 20)/{width})^2)"}
    place = 20 - width * math.sqrt(math.log(2))
    assert run(case).summary.position == pytest.approx(place, abs=1e-6)
    assert steady(case).summary.position == pytest.approx(place, abs=1e-6)


def test_a_barrier_that_moves_is_seen_too(run):
    force = "1 - 1.8*exp(-((position - 20 - 0.1*t)/0.05)^2)"
    found = run(PASSIVE | {"physics.force": force}).summary
    assert found.position == pytest.approx(30 - 0.05 * math.sqrt(math.log(2)), abs=1e-4)


@pytest.mark.parametrize("step", ["auto", 1.0])
@pytest.mark.parametrize(
    ("force", "position"),
    [
        ("where(position < 50.3, 1, 0)", 50.3),
        ("where(position < 50.3, 1, 2)", 50.3 + 2 * 49.7),
        ("where(abs(position - 20.5) < 0.01, 0.1, 1)", 100 - 0.2 + 0.02),
        ("1 + mod(floor(position/20), 2)", 130),
        ("where(position > 5 + 0.1*t, -1, 1)", 15),
    ],
)
def test_steps_end_on_the_jumps(run, force, position, step):
    found = run(PASSIVE | {"physics.force": force, "time.step": step}).summary
    assert found.position == pytest.approx(position, abs=1e-5)
    assert found.warnings == []


def test_a_jump_in_the_time_is_no_feature_of_the_position(run):
    """The spring relaxes the particle toward 1, and from t = 5 on toward −1."""
    case = PASSIVE | {"physics.force": "where(t < 5, 1, -1) - position", "time.end": 6}
    found = run(case | {"time.step": 0.01}).summary
    assert (found.steps, found.warnings) == (600, [])
    assert found.position == pytest.approx(-1 + (2 - math.exp(-5)) / math.e, abs=1e-5)


def test_a_solute_that_pulls_faintly_back_leaves_the_particle_on_the_jump(run):
    found = run({"physics.activity": 0, "physics.force": "where(position < 50, 1, 0)"}).summary
    assert (found.time, found.position) == pytest.approx((1000, 50), abs=1e-6)


def test_a_jump_in_the_speed_comes_at_the_right_time(run):
    """Until then the swimmer is free, and so the free one's rows tell when."""
    case = {"physics.peclet": 7, "time.end": 50, "output.every": 0.05}
    free = run(case).timeseries
    when = np.interp(0.04, free["speed"][400:], free["time"][400:])
    pushed = run(case | {"physics.force": "where(t > 5 and speed > 0.04, 0.02, 0)"}).summary
    timed = run(case | {"physics.force": f"where(t > {when}, 0.02, 0)"}).summary
    assert pushed.position == pytest.approx(timed.position, abs=2e-4)


def test_a_swimmer_rests_at_a_jump_as_it_does_at_a_steep_step(run):
    """The force that holds it is the one that cancels its own speed, −(2/3) c₁."""
    rows = run(WALL).timeseries[40:]
    assert rows["position"] == pytest.approx(2, abs=1e-6)
    assert rows["speed"] == pytest.approx(0, abs=1e-12)
    assert rows["force"] == pytest.approx(2 / 3 * rows["c1"], abs=1e-6)
    smooth = {"physics.force": "-0.25*(1 + tanh((z - 2)/0.001))", "time.tolerance": 1e-6}
    steep = run(WALL | smooth).timeseries[40:]
    assert rows["force"] == pytest.approx(steep["force"], abs=1e-4)


def test_it_leaves_once_the_jump_is_too_low_to_hold_it(run):
    force = "where(position > 1, (t - 10)/10, 1)"
    found = run(PASSIVE | {"physics.force": force, "time.end": 14}).summary
    assert found.position == pytest.approx(1 + 4**2 / 20, abs=1e-4)


def test_a_box_and_a_stepper_let_it_go_and_catch_it_again(run):
    case = PASSIVE | {"physics.force": "-sign(position - place)", "parameters.place": 1}
    boxed = run(case | {"physics.force_box": 3, "time.end": 20}).timeseries
    assert boxed["position"][4:] == pytest.approx(1, abs=1e-6)
    with Simulation(Case.load(None, QUICK | case)).stepper() as particle:
        assert particle.advance(2).position == pytest.approx(1, abs=1e-6)
        particle.set("parameters.place", 1.005)
        assert particle.advance(2).position == pytest.approx(1.005, abs=1e-6)


def test_it_resumes_while_it_rests_on_two_ranks(run, tmp_path):
    case = WALL | {"time.step": 0.5, "time.end": 50}
    whole = run(case)
    cli("run", *flags(QUICK | case | {"time.end": 45}), "--out", tmp_path / "parts", ranks=2)
    run(case, out=tmp_path / "parts", resume=True)
    assert_same_rows(tmp_path / "parts", whole.folder, 1e-5)


def test_in_three_dimensions_it_slides_along_a_curved_wall(run):
    """In a ball of radius 2, under the force f, it slides as tan(α/2) = tan(α₀/2) exp(−|f| t/2)."""
    outside = "x^2 + y^2 + z^2 > 4"
    force = [f"where(t < 3, 1, 0) - where({outside}, x, 0)", 0]
    force.append(f"where(t < 3, 0, 0.4) - where({outside}, z, 0)")
    case = {"physics.force": force, "mesh.azimuthal_modes": 2, "time.end": 8}
    found = run(case | {"physics.mobility": 0}).summary
    angle = 2 * math.atan(math.exp(-0.4 * 5 / 2))
    assert found.displacement == pytest.approx(
        [2 * math.sin(angle), 0, 2 * math.cos(angle)], abs=1e-3
    )


def test_what_cannot_rest_on_a_jump_ends_with_the_reason(run, steady):
    with pytest.raises(SolverError, match=r"physics\.force jumps at position = 2, .* tanh"):
        steady(WALL)
    corner = {"physics.force": ["-sign(x - 1)", "-sign(y - 2)", 0], "mesh.azimuthal_modes": 2}
    with pytest.raises(SolverError, match=r"jumps at y = 2, .* one jump at a time") as failure:
        run(PASSIVE | corner)
    assert failure.value.summary.displacement == pytest.approx([1, 2, 0], abs=1e-5)


@pytest.mark.parametrize("force", [0.02, -0.5])
def test_exponents_are_not_given_across_a_jump(run, force):
    case = {"physics.force": f"where(position > 0.5, {force}, 0)", "time.end": 30}
    found = run(case, lyapunov=1)
    assert found.summary.lyapunov is None
    assert "met a jump of physics.force" in found.summary.warnings[0]


def test_nor_is_an_orbit():
    case = QUICK | {"physics.force": "-0.01*position - 0.001*sign(position)", "physics.peclet": 6}
    with pytest.raises(SolverError, match=r"crosses a jump of the force .* tanh"):
        Simulation(Case.load(None, case)).orbit(out=False, quiet=True)


def test_a_fixed_step_warns_of_a_feature_that_it_steps_over(run):
    force = "1 - 2*exp(-((position - 20.2)/0.05)^2)"
    found = run(PASSIVE | {"physics.force": force, "time.step": 1}).summary
    assert found.warnings == ["physics.force varies too fast for the step: lower time.step"]


# Under the force 2 exp(−t), a passive sphere reaches the position 1 at t = ln 2, with U = 1.
ARRIVAL = math.log(2)
FADING = PASSIVE | {"time.step": 0.1, "output.every": 0.05}


@pytest.mark.parametrize("lag", [-2e-4, -2e-5, 2e-5, 2e-4])
@pytest.mark.parametrize("beyond", [0, 3])
def test_the_error_bar_covers_a_run_that_ends_at_a_jump(run, beyond, lag):
    force = f"where(position < 1, 2*exp(-t), {beyond})"
    case = FADING | {"physics.force": force, "time.end": ARRIVAL + lag}
    found = run(case, error_bar=True).summary
    exact = math.exp(-lag) if lag < 0 else beyond
    assert abs(found.speed - exact) <= found.speed_error


@pytest.mark.parametrize("lag", [-2e-5, 2e-5])
def test_the_error_bar_covers_a_run_that_ends_at_a_steep_step(run, lag):
    force = "exp(-t)*(1 - tanh((position - 1)/1e-6))"
    case = FADING | {"physics.force": force, "time.end": ARRIVAL + lag}
    found = run(case, error_bar=True).summary
    # Past the step, U falls as exp(−2 z/width), which is 1/(1 + 2 lag/width) at a later time.
    exact = math.exp(-lag) if lag < 0 else 1 / (2 * lag / 1e-6)
    assert abs(found.speed - exact) <= found.speed_error


@pytest.mark.parametrize("end", [0.6, 1.0])
def test_a_jump_widens_no_error_bar_of_a_run_that_ends_well_before_or_after_it(run, end):
    case = FADING | {"physics.force": "where(position < 1, 2*exp(-t), -1)", "time.end": end}
    found = run(case, error_bar=True).summary
    assert found.speed_error < 1e-6
    assert found.warnings == []


def test_the_tolerance_is_not_claimed_for_a_run_that_ends_at_a_jump():
    case = PASSIVE | {"physics.force": "where(position < 1, 2*exp(-t), 0)", "mesh.tolerance": 1e-3}
    case["time.end"] = ARRIVAL - 1e-7
    found = Simulation(Case.load(None, case)).run(out=False, quiet=True)
    assert found.speed_error > 1
    assert "abrupt change in the force" in found.warnings[0]


def test_the_error_bars_cover_a_jump_along_a_floor_on_two_ranks(tmp_path):
    """Past x = 0.5 a push of 1 has to be held. The run ends a hair before it gets there."""
    case = drawn.TINY | {"mesh.azimuthal_modes": 1, "walls.gap": 1, "walls.held": True}
    case |= {"physics.activity": 0, "initial.dipole": 0, "physics.force": [1, 0, 0], "time.end": 1}
    speed = Simulation(Case.load(None, case)).run(out=False, quiet=True).velocity[0]
    case |= {"physics.force": [1, 0, "where(x > 0.5, 1, 0)"], "time.end": 0.5 / speed - 1e-7}
    found = cli_json("run", *flags(case), "--error-bar", "--out", tmp_path, ranks=2)
    assert abs(found["holding_force"]) < 1e-3
    assert found["holding_force_error"] > 1
    alone = Simulation(Case.load(None, case)).run(out=False, error_bar=True, quiet=True)
    assert found["holding_force_error"] == pytest.approx(alone.holding_force_error, rel=1e-3)
    assert found["speed_error"] == pytest.approx(alone.speed_error, rel=1e-3)
