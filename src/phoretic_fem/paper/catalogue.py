"""Every run behind the figures. docs/paper.md lists the choices that the paper leaves open."""

import math
from collections.abc import Iterable

from phoretic_fem.paper.run import Run, RunKind
from phoretic_fem.paper.settings import (
    DIPOLE,
    FINE_MESH,
    LIGHT_MESH,
    PAPER_METHOD,
    PAPER_STEP,
    SPIKE_MESH,
    STRONG_FORCE,
    WEAK_FORCE,
    Settings,
    coarsened,
)
from phoretic_fem.paper.theory import ONSET

type ByPeclet = dict[float, Run]

_FORCED: Settings = {"physics.force": WEAK_FORCE}

# The paper gives the lengths of its transients at these Pe. Any other run gets the usual one.
_TRANSIENT_BY_PECLET = {75: 3000, 80: 1500}
_USUAL_TRANSIENT = 2000
# From this Pe on, which is χ = 15, the paper's iteration finds a state against the force.
_FIRST_BACKWARD_PECLET = 5.5


class Catalogue:
    """The runs that the figures and the claims read. Making a catalogue solves nothing.

    Most attributes are a `Run`, or a dictionary of runs by Pe. Each is described in the method
    that plans it. A run's name is that of its folder, so runs of one name must be the same.

    Attributes:
        quick: Whether the runs have a coarse mesh, fewer points, and a tenth of the time.
        time_scale: The factor on the paper's long times.
        mean_window: The first and the last time of the mean field at Pe = 75.
    """

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.time_scale = 0.1 if quick else 1.0
        self.mean_window = (3000 * self.time_scale, 8000 * self.time_scale)
        self._plan_free_swimming()
        self._plan_forced_swimming()
        self._plan_onset()
        self._plan_way_to_chaos()
        self._plan_weak_force()
        self._plan_weak_force_near_onset()
        self._plan_forced_chaos()
        self._plan_convergence()

    def needs(self) -> dict[str, list[Run]]:
        """Return the runs that each figure and its claims read, by the figure's name."""
        history = self.history
        chaos = [history[80], self.fine]
        statistics = [history[5], history[55], history[58], *chaos]
        weak_force = _flatten(
            self.repelled,
            self.attracted,
            *self.iterated.values(),
            *self.iterated_in_chain.values(),
            *self.marched.values(),
            self.marched_as_paper,
            self.released,
            self.released_as_paper,
        )
        return {
            "fig01": [*_flatten(self.free, self.near_onset), self.rest_branch, self.free_branch],
            "fig02": [self.free[20], self.free[30]],
            "fig03": [
                *(history[peclet] for peclet in (10, 40, 52, 53, 55, 58, 60)),
                *self.history_as_paper.values(),
                self.slow_swimmer,
                self.slow_swimmer_branch,
                self.prolonged,
            ],
            "fig04": [
                *(history[peclet] for peclet in (52, 53, 55)),
                self.history_as_paper[53],
                self.lyapunov,
            ],
            "fig05": [history[75]],
            "fig06": [history[75], *chaos],
            "fig07": [*statistics, self.history_as_paper[55], self.history_as_paper[58]],
            "fig08": [*statistics, history[60], history[75]],
            "fig09": [*weak_force, self.faint_force, self.backward_branch],
            "fig10": [
                *_flatten(self.forced, self.forced_stirrers),
                self.forced_branch,
                self.forced_as_paper,
            ],
            "fig11": [history[80], *self.pushed.values(), self.pushed_fine],
            "fig12": [history[80], *_flatten(self.switched, self.switched_as_paper)],
            "fig13": _flatten(*self.by_radius.values(), *self.by_step.values()),
        }

    def transient(self, run: Run) -> float:
        """Return the time at the start of a run that its statistics leave out."""
        # A run that only goes on from another, on another mesh, has no transient.
        if run.start is not None and run.start.peclet == run.peclet:
            return 0.0
        return self.time_scale * _TRANSIENT_BY_PECLET.get(round(run.peclet), _USUAL_TRANSIENT)

    def _plan_free_swimming(self) -> None:
        """Plan figures 1 and 2: a free particle up to Pe = 50, and its branch through the fold."""
        self.free = self._steady_states("free", LIGHT_MESH)
        swimmer = self.free[26]
        stirring = self._pick(full=(27, 28, 30, 35, 40, 45, 50), quick=(27, 30, 40, 50))
        self.free |= self._chain("free", "march", stirring, self._until(5000), start=swimmer)
        self.free_branch = self._run("free-end", "branch", 26, LIGHT_MESH, start=swimmer, to=36)

    def _plan_forced_swimming(self) -> None:
        """Plan figure 10: as figure 1 with a weak force, and the stirrers that coexist there."""
        forced = LIGHT_MESH | _FORCED
        self.forced = self._steady_states("forced", forced)
        swimmer = self.forced[26]
        beyond = self._pick(full=(27, 28, 29, 30, 31, 32, 35), quick=(28, 30, 35))
        marching = self._until(5000) | forced
        self.forced |= self._chain("forced", "march", beyond, marching, start=swimmer)
        self.forced_branch = self._run("forced-end", "branch", 26, forced, start=swimmer, to=32)

        as_paper = self._until(1000, PAPER_STEP) | _FORCED | PAPER_METHOD
        self.forced_as_paper = self._run("forced-as-paper", "march", 28, as_paper, start=swimmer)

        falling = self._pick(full=(30, 28, 25), quick=(30, 28))
        self.forced_stirrers = self._chain(
            "forced-stirrer", "stability", falling, forced, start=self.free[30]
        )

    def _plan_onset(self) -> None:
        """Plan the onset in figure 1, in a wide domain: slow swimmers, and the state of rest."""
        wide = LIGHT_MESH | {"mesh.outer_radius": 1000, "mesh.radial_cells": 18}
        falling = self._pick(full=(4.5, 4.4, 4.3, 4.2, 4.1, 4.05), quick=(4.5, 4.3, 4.1))
        self.near_onset = self._chain("wide", "newton", falling, wide)
        at_rest = wide | {"initial.dipole": 0}
        self.rest_branch = self._run("wide-rest", "branch", 3.5, at_rest, to=4.5)

    def _plan_way_to_chaos(self) -> None:
        """Plan figures 3 to 8: a free particle's history at each Pe, and the checks of it."""
        automatic = self._until(5000)
        fixed = self._until(5000, PAPER_STEP)
        averaged = {"output.average": list(self.mean_window)}
        stirrer = self.free[50]

        history = self._separate("swimmer", "march", (5.0, 10.0), automatic | LIGHT_MESH)
        history[40] = self.free[40]
        history |= self._chain("free", "march", (52, 53), automatic, start=stirrer)
        history |= self._chain("free", "march", (55, 58, 60), fixed, start=history[53])
        history[75] = self._run("free", "march", 75, self._until(10_000, PAPER_STEP) | averaged)
        history[80] = self._run("free", "march", 80, self._until(20_000, PAPER_STEP))
        self.history = history
        self.history_as_paper = self._chain(
            "as-paper", "march", (52, 53, 55, 58, 60), fixed | PAPER_METHOD, start=stirrer
        )

        # Does the chaos at Pe = 80 survive a finer mesh?
        finer = self._until(8000, PAPER_STEP) | FINE_MESH
        self.fine = self._run("fine", "march", 80, finer, start=history[80])
        # Do the spikes at Pe = 53 last?
        longer = self._until(12_000) | SPIKE_MESH
        self.prolonged = self._run("later", "march", 53, longer, start=history[53])
        # Is Pe = 55 already chaotic?
        measuring = self._until(6000) | SPIKE_MESH
        self.lyapunov = self._run("parting", "lyapunov", 55, measuring, start=history[55])
        # Is there a stable steady state at Pe = 53, and where is its Hopf point?
        self.slow_swimmer = self._run("modes", "stability", 53, {}, start=history[52])
        self.slow_swimmer_branch = self._run(
            "hopf", "branch", 53, {}, start=self.slow_swimmer, to=55
        )

    def _plan_weak_force(self) -> None:
        """Plan figure 9 away from the onset, for AM = 1 (`repelled`) and −1 (`attracted`)."""
        forced = LIGHT_MESH | _FORCED
        self.repelled = {peclet: run for peclet, run in self.forced.items() if peclet < ONSET}
        between = self._pick(full=(0.5, 1.5, 2.5), quick=(1,))
        self.repelled |= self._separate("forced", "newton", between, forced)

        peclets = self._pick(full=(1, 2, 4, 6, 8, 10), quick=(2, 10))
        attracting = forced | {"physics.mobility": -1}
        self.attracted = self._separate("attracted", "newton", peclets, attracting)

    def _plan_weak_force_near_onset(self) -> None:
        """Plan figure 9 near the onset, where the start decides which way the particle swims."""
        forced = LIGHT_MESH | _FORCED
        duration = self._until(1500)
        detunings = self._pick(full=(-10, 0, 10, 15, 20, 30), quick=(0, 20))
        peclets = [round(ONSET + chi * math.sqrt(WEAK_FORCE), 9) for chi in detunings]

        # A second force at the onset gives the power of ε in U.
        faint = {"physics.force": 1e-4, "mesh.outer_radius": 1e4, "mesh.radial_cells": 24}
        self.faint_force = self._run("faint", "newton", 4, LIGHT_MESH | faint)

        # These three hold their runs by the dipole δ of the start, and then by Pe.
        self.iterated: dict[float, ByPeclet] = {}
        self.iterated_in_chain: dict[float, ByPeclet] = {}
        self.marched: dict[float, ByPeclet] = {}
        for dipole, name in ((DIPOLE, "ahead"), (-DIPOLE, "astern")):
            seeded = forced | {"initial.dipole": dipole}
            self.iterated[dipole] = self._separate(f"picard-{name}", "picard", peclets, seeded)
            first = self.iterated[dipole][peclets[0]]
            rest = self._chain(f"picard-{name}-chained", "picard", peclets[1:], seeded, start=first)
            self.iterated_in_chain[dipole] = {peclets[0]: first} | rest
            self.marched[dipole] = self._separate(name, "march", peclets, seeded | duration)

        # A released run marches on from a state against the force that the iteration has found.
        backward = [peclet for peclet in peclets if peclet >= _FIRST_BACKWARD_PECLET]
        as_paper = _FORCED | {"initial.dipole": -DIPOLE} | PAPER_METHOD
        stepped = as_paper | self._until(1500, step=1.0)
        self.marched_as_paper = self._separate("astern-as-paper", "march", backward, stepped)
        self.released: ByPeclet = {}
        self.released_as_paper: ByPeclet = {}
        for peclet in backward:
            self.released[peclet] = self._run(
                "released", "march", peclet, forced | duration, start=self.iterated[-DIPOLE][peclet]
            )
            iterated_as_paper = self._run("picard-as-paper", "picard", peclet, as_paper)
            self.released_as_paper[peclet] = self._run(
                "released-as-paper", "march", peclet, stepped, start=iterated_as_paper
            )

        # A strong backward dipole leads the search to the branch against the force.
        backward_start = forced | {"initial.dipole": -0.6}
        self.backward_branch = self._run("against", "branch", 7, backward_start, to=4)

    def _plan_forced_chaos(self) -> None:
        """Plan figures 11 and 12: a steady force (`pushed`) and an on-off one, by its strength."""

        def march(name: str, force: float, settings: Settings, start: Run | None = None) -> Run:
            settings = settings | {"physics.force": force}
            return self._run(f"{name}-{force:g}", "march", 80, settings, start)

        forces = (WEAK_FORCE, STRONG_FORCE)
        steady = self._until(5000, PAPER_STEP)
        self.pushed = {force: march("pushed", force, steady) for force in forces}
        finer = self._until(2000, PAPER_STEP) | FINE_MESH
        self.pushed_fine = march("fine-pushed", WEAK_FORCE, finer, start=self.pushed[WEAK_FORCE])

        on_and_off = steady | {"physics.force_box": 500 * self.time_scale}
        self.switched = {force: march("switched", force, on_and_off) for force in forces}
        self.switched_as_paper = {
            STRONG_FORCE: march("as-paper-switched", STRONG_FORCE, on_and_off | PAPER_METHOD)
        }

    def _plan_convergence(self) -> None:
        """Plan figure 13: runs by the method, and then by the outer radius or the time step."""
        default: Settings = {"time.end": 200.0 if self.quick else 400.0, "time.step": 1.0}
        methods = (("default", "", default), ("paper", "as-paper-", default | PAPER_METHOD))
        self.by_radius: dict[str, dict[float, Run]] = {}
        self.by_step: dict[str, dict[float, Run]] = {}
        for method, prefix, common in methods:
            self.by_radius[method] = {}
            for radius in (100, 1000):
                name = f"{prefix}radius-{radius}"
                settings = common | {"mesh.outer_radius": radius}
                self.by_radius[method][radius] = self._run(name, "march", 7, settings)
            self.by_step[method] = {}
            for step in (1.0, 0.5, 0.1):
                name = f"{prefix}step-{step:g}"
                settings = common | _FORCED | {"time.step": step}
                self.by_step[method][step] = self._run(name, "march", 7, settings)

    def _steady_states(self, name: str, settings: Settings) -> ByPeclet:
        """Make the steady states up to Pe = 26: from a dipole up to 10, and in a chain after it."""
        low = self._pick(full=(1, 2, 3, 4, 5, 6, 7, 8, 9, 10), quick=(3, 6, 9, 10))
        high = self._pick(full=(11, 12, 14, 17, 20, 23, 25, 26), quick=(14, 20, 26))
        runs = self._separate(name, "newton", low, settings)
        return runs | self._chain(name, "newton", high, settings, start=runs[10])

    def _pick(self, full: tuple[float, ...], quick: tuple[float, ...]) -> tuple[float, ...]:
        return quick if self.quick else full

    def _until(self, end: float, step: float | str = "auto") -> Settings:
        """Return the settings of a march that lasts until `end` in the full version."""
        return {"time.end": end * self.time_scale, "time.step": step}

    def _run(
        self,
        name: str,
        kind: RunKind,
        peclet: float,
        settings: Settings,
        start: Run | None = None,
        to: float = 0.0,
    ) -> Run:
        """Make one run at this Pe, which is added to its name."""
        settings = settings | {"physics.peclet": peclet}
        if self.quick:
            settings = coarsened(settings)
        return Run(f"{name}_pe{peclet:g}", kind, settings, start, to)

    def _separate(
        self, name: str, kind: RunKind, peclets: Iterable[float], settings: Settings
    ) -> ByPeclet:
        """Make a run at each Pe, all of which start afresh."""
        return {peclet: self._run(name, kind, peclet, settings) for peclet in peclets}

    def _chain(
        self,
        name: str,
        kind: RunKind,
        peclets: Iterable[float],
        settings: Settings,
        start: Run | None = None,
    ) -> ByPeclet:
        """Make a run at each Pe that starts where the one before ended, as in the paper."""
        runs = {}
        for peclet in peclets:
            runs[peclet] = self._run(name, kind, peclet, settings, start)
            start = runs[peclet]
        return runs


def _flatten(*groups: dict[float, Run]) -> list[Run]:
    return [run for group in groups for run in group.values()]
