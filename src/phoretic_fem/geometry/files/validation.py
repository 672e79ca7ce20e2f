"""Make a user's cells consistent, or say why they are not the fluid around a particle."""

from phoretic_fem.errors import InputError
from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry.body import located
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.geometry.files import curves
from phoretic_fem.geometry.files.curves import is_on_axis
from phoretic_fem.geometry.files.groups import Groups, check_groups, plane_wall, required_groups
from phoretic_fem.geometry.files.merging import merge_blocks, refuse_cells


def validated_cells(blocks: list[Cells], groups: Groups, vertices: Array) -> Cells:
    """Return anticlockwise cells of one kind, with tagged sides and with exact circles.

    Args:
        blocks: The file's cells, in one block for each element type.
        groups: The edges of each of its physical curves.
        vertices: The (z, ρ) of the vertices that both refer to.

    Raises:
        InputError: If the cells are not the fluid around a particle. It names the first fault.
    """
    try:
        return _checked_cells(blocks, groups, vertices)
    except InputError as error:
        wall = plane_wall(groups, vertices)
        if wall is None:
            raise
        raise InputError(
            f"{error}. The curve {wall!r} has a plane wall across the axis, which a mesh file "
            "cannot have, since the mesh must move with the gap. For a floor or a ceiling, leave "
            "out mesh.file, and set walls.gap or walls.height"
        ) from None


def _checked_cells(blocks: list[Cells], groups: Groups, vertices: Array) -> Cells:
    """Do the work of `validated_cells`, with no advice beyond the first fault."""
    groups = required_groups(groups)
    _check_half_plane(blocks, vertices[groups["axis"]].reshape(-1, 2))
    cells = merge_blocks(blocks).tagged(groups)
    check_groups(cells, groups, vertices)
    if "outer" in groups:
        radius = curves.outer_radius(cells, vertices)
        curves.check_particle(cells, vertices)
        cells = cells.rounded("outer", radius)
        fault = "is inverted once its edge is bent onto the outer circle"
        refuse_cells(cells, cells.folded(), fault)
    else:
        curves.check_particle(cells, vertices)
        curves.straighten_tube(cells)
    cells = curves.round_unit_sphere(cells)
    cells.points[is_on_axis(cells.points), 1] = 0
    return cells


def _check_half_plane(blocks: list[Cells], axis: Array) -> None:
    """Refuse cells that reach below ρ = 0, and vertices of the `axis` that are not on it."""
    if is_on_axis(axis[:, ::-1]).all():
        raise InputError(
            "its axes are swapped: the curve 'axis' lies on x = 0, but Gmsh's x must be z, "
            "and its y must be rho"
        )
    for block in blocks:
        corners = block.points[:, : block.corners.shape[1]]
        is_below = (corners[..., 1] < 0) & ~is_on_axis(corners)
        fault = "has a negative rho: mesh only the half plane y ≥ 0"
        refuse_cells(block, is_below.any(axis=1), fault)
    strays = axis[~is_on_axis(axis)]
    if len(strays):
        raise InputError(f"the curve 'axis' must lie on rho = 0, but reaches {located(strays[0])}")
