"""What each command does. All that can be refused is refused before DOLFINx is loaded."""

import json
import os
import time
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import phoretic_fem
from phoretic_fem.errors import InputError

if TYPE_CHECKING:
    from phoretic_fem.case import Case
    from phoretic_fem.results.summary import Solved

# These only read results, so a signal may simply end them.
READERS = ("analyze", "collect", "plot")

type Action = Callable[[float], tuple[str, str]]
"""Takes the time at which the program began, and returns the report as JSON and as text."""


def prepare(options: Namespace) -> Action:
    return _COMMANDS[options.command](options)


def _run(options: Namespace) -> Action:
    from phoretic_fem.case.cycles import check_lyapunov

    check_lyapunov(case := _case(options), options.lyapunov)

    def act(began: float) -> tuple[str, str]:
        from phoretic_fem.results.summary import exponent_texts

        run = phoretic_fem.Simulation(case).run(
            options.out, error_bar=options.error_bar, lyapunov=options.lyapunov,
            **_job(options, began),
        )  # fmt: skip
        lines = [f"{_speed(run)} at t = {run.time:g}. Results in {run.folder}"]
        lines += [f"Lyapunov exponent {text}" for text in exponent_texts(vars(run))]
        return run.to_json(), "\n".join(lines) + "\n"

    return act


def _steady(options: Namespace) -> Action:
    from phoretic_fem.case.steadiness import check_azimuthal, check_count, check_steady
    from phoretic_fem.results.summary import verdict

    check_steady(case := _case(options))
    options = _completed(options, method="newton")
    choices = {"method": options.method, "error_bar": options.error_bar}
    if options.command == "stability":
        options = _completed(options, count=6, azimuthal=4)
        choices |= {"count": options.count, "azimuthal": options.azimuthal}
        check_count(options.count)
        check_azimuthal(options.azimuthal)

    def act(began: float) -> tuple[str, str]:
        solve = getattr(phoretic_fem.Simulation(case), options.command)
        found = solve(options.out, **choices, **_job(options, began))
        state = {None: "", True: ", stable", False: ", unstable"}[found.stable]
        state += " on the axis" * bool(found.stable and found.stable_in_3d is False)
        lines = [f"{_speed(found)}{state}. Results in {found.folder}"]
        on_axis: dict[str, Any] = {"m": 0, "eigenvalues": found.eigenvalues or []}
        for one in [on_axis, *(found.azimuthal or [])]:
            lines += [
                f"m = {one['m']}: " * bool(one["m"]) + f"λ = {real:+.7f}"
                + f" {imaginary:+.7f} i" * bool(imaginary) + ", neutral" * (kind == "neutral")
                for kind in ("neutral", "eigenvalues")
                for real, imaginary in one.get(kind, ())
            ]  # fmt: skip
        lines += [verdict(vars(found))] if found.stable is not None else []
        return found.to_json(), "\n".join(lines) + "\n"

    return act


def _orbit(options: Namespace) -> Action:
    from phoretic_fem.case.cycles import check_periodic

    check_periodic(case := _case(options))

    def act(began: float) -> tuple[str, str]:
        found = phoretic_fem.Simulation(case).orbit(options.out, **_job(options, began))
        lines = [
            f"period {found.period:.7g}, mean U = {round(found.mean_speed, 7) + 0:.7f}"
            f"{_error_bar(found)}, "
            f"{'stable' if found.stable else 'unstable'}. Results in {found.folder}"
        ]
        lines += [
            f"μ = {real:+.4f}" + f" {imaginary:+.4f} i" * bool(imaginary)
            for real, imaginary in found.multipliers
        ]
        return found.to_json(), "\n".join(lines) + "\n"

    return act


def _continue(options: Namespace) -> Action:
    from phoretic_fem.case.cycles import range_of

    case, options = _case(options), _completed(options, orbits=False)
    options = _completed(options, vary=None, to=None, method="newton", switch=False, azimuthal=0)
    extent = range_of(case, options.vary, options.to, options.azimuthal, options.orbits)

    def act(began: float) -> tuple[str, str]:
        branch = phoretic_fem.Simulation(case).continuation(
            extent.key, extent.end, options.out, switch=options.switch, method=options.method,
            azimuthal=options.azimuthal, orbits=options.orbits, **_job(options, began),
        )  # fmt: skip
        lines = [
            f"{event['kind']} at {extent.name} = {event['value']:.7g}, U = {event['speed']:.7f}"
            + (f", frequency {event['frequency']:.5g}" if "frequency" in event else "")
            + (f", period {event['period']:.7g}" if "period" in event else "")
            + (f", {event['criticality']}" if "criticality" in event else "")
            + f", m = {event['m']}" * bool(options.azimuthal)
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

    begun = _begun(options, "sweep.json")
    if options.vary:
        case, vary = _case(options), dict(map(plan.parse_variation, options.vary))
        if len(vary) < len(options.vary):
            raise InputError("--vary names a key twice")
    elif "vary" in begun:
        case, vary = _case(options, begun["given"]), begun["vary"]
        options.chain, options.steady = (vars(options)[k] or begun[k] for k in ("chain", "steady"))
    else:
        advice = f": {options.out} has no record of it, so repeat the first command" * bool(begun)
        raise InputError(f"sweep needs --vary{advice}")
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
        found = phoretic_fem.analyze(
            options.source, discard=options.discard, out=options.out, track=options.track,
            frame_rate=options.frame_rate,
        )  # fmt: skip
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


def _collect(options: Namespace) -> Action:
    def act(_: float) -> tuple[str, str]:
        table = phoretic_fem.collect(options.folders, out=options.out)
        lines = [f"warning: {text}" for text in table.warnings] + [table.message]
        lines.append(f"{len(table.cases)} cases in {table.folder}")
        return table.to_json(), "".join(f"{line}\n" for line in lines if line)

    return act


def _reproduce(options: Namespace) -> Action:
    def act(began: float) -> tuple[str, str]:
        done = phoretic_fem.reproduce(
            options.figures, options.out, quick=options.quick, **_job(options, began)
        )
        return done.to_json(), done.to_text()

    return act


def _mesh(options: Namespace) -> Action:
    job = options.case and (options.case if options.case.is_dir() else options.case.parent)
    if job and (job / "final.h5").exists() and options.case in (job, job / "case.toml"):
        options.case = job / "case.toml"
        options.assignments = options.assignments or [f"initial.from={job}"]
    case = _case(options).replace({"python": None})

    def act(_: float) -> tuple[str, str]:
        counts = phoretic_fem.Simulation(case).write_mesh(options.out)
        report = {"file": str(options.out), **counts}
        return json.dumps(report) + "\n", f"{counts['cells']} cells written to {options.out}\n"

    return act


def _doctor(options: Namespace) -> Action:
    from phoretic_fem.cli.doctor import examine

    return lambda _: examine()


def _case(options: Namespace, stored: Mapping[str, Any] | None = None) -> "Case":
    """With no CASE, a resumed job has its folder's, and a sweep the `stored` settings."""
    from phoretic_fem.case import Case, reading
    from phoretic_fem.case.schema import KEYS

    path, overrides = options.case, {}
    adopts = path is None and getattr(options, "resume", False) and options.out
    if adopts and stored is not None:
        overrides = dict(stored)
    elif adopts and os.path.exists(options.out / "case.toml"):  # noqa: PTH110 (never raises)
        path = options.out / "case.toml"
    for key, value in map(reading.parse_assignment, options.assignments):
        # Spread tables into their keys, so that a later one does not hide all of an earlier one.
        overrides |= reading.flatten({key: value}, KEYS)
    case = Case.load(path, overrides)
    if adopts and path is None and not overrides and options.command != "sweep":
        return case.doubted(
            f"there is nothing to resume in {options.out}, and no case was given, "
            "so this is the default case from its start"
        )
    return case


def _begun(options: Namespace, name: str) -> dict[str, Any]:
    """What the job that is resumed was asked to do."""
    if options.resume and options.out:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((options.out / name).read_bytes()))
    return {}


def _completed(options: Namespace, **defaults: Any) -> Namespace:
    """An option that is left out is the resumed job's. One with the default None is required."""
    begun = _begun(options, "job.json")
    known = defaults | (begun if begun.get("command") == options.command else {})
    given = vars(options)
    chosen = {key: known[key] for key in defaults if given[key] is None or given[key] is False}
    if missing := [f"--{key}" for key, value in chosen.items() if value is None]:
        raise InputError(f"{options.command} needs {' and '.join(missing)}")
    return Namespace(**given | chosen)


def _job(options: Namespace, began: float) -> dict[str, Any]:
    left = options.wall_time and options.wall_time - (time.monotonic() - began)
    return {"resume": options.resume, "wall_time": left, "quiet": options.quiet}


def _error_bar(summary: "Solved") -> str:
    return "" if summary.speed_error is None else f" ± {summary.speed_error:.1e}"


def _speed(summary: "Solved") -> str:
    from phoretic_fem.results.summary import speed_text

    text = speed_text(summary) + _error_bar(summary)
    if summary.speed_si is not None:
        text += f" ({1e6 * summary.speed_si:.5g} µm/s)"
    return text if summary.sherwood is None else f"{text}, Sh = {summary.sherwood:.6f}"


_COMMANDS: dict[str, Callable[[Namespace], Action]] = {
    "run": _run,
    "steady": _steady,
    "stability": _steady,
    "orbit": _orbit,
    "continue": _continue,
    "sweep": _sweep,
    "analyze": _analyze,
    "plot": _plot,
    "collect": _collect,
    "reproduce": _reproduce,
    "mesh": _mesh,
    "doctor": _doctor,
}
