"""Put a command's summary into the words that the terminal shows.

`results` is slow to load and `--help` does not need it, so functions import it for themselves.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from phoretic_fem.results.summary import (
        BranchSummary,
        FitSummary,
        OrbitSummary,
        Solved,
        SteadySummary,
        Summary,
    )

_MICROMETRES_PER_METRE = 1e6


class Printout(NamedTuple):
    """What a command prints when it is done: `json` with --json, and `text` without."""

    json: str
    text: str


def as_text(lines: Iterable[str]) -> str:
    """Join lines, and end each with a line break."""
    return "".join(f"{line}\n" for line in lines)


def run_text(run: "Summary") -> str:
    """Describe a run by its final speed, and by any Lyapunov exponents."""
    from phoretic_fem.results.phrases import exponent_texts

    lines = [f"{_state(run)} at t = {run.time:g}. Results in {run.folder}"]
    if run.least_gap is not None and run.holding_force is None:
        lines.append(f"least gap {run.least_gap:.7g}{_in_micrometres(run, run.least_gap)}")
    if run.trail_length is not None:
        length = f"{run.trail_length:.3g}{_in_micrometres(run, run.trail_length)}"
        lines.append(f"the trail is resolved up to the distance {length}")
    if run.gap is not None and run.status == "stopped":
        lines.append(f"stopped: {run.message}")
    lines += [f"Lyapunov exponent {text}" for text in exponent_texts(vars(run))]
    return as_text(lines)


def steady_text(steady: "SteadySummary") -> str:
    """Describe a steady state by its speed, and by any eigenvalues and verdict on its stability."""
    from phoretic_fem.results.phrases import verdict

    lines = [f"{_state(steady)}{_stability(steady)}. Results in {steady.folder}"]
    speed = "|U|" if steady.velocity else "U"
    slopes = {speed: steady.slopes, "gap": steady.gap_slopes, "F": steady.holding_force_slopes}
    for name, by_key in slopes.items():
        lines += [f"d{name}/d({key}) = {slope:z.7g}" for key, slope in (by_key or {}).items()]
    lines += [_eigenvalue(pair) for pair in steady.eigenvalues or []]
    for mode in steady.azimuthal or []:
        prefix = f"m = {mode['m']}: " if mode["m"] else ""
        lines += [f"{prefix}{_eigenvalue(pair)}, neutral" for pair in mode.get("neutral", ())]
        lines += [f"{prefix}{_eigenvalue(pair)}" for pair in mode.get("eigenvalues", ())]
    if steady.stable is not None:
        lines.append(verdict(vars(steady)))
    return as_text(lines)


def orbit_text(orbit: "OrbitSummary") -> str:
    """Describe a periodic orbit by its period, its mean speed and its Floquet multipliers."""
    mean_speed = round(orbit.mean_speed, 7) + 0  # adding 0 turns −0 into 0
    stability = "stable" if orbit.stable else "unstable"
    lines = [
        f"period {orbit.period:.7g}, mean U = {mean_speed:.7f}{_error_bar(orbit.speed_error)}, "
        f"{stability}. Results in {orbit.folder}"
    ]
    if orbit.gap is not None:
        name, values = _wall_result(orbit, orbit.result.timeseries)
        lines.append(f"{name} from {min(values):.7g} to {max(values):.7g}")
    lines += [f"μ = {_complex_number(pair, decimals=4)}" for pair in orbit.multipliers]
    return as_text(lines)


def branch_text(branch: "BranchSummary", parameter: str, shows_wavenumbers: bool) -> str:
    """Describe a branch by its events and its end, with `parameter` as the name of what varies."""
    lines = [
        _event(event, state, parameter, shows_wavenumbers)
        for event, state in zip(branch.events, _states_at_events(branch), strict=True)
    ]
    lines.append(
        f"{branch.points} points, ending at {parameter} = {branch.value:.7g} with "
        f"{_state(branch)}. Results in {branch.folder}"
    )
    return as_text(lines)


def boundary_text(boundary: "BranchSummary") -> str:
    """Describe the last point of an event that was followed, and why it ends there if it does."""
    followed = boundary.followed or {}
    state = f"{boundary.key} = {boundary.value:.7g}, {_state(boundary)}"
    event = _event(followed, state, followed["key"], shows_wavenumber=bool(followed["m"]))
    lines = [f"{boundary.points} points, ending with the {event}. Results in {boundary.folder}"]
    return as_text([boundary.message, *lines] if boundary.message else lines)


def fit_text(fit: "FitSummary") -> str:
    """Describe a fit by its keys, their correlations, and how well it meets the data."""
    from phoretic_fem.results.phrases import fitted_text

    lines = [fitted_text(key, found) for key, found in fit.fitted.items()]
    for one, other in itertools.combinations(fit.fitted, 2):
        correlation = fit.correlations[one][other]
        if correlation is not None:
            lines.append(f"correlation of {one} and {other}: {correlation:.4f}")
    quality = f"scatter {fit.scatter:.3g}"
    if fit.chi_square is not None:
        quality += f", χ² = {fit.chi_square:.4g}"
    lines.append(f"{len(fit.rows)} rows, {quality}. Results in {fit.folder}")
    return as_text(lines)


def _states_at_events(branch: "BranchSummary") -> list[str]:
    """Describe the state at each event by U, or with walls by the gap or the holding force."""
    if branch.velocity:
        rows = branch.result.branch
        rows = rows[rows["event"] != ""][: len(branch.events)]
        return [f"|U| = {math.hypot(row['ux'], row['uy'], row['speed']):.7f}" for row in rows]
    if branch.gap is None:
        return [f"U = {event['speed']:.7f}" for event in branch.events]
    rows = branch.result.branch
    name, values = _wall_result(branch, rows[rows["event"] != ""])
    return [f"{name} {value:.7g}" for value in values[: len(branch.events)]]


def _wall_result(summary: "Solved", rows: Any) -> tuple[str, list[float]]:
    """Return the name and the values of a held gap's force among a job's rows, or of a free gap."""
    from phoretic_fem.results.reader import store_of

    name = "gap" if summary.holding_force is None else "holding_force"
    heading = store_of(summary.result).wall_headings(rows.dtype.names)[name]
    return name.replace("_", " "), rows[heading].tolist()


def _event(event: dict[str, Any], state: str, parameter: str, shows_wavenumber: bool) -> str:
    """Describe a bifurcation or another event on a branch in one line, with the `state` there."""
    parts = [f"{event['kind']} at {parameter} = {event['value']:.7g}", state]
    if "frequency" in event:
        parts.append(f"frequency {event['frequency']:.5g}")
    if "period" in event:
        parts.append(f"period {event['period']:.7g}")
    if "criticality" in event:
        parts.append(f"{event['criticality']}")
    if shows_wavenumber:
        parts.append(f"m = {event['m']}")
    return ", ".join(parts)


def _stability(steady: "SteadySummary") -> str:
    """Return the words on stability that follow a steady speed, if it was examined."""
    if steady.stable is None:
        return ""
    if not steady.stable:
        return ", unstable"
    if steady.stable_in_3d is False:
        return ", stable on the axis"
    return ", stable"


def _eigenvalue(pair: Sequence[float]) -> str:
    return f"λ = {_complex_number(pair, decimals=7)}"


def _complex_number(pair: Sequence[float], decimals: int) -> str:
    """Format a real and an imaginary part, and leave out the second if it is 0."""
    real, imaginary = pair
    text = f"{real:+.{decimals}f}"
    if imaginary:
        text += f" {imaginary:+.{decimals}f} i"
    return text


def _error_bar(error: float | None) -> str:
    return "" if error is None else f" ± {error:.1e}"


def _in_micrometres(summary: "Solved", length: float) -> str:
    """Return a scaled length in µm and in brackets, or "" for a case without units."""
    if not summary.scales:
        return ""
    return f" ({_MICROMETRES_PER_METRE * summary.scales['length'] * length:.5g} µm)"


def _state(summary: "Solved") -> str:
    """Format the speed or the holding force, and any gap and Sherwood number, with their errors."""
    parts = []
    if summary.holding_force is None or summary.velocity:
        parts.append(_speed(summary))
    if summary.holding_force is not None:
        error_bar = _error_bar(summary.holding_force_error)
        parts.append(f"holding force {summary.holding_force:z.7f}{error_bar}")
    text = ", ".join(parts)
    if summary.gap is not None:
        text += f", gap {summary.gap:.7g}{_error_bar(summary.gap_error)}"
        text += _in_micrometres(summary, summary.gap)
    if summary.sherwood is not None:
        text += f", Sh = {summary.sherwood:.6f}"
    return text


def _speed(summary: "Solved") -> str:
    """Format the speed, with its error bar and its value in SI if known."""
    from phoretic_fem.results.phrases import speed_text

    is_hovering = summary.gap is not None and not summary.velocity
    text = f"U = {summary.speed:z.7f}" if is_hovering else speed_text(summary)
    speed_si = summary.speed_si
    if summary.absolute_speed is not None:
        text += f", |U| = {summary.absolute_speed:.7f}"
        speed_si = summary.absolute_speed_si
    text += _error_bar(summary.speed_error)
    if speed_si is not None:
        if is_hovering and round(summary.speed, 7) == 0:
            speed_si = 0.0  # it is round-off
        text += f" ({_MICROMETRES_PER_METRE * speed_si:.5g} µm/s)"
    return text
