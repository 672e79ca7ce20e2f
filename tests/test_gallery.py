"""The gallery's commands run as they are printed, on a small mesh, and give what it says."""

import re
import shlex
import shutil

import matplotlib.image
import numpy as np
import pytest
import ufl

from phoretic_fem import Result
from support import QUICK, ROOT, cli, execute, flags, python

PAGE = (ROOT / "docs/gallery.md").read_text()
COMMANDS = {
    name: line for line, name in re.findall(r"^phoretic-fem (.*/(\w+)\.toml.*)", PAGE, re.M)
}


def drawn(name, folder, *more):
    settings = flags(QUICK | {"output.picture": True})
    cli(*shlex.split(COMMANDS[name]), *settings, *more, "--out", folder, cwd=ROOT)
    assert matplotlib.image.imread(folder / "overview.png").std() > 0.05
    return Result(folder)


def test_each_case_is_on_the_page_with_its_picture():
    assert set(COMMANDS) == {path.stem for path in (ROOT / "examples/gallery").glob("*.toml")}
    assert all((ROOT / f"docs/gallery/{name}.png").exists() for name in COMMANDS)


@pytest.mark.parametrize(("name", "speed"), [("leaking", 0.045467), ("fuel", 0.084007)])
def test_the_swimmers_have_their_reference_speeds(tmp_path, name, speed):
    assert drawn(name, tmp_path).summary.speed == pytest.approx(speed, abs=3e-6)


def test_each_molecule_that_the_drop_takes_up_leaves_it_in_a_micelle(tmp_path):
    """Both diffuse alike, so their sum has next to no source, and is as it is far away."""
    result = drawn("micelles", tmp_path)
    assert result.summary.speed > 0.09
    both = result.summary.surface_modes[0] + result.summary.species["monomer"]["surface_mean"]
    assert both == pytest.approx(1, abs=2e-3)


def test_the_settling_drop_goes_from_clean_to_rigid(tmp_path):
    branch = drawn("settling", tmp_path, "--set", "physics.force=0.001").branch
    expected = 1 + 1 / (5 * (1 + 20 * branch["marangoni"]))
    np.testing.assert_allclose(branch["speed"] / 0.001, expected, atol=1e-5)


@pytest.mark.slow
def test_the_particle_swings_on_its_spring(tmp_path):
    assert drawn("spring", tmp_path).timeseries["position"].max() == pytest.approx(2.48, abs=0.02)


@pytest.mark.slow
def test_the_particle_rebounds_at_its_reference_gap(tmp_path):
    summary = drawn("rebound", tmp_path, "--set", "mesh.degree=5").summary
    assert summary.least_gap == pytest.approx(0.7069, abs=1e-3)


@pytest.mark.slow
def test_the_drops_part_without_touching(tmp_path):
    summary = drawn("collision", tmp_path).summary
    assert summary.status == "done"
    assert 0.1 < summary.least_gap < summary.gap / 2


@pytest.mark.slow
def test_the_hovering_drops_weight_is_the_force_that_holds_it_at_that_gap(steady, tmp_path):
    gap = drawn("hovering", tmp_path).summary.gap
    speed_scale = 2 * 1e-10 / 25e-6
    weight = -2 / 9 * 1.5 * 9.80665 * 25e-6**2 / (1e-3 * speed_scale)
    held = {"particle.kind": "drop", "physics.peclet": 2, "walls.gap": gap, "walls.held": True}
    assert steady(held).summary.holding_force == pytest.approx(weight, abs=2e-4)


@pytest.mark.slow
def test_the_drop_turns_up_the_gradient_of_its_fuel(tmp_path):
    result = drawn("chemotaxis", tmp_path, "--set", "mesh.azimuthal_modes=6")
    headings = np.arctan2(result.timeseries["uy"], result.timeseries["ux"])
    assert headings[0] < 0.1
    assert (np.diff(headings[50:]) > 0).all()
    assert 1.3 < headings[-1] < np.pi / 2


@pytest.mark.slow
def test_a_capillary_speeds_a_swimmer_up_most_at_a_middling_gap(tmp_path):
    cli(*shlex.split(COMMANDS["tube"]), *flags(QUICK), "--out", tmp_path, cwd=ROOT, timeout=900)
    cases = Result(tmp_path).cases.reshape(4, -1)
    assert set(cases["radius"][0, cases["speed"].argmax(axis=1)]) <= {1.2, 1.35}
    assert cases["speed"][1:3, 6] == pytest.approx([0.262129, 0.189912], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_forms_alone_give_what_a_case_with_the_same_physics_does(steady, ranks, tmp_path):
    """The script runs as a user's copy, outside the clone."""

    def crowding(f):
        return f.rho * (1 / (1 + f.c) - 1) * ufl.dot(ufl.grad(f.c), ufl.grad(f.q)) * f.dx

    stuck = "(0.5*c*(1 - g) - g)"
    case = {"physics.peclet": 2, "physics.activity": f"(1 + z)*(1 - g) - {stuck}", "mesh.degree": 6}
    found = steady(case | {"species.g": {"lives": "surface", "reaction": stuck}}, terms=[crowding])
    script = shutil.copy(ROOT / "examples/from_forms.py", tmp_path)
    printed = execute(python(script, ranks=ranks), cwd=tmp_path).stdout
    assert float(printed.split()[-1]) == pytest.approx(found.summary.speed, abs=1e-5)
