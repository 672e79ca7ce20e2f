"""The long examples, whose figures are in the manual."""

import re

import matplotlib.image
import pytest

from support import ROOT, cli, cli_json, execute, python

pytestmark = pytest.mark.slow


def example(name, folder, picture=None):
    script = ROOT / "examples" / f"{name}.py"
    done = execute(python(script, folder, ranks=2), timeout=3600)
    assert matplotlib.image.imread(folder / f"{picture or name}.png").std() > 0.05
    return done.stdout


def test_the_diagram_has_each_transition(tmp_path):
    printed = example("diagram", tmp_path)
    assert re.search(r"swimming: hopf at Pe = 24\.50\d+ m = 3", printed)
    events = re.findall(r"(\S+): (\w+) at Pe = (\S+) m = 0", printed)
    for branch, kind, peclet, tolerance in [
        ("rest", "branch_point", 4.081626, 1e-4),
        ("swimming", "fold", 26.832, 0.02),
        ("stirring", "branch_point", 21.4, 0.1),
        ("stirring-end", "fold", 51.070, 0.005),
        ("slow", "hopf", 53.8, 0.1),
    ]:
        found = [float(value) for *what, value in events if what == [branch, kind]]
        assert min(abs(value - peclet) for value in found) < tolerance


def test_the_forced_fold_is_near_the_theorys(tmp_path):
    ours, theory = map(float, re.findall(r"\d+\.\d+", example("forced", tmp_path)))
    assert ours - 4 == pytest.approx(theory - 4, rel=0.15)


def test_a_particle_rebounds_hovers_and_bounces_as_its_references_do(tmp_path):
    printed = example("walls", tmp_path, "hovering")
    assert "Pe = 2, gap 1: weight 0.16533, hovers" in printed
    assert "Pe = 6, gap 1: weight 0.24418, sets off sideways" in printed
    gaps = re.search(r"a sphere and a floor: (.*)", printed)[1].split()
    assert [float(gaps[0]), float(gaps[-1])] == pytest.approx([3.2097, 0.7069], abs=1e-3)


def test_the_drop_swims_at_its_reference_speed(tmp_path):
    lines = example("drops", tmp_path).splitlines()
    assert "Each from the Pe before, ξ = 0, Pe = 10: swimming, 0.10396" in lines


def test_the_onsets_off_the_axis_begin_with_the_free_spheres(tmp_path):
    script = ROOT / "examples/off_axis.py"
    lines = execute(python(script, tmp_path, ranks=2), timeout=3600).stdout.splitlines()
    assert "force 0: m = 3 grows from Pe = 24.5, at the frequency 0.054" in lines


def test_the_free_sphere_wanders_at_its_reference_speed(tmp_path):
    """An independent spectral solver has |U| = 0.052 ± 0.012."""
    cli("run", ROOT / "examples/wandering.toml", "--out", tmp_path, timeout=1800)
    found = cli_json("analyze", tmp_path, "--discard", 200)
    assert (found["motion"], found["warnings"]) == ("chaotic", [])
    assert found["mean_absolute_speed"] == pytest.approx(0.052, abs=0.005)


def test_the_doublings_lie_between_the_fold_and_the_hopf_point(tmp_path):
    printed = example("route_to_chaos", tmp_path)
    hopf, fold, first, second, _ = map(float, re.findall(r"^\w+ at (\S+)", printed, re.M))
    assert hopf == pytest.approx(53.80, abs=0.01)
    assert 53 < fold < first < second < hopf
    assert fold == pytest.approx(53.206, abs=2e-3)
    assert (first, second) == pytest.approx((53.28, 53.30), abs=6e-3)


def test_the_drops_map_has_the_onset_of_every_sphere(tmp_path):
    assert "m = 0 at η = 1: Pe = 4.0816" in example("drop_map", tmp_path)


def test_the_fit_recovers_its_constants_within_two_errors(tmp_path):
    found = re.findall(r": (\S+) ± (\S+), and truly (\S+)", example("fit_radius", tmp_path))
    assert len(found) == 2
    for value, error, truth in found:
        assert abs(float(value) - float(truth)) < 2 * float(error) < 0.1 * float(truth)


def test_the_best_pattern_meets_its_closed_form(tmp_path):
    speed = re.search(r"Pe = 0: U = (\S+),", example("best_pattern", tmp_path))[1]
    assert float(speed) == pytest.approx(0.861136, abs=1e-5)


def test_a_floor_gives_its_reference_speed_and_a_cell_ends_straight_swimming(tmp_path):
    printed = example("hele_shaw", tmp_path)
    assert re.search(r"a floor.*\|U\| = 0\.1074\d at Pe = 10", printed)
    assert 30 < float(re.search(r"ends at Pe = (\S+)", printed)[1]) < 32
