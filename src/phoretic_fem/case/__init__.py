"""What the user asks for: the keys, how they are read, and formulas."""

from phoretic_fem.case.schema import Case

__all__ = ["Case"]
