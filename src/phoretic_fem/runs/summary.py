"""What a run or a sweep reports when it ends. docs/files.md explains each entry."""

import json
from collections import Counter
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self

from phoretic_fem import installation
from phoretic_fem.errors import InputError

FORMAT_VERSION = 1

type Status = Literal["done", "stopped", "interrupted", "failed"]


@dataclass(frozen=True, kw_only=True)
class _Report:
    status: Status
    message: str
    warnings: list[str]
    ranks: int
    folder: str
    format_version: int = FORMAT_VERSION
    versions: dict[str, str] = field(default_factory=installation.versions)

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2) + "\n"

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            stored = json.loads(path.read_bytes())
            if stored["format_version"] <= FORMAT_VERSION:
                return cls(**{entry.name: stored[entry.name] for entry in fields(cls)})
        except KeyError as error:
            raise InputError(f"{path} is not of the expected kind: it has no {error}") from None
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        raise InputError(f"{path} was written by a later phoretic-fem")


@dataclass(frozen=True, kw_only=True)
class Summary(_Report):
    """The contents of a run's `summary.json`."""

    time: float
    speed: float
    position: float
    surface_modes: list[float]
    steps: int
    iterations: int
    stepping_seconds: float
    dofs: int
    cells_per_rank: list[int]


@dataclass(frozen=True, kw_only=True)
class SweepSummary(_Report):
    """The contents of a sweep's `summary.json`. `cases` holds the rows of `sweep.csv`."""

    cases: list[dict[str, Any]]

    @classmethod
    def of(cls, folder: Path, rows: list[dict[str, Any]], ranks: int) -> Self:
        count = Counter(row["status"] for row in rows)
        status: Status = "done"
        message = ""
        if count["pending"]:
            status = "interrupted"
            message = (
                f"stopped with {count['pending']} of {len(rows)} cases left; go on with --resume"
            )
        elif count["failed"]:
            status = "failed"
            message = f"{count['failed']} of {len(rows)} cases failed: see the table in {folder}"
        warnings = [f"{row['folder']}: {row['message']}" for row in rows if row["message"]]
        return cls(
            status=status, message=message, warnings=warnings, ranks=ranks, folder=str(folder),
            cases=rows,
        )  # fmt: skip
