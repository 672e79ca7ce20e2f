"""What a job reports when it ends. docs/files.md explains each entry."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from phoretic_fem import installation
from phoretic_fem.case.columns import CASE_COLUMNS
from phoretic_fem.errors import InputError
from phoretic_fem.results.folder import with_advice

if TYPE_CHECKING:
    from phoretic_fem.results.result import Result

FORMAT_VERSION = 1

_OPTIONAL = {"sherwood": "physics.surface_concentration", "speed_si": "units.radius"}
_OPTIONAL |= dict.fromkeys(("ux", "uy", "x", "y"), "mesh.azimuthal_modes")

type Status = Literal["done", "stopped", "interrupted", "failed"]


class _WithResult:
    """The result is no entry of a summary, so it lies outside `vars` and the fields."""

    __slots__ = ("_result",)
    _result: "Result"

    @property
    def result(self) -> "Result":
        """The job's fields, tables and pictures, in memory or from its folder."""
        return self._result

    def __setstate__(self, state: Any) -> None:
        for part in state if isinstance(state, tuple) else [state]:
            for name, value in part.items():
                object.__setattr__(self, name, value)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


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
        """Its values are those that the file would give back, and so plain Python."""
        vars(self).update(json.loads(json.dumps(vars(self))))

    def to_json(self) -> str:
        entries = {name: value for name, value in asdict(self).items() if value is not None}
        if "eigenvalues" in entries:  # an unknown verdict is said to be so
            entries.setdefault("stable_in_3d", None)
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
    downstream_concentration: float | None = None
    pressure_drop: float | None = None
    sherwood: float | None = None
    speed_error: float | None = None
    mesh: dict[str, Any] | None = None
    scales: dict[str, float] | None = None
    speed_si: float | None = None
    species: dict[str, dict[str, float]] | None = None
    dofs: int
    cells_per_rank: list[int]


@dataclass(frozen=True, kw_only=True)
class Summary(Solved):
    """Of a run."""

    time: float
    position: float
    velocity: list[float] | None = None
    displacement: list[float] | None = None
    axis: list[float] | None = None
    spin: list[float] | None = None
    chaotic_by: float | None = None
    lyapunov: list[float] | None = None
    lyapunov_error: list[float] | None = None
    steps: int
    iterations: int
    stepping_seconds: float


@dataclass(frozen=True, kw_only=True)
class SteadySummary(Solved):
    """Of a steady state, with its stability if that was asked for."""

    method: str
    iterations: int
    position: float | None = None
    eigenvalues: list[list[float]] | None = None
    neutral: list[list[float]] | None = None
    stable: bool | None = None
    azimuthal: list[dict[str, Any]] | None = None
    stable_in_3d: bool | None = None


@dataclass(frozen=True, kw_only=True)
class OrbitSummary(Solved):
    """Of a periodic orbit. The state is the one at t = 0, and `amplitude` is half U's range."""

    period: float
    mean_speed: float
    amplitude: float
    multipliers: list[list[float]]
    stable: bool
    iterations: int
    position: float | None = None


@dataclass(frozen=True, kw_only=True)
class BranchSummary(Solved):
    """Of a continuation. The state is its last point, where `key` is `value`."""

    key: str
    value: float
    position: float | None = None
    period: float | None = None
    points: int
    events: list[dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class SweepSummary(Report):
    """The contents of a sweep's `summary.json`. `cases` holds the rows of `sweep.csv`."""

    command: str = "sweep"
    cases: list[dict[str, Any]]

    @classmethod
    def of(cls, folder: Path | None, rows: list[dict[str, Any]], ranks: int) -> Self:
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
        warnings = [
            f"{row['folder'] or f'case {number}'}: {row['message']}"
            for number, row in enumerate(rows, 1)
            if row["message"]
        ]
        return cls(
            status=status, message=message, warnings=warnings, ranks=ranks, cases=rows,
            folder=str(folder) if folder else None,
        )  # fmt: skip


def case_row(
    values: Mapping[str, Any], columns: Sequence[str], folder: str, summary: Solved | None,
    failure: str | None = None,
) -> dict[str, Any]:  # fmt: skip
    """A line of a sweep's table, with the summary of a case that is done.

    `values` are those of the varied keys, and `columns` the optional ones that the table has.
    """
    found: dict[str, Any] = {"status": "pending" if failure is None else "failed"}
    found["message"] = failure or ""
    if summary is not None:
        found = vars(summary) | {f"c{n}": c for n, c in enumerate(summary.surface_modes)}
        found |= {"status": "done", "message": "; ".join(summary.warnings)}
        found |= species_cells(summary.species or {})
        for parts, vector in (("ux", "uy"), "velocity"), ("xy", "displacement"):
            found |= zip(parts, found.get(vector) or (0.0, 0.0), strict=False)
    names = [name for name in CASE_COLUMNS if name in columns or name not in _OPTIONAL]
    names += [name for name in columns if name not in _OPTIONAL]
    return {**values, **{name: found.get(name) for name in names}, "folder": folder}


def optional_columns(cases: Sequence[Mapping[str, Any]]) -> list[str]:
    """Those that cases with these settings need."""
    columns = [name for name, key in _OPTIONAL.items() if any(case.get(key) for case in cases)]
    for key, lives in (entry for case in cases for entry in case.items()):
        if key.startswith("species.") and key.endswith(".lives"):
            name = key.split(".")[1]
            columns += [name, f"{name}.total"][: 1 + (lives != "fluid")]
    return list(dict.fromkeys(columns))


def species_cells(species: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """A summary's `species` as a table's columns: NAME for the surface mean, and NAME.total."""
    return {
        f"{name}.{entry}".removesuffix(".surface_mean"): value
        for name, entries in species.items()
        for entry, value in entries.items()
    }


def speed_text(summary: Solved) -> str:
    if velocity := getattr(summary, "velocity", None):
        return f"U = ({', '.join(f'{round(part, 7) + 0:.7f}' for part in velocity)})"
    return f"U = {summary.speed:.7f}"


def exponent_texts(summary: Mapping[str, Any]) -> list[str]:
    pairs = zip(summary.get("lyapunov") or (), summary.get("lyapunov_error") or (), strict=True)
    return [f"{value:+.5g} ± {error:.2g}" for value, error in pairs]


def verdict(summary: Mapping[str, Any]) -> str:
    """In words: what grows in a summary of `stability`, or that nothing does."""
    checked = [{"m": 0, **summary}, *(summary.get("azimuthal") or ())]
    growing = sorted(
        (one for one in checked if not one["stable"]), key=lambda x: -x["eigenvalues"][0][0]
    )
    if growing:
        (rate, frequency), m = growing[0]["eigenvalues"][0], growing[0]["m"]
        what = {0: "an axisymmetric disturbance", 1: "a sideways disturbance, m = 1,"}
        text = what.get(m, f"a disturbance with m = {m} lobes around the axis")
        text += f" grows at the rate {rate:.4g}"
        text += f", and oscillates at the angular frequency {frequency:.4g}" * bool(frequency)
        others = ", ".join(str(one["m"]) for one in growing[1:])
        return f"Unstable: {text}" + f". More slowly, so does m = {others}" * bool(others)
    if summary.get("stable_in_3d"):
        return f"Stable in three dimensions: nothing grows from m = 0 to {checked[-1]['m']}"
    modes = ", ".join(str(one["m"]) for one in checked)
    return f"Nothing grows with m = {modes}, but stability in three dimensions is not known"


def read_summary(path: Path) -> Report:
    """That of whichever command wrote it."""
    kinds: dict[str, type[Report]] = {"sweep": SweepSummary, "collect": SweepSummary}
    kind = kinds.get(str(_load(path).get("command")))
    return read_solved(path) if kind is None else kind.read(path)


def read_solved(path: Path) -> Solved:
    """That of a job on one case."""
    kinds: dict[str, type[Solved]] = {
        "steady": SteadySummary,
        "stability": SteadySummary,
        "continue": BranchSummary,
        "orbit": OrbitSummary,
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
