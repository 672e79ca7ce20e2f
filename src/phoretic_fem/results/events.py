"""An event of a finished branch, as the start of a boundary in two keys."""

from dataclasses import dataclass
from numbers import Integral
from typing import Self

from phoretic_fem.case import Case
from phoretic_fem.case.ladder import KEYS as MESH_KEYS
from phoretic_fem.case.schema import varying
from phoretic_fem.case.steadiness import Range
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.results.folder import event_file
from phoretic_fem.results.reader import ResultReader, store_of
from phoretic_fem.results.summary import BranchSummary

# Among an event's stored numbers, this is the key's part in the branch's tangent.
KEY_SLOPE = "tangent.key"
_PHYSICAL_TABLES = ("physics", "particle", "parameters", "species", "tube", "walls", "units")
_LISTED_EVENTS = 8


@dataclass(frozen=True)
class StoredEvent:
    """One of the `events` in a branch's summary, with what is needed to take it up again.

    Attributes:
        index: Its place among them.
        kind: A fold, a branch point or a Hopf point.
        m: Its azimuthal wavenumber.
        frequency: That of a Hopf point, and else 0.
        key: The key that the branch varied.
        value: That key's value at the event.
        span: The range of values that the branch covered.
        case: The branch's case.
        fields: The `state` and the branch's `tangent` at the event.
    """

    index: int
    kind: str
    m: int
    frequency: float
    key: str
    value: float
    span: float
    case: Case
    fields: CellFields

    @classmethod
    def of(cls, branch: ResultReader | Case, index: object) -> Self:
        """Read an event of a branch or of a case's `initial.from`, or raise `InputError`."""
        if isinstance(branch, Case):
            if branch.initial.from_ is None:
                raise InputError("--event needs --from, the folder of the branch with the event")
            branch = ResultReader(branch.initial.from_)
        store = store_of(branch)
        summary = branch.summary
        if not isinstance(summary, BranchSummary) or summary.followed:
            raise InputError(f"--event: {store} is not a branch in one key, as continue makes it")
        number = _checked_index(index, summary, str(store))
        if summary.velocity:
            raise InputError(
                "--event: a Krylov method cannot solve at a singular state, so a branch in 3D "
                "has no boundaries. Follow the branch on the axis, with --azimuthal"
            )
        if event_file(number) not in store:
            why = "an event of orbits cannot be followed"
            if "period" not in summary.events[number]:
                why = "an earlier release made it, so follow that branch again"
            raise InputError(f"--event: {store} has no state at its event {number}: {why}")
        event = summary.events[number]
        values = branch.branch[(branch.branch.dtype.names or ())[0]]
        return cls(
            index=number,
            kind=event["kind"],
            m=event.get("m", 0),
            frequency=event.get("frequency", 0.0),
            key=summary.key,
            value=event["value"],
            span=float(values.max() - values.min()),
            case=branch.case,
            fields=store.fields(event_file(number)),
        )

    def plan(self, case: Case, key: str, end: object) -> tuple[Case, Range]:
        """Return a case at this event, and the range of the second key. Refuse other physics."""
        changes: dict[str, object] = {self.key: self.value}
        theirs = self.case.replace(changes).settings()
        if case.mesh.tolerance:  # the branch has chosen the mesh
            changes |= {name: theirs[name] for name in MESH_KEYS if not case.mesh.file}
            changes["mesh.degree"] = theirs["mesh.degree"]
        if case.tube.half_length is None and "tube.half_length" in theirs:
            changes["tube.half_length"] = theirs["tube.half_length"]
        case = case.replace(changes)
        ours = case.settings()
        for name in sorted({*ours, *theirs}):
            if name.partition(".")[0] in _PHYSICAL_TABLES and ours.get(name) != theirs.get(name):
                raise InputError(
                    f"{name} is {theirs.get(name, 'unset')} on the branch and "
                    f"{ours.get(name, 'unset')} here, so the event would lie elsewhere"
                )
        if case.spelt(key) == self.key:
            raise InputError(f"--vary: {self.key} is the branch's own key, and is solved for")
        extent = Range.of(case, key, end)
        return varying(case, self.key, extent.key), extent


def check_event_options(**options: object) -> None:
    """Refuse any of an ordinary branch's options that is given with `--event`."""
    for name, value in options.items():
        if value:
            raise InputError(f"--{name} is for a branch in one key, and does not go with --event")


def _checked_index(index: object, summary: BranchSummary, source: str) -> int:
    events = summary.events
    if (
        isinstance(index, Integral)
        and not isinstance(index, bool)
        and 0 <= int(index) < len(events)
    ):
        return int(index)
    listed = [
        f"{number} is a {event['kind']} at {event['value']:.7g}"
        for number, event in enumerate(events[:_LISTED_EVENTS])
    ]
    known = f"Of its {len(events)}, {', '.join(listed)}" if events else "It has none"
    raise InputError(f"--event: {source} has no event {index!r}. {known}")
