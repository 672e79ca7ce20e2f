"""The checks of one model, gathered for the jobs and observers that report them."""

import functools

from phoretic_fem.checks import filling
from phoretic_fem.checks.boundaries import boundary_warnings
from phoretic_fem.checks.resolution import Resolution
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array

_ROUND_OFF = 1e-12  # as a share of the natural size of c


class Diagnostics:
    """Finds the reasons to distrust a mesh or a state. All ranks call each method.

    Attributes:
        mesh_warnings: Those that the mesh's shape gives, before anything is solved.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.mesh_warnings = list(model.domain.warnings)
        for boundary in model.surroundings:
            self.mesh_warnings += boundary.mesh_warnings()

    @functools.cached_property
    def resolution(self) -> Resolution:
        """Measures how well the mesh resolves a state."""
        return Resolution(self._model)

    def boundary_warnings(
        self, state: Array, is_steady: bool, has_start: bool = False
    ) -> list[str]:
        """Warn of each boundary that a state feels, though it should not.

        A state that `has_start` may still hold the 1/r of its start.
        """
        return boundary_warnings(self._model, self._model.mean(state), is_steady, has_start)

    def background_warnings(self, state: Array) -> list[str]:
        """Warn of each background that is below 0 at the particle, if a formula uses it."""
        model = self._model
        warnings = []
        for name in model.background.levels:
            level = model.numbers[name_of(name, "far")] + model.background.level(name, state)
            formulas = model.coefficients.formulas.values()
            if level < -_ROUND_OFF * model.unit and any(name in one.names for one in formulas):
                warnings.append(
                    f"the background of {name} has fallen below 0 at the particle, "
                    "and a formula uses it there"
                )
        return warnings

    def check_outflow(self, state: Array) -> None:
        """Raise if a state at Pe = 0 seems steady only because the solve let a surplus out."""
        filling.check_still(self._model, state)
