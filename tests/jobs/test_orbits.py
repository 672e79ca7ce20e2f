"""Periodic orbits, their branches and Lyapunov exponents, of the particle."""

import math

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation, SolverError, signals
from phoretic_fem.case.cycles import driving_period
from phoretic_fem.dynamics.shooting import PeriodMap
from support import QUICK, VARIANTS, cli, cli_json, flags

SPRING = VARIANTS["spring"]
# In so small a sphere all modes are far apart, and soon gone.
SMALL = {
    "physics.peclet": 2, "mesh.outer_radius": 10, "mesh.radial_cells": 5, "mesh.angular_cells": 4,
    "time.end": 400, "output.every": 10,
}  # fmt: skip
ON_OFF = SMALL | {"physics.force": 0.05, "physics.force_box": 10}


def simulation(*settings):
    merged = dict(QUICK)
    for one in settings:
        merged |= one
    return Simulation(Case.load(None, merged))


def signal_at_shot(patch, count):
    """As if a signal came once so many periods have been covered."""
    shoot = PeriodMap.shoot

    def counted(self, *arguments, **options):
        if self.shots >= count:
            patch.setattr(signals, "received", lambda: 15)
        return shoot(self, *arguments, **options)

    patch.setattr(PeriodMap, "shoot", counted)


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    return simulation(SPRING).orbit(tmp_path_factory.mktemp("spring"), quiet=True)


def test_the_springs_orbit(spring):
    rows = spring.result.timeseries
    assert spring.period == pytest.approx(494.572, abs=0.005)
    assert (rows["position"].min(), rows["position"].max()) == pytest.approx(
        (-2.4817, 2.4817), abs=2e-4
    )
    assert spring.mean_speed == pytest.approx(0, abs=1e-6)
    assert spring.stable
    # Diffusion in the sphere of radius R, in which the particle is all but a point.
    slowest = [[math.exp(-((k / 100) ** 2) * 494.572 / 6), 0] for k in (math.pi, 4.4934, 5.7635)]
    assert np.array(spring.multipliers) == pytest.approx(np.array(slowest), abs=3e-3)
    assert rows["time"][-1] == spring.period
    assert rows[-1].tolist()[1:] == pytest.approx(rows[0].tolist()[1:], abs=3e-5)
    assert Result(spring.folder).summary == spring


@pytest.mark.slow
def test_an_orbit_is_found_from_one_at_another_number(spring):
    settings = {"physics.peclet": 5.9, "initial.from": spring.folder}
    found = simulation(SPRING, settings).orbit(False, quiet=True)
    # The swing grows as the root of the distance from the Hopf point.
    expected = math.sqrt((5.9 - 5.74605) / (6 - 5.74605))
    assert found.amplitude / spring.amplitude == pytest.approx(expected, rel=0.02)


def test_a_forced_orbit_is_where_a_fine_run_ends_up():
    found = simulation(ON_OFF).orbit(False, quiet=True)
    settings = {"time.end": 320, "time.tolerance": 3e-7, "output.every": 0.1}
    rows = simulation(ON_OFF, settings).run(False, quiet=True).result.timeseries[-201:]
    assert found.period == 20
    assert found.mean_speed == pytest.approx(np.ptp(rows["position"]) / 20, abs=1e-6)
    ours = found.result.timeseries
    assert ours["speed"][:-1] == pytest.approx(rows["speed"][:-1], abs=1e-5)
    assert (ours["force"][:-1] == rows["force"][:-1]).all()


def test_without_memory_the_speed_follows_the_force():
    settings = {"physics.peclet": 0, "physics.force": "0.02 + 0.05*sin(t/3)"}
    found = simulation(SMALL, settings).orbit(False, quiet=True)
    assert (found.period, found.mean_speed, found.amplitude) == pytest.approx(
        (6 * math.pi, 0.02, 0.05), rel=1e-3
    )


@pytest.mark.slow
def test_a_conserved_total_adds_no_multiplier_and_no_exponent():
    towed = simulation(SMALL, VARIANTS["insoluble"])
    rate = towed.stability(False, azimuthal=0, quiet=True).eigenvalues[0][0]
    assert towed.run(False, lyapunov=1, quiet=True).lyapunov == pytest.approx([rate], rel=2e-3)
    shaken = simulation(SMALL, VARIANTS["insoluble"], {"physics.force": "0.1 + 0.001*sin(t)"})
    found = shaken.orbit(False, quiet=True)
    assert found.multipliers[0] == pytest.approx([math.exp(2 * math.pi * rate), 0], abs=1e-3)
    assert found.species["g"]["total"] == pytest.approx(4 * math.pi, rel=1e-6)


def test_a_state_that_settles_has_no_orbit():
    with pytest.raises(SolverError, match=r"settles on a steady state, with U = 0\.0862") as caught:
        simulation({"physics.peclet": 10}).orbit(False, quiet=True)
    assert caught.value.summary.status == "failed"


@pytest.mark.parametrize(
    ("settings", "period"),
    [
        ({"physics.force": 0.1}, None),
        ({"physics.force": 0.1, "physics.force_box": 500}, 1000),
        ({"physics.force": "sin(t/2) + cos(t/3 + 1)"}, 12 * math.pi),
        ({"physics.force": "abs(sin(w*t))", "parameters.w": 0.1}, 10 * math.pi),
        ({"physics.force": "floor(t/7) % 3"}, 21),
        ({"physics.activity": "where(mod(t, 30) < 10, 1, cos(theta))"}, 30),
        ({"physics.force": "sin(2*pi*t/30)", "physics.force_box": 10}, 60),
    ],
)
def test_the_period_of_a_case(settings, period):
    assert driving_period(Case.load(None, settings)) == pytest.approx(period)


@pytest.mark.parametrize(
    "force", ["t/100", "sin(t) + sin(sqrt(2)*t)", "sin(t)*(t < 500)", "sin(t^2)"]
)
def test_a_force_that_does_not_repeat_is_refused(force):
    with pytest.raises(InputError, match=r"physics\.force: an orbit needs a case that repeats"):
        simulation({"physics.force": force}).orbit(False)


def test_what_else_is_refused():
    with pytest.raises(InputError, match="only axisymmetric"):
        simulation({"mesh.azimuthal_modes": 2, "initial.dipole": [0.1, 0, 0]}).orbit(False)
    with pytest.raises(InputError, match="--azimuthal"):
        simulation().continuation("physics.peclet", 20, False, orbits=True, azimuthal=1)
    with pytest.raises(InputError, match="what varies in time"):
        simulation(ON_OFF).continuation("physics.force", 0, False, orbits=True)
    for count in (-1, 33, 1.5, True):
        with pytest.raises(InputError, match="--lyapunov must be from 0 to 32"):
            simulation().run(False, lyapunov=count)


@pytest.mark.slow
def test_an_interrupted_search_goes_on(tmp_path, monkeypatch, spring):
    with monkeypatch.context() as patch:
        signal_at_shot(patch, 6)
        with pytest.raises(Interrupted):
            simulation(SPRING).orbit(tmp_path, quiet=True)
    before = (tmp_path / "run.log").read_text()
    found = simulation(SPRING).orbit(tmp_path, resume=True, quiet=True)
    assert found.period == pytest.approx(spring.period, abs=0.005)
    assert "nearly repeats" not in (tmp_path / "run.log").read_text().removeprefix(before)


def test_a_steady_states_exponents_are_its_eigenvalues_also_if_resumed(tmp_path):
    values = simulation(SMALL).stability(False, count=2, azimuthal=0, quiet=True).eigenvalues
    simulation(SMALL, {"time.end": 200}).run(tmp_path, lyapunov=2, quiet=True)
    with pytest.raises(InputError, match="began with 2 exponents"):
        simulation(SMALL).run(tmp_path, lyapunov=1, resume=True, quiet=True)
    found = simulation(SMALL).run(tmp_path, resume=True, quiet=True)
    assert found.lyapunov == pytest.approx([value for value, _ in values], rel=2e-3)
    assert max(found.lyapunov_error) < 1e-4


def test_a_short_run_has_no_exponents():
    found = simulation(SMALL, {"time.end": 0.01}).run(False, lyapunov=1, quiet=True)
    assert found.lyapunov is None
    assert "too few steps" in found.warnings[0]


def test_a_branch_without_a_hopf_point_has_no_orbits():
    with pytest.raises(SolverError, match="no Hopf point") as caught:
        simulation(SMALL).continuation("physics.peclet", 3, False, orbits=True, quiet=True)
    assert caught.value.summary.value == 3


@pytest.mark.slow
def test_exponents_in_3d_have_the_three_dipoles_and_nothing_of_the_pose():
    values = simulation(SMALL).stability(False, count=2, azimuthal=0, quiet=True).eigenvalues
    found = simulation(SMALL, {"mesh.azimuthal_modes": 2}).run(False, lyapunov=4, quiet=True)
    assert found.lyapunov == pytest.approx([values[0][0], *[values[1][0]] * 3], rel=2e-3)


@pytest.mark.slow
def test_an_orbits_first_exponent_is_zero(spring):
    settings = {"initial.from": spring.folder, "time.end": 12_000, "output.every": 10}
    found = simulation(SPRING, settings).run(False, lyapunov=1, quiet=True)
    assert abs(found.lyapunov[0]) < found.lyapunov_error[0] < 3e-4


@pytest.mark.slow
def test_the_springs_orbits_from_their_hopf_point(tmp_path, monkeypatch):
    start = simulation(SPRING, {"physics.peclet": 5, "initial.dipole": 0})
    with monkeypatch.context() as patch:
        signal_at_shot(patch, 120)
        with pytest.raises(Interrupted):
            start.continuation("physics.peclet", 6, tmp_path, orbits=True, quiet=True)
    found = start.continuation("physics.peclet", 6, tmp_path, orbits=True, resume=True, quiet=True)
    (hopf,), rows = found.events, found.result.branch
    assert (hopf["value"], hopf["criticality"]) == (
        pytest.approx(5.74605, abs=2e-5),
        "supercritical",
    )
    orbits = rows[rows["amplitude"] > 0]
    assert orbits["stable"].all()
    assert (np.diff(orbits["peclet"]) > 0).all()
    at_birth = np.polyval(np.polyfit(orbits["peclet"][:3], orbits["period"][:3], 2), 5.74605)
    assert at_birth == pytest.approx(2 * math.pi / 0.0127153, abs=0.01)
    assert (found.value, found.period) == (6, pytest.approx(494.572, abs=0.005))
    labels = found.result.plot("branch").axes[0].get_legend_handles_labels()[1]
    assert "orbits: the range of $U$" in labels
    assert "an orbit at $t$ = 0" in found.result.plot("field").axes[0].get_title()


@pytest.mark.slow
def test_orbits_that_shrink_end_at_their_hopf_point(spring):
    found = simulation(SPRING, {"initial.from": spring.folder}).continuation(
        "physics.peclet", 5, False, orbits=True, quiet=True
    )
    assert "shrink to a steady state" in found.message
    assert found.value == pytest.approx(5.74605, abs=1e-3)
    assert not found.events


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "key", "end"),
    [
        (ON_OFF, "physics.force", 0.1),
        ({"physics.force": "0.05*sin(w*t)^2", "parameters.w": 0.2}, "parameters.w", 0.3),
        (ON_OFF | {"particle.kind": "drop"}, "particle.viscosity_ratio", 2),
        (ON_OFF | VARIANTS["fuel"], "species.f.far", 1.2),
    ],
)
def test_a_branch_of_forced_orbits_ends_on_the_orbit_that_is_there(settings, key, end):
    found = simulation(SMALL, settings).continuation(key, end, False, orbits=True, quiet=True)
    there = Simulation(simulation(SMALL, settings).case.replace({key: end})).orbit(
        False, quiet=True
    )
    last = found.result.branch[-1]
    assert (last["period"], last["speed"]) == pytest.approx(
        (there.period, there.mean_speed), rel=3e-5
    )


@pytest.mark.slow
def test_two_ranks_find_the_same(tmp_path, spring):
    found = cli_json("orbit", *flags(QUICK | SPRING), "--out", tmp_path / "orbit", ranks=2)
    assert found["period"] == pytest.approx(spring.period, abs=1e-3)
    assert np.array(found["multipliers"]) == pytest.approx(np.array(spring.multipliers), abs=2e-3)
    options = ("--from", tmp_path / "orbit", "--vary", "physics.peclet", "--to", 6.01, "--orbits")
    done = cli("continue", *flags(QUICK | SPRING), *options, "--out", tmp_path / "on", ranks=2)
    assert "ending at peclet = 6.01" in done.stdout
    alone = simulation(SMALL).run(False, lyapunov=2, quiet=True)
    both = cli_json(
        "run", *flags(QUICK | SMALL), "--lyapunov", 2, "--out", tmp_path / "run", ranks=2
    )
    assert both["lyapunov"] == pytest.approx(alone.lyapunov, rel=1e-4)
