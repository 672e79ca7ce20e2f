"""The commands and their options."""

import argparse
import difflib
import re
from pathlib import Path
from typing import Any, NoReturn

from phoretic_fem.errors import InputError

_TIMES = "seconds, MM:SS, HH:MM:SS, D-HH, D-HH:MM or D-HH:MM:SS"


class _Parser(argparse.ArgumentParser):
    """Raises, so that under mpirun one rank can report a mistake for all."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee {self.prog} --help")


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="phoretic-fem",
        description="Simulate a chemically active particle in Stokes flow.",
        epilog="Exit status: 0 done, 2 bad input, 3 the solver failed, 75 stopped and resumable.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        made = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        made.add_argument("--json", action="store_true", help="print the summary as JSON on stdout")
        return made

    run = _error_bar(_job_options(_case_options(command("run", "march a case in time"))))
    run.add_argument(
        "--lyapunov", type=int, default=0, metavar="N", help="give the N largest Lyapunov exponents"
    )
    _error_bar(_steady_options(command("steady", "find a steady state")))
    stability = command("stability", "find a steady state and its rightmost eigenvalues")
    _count(_azimuthal(_error_bar(_steady_options(stability)), default=4))
    branch = _azimuthal(
        _steady_options(command("continue", "follow a branch of steady states or orbits")), 0
    )
    branch.add_argument("--vary", metavar="KEY", help="of physics, particle, parameters or species")
    branch.add_argument("--to", metavar="VALUE", help="where the branch is to end")
    branch.add_argument(
        "--switch", action="store_true",
        help="turn off at the first branch point, or with --orbits the first period doubling",
    )  # fmt: skip
    branch.add_argument(
        "--orbits", action="store_true",
        help="follow the periodic orbits from the first Hopf point, or the one in --from",
    )  # fmt: skip
    _job_options(_case_options(command("orbit", "find a periodic orbit and its multipliers")))

    sweep = _job_options(_case_options(command("sweep", "run many cases side by side")))
    sweep.add_argument("--steady", action="store_true", help="find steady states, and do not march")
    sweep.add_argument(
        "--vary", action="append", metavar="KEY=VALUES",
        help="V1,V2,… or START:STOP:STEP with STOP included; repeat it for a grid",
    )  # fmt: skip
    sweep.add_argument(
        "--chain", action="store_true", help="start each value of the last key from the one before"
    )
    sweep.add_argument(
        "--ranks-per-case", type=int, metavar="N", help="how many ranks share a case"
    )
    _analyze_options(command("analyze", "give the statistics of a run or of your own table"))
    _plot_options(command("plot", "draw what a folder holds"))
    reproduce = _job_options(command("reproduce", "compute the paper's figures and its claims"))
    reproduce.add_argument(
        "figures", nargs="*", metavar="FIGURE", help="fig01 to fig13 (default: all)"
    )
    reproduce.add_argument("--quick", action="store_true", help="a coarse and short version")
    collect = command("collect", "make one sweep's table and picture from separate jobs")
    collect.add_argument(
        "folders", nargs="+", type=_path, metavar="DIR", help="a job's, or one that holds jobs'"
    )
    collect.add_argument("--out", type=_path, metavar="DIR", help="default: a new one under runs/")
    mesh = _case_options(command("mesh", "write or draw the mesh of a case, or of a job's folder"))
    mesh.add_argument(
        "--out", type=_path, required=True, metavar="FILE", help="a new .msh, .png, .pdf or .svg"
    )
    command("doctor", "check the installation")

    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        chosen = commands.choices.get(options.command, parser)
        known = re.findall(r"--[a-z-]+", chosen.format_usage())
        nearest = difflib.get_close_matches(unknown[0].partition("=")[0], known, n=1)
        hint = f". Did you mean {nearest[0]}?" if nearest else ""
        chosen.error(f"unrecognised argument {unknown[0]!r}{hint}")
    if options.command is None and not options.version:
        parser.error(f"choose a command: {', '.join(commands.choices)}")
    return options


def _case_options(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    parser.add_argument("case", nargs="?", type=_path, metavar="CASE", help="a TOML case file")
    # All three fill one list, in which the last assignment wins.
    for option, metavar, template, text in [
        ("--set", "KEY=VALUE", "{}", "override a key; the value is TOML, or else plain text"),
        ("--pe", "X", "physics.peclet={}", "short for --set physics.peclet=X"),
        ("--from", "DIR", "initial.from={}", "start from another run's final field"),
    ]:
        parser.add_argument(
            option, dest="assignments", action="append", default=[], type=template.format,
            metavar=metavar, help=text,
        )  # fmt: skip
    return parser


def _job_options(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    parser.add_argument(
        "--out", type=_path, metavar="DIR", help="a new or empty folder (default: one under runs/)"
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on with the work in --out, or start it"
    )
    parser.add_argument(
        "--wall-time", type=_seconds, metavar="S",
        help=f"checkpoint and stop within this time: {_TIMES}",
    )  # fmt: skip
    parser.add_argument("--quiet", action="store_true", help="show only warnings and errors")
    return parser


def _steady_options(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    _job_options(_case_options(parser)).add_argument(
        "--method", type=str.lower, choices=["newton", "picard"],
        help="how the steady state is found (default: newton)",
    )  # fmt: skip
    return parser


def _error_bar(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    parser.add_argument(
        "--error-bar", action="store_true", help="repeat the job finer, and report speed_error"
    )
    return parser


def _azimuthal(parser: argparse.ArgumentParser, default: int) -> argparse.ArgumentParser:
    parser.add_argument(
        "--azimuthal", type=int, metavar="N",
        help=f"also check the wavenumbers m = 1 to N around the axis (default: {default})",
    )  # fmt: skip
    return parser


def _count(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=int, metavar="N", help="how many eigenvalues (default: 6)")


def _analyze_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", type=_path, metavar="DIR_OR_CSV", help="a run, or a table of t with U, x, y or z"
    )
    parser.add_argument("--discard", type=float, metavar="TIME", help="leave out this much time")
    parser.add_argument("--track", metavar="ID", help="one of several particles in a table")
    parser.add_argument(
        "--frame-rate", type=float, metavar="FPS", help="take the time from a table's frames"
    )
    parser.add_argument("--out", type=_path, metavar="DIR", help="write msd.csv, vac.csv and more")


def _plot_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=_path, metavar="DIR", help="of a run, a sweep or a branch")
    parser.add_argument(
        "--what", action="append", default=[], metavar="NAME",
        help="a picture to draw, any number of times (default: all that the folder allows)",
    )  # fmt: skip
    parser.add_argument("--out", type=_path, metavar="DIR", help="default: plots/ in the folder")
    parser.add_argument("--format", type=str.lower, choices=["png", "pdf", "svg"], default="png")
    parser.add_argument(
        "--frame", type=str.lower, choices=["particle", "laboratory", "lab"], default="particle",
        help="in which the streamlines are drawn",
    )  # fmt: skip
    parser.add_argument("--discard", type=float, metavar="TIME", help="as for analyze")


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def _seconds(text: str) -> float:
    """Slurm's ways to write a time, but that a bare number is seconds."""
    seconds = 0.0
    if re.fullmatch(r"\d+\.?\d*|\.\d+", text):
        seconds = float(text)
    elif re.fullmatch(r"(\d+-)?\d+(:[0-5]?\d){0,2}", text):
        counts = re.split("[-:]", text)
        units = (86400, 3600, 60, 1) if "-" in text else (3600, 60, 1)[-len(counts) :]
        seconds = sum(float(count) * unit for count, unit in zip(counts, units, strict=False))
    if seconds <= 0:
        raise argparse.ArgumentTypeError(f"expected a time above 0, as {_TIMES}, got {text!r}")
    return seconds
