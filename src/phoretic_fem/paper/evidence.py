"""The catalogue's finished runs, read back for the figures and the claims."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phoretic_fem.analysis import Curve, Series
from phoretic_fem.paper.catalogue import Catalogue
from phoretic_fem.paper.run import Run
from phoretic_fem.results.result import Result
from phoretic_fem.results.summary import BranchSummary


class Evidence:
    def __init__(self, catalogue: Catalogue, root: Path) -> None:
        self.runs, self._root = catalogue, root
        self._results: dict[Run, Result] = {}

    def result(self, run: Run) -> Result:
        if run not in self._results:
            self._results[run] = Result(self._root / run.name)
        return self._results[run]

    def speed(self, run: Run) -> float:
        return self.result(run).summary.speed

    def speeds(self, runs: Mapping[float, Run]) -> Curve:
        """The final U against the keys, which rise."""
        keys = sorted(runs)
        return Curve(np.array(keys, dtype=float), np.array([self.speed(runs[k]) for k in keys]))

    def series(self, run: Run) -> Series:
        return Series.of_rows(self.result(run).timeseries)

    def settled(self, run: Run) -> Series:
        """Without the transient at its start."""
        return self.series(run).after(self.runs.discard(run))

    def event(self, run: Run, kind: str) -> dict[str, Any] | None:
        """The first of its kind along a branch."""
        summary = self.result(run).summary
        assert isinstance(summary, BranchSummary)
        return next((event for event in summary.events if event["kind"] == kind), None)
