"""Show a summary as a short table, at a prompt or in a notebook."""

import html
from collections.abc import Iterator, Mapping
from typing import Any

from phoretic_fem.results.phrases import exponent_texts, fitted_text, verdict
from phoretic_fem.results.summary import Report
from phoretic_fem.results.sweep_rows import species_cells

type _Row = tuple[str, str]  # a label and its text

_NUMBERS = (
    "time",
    "speed",
    "speed_error",
    "position",
    "gap",
    "gap_error",
    "least_gap",
    "trail_length",
    "holding_force",
    "holding_force_error",
    "sherwood",
    "points",
    "period",
    "mean_speed",
    "amplitude",
    "downstream_concentration",
    "pressure_drop",
)
_VECTORS = ("velocity", "displacement", "axis", "spin")
_MICROMETRES_PER_METRE = 1e6
# Longer lists are cut to these lengths, to keep the table short.
_MAX_EIGENVALUES = 3
_MAX_EVENTS = 10
_MAX_WARNINGS = 5


def as_text(summary: Report, settings: Mapping[str, Any]) -> str:
    """Return the table of a summary as plain text. `settings` are those of its case."""
    return "\n".join(f"{label:<13} {text}" for label, text in _rows(summary, settings))


def as_html(summary: Report, settings: Mapping[str, Any]) -> str:
    """Return the table of a summary as HTML. `settings` are those of its case."""
    rows = "".join(
        f"<tr><th>{html.escape(label)}</th><td>{html.escape(text)}</td></tr>"
        for label, text in _rows(summary, settings)
    )
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def _rows(summary: Report, settings: Mapping[str, Any]) -> Iterator[_Row]:
    """Yield the table's rows, from the entries of the summary that have a value."""
    entries = {name: value for name, value in vars(summary).items() if value not in (None, "")}
    yield summary.command, summary.status
    peclet = settings.get("physics.peclet")
    if "speed" in entries and peclet is not None:
        yield "Pe", f"{peclet:.7g}"
    yield from _state_rows(entries)
    if "cases" in entries:
        yield "cases", str(len(entries["cases"]))
    yield from _stability_rows(entries)
    for event in entries.get("events", ())[:_MAX_EVENTS]:
        text = f"{entries['key']} = {event['value']:.7g}"
        if event.get("m"):
            text += f", m = {event['m']}"
        yield event["kind"], text
    for key, slope in entries.get("slopes", {}).items():
        yield "slope", f"{slope:.7g} by {key}"
    for key, found in entries.get("fitted", {}).items():
        yield "fitted", fitted_text(key, found)
    if "followed" in entries:
        followed = entries["followed"]
        yield followed["kind"], f"{followed['key']} = {followed['value']:.7g}"
    for name in ("state", "message", "folder"):
        if name in entries:
            yield name, entries[name]
    for warning in summary.warnings[:_MAX_WARNINGS]:
        yield "warning", warning


def _state_rows(entries: Mapping[str, Any]) -> Iterator[_Row]:
    """Yield the rows that describe the final state."""
    for name in _NUMBERS:
        if name in entries:
            yield name, f"{entries[name]:.7g}"
    for name in _VECTORS:
        if name in entries:
            yield name, ", ".join(f"{part:.5g}" for part in entries[name])
    for name, amount in species_cells(entries.get("species", {})).items():
        yield name, f"{amount:.7g}"
    if "absolute_speed" in entries:
        yield "|U|", f"{entries['absolute_speed']:.7g}"
    if "absolute_speed_si" in entries:
        yield "|U| in µm/s", f"{_MICROMETRES_PER_METRE * entries['absolute_speed_si']:.5g}"
    elif "speed_si" in entries:
        yield "speed in µm/s", f"{_MICROMETRES_PER_METRE * entries['speed_si']:.5g}"
    if "gap" in entries and "scales" in entries:
        gap_si = entries["gap"] * entries["scales"]["length"]
        yield "gap in µm", f"{_MICROMETRES_PER_METRE * gap_si:.5g}"


def _stability_rows(entries: Mapping[str, Any]) -> Iterator[_Row]:
    """Yield the verdicts on stability, and the leading exponents, eigenvalues and multipliers."""
    if "stable" in entries:
        yield "stable", "yes" if entries["stable"] else "no"
    if "azimuthal" in entries:
        yield "in 3D", verdict(entries)
    for text in exponent_texts(entries)[:_MAX_EIGENVALUES]:
        yield "exponent", text
    for name in ("eigenvalue", "multiplier"):
        for real, imaginary in entries.get(f"{name}s", ())[:_MAX_EIGENVALUES]:
            yield name, f"{complex(real, imaginary):.6g}"
