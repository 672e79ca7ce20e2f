"""The paper's figures in its order: how each is drawn, and which claims rest on it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phoretic_fem.paper import (
    chaos_claims,
    forced_claims,
    steady_claims,
    steady_figures,
    unsteady_figures,
)
from phoretic_fem.paper.catalogue import Catalogue
from phoretic_fem.paper.claim import Claim
from phoretic_fem.paper.evidence import Evidence
from phoretic_fem.paper.sheet import Sheet, as_csv
from phoretic_fem.plots.style import COLOURS, canvas, render
from phoretic_fem.results.storage import write_whole

QUICK_MARK = "QUICK VERSION: coarse mesh, short runs"

_CLAIM_COLUMNS = ("claim", "paper", "measured", "agrees")


@dataclass(frozen=True)
class PaperFigure:
    """One of the paper's figures.

    Attributes:
        title: The line above the figure.
        inches: The figure's width and height.
        draw: The function that draws the figure and records its data.
        judge: The function that tests the claims which rest on the figure.
    """

    title: str
    inches: tuple[float, float]
    draw: Callable[[Sheet, Evidence], None]
    judge: Callable[[Evidence], Iterable[Claim]]


FIGURES = {
    "fig01": PaperFigure(
        title="A free particle rests, swims, and then stirs",
        inches=(9, 3.9),
        draw=steady_figures.free_speeds,
        judge=steady_claims.free_speeds,
    ),
    "fig02": PaperFigure(
        title="Solute and streamlines of a swimmer and a stirrer, in the particle's frame",
        inches=(10, 3.4),
        draw=steady_figures.free_fields,
        judge=steady_claims.free_fields,
    ),
    "fig03": PaperFigure(
        title="The way to chaos: from Pe = 40 on, each run starts where a lower Pe ended",
        inches=(9, 9),
        draw=unsteady_figures.histories,
        judge=chaos_claims.histories,
    ),
    "fig04": PaperFigure(
        title="Phase planes after the transient, with a dot where each run ends",
        inches=(11, 3.6),
        draw=unsteady_figures.phase_planes,
        judge=chaos_claims.phase_planes,
    ),
    "fig05": PaperFigure(
        title="A free particle at Pe = 75",
        inches=(11, 4.4),
        draw=unsteady_figures.intermittency,
        judge=chaos_claims.intermittency,
    ),
    "fig06": PaperFigure(
        title="A free particle at Pe = 80",
        inches=(9, 4.8),
        draw=unsteady_figures.long_run,
        judge=chaos_claims.long_run,
    ),
    "fig07": PaperFigure(
        title="Mean square displacement, after the transient",
        inches=(6.4, 4.8),
        draw=unsteady_figures.displacements,
        judge=chaos_claims.displacements,
    ),
    "fig08": PaperFigure(
        title="Autocorrelation of the direction of motion, after the transient",
        inches=(9, 3.9),
        draw=unsteady_figures.correlations,
        judge=chaos_claims.correlations,
    ),
    "fig09": PaperFigure(
        title=r"A weak force, $\epsilon$ = 0.01, against the asymptotic theory",
        inches=(11, 4.4),
        draw=steady_figures.weak_force,
        judge=forced_claims.weak_force,
    ),
    "fig10": PaperFigure(
        title="A forced particle swims, and then stirs",
        inches=(10, 6.6),
        draw=steady_figures.forced_speeds,
        judge=steady_claims.forced_speeds,
    ),
    "fig11": PaperFigure(
        title="A steady force at Pe = 80",
        inches=(9, 6),
        draw=unsteady_figures.steady_force,
        judge=forced_claims.steady_force,
    ),
    "fig12": PaperFigure(
        title="A force that goes on and off at Pe = 80",
        inches=(9, 6),
        draw=unsteady_figures.switched_force,
        judge=forced_claims.switched_force,
    ),
    "fig13": PaperFigure(
        title="Convergence in the outer radius and the time step, at Pe = 7",
        inches=(9, 6),
        draw=steady_figures.convergence,
        judge=steady_claims.convergence,
    ),
}


def present(name: str, catalogue: Catalogue, runs: Path, out: Path) -> list[dict[str, Any]]:
    """Write a figure and its tables, and return its rows of the table of claims.

    Args:
        name: The figure, from "fig01" to "fig13".
        catalogue: The plan of the runs.
        runs: The folder that holds the finished runs.
        out: The folder to write to.
    """
    figure = FIGURES[name]
    data = Evidence(catalogue, runs)
    number = int(name.removeprefix("fig"))
    with canvas(*figure.inches) as drawing:
        sheet = Sheet(drawing)
        figure.draw(sheet, data)
        drawing.suptitle(f"Figure {number}. {figure.title}", fontsize=11)
        if catalogue.quick:
            drawing.supxlabel(QUICK_MARK, color=COLOURS[1], fontweight="bold")
        write_whole(out / f"{name}.png", render(drawing))

    for table, rows in sheet.tables.items():
        stem = f"{name}-{table}" if table else name
        write_whole(out / f"{stem}.csv", as_csv(rows))

    label = f"{name} (quick)" if catalogue.quick else name
    return [
        {
            "claim": f"{label}: {claim.subject} [{claim.criterion}]",
            "paper": claim.paper,
            "measured": claim.measured,
            "agrees": bool(claim.agrees),
        }
        for claim in figure.judge(data)
    ]


def write_claims(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write the rows that `present` returned as a CSV file."""
    cells = [[row[column] for column in _CLAIM_COLUMNS] for row in rows]
    write_whole(path, as_csv([_CLAIM_COLUMNS, *cells]))
