"""The manual's code runs as it is printed, and gives what the manual says."""

import re
import shlex
import shutil
import sys

import nbformat
import pytest

from support import QUICK, ROOT, cli, execute, python


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@pytest.fixture
def clone(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def test_the_tutorial_prints_what_it_shows(clone):
    parts = {kind: [] for kind in ("sh", "python", "toml", "text")}
    for kind, text in blocks("docs/tutorial.md"):
        parts[kind].append(text)
    printed = [cli(*shlex.split(line)[2:], cwd=clone).stdout for line in parts["sh"]]
    printed.append(execute(python("-c", "\n".join(parts["python"])), cwd=clone).stdout)
    assert "".join(printed) == "".join(parts["text"])
    assert parts["toml"][0] in (clone / "examples/droplet.toml").read_text()
    assert (clone / "runs/droplet.png").exists()


def test_the_notebook_runs_and_shows_its_results(clone):
    before = set(clone.rglob("*"))
    script = (
        "import nbclient, nbformat, sys\n"
        "book = nbformat.read('examples/notebook.ipynb', 4)\n"
        "nbformat.write(nbclient.execute(book), sys.stdout)"
    )
    book = nbformat.reads(execute([sys.executable, "-c", script], cwd=clone).stdout, 4)
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert "0.10395" in shown[0]["text/html"]
    assert sum("image/png" in data for data in shown) == 3
    assert outputs[-1]["text"] == "onset at Pe = 4.08; top speed U = 0.1040\n"
    assert set(clone.rglob("*")) == before


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_swimmer_a_branch_and_a_trap_take_a_few_lines_and_leave_no_file(no_files, ranks):
    script = f"""
from phoretic_fem import Case, Simulation
case = Case.load(None, {QUICK | {"output.picture": True}})

assert abs(Simulation(case).steady(out=False).speed - 0.0862668) < 2e-6

resting = Simulation(case.replace({{"physics.peclet": 3}}))
branch = resting.continuation("physics.peclet", 7, out=False, switch=True).result.branch
assert branch["peclet"][-1] == 7 and abs(branch["speed"][-1] - 0.0785458) < 2e-6

with Simulation(case.replace({{"physics.peclet": 6}})).stepper() as particle:
    for _ in range(200):
        ahead = particle.state.position + 0.25 * particle.state.speed
        particle.set("physics.force", -0.01 * ahead)
        particle.advance(0.5)
assert abs(particle.state.position - 1.109) < 1e-3
"""
    execute(python("-c", script, ranks=ranks))
