"""`steady --slopes`, against a spectral solver and against the differences of whole jobs."""

import pytest
import ufl

from phoretic_fem import Case, InputError, Simulation
from support import DROP, FAIR, QUICK, VARIANTS, cli, cli_json, flags

REFERENCE = {
    "physics.peclet": 0.001132,
    "physics.force": 1.084495,
    "physics.sink": -0.188958,
    "physics.damkohler": -0.104339,
}
LABORATORY = DROP | {
    "units.radius": "25 um",
    "units.diffusivity": 1e-10,
    "units.viscosity": 1e-3,
    "units.activity": 1e-7,
    "units.tension_slope": 8e-6,
    "units.density_difference": 0.3,
    "physics.force": "1 pN",
    "physics.sink": "0.005 1/s",
}
PATTERN = {"parameters.k": 0.7, "physics.activity": "1 + k^2*z", "physics.mobility": "exp(-k*c)"}
slow = pytest.mark.slow


def solved(settings, start=None, terms=(), **options):
    simulation = Simulation(Case.load(None, QUICK | settings), terms=terms, start=start)
    return simulation.steady(False, quiet=True, **options)


def assert_agree_with_differences(settings, keys, entry="speed", terms=(), tolerance=2e-6):
    found = solved(settings, slopes=keys, terms=terms)
    slopes = found.slopes if "speed" in entry else getattr(found, f"{entry}_slopes")
    for key in keys:
        value = found.result.case.settings()[key]
        step = 3e-4 * (abs(value) or 0.1)
        more, less = (
            getattr(solved(settings | {key: value + change}, found.result, terms), entry)
            for change in (step, -step)
        )
        size = abs(value) or 1
        difference = (more - less) / (2 * step)
        assert size * slopes[key] == pytest.approx(size * difference, rel=1e-4, abs=tolerance), key


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_swimmers_slopes_are_those_of_a_spectral_solver(ranks, tmp_path):
    settings = flags(QUICK | {"physics.sink": 0.04, "mesh.degree": 6})
    options = ["--slopes", ",".join(REFERENCE), "--out", tmp_path]
    summary = cli_json("steady", *settings, *options, ranks=ranks)
    assert summary["slopes"] == pytest.approx(REFERENCE, abs=2e-6)
    assert not summary["warnings"]


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        (PATTERN, ["parameters.k"]),
        (LABORATORY, ["units.radius", "units.density_difference", "particle.viscosity_ratio"]),
        pytest.param(LABORATORY, ["units.diffusivity", "units.activity"], marks=slow),
        pytest.param(DROP | {"particle.slip_ratio": 0.3}, ["particle.slip_ratio"], marks=slow),
        pytest.param(VARIANTS["fuel"], ["species.f.far", "species.f.diffusivity"], marks=slow),
        pytest.param(VARIANTS["soluble"], ["species.g.mobility", "physics.peclet"], marks=slow),
        pytest.param(VARIANTS["leaking"], ["species.s.reaction"], marks=slow),
        pytest.param(VARIANTS["insoluble"], ["physics.force", "physics.peclet"], marks=slow),
        pytest.param({"tube.radius": 2, "physics.peclet": 6}, ["tube.flow"], marks=slow),
        pytest.param({"physics.peclet": 2}, ["physics.gradient"], marks=slow),
        pytest.param(
            {"physics.surface_concentration": 1, "physics.force": 0.1, "physics.gradient": 0},
            ["physics.surface_concentration"],
            marks=slow,
        ),
        pytest.param(
            {"parameters.k": 0.5, "physics.force": "0.02 - k*speed^2"}, ["parameters.k"], marks=slow
        ),
    ],
)
def test_slopes_are_the_differences_of_whole_jobs(settings, keys):
    assert_agree_with_differences(settings, keys)


@slow
def test_a_scripts_parameter_has_its_slope():
    def crowding(f):
        return f.rho * f.parameters["k"] * f.c * ufl.dot(ufl.grad(f.c), ufl.grad(f.q)) * f.dx

    assert_agree_with_differences({"parameters.k": 0.2}, ["parameters.k"], terms=[crowding])


@pytest.mark.parametrize(
    ("settings", "keys", "entry"),
    [
        ({"walls.gap": 1, "walls.held": True}, ["walls.gap", "physics.peclet"], "holding_force"),
        pytest.param({"walls.gap": 1, "physics.force": -0.1}, ["physics.force"], "gap", marks=slow),
    ],
)
def test_beside_a_wall_the_gap_or_its_force_has_slopes(settings, keys, entry):
    assert_agree_with_differences(settings | {"physics.peclet": 2}, keys, entry, tolerance=2e-5)


@slow
def test_in_a_cell_the_slopes_are_those_of_the_absolute_speed():
    cell = {"walls.height": 4, "walls.held": True, "initial.dipole": [0.1, 0, 0]}
    settings = FAIR | cell | {"mesh.azimuthal_modes": 6, "mesh.degree": 4, "physics.peclet": 4}
    assert_agree_with_differences(settings, ["physics.peclet"], "absolute_speed", tolerance=1e-4)


def test_near_the_fold_the_slopes_are_said_to_diverge():
    far = solved({"physics.peclet": 25}, slopes="physics.force")
    near = solved({"physics.peclet": 26.8}, far.result, slopes="physics.force")
    assert not any("diverge" in warning for warning in far.warnings)
    assert any("diverge" in warning for warning in near.warnings)


@pytest.mark.parametrize(
    ("settings", "keys", "cause"),
    [
        ({}, ["physics.pecle"], "physics.pecle"),
        ({}, ["particle.aspect_ratio"], "particle.aspect_ratio: a slope needs"),
        ({}, ["physics.sink", "Physics.Sink"], "twice"),
        ({}, [""], "dotted keys"),
        ({}, ["units.radius"], "units.radius: the case must"),
        (LABORATORY | {"tube.radius": "60 um"}, ["units.radius"], "it changes tube.radius"),
        (LABORATORY, ["physics.peclet"], "physics.peclet: .units. fixes"),
        ({"parameters.k": 0.5, "physics.activity": "z > k"}, ["parameters.k"], "moves a jump"),
    ],
)
def test_a_key_without_a_slope_is_refused_by_name(settings, keys, cause, no_files):
    with pytest.raises(InputError, match=cause):
        Simulation(Case.load(None, settings)).steady(slopes=keys)


def test_the_command_prints_the_slopes(tmp_path):
    """Without activity U = ε."""
    settings = flags(QUICK | {"physics.activity": 0})
    printed = cli("steady", *settings, "--slopes", "physics.force", "--out", tmp_path).stdout
    assert printed.splitlines()[1].startswith("dU/d(physics.force) = ")
    assert float(printed.split()[-1]) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("in_memory", [True, False])
def test_a_start_from_a_result_keeps_to_its_branch(in_memory, tmp_path):
    backward = Simulation(Case.load(None, QUICK | {"initial.dipole": -0.1}))
    first = backward.steady(False if in_memory else tmp_path, quiet=True).result
    warm = Simulation(Case.load(None, QUICK | {"physics.peclet": 7, "time.end": 1}), start=first)
    assert warm.steady(False, quiet=True).speed == pytest.approx(-0.0785458, abs=2e-6)
    run = warm.run(False, quiet=True)
    assert run.result.timeseries["speed"][0] == pytest.approx(-0.0862668, abs=2e-6)
    swept = warm.sweep({"physics.peclet": [9, 10]}, False, steady=True, chain=True, quiet=True)
    assert swept.cases[1]["speed"] == pytest.approx(-0.0862668, abs=2e-6)
    with pytest.raises(InputError, match="no final state"):
        Simulation(warm.case, start=swept.result)
