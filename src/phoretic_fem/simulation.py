"""The Python interface: a case on a communicator, to run or to sweep."""

import gc
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.case.plan import Plan
from phoretic_fem.errors import InputError, SolverError
from phoretic_fem.forms.transport import Term
from phoretic_fem.geometry.meshing import write_mesh
from phoretic_fem.models.rigid import term_name
from phoretic_fem.parallel import on_root, together
from phoretic_fem.runs.clock import Deadline
from phoretic_fem.runs.job import Job
from phoretic_fem.runs.observers import Callback
from phoretic_fem.runs.summary import Summary, SweepSummary
from phoretic_fem.runs.sweep import Sweep

type PathLike = str | os.PathLike[str]


class Simulation:
    """Every rank of `comm` makes the same calls, and gets the same results or errors.

    Each of the `terms` joins the left side of the transport form.
    """

    def __init__(
        self, case: Case, comm: MPI.Comm | None = None, terms: Iterable[Term] = ()
    ) -> None:
        if not isinstance(case, Case):
            raise InputError("a Simulation needs a Case: make one with Case.load(path)")
        self._terms = tuple(terms)
        names = tuple(map(term_name, self._terms))
        if case.python.terms and case.python.terms != names:
            raise InputError(
                f"python.terms: this case was run with terms from a script "
                f"({', '.join(case.python.terms)}), and only a script that adds them can repeat it"
            )
        self.case = case.replace({"python.terms": names})
        self.comm = MPI.COMM_WORLD if comm is None else comm

    def run(
        self,
        out: PathLike | None = None,
        *,
        callbacks: Iterable[Callback] = (),
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> Summary:
        """March to `time.end`, into a new or empty folder: by default a fresh one under `runs/`.

        Raises `SolverError` if the run fails, and `Interrupted` on a signal or near `wall_time`
        seconds. Either way the folder and the error's `summary` hold what was reached.
        """
        deadline = Deadline.after(wall_time)
        with _job(self.comm) as comm:
            return self._solve(
                self.case, comm, _path(out), tuple(callbacks), resume, deadline, quiet
            )

    def sweep(
        self,
        vary: Mapping[str, Iterable[Any]],
        out: PathLike | None = None,
        *,
        chain: bool = False,
        ranks_per_case: int | None = None,
        resume: bool = False,
        wall_time: float | None = None,
        quiet: bool = False,
    ) -> SweepSummary:
        """Run every combination of the values in `vary`, by dotted key, in a folder each.

        With `chain`, each value of the last key starts from the one before. If a case fails, the
        others still run, and `SolverError` is raised in the end.
        """
        deadline = Deadline.after(wall_time)

        def solve(case: Case, group: MPI.Comm, folder: Path) -> Summary:
            return self._solve(case, group, folder, (), True, deadline, quiet=True)

        with _job(self.comm) as comm:
            sweep = Sweep(Plan(self.case, vary, chain), comm, solve, deadline)
            return sweep.run(_path(out), resume, ranks_per_case, quiet)

    def write_mesh(self, path: PathLike) -> dict[str, int]:
        """Write the case's mesh to a new `.msh` file. Returns its `cells` and `dofs`."""
        with _job(self.comm) as comm:
            return on_root(comm, lambda: write_mesh(self.case, Path(path)))

    def _solve(
        self, case: Case, comm: MPI.Comm, out: Path | None, callbacks: Sequence[Callback],
        resume: bool, deadline: Deadline, quiet: bool,
    ) -> Summary:  # fmt: skip
        job = Job(
            case=case, comm=comm, terms=self._terms, callbacks=callbacks, resume=resume,
            deadline=deadline, quiet=quiet,
        )  # fmt: skip
        try:
            summary = job.run(out)
        except SolverError as error:
            if error.summary is not None:
                _draw(case, comm, error.summary)
            raise
        finally:
            gc.collect()  # DOLFINx's objects lie in cycles, and each holds MPI communicators
        _draw(case, comm, summary)
        return summary


def _draw(case: Case, comm: MPI.Comm, summary: Summary) -> None:
    with together(comm):
        if comm.rank == 0 and case.output.picture:
            from phoretic_fem.plots.overview import draw_overview  # Matplotlib is slow to load

            draw_overview(Path(summary.folder))


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


@contextmanager
def _job(comm: MPI.Comm) -> Iterator[MPI.Comm]:
    """Signals caught, one thread a rank, and a communicator apart from the caller's."""
    private = comm.Dup()
    try:
        with signals.caught(pass_on=True), threadpool_limits(1):
            yield private
    finally:
        private.Free()
