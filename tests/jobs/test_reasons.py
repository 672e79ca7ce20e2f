"""A job that cannot be trusted or cannot go on gives the true reason, and any other goes on."""

import warnings

import numpy as np
import pytest

from phoretic_fem import Case, Simulation, SolverError
from phoretic_fem.observers import progress
from support import QUICK, cli_json, flags

FROZEN = {
    "species.g.lives": "surface",
    "species.g.diffusivity": 0,
    "species.g.initial": "1 + 0.5*z",
    "physics.mobility": "g",
}
SURFACTANT = {
    "particle.kind": "drop",
    "parameters.ma": 0,
    "species.g": {"lives": "surface", "initial": 1, "diffusivity": 0.1, "mobility": "-ma"},
    "mesh.degree": 6,
    "mesh.radial_cells": 8,
}


@pytest.mark.parametrize(
    ("settings", "is_erased"),
    [
        ({"species.s.initial": "0.003*x", "mesh.azimuthal_modes": 2}, True),
        ({"species.s.initial": "1 + 0.003*z", "species.s.far": 1}, True),
        ({"species.s.initial": 0, "species.s.far": 1}, True),
        ({"species.s.initial": "0.003*z", "tube.radius": 3, "tube.half_length": 12}, True),
        ({"species.s.initial": "1 + 1/sqrt(z^2 + rho^2)", "species.s.far": 1}, False),
        ({"species.s.initial": 1, "species.s.far": 1}, False),
    ],
)
def test_a_start_that_the_far_value_will_erase_is_warned_of(run, settings, is_erased):
    found = run(settings | {"time.end": 0.01}).summary.warnings
    assert (
        any(x.startswith("species.s.initial differs from species.s.far") for x in found)
        == is_erased
    )


def test_a_pattern_that_does_not_diffuse_is_steady_as_a_formula_is(steady, tmp_path):
    found = steady(FROZEN, count=2, azimuthal=2).summary
    formula = steady({"physics.mobility": "1 + 0.5*z"}, count=2).summary
    assert found.speed == pytest.approx(0.0973764, abs=1e-7)
    np.testing.assert_allclose(found.eigenvalues, formula.eigenvalues, atol=1e-6)
    assert found.stable_in_3d is None
    assert "g does not diffuse" in found.message
    shared = cli_json("steady", *flags(QUICK | FROZEN), "--out", tmp_path / "shared", ranks=2)
    assert shared["speed"] == pytest.approx(0.0973764, abs=1e-7)


def test_two_that_turn_into_each_other_keep_their_sum_at_each_place(steady):
    pair = {"species.g.reaction": "h - g", "physics.mobility": "2*g*k"}
    pair["species.h"] = {"lives": "surface", "diffusivity": 0, "reaction": "g - h"}
    pair["species.k"] = {"lives": "surface", "initial": "1 + z"}
    assert steady(FROZEN | pair).summary.speed == pytest.approx(0.0973764, abs=1e-7)


def test_a_branch_does_not_set_out_from_no_diffusion(follow):
    with pytest.raises(SolverError, match="the pattern of g is conserved at the start but not"):
        follow(FROZEN, "species.g.diffusivity", 1)


@pytest.mark.parametrize("more", [{}, {"time.step": 1}, {"mesh.azimuthal_modes": 2}])
def test_a_power_of_a_slightly_negative_solute_is_named_with_its_cure(run, more):
    case = {"physics.reaction": "-0.01*c^1.5", "time.end": 100} | more
    with pytest.raises(SolverError, match=r"physics\.reaction .* max\(c, 1e-12\)") as failure:
        run(case)
    assert "time.tolerance" not in str(failure.value)


def test_the_cure_works_for_a_root_too(run, steady):
    with pytest.raises(SolverError, match=r"max\(c, 1e-12\)"):
        steady({"physics.reaction": "-0.01*c^1.5"})
    with pytest.raises(SolverError, match=r"max\(c, 1e-12\)"):
        run({"physics.reaction": "-0.01*sqrt(max(c, 0))", "time.end": 60})
    cured = run({"physics.reaction": "-0.01*sqrt(max(c, 1e-12))", "time.end": 60})
    assert cured.summary.status == "done"


def test_numpys_warnings_are_shown_for_a_callback_alone(run, steady):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for job in run, steady:
            with pytest.raises(SolverError):
                job({"physics.reaction": "exp(40*c)", "time.end": 10})
        assert [x for x in caught if issubclass(x.category, RuntimeWarning)] == []
        run({"time.end": 0.01}, callbacks=[lambda _: np.log(np.zeros(1))])
    assert [x.category for x in caught if x.filename == __file__] == [RuntimeWarning]


def test_a_species_that_piles_up_neither_slows_a_branch_nor_loses_its_total(follow):
    rows = follow(SURFACTANT, "parameters.ma", 0.00125).branch
    assert len(rows) < 30
    assert rows["g.total"] == pytest.approx(4 * np.pi, rel=1e-9)


@pytest.mark.slow
def test_its_branch_passes_the_same_events_on_the_way_back(follow):
    events = follow(SURFACTANT, "parameters.ma", 0.05).summary.events
    assert [one["kind"] for one in events] == ["hopf", "fold", "branch_point", "fold", "hopf"]
    values = [one["value"] for one in events]
    assert values == pytest.approx(values[::-1], abs=1e-7)


@pytest.mark.parametrize(
    ("settings", "what"), [(QUICK, "solving"), ({"mesh.tolerance": 1e-3}, "choosing the mesh")]
)
def test_a_long_search_shows_that_it_is_alive(monkeypatch, capsys, settings, what):
    monkeypatch.setattr(progress, "_SILENCE_SECONDS", 0.0)
    Simulation(Case.load(None, settings)).steady(out=False)
    assert f"still {what}, after" in capsys.readouterr().err
