"""The marginal log hazard ratio, from Cox's partial likelihood with Breslow's ties."""

import numpy as np
from scipy.optimize import brentq

from .influence import derivative


def log_hazard_ratio(time, event, a, weight):
    """Give the trial's derived outcomes, whose weighted means differ by Cox's estimate."""

    def score(beta, w):
        risk, total = w * np.exp(beta * a), 0.0
        for t in np.unique(time[event]):
            dying, at_risk = event & (time == t), time >= t
            share_treated = (risk * a) @ at_risk / (risk @ at_risk)
            total += (w * dying) @ (a - share_treated)
        return total

    beta = brentq(score, -5, 5, args=(weight,), xtol=1e-13)
    # The score stays zero as a weight moves, which gives the estimate's derivative.
    slope = derivative(lambda b: score(b[0], weight), [beta])
    influence = -derivative(lambda w: score(beta, w), weight) / slope

    y = np.empty(len(time))
    for arm, mean, sign in ((a == 1, beta, 1), (a == 0, 0.0, -1)):
        own, w = influence[arm], weight[arm]
        # Influence sums to zero over the trial, not in an arm. Centring must keep the variance.
        centred = own - np.average(own, weights=w)
        centred *= np.sqrt(np.sum((w * own) ** 2) / np.sum((w * centred) ** 2))
        y[arm] = mean + sign * arm.sum() * centred
    return y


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
