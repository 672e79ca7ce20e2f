"""The picture that ends a run: U(t), and the solute with streamlines."""

import io
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from phoretic_fem.runs.folder import FINAL, PICTURE
from phoretic_fem.runs.result import Result
from phoretic_fem.runs.storage import write_whole

_HALF_WIDTH, _HALF_HEIGHT = 4.0, 2.8


def draw_overview(folder: Path) -> None:
    result = Result(folder)
    picture = io.BytesIO()
    with style.context("default"):  # a user's settings may ask for LaTeX or missing fonts
        figure = Figure(figsize=(11, 4), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=[1, 1.15])
        _speed(left, result)
        if (folder / FINAL).exists():
            _solute(right, result)
        figure.savefig(picture, format="png", dpi=120)
    write_whole(folder / PICTURE, picture.getvalue())


def _speed(axes: Axes, result: Result) -> None:
    series, summary = result.timeseries, result.summary
    axes.plot(series["time"], series["speed"], color="#0b5394", linewidth=1.3)
    axes.plot(summary.time, summary.speed, "o", color="#0b5394", markersize=4)
    axes.axhline(0, color="0.6", linewidth=0.6)
    remark = (
        " (failed)" if summary.status == "failed" else " (see warnings)" * bool(summary.warnings)
    )
    axes.set(
        xlabel="time $t$",
        ylabel="speed $U$",
        title=f"Pe = {result.case.physics.peclet:g}, final $U$ = {summary.speed:.5g}{remark}",
    )
    axes.spines[["top", "right"]].set_visible(False)


def _solute(axes: Axes, result: Result) -> None:
    """On a polar grid, which meets the particle's edge exactly, and mirrored about the axis."""
    reach = min(np.hypot(_HALF_WIDTH, _HALF_HEIGHT), result.case.mesh.outer_radius)
    r, theta = np.meshgrid(reach ** np.linspace(0, 1, 70) ** 1.3, np.linspace(0, np.pi, 161))
    z, rho = r * np.cos(theta), r * np.sin(theta)
    c, psi = (result.evaluate(name, z, rho) for name in ("concentration", "streamfunction"))
    z, rho = np.vstack([z, z[-2::-1]]), np.vstack([rho, -rho[-2::-1]])
    c, psi = np.vstack([c, c[-2::-1]]), np.vstack([psi, psi[-2::-1]])

    shading = axes.pcolormesh(z, rho, c, cmap="viridis", shading="gouraud")
    axes.figure.colorbar(shading, ax=axes, label="concentration $c$", shrink=0.9)
    seen = psi[(np.abs(z) <= _HALF_WIDTH) & (np.abs(rho) <= _HALF_HEIGHT)]
    if (strongest := np.abs(seen).max()) > 1e-6:  # anything weaker is the mesh's, not the flow's
        # Spaced as squares, streamlines lie evenly in a stream. Each sense of rotation has its own
        # scale, so that a weak eddy shows beside a strong stream.
        peaks = [peak for peak in (seen.min(), seen.max()) if abs(peak) > 1e-3 * strongest]
        counts = [10 if abs(peak) > 0.3 * strongest else 4 for peak in peaks]
        levels = [
            peak * ((np.arange(n) + 0.7) / n) ** 2 for peak, n in zip(peaks, counts, strict=True)
        ]
        axes.contour(
            z, rho, psi, np.unique(np.concatenate(levels)),
            colors="white", linewidths=0.6, linestyles="solid",
        )  # fmt: skip
    axes.add_patch(Circle((0, 0), 1, facecolor="0.88", edgecolor="0.2", zorder=3))
    if abs(speed := result.summary.speed) > 1e-4:
        axes.arrow(
            -0.5 * np.sign(speed), 0, np.sign(speed), 0,
            width=0.05, head_width=0.25, length_includes_head=True, color="0.2", zorder=4,
        )  # fmt: skip
    axes.set(
        xlim=(-_HALF_WIDTH, _HALF_WIDTH),
        ylim=(-_HALF_HEIGHT, _HALF_HEIGHT),
        aspect="equal",
        xlabel="$z$",
        ylabel=r"$\rho$",
        title=f"$t$ = {result.summary.time:g}, streamlines in the particle's frame",
    )
