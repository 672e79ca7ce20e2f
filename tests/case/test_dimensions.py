"""Keys that are given in the laboratory's units."""

import json
import math

import pint
import pytest

from phoretic_fem import Case, InputError, Result, Simulation, analyze
from phoretic_fem.case.plan import Plan, parse_variation
from support import FAIR, QUICK, cli_json, flags

# At Pe = 10 the scales are 25 µm, 40 µm/s, 0.625 s and 5 mM.
UNITS = {
    "units.radius": "25 um",
    "units.diffusivity": 1e-10,
    "units.viscosity": 1e-3,
    "units.activity": 2e-5,
}
# A passive sphere that a force pulls at Stokes's speed.
PULLED = UNITS | QUICK | {"physics.mobility": 0, "physics.force": "1 pN"}
STOKES_SPEED = 1e-12 / (6 * math.pi * 1e-3 * 25e-6)


@pytest.mark.parametrize(
    ("key", "value", "scaled"),
    [
        ("time.end", "2 min", 192),
        ("time.step", "62.5ms", 0.1),
        ("output.average", ["5 s", 20], [8, 20]),
        ("walls.height", "60 µm", 2.4),
        ("walls.gap", 50 * pint.UnitRegistry().um, 2),
        ("tube.radius", "0.1 mm", 4),
        ("physics.force", "1 pN", STOKES_SPEED / 40e-6),
        ("physics.sink", "0.16 /s", 1),
        ("physics.damkohler", "2 um/s", 0.5),
        ("physics.gradient", "2 mM/mm", 0.01),
        ("physics.surface_concentration", "10 mM", 2),
        ("species.m.far", "1 mol/m^3", 0.2),
        ("species.m.diffusivity", "5e-6 cm2/s", 5),
        ("species.m.activity", "-1e-5 mol/(m^2 s)", -0.5),
        ("species.m.reaction", "0.8 mM/s", 1),
        ("species.m.mobility", "2e-10 m^5/(mol s)", 1),
    ],
)
def test_a_key_with_a_unit_is_scaled_and_stored_with_it(key, value, scaled, tmp_path):
    case = Case.load(None, UNITS | {key: value})
    assert case.settings()[key] == pytest.approx(scaled, rel=1e-12)
    (tmp_path / "case.toml").write_text(case.to_toml())
    stored = Case.load(tmp_path / "case.toml")
    assert stored.settings() == case.settings()
    slower = {"physics.peclet": 3}
    assert stored.replace(slower).settings()[key] == case.replace(slower).settings()[key]


def test_a_physical_value_outlasts_a_change_of_the_scales():
    case = Case.load(None, UNITS | {"walls.height": "200 um", "time.end": "10 s", "time.step": 1})
    other = case.replace({"units.radius": "50 um", "physics.peclet": 20})
    assert (other.walls.height, other.time.end, other.time.step) == (4, 8, 1)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"time.end": "2 s"}, "needs a case with units.radius"),
        (UNITS | {"time.end": "2 um"}, "time.end: 'um' is not a unit of time"),
        (UNITS | {"physics.force": "2 um"}, "not a unit of force"),
        (UNITS | {"physics.force": "2 pN", "units.viscosity": None}, "needs units.viscosity"),
        (UNITS | {"walls.height": "40 um"}, "does not fit.*walls.height is 1.6"),
        (UNITS | {"physics.force": "2 t"}, "physics.force: .*\\*"),
    ],
)
def test_what_cannot_be_converted_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        Case.load(None, settings)


@pytest.mark.parametrize("modes", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_force_keeps_its_physical_value_along_a_branch_in_pe(modes):
    force = ["0.6 pN", 0, "0.8 pN"] if modes else "1 pN"
    case = Case.load(None, PULLED | {"physics.force": force, "mesh.azimuthal_modes": modes})
    case = case.replace({"physics.peclet": 1, "mesh.outer_radius": 20})
    branch = Simulation(case).continuation("physics.peclet", 1.5, out=False, quiet=True)
    speed = branch.absolute_speed_si or branch.speed_si
    assert speed == pytest.approx(STOKES_SPEED, rel=2e-4)


def test_a_branch_ends_on_a_value_with_a_unit(tmp_path):
    options = ["--vary", "physics.force", "--to", "2 pN", "--out", tmp_path]
    found = cli_json("continue", *flags(PULLED), *options)
    assert found["speed_si"] == pytest.approx(2 * STOKES_SPEED, rel=1e-5)


def test_a_sweep_takes_units_and_names_its_folders_with_them(tmp_path):
    vary = dict([parse_variation("units.radius=25:50:25 um")])
    Simulation(Case.load(None, PULLED)).sweep(vary, tmp_path, steady=True, quiet=True)
    cases = Result(tmp_path).cases
    assert cases["folder"].tolist() == ["001_radius=25um", "002_radius=50um"]
    assert cases["speed_si"] == pytest.approx([STOKES_SPEED, STOKES_SPEED / 2], rel=1e-5)


def test_a_sweep_that_began_with_bare_names_resumes_with_them(tmp_path):
    simulation = Simulation(Case.load(None, PULLED))
    simulation.sweep({"units.radius": [0.5]}, tmp_path, steady=True, quiet=True)
    simulation.sweep({"units.radius": ["0.5 m"]}, tmp_path, steady=True, resume=True, quiet=True)
    assert json.loads((tmp_path / "sweep.json").read_text())["folders"] == ["001_radius=0.5"]
    plan = Plan(simulation.case, {"tube.flow": ["0 um/s"]}, chained=False)
    assert plan.points[0].name == "001_flow=0um_per_s"


def test_a_shrinking_sphere_speeds_up_under_the_same_force():
    with Simulation(Case.load(None, PULLED)).stepper() as particle:
        particle.advance("2 s")
        particle.set("units.radius", "20 um")
        state = particle.advance("3 s")
        assert particle.time_si == pytest.approx(5)
        assert 50e-6 * state.speed == pytest.approx(STOKES_SPEED * 25 / 20, rel=1e-5)
        particle.set("physics.force", "0 pN")
        assert particle.state.speed == pytest.approx(0, abs=1e-12)


def test_a_cell_keeps_its_height_while_the_sphere_shrinks():
    """The drag along z is 2.789204 midway in a cell of the height 4."""
    case = PULLED | FAIR | {"walls.height": "80 um", "mesh.outer_radius": 10, "physics.force": 0}
    with Simulation(Case.load(None, case)).stepper() as particle:
        particle.advance(0.1)
        particle.set("units.radius", "20 um")
        particle.set("physics.force", 1)
        assert particle.state.gap == pytest.approx(1)
        assert particle.state.speed == pytest.approx(1 / 2.789204, abs=1e-5)


def test_analyze_speaks_the_cases_units(run, tmp_path):
    result = run(PULLED | {"time.end": "20 s", "output.every": "0.5 s"})
    found = analyze(result, discard="5 s", out=tmp_path / "tables")
    assert (found.si["start"], found.si["end"]) == pytest.approx((5, 20))
    assert found.si["mean_speed"] == pytest.approx(STOKES_SPEED, rel=1e-5)
    heading, _, second = (tmp_path / "tables/msd.csv").read_text().splitlines()[:3]
    assert heading == "lag,msd,lag_si,msd_si"
    lag, msd = map(float, second.split(",")[2:])
    assert (lag, msd) == pytest.approx((0.5, (0.5 * STOKES_SPEED) ** 2), rel=1e-4, abs=0)
