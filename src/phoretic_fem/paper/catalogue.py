"""Every run behind the figures. docs/paper.md lists the choices that the paper leaves open."""

import math
from collections.abc import Iterable
from typing import Any

from phoretic_fem.paper.run import Kind, Run

type Settings = dict[str, Any]
type ByPeclet = dict[float, Run]

WEAK, STRONG = 0.01, 0.1

# Good to 1e-6 for the steady states up to Pe = 26, at a third of the default mesh's nodes.
_LIGHT = {"mesh.degree": 6, "mesh.radial_cells": 12, "mesh.angular_cells": 12}
_SPIKING = _LIGHT | {"mesh.radial_cells": 10, "mesh.angular_cells": 14, "mesh.first_cell": 0.3}
_FINE = {"mesh.degree": 10}
_COARSE = {
    "mesh.degree": 4,
    "mesh.radial_cells": 10,
    "mesh.angular_cells": 8,
    "mesh.first_cell": 0.3,
}
# The paper's own method. Its mesh is the default one, and its steps are set run by run.
_AS_PAPER = {
    "flow.far_field": "paper",
    "initial.form": "paper",
    "time.damped_start": False,
    "time.coupling": "lagged",
    "mesh.radial_cells": 15,
}


class Catalogue:
    """The quick version has a coarse mesh, fewer points, and a tenth of the long runs' time."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.time_scale = 0.1 if quick else 1.0
        self.box = 500 * self.time_scale
        self.window = (3000 * self.time_scale, 8000 * self.time_scale)  # of the mean at Pe = 75
        self._steady_swimming()
        self._onset()
        self._unsteady()
        self._weak_force()
        self._forced_chaos()
        self._convergence()

    def discard(self, run: Run) -> float:
        """The time that statistics leave out: the paper's transients, where it gives them."""
        # A run that only goes on, on another mesh, has none.
        if run.start is not None and run.start.peclet == run.peclet:
            return 0.0
        return self.time_scale * {75: 3000, 80: 1500}.get(round(run.peclet), 2000)

    def _steady_swimming(self) -> None:
        cold = self._pick((1, 2, 3, 4, 5, 6, 7, 8, 9, 10), (3, 6, 9, 10))
        warm = self._pick((11, 12, 14, 17, 20, 23, 25, 26), (14, 20, 26))
        beyond = self._pick((27, 28, 30, 35, 40, 45, 50), (27, 30, 40, 50))
        forced = {"physics.force": WEAK}

        def ladder(
            name: str, settings: Settings, marched: Iterable[float], mesh: Settings
        ) -> ByPeclet:
            runs = {pe: self._run(name, "newton", pe, _LIGHT | settings) for pe in cold}
            runs |= self._chain(name, "newton", warm, _LIGHT | settings, runs[10])
            return runs | self._chain(
                name, "march", marched, self._long(5000) | mesh | settings, runs[26]
            )

        self.free = ladder("free", {}, beyond, {})
        beyond = self._pick((27, 28, 29, 30, 31, 32, 35), (28, 30, 35))
        self.forced = ladder("forced", forced, beyond, _LIGHT)
        self.free_end = self._run("free-end", "branch", 26, _LIGHT, self.free[26], to=36)
        self.forced_end = self._run(
            "forced-end", "branch", 26, _LIGHT | forced, self.forced[26], to=32
        )
        self.forced_as_paper = self._run(
            "forced-as-paper", "march", 28, self._long(1000, 0.1) | forced | _AS_PAPER,
            self.forced[26],
        )  # fmt: skip
        self.forced_stirrers = self._chain(
            "forced-stirrer", "stability", self._pick((30, 28, 25), (30, 28)), _LIGHT | forced,
            self.free[30],
        )  # fmt: skip

    def _onset(self) -> None:
        wide = _LIGHT | {"mesh.outer_radius": 1000, "mesh.radial_cells": 18}
        falling = self._pick((4.5, 4.4, 4.3, 4.2, 4.1, 4.05), (4.5, 4.3, 4.1))
        self.near_onset = self._chain("wide", "newton", falling, wide)
        self.rest = self._run("wide-rest", "branch", 3.5, wide | {"initial.dipole": 0}, to=4.5)

    def _unsteady(self) -> None:
        smooth, fixed = self._long(5000), self._long(5000, 0.1)
        runs = {pe: self._run("swimmer", "march", pe, smooth | _LIGHT) for pe in (5.0, 10.0)}
        runs[40] = self.free[40]
        runs |= self._chain("free", "march", (52, 53), smooth, self.free[50])
        runs |= self._chain("free", "march", (55, 58, 60), fixed, runs[53])
        averaged = {"output.average": list(self.window)}
        runs[75] = self._run("free", "march", 75, self._long(1e4, 0.1) | averaged)
        runs[80] = self._run("free", "march", 80, self._long(2e4, 0.1))
        self.history = runs

        self.as_paper = self._chain(
            "as-paper", "march", (52, 53, 55, 58, 60), fixed | _AS_PAPER, self.free[50]
        )
        self.fine = self._run("fine", "march", 80, self._long(8000, 0.1) | _FINE, runs[80])
        self.later = self._run("later", "march", 53, self._long(12_000) | _SPIKING, runs[53])
        self.parting = self._run("parting", "lyapunov", 55, self._long(6000) | _SPIKING, runs[55])
        self.modes = self._run("modes", "stability", 53, {}, runs[52])
        self.hopf = self._run("hopf", "branch", 53, {}, self.modes, to=55)

    def _weak_force(self) -> None:
        forced = _LIGHT | {"physics.force": WEAK}
        self.repelled = {pe: run for pe, run in self.forced.items() if pe < 4} | {
            pe: self._run("forced", "newton", pe, forced)
            for pe in self._pick((0.5, 1.5, 2.5), (1,))
        }
        self.attracted = {
            pe: self._run("attracted", "newton", pe, forced | {"physics.mobility": -1})
            for pe in self._pick((1, 2, 4, 6, 8, 10), (2, 10))
        }
        self.faint = self._run(
            "faint", "newton", 4,
            _LIGHT | {"physics.force": 1e-4, "mesh.outer_radius": 1e4, "mesh.radial_cells": 24},
        )  # fmt: skip

        chis = self._pick((-10, 0, 10, 15, 20, 30), (0, 20))
        near = [round(4 + chi * math.sqrt(WEAK), 9) for chi in chis]
        long = self._long(1500)
        self.iterated: dict[tuple[float, bool], ByPeclet] = {}  # by δ, and whether chained
        self.marched: dict[float, ByPeclet] = {}
        for dipole in (0.1, -0.1):
            name, start = "ahead" if dipole > 0 else "astern", forced | {"initial.dipole": dipole}
            cold = {pe: self._run(f"picard-{name}", "picard", pe, start) for pe in near}
            self.iterated[dipole, False] = cold
            self.iterated[dipole, True] = {near[0]: cold[near[0]]} | self._chain(
                f"picard-{name}-chained", "picard", near[1:], start, cold[near[0]]
            )
            self.marched[dipole] = {pe: self._run(name, "march", pe, start | long) for pe in near}

        theirs = {"physics.force": WEAK, "initial.dipole": -0.1} | _AS_PAPER
        far = [pe for pe in near if pe >= 5.5]
        self.released = {
            pe: self._run("released", "march", pe, forced | long, self.iterated[-0.1, False][pe])
            for pe in far
        }
        stepped = theirs | long | {"time.step": 1.0}
        self.marched_as_paper = {
            pe: self._run("astern-as-paper", "march", pe, stepped) for pe in far
        }
        self.released_as_paper = {
            pe: self._run(
                "released-as-paper", "march", pe, stepped,
                self._run("picard-as-paper", "picard", pe, theirs),
            )
            for pe in far
        }  # fmt: skip
        astern = forced | {"initial.dipole": -0.6}
        self.against = self._run("against", "branch", 7, astern, to=4)

    def _forced_chaos(self) -> None:
        def at(name: str, force: float, settings: Settings, start: Run | None = None) -> Run:
            settings = settings | {"physics.force": force}
            return self._run(f"{name}-{force:g}", "march", 80, settings, start)

        whole, short = self._long(5000, 0.1), self._long(2000, 0.1)
        box = {"physics.force_box": self.box}
        self.pushed = {force: at("pushed", force, whole) for force in (WEAK, STRONG)}
        self.switched = {force: at("switched", force, whole | box) for force in (WEAK, STRONG)}
        self.switched_as_paper = {STRONG: at("as-paper-switched", STRONG, whole | box | _AS_PAPER)}
        self.pushed_fine = at("fine-pushed", WEAK, short | _FINE, self.pushed[WEAK])

    def _convergence(self) -> None:
        self.radii: dict[bool, dict[float, Run]] = {}  # by whether the method is the paper's
        self.steps: dict[bool, dict[float, Run]] = {}
        for theirs in (False, True):
            base: Settings = {"time.end": 200.0 if self.quick else 400.0, "time.step": 1.0}
            base, name = (base | _AS_PAPER, "as-paper-") if theirs else (base, "")
            self.radii[theirs] = {
                size: self._run(
                    f"{name}radius-{size}", "march", 7, base | {"mesh.outer_radius": size}
                )
                for size in (100, 1000)
            }
            self.steps[theirs] = {
                step: self._run(
                    f"{name}step-{step:g}", "march", 7,
                    base | {"physics.force": WEAK, "time.step": step},
                )
                for step in (1.0, 0.5, 0.1)
            }  # fmt: skip

    def _pick(self, full: tuple[float, ...], quick: tuple[float, ...]) -> tuple[float, ...]:
        return quick if self.quick else full

    def _long(self, end: float, step: float | None = None) -> Settings:
        """The automatic step, unless the paper's is given."""
        return {"time.end": end * self.time_scale, "time.step": step or "auto"}

    def _run(
        self, name: str, kind: Kind, peclet: float, settings: Settings, start: Run | None = None,
        to: float = 0.0,
    ) -> Run:  # fmt: skip
        settings = settings | {"physics.peclet": peclet}
        if self.quick:
            finer = settings.get("mesh.degree") == _FINE["mesh.degree"]
            rings = round(5 * math.log10(settings.get("mesh.outer_radius", 100)))
            settings |= (
                _COARSE | {"mesh.radial_cells": rings} | ({"mesh.degree": 5} if finer else {})
            )
        return Run(f"{name}_pe{peclet:g}", kind, settings, start, to)

    def _chain(
        self, name: str, kind: Kind, peclets: Iterable[float], settings: Settings,
        start: Run | None = None,
    ) -> ByPeclet:  # fmt: skip
        """Each from the final field of the one before, with nothing added, as in the paper."""
        runs = {}
        for peclet in peclets:
            start = runs[peclet] = self._run(name, kind, peclet, settings, start)
        return runs

    def needs(self) -> dict[str, list[Run]]:
        """What each figure and its claims read."""
        history, theirs = self.history, self.as_paper
        chaos = [history[80], self.fine]
        statistics = [*(history[pe] for pe in (5, 55, 58)), *chaos]
        onset = [
            self.repelled, self.attracted, *self.iterated.values(), *self.marched.values(),
            self.marched_as_paper, self.released, self.released_as_paper,
        ]  # fmt: skip
        return {
            "fig01": [*self.free.values(), *self.near_onset.values(), self.rest, self.free_end],
            "fig02": [self.free[20], self.free[30]],
            "fig03": [
                *(history[pe] for pe in (10, 40, 52, 53, 55, 58, 60)),
                *theirs.values(), self.modes, self.hopf, self.later,
            ],
            "fig04": [*(history[pe] for pe in (52, 53, 55)), theirs[53], self.parting],
            "fig05": [history[75]],
            "fig06": [history[75], *chaos],
            "fig07": [*statistics, theirs[55], theirs[58]],
            "fig08": [*statistics, history[60], history[75]],
            "fig09": [*_all(onset), self.faint, self.against],
            "fig10": [
                *_all([self.forced, self.forced_stirrers]), self.forced_end, self.forced_as_paper,
            ],
            "fig11": [history[80], *self.pushed.values(), self.pushed_fine],
            "fig12": [history[80], *_all([self.switched, self.switched_as_paper])],
            "fig13": _all([*self.radii.values(), *self.steps.values()]),
        }  # fmt: skip


def _all(groups: Iterable[dict[float, Run]]) -> list[Run]:
    return [run for group in groups for run in group.values()]
