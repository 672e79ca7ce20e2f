"""The names that a user may give to species and parameters."""

from phoretic_fem.case.formula import CONSTANTS, FUNCTIONS, folded
from phoretic_fem.case.sections import CaseTables
from phoretic_fem.case.values import excerpt
from phoretic_fem.case.variables import AROUND, MOTION, SURFACE_PLACE

MAX_SPECIES = 8  # besides c
MAX_PARAMETERS = 100
MAX_NAME_LENGTH = 40

# A species gets a field and a column of its name in the results, and a parameter may get a column.
_FIELDS = (
    "concentration streamfunction vorticity velocity velocity_z velocity_rho velocity_phi "
    "pressure slip"
)
_COLUMNS = (
    "time force c0 c1 c2 peclet stable stable_in_3d growth_rate event sherwood speed_si status "
    "folder message period amplitude ux uy qw qx qy qz"
)
# Each reserved name, with what it already stands for.
_RESERVED = {
    **dict.fromkeys(_FIELDS.split(), "a field's name"),
    **dict.fromkeys(_COLUMNS.split(), "a column's name"),
    **dict.fromkeys(FUNCTIONS, "a function of the formulas"),
    **dict.fromkeys(CONSTANTS, "a constant of the formulas"),
    **dict.fromkeys(("and", "or", "not"), "an operator of the formulas"),
    **dict.fromkeys(("c", "t", *AROUND, *SURFACE_PLACE, *MOTION), "a formula's variable"),
}


def check_names(case: CaseTables) -> None:
    """Raise `ValueError` for too many species or parameters, or for a malformed or taken name."""
    taken = dict(_RESERVED)
    for table, names, limit in [
        ("species", list(case.species), MAX_SPECIES),
        ("parameters", list(case.parameters), MAX_PARAMETERS),
    ]:
        if len(names) > limit:
            raise ValueError(f"{table}: there are {len(names)}, and the limit is {limit}")
        for name in names:
            if not name.isidentifier() or len(name) > MAX_NAME_LENGTH:
                raise ValueError(
                    f"{table}.{excerpt(name)}: a name is of letters, digits and _, with no digit "
                    f"first, and of at most {MAX_NAME_LENGTH} characters"
                )
            word = folded(name)
            if word in taken:
                reason = taken[word]
                if word != name:
                    reason += ", and formulas ignore letter case"
                raise ValueError(f"{table}.{name}: the name is taken: {word} is {reason}")
            taken[word] = f"that of {table}.{name}"
