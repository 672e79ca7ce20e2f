"""A run beside measured tracks: their paths, speeds, MSD and VAC."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phoretic_fem.analysis import Series
from phoretic_fem.analysis.paths import estimate_velocity
from phoretic_fem.analysis.tracks import TrackTable
from phoretic_fem.errors import InputError
from phoretic_fem.plots import curves, titles
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.path import nearest_plane
from phoretic_fem.plots.quantities import ACROSS, ALONG_MOTION, SPEED_SIZE, TIME, set_quantities
from phoretic_fem.plots.style import COLOURS, MICROMETRES_PER_METRE, canvas, literal

MOST_TRACKS = 200
_SIZE = (10.4, 7.2)
_RUN: dict[str, Any] = {"color": COLOURS[0], "linewidth": 1.3, "zorder": 3}
# A lone track is broad, so that it still shows where the run covers it.
_ONE_TRACK: dict[str, Any] = {"color": COLOURS[1], "linewidth": 4.0, "alpha": 0.5}
_MANY_TRACKS = _ONE_TRACK | {"linewidth": 1.0}


def draw_beside(contents: Contents, table: TrackTable, track: str | int | None) -> Figure:
    """Draw a run with one track of a table, or with all of them."""
    contents.require("msd")
    tracks = _chosen(table, track)
    label = literal(Path(table.name).name, longest=32)
    units = contents.units
    if units.is_dimensional:
        metres, seconds = tracks[0].units
        assumed = [name for name, known in (("µm", metres), ("s", seconds)) if not known]
        if assumed:
            label += f", taken to be in {' and '.join(assumed)}"
        length = MICROMETRES_PER_METRE * metres if metres else 1.0
        tracks = [one.scaled(length, seconds or 1.0) for one in tracks]
    elif any(tracks[0].units):
        raise InputError("--beside: the table has units, so the run's case needs [units] too")

    with canvas(*_SIZE) as figure:
        panels = figure.subplots(2, 2).ravel()
        _draw(panels, units.series(contents.series), _RUN, "this run")
        look = _ONE_TRACK if len(tracks) == 1 else _MANY_TRACKS
        for number, series in enumerate(tracks):
            _draw(panels, series, look, None if number else label)
        paths, speeds, _, vac = panels
        set_quantities(paths, x=ALONG_MOTION, y=ACROSS)
        paths.set_aspect("equal", adjustable="datalim")
        set_quantities(speeds, x=TIME, y=SPEED_SIZE)
        speeds.set_ylim(0, 1.05 * speeds.get_ylim()[1])
        vac.set_ylim(top=1.1, bottom=min(vac.get_ylim()[0], -0.1))
        for axes in panels:
            units.label(axes)
        figure.legend(*paths.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        figure.suptitle(titles.title(contents, "beside a track"))
        return figure


def _chosen(table: TrackTable, track: str | int | None) -> list[Series]:
    """Return the tracks to draw. Of all, those that cannot be read are left out."""
    if not table.wants_all(track):
        return [table.series(track)]
    if len(table.tracks) > MOST_TRACKS:
        raise InputError(f"--beside draws at most {MOST_TRACKS} tracks: choose one with --track")
    found = []
    for name in table.tracks:
        with suppress(InputError):
            found.append(table.series(name))
    return found or [table.series(next(iter(table.tracks), None))]


def _draw(panels: Sequence[Axes], series: Series, look: dict[str, Any], label: str | None) -> None:
    """Add one motion to the four panels. It starts at the origin, and ends straight ahead."""
    paths, speeds, msd, vac = panels
    path = np.outer(series.position, [1, 0, 0]) if series.path is None else series.path
    flat = (path - path[0]) @ nearest_plane(path).T
    if series.present is not None:
        flat[~series.present] = np.nan
    paths.plot(*flat.T, label=label, **look)

    sizes = np.linalg.norm(estimate_velocity(series).vectors, axis=1)
    lost = (len(series) - len(sizes)) // 2
    rows = slice(lost, lost + len(sizes))
    if series.present is not None:
        sizes[~series.present[rows]] = np.nan
    speeds.plot(series.time[rows] - series.time[0], sizes, **look)
    curves.draw_msd(msd, series, slopes=False, **look)
    curves.draw_vac(vac, series, **look)
