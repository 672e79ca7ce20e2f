"""Boundaries in two keys, and maps of states, against closed forms and reference values."""

import matplotlib.image
import numpy as np
import pytest
from matplotlib.figure import Figure

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation, plot
from phoretic_fem.plots.maps import draw_boundary, draw_map
from support import DROP, QUICK, cli, cli_json, flags

ONSET = {"physics.peclet": 5, "physics.sink": 0.04}
slow = pytest.mark.slow


def simulation(settings, start=None):
    return Simulation(Case.load(None, QUICK | settings), start=start)


def boundary(settings, own, to, key, end, start=None, event=0, **options):
    """Follow a branch in its own key, and then one of its events in another."""
    branch = simulation(settings, start).continuation(own, to, False, quiet=True, **options)
    event %= len(branch.events)
    return simulation(settings, branch).continuation(key, end, False, event=event, quiet=True)


def onset_in_a_sink(sink):
    kappa = np.sqrt(sink)
    return 2 * (1 + kappa) * (2 + 2 * kappa + kappa**2)


@pytest.fixture(scope="module")
def onset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onset")
    simulation(ONSET).continuation("physics.peclet", 7, folder, quiet=True)
    return folder


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=slow)])
def test_the_onset_follows_its_closed_form_in_the_sink(onset, ranks, tmp_path):
    options = ["--event", 0, "--vary", "physics.sink", "--to", 0.25, "--out", tmp_path]
    summary = cli_json(
        "continue", "--from", onset, *options, "--set", "output.picture=true", ranks=ranks
    )
    rows = Result(tmp_path).branch
    np.testing.assert_allclose(rows["peclet"], onset_in_a_sink(rows["sink"]), atol=3e-5)
    assert rows.dtype.names[0] == "sink"
    assert rows.dtype.names[-2:] == ("peclet", "event")
    last = {"key": "physics.peclet", "value": pytest.approx(9.75, abs=3e-5)}
    assert summary["followed"] == last | {"kind": "branch_point", "m": 0}
    assert (summary["key"], summary["value"]) == ("physics.sink", 0.25)
    assert matplotlib.image.imread(tmp_path / "overview.png").std() > 0.05


def test_a_boundary_that_is_stopped_again_and_again_is_the_same(onset, tmp_path):
    walker = simulation(ONSET, Result(onset))
    for _ in range(3):
        with pytest.raises(Interrupted, match="wall-time"):
            walker.continuation("physics.sink", 0.1, tmp_path, event=0, wall_time=0, resume=True)
    cli("continue", "--resume", "--out", tmp_path)
    rows = Result(tmp_path).branch
    assert (np.diff(rows["sink"]) > 0).all()
    np.testing.assert_allclose(rows["peclet"], onset_in_a_sink(rows["sink"]), atol=3e-5)
    assert rows["sink"][-1] == 0.1


def test_a_force_unfolds_the_onset(onset):
    found = simulation(ONSET, Result(onset)).continuation("physics.force", 0.1, False, event=0)
    assert "physics.force breaks a symmetry" in found.message
    assert [event["kind"] for event in found.events] == ["unfolding"]
    assert found.value < 1e-5


@slow
def test_the_fold_against_a_force_ends_in_a_cusp_at_the_onset():
    settings = {"physics.peclet": 7, "physics.force": 0.003, "initial.dipole": -0.3}
    found = boundary(
        settings | {"physics.sink": 0.04}, "physics.peclet", 5, "physics.force", -0.003
    )
    assert found.events[-1]["kind"] == "cusp"
    assert found.followed["value"] == pytest.approx(onset_in_a_sink(0.04), abs=1e-3)
    assert found.value == pytest.approx(0, abs=1e-6)


@slow
def test_the_fold_against_a_weak_force_nears_its_asymptote():
    settings = {"physics.peclet": 5, "physics.force": 1e-3, "initial.dipole": -0.3}
    settings |= {"mesh.outer_radius": 20_000, "mesh.radial_cells": 24, "mesh.degree": 5}
    found = boundary(settings, "physics.peclet", 4, "physics.force", 1e-4, event=-1)
    assert found.followed["value"] - 4 == pytest.approx(8 * np.sqrt(2e-4), rel=0.02)


def test_the_springs_hopf_point_moves_to_its_reference_value():
    spring = {"physics.peclet": 5, "parameters.k": 0.012, "physics.force": "-k*position"}
    found = boundary(spring | {"initial.dipole": 0}, "physics.peclet", 6.5, "parameters.k", 0.01)
    assert found.followed["kind"] == "hopf"
    assert found.followed["value"] == pytest.approx(5.74605, abs=1e-4)
    assert found.result.branch["frequency"][-1] == found.followed["frequency"]


@slow
def test_the_hopf_point_of_three_lobes_moves_to_that_of_the_free_swimmer():
    settings = {"physics.peclet": 24, "physics.force": 1e-4, "mesh.degree": 6}
    branch = simulation(settings).continuation("physics.peclet", 25, False, azimuthal=3)
    (event,) = (number for number, event in enumerate(branch.events) if event["m"] == 3)
    found = simulation(settings, branch).continuation("physics.force", 0, False, event=event)
    assert (found.followed["kind"], found.followed["m"]) == ("hopf", 3)
    assert found.followed["value"] == pytest.approx(24.506, abs=2e-3)


REACTION = {"physics.reaction": "-k*c^2", "parameters.k": 0.1}
GRADIENT = {"physics.gradient": 0.01, "initial.dipole": 0.3}
TUBE = {"tube.radius": 3, "tube.flow": -0.01, "tube.half_length": 40, "physics.sink": 0.04}
# Each model's case, the range of Pe, the highest m, and the second key with its end.
MODELS = {
    "drop": (DROP, (3, 6), 0, "particle.viscosity_ratio", 3),
    "reaction": (REACTION, (3, 9), 0, "parameters.k", 0.3),
    "held": ({"walls.gap": 1, "walls.held": True}, (2, 4), 1, "walls.gap", 1.5),
    "hovering": ({"walls.gap": 1, "physics.force": -0.1}, (2, 4), 1, "physics.force", -0.12),
    "gradient": (GRADIENT, (10, 3), 0, "physics.gradient", 0.005),
    "tube": (TUBE | {"initial.dipole": 0.5}, (6, 1), 0, "tube.flow", -0.02),
}  # fmt: skip


@slow
@pytest.mark.parametrize("model", MODELS)
def test_a_boundary_ends_where_a_branch_at_that_value_has_the_event(model):
    settings, (first, to), azimuthal, key, end = MODELS[model]
    settings = settings | {"physics.peclet": first}
    found = boundary(settings, "physics.peclet", to, key, end, azimuthal=azimuthal)
    there = simulation(settings | {key: end})
    event = there.continuation("physics.peclet", to, False, azimuthal=azimuthal).events[0]
    assert (found.value, found.followed["kind"]) == (end, event["kind"])
    assert found.followed["value"] == pytest.approx(event["value"], abs=2e-4)


@pytest.mark.parametrize(
    ("settings", "key", "options", "cause"),
    [
        ({}, "physics.sink", {"event": 1}, "no event 1. Of its 1, 0 is a branch_point at 5.856"),
        ({}, "physics.sink", {"event": -1}, "no event -1"),
        ({}, "physics.peclet", {"event": 0}, "the branch's own key"),
        ({}, "mesh.outer_radius", {"event": 0}, "mesh.outer_radius: continuation needs"),
        ({}, "physics.sink", {"event": 0, "switch": True}, "--switch"),
        ({"physics.damkohler": 1}, "physics.sink", {"event": 0}, "physics.damkohler is 0.0 on"),
    ],
)
def test_what_cannot_be_followed_is_refused(onset, settings, key, options, cause, no_files):
    with pytest.raises(InputError, match=cause):
        simulation(ONSET | settings, Result(onset)).continuation(key, 2, **options)


def test_a_map_tells_rest_from_stirring_and_takes_a_boundary(onset, tmp_path):
    vary = ["--vary", "physics.peclet=3,16", "--vary", "physics.sink=0.01,0.04"]
    settings = flags(QUICK | {"initial.dipole": 0, "initial.quadrupole": 0.1, "mesh.degree": 3})
    cli("sweep", "--stability", *vary, *settings, "--out", tmp_path / "map")
    cases = Result(tmp_path / "map").cases
    assert cases.dtype.names[-3:] == ("stable", "stable_in_3d", "state")
    assert cases["state"].tolist() == ["rest", "rest", "stirring", "stirring"]
    assert cases["stable"][:2].all()
    assert not cases["stable_in_3d"][2:].any()

    walker = simulation(ONSET, Result(onset))
    line = walker.continuation("physics.sink", 0.03, tmp_path / "line", event=0).result
    axes = Figure().subplots()
    draw_map(axes, tmp_path / "map")
    draw_boundary(axes, line, over=tmp_path / "map")
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels[:2] == ["rest", "stirring"]
    assert labels[-1] == "branch point"
    rest, stirring, *_ = axes.collections
    assert (rest.get_facecolor() != stirring.get_facecolor()).any()
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), line.branch["peclet"])
    (picture,) = plot(tmp_path / "map", boundaries=[tmp_path / "line"])
    assert picture.name == "map.png"


@pytest.mark.parametrize(
    ("settings", "state"),
    [
        ({}, "swimming"),
        ({"physics.peclet": 1, "physics.force": 0.01}, "drifting"),
        pytest.param(
            {"walls.gap": 1, "physics.force": -0.1, "physics.peclet": 1}, "hovering", marks=slow
        ),
    ],
)
def test_stability_names_its_state(steady, settings, state):
    assert steady(settings, count=1).summary.state == state
