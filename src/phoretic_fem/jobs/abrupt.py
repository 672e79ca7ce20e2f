"""The error of a run that ends just as the particle meets an abrupt change in the force.

U changes abruptly there too. A run and its finer twin may both end on the same side of that
change, and then agree, while the true path has reached the other side.
"""

import numpy as np

from phoretic_fem.case import Case, scope
from phoretic_fem.case.forcefield import ForceField
from phoretic_fem.parallel import Array
from phoretic_fem.results.summary import Summary

# No place is taken to be more certain than this.
_LEAST_PLACE_ERROR = 1e-6
# No body of the unit sphere's volume is moved faster by a unit force than a bubble is.
_GREATEST_MOBILITY = 1.5
# A particle has surely arrived, once it has had the time to cover this many errors of its place.
_ARRIVED = 3.0


def may_change_abruptly(case: Case) -> bool:
    """Tell whether a case's force is more than linear in the particle's motion."""
    return _force_of(case).has_features


def error_from_abrupt_force(run: Summary, finer: Summary, safety: float, error: float) -> float:
    """Return how much U may differ for the force's changes within the error of the final place.

    It bounds the change in a held gap's force as well.

    Args:
        run: The run whose error is wanted.
        finer: The same run at a higher resolution.
        safety: The factor that turns a difference between the two into an error.
        error: The error in U that their difference gives.
    """
    force = _force_of(run.result.case)
    if not force.has_features:
        return 0.0
    times, places, velocities = _course(run)
    place_error = max(safety * _greatest_distance(places, _course(finer)[1]), _LEAST_PLACE_ERROR)
    spread = np.array([0, place_error, place_error, place_error, error])

    def change_at(row: int) -> float:
        point = np.array([times[row], *places[row], velocities[row, 2]])
        return force.abrupt_change(point, spread)

    change = change_at(-1)
    # A particle that has long rested on the jump, or slid along it, has arrived in any case.
    last = len(times) - 1
    near = last
    lag = 1
    while change and near > 0:
        row = max(last - lag, 0)
        if change_at(row) < change / 2:
            travel = np.linalg.norm(velocities[row]) * (times[last] - times[near])
            return 0.0 if travel > _ARRIVED * place_error else _GREATEST_MOBILITY * change
        near = row
        lag *= 2
    return 0.0


def _force_of(case: Case) -> ForceField:
    return ForceField(scope.forces(case), case.parameters)


def _course(run: Summary) -> tuple[Array, Array, Array]:
    """Return the times, places and velocities of a run's rows, and last those of its end."""
    rows = run.result.timeseries
    if run.displacement and run.velocity:
        places = [rows["x"], rows["y"], rows["position"]]
        velocities = [rows["ux"], rows["uy"], rows["speed"]]
    else:
        zeros = np.zeros(len(rows))
        places = [zeros, zeros, rows["position"]]
        velocities = [zeros, zeros, rows["speed"]]
    return (
        np.append(rows["time"], run.time),
        np.vstack([np.transpose(places), run.displacement or [0, 0, run.position]]),
        np.vstack([np.transpose(velocities), run.velocity or [0, 0, run.speed]]),
    )


def _greatest_distance(places: Array, others: Array) -> float:
    """Return how far apart two runs ever were. A wall of force may have rejoined them since."""
    shared = [*range(min(len(places), len(others)) - 1), -1]
    return float(np.linalg.norm(places[shared] - others[shared], axis=1).max())
