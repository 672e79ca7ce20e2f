"""The manual's code runs as it is printed, and gives what the manual says."""

import re
import shlex
import shutil
import sys

import nbformat
import pytest

from support import QUICK, ROOT, cli, command, execute, python

SHORT_STEPS, LAST_STEP = (ROOT / "docs/tutorial.md").read_text().split("## 7.")


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M)


def run_commands(text, folder):
    """Run the lines of a page's shell blocks, and return what they print."""
    printed = ""
    for line in "".join(lines for kind, lines in blocks(text) if kind == "sh").splitlines():
        program, *words = shlex.split(line.removeprefix("./launch "))
        start = python if program == "python" else command
        printed += execute(start(*words), cwd=folder, timeout=900).stdout
    return printed


@pytest.fixture
def clone(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def test_the_tutorial_prints_what_it_shows(clone):
    parts = {kind: [] for kind in ("sh", "python", "toml", "text")}
    for kind, text in blocks(SHORT_STEPS):
        parts[kind].append(text)
    printed = [cli(*shlex.split(line)[2:], cwd=clone).stdout for line in parts["sh"]]
    printed.append(execute(python("-c", "\n".join(parts["python"])), cwd=clone).stdout)
    assert "".join(printed) == "".join(parts["text"])
    assert parts["toml"][0] in (clone / "examples/droplet.toml").read_text()
    assert (clone / "runs/droplet.png").exists()


@pytest.mark.slow
def test_the_tutorial_ends_beside_a_track(clone):
    assert blocks(LAST_STEP)[0][1] == (clone / "examples/oil_drop.toml").read_text()
    printed = run_commands(LAST_STEP, clone)
    speed, gap = re.search(r"\((\S+) µm/s\), gap \S+ \((\S+) µm\)", printed).groups()
    assert f"{float(speed):.2f} µm/s" in LAST_STEP
    assert f"{float(gap):.2f} µm" in LAST_STEP
    pictures = {path.name for path in (clone / "runs/oil/plots").glob("[!.]*")}
    assert pictures == {"field-laboratory.png", "animation-laboratory.mp4", "beside.png"}


@pytest.mark.slow
def test_the_commands_for_a_map_and_a_fit_run(clone):
    assert "map.png" in run_commands((ROOT / "docs/maps.md").read_text(), clone)
    page = (ROOT / "docs/fits.md").read_text()
    (clone / "speeds.csv").write_text(dict(blocks(page))["text"])
    found = re.search(r"units.diffusivity = (\S+) ± (\S+)", run_commands(page, clone))
    assert float(found[1]) == pytest.approx(1e-10, abs=2 * float(found[2]))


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
