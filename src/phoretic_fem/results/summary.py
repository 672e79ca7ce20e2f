"""What a job reports when it ends. docs/files.md explains each entry."""

import json
from collections import Counter
from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self

from phoretic_fem import installation
from phoretic_fem.errors import InputError
from phoretic_fem.results.folder import how_to_resume

FORMAT_VERSION = 1

type Status = Literal["done", "stopped", "interrupted", "failed"]


@dataclass(frozen=True, kw_only=True)
class Report:
    """The contents of `summary.json`. An entry that is None is left out of the file."""

    command: str = "run"
    status: Status
    message: str
    warnings: list[str]
    ranks: int
    folder: str
    format_version: int = FORMAT_VERSION
    versions: dict[str, str] = field(default_factory=installation.versions)

    def to_json(self) -> str:
        entries = {name: value for name, value in asdict(self).items() if value is not None}
        return json.dumps(entries, indent=2) + "\n"

    @classmethod
    def read(cls, path: Path) -> Self:
        stored = _load(path)
        for entry in fields(cls):
            if entry.name not in stored and entry.default is entry.default_factory is MISSING:
                cause = stored.get("message") or f"it has no {entry.name!r}"
                raise InputError(f"{path} is not of the expected kind: {cause}")
        return cls(
            **{entry.name: stored[entry.name] for entry in fields(cls) if entry.name in stored}
        )


@dataclass(frozen=True, kw_only=True)
class Solved(Report):
    """Of any job that ends on one state."""

    speed: float
    surface_modes: list[float]
    sherwood: float | None = None
    speed_error: float | None = None
    dofs: int
    cells_per_rank: list[int]


@dataclass(frozen=True, kw_only=True)
class Summary(Solved):
    """Of a run."""

    time: float
    position: float
    chaotic_by: float | None = None
    steps: int
    iterations: int
    stepping_seconds: float


@dataclass(frozen=True, kw_only=True)
class SteadySummary(Solved):
    """Of a steady state, with its stability if that was asked for."""

    method: str
    iterations: int
    eigenvalues: list[list[float]] | None = None
    stable: bool | None = None


@dataclass(frozen=True, kw_only=True)
class BranchSummary(Solved):
    """Of a continuation. The state is its last point, where `key` is `value`."""

    key: str
    value: float
    points: int
    events: list[dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class SweepSummary(Report):
    """The contents of a sweep's `summary.json`. `cases` holds the rows of `sweep.csv`."""

    command: str = "sweep"
    cases: list[dict[str, Any]]

    @classmethod
    def of(cls, folder: Path, rows: list[dict[str, Any]], ranks: int) -> Self:
        count = Counter(row["status"] for row in rows)
        status: Status = "done"
        message = ""
        if count["pending"]:
            status = "interrupted"
            left = f"{count['pending']} of {len(rows)} cases left"
            message = f"stopped with {left}; {how_to_resume(folder)}"
        elif count["failed"]:
            status = "failed"
            message = f"{count['failed']} of {len(rows)} cases failed: see the table in {folder}"
        warnings = [f"{row['folder']}: {row['message']}" for row in rows if row["message"]]
        return cls(
            status=status, message=message, warnings=warnings, ranks=ranks, folder=str(folder),
            cases=rows,
        )  # fmt: skip


def read_solved(path: Path) -> Solved:
    """The summary of whichever command wrote it."""
    kinds: dict[str, type[Solved]] = {
        "steady": SteadySummary,
        "stability": SteadySummary,
        "continue": BranchSummary,
    }
    return kinds.get(str(_load(path).get("command")), Summary).read(path)


def _load(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] <= FORMAT_VERSION:
            return stored
    except KeyError as error:
        raise InputError(f"{path} is not of the expected kind: it has no {error}") from None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    raise InputError(f"{path} was written by a later phoretic-fem")
