"""The pictures of a run in 3D, whose fields are known in the laboratory."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from phoretic_fem import Case, InputError, Result, Simulation, analysis, analyze, plot
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.path import draw_path
from phoretic_fem.results.store import Store
from support import QUICK, ROOT

RADIUS = 30  # in µm
TIME = 2.0  # in seconds


@pytest.fixture(scope="module")
def circling(tmp_path_factory):
    """At Pe = 0, c = 1/2r − 1/2R + z/4r³ in the body's frame. Surface means give the motion."""
    settings = {
        "physics": {"peclet": 0, "activity": "(1 + z)/2", "mobility": "1 + x/2"},
        "mesh.azimuthal_modes": 3,
        "initial.dipole": 0,
        "time.end": 80,
        "time.step": 0.25,
        "output.fields_every": 40,
        "output.picture": True,
        "species.f": {"far": 1, "activity": "y"},
    }
    folder = tmp_path_factory.mktemp("circling")
    Simulation(Case.load(None, QUICK | settings)).run(folder, quiet=True)
    return Contents(Store(folder))


def test_a_patterned_sphere_circles_as_its_surface_means_say(circling):
    report = analyze(circling.store.folder, discard=1)
    assert report.mean_absolute_speed == pytest.approx(1 / 6, rel=1e-4)
    assert report.spin == pytest.approx([0, 1 / 16, 0], abs=1e-5)
    assert report.curvature == pytest.approx(6 / 16, rel=1e-3)


def test_the_surface_and_the_section_lie_as_the_body_does(circling):
    axis = np.array(circling.summary["axis"])
    final = circling.final
    assert abs(axis[0]) > 0.5
    net, values, _ = final.surface("c", "fluid")
    assert values == pytest.approx(0.495 + net @ axis / 4, abs=1e-4)
    section = final.section("c", "fluid", "particle")
    r = np.linalg.norm(section.grid, axis=-1)
    assert section.distance == pytest.approx(r - 1, abs=2e-3)
    # The particle swims away from its solute.
    x, r, c = (a[r > 1] for a in (section.grid[..., 0], r, section.values))
    assert c == pytest.approx(0.5 / r - 0.005 - x / 4 / r**3, abs=1e-4)


def test_the_flow_dies_out_in_the_laboratory(circling):
    final = circling.final
    far = 30 * np.vstack([np.eye(3), -np.eye(3)])
    assert final.flow(far, "laboratory") == pytest.approx(0 * far, abs=1e-3)
    carried = -final.velocity - np.cross(final.spin, far)
    assert final.flow(far, "particle") == pytest.approx(carried, abs=1e-3)
    snapshot = circling.instant(*circling.snapshots[1])
    assert snapshot.flow(far, "laboratory") == pytest.approx(0 * far, abs=2e-3)


def test_a_run_in_3d_gets_all_of_its_pictures(circling):
    folder = circling.store.folder
    files = plot(folder, frame="lab")
    names = "speed position phase msd vac spectrum field path surface species animation"
    assert [file.stem.removesuffix("-laboratory") for file in files] == names.split()
    for file in [*files, *plot(folder, what="mesh"), folder / "overview.png"]:
        with Image.open(file) as picture:
            assert np.asarray(picture.convert("L")).std() > 10
            assert getattr(picture, "n_frames", 1) == (3 if file.suffix == ".gif" else 1)
    with pytest.raises(InputError, match=r"mesh\.azimuthal_modes"):
        plot(ROOT / "tests/data/released/run", what="path")


def test_the_path_and_the_section_have_units(tmp_path):
    settings = {
        "physics": {"peclet": 1, "activity": 0, "force": [0.1, 0, 0]},
        "initial.dipole": 0,
        "mesh.azimuthal_modes": 1,
        "time.end": 5,
        "units": {"radius": 3e-5, "diffusivity": 4.5e-10},
    }
    result = Simulation(Case.load(None, QUICK | settings)).run(out=False, quiet=True).result
    speed, path, field, *_ = (x for x in result.plot().axes if x.get_title())
    assert speed.lines[0].get_xydata()[-1] == pytest.approx([5 * TIME, 0.1 * RADIUS / TIME], 1e-4)
    assert path.lines[0].get_data_3d()[0][-1] == pytest.approx(0.5 * RADIUS, rel=1e-4)
    assert (path.get_zlabel(), field.get_ylabel()) == ("$z$ (µm)", "distance across (µm)")
    assert field.images[0].get_extent()[1] == pytest.approx(4.5 * RADIUS, rel=0.01)


@pytest.mark.parametrize("projection", ["3d", None])
def test_an_experiment_and_a_run_share_a_plot_at_one_scale(circling, tmp_path, projection):
    (tmp_path / "drop.csv").write_text("t,x,y\n0,500,300\n2,530,300\n4,800,360\n")
    measured = analysis.read_table(tmp_path / "drop.csv").scaled(1 / RADIUS, 1 / TIME)
    axes = Figure().add_subplot(projection=projection)
    draw_path(axes, analysis.Series.of_rows(Result(circling.store.folder).timeseries))
    draw_path(axes, measured, from_origin=True)
    ours, theirs = axes.lines[::3]
    assert ours.get_color() != theirs.get_color()
    assert theirs.get_xydata() == pytest.approx(np.array([[0, 0], [1, 0], [10, 2]]))
    if projection:
        limits = np.reshape(axes.get_w_lims(), (3, 2))
        assert limits[0, 0] < -5 < 10 < limits[0, 1]
        assert np.ptp(np.diff(limits).ravel() / axes.get_box_aspect()) < 1e-9
