"""Where a job's work goes: into memory, or into a folder."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.errors import Interrupted
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import deliver, largest, on_root, together
from phoretic_fem.result import attach_result
from phoretic_fem.results import fieldfile, paraview, revolved, timeseries
from phoretic_fem.results.folder import (
    CASE,
    ENDINGS,
    JOB,
    LOG,
    PATH,
    SUMMARY,
    TIMESERIES,
    WALLS,
    with_advice,
)
from phoretic_fem.results.storage import remove, write_whole, writing
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import Report

GRID_INDEX = "fields.pvd"
FINAL_GRID = "fields/final.vtu"


class JobOutput:
    """Keeps the work in every rank's memory. All ranks call it, and rank 0 brings the fields."""

    def __init__(self, comm: MPI.Comm, quiet: bool, folder: Path | None = None) -> None:
        self.comm = comm
        self.folder = folder
        self.reporter = Reporter(comm, folder and folder / LOG, quiet)
        self.store = Store(folder and folder.resolve())

    @contextmanager
    def setting_up(self, case: Case) -> Iterator[None]:
        """Enclose the meshing and compiling for a case."""
        yield

    def begin(self, case: Case) -> None:
        """Note the case, once the work on it is about to begin."""
        self.keep_text(CASE, case.to_toml())

    def begin_rows(self, columns: Sequence[str], kept: int) -> None:
        """Begin the time series, or go on after its first `kept` rows."""
        rows = self.store.held.get(TIMESERIES, ())[1:]
        self.store.held[TIMESERIES] = [tuple(columns), *rows]

    def add_row(self, row: Sequence[float]) -> None:
        self.store.held[TIMESERIES].append(tuple(row))

    def keep_text(self, name: str, text: str) -> None:
        self.store.held[name] = text

    def keep_fields(self, name: str, fields: CellFields | None, record: dict[str, Any]) -> None:
        self.store.held[name] = self.comm.bcast(fields)

    def show(self, name: str, fields: CellFields | None, m: int = 0) -> None:
        """Offer fields to ParaView, which may be the amplitudes of an azimuthal mode."""

    def list_shown(self, name: str, entries: Sequence[tuple[float, str]]) -> None:
        """Offer ParaView a series of fields that were shown, given the time and name of each."""

    def conclude[T: Report](self, summary: T, case: Case) -> T:
        """Keep rank 0's summary, and return it on every rank with its result attached."""
        summary = self.comm.bcast(summary)
        self.keep_text(SUMMARY, summary.to_json())
        attach_result(self.store, summary, case)
        return summary


class FolderOutput(JobOutput):
    """Writes each part as soon as it is known, and keeps none."""

    folder: Path

    @contextmanager
    def setting_up(self, case: Case) -> Iterator[None]:
        """Note the case first. If the block fails, a folder that was empty is so again."""
        comm = self.comm
        folder = self.folder
        is_fresh = on_root(comm, lambda: not (folder / CASE).exists())
        if is_fresh:
            self.keep_text(CASE, case.to_toml())
        try:
            yield
        except (Exception, SystemExit):
            # Ctrl-C reaches the compiler too.
            if largest(comm, [signals.received()])[0]:
                raise Interrupted(with_advice("stopped during set-up", folder)) from None
            if is_fresh:
                on_root(comm, lambda: remove(folder, [LOG, CASE, JOB]))
            raise

    def begin(self, case: Case) -> None:
        """Remove an earlier ending too, so that the work looks unfinished if the job is killed."""
        super().begin(case)
        on_root(self.comm, lambda: remove(self.folder, ENDINGS))

    def begin_rows(self, columns: Sequence[str], kept: int) -> None:
        on_root(self.comm, lambda: timeseries.begin(self.folder / TIMESERIES, columns, kept))

    def add_row(self, row: Sequence[float]) -> None:
        with together(self.comm):
            if self.comm.rank == 0:
                timeseries.append(self.folder / TIMESERIES, row)

    def keep_text(self, name: str, text: str) -> None:
        on_root(self.comm, lambda: write_whole(self.folder / name, text))

    def keep_fields(self, name: str, fields: CellFields | None, record: dict[str, Any]) -> None:
        fieldfile.write(self.comm, self.folder / name, fields, record)

    def show(self, name: str, fields: CellFields | None, m: int = 0) -> None:
        def write(fields: CellFields) -> None:
            with writing(self.folder):
                (self.folder / name).parent.mkdir(exist_ok=True)
            if m or fields.waves:
                revolved.write_revolved(self.folder / name, fields, m)
                if fields.waves and fields.planes:
                    revolved.write_walls(self.folder / WALLS, fields)
            else:
                paraview.write_grid(self.folder / name, fields)

        deliver(self.comm, fields, write)

    def list_shown(self, name: str, entries: Sequence[tuple[float, str]]) -> None:
        on_root(self.comm, lambda: paraview.write_index(self.folder / name, entries))

    def show_path(self) -> None:
        """Offer ParaView the path of a run in 3D, made from its rows."""
        on_root(self.comm, lambda: revolved.write_path(self.folder / PATH, self.store.rows()))
