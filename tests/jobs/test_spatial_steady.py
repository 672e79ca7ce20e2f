"""Steady states in three dimensions, their eigenvalues and their branches."""

import numpy as np
import pytest

import drawn
from phoretic_fem import Case, InputError, Simulation, SolverError
from support import DROP, FAIR, cli_json, flags

slow = pytest.mark.slow

TINY = drawn.TINY | {"mesh.outer_radius": 8, "mesh.azimuthal_modes": 3}
CELL = {"walls.height": 4, "walls.held": True}
ALONG_X = {"initial.dipole": [0.1, 0, 0]}
SWIMMER = CELL | ALONG_X | {"physics.peclet": 6}
CHANNEL = {"walls.height": 3, "walls.held": True, "walls.flow": 0.02, "physics.peclet": 6}
TWISTED = {"physics.activity": "(1 + z)/2", "physics.mobility": "1 + x/2", "initial.dipole": 0}
SURFACTANT = {"lives": "surface", "initial": 1, "mobility": -0.1}


def test_the_swimmer_in_a_cell_is_the_reference_on_one_rank_and_on_two(steady, tmp_path):
    case = SWIMMER | {"mesh.outer_radius": 20, "mesh.azimuthal_modes": 8}
    summary = steady(case, FAIR).summary
    assert summary.velocity == pytest.approx([0.13339, 0, 0], abs=3e-5)
    assert summary.absolute_speed == pytest.approx(0.13339, abs=3e-5)
    assert summary.spin == pytest.approx([0, 0, 0], abs=1e-6)
    shared = cli_json("steady", *flags(FAIR | case), "--out", tmp_path / "shared", ranks=2)
    assert shared["velocity"] == pytest.approx(summary.velocity, abs=1e-6)


@slow
@pytest.mark.parametrize(
    ("settings", "speed", "force"),
    [
        (SWIMMER, 0.13339, 0),
        (ALONG_X | {"walls.gap": 1, "walls.held": True}, 0.10746, -0.07675),
        (ALONG_X | DROP | {"walls.height": 3, "walls.held": True}, 0.15572, 0),
        (ALONG_X | CHANNEL, 0.19234, 0),
        (CHANNEL | {"initial.dipole": [-0.3, 0, 0]}, -0.14317, 0),
    ],
)
def test_steady_swimmers_are_the_references(steady, settings, speed, force):
    summary = steady(settings | {"mesh.azimuthal_modes": 18}, FAIR).summary
    assert summary.velocity == pytest.approx([speed, 0, 0], abs=1e-4)
    assert summary.holding_force == pytest.approx(force, abs=1e-4)


def test_a_free_gap_is_found_where_the_holding_force_is_the_weight(steady):
    held = steady(SWIMMER | {"walls.gap": 0.7}, TINY).summary
    heavy = {"walls.held": False, "walls.gap": 0.75, "physics.force": held.holding_force}
    free = steady(SWIMMER | heavy, TINY).summary
    assert held.holding_force < -0.01
    assert (free.gap, free.position) == pytest.approx((0.7, -0.05), abs=1e-4)
    assert free.velocity == pytest.approx(held.velocity, abs=1e-5)


def test_too_few_modes_for_the_trail_are_warned_of(steady):
    """They leave an error of 2e-4, though near the particle the last of them is faint."""
    (warning,) = steady(SWIMMER | {"mesh.azimuthal_modes": 8}, FAIR).summary.warnings
    assert "last two modes change it" in warning


def test_a_slanting_swimmer_is_the_one_on_the_axis_and_its_turns_are_neutral(steady):
    case = {"physics.peclet": 8, "mesh.outer_radius": 5}
    on_axis = steady(case | {"mesh.azimuthal_modes": 0}, TINY).summary
    slanting = case | {"initial.dipole": [0.06, 0, 0.08], "mesh.azimuthal_modes": 7}
    summary = steady(slanting, TINY, count=1).summary
    assert summary.velocity == pytest.approx(on_axis.speed * np.array([0.6, 0, 0.8]), abs=3e-4)
    assert summary.neutral == [[0, 0], [0, 0]]
    assert summary.stable
    assert summary.stable_in_3d
    assert summary.eigenvalues[0][0] < -0.01


def test_a_hovering_state_has_the_eigenvalue_of_its_mode_once(steady):
    case = CELL | {"physics.peclet": 3, "initial.dipole": 0, "mesh.outer_radius": 8}
    by_mode = steady(case | {"mesh.azimuthal_modes": 0}, FAIR, count=1, azimuthal=1).summary
    result = steady(case | {"mesh.azimuthal_modes": 1}, FAIR, count=2, azimuthal=1)
    expected = by_mode.azimuthal[0]["eigenvalues"][0]
    first, second = result.summary.eigenvalues
    assert first == pytest.approx(expected, abs=1e-6)
    assert second[0] < 0 < first[0]
    assert (result.summary.stable, result.summary.stable_in_3d) == (False, False)
    assert result.summary.azimuthal[0]["eigenvalues"][0] == pytest.approx(expected, abs=1e-6)
    ahead, behind = result.evaluate("c", 0, 2, mode=0, phi=[0.4, 0.4 + np.pi])
    assert ahead == pytest.approx(-behind)
    assert len(result.plot("modes").axes[0].images) == 1


@slow
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (CELL | {"physics.peclet": 3, "initial.dipole": 0}, [0.02796, 0]),
        ({"physics.peclet": 8, "physics.force": 0.01, "initial.dipole": -0.3}, [0.004074, 0]),
    ],
)
def test_the_eigenvalue_that_grows_is_the_reference(steady, settings, expected):
    summary = steady(settings | {"mesh.azimuthal_modes": 1}, FAIR, count=1).summary
    assert summary.eigenvalues[0] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(
    "settings",
    [
        TWISTED | {"physics.activity": "(2 + z + y)/3"},
        pytest.param({"particle.aspect_ratio": 1.5, "physics.force": [0.1, 0, 0.1]}, marks=slow),
        pytest.param(DROP | ALONG_X | CELL | {"species.g": SURFACTANT}, marks=slow),
    ],
)
def test_a_steady_state_is_where_a_run_settles(run, steady, settings):
    """The first is a helix. The second turns toward its force, and the third conserves a total."""
    case = settings | {
        "physics.peclet": 4,
        "time.end": 1500 if "walls.held" in settings else 600,
        "output.every": 100,
    }
    found = steady(case, TINY).summary
    late = run(case | {"time.tolerance": 1e-3}, TINY).summary
    assert found.absolute_speed == pytest.approx(late.absolute_speed, abs=1e-5)
    assert np.linalg.norm(found.spin) == pytest.approx(np.linalg.norm(late.spin), abs=1e-5)
    pitch = np.dot(found.velocity, found.spin)
    assert pitch == pytest.approx(np.dot(late.velocity, late.spin), abs=1e-6)
    assert (found.species or {}).get("g", {}) == pytest.approx((late.species or {}).get("g", {}))


def test_a_janus_sphere_finds_its_tilt_against_the_wall(run, steady):
    case = {"physics.peclet": 0, "physics.activity": "(1 + x)/2", "physics.mobility": "1 + x"}
    case |= CELL | {"walls.gap": 0.3, "time.end": 1500, "output.every": 500}
    found = steady(case, TINY, count=1).summary
    late = run(case, TINY).summary
    assert found.velocity == pytest.approx(late.velocity, abs=1e-5)
    assert found.axis == pytest.approx(late.axis, abs=1e-4)
    assert found.spin == pytest.approx([0, 0, 0], abs=1e-7)
    assert found.stable


def test_a_pattern_that_keeps_rolling_has_no_steady_state(steady):
    case = CELL | {"physics.peclet": 0, "walls.gap": 0.5, "walls.flow": 0.5, "time.end": 50}
    with pytest.raises(SolverError, match="its pattern keeps turning through the particle's frame"):
        steady(case | {"physics.activity": "1 + z/2", "mesh.azimuthal_modes": 1}, TINY)


def test_a_branch_follows_the_flow(follow):
    case = CELL | {"physics.peclet": 0, "walls.gap": 0.5, "physics.mobility": 0}
    result = follow(case | {"mesh.azimuthal_modes": 1}, "walls.flow", 2, FAIR)
    rows = result.branch
    assert rows["ux"] == pytest.approx(1.244070 * rows["flow"], abs=1e-5)
    assert rows["absolute_speed"] == pytest.approx(rows["ux"])
    assert result.summary.spin == pytest.approx([0, 2 * 0.174768, 0], abs=1e-5)
    assert result.plot().axes[0].get_ylabel() == "speed $|U|$"


@slow
def test_a_branch_sets_off_along_the_cell_where_its_mode_does(follow, steady):
    rest = CELL | {"physics.peclet": 1.5, "initial.dipole": 0}
    by_mode = follow(rest | {"mesh.azimuthal_modes": 0}, "physics.peclet", 4, TINY, azimuthal=1)
    summary = follow(rest, "physics.peclet", 4, TINY, switch=True).summary
    (onset,) = summary.events
    assert onset["kind"] == "branch_point"
    assert onset["value"] == pytest.approx(by_mode.summary.events[0]["value"], abs=1e-3)
    swimmer = steady(SWIMMER | {"physics.peclet": 4}, TINY).summary
    assert summary.absolute_speed == pytest.approx(swimmer.absolute_speed, abs=1e-6)


def test_what_only_the_axis_can_do_stays_there_and_says_so(steady):
    summary = steady({"physics.peclet": 2, "physics.force": 0.1}, TINY, method="picard").summary
    assert summary.velocity is None
    assert any("has no effect, since Picard's" in text for text in summary.warnings)
    simulation = Simulation(Case.load(None, TINY | SWIMMER))
    with pytest.raises(InputError, match=r"each value of walls\.height would need new tables"):
        simulation.continuation("walls.height", 3, out=False)


def test_automatic_modes_need_a_tolerance():
    with pytest.raises(InputError, match=r'"auto" needs mesh\.tolerance'):
        Case.load(None, {"mesh.azimuthal_modes": "auto"})
    with pytest.raises(InputError, match="expected a whole number or 'auto'"):
        Case.load(None, {"mesh.azimuthal_modes": "many"})


def test_automatic_modes_meet_the_tolerance(steady):
    case = {"physics.peclet": 0, "physics.activity": "exp(3*x)/10", "mesh.outer_radius": 8}
    case |= {"mesh.azimuthal_modes": "auto", "mesh.tolerance": 1e-4}
    case |= {"physics.mobility": "exp(x)"}
    result = steady(case, {"output.picture": False})
    finest = steady(case | {"mesh.azimuthal_modes": 12, "mesh.tolerance": None}, FAIR)
    summary = result.summary
    assert summary.mesh["azimuthal_modes"] == result.case.mesh.azimuthal_modes > 4
    assert abs(summary.velocity[0] - finest.summary.velocity[0]) <= summary.speed_error <= 1e-4


@slow
def test_automatic_modes_find_the_swimmer_in_a_cell(steady):
    case = SWIMMER | {"mesh.azimuthal_modes": "auto", "mesh.tolerance": 1e-4}
    summary = steady(case, {"output.picture": False}).summary
    assert summary.speed_error <= 1e-4
    assert summary.absolute_speed == pytest.approx(0.13339, abs=summary.speed_error + 1e-5)


def test_a_run_that_outgrows_its_modes_takes_more(run, monkeypatch, tmp_path):
    monkeypatch.setattr("phoretic_fem.jobs.trials._HORIZON", 0.5)
    case = {"physics.activity": "1 + where(t > 1, x^5, 0)", "physics.peclet": 1, "time.end": 3}
    case |= {"mesh.azimuthal_modes": "auto", "mesh.tolerance": 1e-2, "mesh.outer_radius": 3}
    mesh = drawn.TINY | {"mesh.degree": 6, "mesh.radial_cells": 3, "time.step": 0.05}
    early = run(case | {"time.end": 0.5}, mesh, out=tmp_path / "grown").summary
    late = run(case, mesh, out=tmp_path / "grown", resume=True).summary
    assert early.mesh["azimuthal_modes"] == 4
    assert late.mesh["azimuthal_modes"] > 5


@pytest.mark.parametrize(
    "key",
    [
        "physics.force",
        *(
            pytest.param(key, marks=slow)
            for key in (
                *(f"physics.{name}" for name in ("peclet", "activity", "mobility", "gradient")),
                *(f"species.s.{name}" for name in ("diffusivity", "activity", "far", "reaction")),
                "units.density_difference",
                "parameters.pull",
            )
        ),
    ],
)
def test_a_branch_ends_on_the_steady_state_of_its_last_value(steady, key):
    case = {"physics.peclet": 1, "physics.force": 0.1, "mesh.azimuthal_modes": 1}
    case |= {"species.s": {"activity": 0.5, "mobility": "s"}}
    case |= {"units": {"radius": 1e-3, "diffusivity": 1e-3, "viscosity": 1e-6}}
    case |= {"units.density_difference": 0.01}
    if key == "parameters.pull":
        case |= {"parameters.pull": 0.1, "physics.force": ["pull", 0, 0.1]}
    first = Case.load(None, TINY | case)
    end = 0.7 if key.endswith("diffusivity") else 0.03  # at 0.03, s would pile up thirtyfold
    branch = Simulation(first).continuation(key, end, out=False, quiet=True)
    last = Simulation(first.replace({key: end})).steady(out=False, quiet=True)
    assert branch.velocity == pytest.approx(last.velocity, abs=1e-6)


def test_just_past_the_onset_the_swimmer_is_found_and_not_the_state_of_rest(steady):
    """Along this floor the onset is at Pe = 2.79, and a dipole fades for a long time."""
    floor = {"walls.gap": 1, "walls.held": True, "mesh.outer_radius": 40, "time.end": 10_000}
    floor |= {"mesh.azimuthal_modes": 3, "initial.dipole": [0.3, 0, 0], "physics.peclet": 3}
    faster = steady(floor | {"physics.peclet": 3.2})
    from_above = steady(floor | {"initial.from": faster.folder}).summary.absolute_speed
    assert from_above > 0.01
    assert steady(floor).summary.absolute_speed == pytest.approx(from_above, abs=1e-6)


def test_just_below_the_onset_the_state_is_at_rest_in_every_direction():
    """The fading dipole's turns are neutral no longer, once it has gone."""
    mesh = {"degree": 5, "radial_cells": 8, "angular_cells": 6, "first_cell": 0.4}
    settings = {f"mesh.{key}": value for key, value in mesh.items()}
    settings |= {
        "mesh.azimuthal_modes": 10,
        "initial.dipole": [0.1, 0, 0.03],
        "physics.peclet": 3.8,
    }
    found = Simulation(Case.load(None, settings)).steady(out=False, quiet=True)
    assert found.absolute_speed < 1e-6
