import numpy as np
from pytest import approx
from scipy.optimize import lsq_linear

from epithresh.engine.least_squares import minimise


def test_bounded_linear_problems_match_scipy():
    generator = np.random.default_rng(0)
    matrices, targets = generator.normal(size=(60, 8, 5)), 2 * generator.normal(size=(60, 8))

    def residuals(points, rows):
        return np.einsum("rmv,rv->rm", matrices[rows], points) - targets[rows], matrices[rows]

    found = minimise(residuals, generator.uniform(size=(60, 5)), np.zeros(5), np.ones(5))
    wanted = [lsq_linear(a, b, (0, 1), method="bvls").x for a, b in zip(matrices, targets, strict=True)]
    assert found.converged.all()
    assert found.points == approx(np.array(wanted), abs=1e-6)


def test_a_curved_valley_with_a_held_variable_and_a_bad_start():
    def rosenbrock(points, _):
        x, y = points.T
        values = np.column_stack([100 * (y - x**2), np.where(x < -1.9, np.nan, 1 - x)])
        return values, np.array([[-200 * x, 100 + 0 * x], [-1 + 0 * x, 0 * x]]).transpose(2, 0, 1)

    lower, upper = np.array([[-2, -2], [0.5, -2], [-2, -2]]), np.array([[2, 2], [0.5, 2], [2, 2]])
    found = minimise(rosenbrock, np.array([[-1.2, 1], [0, 0], [-2, 0]]), lower, upper)
    assert found.points[:2] == approx(np.array([[1, 1], [0.5, 0.25]]), abs=1e-7)
    assert found.converged.tolist() == [True, True, False]
    assert found.costs[2] == np.inf
