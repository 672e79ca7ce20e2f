"""From parsed options to calls, and from their outcome to output and an exit status."""

import argparse
import ctypes
import io
import json
import os
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from phoretic_fem import installation, signals
from phoretic_fem.cli.parser import parse
from phoretic_fem.errors import InputError, Interrupted, PhoreticError, SolverError, describe

if TYPE_CHECKING:
    from phoretic_fem.case import Case


def main(arguments: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    installation.prepare_environment()
    with ExitStack() as stack:
        holding = stack.enter_context(ExitStack())
        holding.enter_context(signals.held())
        speaks = installation.is_first_rank()
        if not speaks:
            stack.enter_context(redirect_stdout(io.StringIO()))
        options = None
        try:
            options = parse(list(sys.argv[1:] if arguments is None else arguments))
            if options.version:
                print(f"phoretic-fem {installation.version()}")
                return 0
            request = _request(options)
            with _stdout_to_stderr(options.json):
                if options.command != "doctor":
                    installation.load_stack()
                stack.enter_context(signals.caught())
                holding.close()
                report, text = _perform(options, started, **request)
        except Exception as error:
            return _fail(error, speaks, options is not None and getattr(options, "json", False))
        print(report if options.json else text, end="", flush=True)
        return 0


def _request(options: argparse.Namespace) -> dict[str, Any]:
    """All that can be read and refused before DOLFINx is loaded."""
    if options.command == "doctor":
        return {}
    from phoretic_fem.case import Case, plan, reading
    from phoretic_fem.case.schema import KEYS

    path = options.case
    if path is None and options.command == "run" and options.resume and options.out:
        stored = options.out / "case.toml"
        path = stored if os.path.exists(stored) else None  # noqa: PTH110 (never raises)
    overrides: dict[str, Any] = {}
    for key, value in map(reading.parse_assignment, options.assignments):
        # Spread tables into their keys, so that a later one does not hide all of an earlier one.
        overrides |= reading.flatten({key: value}, KEYS)
    case = Case.load(path, overrides)
    if options.command != "sweep":
        return {"case": case}
    vary = dict(map(plan.parse_variation, options.vary))
    if len(vary) < len(options.vary):
        raise InputError("--vary names a key twice")
    plan.Plan(case, vary, options.chain)
    return {"case": case, "vary": vary}


def _perform(
    options: argparse.Namespace, started: float, case: "Case | None" = None, vary: Any = None
) -> tuple[str, str]:
    """Do the command. Returns its report as JSON, and as text."""
    if case is None:
        from phoretic_fem.cli.doctor import examine

        return examine()
    from phoretic_fem.simulation import Simulation

    if options.command == "mesh":
        Simulation(case.replace({"python": None})).write_mesh(options.out)
        cells = case.mesh.rings * case.mesh.angular_cells
        report = {"file": str(options.out), "cells": cells, "dofs": case.mesh.nodes}
        return json.dumps(report) + "\n", f"{cells} cells written to {options.out}\n"

    left = options.wall_time and options.wall_time - (time.monotonic() - started)
    job = {"resume": options.resume, "wall_time": left, "quiet": options.quiet}
    if options.command == "sweep":
        sweep = Simulation(case).sweep(
            vary, options.out, chain=options.chain, ranks_per_case=options.ranks_per_case, **job
        )
        return sweep.to_json(), f"{len(sweep.cases)} cases in {sweep.folder}\n"
    run = Simulation(case).run(options.out, **job)
    return run.to_json(), f"U = {run.speed:.7f} at t = {run.time:g}. Results in {run.folder}\n"


def _fail(error: Exception, speaks: bool, as_json: bool) -> int:
    known = error if isinstance(error, PhoreticError) else SolverError(describe(error))
    if speaks:
        if os.environ.get("PHORETIC_FEM_TRACEBACK"):
            traceback.print_exception(error)
        prefix = "" if isinstance(known, Interrupted) else "error: "
        print(f"{prefix}{known}", file=sys.stderr, flush=True)
        if as_json and known.summary is not None:
            print(known.summary.to_json(), end="", flush=True)
    return known.exit_status


@contextmanager
def _stdout_to_stderr(wanted: bool) -> Iterator[None]:
    """Keep stdout for the JSON alone, whatever PETSc's monitors or MPI's transports print."""
    if not wanted:
        yield
        return
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)
