"""The weight from `units.density_difference`, against the settling speeds of Stokes and of
Hadamard and Rybczynski."""

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from support import QUICK, cli_json, flags

RADIUS = 25e-6
DIFFUSIVITY = 1e-10
VISCOSITY = 1e-3
DENSITY = 2.0
HEAVY = QUICK | {
    "units.radius": RADIUS,
    "units.diffusivity": DIFFUSIVITY,
    "units.viscosity": "1 mPa s",
    "units.density_difference": "0.002 g/cm3",
    "physics.peclet": 2,
    "time.end": 1,
}
PASSIVE = HEAVY | {"physics.mobility": 0}
# The mesh's error in the drag is below this share.
DRAG_ERROR = 1e-4


def stokes(density=DENSITY, gravity=9.80665):
    """The speed of a rigid sphere along z, in m/s."""
    return -2 / 9 * density * gravity * RADIUS**2 / VISCOSITY


def weight(peclet=2):
    return stokes() / (peclet * DIFFUSIVITY / RADIUS)


def near(value):
    return pytest.approx(value, rel=DRAG_ERROR, abs=1e-12)


def simulation(settings):
    return Simulation(Case.load(None, settings))


def test_a_sphere_sinks_at_stokes_speed():
    summary = simulation(PASSIVE).run(out=False)
    assert summary.speed_si == near(stokes())
    np.testing.assert_allclose(summary.result.timeseries["force"], weight(), rtol=1e-9)


def test_a_light_drop_rises_at_the_speed_of_hadamard_and_rybczynski():
    drop = {"particle.kind": "drop", "particle.viscosity_ratio": 0.5}
    light = {"units.density_difference": -3, "units.gravity": "162 cm/s²"}
    summary = simulation(PASSIVE | drop | light).steady(out=False)
    assert summary.speed_si == near(stokes(-3, 1.62) * 3 * (1 + 0.5) / (2 + 3 * 0.5))


@pytest.mark.parametrize(
    "settings",
    [
        {"physics.force": 0.5},
        {"physics.force": "0.5 + 0*position"},
        {"physics.force": [0.1, 0, 0.5]},
    ],
    ids=["number", "felt", "3D"],
)
def test_a_box_switches_the_force_and_not_the_weight(settings):
    modes = 2 if isinstance(settings["physics.force"], list) else 0
    boxed = {"physics.force_box": 1.5, "time.end": 2, "mesh.azimuthal_modes": modes}
    rows = simulation(PASSIVE | settings | boxed).run(out=False).result.timeseries
    expected = weight() + np.array([0, 0, 0.5])
    assert rows["force"] == near(expected)
    assert rows["speed"] == near(expected)


def test_a_spring_carries_the_weight():
    summary = simulation(PASSIVE | {"physics.force": "-0.5*position"}).steady(out=False)
    assert summary.position == near(weight() / 0.5)


def test_a_jump_carries_the_weight():
    shelf = {"physics.force": "where(position < -0.1, 1, 0)"}
    summary = simulation(PASSIVE | shelf).run(out=False)
    assert summary.position == near(-0.1)
    assert summary.speed == pytest.approx(0, abs=1e-6)


def test_stability_feels_the_weight_as_it_does_a_force():
    heavy = simulation(HEAVY | {"physics.peclet": 6}).stability(out=False, azimuthal=1)
    pulled = QUICK | {"physics.peclet": 6, "physics.force": weight(6)}
    expected = simulation(pulled).stability(out=False, azimuthal=1)
    assert heavy.speed == pytest.approx(expected.speed, abs=1e-9)
    ours, theirs = (summary.azimuthal[0]["eigenvalues"] for summary in (heavy, expected))
    np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize(
    ("key", "end", "speed_si"),
    [
        ("units.density_difference", "-1 g/L", stokes),
        ("units.gravity", 0, lambda gravity: stokes(gravity=gravity)),
        ("physics.peclet", 1, lambda peclet: np.full_like(peclet, stokes())),
        ("physics.force", 0.2, lambda force: stokes() * (1 + force / weight())),
    ],
)
def test_the_weight_follows_a_branch(key, end, speed_si):
    branch = simulation(PASSIVE).continuation(key, end, out=False).result.branch
    values = branch[key.partition(".")[2]]
    assert len(values) > 2
    assert branch["speed_si"] == near(speed_si(values))


def test_a_stepper_changes_the_weight():
    with simulation(PASSIVE | {"units.density_difference": None}).stepper() as particle:
        for key, value, speed in [
            ("units.density_difference", "2 kg/m^3", weight()),
            ("physics.peclet", 4, weight(4)),
            ("physics.force", 0.5, weight(4) + 0.5),
            ("units.gravity", 2 * 9.80665, 2 * weight(4) + 0.5),
            ("units.density_difference", 0, 0.5),
        ]:
            particle.set(key, value)
            assert particle.advance(0.1).speed == near(speed)


def test_a_sweep_takes_densities_with_their_units(tmp_path):
    vary = ["--vary", "units.density_difference=1 g/L,-2"]
    rows = cli_json("sweep", "--steady", *flags(PASSIVE), *vary, "--out", tmp_path / "out")["cases"]
    assert [row["density_difference"] for row in rows] == near([1, -2])
    assert [row["speed_si"] for row in rows] == near([stokes(1), stokes(-2)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"units.viscosity": None}, "units.viscosity is missing, which the weight"),
        ({"units.density_difference": "2 kg"}, "not a unit of density"),
        ({"units.gravity": "1 g"}, "not a unit of acceleration"),
        ({"physics.gravity": 1}, "Did you mean 'units.gravity'"),
        ({"physics.density": 1}, "Did you mean 'units.density_difference'"),
        ({"units.gravity": -9.8}, "units.gravity: must be at least 0"),
    ],
)
def test_a_weight_that_makes_no_sense_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Case.load(None, HEAVY | settings)


def test_gravity_is_idle_without_a_density():
    case = Case.load(None, HEAVY | {"units.density_difference": None, "units.gravity": 1})
    assert case.doubts() == ["units.gravity has no effect without units.density_difference"]
