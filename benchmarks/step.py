"""Time a step at Pe = 80 and Δt = 0.1 on the paper's mesh: the paper's algorithm against ours.

    ./launch python benchmarks/step.py

The paper's algorithm is the plain path with lagged coupling. Its steps all cost the same, so a
few are timed. Ours cost most in the violent cold start, so they are averaged from t = 0.
"""

import argparse
import platform
import statistics
import tempfile
from pathlib import Path

from phoretic_fem import Case, Simulation

CHAOS = {"physics.peclet": 80, "time.step": 0.1, "output.picture": False}
PAPER = {"solver.path": "plain", "time.coupling": "lagged"}


def run(settings):
    with tempfile.TemporaryDirectory() as folder:
        return Simulation(Case.load(None, CHAOS | settings)).run(folder, quiet=True)


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--end", type=float, default=500, help="of the tuned runs")
    parser.add_argument("--paper-end", type=float, default=10, help="of the paper's runs")
    options = parser.parse_args()

    paper, tuned = [], []
    short = PAPER | {"time.end": options.paper_end}
    for _ in range(options.repeats):
        # Without the damped start's substeps, each step is exactly one of the paper's.
        summary = run(short | {"time.damped_start": False})
        paper.append(1e3 * summary.stepping_seconds / summary.steps)
        ours = run({"time.end": options.end})
        tuned.append(1e3 * ours.stepping_seconds / ours.steps)

    same = {"time.damped_start": False, "solver.path": "tuned", "solver.tolerance": 1e-10}
    difference = abs(run(short | same).speed - summary.speed)
    if difference > 1e-7:
        raise SystemExit(f"the two paths disagree: U differs by {difference:.1e}")

    print(f"{processor()}, {ours.ranks} rank(s), {ours.dofs:,} nodes; median (least to most)")
    for name, times in [("paper's algorithm", paper), ("tuned path", tuned)]:
        median = statistics.median(times)
        print(f"{name:<18} {median:7.2f} ms a step ({min(times):.2f} to {max(times):.2f})")
    print(f"tuned iterations   {ours.iterations / ours.steps:7.2f} a step")
    print(f"paths agree in U   {difference:7.0e}")
    print(f"speed-up           {statistics.median(paper) / statistics.median(tuned):7.1f}")


if __name__ == "__main__":
    main()
