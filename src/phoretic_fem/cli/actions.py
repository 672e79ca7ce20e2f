"""What each command does.

A command's function checks the options, and returns an action that does the work. So all that can
be refused is refused before DOLFINx is loaded. The functions import what they need themselves,
which keeps `--help` and the other commands quick.
"""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import phoretic_fem
from phoretic_fem.cli import printing
from phoretic_fem.cli.inputs import (
    job_arguments,
    load_case,
    stored_request,
    with_case_of_start,
    with_defaults,
)
from phoretic_fem.cli.parser import DEFAULT_COUNT, DEFAULT_METHOD, DEFAULT_WAVENUMBERS
from phoretic_fem.cli.printing import Printout, as_text
from phoretic_fem.errors import InputError

# These commands only read results, so they need no DOLFINx, and a signal may simply end them.
READERS = ("analyze", "collect", "plot")

# An action takes the monotonic time at which the program started.
type Action = Callable[[float], Printout]


def prepare(options: Namespace) -> Action:
    """Check a command's options and its case, and return the action that does its work."""
    return _COMMANDS[options.command](options)


def _run(options: Namespace) -> Action:
    """Prepare to march a case in time."""
    from phoretic_fem.case.cycles import check_lyapunov

    case = load_case(options)
    check_lyapunov(case, options.lyapunov)

    def act(started: float) -> Printout:
        run = phoretic_fem.Simulation(case).run(
            options.out,
            error_bar=options.error_bar,
            lyapunov=options.lyapunov,
            **job_arguments(options, started),
        )
        return Printout(run.to_json(), printing.run_text(run))

    return act


def _steady(options: Namespace) -> Action:
    """Prepare to find a steady state."""
    from phoretic_fem.case.slopes import check_slopes
    from phoretic_fem.case.steadiness import check_steady

    case = load_case(options)
    check_steady(case)
    slopes = check_slopes(case, () if options.slopes is None else options.slopes)
    options = with_defaults(options, method=DEFAULT_METHOD)

    def act(started: float) -> Printout:
        steady = phoretic_fem.Simulation(case).steady(
            options.out,
            method=options.method,
            error_bar=options.error_bar,
            slopes=slopes,
            **job_arguments(options, started),
        )
        return Printout(steady.to_json(), printing.steady_text(steady))

    return act


def _stability(options: Namespace) -> Action:
    """Prepare to find a steady state and its eigenvalues."""
    from phoretic_fem.case.steadiness import check_azimuthal, check_count, check_steady

    case = load_case(options)
    check_steady(case)
    options = with_defaults(
        options,
        method=DEFAULT_METHOD,
        count=DEFAULT_COUNT,
        azimuthal=DEFAULT_WAVENUMBERS["stability"],
    )
    check_count(options.count)
    check_azimuthal(options.azimuthal)

    def act(started: float) -> Printout:
        steady = phoretic_fem.Simulation(case).stability(
            options.out,
            method=options.method,
            error_bar=options.error_bar,
            count=options.count,
            azimuthal=options.azimuthal,
            **job_arguments(options, started),
        )
        return Printout(steady.to_json(), printing.steady_text(steady))

    return act


def _orbit(options: Namespace) -> Action:
    """Prepare to find a periodic orbit."""
    from phoretic_fem.case.cycles import check_periodic

    case = load_case(options)
    check_periodic(case)

    def act(started: float) -> Printout:
        orbit = phoretic_fem.Simulation(case).orbit(options.out, **job_arguments(options, started))
        return Printout(orbit.to_json(), printing.orbit_text(orbit))

    return act


def _continue(options: Namespace) -> Action:
    """Prepare to follow a branch of steady states or of orbits."""
    from phoretic_fem.case.cycles import range_of

    if options.event is not None or "event" in stored_request(options, "job.json"):
        return _continue_event(options)
    case = load_case(options)
    options = with_defaults(
        options,
        orbits=False,
        vary=None,
        to=None,
        method=DEFAULT_METHOD,
        switch=False,
        azimuthal=DEFAULT_WAVENUMBERS["continue"],
    )
    extent = range_of(case, options.vary, options.to, options.azimuthal, options.orbits)

    def act(started: float) -> Printout:
        branch = phoretic_fem.Simulation(case).continuation(
            extent.key,
            extent.end,
            options.out,
            switch=options.switch,
            method=options.method,
            azimuthal=options.azimuthal,
            orbits=options.orbits,
            **job_arguments(options, started),
        )
        text = printing.branch_text(branch, extent.name, shows_wavenumbers=bool(options.azimuthal))
        return Printout(branch.to_json(), text)

    return act


def _continue_event(options: Namespace) -> Action:
    """Prepare to follow an event in a second key. Without a CASE, that is the branch's own."""
    from phoretic_fem.results.events import StoredEvent, check_event_options

    check_event_options(switch=options.switch, azimuthal=options.azimuthal, orbits=options.orbits)
    options = with_defaults(options, event=None, vary=None, to=None)
    case = load_case(with_case_of_start(options))
    _, extent = StoredEvent.of(case, options.event).plan(case, options.vary, options.to)

    def act(started: float) -> Printout:
        boundary = phoretic_fem.Simulation(case).continuation(
            extent.key,
            extent.end,
            options.out,
            event=options.event,
            **job_arguments(options, started),
        )
        return Printout(boundary.to_json(), printing.boundary_text(boundary))

    return act


def _fit(options: Namespace) -> Action:
    """Prepare to find keys from measured speeds."""
    from phoretic_fem.analysis.fit_plan import FitPlan
    from phoretic_fem.case.steadiness import check_azimuthal

    case = load_case(options)
    options = with_defaults(options, vary=None, azimuthal=DEFAULT_WAVENUMBERS["fit"])
    check_azimuthal(options.azimuthal)
    keys = FitPlan(case, options.table, ",".join(options.vary)).keys

    def act(started: float) -> Printout:
        fit = phoretic_fem.Simulation(case).fit(
            options.table,
            keys,
            options.out,
            azimuthal=options.azimuthal,
            **job_arguments(options, started),
        )
        return Printout(fit.to_json(), printing.fit_text(fit))

    return act


def _sweep(options: Namespace) -> Action:
    """Prepare to run many cases. A sweep that is resumed without --vary keeps its first plan."""
    from phoretic_fem.case import plan

    stored = stored_request(options, "sweep.json")
    chain = options.chain
    steady = options.steady
    stability = options.stability
    if options.vary:
        case = load_case(options)
        vary = dict(map(plan.parse_variation, options.vary))
        if len(vary) < len(options.vary):
            raise InputError("--vary names a key twice")
    elif "vary" in stored:
        case = load_case(options, stored["given"])
        vary = stored["vary"]
        chain = chain or stored["chain"]
        steady = steady or stored["steady"]
        stability = stability or stored.get("stability", False)
    elif stored:
        raise InputError(
            f"sweep needs --vary: {options.out} has no record of it, so repeat the first command"
        )
    else:
        raise InputError("sweep needs --vary")
    plan.Plan(case, vary, chain, steady, stability)  # making the plan checks each of its cases

    def act(started: float) -> Printout:
        sweep = phoretic_fem.Simulation(case).sweep(
            vary,
            options.out,
            chain=chain,
            steady=steady,
            stability=stability,
            ranks_per_case=options.ranks_per_case,
            **job_arguments(options, started),
        )
        return Printout(sweep.to_json(), f"{len(sweep.cases)} cases in {sweep.folder}\n")

    return act


def _analyze(options: Namespace) -> Action:
    """Prepare to give the statistics of a run or a table."""

    def act(_started: float) -> Printout:
        analysis = phoretic_fem.analyze(
            options.source,
            discard=options.discard,
            out=options.out,
            track=options.track,
            frame_rate=options.frame_rate,
            pixel_size=options.pixel_size,
        )
        return Printout(analysis.to_json(), analysis.to_text())

    return act


def _plot(options: Namespace) -> Action:
    """Prepare to draw what a folder holds."""

    def act(_started: float) -> Printout:
        paths = phoretic_fem.plot(
            options.folder,
            what=options.what,
            out=options.out,
            format=options.format,
            frame=options.frame,
            discard=options.discard,
            beside=options.beside,
            boundaries=options.boundary,
            track=options.track,
            frame_rate=options.frame_rate,
            pixel_size=options.pixel_size,
        )
        names = [str(path) for path in paths]
        return Printout(json.dumps({"files": names}) + "\n", as_text(names))

    return act


def _collect(options: Namespace) -> Action:
    """Prepare to make one table from separate jobs."""

    def act(_started: float) -> Printout:
        table = phoretic_fem.collect(options.folders, out=options.out)
        lines = [f"warning: {text}" for text in table.warnings]
        if table.message:
            lines.append(table.message)
        lines.append(f"{len(table.cases)} cases in {table.folder}")
        return Printout(table.to_json(), as_text(lines))

    return act


def _reproduce(options: Namespace) -> Action:
    """Prepare to compute the paper's figures."""

    def act(started: float) -> Printout:
        paper = phoretic_fem.reproduce(
            options.figures, options.out, quick=options.quick, **job_arguments(options, started)
        )
        return Printout(paper.to_json(), paper.to_text())

    return act


def _mesh(options: Namespace) -> Action:
    """Prepare to write or draw the mesh of a case, or of a finished job."""
    job = _finished_job(options.case)
    if job is not None:
        options.case = job / "case.toml"
        if not options.assignments:
            # A picture then marks the cells that the job has warned of.
            options.assignments = [f"initial.from={job}"]
    case = load_case(options).replace({"python": None})

    def act(_started: float) -> Printout:
        counts = phoretic_fem.Simulation(case).write_mesh(options.out)
        return Printout(
            json.dumps({"file": str(options.out), **counts}) + "\n",
            f"{counts['cells']} cells written to {options.out}\n",
        )

    return act


def _finished_job(path: Path | None) -> Path | None:
    """Return a finished job's folder if the path names it or its `case.toml`, or else None."""
    if path is None:
        return None
    folder = path if path.is_dir() else path.parent
    if (folder / "final.h5").exists() and path in (folder, folder / "case.toml"):
        return folder
    return None


def _doctor(_options: Namespace) -> Action:
    """Prepare to check the installation."""
    from phoretic_fem.cli.doctor import examine

    return lambda _started: examine()


_COMMANDS: dict[str, Callable[[Namespace], Action]] = {
    "run": _run,
    "steady": _steady,
    "stability": _stability,
    "orbit": _orbit,
    "continue": _continue,
    "sweep": _sweep,
    "fit": _fit,
    "analyze": _analyze,
    "plot": _plot,
    "collect": _collect,
    "reproduce": _reproduce,
    "mesh": _mesh,
    "doctor": _doctor,
}
