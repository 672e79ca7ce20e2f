"""The command line, as a user meets it."""

import contextlib
import json
import os
import pty
import re
import subprocess
import sys
import tomllib
from pathlib import Path

from mpi4py import MPI

import matplotlib.image
import pytest

from phoretic_fem import InputError
from phoretic_fem.cli import main
from phoretic_fem.cli.parser import parse
from support import (
    QUICK,
    ROOT,
    cli,
    cli_json,
    command,
    environment,
    execute,
    flags,
    python,
    table,
)

SHORT = flags(QUICK | {"time.end": 5})


def test_the_example_swims_and_fills_its_folder(tmp_path):
    done = cli("run", ROOT / "examples/swimmer.toml", "--json", cwd=tmp_path)
    summary = json.loads(done.stdout)
    (folder,) = (tmp_path / "runs").iterdir()
    assert summary == json.loads((folder / "summary.json").read_text())
    assert summary["speed"] == pytest.approx(0.0862668, abs=1e-5)
    assert summary["speed"] == pytest.approx(-2 / 3 * summary["surface_modes"][1], abs=1e-6)
    assert (summary["warnings"], summary["format_version"]) == ([], 1)
    assert summary["speed_error"] <= 1e-5
    assert set(summary["versions"]) == {"phoretic_fem", "dolfinx", "petsc"}
    header = (folder / "timeseries.csv").read_text().partition("\n")[0]
    assert header == "time,speed,position,force,c0,c1,c2"
    assert table(folder)[-1, :3].tolist() == [summary[key] for key in ("time", "speed", "position")]
    (picture,) = folder.glob("*.png")
    assert matplotlib.image.imread(picture).std() > 0.1
    assert "done at t = 2000" in (folder / "run.log").read_text()


@pytest.mark.slow
def test_the_driver_script_settles(tmp_path):
    lines = execute(python(ROOT / "examples/driver.py", ranks=2), cwd=tmp_path).stdout.splitlines()
    assert float(lines[-1].split()[4].rstrip(";")) == pytest.approx(0.0782564, abs=1e-5)
    assert len(set(lines)) == len(lines)


@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda p: p.name
)
def test_each_example_case_runs(run, example):
    settings = tomllib.loads(example.read_text()) | QUICK | {"time.end": 1}
    assert run(settings).summary.status == "done"


def test_the_stored_case_repeats_the_run_and_the_last_assignment_wins(tmp_path):
    first = tmp_path / "première fois"
    second = tmp_path / "second"
    peclets = ["--set", "physics.peclet=3", "--set", "Physics.Peclet=4", "--pe", "6"]
    assert main(["run", *peclets, *SHORT, "--out", str(first)]) == 0
    assert tomllib.loads((first / "case.toml").read_text())["physics"]["peclet"] == 6
    cli("run", first / "case.toml", "--out", second)
    assert (first / "timeseries.csv").read_text() == (second / "timeseries.csv").read_text()


def test_from_starts_where_another_run_ended(run, tmp_path):
    before = run({"time.end": 20})
    cli(
        "run",
        *SHORT,
        "--pe",
        5,
        "--from",
        before.folder.name,
        "--out",
        "next",
        ranks=2,
        cwd=tmp_path,
    )
    assert table(tmp_path / "next")[0, 4:] == pytest.approx(table(before.folder)[-1, 4:], abs=1e-13)


def test_json_is_alone_on_stdout_and_one_rank_speaks(tmp_path):
    noisy = ["--set", "solver.petsc.flow_ksp_converged_reason=''"]
    done = cli("run", *SHORT, *noisy, "--out", tmp_path, "--json", ranks=2)
    assert json.loads(done.stdout)["ranks"] == 2
    assert "Linear" in done.stderr
    assert done.stderr.count("done at t = 5") == 1
    assert "\x1b" not in done.stderr


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    arguments = command("run", *SHORT, "--out", tmp_path / "[bold]x")
    shown = b""
    with subprocess.Popen(arguments, stderr=theirs, env=environment(TERM="xterm")) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # which is how a closed terminal ends
            while text := os.read(ours, 4096):
                shown += text
    os.close(ours)
    assert process.returncode == 0
    assert b"\x1b[" in shown
    assert b"left" in shown
    assert b"[bold]x" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "choose a command"),
        (["walk"], "invalid choice"),
        (["run", "--ot", "x"], "Did you mean --out"),
        (["run", "--peclet", "3"], "Did you mean --pe"),
        (["run", "--force"], "unrecognised argument '--force'\n"),
        (["run", "--steps=3"], "unrecognised argument '--steps=3'\n"),
        (["continue", "--vary", "physics.sink", "--vary=physics.peclet", "--to", "3"], "twice"),
        (["run", "--set", "physics.peclet"], "KEY=VALUE"),
        (["run", "--set", "time.stpe=1"], "Did you mean 'time.step'"),
        (["run", "--pe", "-1"], "physics.peclet: must be at least 0"),
        (["run", "--pe", "7,5"], "point"),
        (["run", "--set", "physics.force=__import__('os')"], "physics.force"),
        (["run", "--wall-time", "10:60"], "HH:MM:SS"),
        (["run", "--resume"], "needs --out"),
        (["run", "--from", "nowhere"], "initial.from"),
        (["run", "nothing.toml"], "nothing.toml"),
        (["sweep", "--vary", "physics.peclet=1,-1"], "physics.peclet"),
        (["sweep", "--resume", "--out", "new"], "sweep needs --vary"),
        (["continue", "--to", "3"], "continue needs --vary"),
        (["run", "--set", "Pe=3"], "Did you mean 'physics.peclet'"),
        (["run", "--set", "physics.Da=3"], "Did you mean 'physics.damkohler'"),
        (["run", "--set", "time.dt=1"], "Did you mean 'time.step'"),
        (["run", "--set", "mesh.radius=9"], "Did you mean 'mesh.outer_radius'"),
        (["run", "--set", "flow.reynolds=1"], "[flow] has: far_field"),
        (["run", "--set", "inertia=1"], "The tables are: physics,"),
        (["mesh", "--out", "mesh.txt"], r".msh"),
    ],
)
def test_mistakes_are_refused_and_leave_nothing(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert message in err
    assert (out, list(tmp_path.iterdir())) == ("", [])


# What each command needs besides its options.
COMMANDS = {
    **{name: [] for name in ["run", "steady", "stability", "orbit", "continue", "sweep"]},
    **{name: ["folder"] for name in ["analyze", "plot", "collect"]},
    "reproduce": [],
    "mesh": [],
}


@pytest.mark.parametrize("name", COMMANDS)
def test_an_option_that_takes_one_value_is_refused_twice(capsys, name):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    usage = capsys.readouterr().out.partition("\n\n")[0]
    options = dict(re.findall(r"(--[a-z-]+)\s+(?:\{(\w+)|[A-Z])", usage))
    assert "--out" in options
    for option, choice in options.items():
        arguments = [name, *COMMANDS[name], option, choice or "1", f"{option}={choice or 2}"]
        if option in ("--set", "--what", "--boundary") or (name, option) == ("sweep", "--vary"):
            required = ["--out", "x"] if name == "mesh" else []
            given = parse(arguments + required)
            kind = Path if option == "--boundary" else str
            assert [kind("1"), kind("2")] in vars(given).values()
        else:
            with pytest.raises(InputError, match=f"{option} is given twice"):
                parse(arguments)


def test_the_last_of_a_shorthand_and_an_assignment_wins():
    assignment = ["--set", "physics.peclet=3"]
    assert parse(["run", *assignment, "--pe", "5"]).assignments[-1] == "physics.peclet=5"
    assert parse(["run", "--pe", "5", *assignment]).assignments[-1] == "physics.peclet=3"


def test_a_mistake_is_reported_once_under_mpirun():
    assert cli("run", "--pe", "-1", ranks=2, status=2).stderr.count("physics.peclet") == 1


@pytest.mark.slow
def test_more_ranks_than_cells_are_refused(tmp_path):
    tiny = flags({"mesh.radial_cells": 2, "mesh.angular_cells": 2})
    done = cli("run", *tiny, "--out", tmp_path, ranks=5, status=2)
    assert done.stderr.count("5 ranks cannot share 4 cells") == 1
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]


def test_results_are_never_overwritten(tmp_path, capsys):
    (tmp_path / "thesis.tex").write_text("precious")
    for extra in [], ["--resume"]:
        assert main(["run", *SHORT, "--out", str(tmp_path), *extra]) == 2
        assert "not empty" in capsys.readouterr().err
    assert main(["run", *SHORT, "--out", str(tmp_path / "thesis.tex")]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [(["--help"], 0, "usage"), (["run", "--pe", "-1"], 2, "at least 0"), (["run"], 2, "[wheels]")],
)
def test_without_dolfinx(arguments, status, message):
    script = (
        "import sys; sys.modules.update(dolfinx=None, mpi4py=None, gmsh=None, petsc4py=None)\n"
        "from phoretic_fem.cli import main; sys.exit(main())"
    )
    done = execute([sys.executable, "-c", script, *arguments], status=status)
    assert message in done.stdout + done.stderr


@pytest.mark.slow
def test_a_script_may_import_dolfinx_first(tmp_path):
    script = (
        "import sys; from mpi4py import MPI; import dolfinx.fem.petsc\n"
        "from phoretic_fem.cli import main; sys.exit(main())"
    )
    execute(python("-c", script, "run", *SHORT, "--out", tmp_path))
    assert (tmp_path / "final.h5").exists()


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("59:58", 3598),
        ("1:00:01", 3601),
        ("1-12", 129_600),
        ("1-12:01", 129_660),
        ("2-0:0:5", 172_805),
    ],
)
def test_the_wall_time_is_read_as_slurm_writes_it(text, seconds):
    assert parse(["run", "--wall-time", text]).wall_time == seconds


@pytest.mark.parametrize(
    ("value", "advice"),
    [(".5", "write 0.5"), ("-2.", "write -2.0"), ("1/3", '"1/3"'), ("0.1*sin(t)", '"0.1*sin(t)"')],
)
def test_a_number_that_toml_refuses_gets_advice(tmp_path, capsys, value, advice):
    (tmp_path / "case.toml").write_text(f"[physics]\nforce = {value}  # weak\n")
    assert main(["run", str(tmp_path / "case.toml")]) == 2
    assert capsys.readouterr().err.strip().endswith(advice)


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [(["--resume"], "nothing to resume in typo"), (["empty.toml"], "empty.toml sets no key")],
)
def test_the_default_case_does_not_start_unannounced(tmp_path, arguments, warning):
    (tmp_path / "empty.toml").write_text("# to do\n[physics]\n")
    job = ["run", *arguments, "--out", "typo", "--quiet", "--wall-time", "0.1", "--json"]
    done = cli(*job, cwd=tmp_path, status=75)
    assert warning in done.stderr
    assert warning in json.loads(done.stdout)["warnings"][0]


@pytest.mark.parametrize("arguments", [["run"], ["sweep", "--vary=time.end=1"], ["analyze", "."]])
def test_every_command_notices_another_mpis_launcher(tmp_path, arguments):
    other = "PMI_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    done = cli(*arguments, env=environment(**{other: "2"}), cwd=tmp_path, status=2)
    assert "belongs to another MPI" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("library", ["slepc4py", "numba"])
def test_the_doctor_misses_no_library(library):
    script = (
        f"import sys; sys.modules['{library}'] = None\n"
        "from phoretic_fem.cli import main; sys.exit(main(['doctor']))"
    )
    assert library in execute(python("-c", script), status=2).stderr


def test_doctor():
    findings = cli_json("doctor", ranks=2)
    assert findings["ranks"] == 2
    assert findings["test_error"] < 1e-5


def test_the_command_line_takes_over_signals_and_threads_before_it_loads_a_library():
    script = "import sys, phoretic_fem.cli; print(*{'numpy', 'pydantic'} & sys.modules.keys())"
    assert execute(python("-c", script)).stdout.split() == []
