"""The free sphere at Pe = 30 in three dimensions, by a spectral method that takes only spheres.

    python benchmarks/peers/spectral_3d.py DEGREES POINTS STEP END

The solute is a sum of real spherical harmonics below DEGREES, at Chebyshev points in log r. Lamb's
solution gives the flow. The scheme is SBDF2, with diffusion implicit and advection explicit. The
output is one JSON object, with the velocity every 10 units of time.

Coefficients are by m, degree, cosine or sine, and radius. So each transform is one product of
matrices, and so is the implicit solve.
"""

import json
import sys
import time

import numpy as np
from scipy.special import sph_legendre_p_all

PECLET = 30
OUTER_RADIUS = 100
DIPOLE = (0.06, 0.0, 0.08)
QUADRUPOLE = 0.1
REPORT_EVERY = 10
# The first step is made of so many, since the start does not meet the flux condition.
START_STEPS = 8


def radial_grid(count):
    """Return Chebyshev points in log r, from the surface outward, and the matrix of d/dr."""
    x = -np.cos(np.pi * np.arange(count) / (count - 1))
    weights = (-1.0) ** np.arange(count)
    weights[[0, -1]] *= 2
    slope = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(count))
    slope -= np.diag(slope.sum(axis=1))
    stretch = np.log(OUTER_RADIUS) / 2
    r = np.exp(stretch * (x + 1))
    return r, slope / (stretch * r[:, None])


class Sphere:
    """The transforms between harmonics and a grid on which their products leave no alias."""

    def __init__(self, degrees):
        cosines, weights = np.polynomial.legendre.leggauss(3 * degrees // 2)
        self.theta = np.arccos(cosines)
        self.phi = 2 * np.pi * np.arange(3 * degrees) / (3 * degrees)
        tables = sph_legendre_p_all(degrees - 1, degrees - 1, self.theta, diff_n=1)
        value, slope = np.ascontiguousarray(tables[:, :, :degrees].transpose(0, 2, 3, 1))
        self._polar = {
            "value": value,
            "theta": slope,
            "phi": value / np.sin(self.theta)[:, None],
        }
        self._polar_back = np.ascontiguousarray(2 * np.pi * weights * value.transpose(0, 2, 1))

        m = np.arange(degrees)
        angles = np.outer(self.phi, m)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        turned = m[:, None] * np.stack([-np.sin(angles), np.cos(angles)], axis=-1)
        self._around = {"value": waves, "theta": waves, "phi": turned}
        share = np.where(m > 0, 2, 1)[:, None] / len(self.phi)
        self._around_back = (share * waves).reshape(len(self.phi), -1).T.copy()

    def on_grid(self, coefficients, kind):
        """Return a `value`, or its gradient's part along `theta` or `phi`, by φ, θ and radius."""
        modes, degrees, *_ = coefficients.shape
        by_wave = self._polar[kind][:, None] @ coefficients.transpose(0, 2, 1, 3)
        return self._around[kind].reshape(-1, 2 * modes) @ by_wave.reshape(2 * degrees, -1)

    def coefficients(self, grid):
        """Return the coefficients of values by φ, θ and radius."""
        modes = len(self._polar_back)
        by_wave = (self._around_back @ grid).reshape(modes, 2, len(self.theta), -1)
        return (self._polar_back[:, None] @ by_wave).transpose(0, 2, 1, 3)

    def normals(self):
        """Return the unit normal's x, y and z, by φ and θ."""
        sine = np.sin(self.theta)
        cosine = np.outer(np.ones(len(self.phi)), np.cos(self.theta))
        return np.array(
            [np.outer(np.cos(self.phi), sine), np.outer(np.sin(self.phi), sine), cosine]
        )


class Swimmer:
    """The equations of the solute, in the frame of the sphere."""

    def __init__(self, degrees, points):
        self.sphere = Sphere(degrees)
        self.r, self._slope = radial_grid(points)
        r = self.r
        n = np.arange(degrees)[:, None]
        # The flow of the slip ∇ₛY is a profile times ∇ₛY along the spheres, and one times Y across.
        along = np.where(n == 1, 2 / 3 + r**-3 / 3, ((2 - n) * r**-n + n * r ** (-n - 2)) / 2)
        across = np.where(n == 1, 2 / 3 * (1 - r**-3), n * (n + 1) / 2 * (r**-n - r ** (-n - 2)))
        self._along = (along / r)[:, None]  # with the 1/r of the gradient that it multiplies
        self._across = across[:, None]
        radial = self._slope @ self._slope + 2 / r[:, None] * self._slope
        self._laplacians = radial - (n * (n + 1))[..., None] * np.diag(r**-2)

        ones = np.ones((len(self.sphere.phi), len(self.sphere.theta)))
        self._emission = self.sphere.coefficients(ones)[0, 0, 0, 0]
        self._normals = np.array([self.sphere.coefficients(one) for one in self.sphere.normals()])

    def start(self):
        r = self.r
        normals = self.sphere.normals()[..., None]
        grid = 1 / r - 1 / OUTER_RADIUS - np.tensordot(DIPOLE, normals, 1) * (r**-2 - r[-1] ** -2)
        grid += QUADRUPOLE * (1.5 * normals[2] ** 2 - 0.5) * (r**-3 - r[-1] ** -3)
        return self.sphere.coefficients(grid.reshape(len(grid), -1))

    def advection(self, c):
        """Return the coefficients of u·∇c."""
        on_grid = self.sphere.on_grid
        surface = c[..., :1]
        along = surface * self._along
        product = on_grid(surface * self._across, "value") * on_grid(c @ self._slope.T, "value")
        for direction in "theta", "phi":
            product += on_grid(along, direction) * on_grid(c, direction)
        return self.sphere.coefficients(product)

    def implicit_solver(self, rate):
        """Return the function that solves (rate − ∇²/Pe) c = f, with both boundary conditions."""
        matrices = rate * np.eye(len(self.r)) - self._laplacians / PECLET
        matrices[:, 0] = -self._slope[0]
        matrices[:, -1] = np.eye(len(self.r))[-1]
        inverses = np.linalg.inv(matrices).transpose(0, 2, 1).copy()

        def solve(forcing):
            modes, degrees, _, points = forcing.shape
            by_degree = forcing.transpose(1, 0, 2, 3).reshape(degrees, 2 * modes, points)
            by_degree[..., [0, -1]] = 0
            by_degree[0, 0, 0] = self._emission
            return (by_degree @ inverses).reshape(degrees, modes, 2, points).transpose(1, 0, 2, 3)

        return solve

    def velocity(self, c):
        """Return −2 ⟨c n⟩."""
        means = np.where(np.arange(len(c)) > 0, 0.5, 1) / (4 * np.pi)
        return -2 * np.einsum("amlp,mlp,m->a", self._normals[..., 0], c[..., 0], means)


def march(swimmer, step, end):
    """Yield the state after each step."""
    before = now = swimmer.start()
    advection_before = swimmer.advection(before)
    euler = swimmer.implicit_solver(START_STEPS / step)
    for _ in range(START_STEPS):
        now = euler(now * START_STEPS / step - swimmer.advection(now))
    yield now
    solve = swimmer.implicit_solver(1.5 / step)
    for _ in range(round(end / step) - 1):
        advection = swimmer.advection(now)
        new = solve((2 * now - 0.5 * before) / step - 2 * advection + advection_before)
        before = now
        now = new
        advection_before = advection
        yield now


degrees, points = map(int, sys.argv[1:3])
step, end = map(float, sys.argv[3:5])
swimmer = Swimmer(degrees, points)
velocities = []
began = time.process_time()
for count, state in enumerate(march(swimmer, step, end), start=1):
    if count % round(REPORT_EVERY / step) == 0:
        velocities.append(swimmer.velocity(state).tolist())
seconds = (time.process_time() - began) / end
print(json.dumps({"velocities": velocities, "seconds_per_time": seconds}))
