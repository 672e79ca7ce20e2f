"""Small meshes, and ways to run a case in this process or as a user would."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np

from phoretic_fem import Case
from phoretic_fem.models.script import Script
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem

ROOT = Path(__file__).parents[1]

# Good to 1e-6 in U at Pe = 10.
QUICK = {
    "mesh.degree": 4,
    "mesh.radial_cells": 10,
    "mesh.angular_cells": 8,
    "mesh.first_cell": 0.3,
    "output.picture": False,
}
# Good to 1e-5 beside walls, in 3D too.
FAIR = {
    "mesh.degree": 6,
    "mesh.radial_cells": 8,
    "mesh.angular_cells": 6,
    "mesh.first_cell": 0.35,
    "output.picture": False,
}

DROP = {"particle.kind": "drop"}
VARIANTS = {
    "reaction": {"physics.reaction": "-0.2*c^2"},
    "mobility": {"physics.mobility": "1/(1 + 0.5*c)"},
    "fuel": {
        "physics.activity": "2*f",
        "species.f": {"diffusivity": 2, "far": 1, "activity": "-2*f", "mobility": -0.5},
    },
    "soluble": DROP | {
        "physics.activity": "1 - 0.5*(c - g)",
        "species.g": {
            "lives": "surface", "diffusivity": 0.5, "reaction": "0.5*(c - g)", "mobility": -0.2,
        },
    },
    "leaking": DROP | {
        "physics.activity": "2*(s - c)",
        "species.s": {
            "lives": "interior", "diffusivity": 0.5, "reaction": 3, "activity": "-2*(s - c)",
        },
    },
    "insoluble": DROP | {
        "physics.activity": 0, "physics.mobility": 0, "physics.force": 0.1, "physics.peclet": 2,
        "species.g": {"lives": "surface", "initial": 1, "mobility": -1},
    },
    "spring": {"physics.force": "-0.01*position", "physics.peclet": 6},
}  # fmt: skip


def problem(settings=None, terms=()):
    return AxisymmetricSystem(
        Case.load(None, QUICK | (settings or {})), MPI.COMM_SELF, Script(terms)
    )


def flags(settings):
    return [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]


def python(*arguments, ranks=1):
    launcher = []
    if ranks > 1:
        folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        launcher = [shutil.which("mpirun", path=folders), "-n", str(ranks)]
    return [*launcher, sys.executable, *map(str, arguments)]


def command(*arguments, ranks=1):
    return python("-m", "phoretic_fem", *arguments, ranks=ranks)


def environment(**extra):
    """Open MPI has to be told that ranks may share cores, and MPICH not to spin on them."""
    sharing = {
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
    }
    return os.environ | sharing | extra


def execute(arguments, status=0, timeout=300, **options):
    options.setdefault("env", environment())
    done = subprocess.run(
        arguments, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL,
        **options,
    )  # fmt: skip
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def cli(*arguments, ranks=1, **options):
    return execute(command(*arguments, ranks=ranks), **options)


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


@contextmanager
def started(arguments, **options):
    """A job in the background, which does not outlive the block."""
    options.setdefault("env", environment())
    with subprocess.Popen(
        arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
        text=True, start_new_session=True, **options,
    ) as process:  # fmt: skip
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def rows_written(folder):
    path = folder / "timeseries.csv"
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


def table(folder):
    return np.loadtxt(Path(folder) / "timeseries.csv", delimiter=",", skiprows=1, ndmin=2)


def assert_same_rows(folder, reference, tolerance):
    ours, theirs = table(folder), table(reference)
    np.testing.assert_array_equal(ours[:, 0], theirs[:, 0])
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
