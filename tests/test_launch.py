"""`launch`, with a stand-in for Python that builds its environments in a moment."""

import os
import re
import shutil
import signal
import sys
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from phoretic_fem.observers import checkpoint
from support import (
    QUICK,
    ROOT,
    command,
    environment,
    execute,
    flags,
    python,
    rows_written,
    started,
    wait_for,
)

PYTHON = """\
#!/bin/sh
case "$1 $2" in
    "- ") exit 1 ;;  # it has no DOLFINx
    "-m venv") mkdir -p "$3/bin" && touch "$3/pyvenv.cfg" && ln -s "$0" "$3/bin/python" ;;
    "-m pip") echo pip chatter; echo "$*" >> "$LOG"; sleep "${PIP_SECONDS:-0}" ;;
    *_base_executable*) echo "$0" ;;
    *"import gmsh"*) [ -z "$NO_GMSH" ] ;;
esac
"""


CONDA = """\
#!/bin/sh
echo "$0 $*" >> "$LOG"
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin" && sleep "${CONDA_SECONDS:-0}"
ln -s "$PYENV_ROOT/versions/3.12.1/bin/python3" "$2/bin/python"
"""
WHERE = ["sh", "-c", 'echo "$CONDA_PREFIX|$VIRTUAL_ENV"']


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


@pytest.fixture
def project(tmp_path):
    """A copy of what `launch` needs, on a machine whose only recent Python is pyenv's."""
    root = tmp_path / "my project"
    root.mkdir()
    for name in (
        "launch",
        "environment.yml",
        "requirements.txt",
        "requirements-dev.txt",
        "pyproject.toml",
    ):
        shutil.copy(ROOT / name, root)
    script(tmp_path / "pyenv/versions/3.12.1/bin/python3", PYTHON)
    for name in ("python", "python3", "python3.12", "python3.13", "python3.14", "sudo", "apt-get"):
        script(tmp_path / "bin" / name, "#!/bin/sh\nexit 1\n")
    env = {
        "PATH": f"{tmp_path / 'bin'}:/usr/bin:/bin",
        "PYENV_ROOT": str(tmp_path / "pyenv"),
        "HOME": str(tmp_path),
        "LOG": str(tmp_path / "installs"),
    }
    return root, env, tmp_path / "installs"


def test_it_builds_once_and_then_runs_the_command_as_given(project, tmp_path):
    root, env, log = project
    arguments = [root / "launch", "sh", "-c", 'echo "$VIRTUAL_ENV|$PWD|$0"; exit 7', "a $b"]
    first, second = (execute(arguments, status=7, env=env, cwd=tmp_path) for _ in range(2))
    assert first.stdout == second.stdout == f"{root}/.venv|{tmp_path}|a $b\n"
    assert ("third party's wheel" in first.stderr, second.stderr) == (True, "")
    assert log.read_text().count("requirements.txt") == 1


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_with_conda_it_builds_from_conda_forge_with_pinned_versions(project, tmp_path, tool):
    root, env, log = project
    root = root.rename(root.with_name("project"))
    script(tmp_path / "bin" / tool, CONDA)
    with started([root / "launch", "true"], env=env | {"CONDA_SECONDS": "60"}) as process:
        wait_for((root / ".conda/bin").exists, process)
        os.killpg(process.pid, signal.SIGKILL)
    first, second = (execute([root / "launch", *WHERE], env=env) for _ in range(2))
    assert (first.stdout, second.stdout, second.stderr) == (f"{root}/.conda|\n",) * 2 + ("",)
    _, call = (line for line in log.read_text().splitlines() if f"/{tool} create" in line)
    assert "--override-channels --channel conda-forge" in call
    packages = call.partition(".conda ")[2].split()
    assert "fenics-dolfinx=0.11.0" in packages
    assert [name for name in packages if "=" not in name] == ["pip"]
    assert not (root / ".venv").exists()


def test_one_variable_forces_a_stack_and_what_is_built_stays_in_use(project, tmp_path):
    root, env, _ = project

    def where(stack, status=0):
        done = execute([root / "launch", *WHERE], status, env=env | {"PHORETIC_FEM_STACK": stack})
        return done.stderr if status else done.stdout

    assert "needs micromamba" in where("conda", status=2)
    assert "must be conda or wheel" in where("spack", status=2)
    script(tmp_path / "bin/micromamba", CONDA)
    assert where("wheel") == where("") == f"|{root}/.venv\n"
    # Not under the project, whose path has a space.
    assert where("conda").startswith(f"{tmp_path}/.local/share/phoretic-fem/conda-")
    assert where("wheel") == f"|{root}/.venv\n"


def test_interrupted_and_concurrent_starts_do_no_harm(project):
    root, env, log = project
    arguments = [root / "launch", "echo", "ready"]
    with started(arguments, env=env | {"PIP_SECONDS": "60"}) as process:
        wait_for(log.exists, process)
        os.killpg(process.pid, signal.SIGKILL)
    with ExitStack() as stack:
        slow = env | {"PIP_SECONDS": "0.2"}
        processes = [stack.enter_context(started(arguments, env=slow)) for _ in range(3)]
        assert [process.communicate(timeout=60)[0] for process in processes] == ["ready\n"] * 3
    assert log.read_text().count("requirements.txt") == 2


def test_missing_system_libraries_name_the_command_to_type(project):
    root, env, log = project
    done = execute([root / "launch", "true"], status=2, env=env | {"NO_GMSH": "1"})
    assert "sudo sh -c 'apt-get update" in done.stderr
    execute([root / "launch", "true"], env=env)
    assert log.read_text().count("requirements.txt") == 1


def test_someones_own_venv_is_left_alone(project):
    root, env, _ = project
    script(root / ".venv/pyvenv.cfg", "mine")
    assert "not made by launch" in execute([root / "launch", "true"], status=2, env=env).stderr
    assert [path.read_text() for path in (root / ".venv").iterdir()] == ["mine"]


def test_an_active_environment_with_dolfinx_is_used(project, tmp_path):
    root, env, _ = project
    script(tmp_path / "bin/python3", "#!/bin/sh\nexit 0\n")
    done = execute([root / "launch", "sh", "-c", "command -v python3"], env=env)
    assert done.stdout == f"{tmp_path}/bin/python3\n"
    assert not (root / ".venv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_with_pip_it_runs_outside_the_checkout(tmp_path, source):
    execute([sys.executable, "-m", "venv", tmp_path / "venv"])
    if source == "wheel":
        execute([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT])
        requirement = f"{next(tmp_path.glob('*.whl'))}[wheels]"
    else:
        requirement = f"phoretic-fem[wheels] @ git+file://localhost{quote(str(ROOT))}"
    programs = tmp_path / "venv/bin"
    execute([programs / "pip", "install", requirement], timeout=900)
    job = [programs / "phoretic-fem", "run", *flags(QUICK | {"time.end": 3000})]
    done = execute([programs / "mpirun", "-n", "2", *job], cwd=tmp_path)
    assert float(done.stdout.split()[2]) == pytest.approx(0.0862668, abs=1e-5)


def clone(folder):
    for name in execute(["git", "ls-files"], cwd=ROOT).stdout.splitlines():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name, follow_symlinks=False)
    return folder


@pytest.mark.slow
def test_the_jobs_work_on_the_wheel(tmp_path):
    env = environment(PHORETIC_FEM_STACK="wheel")
    tests = ["pytest", "-n0", "-k", "test_doctor or test_mesh or zero_pivot or test_promises"]
    done = execute([clone(tmp_path) / "launch", *tests], env=env, cwd=tmp_path, timeout=1800)
    assert "passed" in done.stdout
    assert list(tmp_path.glob(".venv/lib/*/site-packages/dolfinx_solver_real*"))


@pytest.mark.slow
def test_the_jobs_work_on_open_mpi(tmp_path):
    root, out = clone(tmp_path / "clone"), tmp_path / "out"
    pins = (root / "environment.yml").read_text()
    pins = re.sub(r"(petsc\w*=\d+\.\d+)\.\d+", r"\1", re.sub("mpich=.*", "openmpi=5", pins))
    (root / "environment.yml").write_text(pins)
    env = environment(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    env["PHORETIC_FEM_STACK"] = "conda"
    parallel = [root / "launch", "mpirun", "-n", "2", "phoretic-fem"]
    assert "Open MPI" in execute([*parallel, "doctor"], env=env, timeout=1800).stdout

    job = [*parallel, "run", *flags(QUICK | {"time.step": 0.25}), "--resume", "--out", out]
    for number in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGTERM):
        rows = rows_written(out)
        with started([*job, "--set", "time.end=1e6"], env=env) as process:
            wait_for(lambda: rows_written(out) > rows + 5, process)  # noqa: B023
            process.send_signal(number)
            process.communicate(timeout=60)
        assert process.returncode == 75 or number == signal.SIGTERM
        assert checkpoint.load(out).time >= rows_written(out) - 1
    done = execute([*job, "--set", "time.end=3000"], env=env)
    assert float(done.stdout.split()[2]) == pytest.approx(0.0862668, abs=1e-5)

    # Each MPI's launcher with the other's program.
    theirs = [root / ".conda/bin/mpirun", "-n", "2", *command("run")]
    ours = [*python(ranks=2)[:3], root / ".conda/bin/phoretic-fem", "run"]
    for mixed in (theirs, ours):
        assert "another MPI" in execute(mixed, status=2, env=env, cwd=tmp_path).stderr
