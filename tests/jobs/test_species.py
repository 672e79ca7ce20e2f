"""Every job with a species of each kind, a parameter and a spring, on several ranks."""

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Result, Simulation, collect, plot
from support import QUICK, VARIANTS, assert_same_rows, cli, cli_json

slow = pytest.mark.slow
CASE = """
[particle]
kind = "drop"
[parameters]
k = 2
z0 = 0.5
[physics]
peclet = 3
activity = "k*Fuel*ś/(1 + c)"
force = "0.01*(1 + z0 - position)"
[species.Fuel]
far = 1
activity = "-0.3*k*Fuel"
mobility = -0.5
[species._g]
lives = "surface"
initial = "1 + z/2"
mobility = "-0.2*_g"
[species."ś"]
lives = "interior"
initial = 1
reaction = "1 - ś"
activity = "-0.1*ś*_g"
"""
ALL = QUICK | {"time.end": 4, "time.step": 0.25}


@pytest.fixture
def case(tmp_path):
    (path := tmp_path / "case.toml").write_text(CASE)
    (path := tmp_path / "quick.toml").write_text(Case.load(tmp_path / "case.toml", ALL).to_toml())
    return path


def values(species):
    return [value for entry in species.values() for value in entry.values()]


@pytest.mark.parametrize("ranks", [3, pytest.param(2, marks=slow)])
@pytest.mark.parametrize("path", ["tuned", pytest.param("plain", marks=slow)])
def test_a_run_resumes_on_other_ranks(case, folders, ranks, path):
    loaded = Case.load(case, {"solver.path": path, "output.average": [1, 3]})
    whole = Simulation(loaded).run(next(folders), quiet=True)
    begun = Simulation(loaded).run(
        next(folders), quiet=True, callbacks=[lambda state: state.time == 2 and state.stop()]
    )
    resumed = cli_json("run", "--resume", "--out", begun.folder, ranks=ranks)
    assert_same_rows(begun.folder, whole.folder, 1e-7)
    assert values(resumed["species"]) == pytest.approx(values(whole.species), abs=1e-7)
    assert whole.result.timeseries.dtype.names[-5:] == ("Fuel", "_g", "_g.total", "ś", "ś.total")
    for name in whole.species:
        ours, theirs = (
            Result(one.folder).surface(name, [0, 1, 3], averaged=True) for one in (begun, whole)
        )
        assert ours == pytest.approx(theirs, abs=1e-7)


@slow
def test_stability_is_the_same_on_three_ranks(case, folders):
    alone = Simulation(Case.load(case)).stability(next(folders), count=3, azimuthal=0, quiet=True)
    shared = cli_json(
        "stability", case, "--count", "3", "--azimuthal", 0, "--out", out := next(folders), ranks=3
    )
    assert [alone.speed, alone.neutral] == [pytest.approx(0, abs=1e-9), [[0, 0]]]
    assert alone.species["_g"]["total"] == pytest.approx(4 * np.pi, rel=1e-8)
    assert shared["position"] == pytest.approx(alone.position, abs=1e-6)
    np.testing.assert_allclose(shared["eigenvalues"], alone.eigenvalues, atol=1e-7)
    for name in alone.species:
        ours, theirs = (one.surface(name, [0, 2], mode=0) for one in (Result(out), alone.result))
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_a_species_has_values_only_where_it_lives(case):
    result = Simulation(Case.load(case)).run(out=False, quiet=True).result
    found = {
        name: result.evaluate(name, [0.5, 0.6, 2], [0, 0.8, 0]) for name in ("Fuel", "_g", "ś")
    }
    lives = {name: np.isfinite(one).tolist() for name, one in found.items()}
    assert lives == {"Fuel": [0, 1, 1], "_g": [0, 1, 0], "ś": [1, 1, 0]}
    cosines, weights = np.polynomial.legendre.leggauss(40)
    for name, entry in result.summary.species.items():
        mean = result.surface(name, np.arccos(cosines)) @ weights / 2
        assert mean == pytest.approx(entry["surface_mean"], abs=1e-6)


@slow
def test_another_mesh_starts_from_all_species_and_the_position(case, folders):
    first = Simulation(Case.load(case)).run(next(folders), quiet=True)
    more = {"initial.from": first.folder, "mesh.degree": 5, "species.new.far": 7}
    with Simulation(Case.load(case, more)).stepper() as particle:
        state = particle.state
    assert values(state.species) == pytest.approx([*values(first.species), 7], rel=1e-5)
    assert [state.position, state.speed] == pytest.approx([first.position, first.speed], abs=1e-5)


def test_the_pictures_and_paraview_have_each_species(case, tmp_path):
    shown = {"output.picture": True, "output.fields_every": 2}
    folder = Simulation(Case.load(case, shown)).run(tmp_path / "run", quiet=True).result.folder
    assert (folder / "overview.png").exists()
    assert [path.name for path in plot(folder, what=["species"])] == ["species.png"]
    titles = [axes.get_title().split(" ")[0] for axes in Result(folder).plot("species").axes]
    assert titles == ["Fuel", "_g", "ś"]
    grid = (folder / "fields/snapshot-000001.vtu").read_bytes()
    assert all(f'Name="{name}"'.encode() in grid for name in ("Fuel", "_g", "ś"))


def test_a_sweep_a_collection_a_branch_and_a_stepper_take_a_parameter(folders):
    """With no flow, f on the surface is 1/(1 + 0.99 k/D)."""
    settings = VARIANTS["fuel"] | {"physics.peclet": 1, "parameters.k": 1, "initial.dipole": 0}
    case = Case.load(None, QUICK | settings).replace({"species.f.activity": "-k*f"})
    simulation, out = Simulation(case), next(folders)

    def left(k):
        return pytest.approx(1 / (1 + 0.495 * np.asarray(k)), abs=1e-6)

    swept = simulation.sweep({"parameters.k": [1, 3]}, out, steady=True, quiet=True)
    assert swept.result.cases["f"] == left([1, 3])
    folders_ = [out / row["folder"] for row in swept.cases]
    assert collect(folders_, out=next(folders)).result.cases["f"] == left([1, 3])
    branch = simulation.continuation("parameters.k", 2, out=False, quiet=True).result.branch
    assert branch["f"] == left(branch["k"])
    with simulation.stepper() as particle:
        particle.set("parameters.k", 4)
        assert particle.advance(15_000).species["f"]["surface_mean"] == left(4)


@slow
def test_an_error_bar_covers_the_reference_value():
    case = Case.load(None, QUICK | VARIANTS["leaking"] | {"mesh.degree": 3})
    found = Simulation(case).steady(out=False, error_bar=True, quiet=True)
    assert abs(found.speed - 0.045467) < 2 * found.speed_error + 2e-6 < 1e-3


def test_a_rough_species_is_named_in_the_warning():
    thin = {"species.f": {"activity": 1, "diffusivity": 1e-3}, "physics.force": 0.1}
    found = Simulation(Case.load(None, QUICK | thin)).steady(out=False, quiet=True)
    assert any("the species f" in text for text in found.warnings)


@slow
def test_a_blow_up_ends_all_ranks_with_status_3(case, tmp_path):
    wild = ["--set", "species.ś.reaction=10*ś^2", "--set", "time.step=auto"]
    cli("run", case, *wild, "--out", out := tmp_path / "run", ranks=2, status=3)
    assert 0.25 < Result(out).summary.time < 0.4  # s = 1/(1 − 10 t/Pe), but for the leak


def test_a_branch_cannot_move_a_conserved_total(case):
    loaded = Case.load(case, {"species._g.initial": "k"})
    with pytest.raises(InputError, match="_g"):
        Simulation(loaded).continuation("parameters.k", 3, out=False)


@slow
def test_a_branch_with_all_of_it_is_the_same_on_two_ranks(case, folders):
    tables = []
    for ranks in (1, 2):
        out = next(folders)
        cli("continue", case, "--vary", "parameters.z0", "--to", "1", "--out", out, ranks=ranks)
        tables.append(Result(out).branch)
        assert tables[-1]["position"] == pytest.approx(1 + tables[-1]["z0"], abs=1e-6)
    assert tables[0]["ś"][-1] == pytest.approx(tables[1]["ś"][-1], abs=1e-8)
