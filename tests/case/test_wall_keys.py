"""The keys of [walls]: what is refused, what a force knows of the gap, and a sweep's columns."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation, collect
from phoretic_fem.case import scope
from phoretic_fem.case.cycles import range_of
from phoretic_fem.case.plan import Plan
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.jobs.steady import check_method
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.results.sweep_rows import case_row, optional_columns
from support import QUICK

FLOOR = {"walls.gap": 2}
HELD = FLOOR | {"walls.held": True}
CELL = {"walls.height": 5}


def load(settings):
    return Case.load(None, settings)


def test_a_case_without_walls_or_a_weight_stores_none_of_their_keys():
    text = load({"units": {"radius": 1e-6, "diffusivity": 1e-9}, "walls.held": False}).to_toml()
    assert "walls" not in text
    assert "gravity" not in text


@pytest.mark.parametrize("walls", [FLOOR, HELD, CELL, FLOOR | {"walls.kind": "mirror"}])
def test_walls_are_stored_as_they_were_given(tmp_path, walls):
    case = load(walls)
    stored = {key: value for key, value in case.settings().items() if key.startswith("walls.")}
    assert stored == {"walls.kind": "solid", "walls.held": False, "walls.flow": 0} | walls
    (tmp_path / "case.toml").write_text(case.to_toml())
    assert Case.load(tmp_path / "case.toml").settings() == case.settings()


@pytest.mark.parametrize(
    "settings",
    [
        {"walls.gap": 0.005},
        {"walls.gap": 1.005 - 1},
        {"walls.height": 2.01},
        {"walls.height": 2.01, "walls.gap": 0.005},
        {"walls.height": 1000, "walls.gap": 997.995, "mesh.outer_radius": 2000},
        {"walls.height": 0.51, "particle.aspect_ratio": 0.125},
        {"walls.height": 8.01, "particle.aspect_ratio": 8},
        {"walls.height": 2.5, "mesh.outer_radius": 6},
        HELD | {"output.average": [0, 1]},
    ],
    ids=str,
)
def test_what_just_fits_is_taken(settings):
    assert load(settings).doubts() == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"walls.gap": 0.00499}, "walls.gap: must be at least 0.005"),
        ({"walls.height": 2.0099}, "walls.height: the particle does not fit"),
        ({"walls.height": 8, "particle.aspect_ratio": 8}, "it is 8 high"),
        (CELL | {"walls.gap": 2.996}, "under the ceiling.* at most 2.995"),
        (FLOOR | {"tube.radius": 3}, "walls.gap: .* walls or a tube"),
        (CELL | {"mesh.file": "own.msh"}, "walls.height: .* leave out mesh.file"),
        (CELL | {"walls.kind": "mirror"}, "a floor with no ceiling"),
        ({"walls.held": True}, "no gap to hold"),
        ({"walls.kind": "mirror"}, "no floor"),
        ({"walls.flow": 1}, "no walls"),
        (FLOOR | {"walls.flow": 1}, "needs a ceiling"),
        (CELL | {"walls.flow": 1}, "walls.flow: it runs along x, which needs a run in 3D"),
        (FLOOR | {"mesh.azimuthal_modes": 4, "particle.aspect_ratio": 2}, "spheroid would tilt"),
        (FLOOR | {"initial.dipole": [0.1, 0, 0]}, "sideways part, which needs a run in 3D"),
        (FLOOR | {"output.average": [0, 1]}, "no frame to average in"),
        (FLOOR | {"initial.form": "paper"}, "initial.form: .* unbounded"),
        ({"walls.height": 60}, "mesh.outer_radius: .* at least 120$"),
        ({"walls.height": 2.5, "mesh.outer_radius": 5.9}, "at least 6$"),
        ({"physics.force": "1/gap"}, "only with walls: see walls.gap"),
        (FLOOR | {"physics.activity": "gap"}, "Only the force has a gap"),
        (FLOOR | {"physics.force": "1/(gap - 2)"}, "not finite at t = 0"),
        (HELD | {"physics.force": "-z"}, "the position, which is always 0"),
        (HELD | {"physics.force": "gap - speed"}, "the speed, which is always 0"),
        (FLOOR | {"physics.force": "gap", "species.gap": {}}, "cannot depend on a species"),
        ({"gap": 1}, "Did you mean 'walls.gap'"),
        ({"wall.kind": "mirror"}, "Did you mean 'walls.kind'"),
        ({"kind": "drop"}, "Did you mean 'particle.kind'"),
        ({"flow.flow": 1}, "Did you mean 'tube.flow'"),
    ],
    ids=str,
)
def test_a_refusal_gives_its_reason(settings, message):
    with pytest.raises(InputError, match=message):
        load(settings)


def test_the_far_field_is_idle_with_walls():
    doubts = load(FLOOR | {"flow.far_field": "paper"}).doubts()
    assert doubts == ["flow.far_field has no effect with walls"]


@pytest.mark.parametrize(
    ("settings", "gap"),
    [
        (FLOOR, 2.25),
        (CELL, 1.75),
        (CELL | {"particle.aspect_ratio": 0.125}, 2.5),
        (HELD, 2),
        (FLOOR | {"parameters.gap": 7}, 7),
        (FLOOR | {"parameters.Gap": 7}, 7),
        ({"parameters.gap": 7}, 7),
    ],
    ids=str,
)
def test_the_gap_is_the_first_gap_plus_the_position(settings, gap):
    case = load(settings | {"physics.force": "gap"})
    force = scope.forces(case)[2]
    assert force.at(case.parameters | {"position": 0.25}) == pytest.approx(gap, rel=1e-14)


def test_a_timeline_finds_a_jump_that_a_held_gap_places():
    timeline = Timeline(load(HELD | {"physics.force": "where(t > 3*gap, gap, 0)"}))
    assert timeline.next_switch(0) == pytest.approx(6, rel=1e-12)
    assert timeline(7)["force"] == 2


@pytest.fixture(scope="module")
def domain():
    """Any mesh will do for the force."""
    return Domain.around(load(QUICK), MPI.COMM_SELF)


def test_the_force_follows_a_held_gap(domain):
    case = load(HELD | {"physics.force": "k/gap", "parameters.k": 1})
    coefficients = Coefficients(case, domain)
    assert not coefficients.feels
    assert coefficients.force(0) == 0.5
    coefficients.set("parameters.k", 3)
    coefficients.set("walls.gap", 4)
    assert coefficients.force(0) == 0.75


def test_the_force_and_its_jump_follow_the_height(domain):
    coefficients = Coefficients(load(CELL | {"physics.force": "where(gap < 2, gap, -1)"}), domain)
    assert coefficients.feels == {"position"}
    assert "walls.gap" not in coefficients.numbers
    assert coefficients.force(0.25) == 1.75
    coefficients.set("walls.height", 4)
    assert coefficients.force(0.25) == 1.25
    assert coefficients.field.is_same_side(0, *[point_at(z) for z in (0, 0.9)])
    assert not coefficients.field.is_same_side(0, *[point_at(z) for z in (0, 1.1)])


def point_at(position):
    return np.array([0.0, 0.0, 0.0, position, 0.0])


def test_a_branch_may_vary_a_held_gap_or_the_height():
    gap = range_of(load(HELD), "walls.gap", 0.005, 0, orbits=False)
    assert (gap.name, gap.start, gap.end) == ("walls.gap", 2, 0.005)
    assert range_of(load(CELL), "walls.height", 3, 0, orbits=False).name == "height"


@pytest.mark.parametrize(
    ("settings", "key", "end", "orbits", "message"),
    [
        (FLOOR, "walls.gap", 1, False, "only its first guess"),
        (HELD | CELL, "walls.gap", 3, False, "does not fit"),
        (HELD | CELL, "walls.height", 4, False, "does not fit"),
        (CELL, "walls.height", 80, False, "at least 160"),
        (FLOOR, "walls.height", 9, False, "a number to start from"),
        (HELD, "walls.gap", 1, True, "orbits needs them to stay"),
        (CELL, "Walls.Height", 4, True, "orbits needs them to stay"),
    ],
)
def test_a_branch_is_refused_with_the_reason(settings, key, end, orbits, message):
    with pytest.raises(InputError, match=message):
        range_of(load(settings), key, end, 0, orbits)


def test_picard_takes_only_a_held_gap():
    check_method(load(HELD), "picard")
    with pytest.raises(InputError, match="cannot find a free gap"):
        check_method(load(FLOOR), "picard")


def test_a_stepper_refuses_the_keys_of_the_walls():
    with (
        Simulation(load(QUICK)).stepper() as particle,
        pytest.raises(InputError, match="keeps the walls"),
    ):
        particle.set("walls.gap", 1)


def first_row(settings, vary, species=None):
    """The first row of a sweep, had its case ended at the gap 0.5 under the force -0.25."""
    plan = Plan(load(settings), vary, chained=False)
    columns = optional_columns([point.case.settings() for point in plan.points])
    entries = {"gap": 0.5, "holding_force": -0.25, "species": species}
    entries |= {"speed": 0.0, "absolute_speed": None}
    summary = SimpleNamespace(status="done", surface_modes=[], warnings=[], **entries)
    return case_row(plan.points[0].values, columns, "", summary)


def test_a_sweep_has_the_gap_and_the_holding_force_last():
    cells = list(first_row(HELD, {"walls.gap": [1, 2]}).items())
    assert cells[0] == ("walls.gap", 1)
    assert cells[-3:] == [("message", ""), ("gap", 0.5), ("holding_force", -0.25)]
    assert list(first_row({}, {"walls.height": [4]}))[-2:] == ["message", "gap"]
    assert list(first_row({}, {"physics.peclet": [1]}))[-1] == "message"


@pytest.mark.parametrize("walls", [{}, FLOOR])
def test_a_parameter_or_a_species_called_gap_keeps_its_column(walls):
    varied = first_row(walls, {"parameters.gap": [7]})
    species = {"gap": {"surface_mean": 7}}
    measured = first_row(walls | {"species.gap": {}}, {"physics.peclet": [1]}, species)
    for row in (varied, measured):
        assert row["gap"] == 7
        assert row.get("result.gap") == (0.5 if walls else None)


def test_collect_tells_jobs_with_and_without_walls_by_the_gap_alone(tmp_path):
    for name, settings in {"free": {}, "near": FLOOR}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "case.toml").write_text(load(settings).to_toml())
    columns = list(collect(tmp_path, out=False).cases[0])
    assert columns[:2] == ["walls.gap", "speed"]
    assert columns[-1] == "gap"
