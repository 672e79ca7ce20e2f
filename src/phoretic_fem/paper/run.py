"""One job on one case, in a folder of its own that several figures may read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.errors import InputError
from phoretic_fem.result import Result
from phoretic_fem.results.folder import CASE
from phoretic_fem.results.summary import Solved
from phoretic_fem.simulation import Simulation

type RunKind = Literal["march", "lyapunov", "newton", "picard", "stability", "branch"]

# Costs are counted in time steps on the same mesh. A march costs as many as it takes.
_SET_UP_COST = 1500
_COST_BY_KIND = {"newton": 2000, "picard": 3000, "stability": 4000, "branch": 30_000}
_TYPICAL_AUTOMATIC_STEP = 2.0


@dataclass(frozen=True)
class Run:
    """One job on one case. Two runs are equal if they have the same name.

    Attributes:
        name: The name of the run's folder.
        kind: The job: a march, a march with a Lyapunov exponent, a steady state by Newton's or
            Picard's method, a steady state with its stability, or a branch in Pe.
        settings: The keys of the case that differ from the defaults.
        start: The run from whose final field this one starts, if there is one.
        to: The Pe up to which a branch is followed.
    """

    name: str
    kind: RunKind = field(compare=False)
    settings: Mapping[str, Any] = field(compare=False, repr=False)
    start: "Run | None" = field(default=None, compare=False, repr=False)
    to: float = field(default=0.0, compare=False)

    @property
    def case(self) -> Case:
        """The run's case, without its start."""
        return Case.load(None, {"output.picture": False, **self.settings})

    @property
    def peclet(self) -> float:
        return float(self.settings["physics.peclet"])

    @property
    def cost(self) -> float:
        """A rough measure of the work, which only decides what is started first."""
        case = self.case
        if self.kind in _COST_BY_KIND:
            steps = float(_COST_BY_KIND[self.kind])
        elif case.time.step == "auto":
            steps = case.time.end / _TYPICAL_AUTOMATIC_STEP
        else:
            steps = case.time.end / case.time.step
        return case.mesh.nodes * (_SET_UP_COST + steps)

    def is_done(self, root: Path) -> bool:
        """Tell whether the run's folder in `root` holds its finished result.

        A result for other settings does not count. Another version may have left one.
        """
        try:
            result = Result(root / self.name)
        except InputError:
            return False
        stored = result.case.replace({"initial.from": None})
        return result.summary.status == "done" and stored.settings() == self.case.settings()

    def solve(self, root: Path, wall_time: float | None) -> Solved:
        """Do the job, or the rest of it, on this rank alone, and return its summary."""
        folder = root / self.name
        case = self.case
        if (folder / CASE).exists():
            # A run that has begun keeps its start, even if the folders have moved since.
            case = case.replace({"initial.from": Case.load(folder / CASE).initial.from_})
        elif self.start is not None:
            case = case.replace({"initial.from": root / self.start.name})
        simulation = Simulation(case, MPI.COMM_SELF)
        options: dict[str, Any] = {"resume": True, "wall_time": wall_time, "quiet": True}
        match self.kind:
            case "march":
                return simulation.run(folder, lyapunov=0, **options)
            case "lyapunov":
                return simulation.run(folder, lyapunov=1, **options)
            case "stability":
                return simulation.stability(folder, azimuthal=0, **options)
            case "branch":
                return simulation.continuation("physics.peclet", self.to, folder, **options)
            case method:
                return simulation.steady(folder, method=method, **options)


def in_order(wanted: Iterable[Run]) -> list[Run]:
    """Return the wanted runs and those that they start from, longest chain of work first.

    A run counts with the longest chain that has to wait for it, so it comes before its followers.
    """
    costs: dict[Run, float] = {}
    chain_costs: dict[Run, float] = {}
    for last in wanted:
        run: Run | None = last
        work = 0.0
        while run is not None:
            if run not in costs:
                costs[run] = run.cost
            work += costs[run]
            chain_costs[run] = max(chain_costs.get(run, 0.0), work)
            run = run.start
    return sorted(chain_costs, key=lambda run: (-chain_costs[run], run.name))
