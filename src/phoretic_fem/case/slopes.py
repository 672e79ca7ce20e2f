"""Which keys a steady state has slopes by, how far each is moved, and what moves with it."""

from collections.abc import Iterable

from phoretic_fem.case import units
from phoretic_fem.case.changes import check_changeable
from phoretic_fem.case.schema import Case
from phoretic_fem.case.steadiness import axial_reason, keeps_mesh, starting_value
from phoretic_fem.case.units import WEIGHT_KEYS
from phoretic_fem.errors import InputError

MAX_SLOPES = 200

# A key is moved by the first share of its value, and if that is lost in round-off, by the least
# step. Even then it is moved by no more than the second share, unless it is as good as 0.
_STEP_SHARE = 1e-4
_LEAST_STEP = 1e-7
_MOST_SHARE = 1e-3
_AS_GOOD_AS_ZERO = 1e-8
# These keys may follow a change of the scales, since no steady equation has them. A tube's length
# follows only where it is chosen for the case, and then it makes no difference.
_IDLE_KEYS = ("units.", "time.", "output.", "initial.", "solver.", "physics.force_box")


def check_slopes(
    case: Case, keys: str | Iterable[str], option: str = "--slopes", limit: int = MAX_SLOPES
) -> tuple[str, ...]:
    """Return some keys as a case spells them, or refuse one that cannot vary on one mesh."""
    listed = keys.split(",") if isinstance(keys, str) else list(keys)
    if len(listed) > limit:
        raise InputError(f"{option}: there are more keys than the limit of {limit}")
    if not all(isinstance(key, str) and key.strip() for key in listed):
        raise InputError(f"{option}: expected dotted keys, such as physics.peclet")
    spelt = tuple(case.spelt(key.strip()) for key in listed)
    for key in spelt:
        if spelt.count(key) > 1:
            raise InputError(f"{option} names {key} twice")
        _check_key(case, key)
    return spelt


def changes_scales(case: Case, key: str) -> bool:
    """Tell whether a key acts through the units, and so may move several scaled numbers."""
    if key == "particle.viscosity_ratio":
        return case.units.tension_slope is not None or case.units.mobility is not None
    return key.startswith("units.") and key not in WEIGHT_KEYS


def held_scale_warnings(case: Case, key: str) -> list[str]:
    """Return a warning if a branch in this key holds scaled numbers that the units tie to it."""
    if not changes_scales(case, key):
        return []
    return [
        f"{key}: along a branch Pe, the slip ratio and the scales keep their first values, "
        "though [units] ties them to this key. For the same chemistry at each value, "
        "use sweep --steady"
    ]


def slope_step(key: str, value: float) -> float:
    """Return the change in a key's value over which its slopes are taken."""
    size = abs(value)
    if key.startswith("units."):  # which may be of any size
        return _STEP_SHARE * (size or 1)
    step = max(_STEP_SHARE * size, _LEAST_STEP)
    return min(step, _MOST_SHARE * size) if size > _AS_GOOD_AS_ZERO else step


def slopes_axial_reason(case: Case, method: str, keys: Iterable[str]) -> str:
    """Return why the slopes by some keys keep a steady job on the axis, if they do."""
    moved = [one for key in keys for one in _moved_keys(case, key)]
    return next(filter(None, (axial_reason(case, method, key) for key in ["", *moved])), "")


def _check_key(case: Case, key: str) -> None:
    if not key.startswith("units.") or key in WEIGHT_KEYS:
        starting_value(case, key, "a slope")
        check_changeable(case, key)
    if key in units.implied(case.settings(), given={}):
        raise InputError(f"{key}: [units] fixes it, so name a key of the units instead")
    if not changes_scales(case, key):
        return
    if not case.settings().get(key):
        raise InputError(f"{key}: the case must give it a number other than 0 to start from")
    for moved in _moved_keys(case, key):
        if not keeps_mesh(moved):
            raise InputError(
                f"{key}: it changes {moved}, which has a unit and cannot vary on one mesh. "
                "Give that key as a bare number"
            )
        check_changeable(case, moved)


def _moved_keys(case: Case, key: str) -> list[str]:
    """Return the keys of the steady equations whose scaled values change with one key."""
    if not changes_scales(case, key):
        return [key]
    before = case.settings()
    after = case.replace({key: before[key] + slope_step(key, before[key])}).settings()
    if case.tube.half_length is None:
        after.pop("tube.half_length", None)
    moved = [name for name, value in after.items() if value != before[name]]
    return [name for name in moved if not name.startswith(_IDLE_KEYS)]
