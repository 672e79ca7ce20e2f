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

_COLUMNS = ("claim", "paper", "measured", "agrees")


@dataclass(frozen=True)
class Figure:
    title: str
    inches: tuple[float, float]
    draw: Callable[[Sheet, Evidence], None]
    judge: Callable[[Evidence], Iterable[Claim]]


FIGURES = {
    "fig01": Figure(
        "A free particle rests, swims, and then stirs", (9, 3.9),
        steady_figures.free_speeds, steady_claims.free_speeds,
    ),
    "fig02": Figure(
        "Solute and streamlines of a swimmer and a stirrer, in the particle's frame", (10, 3.4),
        steady_figures.free_fields, steady_claims.free_fields,
    ),
    "fig03": Figure(
        "The way to chaos: from Pe = 40 on, each run starts where a lower Pe ended", (9, 9),
        unsteady_figures.histories, chaos_claims.histories,
    ),
    "fig04": Figure(
        "Phase planes after the transient, with a dot where each run ends", (11, 3.6),
        unsteady_figures.phase_planes, chaos_claims.phase_planes,
    ),
    "fig05": Figure(
        "A free particle at Pe = 75", (11, 4.4),
        unsteady_figures.intermittency, chaos_claims.intermittency,
    ),
    "fig06": Figure(
        "A free particle at Pe = 80", (9, 4.8), unsteady_figures.long_run, chaos_claims.long_run
    ),
    "fig07": Figure(
        "Mean square displacement, after the transient", (6.4, 4.8),
        unsteady_figures.displacements, chaos_claims.displacements,
    ),
    "fig08": Figure(
        "Autocorrelation of the direction of motion, after the transient", (9, 3.9),
        unsteady_figures.correlations, chaos_claims.correlations,
    ),
    "fig09": Figure(
        r"A weak force, $\epsilon$ = 0.01, against the asymptotic theory", (11, 4.4),
        steady_figures.weak_force, forced_claims.weak_force,
    ),
    "fig10": Figure(
        "A forced particle swims, and then stirs", (10, 6.6),
        steady_figures.forced_speeds, steady_claims.forced_speeds,
    ),
    "fig11": Figure(
        "A steady force at Pe = 80", (9, 6),
        unsteady_figures.steady_force, forced_claims.steady_force,
    ),
    "fig12": Figure(
        "A force that goes on and off at Pe = 80", (9, 6),
        unsteady_figures.switched_force, forced_claims.switched_force,
    ),
    "fig13": Figure(
        "Convergence in the outer radius and the time step, at Pe = 7", (9, 6),
        steady_figures.convergence, steady_claims.convergence,
    ),
}  # fmt: skip


def present(name: str, catalogue: Catalogue, runs: Path, out: Path) -> list[dict[str, Any]]:
    """Write a figure and its tables. Returns its rows of the table of claims."""
    figure, data = FIGURES[name], Evidence(catalogue, runs)
    with canvas(*figure.inches) as drawing:
        sheet = Sheet(drawing)
        figure.draw(sheet, data)
        drawing.suptitle(f"Figure {int(name[3:])}. {figure.title}", fontsize=11)
        if catalogue.quick:
            drawing.supxlabel(QUICK_MARK, color=COLOURS[1], fontweight="bold")
        write_whole(out / f"{name}.png", render(drawing))
    for table, rows in sheet.tables.items():
        write_whole(out / f"{name}{'-' * bool(table)}{table}.csv", as_csv(rows))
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
    write_whole(path, as_csv([_COLUMNS, *([row[name] for name in _COLUMNS] for row in rows)]))
