"""The rebound from a floor at Pe = 20, in pyoomph, on its moving mesh.

    python benchmarks/peers/pyoomph_rebound.py [RADIAL_CELLS ANGULAR_CELLS STEPS]

Taylor–Hood elements on a bispherical grid, in the laboratory's frame. Each BDF2 step solves for the
flow, the solute and the speed together, by one Newton iteration from an extrapolated guess. The gap
is stepped explicitly, so the nodes' places are known before the step and add no unknowns.

The last line of the output is one JSON object, with the least gap and those at t = 100 and 200.
"""

import itertools
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyint, polyval
from pyoomph import (
    AxisymmetryBC,
    DirichletBC,
    Equations,
    GlobalLagrangeMultiplier,
    MeshTemplate,
    Problem,
)
from pyoomph.equations.ALE import BaseMovingMeshEquations
from pyoomph.equations.navier_stokes import StokesEquations
from pyoomph.expressions import dot, grad, partial_t, square_root, var, var_and_test, weak
from pyoomph_swimmer import Surface

PECLET = 20
FIRST_GAP = 4
DIPOLE = -0.3
END = 200
# The grid is bispherical at this gap, midway through the rebound, and is stretched to the others.
GRID_GAP = 2.5
# The cells are smaller than even ones by these shares, at the particle and in its wake.
SURFACE_GRADING = 0.4
WAKE_GRADING = 0.6
# The guess and the gap's step come from a parabola through this many earlier times.
HISTORY = 3


class Bispherical(MeshTemplate):
    """The fluid between the floor and the particle, but for the cell that reaches to infinity."""

    def __init__(self, radial, angular):
        super().__init__()
        self.cells = radial, angular

    def define_geometry(self):
        radial, angular = self.cells
        surface = np.arccosh(1 + GRID_GAP)

        def node(ring, ray):
            s = ring / (2 * radial)
            t = ray / (2 * angular)
            xi = surface * s * (1 + SURFACE_GRADING * (1 - s))
            eta = np.pi * t * (1 - WAKE_GRADING * (1 - t))
            scale = np.sinh(surface) / (np.cosh(xi) - np.cos(eta))
            rho = scale * np.sin(eta) if t < 1 else 0.0
            return self.add_node_unique(rho, scale * np.sinh(xi))

        fluid = self.new_domain("fluid")
        for row, column in itertools.product(range(radial), range(angular)):
            if row == column == 0:
                continue
            nodes = np.array(
                [[node(2 * row + i, 2 * column + j) for j in range(3)] for i in range(3)]
            )
            fluid.add_quad_2d_C2(*nodes.ravel().tolist())
            sides = [
                ("floor", nodes[0], row == 0),
                ("particle", nodes[-1], row == radial - 1),
                ("axis", nodes[:, 0], column == 0),
                ("axis", nodes[:, -1], column == angular - 1),
                ("outer", nodes[0], (row, column) == (1, 0)),
                ("outer", nodes[:, 0], (row, column) == (0, 1)),
            ]
            for name, line, is_boundary in sides:
                if is_boundary:
                    self.add_facet_to_boundary(name, line.tolist(), line[::2].tolist())


class Solute(Equations):
    def define_fields(self):
        self.define_scalar_field("c", "C2")

    def define_residuals(self):
        c, q = var_and_test("c")
        change = partial_t(c, ALE=True) + dot(var("velocity"), grad(c))
        self.add_residual(weak(PECLET * change, q) + weak(grad(c), grad(q)))


def stretched(heights, gap):
    """Return the grid's heights at another gap. What lies above the gap moves with the particle."""
    below = np.minimum(heights, GRID_GAP)
    return heights - below + gap**2 * below / (gap * below + GRID_GAP * (GRID_GAP - below))


class Rebound(Problem):
    """The particle over the floor. Each solve takes place at `gap`, and starts from any `guess`."""

    def __init__(self, radial, angular):
        super().__init__()
        self.cells = radial, angular
        self.gap = FIRST_GAP
        self.guess = None
        self.set_output_directory(str(Path(tempfile.gettempdir(), "pyoomph_rebound")))
        self.set_coordinate_system("axisymmetric")
        self.ignore_command_line = True
        self.set_c_compiler("system").optimize_for_max_speed()
        self.set_linear_solver("pardiso")
        self.quiet()

    def define_problem(self):
        distance = square_root(var("coordinate_x") ** 2 + var("coordinate_y") ** 2)
        fluid = StokesEquations() + Solute() + BaseMovingMeshEquations()
        # A formula for mesh_y would overwrite the earlier places too, and so the mesh's velocity.
        fluid += DirichletBC(mesh_x=True, mesh_y=True)
        fluid += Surface() @ "particle" + AxisymmetryBC() @ "axis"
        fluid += DirichletBC(velocity_x=0, velocity_y=0) @ "floor"
        fluid += DirichletBC(c=2 / distance) @ "outer"  # the particle and its image
        self += Bispherical(*self.cells)
        self += fluid @ "fluid" + GlobalLagrangeMultiplier(speed=0) @ "globals"

    def actions_before_newton_solve(self):
        for node, height in zip(self.nodes, stretched(self.heights, self.gap), strict=True):
            node.set_x(1, height)
        super().actions_before_newton_solve()
        if self.guess is not None:
            self.set_current_dofs(self.guess)

    def speed(self):
        return self.get_ode("globals").get_value("speed", as_float=True)

    def start(self):
        """Solve for the field of diffusion alone, add the dipole, and solve for their flow."""
        self.initialise()
        mesh = self.get_mesh("fluid")
        self.nodes = list(mesh.nodes())
        self.heights = np.array([node.x(1) for node in self.nodes])
        with self.select_dofs() as dofs:
            dofs.select("fluid/c")
            self.solve()
        solute = mesh.get_nodal_field_indices()["c"]
        for node in self.nodes:
            z = node.x(1) - FIRST_GAP - 1
            node.set_value(solute, node.value(solute) - DIPOLE * z / np.hypot(node.x(0), z) ** 3)
        with self.select_dofs() as dofs:
            dofs.unselect("fluid/c")
            self.solve()
        self.reapply_boundary_conditions()
        self.assign_initial_values_impulsive()

    def march(self, times):
        """Step through some times from the start, and return the gap at each."""
        self.newton_solver_tolerance = np.inf  # which leaves the one iteration that is always taken
        gaps = [self.gap]
        speeds = [self.speed()]
        states = [self.get_current_dofs()[0]]
        for now, step in enumerate(np.diff(times), start=1):
            past = (times[:now][-HISTORY:] - times[now - 1]) / step
            degree = len(past) - 1
            self.gap += step * polyval(1, polyint(polyfit(past, speeds[-HISTORY:], degree)))
            self.guess = polyval(1, polyfit(past, states, degree))
            self.solve(timestep=float(step), do_not_set_IC=True)
            gaps.append(self.gap)
            speeds.append(self.speed())
            states = [*states, self.get_current_dofs()[0]][-HISTORY:]
        return np.array(gaps)


def step_times(steps):
    """Return times whose steps grow from the start, where the solute's layer forms quickly."""
    share = np.linspace(0, 1, steps + 1)
    return 2 * END * share**2 / (1 + share)


def parabola(times, gaps, index):
    """Return the parabola through the gap at an index and the two beside it."""
    near = slice(index - 1, index + 2)
    return np.polynomial.Polynomial.fit(times[near], gaps[near], 2)


radial, angular, steps = map(int, sys.argv[1:] or (12, 10, 110))
times = step_times(steps)
began = time.perf_counter()
with Rebound(radial, angular) as problem:
    problem.start()
    gaps = problem.march(times)
    unknowns = problem.ndof()
turn = parabola(times, gaps, gaps.argmin())
least = turn(turn.deriv().roots()[0])
midway = parabola(times, gaps, np.searchsorted(times, END / 2))(END / 2)
seconds = time.perf_counter() - began
print(json.dumps({"gaps": [least, midway, gaps[-1]], "unknowns": unknowns, "solving": seconds}))
