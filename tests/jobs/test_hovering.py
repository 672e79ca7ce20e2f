"""Steady states, their stability, branches and orbits, along the normal of plane walls."""

import math

import pytest

from phoretic_fem import Case, Simulation, SolverError
from support import DROP, QUICK, cli_json, flags

slow = pytest.mark.slow

MIRROR = {"walls.kind": "mirror"}
MESH = QUICK | {"mesh.degree": 5}
COARSE = QUICK | {"mesh.degree": 3, "mesh.radial_cells": 6, "mesh.angular_cells": 6}
BOUNCING = {"physics.peclet": 6, "walls.gap": 3, "physics.force": -0.05084}


def held(peclet, gap):
    return {"physics.peclet": peclet, "walls.gap": gap, "walls.held": True}


def test_the_force_that_holds_a_particle_and_its_error_bar(steady):
    summary = steady(held(6, 1), error_bar=True).summary
    assert (summary.gap, summary.speed) == (1, 0)
    assert abs(summary.holding_force + 0.24418) < summary.holding_force_error + 1e-5 < 2e-3


def test_a_tolerance_applies_to_the_holding_force(steady):
    summary = steady(held(2, 1) | {"mesh.tolerance": 1e-5}, mesh={}).summary
    assert summary.holding_force == pytest.approx(-0.16533, abs=1.5e-5)
    assert 0 < summary.speed_error < 1e-5


def test_a_heavy_particle_finds_its_gap_and_sets_off_along_the_floor(steady):
    case = {"physics.peclet": 6, "walls.gap": 1.3, "physics.force": -0.24418}
    summary = steady(case, MESH, count=2, azimuthal=1).summary
    assert summary.gap == pytest.approx(1, abs=1e-3)
    assert summary.position == pytest.approx(summary.gap - 1.3)
    assert (summary.stable, summary.stable_in_3d) == (True, False)
    assert summary.azimuthal[0]["eigenvalues"][0] == pytest.approx([0.03387, 0], abs=5e-5)


def test_a_lighter_one_starts_to_bounce_on_two_ranks(tmp_path):
    case = flags(MESH | BOUNCING | {"output.picture": "false"})
    options = ["--count", 2, "--azimuthal", 0, "--out", tmp_path]
    summary = cli_json("stability", *case, *options, ranks=2)
    assert summary["gap"] == pytest.approx(3, abs=1e-3)
    assert summary["eigenvalues"][0] == pytest.approx([0.00294, 0.02226], abs=5e-5)


def test_between_two_walls_a_particle_sets_off_sideways(steady):
    case = {"physics.peclet": 3, "walls.height": 4}
    summary = steady(case, MESH, count=1, azimuthal=1).summary
    assert summary.gap == pytest.approx(1, abs=1e-9)
    assert summary.azimuthal[0]["eigenvalues"][0] == pytest.approx([0.02796, 0], abs=5e-5)


@pytest.mark.parametrize("particle", [MIRROR, pytest.param(DROP, marks=slow)])
def test_far_from_the_floor_a_sideways_mode_is_the_open_fluids(steady, particle):
    """At rest and with a sink, so that nothing reaches the floor."""
    case = {"physics.peclet": 12, "physics.sink": 0.5, "initial.dipole": 0}
    kind = {"particle.kind": particle.get("particle.kind", "rigid")}
    rate = steady(case | kind, MESH, count=1).summary.eigenvalues[0][0]
    case |= particle | {"walls.gap": 30, "walls.held": True}
    found = steady(case, MESH, count=1, azimuthal=1).summary
    assert rate > -0.5 / 12, "this is the swimming mode, and not the sink's decay"
    assert found.azimuthal[0]["eigenvalues"][0][0] == pytest.approx(rate, abs=2e-5)


def test_a_particle_that_would_turn_against_the_wall_is_not_checked_for_that(steady):
    case = held(1, 1) | {"particle.aspect_ratio": 1.5}
    summary = steady(case, COARSE, count=1, azimuthal=2).summary
    assert [entry["m"] for entry in summary.azimuthal] == [2]
    assert "m = 1 was not checked, since the particle would roll" in summary.message
    assert summary.stable_in_3d is None


def test_at_pe_0_a_spring_on_the_gap_relaxes_at_its_stiffness_over_the_drag(steady):
    case = {"physics.peclet": 0, "physics.mobility": 0, "physics.force": "1 - gap"}
    summary = steady(case | {"walls.gap": 1.4}, MESH, count=1).summary
    assert summary.gap == pytest.approx(1, abs=1e-8)
    assert summary.eigenvalues[0] == pytest.approx([-1 / 2.125536, 0], abs=1e-5)


def test_where_no_gap_balances_the_force_it_says_so(steady):
    case = {"physics.peclet": 0, "walls.gap": 1, "physics.force": 0.1}
    with pytest.raises(SolverError, match=r"no gap balances .* from 0\.005 to 1000 .* pushed up"):
        steady(case, COARSE)


def test_a_branch_in_the_held_gap_passes_through_the_reference_forces(follow):
    rows = follow(held(6, 3), "walls.gap", 1).branch
    assert rows["gap"][[0, -1]] == pytest.approx([3, 1])
    assert rows["holding_force"][[0, -1]] == pytest.approx([-0.05084, -0.24418], abs=3e-4)


@slow
def test_a_branch_in_the_weight_finds_where_bouncing_begins_and_an_orbit_follows(follow):
    """A run from the end of the branch of orbits has that orbit's period."""
    case = BOUNCING | {"physics.force": -0.07, "walls.gap": 2.5}
    found = follow(case, "physics.force", -0.05, COARSE, orbits=True)
    (hopf,) = found.summary.events
    assert (hopf["kind"], hopf["criticality"]) == ("hopf", "supercritical")
    assert found.summary.period == pytest.approx(2 * math.pi / 0.02226, rel=0.2)
    settings = COARSE | case | {"physics.force": -0.05, "initial.from": found.folder}
    with Simulation(Case.load(None, settings)).stepper() as particle:
        first = particle.state.gap
        halfway = particle.advance(found.summary.period / 2).gap
        assert particle.advance(found.summary.period / 2).gap == pytest.approx(first, abs=5e-3)
    assert abs(halfway - first) > 0.05


def test_a_shaken_spring_on_the_gap_has_a_periodic_orbit():
    """For a small swing the drag is that at the gap 1, and the motion is linear."""
    force = "1 - gap + 0.01*sin(t)"
    case = {"physics.peclet": 0, "physics.mobility": 0, "walls.gap": 1, "physics.force": force}
    settings = QUICK | case | {"time.step": 0.125}
    summary = Simulation(Case.load(None, settings)).orbit(False, quiet=True)
    drag = 2.125536
    assert summary.amplitude == pytest.approx(0.01 / math.hypot(drag, 1), rel=5e-3)
    assert summary.multipliers[0][0] == pytest.approx(math.exp(-2 * math.pi / drag), rel=1e-2)
