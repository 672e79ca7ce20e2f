"""Quantities of the laboratory, and the scales that follow from them."""

import itertools
import json
import math
import re
import unicodedata
from contextlib import suppress

import numpy as np
import pint
import pytest

from phoretic_fem import Case, InputError, Simulation
from phoretic_fem.case.sections import Units
from support import QUICK

SIZE = {"radius": "2 um", "diffusivity": "1e-5 cm^2/s"}
RIGID = SIZE | {"activity": "5 mmol/(m^2 s)", "mobility": -1e-9, "viscosity": "1 mPa s"}
DROP = RIGID | {"mobility": 1e-9, "tension_slope": "1.5e-3 mN/m/mM"}


def load(units, settings=None):
    return Case.load(None, QUICK | {"units": units} | (settings or {}))


@pytest.mark.parametrize("text", ["30 um", "30µm", "30 μm", "0.03 mm", "3e-5", 3e-5, "30 micron"])
def test_ways_to_write_a_length(text):
    assert load(SIZE | {"radius": text}).units.radius == pytest.approx(3e-5, rel=1e-14)


def in_si(name, value):
    """The value of one key of [units], read without the checks across keys."""
    return getattr(Units.model_validate({name: value}), name)


SPELLINGS = {
    ("diffusivity", 4e-10): [
        "4e-6 cm2/s",
        "4e-6 cm2 s-1",
        "4e-6 cm2s-1",
        "4e-6 cm²·s⁻¹",
        "4e-6 cm2.s-1",
        "4e-6 cm2 s −1",
        "4e-6 cm^{2} s^{-1}",
        "4e-6 cm ** 2 / sec.",
        "4e-6 square cm per second",
        "4×10⁻¹⁰",
        "4 × 10⁻¹⁰ m²/s",
        "4x10^-10 m^2/s",
        "4·10^(−10) m2/s",
        "4*10**-10*m**2/s",
        "400\u202fµm²/s",
        "4e-6 ㎠/s",
    ],
    ("radius", 1e-5): ["10^-5 m", "10⁻⁵", "10*um", "10um", "0.1×10² um", "1e5 Å"],
    ("viscosity", 9e-4): [
        "0.9 mPas",
        "0.9 mPa-s",
        "0.9 mPa.s",
        "0.9 mPa∙s",
        "9e-4 Pas",
        "9e-4 Pa-s",
        "0.9 cp",
        "0.9 cP",
        "0.9 cps",
        "9e-4 Ns/m2",
        "9e-4 N-s/m^2",
        "9e-4 N/m^2 s",
        "9e-4 kg/m-s",
        "9e-4 kg m-1 s-1",
        "9e-3 g/cm s",
    ],
    ("activity", -2e-3): [
        "-2e-3 mol m-2 s-1",
        "−2 mmol m⁻² s⁻¹",
        "–2×10⁻³ mol/m2/s",
        "-2e-3 mol/m2s",
        "-2e-3 mol/m^2 s",
        "-2e-3 mol/(m²s)",
        "-2e-3 mol (m2 s)-1",
    ],
    ("mobility", 1e-9): ["1e-9 m5 mol-1 s-1", "1e3 um2/(mM s)", "1e-9 m^5/mol s"],
    ("tension_slope", 1e-3): ["1 mN m-1 mM-1", "1e-3 Nm2/mol", "1 (mN/m)/mM"],
}


@pytest.mark.parametrize(
    ("name", "value", "text"), [(*key, text) for key, texts in SPELLINGS.items() for text in texts]
)
def test_ordinary_spellings_have_their_value_in_si(name, value, text):
    assert in_si(name, text) == pytest.approx(value, rel=1e-13, abs=0)


def test_no_character_in_place_of_a_micro_sign_is_dropped():
    signs = [chr(code) for code in [*range(0x2100), 0xFEFF, 0xFFFD]]
    # A space or a product's sign may part a number from its unit. Also mm and m⁰ are sound.
    meaningful = re.compile(r"[\s*×·m0]")
    for sign in signs:
        for text in (f"25 {sign}m", f"25 m{sign}m"):
            with suppress(ValueError):
                is_dropped = in_si("radius", text) in (25, 25e-3)
                assert not is_dropped or meaningful.match(unicodedata.normalize("NFKC", sign)), text


@pytest.mark.parametrize("sign", "?\ufffd$@~!#,;=%'\u200b")
def test_a_character_that_is_no_part_of_a_unit_is_named(sign):
    message = f"units.radius: .*{re.escape(repr(sign))} is no part of one.* write u"
    with pytest.raises(InputError, match=message):
        load(SIZE | {"radius": f"25 {sign}m"})


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("radius", "25 .m", "cannot read"),
        ("radius", "25 -m", "cannot read"),
        ("radius", "25 _m", "cannot read"),
        ("radius", "25 Âµm", "cannot read"),
        ("radius", "25 u m", "not a unit of length"),
        ("radius", "1 (m^3/um)^2", "not a unit of length"),
        ("radius", "1 000 um", "cannot read"),
        ("radius", "20-25 um", "cannot read"),
        ("radius", "1 " + "m/m " * 30 + "m", "longer than 80"),
        ("diffusivity", "1×10-10 m2/s", "write a power of ten"),
        ("diffusivity", "1×103 um2/s", "write a power of ten"),
        ("diffusivity", "1,5×10⁻¹⁰ m2/s", "comma"),
        ("diffusivity", "1×10^999 m2/s", "finite"),
        ("viscosity", "1 kg/ms", "it reads as kilogram / millisecond"),
        ("activity", "1 mmol/(m3 s)", "not a unit of flux"),
    ],
)
def test_a_doubtful_spelling_is_not_guessed_at(name, text, cause):
    with pytest.raises(InputError, match=f"units.{name}: .*{cause}"):
        load(SIZE | {name: text})


def test_a_pint_quantity_of_any_registry_is_taken(tmp_path):
    theirs = pint.UnitRegistry()
    theirs.define("droplet = 25 um")
    case = load({"radius": 2 * theirs.droplet, "diffusivity": pint.Quantity(1e-6, "cm^2/s")})
    assert (case.units.radius, case.units.diffusivity) == pytest.approx(
        (5e-5, 1e-10), rel=1e-13, abs=0
    )
    with pytest.raises(InputError, match=r"units\.radius: 'second' is not a unit of length"):
        load(SIZE | {"radius": 2 * theirs.s})
    with pytest.raises(InputError, match=r"units\.radius: expected a single number"):
        load(SIZE | {"radius": [1, 2] * theirs.um})
    with pytest.raises(InputError, match="expected a list"):
        Simulation(case).sweep({"units.radius": 1 * theirs.um}, False)

    Simulation(case).sweep({"units.radius": [1, 2] * theirs.droplet}, tmp_path, steady=True)
    stored = json.loads((tmp_path / "sweep.json").read_text())
    assert stored["vary"]["units.radius"] == pytest.approx([2.5e-5, 5e-5])


def test_a_parameter_with_a_greek_name_is_not_taken_for_the_angle():
    case = load(RIGID, {"parameters.θ": -1, "physics.mobility": "θ"})
    assert case.physics.mobility == "θ"
    with pytest.raises(InputError, match="its sign"):
        load(RIGID, {"physics.mobility": "θ"})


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


FIXED_KEYS = ["physics.activity", "particle.slip_ratio", "physics.mobility", "physics.peclet"]


@pytest.mark.parametrize("clashing", list(itertools.combinations(FIXED_KEYS, 2)), ids="+".join)
def test_of_two_keys_that_clash_with_the_units_the_same_one_is_always_named(clashing):
    with pytest.raises(InputError, match=f"^{clashing[0]}: the case sets 7"):
        load(DROP, {"particle.kind": "drop"} | dict.fromkeys(clashing, 7))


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


@pytest.mark.parametrize(("units", "is_tied"), [(DROP, True), (SIZE, False)])
def test_a_branch_in_the_viscosity_ratio_warns_if_the_units_tie_peclet_to_it(units, is_tied):
    simulation = Simulation(load(units, {"particle.kind": "drop"}))
    branch = simulation.continuation("particle.viscosity_ratio", 1.05, False, quiet=True)
    assert any("keep their first values" in text for text in branch.warnings) == is_tied


def test_a_boundary_in_the_viscosity_ratio_warns_if_the_units_tie_peclet_to_it():
    case = load(DROP, {"particle.kind": "drop", "physics.sink": 0.0, "initial.dipole": 0})
    branch = Simulation(case).continuation("physics.sink", 2, False, quiet=True)
    onset = Simulation(case, start=branch)
    boundary = onset.continuation("particle.viscosity_ratio", 1.05, False, event=0, quiet=True)
    assert any("keep their first values" in text for text in boundary.warnings)
