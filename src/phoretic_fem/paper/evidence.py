"""The catalogue's finished runs, read back for the figures and the claims."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem import analysis
from phoretic_fem.analysis import Curve, Series
from phoretic_fem.paper.catalogue import Catalogue
from phoretic_fem.paper.run import Run
from phoretic_fem.result import Result
from phoretic_fem.results.summary import BranchSummary


class Evidence:
    """The results of a catalogue's runs, whose folders are in `root`.

    Attributes:
        runs: The catalogue, from which callers pick the runs that they ask about.
    """

    def __init__(self, catalogue: Catalogue, root: Path) -> None:
        self.runs = catalogue
        self._root = root
        self._results: dict[Run, Result] = {}

    def result(self, run: Run) -> Result:
        """Return a run's result, which is opened only once."""
        if run not in self._results:
            self._results[run] = Result(self._root / run.name)
        return self._results[run]

    def speed(self, run: Run) -> float:
        """Return U at the end of a run."""
        return self.result(run).summary.speed

    def speeds(self, runs: Mapping[float, Run]) -> Curve:
        """Return the final U of some runs against their Pe, in rising order of Pe."""
        peclets = sorted(runs)
        speeds = [self.speed(runs[peclet]) for peclet in peclets]
        return Curve(np.array(peclets, dtype=float), np.array(speeds))

    def series(self, run: Run) -> Series:
        """Return the whole time series of a march."""
        return Series.of_rows(self.result(run).timeseries)

    def after_transient(self, run: Run) -> Series:
        """Return the time series of a march without the transient at its start."""
        return self.series(run).after(self.runs.transient(run))

    def regime(self, run: Run) -> str:
        """Name the regime of a march after its transient."""
        return analysis.regime(self.series(run), self.runs.transient(run)).name

    def event(self, run: Run, kind: str) -> dict[str, Any] | None:
        """Return the first event of a kind, such as "fold", along a branch, if it has one."""
        summary = self.result(run).summary
        assert isinstance(summary, BranchSummary)
        return next((event for event in summary.events if event["kind"] == kind), None)
