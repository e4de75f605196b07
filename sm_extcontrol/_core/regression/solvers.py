"""Newton's method for the working models, on an orthonormal basis.

A solver returns ``None`` where the optimum is at infinity.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..families import Family, exp
from .linalg import gram, inverse, inverse_root

# Maps the linear predictor to the objective, and to each row's score and curvature.
Objective = Callable[[Array], tuple[float, Array, Array]]

_MAX_STEPS = 60
# Root mean square change of the linear predictor. Convergence is quadratic, so the
# error after a step this small is about its square.
_CONVERGED = 1e-6
# A coefficient is taken to diverge once its standard error has grown by this factor.
_DIVERGENCE = 1e5


def maximize(
    z: Array,
    objective: Objective,
    coef: Array,
    safe_curvature: Callable[[Array], Array] | None = None,
) -> Array | None:
    """Maximize the objective by Newton's method with step halving, starting at ``coef``.

    ``safe_curvature``, such as Gauss-Newton's, replaces the Hessian wherever that is indefinite.
    """
    linear = z @ coef
    value, score, curvature = objective(linear)
    limit = None
    for _ in range(_MAX_STEPS):
        root = inverse_root(gram(z, curvature))
        is_newton_step = root is not None
        if root is None and safe_curvature is not None:
            root = inverse_root(gram(z, safe_curvature(linear)))
        if root is None:
            return None
        largest_std_err = np.abs(root).max()
        limit = limit or _DIVERGENCE * largest_std_err
        if not largest_std_err < limit:
            return None
        step = root @ (score @ z @ root)
        if is_newton_step and step @ step < _CONVERGED**2:
            return coef + step
        lowest_accepted = value - 1e-10 * abs(value)
        for _ in range(40):
            linear = z @ (coef + step)
            value, score, curvature = objective(linear)
            if value >= lowest_accepted:
                break
            step /= 2
        else:
            return None
        coef = coef + step
    return None


def linear_model(z: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    """Give the weighted least squares coefficients, and the inverse of ``z' W z``."""
    bread = inverse(gram(z, weight))
    coef = bread @ ((weight * y) @ z)
    # One refinement recovers the digits that very uneven weights cost.
    return coef + bread @ ((weight * (y - z @ coef)) @ z), bread


def likelihood(z: Array, y: Array, weight: Array, family: Family) -> Array | None:
    """Solve ``sum w (y - mean) z = 0`` for a binary or count outcome."""
    average = weight @ y / weight.sum()
    if not family.low < average < family.high or y.max() == family.low:
        return None
    weighted_y = weight * y

    def objective(linear: Array) -> tuple[float, Array, Array]:
        mean = family.mean(linear)
        value = float(weighted_y @ linear - weight @ family.cumulant(linear, mean))
        return value, weighted_y - weight * mean, weight * family.slope(mean)

    return maximize(z, objective, z.mean(0) * family.link(average))


def least_squares(z: Array, y: Array, weight: Array, family: Family, start: Array) -> Array | None:
    """Minimize ``sum w (y - mean)^2``, where the mean is the inverse link of ``z coef``."""

    def objective(linear: Array) -> tuple[float, Array, Array]:
        mean = family.mean(linear)
        slope, residual = family.slope(mean), y - mean
        curvature = weight * (slope**2 - residual * family.bend(mean))
        return -float(weight @ residual**2) / 2, weight * slope * residual, curvature

    def gauss_newton(linear: Array) -> Array:
        return weight * family.slope(family.mean(linear)) ** 2

    return maximize(z, objective, start, gauss_newton)


def calibration(z: Array, target: Array, donor: Array) -> Array | None:
    """Find b such that the donor rows, weighted by ``exp(z b)``, match the target's totals."""

    def objective(linear: Array) -> tuple[float, Array, Array]:
        weight = donor * exp(linear)
        return float(target @ linear - weight.sum()), target - weight, weight

    return maximize(z, objective, z.mean(0) * np.log(target.sum() / donor.sum()))
