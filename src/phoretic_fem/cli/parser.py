"""The commands and their options."""

from argparse import ArgumentParser, Namespace

from phoretic_fem.cli.arguments import (
    TIME_FORMATS,
    AppendOnce,
    StrictParser,
    read_path,
    read_seconds,
    suggest_option,
)

# The parser leaves these options None if they are not given, so that a resumed job keeps its own.
DEFAULT_METHOD = "newton"
DEFAULT_COUNT = 6
DEFAULT_WAVENUMBERS = {"stability": 4, "fit": 4, "continue": 0}


def parse(arguments: list[str]) -> Namespace:
    """Return the command and the options in a command line, or raise `InputError`."""
    parser = StrictParser(
        prog="phoretic-fem",
        description="Simulate a chemically active particle in Stokes flow.",
        epilog="Exit status: 0 done, 2 bad input, 3 the solver failed, 75 stopped and resumable.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str) -> ArgumentParser:
        subparser = commands.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}."
        )
        subparser.add_argument(
            "--json", action="store_true", help="print the summary as JSON on stdout"
        )
        return subparser

    _define_run(command("run", "march a case in time"))
    _define_steady(command("steady", "find a steady state"))
    _define_stability(command("stability", "find a steady state and its rightmost eigenvalues"))
    _define_continue(command("continue", "follow a branch of steady states or orbits"))
    _define_orbit(command("orbit", "find a periodic orbit and its multipliers"))
    _define_sweep(command("sweep", "run many cases side by side"))
    _define_fit(command("fit", "find keys from a table of measured speeds"))
    _define_analyze(command("analyze", "give the statistics of a run or of your own table"))
    _define_plot(command("plot", "draw what a folder holds"))
    _define_reproduce(command("reproduce", "compute the paper's figures and its claims"))
    _define_collect(command("collect", "make one sweep's table and picture from separate jobs"))
    _define_mesh(command("mesh", "write or draw the mesh of a case, or of a job's folder"))
    command("doctor", "check the installation")

    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        chosen = commands.choices.get(options.command, parser)
        chosen.error(f"unrecognised argument {unknown[0]!r}{suggest_option(unknown[0], chosen)}")
    if options.command is None and not options.version:
        parser.error(f"choose a command: {', '.join(commands.choices)}")
    return options


def _define_run(parser: ArgumentParser) -> None:
    _add_case_options(parser)
    _add_job_options(parser)
    _add_error_bar(parser)
    parser.add_argument(
        "--lyapunov", type=int, default=0, metavar="N", help="give the N largest Lyapunov exponents"
    )


def _define_steady(parser: ArgumentParser) -> None:
    _add_steady_options(parser)
    parser.add_argument("--slopes", metavar="KEY,KEY…", help="give dU/d(key) for these keys")


def _define_stability(parser: ArgumentParser) -> None:
    _add_steady_options(parser)
    _add_azimuthal(parser, DEFAULT_WAVENUMBERS["stability"])
    parser.add_argument(
        "--count", type=int, metavar="N", help=f"how many eigenvalues (default: {DEFAULT_COUNT})"
    )


def _define_continue(parser: ArgumentParser) -> None:
    _add_case_options(parser)
    _add_job_options(parser)
    _add_method(parser)
    _add_azimuthal(parser, DEFAULT_WAVENUMBERS["continue"])
    parser.add_argument("--vary", metavar="KEY", help="of physics, particle, parameters or species")
    parser.add_argument("--to", metavar="VALUE", help="where the branch is to end")
    parser.add_argument(
        "--switch",
        action="store_true",
        help="turn off at the first branch point, or with --orbits the first period doubling",
    )
    parser.add_argument(
        "--orbits",
        action="store_true",
        help="follow the periodic orbits from the first Hopf point, or the one in --from",
    )
    parser.add_argument(
        "--event",
        type=int,
        metavar="K",
        help="follow the event K of the branch in --from, counted from 0, in this second key",
    )


def _define_fit(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table", type=read_path, metavar="TABLE", help="keys, speed or speed_si, and any error"
    )
    _add_case_options(parser)
    _add_job_options(parser)
    _add_azimuthal(parser, DEFAULT_WAVENUMBERS["fit"])
    parser.add_argument("--vary", action="append", metavar="KEY", help="a key to find; repeat it")


def _define_orbit(parser: ArgumentParser) -> None:
    _add_case_options(parser)
    _add_job_options(parser)


def _define_sweep(parser: ArgumentParser) -> None:
    _add_case_options(parser)
    _add_job_options(parser)
    parser.add_argument(
        "--steady", action="store_true", help="find steady states, and do not march"
    )
    parser.add_argument(
        "--stability", action="store_true", help="name each steady state, and check its stability"
    )
    parser.add_argument(
        "--vary",
        action="append",
        metavar="KEY=VALUES",
        help="V1,V2,… or START:STOP:STEP with STOP included; repeat it for a grid",
    )
    parser.add_argument(
        "--chain", action="store_true", help="start each value of the last key from the one before"
    )
    parser.add_argument(
        "--ranks-per-case", type=int, metavar="N", help="how many ranks share a case"
    )


def _define_analyze(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        type=read_path,
        metavar="DIR_OR_CSV",
        help="a run, or a table of t with U, x, y or z",
    )
    parser.add_argument("--discard", metavar="TIME", help='leave out this much time: 20, or "5 s"')
    _add_table_options(parser, "one of several particles in a table, or all for their ensemble")
    parser.add_argument(
        "--out", type=read_path, metavar="DIR", help="write msd.csv, vac.csv and more"
    )


def _define_plot(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=read_path, metavar="DIR", help="of a run, a sweep or a branch"
    )
    parser.add_argument(
        "--what",
        action="append",
        default=[],
        metavar="NAME",
        help="a picture to draw, any number of times (default: all that the folder allows)",
    )
    parser.add_argument(
        "--out", type=read_path, metavar="DIR", help="default: plots/ in the folder"
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=["png", "pdf", "svg", "mp4"],
        default="png",
        help="mp4 writes the animation as a film",
    )
    parser.add_argument(
        "--frame",
        type=str.lower,
        choices=["particle", "laboratory", "lab"],
        default="particle",
        help="in which the streamlines are drawn, and the animation's camera rests",
    )
    parser.add_argument("--discard", metavar="TIME", help="as for analyze")
    parser.add_argument(
        "--beside", type=read_path, metavar="TABLE", help="draw a measured track with the run"
    )
    _add_table_options(parser, "one of several particles in that table, or all")
    parser.add_argument(
        "--boundary",
        action="append",
        default=[],
        type=read_path,
        metavar="DIR",
        help="lay the result of continue --event over a sweep's map; repeat it for more",
    )


def _define_reproduce(parser: ArgumentParser) -> None:
    _add_job_options(parser)
    parser.add_argument(
        "figures", nargs="*", metavar="FIGURE", help="fig01 to fig13 (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="a coarse and short version")


def _define_collect(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folders", nargs="+", type=read_path, metavar="DIR", help="a job's, or one that holds jobs'"
    )
    parser.add_argument(
        "--out", type=read_path, metavar="DIR", help="default: a new one under runs/"
    )


def _define_mesh(parser: ArgumentParser) -> None:
    _add_case_options(parser)
    parser.add_argument(
        "--out",
        type=read_path,
        required=True,
        metavar="FILE",
        help="a new .msh, .png, .pdf or .svg",
    )


def _add_table_options(parser: ArgumentParser, track_help: str) -> None:
    """Add the options that say how a user's table is read."""
    parser.add_argument("--track", metavar="ID", help=track_help)
    parser.add_argument("--frame-rate", metavar="FPS", help="take the time from a table's frames")
    parser.add_argument(
        "--pixel-size", metavar="LENGTH", help='multiply its positions: by 0.5, or by "0.5 um"'
    )


def _add_case_options(parser: ArgumentParser) -> None:
    """Add CASE, and the options that override its keys."""
    parser.add_argument("case", nargs="?", type=read_path, metavar="CASE", help="a TOML case file")
    # All three fill one list, in which the last assignment wins.
    parser.add_argument(
        "--set",
        dest="assignments",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key; the value is TOML, or else plain text",
    )
    parser.add_argument(
        "--pe",
        dest="assignments",
        action=AppendOnce,
        type="physics.peclet={}".format,
        metavar="X",
        help="short for --set physics.peclet=X",
    )
    parser.add_argument(
        "--from",
        dest="assignments",
        action=AppendOnce,
        type="initial.from={}".format,
        metavar="DIR",
        help="start from another run's final field",
    )


def _add_job_options(parser: ArgumentParser) -> None:
    """Add the options of every command that works in a folder and can be resumed."""
    parser.add_argument(
        "--out",
        type=read_path,
        metavar="DIR",
        help="a new or empty folder (default: one under runs/)",
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on with the work in --out, or start it"
    )
    parser.add_argument(
        "--wall-time",
        type=read_seconds,
        metavar="S",
        help=f"checkpoint and stop within this time: {TIME_FORMATS}",
    )
    parser.add_argument("--quiet", action="store_true", help="show only warnings and errors")


def _add_steady_options(parser: ArgumentParser) -> None:
    _add_case_options(parser)
    _add_job_options(parser)
    _add_method(parser)
    _add_error_bar(parser)


def _add_method(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=["newton", "picard"],
        help=f"how the steady state is found (default: {DEFAULT_METHOD})",
    )


def _add_error_bar(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--error-bar", action="store_true", help="repeat the job finer, and report speed_error"
    )


def _add_azimuthal(parser: ArgumentParser, default: int) -> None:
    parser.add_argument(
        "--azimuthal",
        type=int,
        metavar="N",
        help=f"also check the wavenumbers m = 1 to N around the axis (default: {default})",
    )
