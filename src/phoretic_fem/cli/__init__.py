"""The command line: it parses, calls and prints."""

from phoretic_fem.cli.commands import main

__all__ = ["main"]
