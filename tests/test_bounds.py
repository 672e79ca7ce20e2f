"""The package works with the oldest libraries that `pyproject.toml` allows."""

import os
import re
import shutil
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from support import ROOT, environment, execute

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
REQUIRED = [
    *PROJECT["project"]["dependencies"],
    *PROJECT["project"]["optional-dependencies"]["wheels"],
]
# Between them, these use every library and every kind of job.
EXERCISES = [
    "tests/algebra",
    "tests/case",
    "tests/analysis",
    "tests/plots",
    "tests/geometry/test_scale.py",
    "tests/test_promises.py",
    "tests/cli/test_cli.py::test_doctor",
    "tests/cli/test_cli.py::test_a_terminal_gets_a_bar",
]


def lowest(requirements):
    """The version at which each requirement begins, by name."""
    versions = {}
    for requirement in map(Requirement, requirements):
        (bound,) = (part for part in requirement.specifier if part.operator in (">=", "=="))
        versions[requirement.name] = Version(bound.version)
    return versions


def oldest_python(folder):
    """The oldest Python that is allowed, since old libraries have no wheels for a newer one."""
    version = PROJECT["project"]["requires-python"].removeprefix(">=")
    found = shutil.which(f"python{version}")
    if found and subprocess.run([found, "--version"], capture_output=True).returncode == 0:
        return found
    for tool in filter(shutil.which, ["micromamba", "mamba", "conda"]):
        channel = ["--override-channels", "--channel", "conda-forge"]
        create = [tool, "create", "--yes", *channel, "--prefix", folder, f"python={version}"]
        execute(create, timeout=900)
        return folder / "bin/python"
    pytest.skip(f"it needs Python {version}, or conda to install that")


def test_the_bounds_leave_out_versions_that_fail_and_admit_the_pinned_ones():
    bounds = lowest(PROJECT["project"]["dependencies"])
    assert bounds["scipy"] >= Version("1.15")
    assert bounds["pint"] >= Version("0.24.4")
    for file in ("requirements.txt", "environment.yml"):
        text = (ROOT / file).read_text().lower().replace("_", "-").replace("-base", "")
        pins = dict(re.findall(r"([\w-]+)==?([\d.]+)$", text, re.M))
        assert all(Version(pins[name]) >= bound for name, bound in bounds.items())


@pytest.mark.slow
def test_the_lowest_bounds_work(tmp_path):
    programs = tmp_path / "venv/bin"
    env = environment(PATH=f"{programs}{os.pathsep}{os.environ['PATH']}")
    env["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    env.pop("PYTHONPATH", None)
    execute([oldest_python(tmp_path / "python"), "-m", "venv", programs.parent], env=env)

    bounds = lowest([*REQUIRED, *PROJECT["build-system"]["requires"]])
    pins = [f"{name}=={version}" for name, version in bounds.items()]
    # A later pyparsing deprecates what an old Matplotlib calls, and some tests allow no warning.
    tools = ["hypothesis", "pandas", "pytest", "pytest-xdist", "pyparsing<3.3"]
    install = [programs / "pip", "install"]
    execute([*install, "--only-binary", ":all:", *pins, *tools], env=env, timeout=1800)
    execute([*install, "--no-build-isolation", f"{ROOT}[wheels]", *pins], env=env)

    tests = [programs / "pytest", "-n0", "-q", "-p", "no:cacheprovider", *EXERCISES]
    assert " passed" in execute(tests, env=env, cwd=ROOT, timeout=3600).stdout
