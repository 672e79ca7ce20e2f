"""The pictures of a periodic orbit, here U = sin 2t."""

import json

import numpy as np
import pytest

from phoretic_fem import analyze, plot
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.overview import overview
from phoretic_fem.results.store import Store


def test_an_orbit_is_a_closed_loop_beside_its_multipliers(tmp_path):
    time = np.linspace(0, np.pi, 201)
    rows = np.c_[time, np.sin(2 * time), np.sin(time) ** 2]
    heading = "time,speed,position"
    np.savetxt(tmp_path / "timeseries.csv", rows, delimiter=",", header=heading, comments="")
    multipliers = [[-40, 0], [0.6, 0.9], [0.6, -0.9], [0.5, 0]]
    summary = {"status": "done", "period": np.pi, "multipliers": multipliers, "stable": False}
    (tmp_path / "summary.json").write_text(json.dumps(summary))

    _, phase, circle = overview(Contents(Store(tmp_path))).axes
    loop = phase.lines[0].get_xydata()
    assert loop == pytest.approx(np.c_[np.sin(2 * time), 2 * np.cos(2 * time)], abs=4e-4)
    assert (loop[0] == loop[-1]).all()
    marks = {line.get_label(): line.get_xydata().tolist() for line in circle.lines}
    assert (marks["decays"], marks["grows"][1:]) == (multipliers[3:], multipliers[1:3])
    assert circle.get_xlim()[0] < marks["grows"][0][0] < -1
    assert circle.texts[0].get_text().endswith("= 40")
    assert circle.get_title() == "an unstable orbit"
    assert [file.stem for file in plot(tmp_path)] == ["speed", "position", "phase", "multipliers"]
    report = analyze(tmp_path)
    assert (report.regime, report.period) == ("periodic", np.pi)
