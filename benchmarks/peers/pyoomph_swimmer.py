"""The free swimmer in pyoomph, which is given a good guess.

Taylor–Hood elements on graded quadrilaterals. The flow is that of the laboratory, and a multiplier
sets the slip.
"""

import tempfile
from contextlib import contextmanager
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

RADIUS = 100


class Annulus(MeshTemplate):
    def __init__(self, radial, angular):
        super().__init__()
        self.cells = radial, angular

    def define_geometry(self):
        radial, angular = self.cells

        def place(ring, ray):
            """(ρ, z). The cells are finer at the surface, and at the rear."""
            s, t = ring / radial, ray / angular
            r, theta = RADIUS ** (s * (0.15 + 0.85 * s)), np.pi * t * (1.5 - 0.5 * t)
            return r * np.sin(theta) * (0 < ray < angular), r * np.cos(theta)

        fluid = self.new_domain("fluid")
        nodes = np.array(
            [
                [self.add_node_unique(*place(i / 2, j / 2)) for j in range(2 * angular + 1)]
                for i in range(2 * radial + 1)
            ]
        )
        for i in range(0, 2 * radial, 2):
            for j in range(0, 2 * angular, 2):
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
    def __init__(self, peclet):
        super().__init__()
        self.peclet = peclet

    def define_fields(self):
        self.define_scalar_field("c", "C2")

    def define_residuals(self):
        (c, q), velocity = var_and_test("c"), var("velocity") - vector(0, speed(), 0)
        self.add_residual(weak(self.peclet * (partial_t(c) + dot(velocity, grad(c))), q))
        self.add_residual(weak(grad(c), grad(q)))


class Surface(InterfaceEquations):
    def define_fields(self):
        self.define_vector_field("traction", "C2")

    def define_residuals(self):
        (u, w), (c, q), (load, test) = map(var_and_test, ("velocity", "c", "traction"))
        self.add_residual(weak(u - vector(0, speed(), 0) - grad(c), test) + weak(load, w))
        self.add_residual(weak(-1, q))
        self.add_residual(weak(load[1], testfunction("speed", domain="globals")))


@contextmanager
def swimmer(peclet, cells, off_axis=False):
    """The solved problem, and its speed."""
    with Problem() as problem:
        problem.set_output_directory(str(Path(tempfile.gettempdir(), "pyoomph_swimmer")))
        problem.set_coordinate_system("axisymmetric")
        if off_axis:
            problem.setup_for_stability_analysis(azimuthal_stability=True, analytic_hessian=False)
        problem.ignore_command_line = True
        problem.set_linear_solver("pardiso")
        problem.set_eigensolver("pardiso")
        problem.quiet()
        rho, z = var("coordinate_x"), var("coordinate_y")
        r = square_root(rho**2 + z**2)
        fluid = (
            StokesEquations() + Solute(peclet) + Surface() @ "particle" + AxisymmetryBC() @ "axis"
        )
        fluid += DirichletBC(c=0, velocity_y=0) @ "outer"
        fluid += InitialCondition(c=0.6 * (1 / r - 1 / RADIUS) * exp(-0.2 * (r + z)))
        problem += Annulus(*cells)
        problem += fluid @ "fluid" + GlobalLagrangeMultiplier(speed=0) @ "globals"
        problem.initialise()
        problem.get_ode("globals").set_value(speed=0.07)
        problem.solve(max_newton_iterations=30)
        yield problem, problem.get_ode("globals").get_value("speed", as_float=True)
