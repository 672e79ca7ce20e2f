"""What every job on one case has in common: how it is asked for, and how it sets up."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.errors import Interrupted
from phoretic_fem.models.particle import Script
from phoretic_fem.observers.clock import Deadline
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import Array, all_or_abort, largest, on_root
from phoretic_fem.results.folder import CASE, JOB, LOG, how_to_resume
from phoretic_fem.results.storage import write_whole, writing
from phoretic_fem.systems.phoretic import PhoreticSystem


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to solve and how. A failure or an interruption raises, with the summary attached."""

    case: Case
    comm: MPI.Comm
    script: Script
    resume: bool
    deadline: Deadline
    quiet: bool

    def set_up(self, folder: Path, reporter: Reporter, marching: bool) -> PhoreticSystem:
        """Mesh, compile and factorise. If that fails, a folder that was empty is so again."""
        case, comm = self.case, self.comm
        fresh = on_root(comm, lambda: not (folder / CASE).exists())
        if fresh:
            on_root(comm, lambda: write_whole(folder / CASE, case.to_toml()))
        reporter.say(
            f"Pe = {case.physics.peclet:g}, {case.solver.path} path, "
            f"{comm.size} rank{'s' * (comm.size > 1)}, into {folder}"
        )
        reporter.warn(*case.doubts())
        try:
            with all_or_abort(comm):
                system = PhoreticSystem(case, comm, self.script)
                if marching:
                    system.prepare_march()
        except (Exception, SystemExit):
            # Ctrl-C reaches the compiler too.
            if largest(comm, [signals.received()])[0]:
                raise Interrupted(f"stopped during set-up; {how_to_resume(folder)}") from None
            if fresh:
                on_root(comm, lambda: remove(folder, [LOG, CASE, JOB]))
            raise
        reporter.say(f"{system.domain.total_nodes:,} nodes", shown=False)
        for reason in system.detours() if marching else []:
            reporter.say(f"off the tuned path: {reason}")
        reporter.warn(*system.domain.warnings)
        return system


def common_entries(
    system: PhoreticSystem, folder: Path, reporter: Reporter, concentration: Array
) -> dict[str, Any]:
    """What the summary of every solve has."""
    domain = system.domain
    return {
        "surface_modes": system.surface.modes(concentration).tolist(),
        "warnings": reporter.warnings,
        "dofs": domain.total_nodes,
        "ranks": domain.comm.size,
        "cells_per_rank": domain.comm.allgather(len(domain.cell_nodes)),
        "folder": str(folder),
    }


def warn_of_unused_options(system: PhoreticSystem, reporter: Reporter) -> None:
    for option in system.solvers.unused_options():
        reporter.warn(f"solver.petsc: PETSc did not use the option {option}")


def remove(folder: Path, names: Sequence[str]) -> None:
    with writing(folder):
        for name in names:
            (folder / name).unlink(missing_ok=True)
