"""The marginal log hazard ratio, after Ye, Shao and Yi (2024)."""

import numpy as np
from scipy.optimize import brentq

from ..._common.arrays import Array, Mask
from ..._common.errors import EstimationError
from ..._common.families import expit
from .kaplan_meier import RiskSets, from_the_end

_WIDEST = 50.0


def score_residuals(time: Array, event: Mask, weight: Array, treated: Mask) -> Array:
    """Give outcomes whose difference in means is Cox's estimate, with Breslow's ties."""
    sets = RiskSets.of(time, event, weight)
    own, k = sets.own, len(sets.times)
    arms = [treated, ~treated]
    at_risk = np.array([from_the_end(np.bincount(own, weight * arm, k)) for arm in arms])
    events = np.array([np.bincount(own, weight * event * arm, k) for arm in arms])
    # Only an event with both arms at risk says anything about their ratio.
    telling = (at_risk > 0).all(0) & (sets.events > 0)
    totals = events[:, telling].sum(1)
    if not totals.all():
        raise EstimationError(
            f"The {('control' if totals[0] else 'treated')} arm has no events while the other is "
            "at risk, so the hazard ratio is zero or infinite.",
            "Use effect='rmst_difference' or 'survival_difference'.",
        )
    count, at_risk = sets.events[telling], at_risk[:, telling]
    odds = np.log(at_risk[0] / at_risk[1])
    estimate = brentq(lambda b: totals[0] - count @ expit(odds + b), -_WIDEST, _WIDEST, xtol=1e-14)
    p = expit(odds + estimate)
    variance = count * p * (1 - p)

    out = np.empty(len(time))
    for arm, surprise, size, centre in zip(arms, (1 - p, p), at_risk, (estimate, 0.0), strict=True):
        jump, expected = np.zeros((2, k))
        jump[telling], expected[telling] = surprise, variance / size
        residual = event[arm] * jump[own[arm]] - np.cumsum(expected)[own[arm]]
        residual = _centred(residual, weight[arm])
        out[arm] = centre + weight[arm].sum() * residual / variance.sum()
    return out


def _centred(residual: Array, weight: Array) -> Array:
    """Centre, but keep the sum of squares: it makes the robust variance of Lin and Wei."""
    centred = residual - np.average(residual, weights=weight)
    before, after = (np.linalg.norm(weight * each) for each in (residual, centred))
    return centred * (before / after if after > 1e-9 * before else 0.0)


def martingale_residuals(time: Array, event: Mask, trial_event: Mask) -> Array:
    """Give martingale residuals, on the scale that the controls' have if there is no effect.

    That scale does not depend on the assignment, so neither does a model fitted to them.
    """
    sets = RiskSets.of(time, event, np.ones(len(time)))
    return (event - np.cumsum(sets.hazard)[sets.own]) / trial_event.mean()
