"""A summary's findings in words, for the terminal and for notebooks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from phoretic_fem.results.summary import Solved


def speed_text(summary: Solved) -> str:
    """Return "U = …" with a summary's speed or velocity and any gap, or else its holding force."""
    if summary.velocity:
        components = ", ".join(f"{part:z.7f}" for part in summary.velocity)  # z: never −0.0000000
        return f"U = ({components})"
    if summary.holding_force is not None:
        return f"the holding force {summary.holding_force:z.7f}"
    if summary.gap is not None:
        return f"U = {summary.speed:z.7f} at the gap {summary.gap:.7g}"
    return f"U = {summary.speed:.7f}"


def brief_speed(speed: float, velocity: Sequence[float] | None, style: str) -> str:
    """Return U in a style of `format`, or |U| if the particle has a velocity in 3D."""
    return f"|U| = {math.hypot(*velocity):{style}}" if velocity else f"U = {speed:{style}}"


def fitted_text(key: str, found: Mapping[str, float | None]) -> str:
    """Return a fitted key with its value and its error, given its entry in `fitted`."""
    error = ", undetermined" if found["error"] is None else f" ± {found['error']:.2g}"
    return f"{key} = {found['value']:.7g}{error}"


def exponent_texts(summary: Mapping[str, Any]) -> list[str]:
    """Return each Lyapunov exponent among a summary's entries as text, with its error."""
    exponents = summary.get("lyapunov") or ()
    errors = summary.get("lyapunov_error") or ()
    return [f"{value:+.5g} ± {error:.2g}" for value, error in zip(exponents, errors, strict=True)]


def verdict(summary: Mapping[str, Any]) -> str:
    """Say in words what grows, or that nothing does, given the entries of `stability`'s summary."""
    if summary.get("velocity"):  # its eigenvalues are those of all m together
        if summary["stable"]:
            return "Stable in three dimensions: nothing grows"
        return _describe_growth([{"m": None, **summary}])
    spectra = [{"m": 0, **summary}, *(summary.get("azimuthal") or ())]
    unstable = [spectrum for spectrum in spectra if not spectrum["stable"]]
    if unstable:
        return _describe_growth(unstable)
    if summary.get("stable_in_3d"):
        return f"Stable in three dimensions: nothing grows from m = 0 to {spectra[-1]['m']}"
    checked = ", ".join(str(spectrum["m"]) for spectrum in spectra)
    return f"Nothing grows with m = {checked}, but stability in three dimensions is not known"


def _describe_growth(unstable: Sequence[Mapping[str, Any]]) -> str:
    """Describe the fastest growth among unstable spectra, each with its `m` and `eigenvalues`."""
    fastest, *slower = sorted(unstable, key=lambda spectrum: -spectrum["eigenvalues"][0][0])
    rate, frequency = fastest["eigenvalues"][0]
    m = fastest["m"]
    if m is None:
        disturbance = "a disturbance"
    elif m == 0:
        disturbance = "an axisymmetric disturbance"
    elif m == 1:
        disturbance = "a sideways disturbance, m = 1,"
    else:
        disturbance = f"a disturbance with m = {m} lobes around the axis"
    text = f"Unstable: {disturbance} grows at the rate {rate:.4g}"
    if frequency:
        text += f", and oscillates at the angular frequency {frequency:.4g}"
    if slower:
        wavenumbers = ", ".join(str(spectrum["m"]) for spectrum in slower)
        text += f". More slowly, so does m = {wavenumbers}"
    return text
