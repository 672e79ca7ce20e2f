"""What the pictures hold, read off their artists and pixels, for fields in closed form."""

import json
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrow
from PIL import Image

from phoretic_fem import Case, InputError, Result, Simulation, plot
from phoretic_fem.analysis import Series
from phoretic_fem.cli import main
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.plots import curves, snapshots
from phoretic_fem.plots.branch import draw_branch
from phoretic_fem.plots.field import draw_field, draw_scene
from phoretic_fem.plots.overview import draw_overview
from phoretic_fem.plots.sweep import draw_sweep
from phoretic_fem.results import paraview
from support import QUICK, ROOT, cli_json

SPEED = 0.1
BRANCH = """peclet,speed,stable,growth_rate,c0,c1,c2,event
4,0,false,0,1,0,0,branch_point
10,0.086,true,-0.01,1,0,0.1,
26,0.066,true,-0.01,1,0,0.2,
26.8,0.064,true,0,1,0,0.2,fold
24,0.05,false,0.01,1,0,0.2,
22,0.02,false,0.01,1,0,0.2,
21.5,0.0"""
SWEEP = """peclet,activity,speed,position,time,c0,c1,c2,status,folder,message
7,'-z + $x^$,0.7,,,1,0,0.1,done,a,
7,1,0.07,,,1,0,0.1,done,b,
5,'-z + $x^$,0.5,,,1,0,0.1,done,c,
5,1,,,,,,,failed,d,"no, none"
"""


@pytest.fixture
def axes():
    return Figure().subplots()


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "run")


def ring(radii, psi, triangles=False, strength=1.0):
    """Polar cells of degree 5, each perhaps cut in two, with ψ(r, ρ) and c = strength/r."""
    steps = [(i, j) for i in range(6) for j in range(6) if i + j <= 5 or not triangles]
    places = np.array(steps) / 5
    halves = [places, 1 - places] if triangles else [places]
    cells = np.array([x + corner for corner in np.ndindex(len(radii) - 1, 10) for x in halves])
    r = np.interp(cells[..., 0], range(len(radii)), radii)
    theta = np.pi * cells[..., 1] / 10
    z = r * np.cos(theta)
    rho = r * np.sin(theta)
    values = {"concentration": strength / r, "streamfunction": psi(r, rho)}
    return CellFields(places, np.dstack([z, rho]), places, values | {"weighted_vorticity": 0 * r})


def swimmer(**options):
    """A sphere in potential flow."""
    radii = [*np.geomspace(1, 6, 8), 15, 40, 100]
    return ring(radii, lambda r, rho: -SPEED / 2 * rho**2 * (1 - r**-3), **options)


def drawn(axes, kind, zorder):
    found = (c for c in axes.collections if type(c) is kind and c.zorder == zorder)
    return [path.vertices for path in next(found).get_paths()]


@pytest.mark.parametrize("triangles", [False, True])
def test_a_snapshot_is_read_back(tmp_path, triangles):
    paraview.write_grid(tmp_path / "a.vtu", swimmer(triangles=triangles))
    fields = paraview.read_grid(tmp_path / "a.vtu", drop=False)
    assert snapshots.far_speed(fields, force=0) == pytest.approx(SPEED, rel=1e-5)
    scene = snapshots.scene(fields, SPEED)
    np.testing.assert_allclose(np.hypot(*scene.outline.T), 1, atol=1e-6)
    radius = np.hypot(scene.fluid.mesh.x, scene.fluid.mesh.y)
    np.testing.assert_allclose(scene.fluid.concentration, 1 / radius, atol=1e-4)


@pytest.mark.parametrize("frame", ["particle", "lab"])
def test_streamlines_and_arrows_follow_the_flow(tmp_path, axes, frame):
    """A drop with Hill's vortex inside it."""
    hill = ring([1e-3, 0.5, 1], lambda r, rho: 0.75 * SPEED * rho**2 * (1 - r**2), triangles=True)
    paraview.write_grid(tmp_path / "a.vtu", replace(swimmer(), inside=hill))
    draw_scene(
        axes, snapshots.scene(paraview.read_grid(tmp_path / "a.vtu", True), SPEED), frame=frame
    )

    def psi(z, rho):
        r = np.hypot(z, rho)
        own = np.where(r < 1, 1.5 * (1 - r**2), r**-3 - 1)
        return SPEED / 2 * rho**2 * (own + (frame == "lab"))

    for zorder in (2, 4):  # outside and inside
        lines = drawn(axes, LineCollection, zorder)
        heads = drawn(axes, PolyCollection, zorder)
        assert len(lines) >= 8
        assert max(np.ptp(psi(*line.T)) for line in lines) < 0.005 * SPEED
        assert len(heads) >= 6
        for tip, left, right, _ in heads:
            z, rho = (2 * tip + left + right) / 4
            ahead = 2 * tip - left - right
            flow = np.array([psi(z, rho + 1e-6) - psi(z, rho), psi(z, rho) - psi(z + 1e-6, rho)])
            assert flow @ ahead * np.sign(rho) > 0.9 * np.hypot(*flow) * np.hypot(*ahead)


def test_a_weak_eddy_shows_beside_a_strong_stream(axes):
    """ψ changes sign at r = 1.3, and within that it is under 1% of the stream's."""
    fields = ring(np.geomspace(1, 8, 9), lambda r, rho: -(rho**2) * (1 - 1 / r) * (1 - 1.3 / r))
    draw_scene(axes, snapshots.scene(fields, 0))
    closed = [line for line in drawn(axes, LineCollection, 2) if np.hypot(*line.T).max() < 1.3]
    assert len(closed) >= 4


def test_an_animation_has_one_colour_scale(tmp_path):
    """c = 1/r and then 2/r, in a run that is still going."""
    for time in (0, 1):
        paraview.write_grid(tmp_path / f"{time}.vtu", swimmer(strength=1 + time))
    paraview.write_index(tmp_path / "fields.pvd", [(0.0, "0.vtu"), (1.0, "1.vtu")])
    (tmp_path / "timeseries.csv").write_text(f"time,speed,position,force\n0,{SPEED},0,0\n")
    with Image.open(plot(tmp_path, what="animation")[0]) as film:
        assert film.n_frames == 2
        first = np.asarray(film.convert("RGB"))
        film.seek(1)
        second = np.asarray(film.convert("RGB"))
    np.testing.assert_array_equal(first[:, -100:], second[:, -100:])  # the colour bar
    yellow = [((x[:, :-150, 0] > 200) & (x[:, :-150, 2] < 60)).sum() for x in (first, second)]
    assert yellow[0] == 0
    assert yellow[1] > 100
    (tmp_path / "1.vtu").write_text("<VTKFile")
    with pytest.raises(InputError, match=r"1\.vtu is damaged"):
        plot(tmp_path, what="animation")


def test_a_branch_is_solid_where_stable(tmp_path, axes):
    (tmp_path / "branch.csv").write_text(BRANCH)
    for scale in (1, -1):
        draw_branch(axes, tmp_path, scale=scale)
    lines = [(x.get_linestyle(), x.get_marker(), list(x.get_xdata())) for x in axes.lines]
    assert [line for line in lines if line[2]] == 2 * [
        ("-", "None", [4, 10, 26, 26.8]),
        ("--", "None", [26.8, 24, 22]),
        ("None", "o", [26.8]),
        ("None", "s", [4]),
    ]
    legend = [text.get_text() for text in axes.get_legend().texts]
    assert legend == ["stable", "unstable", "fold", "branch point"]
    with pytest.raises(InputError, match="has no 'c9'"):
        draw_branch(axes, tmp_path, "c9")
    draw_overview(tmp_path)
    assert (tmp_path / "overview.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_of_two_keys_keeps_text_as_text(tmp_path, axes):
    (tmp_path / "sweep.csv").write_text(SWEEP)
    draw_sweep(axes, tmp_path)
    np.testing.assert_array_equal(
        [line.get_xydata() for line in axes.lines], [[[5, 0.5], [7, 0.7]], [[5, np.nan], [7, 0.07]]]
    )
    assert axes.lines[0].get_linestyle() != axes.lines[1].get_linestyle()
    assert axes.lines[0].get_label() == r"activity = -z + \$x^\$"
    assert axes.get_title("right") == "no value for 1 of 4 cases"
    with matplotlib.rc_context({"text.usetex": True}):
        (path,) = plot(tmp_path, format="svg")
    assert ElementTree.parse(path).getroot().tag.endswith("svg")
    assert [path.name for path in plot(tmp_path, what=["map"])] == ["map.png"]


def test_curves_show_their_quantities(axes):
    time = np.arange(101.0)
    series = Series.of(time, np.full(101, SPEED))
    curves.draw_msd(axes, series)
    lag, msd = axes.lines[0].get_data()
    np.testing.assert_allclose(msd, (SPEED * lag) ** 2)
    assert [text.get_text() for text in axes.texts] == 2 * [r"$\tau^{2.00}$"]
    axes.clear()
    curves.draw_phase_plane(axes, Series.of(time, time**2))
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.c_[time**2, 2 * time], atol=1e-12)


@pytest.mark.filterwarnings("error")
def test_a_particle_at_rest_can_be_drawn(tmp_path):
    (tmp_path / "timeseries.csv").write_text("time,speed,position\n0,0,0\n1,0,0\n2,0,0\n")
    assert len(plot(tmp_path, what=["msd", "vac", "spectrum"])) == 3


@pytest.mark.parametrize("averaged", [False, True])
def test_the_laboratorys_streamlines_add_the_right_speed(stored, axes, averaged):
    result = Result(stored)
    rows = result.timeseries
    speed = (rows["position"][5] - rows["position"][1]) / 4 if averaged else rows["speed"][5]
    draw_field(axes, result, frame="laboratory", averaged=averaged)
    lines = [line for line in drawn(axes, LineCollection, 2) if line[:, 1].min() >= 0]
    assert len(lines) >= 8
    for z, rho in (line[np.hypot(*line.T) > 1.05].T for line in lines):
        psi = result.evaluate("streamfunction", z, rho, averaged=averaged) + speed * rho**2 / 2
        assert np.abs(psi - psi[:1]).max(initial=0) < 0.005 * speed


def test_a_resting_drops_growing_mode_is_a_dipole_with_a_vortex_inside(tmp_path, axes):
    settings = {"particle.kind": "drop", "physics.peclet": 6, "initial.dipole": 0}
    case = Case.load(None, QUICK | settings | {"output.picture": True})
    Simulation(case).stability(tmp_path, count=1, azimuthal=0, quiet=True)
    assert (tmp_path / "overview.png").exists()
    assert plot(tmp_path, what="modes") == [tmp_path / "plots/mode-0.png"]
    colours = draw_field(axes, Result(tmp_path), mode=0).get_array()
    assert colours.min() == pytest.approx(-colours.max(), rel=1e-3)
    # Hill's vortex: ρ²(1 − r²), which peaks at 1/4, is constant along each loop.
    loops = drawn(axes, LineCollection, 4)
    assert len(loops) == 8
    assert max(np.ptp(x[:, 1] ** 2 * (1 - (x**2).sum(axis=1))) for x in loops) < 0.005


def test_the_end_of_a_branch_is_captioned_with_its_own_value(stored):
    summary = json.loads((stored / "summary.json").read_text())
    (stored / "summary.json").write_text(
        json.dumps(summary | {"key": "physics.peclet", "value": 30})
    )
    assert "Pe = 30," in plot(stored, what="position", format="svg")[0].read_text()


def test_two_ranks_draw_once(stored):
    report = cli_json("plot", stored, "--what", "speed", "--format", "pdf", ranks=2)
    assert report == {"files": [str(stored / "plots/speed.pdf")]}
    assert (stored / "plots/speed.pdf").read_bytes().startswith(b"%PDF")


def test_a_run_gets_all_of_its_pictures(stored):
    files = plot(stored, frame="lab")
    names = "speed position phase msd vac spectrum field-laboratory average-laboratory"
    assert files == [stored / "plots" / f"{name}.png" for name in names.split()]
    for file in files:
        with Image.open(file) as picture:
            assert np.asarray(picture.convert("L")).std() > 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"what": ["speeds"]}, "unknown picture 'speeds'"),
        ({"what": ["branch"]}, r"needs the branch\.csv"),
        ({"what": ["animation"]}, r"output\.fields_every"),
        ({"format": "jpg"}, "unknown format"),
        ({"frame": "mine"}, "unknown frame"),
        ({"discard": 1e6}, "leaves fewer"),
    ],
)
def test_refusals_write_nothing(stored, options, message):
    with pytest.raises(InputError, match=message):
        plot(stored, **options)
    assert not (stored / "plots").exists()


def test_a_users_picture_is_kept(stored, tmp_path):
    (stored / "speed.png").write_text("mine")
    with pytest.raises(InputError, match=r"speed\.png exists"):
        plot(stored, what="speed", out=stored)
    assert (stored / "speed.png").read_text() == "mine"
    with pytest.raises(InputError, match="nothing to draw"):
        plot(tmp_path)


def test_a_drop_has_its_ratios_and_an_arrow_and_a_mode_a_diverging_map(steady):
    drop = {"particle": {"kind": "drop", "viscosity_ratio": 0.5, "slip_ratio": 2}}
    swimming = steady(drop | {"initial.dipole": -0.1}).plot("field").axes[0]
    assert swimming.get_title().startswith(r"Pe = 10, $\eta$ = 0.5, slip ratio = 2, steady")
    (arrow,) = (patch for patch in swimming.patches if isinstance(patch, FancyArrow))
    assert arrow.get_xy()[0] == pytest.approx([-0.5, 0], abs=1e-6)

    resting = steady({"physics.peclet": 6, "initial.dipole": 0}, count=2)
    dipole, monopole = (resting.plot("modes", mode=k).axes[0] for k in (0, 1))
    shading = dipole.collections[0]
    assert (shading.get_cmap().name, sum(shading.get_clim())) == ("RdBu_r", 0)
    titles = [axes.get_title() for axes in (dipole, monopole, resting.plot("field").axes[0])]
    assert ["streamlines" in title for title in titles] == [True, False, False]
    assert resting.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("around", "edge"), [({}, -102), ({"tube.radius": 2}, -100)])
def test_a_mode_of_the_far_wake_is_shown_where_it_lies(steady, around, edge):
    axes = steady({"physics.peclet": 10} | around, count=1).plot("modes", mode=0).axes[0]
    assert axes.get_xlim()[0] == pytest.approx(edge)
    assert axes.collections[0].get_clim()[1] > 0.5


def test_the_mesh_is_drawn_with_the_cells_that_a_warning_means(steady, tmp_path):
    coarse = steady({"physics.peclet": 20, "mesh.angular_cells": 4})
    marked, whole = coarse.plot("mesh").axes[0].collections
    assert "angular" in marked.get_label()
    assert len(whole.get_paths()) == 40
    assert all(path.vertices[:, 0].mean() < 0 for path in marked.get_paths())  # in the wake
    assert coarse.folder / "plots/mesh.png" in plot(coarse.folder)
    assert len(steady().plot("mesh").axes[0].collections) == 1

    for name, arguments in {"plain": [], "marked": [coarse.folder]}.items():
        path = tmp_path / f"{name}.svg"
        assert main(["mesh", *map(str, arguments), "--out", str(path)]) == 0
        assert ("too coarse" in path.read_text()) == (name == "marked")
