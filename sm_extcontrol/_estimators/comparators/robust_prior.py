"""The robust meta-analytic-predictive prior (Schmidli et al. 2014), as a comparator.

The control arm's prior mixes the MAP prior with a vague prior, and the treated arm has the vague
prior alone. No covariate is used. See "The robust prior" in docs/method.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ..._core.arrays import Array
from ..._core.effects import Effect
from ..._core.errors import EstimationError
from ..._core.families import BINOMIAL, POISSON, Family
from ..._core.inference.base import LARGER, Inference
from ..._core.notes import Note
from ..._core.options import Settings
from ..estimates import PatientLevelAnalysis
from .likelihoods import Likelihood, unadjusted_arms
from .map_prior import GridDensity, map_prior

# The SD of one observation on the link scale: a patient with a risk of a half, and one event.
_UNIT_SD = {BINOMIAL.name: 2.0, POISSON.name: 1.0}
# In standard errors. The points are closest near zero, and reach far for an arm with no events.
_POINTS = 4 * np.sinh(np.linspace(-3, 3, 1201))
_NEGLIGIBLE = 1e-4  # posterior probability of a mean at which a ratio is undefined


@dataclass(frozen=True)
class EffectPosterior(Inference):
    """The posterior of the treated arm's term minus the control arm's, on the effect's scale.

    ``estimate`` is its median and ``std_err`` its SD. ``tail`` is the posterior probability of the
    null hypothesis, so that ``limit`` gives the equal-tailed credible interval.
    """

    treated: Array  # increasing values of the treated arm's term
    treated_intervals: Array  # the probability between each value and the next
    control: Array  # values of the control arm's term
    control_weights: Array

    @cached_property
    def _treated_tails(self) -> dict[bool, Array]:
        """The probability below each value, and above it, each summed from its own small end."""
        below = np.append(0.0, self.treated_intervals.cumsum())
        return {True: below, False: np.append(self.treated_intervals[::-1].cumsum()[::-1], 0.0)}

    def tail(self, null: float, side: int) -> float:
        tails = np.interp(null + self.control, self.treated, self._treated_tails[side == LARGER])
        return min(float(self.control_weights @ tails), 1.0)

    def limit(self, level: float, side: int) -> float:
        low, high = self.treated[0] - self.control.max(), self.treated[-1] - self.control.min()
        return brentq(
            lambda null: self.tail(null, side) - level, low, high, xtol=1e-9 * self.std_err
        )


def robust_prior(
    analysis: PatientLevelAnalysis, settings: Settings
) -> tuple[EffectPosterior, list[Note]]:
    """Update the robust prior with the trial's two arms, and give the effect's posterior."""
    arms = unadjusted_arms(analysis)
    family = arms.history.family
    unit_sd = _UNIT_SD.get(family.name, arms.patient_sd)
    prior = map_prior(arms.history, unit_sd, settings.tau_scale)
    vague = _vague_prior(family, float(prior.quantile(0.5)), unit_sd)
    treated = _conjugate(vague + arms.treated)
    control = _mixture(prior, vague, arms.control, settings.vague_weight)
    return _effect_posterior(analysis.options.effect, family, treated, control), arms.notes


def _vague_prior(family: Family, centre: float, unit_sd: float) -> Likelihood:
    """Give the conjugate prior with about one observation's information.

    It is uniform for a risk. For a rate it is exponential with the mean ``exp(centre)``, and for a
    mean it is normal about ``centre`` with the SD ``unit_sd``.
    """
    if family is BINOMIAL:
        total, size = 1.0, 2.0
    elif family is POISSON:
        total, size = 1.0, np.exp(-centre)
    else:
        total, size = centre / unit_sd**2, unit_sd**-2
    return Likelihood(family, np.array([total]), np.array([size]))


def _conjugate(posterior: Likelihood) -> GridDensity:
    """Tabulate a conjugate posterior."""
    estimate, variance = posterior.normal_approximation()
    points = estimate + np.sqrt(variance) * _POINTS
    return GridDensity(points, posterior.log(points))


def _mixture(
    prior: GridDensity, vague: Likelihood, control: Likelihood, vague_weight: float
) -> GridDensity:
    """Tabulate the control arm's posterior, on points that resolve both prior and likelihood."""
    points = np.union1d(prior.points, _conjugate(vague + control).points)
    with np.errstate(divide="ignore"):
        log_weights = np.log([1 - vague_weight, vague_weight])
    log_prior = np.logaddexp(
        log_weights[0] + np.interp(points, prior.points, prior.log_density, -np.inf, -np.inf),
        log_weights[1] + vague.log(points) - vague.log_integral(),
    )
    return GridDensity(points, log_prior + control.log(points))


def _effect_posterior(
    effect: Effect, family: Family, treated: GridDensity, control: GridDensity
) -> EffectPosterior:
    """Take the arms' independent posteriors to the effect's scale, and subtract them."""
    arms = [_on_scale(effect, family, arm) for arm in (treated, control)]
    if not effect.compares:  # the control mean itself, less nothing
        arms = [arms[1], (np.zeros(2), np.ones(1))]
    variance = 0.0
    for values, intervals in arms:
        midpoints = (values[1:] + values[:-1]) / 2
        variance += intervals @ (midpoints - intervals @ midpoints) ** 2
    (values, intervals), (control_values, weights) = arms
    posterior = EffectPosterior(
        np.nan,
        float(np.sqrt(variance)),
        values,
        intervals,
        (control_values[1:] + control_values[:-1]) / 2,
        weights,
    )
    return replace(posterior, estimate=posterior.limit(0.5, LARGER))


def _on_scale(effect: Effect, family: Family, arm: GridDensity) -> tuple[Array, Array]:
    """Give an arm's points on the effect's scale, and the probabilities between them."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = (
            arm.points if effect.scale is family else effect.scale.link(family.mean(arm.points))
        )
    intervals = arm.intervals
    kept = np.flatnonzero(np.isfinite(values[1:]) & np.isfinite(values[:-1]) & (intervals > 1e-30))
    if intervals[kept].sum() < 1 - _NEGLIGIBLE:
        raise EstimationError(
            f"The posterior of an arm's mean reaches values where the {effect.measure} is "
            "undefined.",
            "Use effect='difference', or the outcome's own family.",
        )
    intervals = intervals[kept[0] : kept[-1] + 1]
    return values[kept[0] : kept[-1] + 2], intervals / intervals.sum()
