"""Check that a run in three dimensions fits in the memory of the machines that it is on."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from phoretic_fem.algebra.mode_simd import MATRICES
from phoretic_fem.case import Case
from phoretic_fem.case.walls import has_free_gap
from phoretic_fem.errors import InputError
from phoretic_fem.models.gap_lattice import KEPT_IN_3D

# A row of one mode's LU factors has about so many entries, beyond those of a cell's own nodes.
_FILL_IN = 50
# Marching takes so many bytes for each mode: per unknown, per entry of its factors, and per pair
# of a node and a surface node in the flow's tables.
_MARCH_PER_UNKNOWN = 1500
_MARCH_PER_ENTRY = 12
_MARCH_PER_PAIR = 5
# Solving for the flow of one mode takes so many bytes at each node: for the node itself, per node
# of its cell, and per surface node.
_FLOW_PER_NODE = 3000
_FLOW_PER_CELL_NODE = 150
_FLOW_PER_SURFACE_NODE = 100
# Every rank takes so many bytes for itself: for its libraries, and per entry of one mode's factors.
_RANK_LIBRARIES = 4e8
_RANK_PER_ENTRY = 100

_BYTES_PER_NUMBER = 8
_GIGABYTE = 1e9
# The file that holds a control group's limit, by its controller. Version 2 names no controller.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def check_memory(
    case: Case, comm: MPI.Comm, nodes: int, surface_nodes: int, more_states: int = 0
) -> None:
    """Raise `InputError` if any machine has too little memory for its ranks. All ranks call it.

    `nodes` and `surface_nodes` count those of the whole mesh in the half plane. A job may hold
    `more_states` than a march does.
    """
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_here = machine.size
    machine.Free()

    shared, per_rank = _needed_bytes(case, nodes, surface_nodes)
    harmonics = 2 * (case.mesh.highest_mode + 1)
    shared += more_states * harmonics * _unknowns(case, nodes) * _BYTES_PER_NUMBER
    needed = ranks_here * (shared / comm.size + per_rank)
    available = _available_bytes()
    # All ranks go by the machine that is fullest.
    _, needed, available = max(comm.allgather((needed / available, needed, available)))
    if needed > available:
        raise InputError(
            f"mesh.azimuthal_modes: {case.mesh.azimuthal_modes} modes on {nodes:,} nodes need "
            f"about {needed / _GIGABYTE:,.1f} GB "
            f"on a machine that has {available / _GIGABYTE:,.1f} GB. "
            "Take fewer modes, a lower mesh.degree or fewer cells, or more machines"
        )


def _unknowns(case: Case, nodes: int) -> int:
    """Return about how many entries a state has for each harmonic."""
    further_species = [one for one in case.species.values() if one.lives != "surface"]
    return (1 + len(further_species)) * nodes


def _needed_bytes(case: Case, nodes: int, surface_nodes: int) -> tuple[float, float]:
    """Estimate the bytes that the ranks divide among them, and those that each needs besides."""
    modes = case.mesh.highest_mode + 1
    modes += -modes % MATRICES  # the tables and the factors hold whole groups
    cell_nodes = (case.mesh.degree + 1) ** 2
    unknowns = _unknowns(case, nodes)
    factor_entries = unknowns * (_FILL_IN + cell_nodes)

    shapes = KEPT_IN_3D if has_free_gap(case) else 1
    marching = modes * (
        _MARCH_PER_UNKNOWN * unknowns
        + _MARCH_PER_ENTRY * factor_entries
        + _MARCH_PER_PAIR * nodes * surface_nodes * shapes
    )
    one_flow = nodes * (
        _FLOW_PER_NODE + _FLOW_PER_CELL_NODE * cell_nodes + _FLOW_PER_SURFACE_NODE * surface_nodes
    )
    return marching + one_flow, _RANK_LIBRARIES + _RANK_PER_ENTRY * factor_entries


def _available_bytes() -> float:
    """Return the machine's bytes of memory, or the fewer that a queue or a container allows."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits of this process's control groups, and of the groups above them."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controller, name = line.split(":", 2)
        if controller not in _LIMIT_FILES:
            continue
        for group in [Path(name), *Path(name).parents]:
            with suppress(OSError, ValueError):  # a group without a limit has no file, or "max"
                folder = Path("/sys/fs/cgroup", controller, group.relative_to("/"))
                yield int((folder / _LIMIT_FILES[controller]).read_text())
