"""A strict argument parser, and the readers of the values that its options take."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from phoretic_fem.errors import InputError

TIME_FORMATS = "seconds, MM:SS, HH:MM:SS, D-HH, D-HH:MM or D-HH:MM:SS"

_PLAIN_SECONDS = r"\d+\.?\d*|\.\d+"
_SLURM_TIME = r"(\d+-)?\d+(:[0-5]?\d){0,2}"
# The seconds in a day, an hour, a minute and a second.
_TIME_UNITS = (86400, 3600, 60, 1)


class _StoreOnce(argparse.Action):
    """An action that stores an option's value, and refuses a second, which would hide the first."""

    _is_given = False

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        if self._is_given:
            parser.error(f"{option_string} is given twice, but takes only one value")
        self._is_given = True
        self._store(namespace, values)

    def _store(self, namespace: argparse.Namespace, value: Any) -> None:
        setattr(namespace, self.dest, value)


class AppendOnce(_StoreOnce):
    """An action that adds an option's one value to a list that it shares with other options."""

    def _store(self, namespace: argparse.Namespace, value: Any) -> None:
        setattr(namespace, self.dest, [*getattr(namespace, self.dest), value])


class StrictParser(argparse.ArgumentParser):
    """A parser that refuses abbreviated and repeated options. It parses one command line."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **settings)
        self.register("action", None, _StoreOnce)  # for every option that names no other action

    def error(self, message: str) -> NoReturn:
        """Raise `InputError` and do not exit, so that under mpirun one rank can report for all."""
        raise InputError(f"{message}\nSee {self.prog} --help")


def suggest_option(argument: str, parser: argparse.ArgumentParser) -> str:
    """Return a sentence that names the option nearest to an unknown argument, or else ''."""
    from phoretic_fem.case.misspelling import nearest  # its package is slow to load

    known = re.findall(r"--([a-z-]+)", parser.format_usage())
    name = argument.partition("=")[0].lstrip("-")
    meant = nearest("pe" if name == "peclet" else name, known)
    return f". Did you mean --{meant}?" if meant else ""


def read_path(text: str) -> Path:
    """Return the path in an argument. An empty one is refused, since it would mean `.`."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def read_seconds(text: str) -> float:
    """Return the seconds in a time as Slurm writes it, except that a bare number is seconds."""
    seconds = 0.0
    if re.fullmatch(_PLAIN_SECONDS, text):
        seconds = float(text)
    elif re.fullmatch(_SLURM_TIME, text):
        counts = re.split("[-:]", text)
        # A time with days may leave out its last parts, and one without them its first.
        units = _TIME_UNITS[: len(counts)] if "-" in text else _TIME_UNITS[-len(counts) :]
        seconds = sum(float(count) * unit for count, unit in zip(counts, units, strict=True))
    if seconds <= 0:
        raise argparse.ArgumentTypeError(
            f"expected a time above 0, as {TIME_FORMATS}, got {text!r}"
        )
    return seconds
