"""`launch`, with a stand-in for Python that builds its environments in a moment."""

import os
import shutil
import signal
import sys
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from support import QUICK, ROOT, execute, flags, started, wait_for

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


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


@pytest.fixture
def project(tmp_path):
    """A copy of what `launch` needs, on a machine whose only recent Python is pyenv's."""
    root = tmp_path / "my project"
    root.mkdir()
    for name in ("launch", "requirements.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    script(tmp_path / "pyenv/versions/3.12.1/bin/python3", PYTHON)
    for name in ("python", "python3", "python3.12", "python3.13", "python3.14", "sudo", "apt-get"):
        script(tmp_path / "bin" / name, "#!/bin/sh\nexit 1\n")
    env = {
        "PATH": f"{tmp_path / 'bin'}:/usr/bin:/bin",
        "PYENV_ROOT": str(tmp_path / "pyenv"),
        "LOG": str(tmp_path / "installs"),
    }
    return root, env, tmp_path / "installs"


def test_it_builds_once_and_then_runs_the_command_as_given(project, tmp_path):
    root, env, log = project
    arguments = [root / "launch", "sh", "-c", 'echo "$VIRTUAL_ENV|$PWD|$0"; exit 7', "a $b"]
    first, second = (execute(arguments, status=7, env=env, cwd=tmp_path) for _ in range(2))
    assert first.stdout == second.stdout == f"{root}/.venv|{tmp_path}|a $b\n"
    assert ("building" in first.stderr, second.stderr) == (True, "")
    assert log.read_text().count("requirements.txt") == 1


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
