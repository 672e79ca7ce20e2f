"""The words in the titles of a job's pictures."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phoretic_fem.case.units import scales
from phoretic_fem.plots.contents import Contents
from phoretic_fem.plots.frames import is_laboratory
from phoretic_fem.plots.streamlines import has_streamlines
from phoretic_fem.plots.style import ABSOLUTE_SPEED

_SYMBOLS = {
    "physics.peclet": "Pe",
    "particle.viscosity_ratio": "$\\eta$",
    "physics.force": "$\\varepsilon$",
    "particle.slip_ratio": "slip ratio",  # its m would pass for a wavenumber
}
# About so many characters fit above a panel. The walls' numbers may need a second line.
_LONGEST_LINE = 56


def title(contents: Contents, text: str) -> str:
    """Return a picture's title: the job's parameters, then the text, then any caveat."""
    whole = joined(parameters(contents), text) + caveat(contents)
    if contents.has_walls and _printed_length(whole) > _LONGEST_LINE:
        return f"{parameters(contents)}\n{text}{caveat(contents)}"
    return whole


def joined(*parts: str) -> str:
    """Join the parts that are not empty with commas."""
    return ", ".join(part for part in parts if part)


def parameters(contents: Contents) -> str:
    """List Pe, a drop's ratios, any constant force and gap, and a branch's key at its end."""
    settings = _with_weight(contents.settings)
    keys = ["physics.peclet"]
    if contents.is_drop:
        keys.append("particle.viscosity_ratio")
        if settings.get("particle.slip_ratio"):
            keys.append("particle.slip_ratio")
    if settings.get("physics.force"):
        keys.append("physics.force")
    varied = contents.summary.get("key")
    if varied and varied not in (*keys, "walls.gap"):
        keys.append(varied)

    parts = []
    for key in keys:
        value = settings.get(key)
        if isinstance(value, int | float):  # formulas and vectors are left out
            symbol = _SYMBOLS.get(key, key.rpartition(".")[2])
            parts.append(f"{symbol} = {value:.4g}")
    if contents.has_walls and not contents.has("gap"):
        parts.append(_fixed_gap(contents))
    return joined(*parts)


def motion(contents: Contents, speed: float, gap: float | None, force: float | None) -> str:
    """Give U and any gap that changes, or at a held gap the `force` that holds it."""
    if force is not None:
        return holding_force(force)
    text = contents.units.speed_text(speed)
    if gap is not None and contents.has("gap"):
        return joined(text, _gap(contents, gap))
    return text


def holding_force(force: float) -> str:
    """Format a scaled holding force for a title, in which round-off shows as 0."""
    return f"holding force = {round(force, 8):z.5g}"


def caveat(contents: Contents) -> str:
    """Say in brackets why a picture of this job may mislead, or return "" if nothing is amiss."""
    status = contents.summary.get("status", "not ended")
    if status not in ("done", "stopped"):
        return f" ({status})"
    if contents.summary.get("warnings"):
        return " (see warnings)"
    return ""


def time_span(contents: Contents, start: float, end: float) -> str:
    """Format two scaled times as in "t = 0 to 40 s"."""
    units = contents.units
    return f"$t$ = {start * units.time:g} to {units.time_text(end)}"


def final_state(contents: Contents) -> str:
    """Say when the job's final state is, and how fast the particle moves in it."""
    summary = contents.summary
    units = contents.units
    if summary.get("time") is not None:
        when = f"$t$ = {units.time_text(summary['time'])}"
    elif "period" in summary:
        when = "an orbit at $t$ = 0"
    else:
        when = "steady"

    if contents.is_spatial:
        speed = units.speed_text(math.hypot(*summary["velocity"]), ABSOLUTE_SPEED)
    else:
        final = contents.result.summary
        speed = motion(contents, final.speed, final.gap, final.holding_force)
    return f"{when}, {speed}"


def mode(contents: Contents, number: int, m: int) -> str:
    """Name a mode and its eigenvalue.

    The two modes of a complex pair are the real and the imaginary part of one eigenvector.
    """
    eigenvalues = contents.eigenvalues[m]
    rate, frequency = np.divide(eigenvalues[number], contents.units.time)
    text = rf"mode {number}, $\lambda$ = {rate:.4g}"
    if frequency:
        text += f" ± {abs(frequency):.4g}i"
    if contents.units.is_dimensional:
        text += " /s"
    if frequency:
        complex_before = sum(imaginary != 0 for _, imaginary in eigenvalues[:number])
        text += ", imaginary part" if complex_before % 2 else ", real part"
    return text


def stability(contents: Contents) -> str:
    """Say whether a steady state is stable, as far as that was checked."""
    summary = contents.summary
    if not summary.get("stable"):
        return "unstable"
    if summary.get("azimuthal") is None:
        return "stable in 3D" if contents.is_spatial else "stable"
    if summary.get("stable_in_3d") is None:
        return "stable on the axis"
    return "stable in 3D" if summary["stable_in_3d"] else "stable on the axis, unstable off it"


def streamlines(axes: Axes, contents: Contents) -> str:
    """Return a title's last line, which names the streamlines' frame, or "" if there are none."""
    if not has_streamlines(axes):
        return ""
    if contents.settings.get("walls.kind") == "mirror" and not is_laboratory(contents.frame):
        return "\nstreamlines in the nearer particle's frame"
    return f"\nstreamlines in {_frame_text(contents.frame)}"


def arrows(frame: str) -> str:
    """Explain the arrows in a section through a run in 3D."""
    return f"arrows: the flow within this plane, in {_frame_text(frame)}"


def _frame_text(frame: str) -> str:
    return "the laboratory's frame" if is_laboratory(frame) else "the particle's frame"


def _with_weight(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a case's settings, with the particle's weight added to a force that is a number."""
    excess = settings.get("units.density_difference")
    force = settings.get("physics.force", 0.0)
    if not excess or not isinstance(force, int | float):
        return settings
    units = scales(settings)
    assert units is not None
    volume = 4 / 3 * math.pi * units["length"] ** 3
    weight = excess * volume * settings["units.gravity"] / units["force"]
    return {**settings, "physics.force": force - weight}


def _fixed_gap(contents: Contents) -> str:
    """Give the gap of a steady state or of a held particle, or "" while it is not known."""
    gap = contents.summary.get("gap")
    if gap is None and contents.is_held:
        gap = contents.settings.get("walls.gap")
    return "" if gap is None else _gap(contents, gap)


def _gap(contents: Contents, gap: float) -> str:
    return f"gap = {contents.units.length_text(gap)}"


def _printed_length(text: str) -> int:
    """Count the characters of a title, with one for each formula."""
    return len(re.sub(r"\$.*?\$", "x", text))
