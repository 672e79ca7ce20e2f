"""The pictures of a particle near plane walls."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection, PolyCollection, TriMesh
from matplotlib.patches import FancyArrow, Polygon
from PIL import Image

from phoretic_fem import Case, InputError, Simulation, plot
from phoretic_fem.case.units import weight
from phoretic_fem.fields.geometry import Geometry
from phoretic_fem.fields.planes import Planes
from phoretic_fem.jobs.mesh import write_mesh
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.overview import overview
from phoretic_fem.plots.view import View
from phoretic_fem.results.store import Store
from support import QUICK

RADIUS = 30  # in µm
HEAVY = {
    "units.radius": RADIUS * 1e-6,
    "units.diffusivity": 1e-10,
    "units.viscosity": 1e-3,
    "units.density_difference": 10,
}
HELD = {"walls.gap": 1, "walls.held": True, "physics.peclet": 2}


def simulation(settings):
    return Simulation(Case.load(None, QUICK | settings))


@pytest.fixture(scope="module")
def sinking(tmp_path_factory):
    settings = {
        "walls.height": 6,
        "physics.peclet": 6,
        "time.end": 1,
        "output.every": 0.25,
        "output.fields_every": 0.5,
    }
    folder = tmp_path_factory.mktemp("walls") / "run"
    return simulation(HEAVY | settings).run(folder, quiet=True).result


@pytest.fixture(scope="module")
def pair():
    return simulation(HELD | {"walls.kind": "mirror"}).stability(False, quiet=True, azimuthal=1)


def artists(axes, kind):
    return [artist for artist in axes.get_children() if type(artist) is kind]


def body_centres(axes):
    """An old Matplotlib draws the hatched walls as polygons too."""
    plain = [patch for patch in artists(axes, Polygon) if not patch.get_hatch()]
    bodies = [patch.get_xy() for patch in plain if patch.get_closed()]
    return np.array([(body.min(axis=0) + body.max(axis=0)) / 2 for body in bodies])


def test_a_free_gap_has_a_panel_in_micrometres(sinking):
    _, gap, field = sinking.plot().axes
    assert gap.get_ylabel() == "gap (µm)"
    assert gap.lines[0].get_ydata() == pytest.approx(RADIUS * sinking.timeseries["gap"])
    assert f"gap = {RADIUS * sinking.summary.gap:.4g} µm" in field.get_title()
    assert f"= {weight(sinking.case):.4g}" in field.get_title()


@pytest.mark.parametrize("frame", ["particle", "laboratory"])
def test_the_field_fills_the_space_between_two_hatched_walls(sinking, frame):
    (axes,) = sinking.plot("field", frame=frame).axes
    assert sum(bool(patch.get_hatch()) for patch in axes.patches) == 2
    centre = [[0, RADIUS * (1 + sinking.summary.gap)]]
    assert body_centres(axes) == pytest.approx(np.array(centre), abs=1e-2)
    (colours,) = artists(axes, TriMesh)
    heights = colours._triangulation.y
    assert (heights.min(), heights.max()) == pytest.approx((0, 6 * RADIUS), abs=1e-6)
    (arrow,) = artists(axes, FancyArrow)
    assert arrow.get_xy()[0, 1] < centre[0][1]  # its tip points down


def test_arrowheads_point_along_the_flow(sinking):
    (axes,) = sinking.plot("field").axes
    (heads,) = artists(axes, PolyCollection)
    corners = np.array([path.vertices[:3] for path in heads.get_paths()]) / RADIUS
    x, height = corners.mean(axis=1).T
    z = height - 1 - sinking.summary.gap
    flow = [sinking.evaluate(f"velocity_{part}", z, abs(x)) for part in ("rho", "z")]
    flow[0] *= np.sign(x)
    ahead = corners[:, 0] - corners.mean(axis=1)
    assert np.nanmin(np.sum(ahead * np.transpose(flow), axis=1)) > 0


def test_the_animation_keeps_the_walls_still(sinking, tmp_path):
    (file,) = plot(sinking.folder, what="animation", out=tmp_path)
    film = Image.open(file)
    assert film.n_frames == 3
    wall_rows = []
    particle_rows = []
    for number in range(film.n_frames):
        film.seek(number)
        pixels = np.asarray(film.convert("RGB"), dtype=int)
        is_grey = np.ptp(pixels, axis=2) == 0
        wall_rows.append(np.flatnonzero((is_grey & (abs(pixels[..., 0] - 191) < 6)).sum(1) > 100))
        particle_rows.append(np.nonzero(is_grey & (abs(pixels[..., 0] - 230) < 4))[0].mean())
    assert len(wall_rows[0])
    assert all(np.array_equal(rows, wall_rows[0]) for rows in wall_rows)
    assert (np.diff(particle_rows) > 0).all()


def test_the_mesh_of_a_job_is_drawn_at_its_last_gap(sinking, tmp_path):
    near, whole = sinking.plot("mesh").axes
    (cells,) = artists(whole, PolyCollection)
    heights = np.concatenate([path.vertices[:, 1] for path in cells.get_paths()])
    assert (heights.min(), heights.max()) == pytest.approx((0, 6 * RADIUS), abs=1e-6)
    assert near.get_ylabel() == "$z$ (µm)"
    write_mesh(sinking.case, tmp_path / "first.png")
    write_mesh(sinking.case.replace({"initial.from": sinking.folder}), tmp_path / "last.png")
    assert (tmp_path / "first.png").read_bytes() != (tmp_path / "last.png").read_bytes()


def test_a_mirror_shows_both_particles(pair):
    (field,) = pair.result.plot("field").axes
    _, section = pair.result.plot("modes", m=1).axes
    for axes in (field, section):
        assert body_centres(axes) == pytest.approx(np.array([[2, 0], [-2, 0]]), abs=1e-4)
        assert any(patch.get_linestyle() == "--" for patch in axes.patches)
        assert sum(axes.get_xlim()) == pytest.approx(0, abs=1e-12)
    (lines,) = artists(field, LineCollection)
    z = np.sort(np.vstack(lines.get_segments())[:, 0])
    assert z == pytest.approx(-z[::-1])
    assert f"holding force = {pair.holding_force:.5g}" in field.get_title()


def test_a_mode_that_is_flat_near_the_particle_is_shown_whole(pair):
    (axes,) = pair.result.plot("modes").axes
    assert axes.get_ylim()[1] == pytest.approx(pair.result.outer_radius)


def test_the_holding_force_takes_the_place_of_the_speed():
    result = simulation(HELD | {"time.end": 3}).run(False, quiet=True).result
    force, _ = result.plot().axes
    assert force.get_ylabel() == "holding force $F$"
    assert force.lines[0].get_ydata() == pytest.approx(result.timeseries["holding_force"])
    assert result.plot("phase").axes[0].get_xlabel() == "holding force $F$"
    with pytest.raises(InputError, match="free gap"):
        result.plot("gap")


def test_a_sweep_at_rest_shows_the_holding_force():
    sweep = simulation(HELD).sweep({"walls.gap": [1, 2]}, False, steady=True, quiet=True).result
    upper, _ = sweep.plot().axes
    assert upper.get_ylabel() == "holding force $F$"
    assert upper.lines[0].get_ydata()[0] == pytest.approx(-0.16533, abs=1e-4)


@pytest.mark.parametrize(
    ("speed", "label", "values"), [(1e-12, "gap, in radii", [1, 2]), (0.5, "speed $U$", [0.5, 0.5])]
)
def test_a_branch_shows_the_gap_unless_the_particle_moves(tmp_path, speed, label, values):
    rows = [f"{-1 / gap},{speed},True,0.1,{gap},\n" for gap in (1, 2)]
    (tmp_path / "branch.csv").write_text("force,speed,stable,c2,gap,event\n" + "".join(rows))
    axes, _ = overview(Contents(Store(tmp_path))).axes
    assert axes.get_ylabel() == label
    assert axes.lines[0].get_ydata() == pytest.approx(values)


@pytest.mark.parametrize(("gap", "is_shown"), [(0.005, True), (20, True), (1000, False)])
def test_a_view_takes_in_the_floor_unless_it_is_very_far(gap, is_shown):
    outline = np.array([[1.0, 0], [0, 1], [-1, 0]])
    view = View.between(outline, Planes(Geometry.FLOOR, -1 - gap, top=1e4, radius=1e4))
    assert view.holds(*outline.T).all()
    assert view.holds(np.array(-1 - gap), np.array(0)) == is_shown
