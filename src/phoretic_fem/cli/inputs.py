"""Turn parsed options into a job's inputs. A resumed job takes what is left out from its folder."""

import json
import os
import time
from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phoretic_fem.errors import InputError

if TYPE_CHECKING:
    from phoretic_fem.case import Case


def load_case(options: Namespace, stored_settings: Mapping[str, Any] | None = None) -> "Case":
    """Return the case that CASE, --set, --pe and --from give.

    A job that is resumed without a CASE starts from the `stored_settings` if there are any, as
    for a sweep, and otherwise from the case in its folder.
    """
    from phoretic_fem.case import Case, keys, reading  # its package is slow to load
    from phoretic_fem.case.schema import KEYS

    path = options.case
    overrides = {}
    inherits = path is None and _is_resumed(options)
    if inherits and stored_settings is not None:
        overrides = dict(stored_settings)
    elif inherits and os.path.exists(options.out / "case.toml"):  # noqa: PTH110 (never raises)
        path = options.out / "case.toml"

    for assignment in options.assignments:
        key, value = reading.parse_assignment(assignment)
        # Spread tables into their keys, so that a later one does not hide all of an earlier one.
        overrides |= keys.flatten({key: value}, KEYS)

    case = Case.load(path, overrides)
    is_default = path is None and not overrides
    if inherits and is_default and options.command != "sweep":
        return case.doubted(
            f"there is nothing to resume in {options.out}, and no case was given, "
            "so this is the default case from its start"
        )
    return case


def with_case_of_start(options: Namespace) -> Namespace:
    """Return the options with the case in the folder of --from, if they name or resume no other."""
    has_own = _is_resumed(options) and os.path.exists(options.out / "case.toml")  # noqa: PTH110
    starts = [text for text in options.assignments if text.startswith("initial.from=")]
    if options.case or has_own or not starts:
        return options
    path = Path(starts[-1].partition("=")[2], "case.toml")
    return Namespace(**(vars(options) | {"case": path})) if path.is_file() else options


def stored_request(options: Namespace, file_name: str) -> dict[str, Any]:
    """Return what a resumed job was first asked to do, from a JSON file in its folder.

    The result is empty if the job is not resumed, or if that file cannot be read.
    """
    if _is_resumed(options):
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((options.out / file_name).read_bytes()))
    return {}


def with_defaults(options: Namespace, **defaults: Any) -> Namespace:
    """Return the options, with those that were left out taken from the resumed job or `defaults`.

    An option whose default is None is required, and `InputError` is raised if it stays unknown.
    """
    fallbacks = defaults
    stored = stored_request(options, "job.json")
    if stored.get("command") == options.command:
        fallbacks = defaults | stored

    values = dict(vars(options))
    for name in defaults:
        if values[name] is None or values[name] is False:  # but 0 is a value that was given
            values[name] = fallbacks[name]
    missing = [f"--{name}" for name in defaults if values[name] is None]
    if missing:
        raise InputError(f"{options.command} needs {' and '.join(missing)}")
    return Namespace(**values)


def job_arguments(options: Namespace, started: float) -> dict[str, Any]:
    """Return the keyword arguments that every job takes.

    The wall time is what is left of it, for a program that `started` at this monotonic time.
    """
    wall_time = options.wall_time
    if wall_time is not None:
        wall_time -= time.monotonic() - started
    return {"resume": options.resume, "wall_time": wall_time, "quiet": options.quiet}


def _is_resumed(options: Namespace) -> bool:
    return getattr(options, "resume", False) and options.out is not None
