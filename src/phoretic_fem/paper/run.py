"""One job on one case, in a folder of its own that several figures may read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.results.folder import CASE
from phoretic_fem.results.result import Result
from phoretic_fem.results.summary import Solved
from phoretic_fem.simulation import Simulation

type Kind = Literal["march", "lyapunov", "newton", "picard", "stability", "branch"]

# What each job costs beyond its set-up, in time steps on the same mesh.
_STEPS = {"newton": 2000, "picard": 3000, "stability": 4000, "branch": 30_000}
_SET_UP = 1500


@dataclass(frozen=True)
class Run:
    """It starts from the final field of `start`, if it has one. A branch goes on `to` that Pe."""

    name: str
    kind: Kind = field(compare=False)
    settings: Mapping[str, Any] = field(compare=False, repr=False)
    start: "Run | None" = field(default=None, compare=False, repr=False)
    to: float = field(default=0.0, compare=False)

    @property
    def case(self) -> Case:
        return Case.load(None, {"output.picture": False, **self.settings})

    @property
    def peclet(self) -> float:
        return float(self.settings["physics.peclet"])

    @property
    def cost(self) -> float:
        """A rough measure, which only decides what is started first."""
        case = self.case
        step = 2.0 if case.time.step == "auto" else case.time.step
        return case.mesh.nodes * (_SET_UP + _STEPS.get(self.kind, case.time.end / step))

    def is_done(self, root: Path) -> bool:
        """Results for other settings do not count, as when another version left them."""
        try:
            result = Result(root / self.name)
        except InputError:
            return False
        stored = result.case.replace({"initial.from": None})
        return result.summary.status == "done" and stored.settings() == self.case.settings()

    def solve(self, root: Path, wall_time: float | None) -> Solved:
        """Do the job, or the rest of it, on this rank alone."""
        folder, case = root / self.name, self.case
        if (folder / CASE).exists():
            # A run that has begun keeps its start, even if the folders have moved since.
            case = case.replace({"initial.from": Case.load(folder / CASE).initial.from_})
        elif self.start is not None:
            case = case.replace({"initial.from": root / self.start.name})
        simulation = Simulation(case, MPI.COMM_SELF)
        options: dict[str, Any] = {"resume": True, "wall_time": wall_time, "quiet": True}
        match self.kind:
            case "march" | "lyapunov":
                return simulation.run(folder, lyapunov=int(self.kind == "lyapunov"), **options)
            case "stability":
                return simulation.stability(folder, azimuthal=0, **options)
            case "branch":
                return simulation.continuation("physics.peclet", self.to, folder, **options)
            case method:
                return simulation.steady(folder, method=method, **options)


def in_order(wanted: Iterable[Run]) -> list[Run]:
    """These runs and those that they start from, each once, with the longest chains of work first.

    A run counts with all that has to wait for it, so it always comes before its followers.
    """
    costs: dict[Run, float] = {}
    ahead: dict[Run, float] = {}
    for last in wanted:
        run: Run | None = last
        work = 0.0
        while run is not None:
            if run not in costs:
                costs[run] = run.cost
            work += costs[run]
            ahead[run] = max(ahead.get(run, 0.0), work)
            run = run.start
    return sorted(ahead, key=lambda run: (-ahead[run], run.name))
