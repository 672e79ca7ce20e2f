"""Check that a file has the physical curves that it needs, and that they cover its boundary."""

from collections.abc import Mapping

import numpy as np

from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array, Indices
from phoretic_fem.geometry.body import located
from phoretic_fem.geometry.cells import Cells, edge_keys

# The edges of each physical curve, as pairs of vertices, by its name.
type Groups = Mapping[str, Indices]

_OPEN_GROUPS = ("particle", "outer", "axis")
_TUBE_GROUPS = ("particle", "wall", "ends", "axis")
# The names under which a user may have drawn a plane wall.
_PLANE_GROUPS = ("floor", "ceiling", "mirror", "wall", "walls", "outer")
# An edge is normal to the axis if its ends differ in z by at most this share of its length.
_FLATNESS = 1e-7
_COUNT_WORDS = {3: "three", 4: "four"}


def required_groups(groups: Groups) -> Groups:
    """Return the groups that bound the fluid, or raise `InputError` if one is missing.

    A file that has the group `outer` may give its further groups any name, even `wall`.
    """
    is_tube = "outer" not in groups and ("wall" in groups or "ends" in groups)
    names = _TUBE_GROUPS if is_tube else _OPEN_GROUPS
    for name in names:
        if name not in groups:
            present = [repr(other[:40]) for other in groups if other]
            listing = ", ".join(present) if present else "none"
            raise InputError(
                f"the physical curve {name!r} is missing, or has no edges. It needs 'particle', "
                f"'outer' and 'axis', or for a tube 'wall' and 'ends' in place of 'outer', and "
                f"has: {listing}. In MSH 2.2, Mesh.SaveAll drops them all"
            )
    return {name: groups[name] for name in names}


def plane_wall(groups: Groups, vertices: Array) -> str | None:
    """Return the name of a group that is meant as a plane wall across the axis, if there is one.

    It has an edge that leaves the axis at a right angle, and is not the particle's or a tube's end.
    """
    no_edges = np.empty((0, 2), dtype=np.int64)
    axis = groups.get("axis", no_edges)
    allowed = np.vstack([groups.get(name, no_edges) for name in ("particle", "ends")])
    for name in _PLANE_GROUPS:
        edges = groups.get(name, no_edges)
        along_z, along_rho = np.abs(vertices[edges[:, 1]] - vertices[edges[:, 0]]).T
        is_normal = along_z < _FLATNESS * along_rho
        meets_axis = np.isin(edges, axis).any(axis=1)
        is_allowed = np.isin(edge_keys(edges), edge_keys(allowed))
        if (is_normal & meets_axis & ~is_allowed).any():
            return name
    return None


def check_groups(cells: Cells, groups: Groups, vertices: Array) -> None:
    """Check that each boundary edge of the tagged cells is in one group, and no other is in any."""
    on_boundary = cells.on_boundary()
    ungrouped = cells.ends[on_boundary & (cells.tags == 0)]
    if len(ungrouped):
        middle = vertices[ungrouped[0]].mean(axis=0)
        names = ", ".join(repr(name) for name in groups if name != "axis")
        raise InputError(
            f"the boundary edge at {located(middle)} is in no group: put it in {names} "
            "or 'axis', or if it lies within the fluid, merge the duplicate nodes there"
        )

    def refuse_others(name: str, allowed: Indices, fault: str) -> None:
        edges = groups[name]
        strays = edges[~np.isin(edge_keys(edges), edge_keys(allowed))]
        if len(strays):
            middle = vertices[strays[0]].mean(axis=0)
            raise InputError(f"the edge of {name!r} at {located(middle)} {fault}")

    for name in groups:
        refuse_others(
            name,
            cells.ends[on_boundary],
            "is not on the boundary of the cells: mesh the fluid, and nothing else",
        )
        refuse_others(
            name,
            cells.ends[on_boundary & cells.sides_on(name)],
            f"is in another of the {_COUNT_WORDS[len(groups)]} groups too",
        )
