"""Whether a run in three dimensions fits in the memory of the machines that it is on."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError

_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by the cgroup's controller


def check_memory(case: Case, comm: MPI.Comm, nodes: int, surface_nodes: int) -> None:
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = machine.size
    machine.Free()
    shared, each = needed(case, nodes, surface_nodes)
    wanted, there = neighbours * (shared / comm.size + each), available()
    _, wanted, there = max(comm.allgather((wanted / there, wanted, there)))
    if wanted > there:
        raise InputError(
            f"mesh.azimuthal_modes: {case.mesh.azimuthal_modes} modes on {nodes:,} nodes need "
            f"about {wanted / 1e9:,.1f} GB on a machine that has {there / 1e9:,.1f} GB. "
            "Take fewer modes, a lower mesh.degree or fewer cells, or more machines"
        )


def needed(case: Case, nodes: int, surface_nodes: int) -> tuple[float, float]:
    """The bytes that the ranks share out, and those that each has for itself."""
    modes, in_cell = case.mesh.azimuthal_modes + 1, (case.mesh.degree + 1) ** 2
    species = 1 + sum(one.lives != "surface" for one in case.species.values())
    entries = species * nodes * (50 + in_cell)  # of a mode's factors
    marching = modes * (1500 * species * nodes + 12 * entries + 5 * nodes * surface_nodes)
    one_flow = nodes * (100 * surface_nodes + 150 * in_cell + 3000)
    return marching + one_flow, 4e8 + 100 * entries


def available() -> float:
    """The machine's bytes, or the fewer that a queue or a container allows."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            for group in [Path(name), *Path(name).parents] if controller in _LIMITS else []:
                with suppress(OSError, ValueError):
                    folder = Path("/sys/fs/cgroup", controller, group.relative_to("/"))
                    limits.append(int((folder / _LIMITS[controller]).read_text()))
    return min(limits)
