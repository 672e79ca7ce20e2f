"""What a job reports when it ends. docs/files.md explains each entry."""

import json
import math
from collections import Counter
from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from phoretic_fem import installation
from phoretic_fem.cautions import coarse_in_old_file
from phoretic_fem.errors import InputError
from phoretic_fem.results.folder import with_advice

if TYPE_CHECKING:
    from phoretic_fem.result import Result

FORMAT_VERSION = 1

type Status = Literal["done", "stopped", "interrupted", "failed"]

_OF_FLOW = ("squirmer_modes", "squirmer_parameter", "dissipation")


class _WithResult:
    """A summary's link to its result, kept in a slot so that `vars` and `asdict` leave it out."""

    __slots__ = ("_result",)
    _result: "Result"

    @property
    def result(self) -> "Result":
        """The job's `Result`: its fields, tables and pictures, in memory or from its folder."""
        return self._result

    def __setstate__(self, state: Any) -> None:
        """Restore a pickled or copied summary, whose frozen class would refuse to fill the slot."""
        parts = state if isinstance(state, tuple) else [state]  # the entries, and any slots
        for part in parts:
            for name, value in part.items():
                object.__setattr__(self, name, value)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


def set_result(summary: _WithResult, result: "Result") -> None:
    """Make a result the one that `summary.result` returns."""
    object.__setattr__(summary, "_result", result)


@dataclass(frozen=True, kw_only=True)
class Report(_WithResult):
    """The contents of `summary.json`. An entry that is None is left out of the file."""

    command: str = "run"
    status: Status
    message: str
    warnings: list[str]
    ranks: int
    folder: str | None
    format_version: int = FORMAT_VERSION
    versions: dict[str, str] = field(default_factory=installation.versions)

    def __post_init__(self) -> None:
        """Convert the entries to plain Python, just as the file would give them back."""
        vars(self).update(json.loads(json.dumps(vars(self))))

    def to_json(self) -> str:
        """Return the text of `summary.json`."""
        entries = {name: value for name, value in asdict(self).items() if value is not None}
        if "eigenvalues" in entries:  # an unknown verdict is written as null, and not left out
            entries.setdefault("stable_in_3d", None)
        if entries.keys() & _OF_FLOW:  # and so is what a shape or a flow lacks of these
            entries |= {name: entries.get(name) for name in _OF_FLOW}
        return json.dumps(entries, indent=2) + "\n"

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a summary of this class from a file. Entries that it does not know are ignored."""
        stored = _load(path)
        entries = {}
        for entry in fields(cls):
            if entry.name in stored:
                entries[entry.name] = stored[entry.name]
            elif entry.default is MISSING and entry.default_factory is MISSING:
                cause = stored.get("message") or f"it has no {entry.name!r}"
                raise InputError(f"{path} is not of the expected kind: {cause}")
        return cls(**entries)


@dataclass(frozen=True, kw_only=True)
class Solved(Report):
    """The summary of any job that ends on one state."""

    speed: float
    surface_modes: list[float]
    downstream_concentration: float | None = None
    pressure_drop: float | None = None
    gap: float | None = None
    holding_force: float | None = None
    sherwood: float | None = None
    squirmer_modes: list[float] | None = None
    squirmer_parameter: float | None = None
    dissipation: float | None = None
    inner_dissipation: float | None = None
    speed_error: float | None = None
    gap_error: float | None = None
    holding_force_error: float | None = None
    mesh: dict[str, Any] | None = None
    scales: dict[str, float] | None = None
    speed_si: float | None = None
    species: dict[str, dict[str, float]] | None = None
    coarse_mesh: bool | None = None
    dofs: int
    cells_per_rank: list[int]
    velocity: list[float] | None = None
    axis: list[float] | None = None
    spin: list[float] | None = None
    absolute_speed: float | None = None
    absolute_speed_si: float | None = None
    velocity_si: list[float] | None = None

    def __post_init__(self) -> None:
        """Derive the entries that older files lack: the last three, and `coarse_mesh`."""
        if self.coarse_mesh is None:
            vars(self)["coarse_mesh"] = bool(coarse_in_old_file(self.warnings))
        if self.velocity is not None:
            vars(self)["absolute_speed"] = math.hypot(*self.velocity)
        if self.velocity is not None and self.scales:
            velocity_si = [part * self.scales["speed"] for part in self.velocity]
            vars(self).update(velocity_si=velocity_si, absolute_speed_si=math.hypot(*velocity_si))
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class Summary(Solved):
    """The summary of a run in time."""

    time: float
    position: float
    displacement: list[float] | None = None
    least_gap: float | None = None
    trail_length: float | None = None
    chaotic_by: float | None = None
    lyapunov: list[float] | None = None
    lyapunov_error: list[float] | None = None
    steps: int
    iterations: int
    stepping_seconds: float


@dataclass(frozen=True, kw_only=True)
class SteadySummary(Solved):
    """The summary of a steady state, with its stability if that was asked for."""

    method: str
    iterations: int
    position: float | None = None
    eigenvalues: list[list[float]] | None = None
    neutral: list[list[float]] | None = None
    stable: bool | None = None
    azimuthal: list[dict[str, Any]] | None = None
    stable_in_3d: bool | None = None
    state: str | None = None
    slopes: dict[str, float] | None = None
    gap_slopes: dict[str, float] | None = None
    holding_force_slopes: dict[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class OrbitSummary(Solved):
    """The summary of a periodic orbit. Its state is at t = 0, and `amplitude` is half U's range."""

    period: float
    mean_speed: float
    amplitude: float
    multipliers: list[list[float]]
    stable: bool
    iterations: int
    position: float | None = None


@dataclass(frozen=True, kw_only=True)
class BranchSummary(Solved):
    """The summary of a continuation. Its state is its last point, where `key` is `value`."""

    key: str
    value: float
    position: float | None = None
    period: float | None = None
    points: int
    events: list[dict[str, Any]]
    followed: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class FitSummary(Report):
    """The summary of a fit. `rows` holds those of `fit.csv`."""

    command: str = "fit"
    fitted: dict[str, dict[str, float | None]]
    correlations: dict[str, dict[str, float | None]]
    chi_square: float | None = None
    scatter: float
    evaluations: int
    rows: list[dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class SweepSummary(Report):
    """The contents of a sweep's `summary.json`. `cases` holds the rows of `sweep.csv`."""

    command: str = "sweep"
    cases: list[dict[str, Any]]

    @classmethod
    def of(cls, folder: Path | None, rows: list[dict[str, Any]], ranks: int) -> Self:
        """Summarise a sweep, given the `case_row` of each of its cases."""
        count = Counter(row["status"] for row in rows)
        status: Status = "done"
        message = ""
        if count["pending"]:
            status = "interrupted"
            left = f"{count['pending']} of {len(rows)} cases left"
            message = with_advice(f"stopped with {left}", folder)
        elif count["failed"]:
            status = "failed"
            message = f"{count['failed']} of {len(rows)} cases failed: see "
            message += f"the table in {folder}" if folder else "the summary's cases"
        warnings = []
        for number, row in enumerate(rows, 1):
            if row["message"]:
                label = row["folder"] or f"case {number}"
                warnings.append(f"{label}: {row['message']}")
        return cls(
            status=status,
            message=message,
            warnings=warnings,
            ranks=ranks,
            cases=rows,
            folder=str(folder) if folder else None,
        )


def read_summary(path: Path) -> Report:
    """Read a `summary.json` into the class that suits the command that wrote it."""
    if _load(path).get("command") in ("sweep", "collect"):
        return SweepSummary.read(path)
    if _load(path).get("command") == "fit":
        return FitSummary.read(path)
    return read_solved(path)


def read_solved(path: Path) -> Solved:
    """Read the `summary.json` of a job on one case, into the class that suits its command."""
    classes: dict[str, type[Solved]] = {
        "steady": SteadySummary,
        "stability": SteadySummary,
        "continue": BranchSummary,
        "orbit": OrbitSummary,
    }
    command = str(_load(path).get("command"))
    return classes.get(command, Summary).read(path)


def _load(path: Path) -> dict[str, Any]:
    """Return the entries of a `summary.json`. Refuse one in a later release's format."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] <= FORMAT_VERSION:
            return stored
    except KeyError as error:
        raise InputError(f"{path} is not of the expected kind: it has no {error}") from None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    raise InputError(f"{path} was written by a later phoretic-fem")
