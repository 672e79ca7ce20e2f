"""The free swimmer at Pe = 25 and its m = 3 eigenvalue, in pyoomph, which is given a good shift.

    python benchmarks/peers/pyoomph_azimuthal.py [RADIAL_CELLS ANGULAR_CELLS]

Taylor–Hood elements on graded quadrilaterals. The flow is that of the laboratory, and a multiplier
sets the slip. The last line of the output is one JSON object.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyoomph import (
    AxisymmetryBC,
    DirichletBC,
    Equations,
    GlobalLagrangeMultiplier,
    InitialCondition,
    InterfaceEquations,
    MeshTemplate,
    Problem,
)
from pyoomph.equations.navier_stokes import StokesEquations
from pyoomph.expressions import (
    dot,
    exp,
    grad,
    partial_t,
    square_root,
    testfunction,
    var,
    var_and_test,
    vector,
    weak,
)

PECLET, RADIUS, SHIFT = 25, 100, 0.005 + 0.057j
RADIAL, ANGULAR = map(int, sys.argv[1:] or (20, 44))


def place(ring, ray):
    """(ρ, z). The cells are finer at the surface, and at the rear."""
    s, t = ring / RADIAL, ray / ANGULAR
    r, theta = RADIUS ** (s * (0.15 + 0.85 * s)), np.pi * t * (1.5 - 0.5 * t)
    return r * np.sin(theta) * (0 < ray < ANGULAR), r * np.cos(theta)


class Annulus(MeshTemplate):
    def define_geometry(self):
        fluid = self.new_domain("fluid")
        nodes = np.array(
            [
                [self.add_node_unique(*place(i / 2, j / 2)) for j in range(2 * ANGULAR + 1)]
                for i in range(2 * RADIAL + 1)
            ]
        )
        for i in range(0, 2 * RADIAL, 2):
            for j in range(0, 2 * ANGULAR, 2):
                fluid.add_quad_2d_C2(*nodes[i : i + 3, j : j + 3].ravel().tolist())
        sides = (
            ("particle", nodes[0]),
            ("outer", nodes[-1]),
            ("axis", nodes[:, 0]),
            ("axis", nodes[:, -1]),
        )
        for name, line in sides:
            for k in range(0, len(line) - 1, 2):
                self.add_facet_to_boundary(
                    name, line[k : k + 3].tolist(), line[k : k + 3 : 2].tolist()
                )


def speed():
    return var("speed", domain="globals", only_base_mode=True)


class Solute(Equations):
    def define_fields(self):
        self.define_scalar_field("c", "C2")

    def define_residuals(self):
        (c, q), velocity = var_and_test("c"), var("velocity") - vector(0, speed(), 0)
        self.add_residual(weak(PECLET * (partial_t(c) + dot(velocity, grad(c))), q))
        self.add_residual(weak(grad(c), grad(q)))


class Surface(InterfaceEquations):
    def define_fields(self):
        self.define_vector_field("traction", "C2")

    def define_residuals(self):
        (u, w), (c, q), (load, test) = map(var_and_test, ("velocity", "c", "traction"))
        self.add_residual(weak(u - vector(0, speed(), 0) - grad(c), test) + weak(load, w))
        self.add_residual(weak(-1, q))
        self.add_residual(weak(load[1], testfunction("speed", domain="globals")))


began = time.perf_counter()
with Problem() as problem:
    problem.set_output_directory(str(Path(tempfile.gettempdir(), "pyoomph_azimuthal")))
    problem.set_coordinate_system("axisymmetric")
    problem.setup_for_stability_analysis(azimuthal_stability=True, analytic_hessian=False)
    problem.ignore_command_line = True
    problem.set_linear_solver("pardiso")
    problem.set_eigensolver("pardiso")
    problem.quiet()
    rho, z = var("coordinate_x"), var("coordinate_y")
    r = square_root(rho**2 + z**2)
    fluid = StokesEquations() + Solute() + Surface() @ "particle" + AxisymmetryBC() @ "axis"
    fluid += DirichletBC(c=0, velocity_y=0) @ "outer"
    fluid += InitialCondition(c=0.6 * (1 / r - 1 / RADIUS) * exp(-0.2 * (r + z)))
    problem += Annulus()
    problem += fluid @ "fluid" + GlobalLagrangeMultiplier(speed=0) @ "globals"
    problem.initialise()
    problem.get_ode("globals").set_value(speed=0.07)
    problem.solve(max_newton_iterations=30)
    values, _ = problem.solve_eigenproblem(1, shift=SHIFT, azimuthal_m=3, quiet=True)
    found = problem.get_ode("globals").get_value("speed", as_float=True)
value = [values[0].real, abs(values[0].imag)]
print(json.dumps({"speed": found, "eigenvalue": value, "solving": time.perf_counter() - began}))
