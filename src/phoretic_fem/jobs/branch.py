"""The job `continue`: follow a branch of steady states, of orbits, or of one and then the other."""

from phoretic_fem.case.steadiness import Range, changing_key
from phoretic_fem.errors import Interrupted, SolverError
from phoretic_fem.jobs.job import Job
from phoretic_fem.jobs.logbook import Logbook
from phoretic_fem.jobs.orbit import period_in
from phoretic_fem.jobs.orbit_branch import OrbitBranch
from phoretic_fem.jobs.steady import opened
from phoretic_fem.jobs.steady_branch import SteadyBranch
from phoretic_fem.parallel import on_root
from phoretic_fem.results.summary import BranchSummary, Status


def follow(
    job: Job, method: str, extent: Range, switch: bool, azimuthal: int, orbits: bool = False
) -> BranchSummary:
    """Follow a branch through a range. The arguments are those of `Simulation.continuation`."""
    request = {"command": "continue", "method": method, "switch": switch, "azimuthal": azimuthal}
    request |= {"vary": extent.key, "to": extent.end, "orbits": orbits}
    with opened(job, request, steady=not orbits) as work:
        book = Logbook(work, extent)
        record = book.record
        is_resumed = bool(record.rows)
        steady_branch = None
        orbit_branch = None
        if _begins_steady(book, orbits):
            steady_branch = SteadyBranch(book, switch and not orbits, azimuthal, orbits)

        def summary(status: Status, message: str = "") -> BranchSummary | None:
            branch = orbit_branch if record.reach else steady_branch
            return branch.summary(status, message) if branch else None

        try:
            # Every job takes a step, so that one which is requeued again and again still ends.
            work.may_stop = not (is_resumed or steady_branch)
            if steady_branch:
                steady_branch.follow()
            if orbits and steady_branch and not record.gain:
                raise SolverError("there is no Hopf point, and so no orbit, up to the branch's end")
            if orbits:
                work.may_stop |= not is_resumed
                orbit_branch = OrbitBranch(book, switch)
                orbit_branch.follow()
        except (SolverError, Interrupted) as error:
            if not record.rows:
                raise
            reached = book.value(book.point.state[-1])
            told = type(error)(f"{error}, at {extent.name} = {reached:.7g}")
            has_failed = isinstance(error, SolverError)
            told.summary = summary("failed" if has_failed else "interrupted", str(told))
            raise told from None
        done = summary("done")
        assert done is not None
        return work.output.conclude(done, job.case)


def _begins_steady(book: Logbook, orbits: bool) -> bool:
    """Tell whether a job's first point is a steady state, and not an orbit."""
    job = book.work.job
    if book.record.rows:
        return not book.record.reach
    if not orbits:
        return True
    if changing_key(job.case):
        return False
    return not job.period and not on_root(job.comm, lambda: period_in(job.case.initial.from_))
