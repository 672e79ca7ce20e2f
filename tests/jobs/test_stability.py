"""Eigenvalues and branches, against closed forms and an independent spectral solver's values."""

import csv
import itertools
import math

import numpy as np
import pytest
import ufl

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation
from support import QUICK, cli_json, flags

slow = pytest.mark.slow

REST = {"initial.dipole": 0}
ONSET = 2 * 100 * (2 * 100**3 + 1) / (99**3 * 101)


def rows(folder):
    with (folder / "branch.csv").open() as file:
        return list(csv.DictReader(file))


def events(result, kind):
    return [event["value"] for event in result.summary.events if event["kind"] == kind]


def test_the_resting_state_grows_as_a_dipole(steady):
    result = steady(REST | {"physics.peclet": 6}, count=3)
    (growth, frequency), slowest, _ = result.summary.eigenvalues
    assert (growth, frequency) == pytest.approx((0.0164026, 0), abs=1e-6)
    assert slowest == pytest.approx([-((math.pi / 100) ** 2) / 6, 0], rel=1e-3)
    assert not result.summary.stable
    theta = np.linspace(0, np.pi, 9)
    shape = result.evaluate("concentration", 1.5 * np.cos(theta), 1.5 * np.sin(theta), mode=0)
    assert shape / shape[0] == pytest.approx(np.cos(theta), abs=1e-5)
    assert "mode-2.vtu" in (result.folder / "modes.pvd").read_text()


def test_each_mode_sets_in_at_its_peclet_number(steady):
    summary = steady(REST | {"physics.peclet": 22}, count=6).summary
    assert [real > 0 for real, _ in summary.eigenvalues] == [True] * 4 + [False] * 2


def test_a_swimmer_is_stable_and_at_pe_0_nothing_can_grow(steady):
    assert steady(count=4).summary.stable
    summary = steady({"physics.peclet": 0}, count=4).summary
    assert (summary.stable, summary.eigenvalues) == (True, [])


def test_the_resting_branch_has_its_branch_points(follow):
    result = follow(REST | {"physics.peclet": 0}, "physics.peclet", 14)
    assert events(result, "branch_point") == pytest.approx([ONSET, 12], abs=1e-4)
    assert len(result.summary.events) == 2
    table = rows(result.folder)
    assert [float(table[end]["peclet"]) for end in (0, -1)] == [0, 14]
    for row in table:
        assert (row["stable"] == "true") == (float(row["peclet"]) < ONSET - 1e-4)


@pytest.mark.parametrize(
    ("settings", "onsets"),
    [
        ({"physics.sink": 0.04}, [2 * 1.2 * (2 + 0.4 + 0.04)]),
        (
            {"physics.damkohler": 0.25, "mesh.outer_radius": 1e5, "mesh.radial_cells": 26},
            [2 * 1.25 * 2.25],
        ),
        ({"particle.kind": "drop"}, [ONSET, 12 * 5 * 2 / 5]),
        (
            {"particle": {"kind": "drop", "viscosity_ratio": 0.2, "slip_ratio": 2}},
            [ONSET, 12 * 5 * 1.2 * 7 / (2.6 * 11)],
        ),
    ],
)
def test_onsets_with_reactions_and_of_drops(follow, settings, onsets):
    start = REST | settings | {"physics.peclet": 3}
    result = follow(start, "physics.peclet", onsets[-1] + 0.5)
    assert events(result, "branch_point") == pytest.approx(onsets, abs=1e-3)


def test_switching_leads_from_rest_to_the_swimmer(follow):
    result = follow({"physics.peclet": 3}, "physics.peclet", 7, switch=True)
    assert events(result, "branch_point") == pytest.approx([ONSET], abs=1e-4)
    assert result.summary.speed == pytest.approx(0.0785458, abs=1e-5)
    assert all(row["stable"] == "true" for row in rows(result.folder) if not row["event"])


@pytest.mark.parametrize("mesh", [QUICK, pytest.param({}, marks=slow)], ids=["quick", "default"])
def test_swimming_ends_in_a_fold(follow, steady, mesh):
    start = {"physics.peclet": 26, "initial.from": steady({"physics.peclet": 25}).folder}
    result = follow(start, "physics.peclet", 30, mesh)
    (fold,) = result.summary.events
    assert fold["kind"] == "fold"
    assert fold["value"] == pytest.approx(26.832, abs=0.02)
    assert fold["speed"] == pytest.approx(0.0636, abs=1e-4)
    stable = [row["stable"] for row in rows(result.folder)]
    assert [value for value, _ in itertools.groupby(stable)] == ["true", "false"]
    assert result.summary.value == 26


@pytest.mark.parametrize(
    ("settings", "key", "end", "speed"),
    [
        ({"physics.peclet": 7}, "physics.force", 0.01, 0.0900335),
        ({}, "physics.sink", 0.04, 0.0789300),
        ({}, "physics.damkohler", 0.25, 0.0613665),
        ({}, "physics.mobility", 0.5, 0.5 * 0.0446026),
        ({}, "physics.activity", 1.5, 1.5 * 0.0782564),
        ({"particle.kind": "drop"}, "particle.slip_ratio", 2, 0.0950281),
        (
            {"particle.kind": "drop", "physics.mobility": 0, "physics.force": 0.1},
            "particle.viscosity_ratio",
            0,
            0.15,
        ),
    ],
)
def test_any_number_can_be_followed(follow, settings, key, end, speed):
    summary = follow(settings, key, end).summary
    assert (summary.value, summary.events) == (end, [])
    assert summary.speed == pytest.approx(speed, abs=1e-5)


@slow
def test_a_scripts_own_fold_is_found(follow):
    """With the flux A + e^c on the surface, c₀ = 0.99 (A + e^c₀) folds where 0.99 e^c₀ = 1."""

    def autocatalysis(f):
        return -f.rho * ufl.exp(f.c) * f.q * f.ds

    start = REST | {"physics.mobility": 0, "physics.activity": -2, "physics.peclet": 1}
    result = follow(start, "physics.activity", 0, terms=[autocatalysis])
    assert events(result, "fold") == pytest.approx([(-math.log(0.99) - 1) / 0.99], abs=1e-5)


@pytest.mark.parametrize(
    ("key", "end", "cause"),
    [
        ("mesh.degree", 4, "leaves the mesh as it is"),
        ("particle.aspect_ratio", 2, "leaves the mesh as it is"),
        ("particle.slip_ratio", 2, "no effect"),
        ("physics.surface_concentration", 2, "a number to start from"),
        ("physics.peclet", 10, "already"),
        ("physics.peclet", -1, "at least 0"),
        ("physics.peclet", "many", "expected a number"),
        ("physics.peclett", 4, "Did you mean"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, key, end, cause):
    with pytest.raises(InputError, match=cause):
        Simulation(Case.load()).continuation(key, end, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_stopped_branch_goes_on_with_two_ranks(tmp_path, monkeypatch):
    from phoretic_fem.observers.clock import Clock

    def read(clock):
        if (tmp_path / "branch.csv").exists() and len(rows(tmp_path)) > 2:
            clock.stop_reason = "the wall-time limit"

    monkeypatch.setattr(Clock, "read", read)
    simulation = Simulation(Case.load(None, QUICK | {"physics.peclet": 3}))
    with pytest.raises(Interrupted, match="--resume"):
        simulation.continuation("physics.peclet", 5, tmp_path, switch=True, quiet=True)
    begun = rows(tmp_path)
    assert Result(tmp_path).summary.status == "interrupted"

    summary = cli_json("continue", "--resume", "--out", tmp_path, ranks=2)
    assert rows(tmp_path)[: len(begun)] == begun
    assert summary["events"][0]["value"] == pytest.approx(ONSET, abs=1e-4)
    assert summary["speed"] == pytest.approx(0.0446026, abs=1e-5)


def test_three_ranks_give_a_drops_eigenvalues(steady, tmp_path):
    case = REST | {"particle.kind": "drop", "physics.peclet": 6}
    summary = cli_json("stability", *flags(QUICK | case), "--out", tmp_path / "out", ranks=3)
    expected = steady(case, count=6).summary.eigenvalues
    np.testing.assert_allclose(summary["eigenvalues"], expected, atol=1e-8)


@slow
def test_the_fold_of_stirring_and_the_hopf_point_stay_under_refinement(follow, steady):
    stirring = steady(REST | {"physics.peclet": 50, "initial.quadrupole": 0.1}, mesh={}).folder
    seeded = {"initial.from": stirring, "initial.add_dipole": True, "initial.dipole": 0.001}
    swimmer = steady(seeded | {"physics.peclet": 52}, mesh={})
    assert abs(swimmer.summary.speed) == pytest.approx(0.0012, abs=1e-4)
    found = []
    for mesh in ({}, {"mesh.degree": 10}):
        start = {"physics.peclet": 51.06, "initial.from": stirring}
        (fold,) = events(follow(start, "physics.peclet", 56, mesh), "fold")
        start = {"physics.peclet": 53.5, "initial.from": swimmer.folder}
        (hopf,) = follow(start, "physics.peclet", 54.5, mesh).summary.events
        assert hopf["kind"] == "hopf"
        found.append([fold, hopf["value"], hopf["frequency"]])
    assert found[0] == pytest.approx(found[1], abs=1e-4)
    assert (abs(np.subtract(found[0], [51.070, 53.8, 0.053])) < [5e-4, 0.05, 5e-4]).all()


@slow
def test_both_mirror_halves_of_the_unstable_swimmer_have_the_same_events(follow):
    """At one fold an eigenvalue crosses, joins another, and crosses back as a pair."""
    mesh = QUICK | {"mesh.degree": 6, "mesh.angular_cells": 12}
    found = follow(REST | {"physics.peclet": 3}, "physics.peclet", 28, mesh, switch=True)
    front, rear = (
        [
            (e["kind"], round(e["value"], 3))
            for e in found.summary.events
            if side * e["speed"] > 1e-3
        ]
        for side in (1, -1)
    )
    assert front == rear[::-1]
    assert [kind for kind, _ in front] == ["fold"] * 4 + ["hopf"]
    assert front[-1][1] == pytest.approx(24.55, abs=0.01)


@slow
def test_growth_rates_that_pass_each_other_are_no_events(follow):
    mesh = {"mesh.degree": 6, "mesh.first_cell": 0.2}  # mode 12 falls off as 1/r¹³
    result = follow(REST | {"physics.peclet": 43}, "physics.peclet", 55, mesh)
    assert events(result, "branch_point") == pytest.approx([44, 48, 52], abs=0.01)
