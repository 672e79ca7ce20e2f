"""A summary as a short table, for a prompt or a notebook."""

import html
from collections.abc import Mapping
from typing import Any

from phoretic_fem.results.summary import exponent_texts, species_cells, verdict


def as_text(summary: object, settings: Mapping[str, Any]) -> str:
    return "\n".join(f"{label:<13} {text}" for label, text in _rows(summary, settings))


def as_html(summary: object, settings: Mapping[str, Any]) -> str:
    rows = "".join(
        f"<tr><th>{html.escape(label)}</th><td>{html.escape(text)}</td></tr>"
        for label, text in _rows(summary, settings)
    )
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def _rows(summary: object, settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    found = {name: value for name, value in vars(summary).items() if value not in (None, "")}
    rows = [(found["command"], found["status"])]
    found["Pe"] = settings.get("physics.peclet") if "speed" in found else None
    numbers = ("Pe", "time", "speed", "speed_error", "position", "sherwood", "points")
    for name in (
        *numbers,
        "period",
        "mean_speed",
        "amplitude",
        "downstream_concentration",
        "pressure_drop",
    ):
        if found.get(name) is not None:
            rows.append((name, f"{found[name]:.7g}"))
    for name in filter(found.__contains__, ("velocity", "displacement", "axis", "spin")):
        rows.append((name, ", ".join(f"{part:.5g}" for part in found[name])))
    amounts = species_cells(found.get("species", {}))
    rows += [(name, f"{amount:.7g}") for name, amount in amounts.items()]
    if "speed_si" in found:
        rows.append(("speed in µm/s", f"{1e6 * found['speed_si']:.5g}"))
    if "cases" in found:
        rows.append(("cases", str(len(found["cases"]))))
    if "stable" in found:
        rows.append(("stable", "yes" if found["stable"] else "no"))
    if "azimuthal" in found:
        rows.append(("in 3D", verdict(found)))
    rows += [("exponent", text) for text in exponent_texts(found)[:3]]
    for name in ("eigenvalue", "multiplier"):
        rows += [(name, f"{complex(*pair):.6g}") for pair in found.get(f"{name}s", ())[:3]]
    rows += [
        (
            event["kind"],
            f"{found['key']} = {event['value']:.7g}"
            + f", m = {event.get('m')}" * bool(event.get("m")),
        )
        for event in found.get("events", ())[:10]
    ]
    rows += [(name, found[name]) for name in ("message", "folder") if name in found]
    return rows + [("warning", text) for text in found["warnings"][:5]]
