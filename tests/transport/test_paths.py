"""The tuned and the plain path, and any number of ranks, solve the same discrete equations."""

import shutil

import pytest
import ufl
from dolfinx import fem

from phoretic_fem import InputError, SolverError
from support import (
    QUICK,
    ROOT,
    assert_same_rows,
    cli,
    cli_json,
    environment,
    execute,
    flags,
    python,
)

CASE = {"physics.peclet": 15, "physics.force": "0.02*sin(t/4)", "time.end": 15, "time.step": 0.5}
TIGHT = CASE | {"solver.tolerance": 1e-10}
PLAIN = {"solver.path": "plain"}
AUTOMATIC = {"time.step": "auto", "time.end": 100}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"time.coupling": "lagged", "initial.form": "paper", "time.damped_start": "false"},
        {"time.theta": 0.7, "flow.far_field": "paper", "physics.force_box": 3.3},
        {"time.step": "auto", "time.tolerance": 1e-3},
        {"physics.peclet": 0},
    ],
)
def test_the_paths_agree(run, settings):
    assert_same_rows(run(TIGHT | settings).folder, run(TIGHT | settings | PLAIN).folder, 1e-7)


def test_the_paths_agree_at_the_default_tolerance(run):
    case = CASE | {"time.end": 60, "time.step": 1}
    tuned, plain = run(case).timeseries, run(case | PLAIN).timeseries
    assert tuned["speed"] == pytest.approx(plain["speed"], abs=1e-6)


@pytest.mark.slow
def test_the_paths_agree_on_the_papers_mesh(run):
    case = TIGHT | {"physics.peclet": 80, "time.step": 0.1, "time.end": 5}
    assert_same_rows(run(case, mesh={}).folder, run(case | PLAIN, mesh={}).folder, 1e-7)


@pytest.mark.parametrize(
    ("ranks", "settings"),
    [(2, AUTOMATIC), (3, AUTOMATIC), (2, PLAIN), pytest.param(3, PLAIN, marks=pytest.mark.slow)],
)
def test_the_ranks_share_the_mesh_and_agree(run, tmp_path, ranks, settings):
    out = tmp_path / "parallel"
    summary = cli_json("run", *flags(QUICK | TIGHT | settings), "--out", out, ranks=ranks)
    assert summary["ranks"] == len(summary["cells_per_rank"]) == ranks
    assert sum(summary["cells_per_rank"]) == 80
    assert min(summary["cells_per_rank"]) == 80 // ranks
    assert_same_rows(out, run(TIGHT | settings).folder, 1e-7)


def test_a_rank_needs_no_facet_on_the_particle(run, tmp_path):
    four_cells = QUICK | {"mesh.radial_cells": 2, "mesh.angular_cells": 2, "mesh.outer_radius": 3}
    cli_json("run", *flags(four_cells | TIGHT), "--out", tmp_path / "four", ranks=4)
    assert_same_rows(tmp_path / "four", run(TIGHT, four_cells).folder, 1e-7)


@pytest.mark.parametrize("as_if_large", [False, True])
def test_the_last_resorts_agree(run, tmp_path, as_if_large):
    """The skeleton solved exactly; then also distributed, with the flow not tabulated."""
    script = (
        "import sys; from phoretic_fem.cli import main\n"
        "from phoretic_fem.flow import tabulated\n"
        "from phoretic_fem.transport.tuned import skeleton\n"
        "skeleton._GOOD_ENOUGH = 0\n"
        f"if {as_if_large}: tabulated.MAX_SURFACE_NODES = skeleton.MAX_REDUNDANT = 0\n"
        "sys.exit(main())"
    )
    execute(
        python("-c", script, "run", *flags(QUICK | TIGHT), "--out", tmp_path / "large", ranks=2)
    )
    assert_same_rows(tmp_path / "large", run(TIGHT).folder, 1e-7)


def sink(f):
    return 0.04 * f.rho * f.c * f.q * f.dx


def kinetics(f):
    return 0.25 * f.rho * f.c * f.q * f.ds


def reaction(f):
    return f.rho * (5 * f.c**2 - ufl.exp(-(f.z**2) - f.rho**2) * ufl.cos(f.psi)) * f.q * f.dx


@pytest.mark.parametrize(("term", "speed"), [(sink, 0.0789300), (kinetics, 0.0613665)])
def test_a_term_from_a_script_gives_the_reference_speed(run, term, speed):
    summary = run({"time.end": 5000, "output.every": 100}, terms=[term]).summary
    assert summary.speed == pytest.approx(speed, abs=1e-5)


@pytest.mark.parametrize("coupling", ["implicit", "lagged"])
def test_the_paths_agree_on_a_nonlinear_term(run, coupling):
    case = TIGHT | {"time.coupling": coupling, "time.end": 5}
    tuned, plain = (run(case | path, terms=[reaction]) for path in ({}, PLAIN))
    assert_same_rows(tuned.folder, plain.folder, 1e-7)
    assert tuned.summary.surface_modes[0] < 0.7


def test_a_term_without_the_test_function_is_refused(run):
    with pytest.raises(InputError, match=r"linear in f\.q"):
        run(terms=[lambda f: f.c * f.dx])


@pytest.mark.parametrize("path", ["tuned", "plain"])
def test_petsc_options_choose_the_solver(run, path):
    krylov = {"transport_ksp_type": "gmres", "transport_pc_type": "ilu"}
    result = run(TIGHT | {"solver.path": path, "solver.petsc": krylov})
    assert result.summary.warnings == []
    assert_same_rows(result.folder, run(TIGHT).folder, 1e-7)
    with pytest.raises(SolverError, match="transport solve"):
        run(CASE | {"solver.path": path, "solver.petsc": krylov | {"ksp_max_it": 1}})


def test_an_option_that_only_the_modes_flows_read_counts_as_used(run):
    spatial = {"mesh.azimuthal_modes": 1, "mesh.degree": 3, "time.end": 0.01}
    found = run(spatial | {"solver.petsc.flow_mat_mumps_icntl_14": 120})
    assert not any("icntl_14" in text for text in found.summary.warnings)


def test_wrong_petsc_options_are_reported(run):
    assert "kps_type" in run(CASE | {"solver.petsc.kps_type": "cg"}).summary.warnings[0]
    with pytest.raises(InputError, match=r"solver\.petsc.*nonsense"):
        run(CASE | {"solver.petsc.ksp_type": "nonsense"})
    with pytest.raises(InputError, match="solves nothing"):
        run(CASE | {"solver.petsc": {"ksp_type": "preonly", "pc_type": "jacobi"}})


@pytest.mark.parametrize("switch", [True, False])
def test_a_monitor_is_switched_like_any_flag(tmp_path, switch):
    settings = QUICK | CASE | {"time.end": 1, "solver.petsc.ksp_monitor": str(switch).lower()}
    done = cli("run", *flags(settings), "--out", tmp_path)
    assert ("KSP Residual norm" in done.stdout) == switch
    assert "warning" not in done.stderr


def test_newtons_method_may_take_plain_full_steps(steady):
    summary = steady({"solver.petsc.newton_snes_type": "ksponly"}).summary
    assert summary.speed == pytest.approx(0.0862668, abs=1e-6)
    for options in ({"snes_type": "qn"}, {"snes_linesearch_type": "bt"}):
        with pytest.raises(InputError, match="newtonls or ksponly"):
            steady({"solver.petsc": options})


@pytest.mark.parametrize("path", ["tuned", "plain"])
@pytest.mark.parametrize("kind", ["term", "slip"])
def test_a_callback_changes_what_a_scripts_function_has_made(run, path, kind):
    made = []

    def coefficient(f):
        made.append(fem.Function(f.c.function_space))
        made[-1].x.array[:] = 1
        return made[-1]

    def switch_off(state):
        made[-1].x.array[:] = 0

    def term(f):
        return coefficient(f) * f.rho * f.c * f.q * f.dx

    def slip(f):
        return (1 + coefficient(f)) * ufl.dot(f.t, ufl.grad(f.c))

    case = TIGHT | {"solver.path": path, "time.end": 3}
    script = {"terms": [term]} if kind == "term" else {"slip": slip}
    changed = run(case, callbacks=[switch_off], **script).timeseries
    assert len(made) == 1
    assert changed["speed"][1:] == pytest.approx(run(case).timeseries["speed"][1:], abs=1e-8)


def test_a_formula_is_marched_as_accurately_as_its_number(run):
    case = {"physics.peclet": 80, "time.end": 30, "physics.force": 0.05}
    number, formula = (run(case | {"physics.mobility": M}) for M in (-1, "-1 + 0*theta"))
    assert number.summary.steps == formula.summary.steps
    assert_same_rows(number.folder, formula.folder, 1e-8)


def test_a_zero_pivot_on_one_rank_moves_all_on_to_the_next_solver():
    script = """
from mpi4py import MPI
import numpy as np
from support import *
from phoretic_fem.transport.tuned.skeleton import Skeleton, SkeletonSolver
from phoretic_fem.transport.tuned.zone import Zone
comm = MPI.COMM_WORLD
with AxisymmetricSystem(Case.load(None, QUICK), comm, Script()) as p:
    skeleton = Skeleton(zone := Zone(p.model), zone.fixed(p.layout.own["c"]))
    blocks = np.tile(np.eye(skeleton.width), (len(skeleton.cell_edges), 1, 1))
    if comm.rank:  # the cells at the rear, which the other rank's overlap does not reach
        z, rho = p.domain.nodes[p.domain.cell_nodes].mean(axis=1).T
        blocks[z < -2 * rho] = 0
    solver = SkeletonSolver(skeleton, p.solvers)
    solver.factorise(blocks)
    assert solver._solver is solver._solvers[-1]
"""
    execute(python("-c", script, ranks=2), cwd=ROOT / "tests", timeout=60)


def test_the_cache_sees_a_change_to_the_vector_instructions(tmp_path):
    source = shutil.copytree(ROOT / "src", tmp_path / "src")
    script = (
        "import numpy as np; from phoretic_fem.transport.tuned.kernel import residual_kernel\n"
        "out, ones, nodes = np.zeros(1), np.ones(1), np.zeros((1, 32), np.uint32)\n"
        "tables = nodes, np.ones((1, 160)), np.zeros((13, 32))\n"
        "residual_kernel(2, 2)(*tables, ones, ones, ones, 0.0, 1.0, 1.0, out); print(out[0])"
    )
    env = environment(PYTHONPATH=str(source), XDG_CACHE_HOME=str(tmp_path))
    before = float(execute(python("-c", script), env=env).stdout)
    (basis,) = source.rglob("interval_basis.py")
    basis.write_text(basis.read_text().replace("return tables", "return 2 * tables"))
    assert float(execute(python("-c", script), env=env).stdout) == pytest.approx(16 * before)
