"""Every speed figure of docs/figures.md, side by side with its peer or its limit.

    pip install ".[wheels,peers]"
    python benchmarks/compare.py [PART…] [--repeats N]

Each job is a process of its own on one thread a rank, and the sides of a comparison take turns.
A part stops if the two sides' answers differ. Keep the machine otherwise idle.
"""

import argparse
import contextlib
import importlib.util
import itertools
import json
import math
import os
import sys
import tempfile
from functools import partial
from unittest import mock

import numpy as np
from harness import (
    CHAOS,
    HERE,
    SPATIAL,
    TENFOLD,
    Spread,
    agree,
    command,
    job,
    machine,
    peer,
    python,
    report,
    script,
)

PAPER = {"solver.path": "plain", "time.coupling": "lagged", "time.damped_start": False}
TINY = {"mesh.degree": 3, "mesh.radial_cells": 8, "mesh.angular_cells": 4}
REBOUND = {"physics.peclet": 20, "initial.dipole": -0.3, "time.end": 200}
FLOOR = {"walls.gap": 4}
# The least gap, and those at t = 100 and 200, from a bispherical spectral solver.
REBOUND_GAPS = [0.7069, 2.0490, 4.0335]
GAP_TOLERANCE = 1e-3
# About the cheapest mesh and steps that meet that tolerance, each by itself and both together.
JUST_ENOUGH = {
    "mesh.degree": 4,
    "mesh.radial_cells": 10,
    "mesh.angular_cells": 8,
    "mesh.outer_radius": 10,
    "time.tolerance": 3e-4,
}
WALL_MESHES = {"default": {"mesh.degree": 8}, "coarse": JUST_ENOUGH}
WANDERER = {
    "physics.peclet": 35,
    "walls.height": 2.4,
    "walls.held": True,
    "initial.dipole": [0.3, 0, 0.1],
    "initial.noise": 0.1,
    "mesh.degree": 6,
    "mesh.outer_radius": 40,
    "time.step": 0.25,
    "time.end": 30,
}
CHAOTIC_BY = 1000
CELL_MESHES = {
    "small": {"mesh.azimuthal_modes": 23, "mesh.radial_cells": 10, "mesh.angular_cells": 6},
    "large": {"mesh.azimuthal_modes": 47, "mesh.radial_cells": 27, "mesh.angular_cells": 16},
}
CELL = {"walls.height": 4, "walls.held": True}
SWIMMER_MESH = {
    "mesh.degree": 6,
    "mesh.radial_cells": 10,
    "mesh.angular_cells": 6,
    "mesh.first_cell": 0.35,
}
SWIMMER = {"physics.peclet": 6, "initial.dipole": [0.1, 0, 0], "mesh.azimuthal_modes": 16}
SWIMMER |= SWIMMER_MESH
SWIMMER_SPEED = 0.13339  # from a separate spectral-element solver
SETTLING_TIME = 1100  # from about then on, a march's speed is within 1e-5 of the steady one
uncached = partial(mock.patch.dict, os.environ, PHORETIC_FEM_CACHE_MB="0")
# Ends the process at the second row, which the first step gives.
FIRST_STEP = """
import json, os, shutil, sys, tempfile
from phoretic_fem import Case, Simulation
out = tempfile.mkdtemp()
def leave(state):
    if state.time:
        shutil.rmtree(out)
        os._exit(0)
settings = json.loads(sys.argv[1]) if sys.argv[1:] else {}
Simulation(Case.load(None, settings | {"time.step": 1})).run(out, callbacks=[leave])
"""


def per_step(summary):
    return 1e3 * summary["stepping_seconds"] / summary["steps"]


def papers_step():
    """All its steps cost the same, so a few are timed."""
    return job("run", CHAOS | PAPER | {"time.end": 6})


def step(repeats):
    """A step at Pe = 80 and Δt = 0.1 on the paper's mesh, over t = 0 to 500."""
    has_peer = importlib.util.find_spec("ngsolve") is not None
    paper, ours, theirs, limit = Spread(), Spread(), Spread(), Spread()
    for _ in range(repeats):
        paper.append(per_step(slow := papers_step()))
        ours.append(per_step(fast := job("run", CHAOS | {"time.end": 500})))
        limit.append((bound := script("limit.py"))["milliseconds"])
        if has_peer:
            theirs.append(per_step(other := peer("ngsolve_step.py")))
            # Chaos parts any two solvers by t = 30.
            agree("NGSolve", other["speeds"][:16], fast["speeds"][:16], 1e-7)
    same = job("run", CHAOS | PAPER | {"time.end": 6, "solver.path": "tuned"})
    agree("the paper's algorithm", slow["speeds"], same["speeds"], 1e-6)
    report("ours", ours, "ms")
    report("the paper's algorithm", paper, "ms", ours)
    report("NGSolve", theirs, "ms", ours)
    report("the limit", limit, "ms", ours)
    print("   ", bound["account"])


def long_run(repeats):
    """The paper's longest run, Pe = 80 to t = 20,000, with the automatic step."""
    paper, ours = Spread(), Spread()
    for repeat in range(repeats):
        paper.append(200 * per_step(papers_step()))
        # Each repeat follows another trajectory.
        start = {"time.end": 20_000, "time.step": "auto", "initial.dipole": 0.1 + 0.01 * repeat}
        ours.append((run := job("run", CHAOS | start))["stepping_seconds"])
        speed = np.array(run["speeds"][1500:])
        print(f"    {run['steps']:,} steps, std {speed.std():.4f}, peak {abs(speed).max():.3f}")
        agree("the reference's standard deviation", [speed.std()], [0.0055], 0.0035)
    report("ours", ours, "s")
    report("the paper's algorithm, extrapolated", paper, "s", ours)


def sherwood(repeats):
    """The Sherwood number of a towed sphere, warm and with meshing."""
    ours = script("sherwood.py", "--repeats", repeats)["cases"]
    has_peer = importlib.util.find_spec("pypesh") is not None
    theirs = peer("pypesh_sherwood.py", "--repeats", repeats)["cases"] if has_peer else []
    for mine, other in zip(ours, theirs or [None] * len(ours), strict=True):
        name, exact = f"Pe = {mine['peclet']:g}", mine["converged"]
        times, error = Spread(mine["seconds"]), abs(mine["sherwood"] / exact - 1)
        report(f"{name}, ours, off by {error:.0e}", times, "s")
        if other:
            agree("pypesh", [other["sherwood"] / exact], [1], 1e-3)
            worse = abs(other["sherwood"] / exact - 1)
            report(f"{name}, pypesh, off by {worse:.0e}", Spread(other["seconds"]), "s", times)
            if worse < error:
                raise SystemExit("pypesh is the more accurate, so the times do not compare")


def scaling(repeats):
    """Ten times the nodes, and two ranks, over t = 0 to 20: before chaos parts the runs."""
    runs = {(size, ranks): [] for size in ("paper's mesh", "tenfold") for ranks in (1, 2)}
    for _ in range(repeats):
        for (size, ranks), results in runs.items():
            mesh = TENFOLD if size == "tenfold" else {}
            with uncached():
                results.append(job("run", CHAOS | mesh | {"time.end": 20}, ranks))
    base = runs["paper's mesh", 1]
    for (size, ranks), results in runs.items():
        agree(f"{ranks} ranks", results[0]["speeds"][:11], runs[size, 1][0]["speeds"][:11], 1e-6)
        against = base if ranks == 1 else runs[size, 1]
        name = f"{size}, {results[0]['dofs']:,} nodes, {ranks} rank(s)"
        report(name, Spread(map(per_step, results)), "ms", Spread(map(per_step, against)))
        if ranks == 1:
            memory, least = (Spread(run["megabytes"] for run in some) for some in (results, base))
            report("    memory", memory, "MB", least)
            report(
                "    all but stepping",
                Spread(r["seconds"] - r["stepping_seconds"] for r in results),
                "s",
            )


def profiles(repeats):
    """The parts of the step, of the set-up on the tenfold mesh, and of a second steady solve."""
    for name, unit, factor in ("step", "ms", 0.2), ("set_up", "s", 1), ("steady", "s", 1):
        runs, limit = [], Spread()
        for _ in range(repeats):
            with uncached() if name == "set_up" else contextlib.nullcontext():
                runs.append(script("profiles.py", name))
            limit += [script("limit.py")["milliseconds"]] if name == "step" else []
        for part in runs[0]:
            report(f"{name}: {part}", Spread(factor * run[part] for run in runs), unit, limit)


def floor(repeats):
    """What ranks cannot share: the interpreter and the messages, as a step on a tiny mesh."""
    for ranks in (1, 2):
        runs = [job("run", CHAOS | TINY | {"time.end": 100}, ranks) for _ in range(repeats)]
        report(f"{runs[0]['dofs']} nodes, {ranks} rank(s)", Spread(map(per_step, runs)), "ms")


def sweep(repeats):
    """Eight runs at Pe = 5 to 19, to t = 1000."""
    times = {1: Spread(), 2: Spread()}
    for _ in range(repeats):
        done = [job("sweep", {}, ranks, "--vary", "physics.peclet=5:19:2") for ranks in times]
        agree("two ranks", *([case["speed"] for case in one["cases"]] for one in done), 1e-9)
        for spread, summary in zip(times.values(), done, strict=True):
            spread.append(summary["seconds"])
    report("two ranks", times[2], "s")
    report("one rank", times[1], "s", times[2])


def variants(repeats):
    """A step of each built-in variant at Pe = 20 and Δt = 0.1, over t = 0 to 100."""
    cases = {
        "rigid sphere": {},
        "drop": {"particle.kind": "drop", "particle.slip_ratio": 1},
        "smooth pattern": {"physics.activity": "(1 + cos(theta))/2"},
        "sharp cap": {"physics.activity": "where(z > 0, 1, 0)"},
        "all but uniform, cap's mesh": {"physics.activity": "where(z > 0, 1, 0.999)"},
        "sink and kinetics": {"physics.sink": 0.04, "physics.damkohler": 0.25},
        "held": {"physics.surface_concentration": 1, "physics.force": 0.1},
        "spheroid": {"particle.aspect_ratio": 2},
    }
    times, nodes = {name: Spread() for name in cases}, {}
    for _ in range(repeats):
        for name, case in cases.items():
            run = job("run", CHAOS | case | {"physics.peclet": 20, "time.end": 100})
            times[name].append(per_step(run))
            nodes[name] = run["dofs"]
    for name, spread in times.items():
        report(f"{name}, {nodes[name]:,} nodes", spread, "ms", times["rigid sphere"])


def own_physics(repeats):
    """A step with species, formulas and terms, at Pe = 20 and Δt = 0.1, over t = 10 to 110."""
    runs = [script("own_physics.py") for _ in range(repeats)]
    for name in runs[0]:
        report(
            name, Spread(run[name] for run in runs), "ms", Spread(r["plain sphere"] for r in runs)
        )


def steady(repeats):
    """The swimmer at Pe = 10: ours to 1e-6 and verified, and pyoomph's to 2e-6."""
    sides = {"ours": HERE / "steady.py"}
    if importlib.util.find_spec("pyoomph") is not None:
        sides["pyoomph"] = HERE / "peers/pyoomph_steady.py"
    times = {(name, part): Spread() for part in ("process", "again") for name in sides}
    for repeat, (name, path) in itertools.product(range(1 + repeats), sides.items()):
        once, twice = python(path, 1), json.loads(python(path, 2).output.splitlines()[-1])
        agree(f"the reference, beside {name},", twice["speed"], 0.0862668, 2e-6)
        if repeat:  # the first one compiles
            times[name, "process"].append(once.seconds)
            times[name, "again"].append(twice["solving"])
    for (name, part), spread in times.items():
        report(f"{name}, {part}", spread, "s", times["ours", part])


def off_axis(repeats):
    """The swimmer at Pe = 25 and its m = 3 eigenvalue, and then the cost of each m."""
    sides = {"ours": HERE / "azimuthal.py"}
    if importlib.util.find_spec("pyoomph") is not None:
        sides["pyoomph"] = HERE / "peers/pyoomph_azimuthal.py"
    times = {(name, part): Spread() for name in ("ours", "pyoomph") for part in ("all", "solving")}
    for repeat, (name, path) in itertools.product(range(1 + repeats), sides.items()):
        found = json.loads((outcome := python(path)).output.splitlines()[-1])
        agree(f"the reference, beside {name},", found["eigenvalue"], [0.005377, 0.056972], 2e-5)
        if repeat:  # the first one compiles
            times[name, "all"].append(outcome.seconds)
            times[name, "solving"].append(found["solving"])
    for (name, part), spread in times.items():
        report(f"{name}, {part}", spread, "s", times["ours", part])

    jobs = {("steady",): Spread(), **{("stability", "--azimuthal", n): Spread() for n in (0, 4)}}
    for _, ((name, *options), spread) in itertools.product(range(1 + repeats), jobs.items()):
        spread.append(job(name, {"physics.peclet": 25}, 1, *options)["seconds"])
    alone, axial, whole = (np.array(spread[1:]) for spread in jobs.values())
    report("the default mesh: the steady state", Spread(alone), "s")
    report("m = 0, beyond that", Spread(axial - alone), "s")
    report("each further m", Spread((whole - axial) / 4), "s", Spread(axial - alone))


def spatial(repeats):
    """A unit of time in 3D at Pe = 30, over t = 0 to 60. DEDALUS is a Python that has that peer."""

    def ours(*settings, ranks=1):
        outcome = python(HERE / "spatial.py", *settings, ranks=ranks)
        return json.loads(outcome.output.splitlines()[-1]) | outcome._asdict()

    finer = ["mesh.degree=8", "mesh.azimuthal_modes=23"]
    automatic = ["time.step=auto", "solver.tolerance=1e-6"]
    exact = ours(*finer, "time.step=0.125", "solver.tolerance=1e-6")["velocities"]
    sides = {
        "ours": ours, "twice the modes": lambda: ours("mesh.azimuthal_modes=38"),
        "two ranks": lambda: ours(ranks=2), "finer": lambda: ours(*finer),
        "finer, two ranks": lambda: ours(*finer, ranks=2),
        "automatic": lambda: ours(*automatic),
        "automatic, two ranks": lambda: ours(*automatic, ranks=2),
        "spectral": lambda: peer("spectral_3d.py", 20, 32, 0.2, 60),
        "spectral, shorter steps": lambda: peer("spectral_3d.py", 20, 32, 0.1, 60),
    }  # fmt: skip
    if program := os.environ.get("DEDALUS"):
        arguments = HERE / "peers/dedalus_3d.py", 20, 96, 0.2, 60
        sides["Dedalus"] = lambda: json.loads(python(*arguments, program=program).output)
    runs = {name: [] for name in sides}
    for _, (name, side) in itertools.product(range(repeats), sides.items()):
        runs[name].append(side())
    times = {x: Spread(1e3 * one["seconds_per_time"] for one in some) for x, some in runs.items()}
    for name, (first, *_) in runs.items():
        agree(name, first["velocities"], exact, 3e-4)
        error = np.abs(np.subtract(first["velocities"], exact)).max()
        base = times[name.removesuffix(", two ranks") if ", two ranks" in name else "ours"]
        report(f"{name}, off by {error:.1e}", times[name], "ms", base)
    report("memory", Spread(one["megabytes"] for one in runs["ours"]), "MB")
    report("the limit", Spread(1e3 * one["limit"] for one in runs["ours"]), "ms", times["ours"])

    twice = json.dumps(SPATIAL | {"mesh.azimuthal_modes": 38})
    profilers = {
        "ours": lambda: script("profiles.py", "spatial"),
        "twice the modes": lambda: script("profiles.py", "spatial", twice),
        "two ranks": lambda: script("profiles.py", "spatial", ranks=2),
    }
    profiles = {name: [] for name in profilers}
    for _, (name, profiler) in itertools.product(range(repeats), profilers.items()):
        profiles[name].append(profiler())
    for name, some in profiles.items():
        print(f"  The parts of that time: {name}.")
        for part in some[0]:
            base = Spread(1e3 * one[part] for one in profiles["ours"])
            report(part, Spread(1e3 * one[part] for one in some), "ms", base)

    print("  From the command to the end of the first step. The target is ×2 or less.")
    first = {modes: Spread() for modes in (0, 19)}
    for repeat, modes in itertools.product(range(1 + repeats), first):
        mesh = {"degree": 6, "radial_cells": 6, "angular_cells": 5, "azimuthal_modes": modes}
        seconds = python("-c", FIRST_STEP, json.dumps({"mesh": mesh})).seconds
        if repeat:
            first[modes].append(seconds)
    report("on the axis", first[0], "s")
    report("in 3D", first[19], "s", first[0])


def cell(repeats):
    """A chaotic sphere in a cell 2.4 radii high, at two sizes. The target is the sizes' ratio."""
    with tempfile.TemporaryDirectory() as folder:
        lead_in = WANDERER | CELL_MESHES["small"] | {"time.end": CHAOTIC_BY}
        flags = [f"--set={key}={value}" for key, value in lead_in.items()]
        found = json.loads(command("run", *flags, "--out", folder, "--json").output)
        if "chaotic_by" not in found:
            raise SystemExit(f"the motion is not chaotic by t = {CHAOTIC_BY}")
        onward = {key: value for key, value in WANDERER.items() if not key.startswith("initial.")}
        cases = {
            name: onward | mesh | {"initial.from": folder} for name, mesh in CELL_MESHES.items()
        }
        runs = {name: [] for name in cases}
        parts = {}
        for name, settings in cases.items():  # which fills the cache too
            parts[name] = script("profiles.py", "spatial", json.dumps(settings))
        for _, (name, settings) in itertools.product(range(repeats), cases.items()):
            runs[name].append(job("run", settings))

    def size(name, run):
        return run["dofs"] * (CELL_MESHES[name]["mesh.azimuthal_modes"] + 1)

    measures = {
        ("size", ""): size,
        ("step", "ms"): lambda _, run: per_step(run),
        ("iteration", "ms"): lambda _, run: 1e3 * run["stepping_seconds"] / run["iterations"],
        ("memory", "MB"): lambda _, run: run["megabytes"],
    }
    for (what, unit), measure in measures.items():
        spreads = {name: Spread(measure(name, run) for run in some) for name, some in runs.items()}
        for name, spread in spreads.items():
            report(f"{what}, {name}", spread, unit, spreads["small"])
    print("  The parts of the larger run's time, with their ratios to the smaller run's.")
    for part, seconds in parts["large"].items():
        if parts["small"].get(part):
            report(part, Spread([seconds]), "s", Spread([parts["small"][part]]))


def walls(repeats):
    """A particle over a floor. PYOOMPH is a Python that has that peer, if this one does not."""
    for name, mesh in WALL_MESHES.items():
        print(f"  The rebound at Pe = 20 on the {name} mesh, in all. The target is ×4 or less.")
        rebound_and_free_run(repeats, mesh)
        print(f"  A step of Δt = 0.1 on the {name} mesh. The target is ×1.3 or less.")
        held_and_free_step(repeats, mesh)
    print(f"  The rebound with gaps within {GAP_TOLERANCE:g}. The target is ×10 or more.")
    rebound_and_peer(repeats)
    print("  The peak memory of a particle that bounces at Pe = 6.")
    bouncing_memory(repeats)


def rebound_gaps(run):
    return [run["least_gap"], run["gaps"][100], run["gaps"][200]]


def free_mesh(mesh, nodes):
    """Return the settings of a `mesh`, changed to give a free sphere about so many nodes."""
    degree = mesh["mesh.degree"]
    sectors = round((math.sqrt(nodes) - 1) / degree)
    rings = round((nodes / (degree * sectors + 1) - 1) / degree)
    cells = {"mesh.radial_cells": rings, "mesh.angular_cells": sectors}
    return mesh | cells | {"mesh.outer_radius": 100}


def rebound_and_free_run(repeats, mesh):
    """Report the rebound's whole time over a free sphere's, with the disk cache and without."""
    rebound = REBOUND | FLOOR | mesh
    first = job("run", rebound)  # fills the cache
    agree("the reference", REBOUND_GAPS, rebound_gaps(first), GAP_TOLERANCE)
    sides = {"free": REBOUND | free_mesh(mesh, first["dofs"]), "rebound": rebound}
    job("run", sides["free"])
    for cache, context in {"warm": contextlib.nullcontext, "no cache": uncached}.items():
        runs = {name: [] for name in sides}
        for _, (name, settings) in itertools.product(range(repeats), sides.items()):
            with context():
                runs[name].append(job("run", settings))
        times = {name: Spread(run["seconds"] for run in some) for name, some in runs.items()}
        for name, (run, *_) in runs.items():
            label = f"{name}, {cache}, {run['dofs']:,} nodes, {run['steps']} steps"
            report(label, times[name], "s", times["free"])


def held_and_free_step(repeats, mesh):
    """Report a step at the held gap 1 over a free sphere's, at Pe = 20 over t = 0 to 100."""
    stepping = REBOUND | {"time.step": 0.1, "time.end": 100}
    held = stepping | mesh | {"walls.gap": 1, "walls.held": True}
    nodes = job("run", held | {"time.end": 0.2})["dofs"]
    sides = {"free": stepping | free_mesh(mesh, nodes), "held": held}
    runs = {name: [] for name in sides}
    for _, (name, settings) in itertools.product(range(repeats), sides.items()):
        runs[name].append(job("run", settings))
    free = Spread(map(per_step, runs["free"]))
    for name, some in runs.items():
        iterations = some[0]["iterations"] / some[0]["steps"]
        label = f"{name}, {some[0]['dofs']:,} nodes, {iterations:.1f} iterations"
        report(label, Spread(map(per_step, some)), "ms", free)


def rebound_and_peer(repeats):
    """Report the whole time of pyoomph's rebound over ours, and stop if either is inaccurate."""
    program = os.environ.get("PYOOMPH")
    if not program and importlib.util.find_spec("pyoomph") is not None:
        program = sys.executable

    def ours():
        run = job("run", REBOUND | FLOOR | JUST_ENOUGH)
        return rebound_gaps(run), run["seconds"]

    def theirs():
        outcome = python(HERE / "peers/pyoomph_rebound.py", program=program)
        return json.loads(outcome.output.splitlines()[-1])["gaps"], outcome.seconds

    sides = {"ours": ours, "pyoomph": theirs} if program else {"ours": ours}
    times = {name: Spread() for name in sides}
    errors = {}
    for repeat, (name, side) in itertools.product(range(1 + repeats), sides.items()):
        gaps, seconds = side()
        agree(f"the reference, beside {name},", gaps, REBOUND_GAPS, GAP_TOLERANCE)
        errors[name] = np.abs(np.subtract(gaps, REBOUND_GAPS)).max()
        if repeat:  # the first one compiles
            times[name].append(seconds)
    for name, spread in times.items():
        report(f"{name}, off by {errors[name]:.1e}", spread, "s", times["ours"])
    if not program:
        report("pyoomph", Spread(), "s")


def bouncing_memory(repeats):
    """Report the peak memory of a long bouncing run over that of one a tenth as long."""
    bouncing = JUST_ENOUGH | {"physics.peclet": 6, "physics.force": -0.05084, "walls.gap": 3.5}
    runs = {1000: [], 10_000: []}
    for _, (end, some) in itertools.product(range(repeats), runs.items()):
        with uncached():  # so that neither run reads the tables that the other one made
            some.append(job("run", bouncing | {"time.end": end}))
    short = Spread(run["megabytes"] for run in runs[1000])
    for end, some in runs.items():
        speeds = np.array(some[0]["speeds"])
        bounces = np.count_nonzero((speeds[:-1] < 0) & (speeds[1:] >= 0))
        label = f"to t = {end:,}, {bounces} bounces"
        report(label, Spread(run["megabytes"] for run in some), "MB", short)


def sliding(repeats):
    """A swimmer in a Hele-Shaw cell of the height 4, at Pe = 6 with 16 modes."""
    stepping = SWIMMER | {"time.step": 0.25, "time.end": 50}
    sides = {
        "open fluid": stepping | free_mesh(SWIMMER, job("run", stepping | CELL)["dofs"]),
        "held gap": stepping | CELL,
        "free gap": stepping | CELL | {"walls.held": False},
    }
    print("  A step of Δt = 0.25. The targets are ×1.3 and ×2 or less.")
    runs = {name: [] for name in sides}
    for repeat, (name, settings) in itertools.product(range(1 + repeats), sides.items()):
        found = job("run", settings)
        if repeat:  # the first one fills the cache
            runs[name].append(found)
    base = Spread(map(per_step, runs["open fluid"]))
    for name, some in runs.items():
        iterations = some[0]["iterations"] / some[0]["steps"]
        label = f"{name}, {some[0]['dofs']:,} nodes, {iterations:.1f} iterations"
        report(label, Spread(map(per_step, some)), "ms", base)

    by_default = {key: value for key, value in SWIMMER.items() if key not in SWIMMER_MESH}
    for name, settings in {"default": by_default, "coarse": SWIMMER}.items():
        print(f"  The steady speed within 1e-5, on the {name} mesh. The targets are ×3 and ×1.6.")
        steady_and_march(repeats, settings | CELL)


def steady_and_march(repeats, settings):
    """Report a march over a steady job, and then its steps on one rank over those on two."""
    marching = settings | {"time.end": SETTLING_TIME, "output.every": 100}
    job("steady", settings)  # fill the cache
    job("run", marching | {"time.end": 1}, ranks=2)
    rounds = [
        (job("steady", settings), job("run", marching), job("run", marching, ranks=2))
        for _ in range(repeats)
    ]
    steady, alone, shared = zip(*rounds, strict=True)
    agree("the reference", SWIMMER_SPEED, steady[0]["absolute_speed"], 1e-5)
    agree("the march", alone[0]["absolute_speed"], steady[0]["absolute_speed"], 1e-5)

    base = Spread(one["seconds"] for one in steady)
    report(f"steady, {steady[0]['dofs']:,} nodes", base, "s")
    report(f"a march to t = {SETTLING_TIME}", Spread(one["seconds"] for one in alone), "s", base)
    report("the steady job's memory", Spread(one["megabytes"] for one in steady), "MB")
    report("the march's memory", Spread(one["megabytes"] for one in alone), "MB")
    base = Spread(one["stepping_seconds"] for one in shared)
    report("its steps on two ranks", base, "s")
    report("on one rank", Spread(one["stepping_seconds"] for one in alone), "s", base)


def gradient(repeats):
    """A step in a gradient over one without. The target is ×1.15 or less."""
    on_axis = CHAOS | {"physics.peclet": 20, "time.end": 200}
    in_3d = SWIMMER | {"time.step": 0.25, "time.end": 50}
    settings = {
        "on the axis": (on_axis, -0.01),
        "in 3D": (in_3d, [-0.01, 0, 0]),
        "in a cell": (in_3d | CELL, [-0.01, 0, 0]),
    }
    for place, (case, slope) in settings.items():
        sides = {"none": case, "a gradient": case | {"physics.gradient": slope}}
        runs = {name: [] for name in sides}
        for _, (name, side) in itertools.product(range(repeats), sides.items()):
            runs[name].append(job("run", side))
        base = Spread(map(per_step, runs["none"]))
        for name, some in runs.items():
            iterations = some[0]["iterations"] / some[0]["steps"]
            label = f"{place}, {name}, {iterations:.1f} iterations"
            report(label, Spread(map(per_step, some)), "ms", base)


def start(repeats):
    """From the command to its first step's end, to its help, and to a refusal."""
    floor, first, cold = Spread(), Spread(), Spread()
    for _ in range(repeats):
        floor.append(python("-c", "from mpi4py import MPI; import dolfinx.fem.petsc").seconds)
        first.append(python("-c", FIRST_STEP).seconds)
        with uncached():
            cold.append(python("-c", FIRST_STEP).seconds)
    report("importing DOLFINx and PETSc", floor, "s")
    report("first step", first, "s", floor)
    report("first step on a new mesh", cold, "s", floor)
    steady = [job("steady", {})["seconds"] for _ in range(1 + repeats)]
    report("a steady state", Spread(steady[1:]), "s")
    for name, arguments in [("--help", ["--help"]), ("a refused case", ["run", "--pe", "-1"])]:
        report(name, Spread(command(*arguments, check=False).seconds for _ in range(repeats)), "s")


def accuracy(_):
    """Error against time, for the degree, the cells and the step. It is not repeated."""
    print(python(HERE / "accuracy.py").output)


_PARTS = [step, long_run, sherwood, scaling, floor, sweep, variants, own_physics, off_axis]
_PARTS += [steady, spatial, walls, sliding, cell, gradient, start, profiles, accuracy]
PARTS = {part.__name__: part for part in _PARTS}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    print(f"{machine()}. Median (least to most), and the ratio to ours or to the first.")
    job("run", CHAOS | {"time.end": 0.2})  # compile
    for name in options.parts or PARTS:
        print(f"\n{PARTS[name].__doc__}", flush=True)
        PARTS[name](options.repeats)
