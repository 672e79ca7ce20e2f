"""What each command does. All that can be refused is refused before DOLFINx is loaded."""

import json
import os
import time
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import phoretic_fem
from phoretic_fem.errors import InputError

if TYPE_CHECKING:
    from phoretic_fem.case import Case
    from phoretic_fem.runs.summary import Solved

# These only read results, so a signal may simply end them.
READERS = ("analyze", "plot")
WITHOUT_STACK = ("doctor", *READERS)

type Action = Callable[[float], tuple[str, str]]
"""Takes the time at which the program began, and returns the report as JSON and as text."""


def prepare(options: Namespace) -> Action:
    return _COMMANDS[options.command](options)


def _run(options: Namespace) -> Action:
    case = _case(options)

    def act(began: float) -> tuple[str, str]:
        simulation = phoretic_fem.Simulation(case)
        run = simulation.run(options.out, error_bar=options.error_bar, **_job(options, began))
        return run.to_json(), f"{_speed(run)} at t = {run.time:g}. Results in {run.folder}\n"

    return act


def _steady(options: Namespace) -> Action:
    from phoretic_fem.case.steadiness import check_count, check_steady

    check_steady(case := _case(options))
    choices = {"method": options.method, "error_bar": options.error_bar}
    if options.command == "stability":
        check_count(options.count)
        choices["count"] = options.count

    def act(began: float) -> tuple[str, str]:
        solve = getattr(phoretic_fem.Simulation(case), options.command)
        found = solve(options.out, **choices, **_job(options, began))
        verdict = {None: "", True: ", stable", False: ", unstable"}[found.stable]
        lines = [f"{_speed(found)}{verdict}. Results in {found.folder}"]
        lines += [
            f"λ = {real:+.7f}" + f" {imaginary:+.7f} i" * bool(imaginary)
            for real, imaginary in found.eigenvalues or []
        ]
        return found.to_json(), "\n".join(lines) + "\n"

    return act


def _continue(options: Namespace) -> Action:
    from phoretic_fem.case.steadiness import Range, check_steady

    check_steady(case := _case(options))
    extent = Range.of(case, options.vary, options.to)

    def act(began: float) -> tuple[str, str]:
        branch = phoretic_fem.Simulation(case).continuation(
            extent.key, extent.end, options.out, switch=options.switch, method=options.method,
            **_job(options, began),
        )  # fmt: skip
        lines = [
            f"{event['kind']} at {extent.name} = {event['value']:.7g}, U = {event['speed']:.7f}"
            + (f", frequency {event['frequency']:.5g}" if "frequency" in event else "")
            for event in branch.events
        ]
        lines.append(
            f"{branch.points} points, ending at {extent.name} = {branch.value:.7g} with "
            f"{_speed(branch)}. Results in {branch.folder}"
        )
        return branch.to_json(), "\n".join(lines) + "\n"

    return act


def _sweep(options: Namespace) -> Action:
    from phoretic_fem.case import plan

    case = _case(options)
    vary = dict(map(plan.parse_variation, options.vary))
    if len(vary) < len(options.vary):
        raise InputError("--vary names a key twice")
    plan.Plan(case, vary, options.chain, options.steady)

    def act(began: float) -> tuple[str, str]:
        sweep = phoretic_fem.Simulation(case).sweep(
            vary, options.out, chain=options.chain, steady=options.steady,
            ranks_per_case=options.ranks_per_case, **_job(options, began),
        )  # fmt: skip
        return sweep.to_json(), f"{len(sweep.cases)} cases in {sweep.folder}\n"

    return act


def _analyze(options: Namespace) -> Action:
    def act(_: float) -> tuple[str, str]:
        found = phoretic_fem.analyze(options.source, discard=options.discard, out=options.out)
        return found.to_json(), found.to_text()

    return act


def _plot(options: Namespace) -> Action:
    def act(_: float) -> tuple[str, str]:
        paths = phoretic_fem.plot(
            options.folder, what=options.what, out=options.out, format=options.format,
            frame=options.frame, discard=options.discard,
        )  # fmt: skip
        names = list(map(str, paths))
        return json.dumps({"files": names}) + "\n", "".join(f"{name}\n" for name in names)

    return act


def _reproduce(options: Namespace) -> Action:
    def act(began: float) -> tuple[str, str]:
        done = phoretic_fem.reproduce(
            options.figures, options.out, quick=options.quick, **_job(options, began)
        )
        return done.to_json(), done.to_text()

    return act


def _mesh(options: Namespace) -> Action:
    case = _case(options).replace({"python": None})

    def act(_: float) -> tuple[str, str]:
        counts = phoretic_fem.Simulation(case).write_mesh(options.out)
        report = {"file": str(options.out), **counts}
        return json.dumps(report) + "\n", f"{counts['cells']} cells written to {options.out}\n"

    return act


def _doctor(options: Namespace) -> Action:
    from phoretic_fem.cli.doctor import examine

    return lambda _: examine()


def _case(options: Namespace) -> "Case":
    from phoretic_fem.case import Case, reading
    from phoretic_fem.case.schema import KEYS

    path = options.case
    if path is None and options.command not in ("sweep", "mesh") and options.resume and options.out:
        stored = options.out / "case.toml"
        path = stored if os.path.exists(stored) else None  # noqa: PTH110 (never raises)
    overrides: dict[str, Any] = {}
    for key, value in map(reading.parse_assignment, options.assignments):
        # Spread tables into their keys, so that a later one does not hide all of an earlier one.
        overrides |= reading.flatten({key: value}, KEYS)
    return Case.load(path, overrides)


def _job(options: Namespace, began: float) -> dict[str, Any]:
    left = options.wall_time and options.wall_time - (time.monotonic() - began)
    return {"resume": options.resume, "wall_time": left, "quiet": options.quiet}


def _speed(summary: "Solved") -> str:
    text = f"U = {summary.speed:.7f}"
    if summary.speed_error is not None:
        text += f" ± {summary.speed_error:.1e}"
    return text if summary.sherwood is None else f"{text}, Sh = {summary.sherwood:.6f}"


_COMMANDS: dict[str, Callable[[Namespace], Action]] = {
    "run": _run,
    "steady": _steady,
    "stability": _steady,
    "continue": _continue,
    "sweep": _sweep,
    "analyze": _analyze,
    "plot": _plot,
    "reproduce": _reproduce,
    "mesh": _mesh,
    "doctor": _doctor,
}
