"""Suggests the key that was meant by an unknown one."""

from collections.abc import Sequence

from phoretic_fem.case import misspelling
from phoretic_fem.case.values import excerpt

# What people call a key, from the equations and from other programs.
_OTHER_NAMES = {
    "physics.peclet": "pe péclet peclet_number",
    "physics.activity": "a flux",
    "physics.mobility": "m",
    "physics.force": "f eps epsilon ε",
    "physics.sink": "k decay",
    "physics.damkohler": "da damköhler",
    "particle.kind": "type",
    "particle.viscosity_ratio": "eta η lambda",
    "particle.slip_ratio": "m",
    "mesh.outer_radius": "r radius r_max rmax r_out",
    "mesh.degree": "p order",
    "mesh.radial_cells": "nr n_r",
    "mesh.angular_cells": "ntheta n_theta",
    "mesh.scale": "scaling factor",
    "tube.radius": "b",
    "tube.half_length": "l length",
    "tube.flow": "w",
    "walls.kind": "type",
    "walls.flow": "w",
    "initial.dipole": "delta δ perturbation",
    "time.step": "dt δt delta_t timestep time_step",
    "time.end": "t t_end tend t_max tmax t_final final stop duration",
    "units.radius": "radius",
    "units.diffusivity": "d",
    "units.viscosity": "mu μ",
    "units.density_difference": "delta_rho drho δρ",
    "output.every": "interval",
}


def for_unknown_key(key: str, known_keys: Sequence[str], placeholder: str) -> str:
    """Return a sentence that names the key that was probably meant, or else lists the choices.

    In `known_keys`, the `placeholder` stands for the name of any parameter or species.
    """
    last_name = excerpt(key.split(".")[-1]).lower()
    if key.startswith("species."):
        return _for_species_key(key, last_name, known_keys)
    fixed_keys = [known for known in known_keys if placeholder not in known]
    meant = _key_meant(key, last_name, fixed_keys)
    if meant:
        return f"Did you mean {meant!r}?"
    table = key.partition(".")[0]
    names = [known.partition(".")[2] for known in fixed_keys if known.startswith(f"{table}.")]
    if names:
        return f"[{table}] has: {', '.join(names)}"
    if table == "parameters":
        return "A parameter is one number, with no point in its name"
    tables = dict.fromkeys(known.partition(".")[0] for known in known_keys)
    return f"The tables are: {', '.join(tables)}"


def _for_species_key(key: str, last_name: str, known_keys: Sequence[str]) -> str:
    """Return the advice for an unknown key in the table of a species."""
    names = [known.split(".")[2] for known in known_keys if known.startswith("species.")]
    name = "diffusivity" if last_name == "d" else misspelling.nearest(last_name, names)
    if name is None:
        return f"A species has: {', '.join(names)}"
    species = excerpt(key).split(".")[1]
    meant = f"species.{species}.{name}"
    return f"Did you mean {meant!r}?"


def _key_meant(key: str, last_name: str, known_keys: Sequence[str]) -> str | None:
    """Find the key that is near an unknown one by its last name, since the table may be wrong."""
    candidates = [known for known, names in _OTHER_NAMES.items() if last_name in names.split()]
    if not candidates:
        candidates = [known for known in known_keys if _is_near(last_name, known.split(".")[-1])]
    return max(candidates, key=lambda known: _closeness(key, known), default=None)


def _is_near(word: str, name: str) -> bool:
    """Tell whether a word is near a key's name, or is one of the words in that name."""
    return word in name.split("_") or misspelling.is_near(word, name)


def _closeness(key: str, known: str) -> tuple[bool, bool, bool, float]:
    """Rank a known key: by having the same table, then the same last name, then by likeness.

    A stray `kind` or `flow` is seldom that of the walls, unless its table looks like theirs.
    """
    ours = key.split(".")
    theirs = known.split(".")
    is_likely = theirs[0] != "walls" or misspelling.is_near(ours[0], "walls")
    return ours[0] == theirs[0], ours[-1] == theirs[-1], is_likely, misspelling.likeness(key, known)
