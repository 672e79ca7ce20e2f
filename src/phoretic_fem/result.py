"""The public `Result`, which joins the reading of a job's output with its pictures."""

import os
from typing import TYPE_CHECKING

from phoretic_fem.case import Case
from phoretic_fem.results import display
from phoretic_fem.results.reader import ResultReader
from phoretic_fem.results.store import Store
from phoretic_fem.results.summary import Report, set_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultReader):
    """A job that has ended, from its folder or as `summary.result`.

    It needs neither DOLFINx nor the other ranks. All its numbers are scaled.

    Attributes:
        summary: What the job reported.
        folder: Where its files are, or None if it wrote none.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(folder)
        set_result(self.summary, self)

    def plot(
        self,
        what: str | None = None,
        *,
        frame: str = "particle",
        discard: float | str | None = None,
        mode: int = 0,
        m: int = 0,
    ) -> "Figure":
        """Draw a Matplotlib figure, which a notebook shows and `savefig` saves.

        Args:
            what: The name of one of `plot`'s pictures. By default it is the job's overview.
            frame: `particle` or `laboratory`, for the streamlines.
            discard: How much time to leave out at the start of a run. It may have a unit.
            mode: Which of the `modes` to draw.
            m: Its azimuthal wavenumber.
        """
        from phoretic_fem.plots.overview import figure_of  # Matplotlib is slow to load

        return figure_of(self, what, frame, discard, mode, m)

    def __repr__(self) -> str:
        return display.as_text(self.summary, self._store.settings())

    def _repr_html_(self) -> str:
        return display.as_html(self.summary, self._store.settings())


def attach_result(store: Store, summary: Report, case: Case | None = None) -> Result:
    """Make the result of a job that has just ended, set it as `summary.result`, and return it."""
    result = Result.__new__(Result)  # the constructor would read a folder, and there may be none
    result._open(store, summary, case)
    set_result(summary, result)
    return result
