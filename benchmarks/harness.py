"""Running one job in a process of its own, and reporting on many."""

import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
CHAOS = {"physics.peclet": 80, "time.step": 0.1}
TENFOLD = {"mesh.radial_cells": 47, "mesh.angular_cells": 48, "mesh.first_cell": 0.112}
SPATIAL = {
    "physics.peclet": 30, "initial.dipole": [0.06, 0, 0.08], "initial.quadrupole": 0.1,
    "mesh.degree": 6, "mesh.radial_cells": 6, "mesh.angular_cells": 5, "mesh.first_cell": 0.5,
    "mesh.azimuthal_modes": 19, "time.step": 0.5, "solver.tolerance": 1e-5, "time.end": 60,
    "output.every": 10,
}  # fmt: skip
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Outcome(NamedTuple):
    output: str
    seconds: float
    megabytes: float


class Spread(list):
    """The repeats of one measurement."""

    @property
    def median(self):
        return statistics.median(self)


def python(*arguments, ranks=1, check=True, program=sys.executable):
    launcher = []
    if ranks > 1:
        beside = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        launcher = [shutil.which("mpirun", path=beside), "-n", str(ranks)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        # As users have it: with the bytecode kept.
        environment = os.environ | _ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": ""}
        began = time.perf_counter()
        process = subprocess.Popen(
            [*launcher, program, *map(str, arguments)],
            stdin=subprocess.DEVNULL, stdout=output, stderr=errors, env=environment,
        )  # fmt: skip
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        for file in (output, errors):
            file.seek(0)
        if check and process.returncode:
            raise SystemExit(errors.read())
        return Outcome(output.read(), seconds, usage.ru_maxrss / 1024)


def command(*arguments, **options):
    return python("-m", "phoretic_fem", *arguments, **options)


def job(name, settings, ranks=1, *arguments):
    """Its summary, with its `seconds`, its `megabytes`, and its rows' `speeds` and any `gaps`."""
    settings = settings | {"output.picture": False}
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        outcome = command(name, *flags, *arguments, "--out", folder, "--json", ranks=ranks)
        summary = json.loads(outcome.output) | outcome._asdict()
        if (series := Path(folder, "timeseries.csv")).exists():
            rows = np.genfromtxt(series, delimiter=",", names=True)
            summary["speeds"] = rows["speed"].tolist()
            if "gap" in rows.dtype.names:
                summary["gaps"] = rows["gap"].tolist()
    return summary


def script(name, *arguments, ranks=1):
    return json.loads(python(HERE / name, *arguments, ranks=ranks).output.splitlines()[-1])


def peer(name, *arguments):
    return script(Path("peers", name), *arguments)


def agree(other, theirs, ours, tolerance):
    if not (gap := np.abs(np.subtract(theirs, ours)).max()) <= tolerance:
        raise SystemExit(f"{other} and we differ by {gap:.1e}, which is over {tolerance:g}")


def report(name, spread, unit, base=None):
    if not spread:
        print(f"    {name:<44}not installed")
        return
    ratio = f"  ×{spread.median / base.median:.3g}" if base else ""
    extent = f"({min(spread):.4g} to {max(spread):.4g})"
    print(f"    {name:<44}{spread.median:>9.4g} {unit:<3}{extent}{ratio}", flush=True)


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"
