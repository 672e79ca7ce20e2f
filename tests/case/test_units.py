"""Quantities of the laboratory, and the scales that follow from them."""

import math

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from support import QUICK

SIZE = {"radius": "2 um", "diffusivity": "1e-5 cm^2/s"}
RIGID = SIZE | {"activity": "5 mmol/(m^2 s)", "mobility": -1e-9, "viscosity": "1 mPa s"}
DROP = RIGID | {"mobility": 1e-9, "tension_slope": "1.5e-3 mN/m/mM"}


def load(units, settings=None):
    return Case.load(None, QUICK | {"units": units} | (settings or {}))


@pytest.mark.parametrize("text", ["30 um", "30µm", "30 μm", "0.03 mm", "3e-5", 3e-5, "30 micron"])
def test_ways_to_write_a_length(text):
    assert load(SIZE | {"radius": text}).units.radius == pytest.approx(3e-5, rel=1e-14)


def test_a_rigid_particles_units_fix_its_peclet_number_and_signs(tmp_path):
    case = load(RIGID)
    assert (case.physics.activity, case.physics.mobility) == (1, -1)
    assert case.physics.peclet == pytest.approx(10)
    assert case.replace({"units.radius": "3 um"}).physics.peclet == pytest.approx(15)
    assert Case.load().replace({"units": RIGID}).physics == case.physics
    (tmp_path / "case.toml").write_text(case.to_toml())
    assert Case.load(tmp_path / "case.toml").settings() == case.settings()


def test_a_drops_units_fix_its_slip_ratio_too():
    case = load(DROP, {"particle": {"kind": "drop", "viscosity_ratio": 3}})
    assert case.particle.slip_ratio == pytest.approx(1)
    assert case.physics.peclet == pytest.approx(5e-3 * 12e-12 / (1e-9 * 11e-3) * 2e-6 / 1e-9)
    bare = {key: value for key, value in DROP.items() if key != "tension_slope"}
    slipping = load(bare, {"particle": {"kind": "drop", "viscosity_ratio": 1e6}})
    assert slipping.physics.peclet == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(
    ("units", "settings", "message"),
    [
        (SIZE | {"radius": "3 s"}, {}, "units.radius: 's' is not a unit of length"),
        (SIZE | {"viscosity": "1 mm^2/s"}, {}, "units.viscosity: .* not a unit of viscosity"),
        (SIZE | {"radius": "3 furbs"}, {}, "units.radius: cannot read 'furbs'"),
        (SIZE | {"radius": "3 m^9^9^9^9"}, {}, "units.radius: cannot read"),
        (SIZE | {"radius": "1,5 um"}, {}, "units.radius: .* comma"),
        (SIZE | {"radius": "-3 um"}, {}, "units.radius: must be at least"),
        ({"radius": 1e-6}, {}, "units.diffusivity is missing"),
        (SIZE | {"mobility": 1e-9}, {}, "units.activity is missing"),
        (SIZE, {"physics.peclet": 0}, "no scale of speed"),
        (RIGID, {"physics.peclet": 7}, "physics.peclet: .* fixes it at 10"),
        (RIGID, {"physics.mobility": 1}, "physics.mobility: .* fixes it at -1"),
        (RIGID, {"physics.mobility": "2 + z"}, "physics.mobility: .* its sign"),
        (DROP, {}, "units.tension_slope: it needs"),
        (DROP, {"particle": {"kind": "drop", "slip_ratio": 7}}, "particle.slip_ratio: .* fixes"),
        (DROP | {"mobility": -1e-9}, {"particle.kind": "drop"}, "cannot be negative"),
    ],
)
def test_mistakes_are_refused_by_name(units, settings, message):
    with pytest.raises(InputError, match=message):
        load(units, settings)


def test_a_summary_has_the_scales_and_a_picture_the_units():
    case = load(RIGID | {"mobility": 1e-9}, {"time.end": 2000, "output.every": 100})
    summary = Simulation(case).run(False, quiet=True)
    scales = {"length": 2e-6, "time": 4e-4, "speed": 5e-3, "concentration": 10}
    assert summary.scales == pytest.approx(scales | {"force": 6 * math.pi * 1e-3 * 2e-6 * 5e-3})
    assert summary.speed_si == pytest.approx(0.0862668 * 5e-3, rel=2e-5)
    curve, field, *_ = summary.result.plot().axes
    assert (curve.get_xlabel(), curve.get_ylabel()) == ("time $t$ (s)", "speed $U$ (µm/s)")
    assert curve.lines[0].get_xydata()[-1] == pytest.approx([0.8, 431.334], rel=2e-5)
    assert (field.get_xlabel(), field.get_xlim()) == ("$z$ (µm)", pytest.approx((-8, 8), rel=1e-4))
    for name in ("position", "phase", "msd", "spectrum"):
        (axes,) = summary.result.plot(name).axes
        assert axes.get_xlabel()[-1] == axes.get_ylabel()[-1] == ")"


def test_each_point_of_a_branch_and_of_a_sweep_has_its_own_scale():
    branch = Simulation(load(SIZE)).continuation("physics.peclet", 7, False, quiet=True)
    assert branch.speed_si == pytest.approx(0.0785458 * 7 * 1e-9 / 2e-6, rel=1e-5)
    rows = branch.result.branch
    assert rows.dtype.names[-2:] == ("speed_si", "event")
    assert rows["speed_si"] == pytest.approx(rows["speed"] * rows["peclet"] * 5e-4)
    simulation = Simulation(load(RIGID | {"mobility": 1e-9}))
    sweep = simulation.sweep({"units.radius": ["1 um", "3 um"]}, False, steady=True, quiet=True)
    speeds = 5e-3 * np.array([0.0446026, 0.0782564])
    assert sweep.result.cases["speed_si"] == pytest.approx(speeds, rel=2e-5)
    assert sweep.result.plot().axes[0].lines[0].get_ydata() == pytest.approx(1e6 * speeds, rel=2e-5)
