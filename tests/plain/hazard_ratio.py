"""The log hazard ratio and its tests, from Cox's partial likelihood with Breslow's ties."""

import numpy as np
from scipy.optimize import brentq

from .influence import derivative
from .kaplan_meier import steps


def _risk_sets(time, event, strata):
    """Give the time, those who die then and those at risk, for each event time in each stratum."""
    strata = np.zeros(len(time)) if strata is None else strata
    for t, stratum in sorted(set(zip(time[event], strata[event], strict=True))):
        inside = strata == stratum
        yield t, inside & event & (time == t), inside & (time >= t)


def _score(time, event, a, strata, clock=lambda t: 1.0):
    """Give Cox's score for the term ``a * clock(t)``, as a function of beta and the weights."""
    sets = [(clock(t), dying, at_risk) for t, dying, at_risk in _risk_sets(time, event, strata)]

    def score(beta, w):
        risk, total = w * np.exp(beta * a), 0.0
        for factor, dying, at_risk in sets:
            share_treated = (risk * a) @ at_risk / (risk @ at_risk)
            total += factor * (w * dying) @ (a - share_treated)
        return total

    return score


def _information(score, beta, weight):
    return -derivative(lambda b: score(b[0], weight), [beta]).item()


def _outcomes(estimate, influence, a, weight, strata):
    """Every stratum must have two patients in each arm."""
    strata = np.zeros(len(a)) if strata is None else strata
    y = np.empty(len(a))
    for arm, mean, sign in ((a == 1, estimate, 1), (a == 0, 0.0, -1)):
        own, w = influence[arm], weight[arm]
        # Influence sums to zero over the trial, not in an arm. Centring must keep the variance.
        centred = own.copy()
        for stratum in np.unique(strata):
            cell = strata[arm] == stratum
            centred[cell] -= np.average(own[cell], weights=w[cell])
        centred *= np.sqrt(np.sum((w * own) ** 2) / np.sum((w * centred) ** 2))
        y[arm] = mean + sign * arm.sum() * centred
    return y


def log_hazard_ratio(time, event, a, weight, strata=None):
    """Give the trial's derived outcomes, whose weighted means differ by Cox's estimate."""
    score = _score(time, event, a, strata)
    beta = brentq(score, -5, 5, args=(weight,), xtol=1e-13)
    # The score stays zero as a weight moves, which gives the estimate's derivative.
    influence = derivative(lambda w: score(beta, w), weight) / _information(score, beta, weight)
    return _outcomes(beta, influence, a, weight, strata)


def logrank(time, event, a, weight, strata=None):
    """Give derived outcomes for one Newton step from no effect."""
    score = _score(time, event, a, strata)
    influence = derivative(lambda w: score(0.0, w), weight)
    if np.allclose(weight, 1):
        variance = 0.0
        for _, dying, at_risk in _risk_sets(time, event, strata):
            d, n, p = dying.sum(), at_risk.sum(), a[at_risk].mean()
            variance += d * p * (1 - p) * (n - d) / max(n - 1, 1)
        influence *= np.sqrt(variance / np.sum(influence**2))
    information = _information(score, 0.0, weight)
    return _outcomes(score(0.0, weight) / information, influence / information, a, weight, strata)


def trend(time, event, a, weight, strata=None):
    """Give the score test for adding ``a`` times the pooled Kaplan-Meier curve to Cox's model."""
    times, heights = steps(time, event, weight, np.inf)

    def before(t):
        return heights[np.searchsorted(times[1:], t)]

    level, slope, square = (
        _score(time, event, a, strata, lambda t, power=power: before(t) ** power)
        for power in range(3)
    )
    beta = brentq(level, -5, 5, args=(weight,), xtol=1e-13)
    i00, i01, i11 = (_information(each, beta, weight) for each in (level, slope, square))
    if np.allclose(weight, 1):
        return slope(beta, weight) ** 2 / (i11 - i01**2 / i00)
    influence = derivative(lambda w: slope(beta, w) - i01 / i00 * level(beta, w), weight)
    return slope(beta, weight) ** 2 / np.sum((weight * influence) ** 2)


def martingale_residuals(time, event):
    """Give each patient's event, less the Nelson-Aalen hazard that they lived through."""
    residual = event.astype(float)
    for t in time[event]:
        residual[time >= t] -= 1 / np.sum(time >= t)
    return residual


def observed_propensity(e, a):
    """Multiply the odds of treatment so that the controls' weights add up to the trial's size.

    ``a`` is NaN on external rows.
    """

    def scaled(factor):
        return factor * e / (factor * e + 1 - e)

    def excess(factor):
        return np.sum(1 / (1 - scaled(factor)[a == 0])) - np.sum(~np.isnan(a))

    return scaled(brentq(excess, 0.01, 100, xtol=1e-13))
