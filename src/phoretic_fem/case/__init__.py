"""What the user asks for: the keys of a case, how they are read, and formulas.

`reading` turns a file into settings, which `keys` handles by their dotted keys. `sections` gives
each key its type and range, and gathers them in `CaseTables`. `crosschecks` tests those tables
as a whole, and `schema` builds the public `Case` on all of these. Nothing here uses MPI.
"""

from phoretic_fem.case.schema import Case

__all__ = ["Case"]
