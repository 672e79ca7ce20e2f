"""Where a job's work goes: into memory, or into a folder."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.errors import Interrupted
from phoretic_fem.observers.progress import Reporter
from phoretic_fem.parallel import deliver, largest, on_root, together
from phoretic_fem.results import fieldfile, paraview, revolved, timeseries
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.folder import (
    CASE,
    ENDINGS,
    JOB,
    LOG,
    PATH,
    SUMMARY,
    TIMESERIES,
    with_advice,
)
from phoretic_fem.results.result import Result
from phoretic_fem.results.storage import remove, write_whole, writing
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import Report


class Output:
    """Keeps the work in every rank's memory. All ranks call it, and rank 0 brings the fields."""

    def __init__(self, comm: MPI.Comm, quiet: bool, folder: Path | None = None) -> None:
        self.comm, self.folder = comm, folder
        self.reporter = Reporter(comm, folder and folder / LOG, quiet)
        self.store = Store(folder and folder.resolve())

    @contextmanager
    def setting_up(self, case: Case) -> Iterator[None]:
        yield

    def begin(self, case: Case) -> None:
        self.keep_text(CASE, case.to_toml())

    def begin_rows(self, columns: Sequence[str], kept: int) -> None:
        self.store.held[TIMESERIES] = [tuple(columns), *self.store.held.get(TIMESERIES, ())[1:]]

    def add_row(self, row: Sequence[float]) -> None:
        self.store.held[TIMESERIES].append(tuple(row))

    def keep_text(self, name: str, text: str) -> None:
        self.store.held[name] = text

    def keep_fields(self, name: str, fields: CellFields | None, record: dict[str, Any]) -> None:
        self.store.held[name] = self.comm.bcast(fields)

    def show(self, name: str, fields: CellFields | None, m: int = 0) -> None:
        """Offer fields to ParaView, which may be the amplitudes of an azimuthal mode."""

    def list_shown(self, name: str, entries: Sequence[tuple[float, str]]) -> None:
        """Offer those as a time series."""

    def conclude[T: Report](self, summary: T, case: Case) -> T:
        """Rank 0's summary, on every rank and with its result."""
        summary = self.comm.bcast(summary)
        self.keep_text(SUMMARY, summary.to_json())
        Result._of(self.store, summary, case)
        return summary


class FolderOutput(Output):
    """Writes each part as soon as it is known, and keeps none."""

    folder: Path

    @contextmanager
    def setting_up(self, case: Case) -> Iterator[None]:
        """If the block fails, a folder that was empty is so again."""
        comm, folder = self.comm, self.folder
        if fresh := on_root(comm, lambda: not (folder / CASE).exists()):
            self.keep_text(CASE, case.to_toml())
        try:
            yield
        except (Exception, SystemExit):
            # Ctrl-C reaches the compiler too.
            if largest(comm, [signals.received()])[0]:
                raise Interrupted(with_advice("stopped during set-up", folder)) from None
            if fresh:
                on_root(comm, lambda: remove(folder, [LOG, CASE, JOB]))
            raise

    def begin(self, case: Case) -> None:
        """From here on the work is unfinished, and must not look otherwise if the job is killed."""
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
            else:
                paraview.write_grid(self.folder / name, fields)

        deliver(self.comm, fields, write)

    def list_shown(self, name: str, entries: Sequence[tuple[float, str]]) -> None:
        on_root(self.comm, lambda: paraview.write_index(self.folder / name, entries))

    def show_path(self) -> None:
        """That of a run in 3D, from its rows."""
        on_root(self.comm, lambda: revolved.write_path(self.folder / PATH, self.store.rows()))
