"""Pictures for a talk: legible text, laboratory units, films, and a track beside a run."""

import itertools
import subprocess

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import drawn
from phoretic_fem import Case, InputError, Simulation, plot
from phoretic_fem.analysis import Series
from phoretic_fem.analysis.tracks import TrackTable
from phoretic_fem.plots import animation, curves, films
from phoretic_fem.plots.beside import draw_beside
from phoretic_fem.plots.contents import NEEDS, Contents
from phoretic_fem.plots.eigenvalues import draw_eigenvalues
from phoretic_fem.plots.overview import figure, overview
from phoretic_fem.plots.style import canvas
from phoretic_fem.results.reader import store_of
from support import DROP

slow = pytest.mark.slow

UNITS = {"units.radius": "25 um", "units.diffusivity": 1e-10, "units.activity": 2e-5}
BASE = drawn.TINY | UNITS | {"mesh.outer_radius": 30, "time.end": 40, "output.fields_every": 20}
SPATIAL = {"mesh.azimuthal_modes": 2, "initial.dipole": [0.1, 0.05, 0.08], "physics.peclet": 6}
SURFACTANT = {"species.g": {"lives": "surface", "initial": 1, "mobility": -0.01}}
JOBS = {
    "axis": ("run", DROP | SURFACTANT | {"physics.force": 0.2}),
    "spatial": ("run", SPATIAL | SURFACTANT),
    "cell": ("run", SPATIAL | {"walls.height": 4, "walls.held": True}),
    "floor": ("run", {"walls.gap": 2}),
    "tube": ("run", {"tube.radius": 3, "tube.half_length": 20}),
    "stability": ("stability", {"physics.peclet": 3}),
    "orbit": ("orbit", {"physics.peclet": 1, "physics.force": "sin(t)", "mesh.outer_radius": 3}),
}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folders = {}

    def folder_of(name):
        if name not in folders:
            command, settings = JOBS[name]
            folder = tmp_path_factory.mktemp(name)
            getattr(Simulation(Case.load(None, BASE | settings)), command)(folder, quiet=True)
            folders[name] = folder
        return folders[name]

    return folder_of


def faults(picture):
    """The texts that are drawn beyond the figure's edge, and the pairs that cover each other."""
    boxes = {}
    draw = Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[id(text)] = (text.get_text(), Text.get_window_extent(text, renderer).padded(-1))

    screen = FigureCanvasAgg(picture)
    screen.draw()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", noting)
        patch.setattr(picture, "get_layout_engine", lambda: None)
        screen.draw()
    assert boxes
    edge = picture.bbox
    found = [
        text
        for text, box in boxes.values()
        if not (edge.contains(*box.min) and edge.contains(*box.max))
    ]
    for (one, box), (other, its_box) in itertools.combinations(boxes.values(), 2):
        if box.overlaps(its_box):
            found.append((one, other))
    return found


@pytest.mark.parametrize(
    "name", ["spatial", *(pytest.param(name, marks=slow) for name in JOBS if name != "spatial")]
)
def test_no_text_leaves_its_figure_or_covers_other_text(job, name):
    contents = Contents(store_of(job(name)))
    found = {"overview": faults(overview(contents))}
    for picture in filter(contents.has, NEEDS):
        if picture == "animation":
            for frame in "particle", "laboratory":
                frames = animation.frames(Contents(contents.store, frame))
                found[frame] = [fault for one in frames for fault in faults(one)]
        elif picture == "modes":
            for number, m in {m: (number, m) for number, m in contents.modes}.values():
                found[f"mode {m}"] = faults(figure(contents, picture, number, m))
        else:
            found[picture] = faults(figure(contents, picture))
    assert {picture: some for picture, some in found.items() if some} == {}


@pytest.mark.parametrize("seed", range(3))
def test_crowded_eigenvalues_keep_their_labels_apart(seed):
    values = np.random.default_rng(seed).normal(size=(30, 2)) ** 3
    with canvas(6.4, 4.4) as picture:
        draw_eigenvalues(picture.subplots(), values.tolist())
        assert faults(picture) == []


def test_the_first_instants_do_not_rule_the_phase_plane():
    time = np.arange(400.0)
    axes = Figure().subplots()
    curves.draw_phase_plane(axes, Series.of(time, 0.01 * np.sin(time / 10) + np.exp(-5 * time)))
    assert axes.get_ylim() == pytest.approx((-1.2e-3, 1.2e-3), rel=0.05)


def test_a_colour_bar_is_in_the_cases_units(job):
    contents = Contents(store_of(job("axis")))
    (axes,) = figure(contents, "field").axes
    (bar,) = axes.child_axes
    assert bar.get_ylabel() == "concentration $c$ (mM)"
    assert bar.get_ylim() == pytest.approx(5 * np.array(axes.collections[0].get_clim()))


def test_in_the_laboratory_the_camera_stands_still_and_the_drop_travels(job):
    contents = Contents(store_of(job("axis")), "laboratory")
    limits = set()
    centres = []
    for picture in animation.frames(contents):
        axes = picture.axes[0]
        limits.add((axes.get_xlim(), axes.get_ylim()))
        z = axes.patches[0].get_xy()[:, 0]
        centres.append((z.min() + z.max()) / 2)
    assert len(limits) == 1
    assert centres == pytest.approx(25 * contents.rows["position"][::20], abs=1e-6)


def test_a_film_has_a_frame_for_each_snapshot(job, tmp_path):
    try:
        ffmpeg = films.find_ffmpeg()
    except InputError:
        pytest.skip("the wheels have no ffmpeg")
    (film,) = plot(job("axis"), format="mp4", out=tmp_path)
    assert film.name == "animation.mp4"
    decoding = [ffmpeg, "-i", film, "-vf", "scale=8:8", "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    assert len(subprocess.run(decoding, capture_output=True, check=True).stdout) == 3 * 8 * 8


def test_without_ffmpeg_the_error_says_how_to_get_it(job, monkeypatch):
    monkeypatch.setattr(films.shutil, "which", lambda *_, **__: None)
    with pytest.raises(InputError, match="conda install -c conda-forge ffmpeg"):
        plot(job("axis"), format="mp4")


def test_a_track_is_drawn_beside_a_run_in_the_same_units(job, tmp_path):
    path = tmp_path / "a $track$.csv"
    path.write_text("frame,x,y\n" + "".join(f"{k},{3 * k},{4 * k}\n" for k in range(50) if k != 9))
    picture = draw_beside(Contents(store_of(job("axis"))), TrackTable(path, 2, "0.5 um"), None)
    speeds = picture.axes[1]
    assert speeds.get_ylabel() == "speed $|U|$ (µm/s)"
    assert np.nanmean(speeds.lines[1].get_ydata()) == pytest.approx(5)
    assert faults(picture) == []
    (written,) = plot(job("axis"), beside=path, out=tmp_path)
    assert written.name == "beside.png"


@slow
def test_no_text_of_a_map_a_boundary_or_a_fit_is_clipped_or_covered(tmp_path):
    case = Case.load(None, drawn.TINY | UNITS | {"physics.peclet": 5, "physics.sink": 0.04})
    branch = Simulation(case).continuation("physics.peclet", 7, False)
    values = {"physics.peclet": [3, 8], "physics.sink": [0.01, 0.04]}
    (tmp_path / "speeds.csv").write_text("physics.peclet,speed (um/s)\n7,1.6\n9,2.6\n")
    summaries = [
        branch,
        Simulation(case, start=branch).continuation("physics.sink", 0.05, False, event=0),
        Simulation(case).sweep(values, False, stability=True),
        Simulation(case).fit(tmp_path / "speeds.csv", "physics.sink", False, azimuthal=0),
    ]
    assert [faults(summary.result.plot()) for summary in summaries] == [[]] * 4
