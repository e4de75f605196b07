"""How uncertain a sample size is, because the registry that it was planned from is a sample.

The size that a trial needs is nearly proportional to ``V / d^2``, where V is the variance of the
estimate times the number of patients, and d is the true effect's distance from the null. Both
follow from the fitted population, with no simulation. A delete-a-group jackknife of the registry
(Kott 2001) gives the standard error of ``log(V / d^2)``, and so a range for the size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._core.response import Response
from .population.base import Estimand, Population, VarianceComponents
from .population.follow_up import Timing
from .population.patients import Registry

LEVEL = 0.8
_GROUPS = 20
_MOST_ROWS = 5000  # a larger registry is subsampled, and the standard error is scaled down
_UNADJUSTED = ("unadjusted", "ipw", "dynamic_borrowing", "robust_prior")


class Fitted(NamedTuple):
    population: Population
    registry: Registry


class Target(NamedTuple):
    """The trial whose size is wanted."""

    true_effect: float
    given_as: Estimand  # the scale of ``true_effect``
    tested: Estimand
    null: float
    allocation: float


@dataclass(frozen=True, eq=False)
class Jackknife:
    """Refits a population to its registry's patients, once and only if a range is asked for."""

    population: Population
    response: Response
    registry: Registry

    @cached_property
    def _fits(self) -> list[Fitted]:
        """The fit to all the rows that are used, and then the fit without each group of them."""
        rows = np.random.default_rng(0).permutation(len(self.registry.probability))[:_MOST_ROWS]
        group = np.arange(len(rows)) % _GROUPS
        # The trial keeps its length, even if its default came from a patient who is left out.
        given = self.population.arguments
        timing = Timing(**{name: given[name] for name in Timing._fields if name in given})
        fits = []
        for kept in (rows, *(rows[group != g] for g in np.unique(group))):
            subset = self.registry.take(kept)
            fits.append(
                Fitted(self.population.fit(self.response.take(kept), subset, timing)[0], subset)
            )
        return fits

    def size_factors(self, method: str, target: Target) -> tuple[float, float]:
        """Give the ends of the range, as multiples of the size that the simulation found.

        They are ``exp(b -+ t se)``, where b corrects the overfitting of the registry's regression.
        The range is widened if need be to hold the size that was found.
        """
        (whole, *replicates), n_rows = self._fits, len(self.registry.probability)
        values = np.array([_log_size(fit, method, target) for fit in replicates])
        k, share_used = len(values), len(whole.registry.probability) / n_rows
        half_width = stdtrit(k - 1, (1 + LEVEL) / 2) * np.sqrt((k - 1) * values.var() * share_used)
        optimism = (whole.registry.design.matrix.shape[1] - 1) / n_rows
        shift = _log_size(whole, method, target, min(optimism, 0.9))
        shift -= _log_size(whole, method, target)
        return float(np.exp(min(shift - half_width, 0))), float(np.exp(max(shift + half_width, 0)))


def _log_size(fit: Fitted, method: str, target: Target, optimism: float = 0.0) -> float:
    """Give ``log(V / d^2)``, with ``V = v1 / allocation + v0 / (1 - allocation)``.

    Each v is the variance of a patient's outcome that the method leaves unexplained.
    """
    population = fit.population
    offset = population.offset("true_effect", target.true_effect, target.given_as)
    distance = population.effect(offset, target.tested) - target.null
    arms = population.variance_components(offset, target.tested)
    v1, v0 = (_unexplained(arm, fit.registry, method, optimism) for arm in arms)
    return float(np.log((v1 / target.allocation + v0 / (1 - target.allocation)) / distance**2))


def _unexplained(
    arm: VarianceComponents, registry: Registry, method: str, optimism: float
) -> float:
    """Give the residual variance, plus the variance of any predictions that the method ignores.

    A regression with p slopes and n patients attributes about ``optimism = p / n`` of the residual
    variance to the covariates. That share is moved back.
    """
    residual = arm.residual if arm.df_corrected else arm.residual / (1 - optimism)
    centred = arm.predictions - arm.probability @ arm.predictions
    ignored = 0.0
    if method in _UNADJUSTED:
        ignored = arm.probability @ centred**2
    elif method == "lean_ancova":
        x = registry.covariates.matrix
        x = (x - arm.probability @ x)[:, np.ptp(x[arm.probability > 0], axis=0) > 0]
        by_column = ((arm.probability * centred) @ x) ** 2 / (arm.probability @ x**2)
        ignored = arm.probability @ centred**2 - by_column.max(initial=0.0)
    return float(residual + max(ignored - optimism * residual, 0.0))
