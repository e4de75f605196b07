"""Bounded drift for a measurement, written as docs/method.md states it, with statsmodels' fits."""

import numpy as np
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import minimize_scalar


def external_mean(y, x, in_trial, weight=None):
    """Step 1. ``weight`` lets the influence be found by differences."""
    weight, outside = np.ones(len(y)) if weight is None else weight, ~in_trial
    logit = sm.GLM(1.0 * in_trial, x, sm.families.Binomial(), var_weights=weight).fit(tol=1e-12)
    fitted = x @ sm.WLS(y[outside], x[outside], weight[outside]).fit().params
    odds = weight * np.exp(x @ logit.params)
    residual = np.average((y - fitted)[outside], weights=odds[outside])
    return np.average(fitted[in_trial], weights=weight[in_trial]) + residual


def external_influence(y, x, in_trial, step=1e-5):
    base = external_mean(y, x, in_trial)
    moved = [external_mean(y, x, in_trial, 1 + step * row) for row in np.eye(len(y))]
    return (np.array(moved) - base) / step


def answer(means, influence, bound, null, unearned=0.0, factor=4):
    """Steps 2 to 4, with normal quantiles: the weight, and the p-value for a larger effect.

    The means are the treated, the trial's controls and the external ones. ``unearned`` is the
    variance that the external mean would gain if each of its patients were worth only a trial's.
    """

    def effect(w):
        coefficients = np.array([1, w - 1, -w])
        return coefficients @ means, np.linalg.norm(coefficients @ influence)

    def pvalue(w):
        estimate, std_err = effect(w)
        return stats.norm.sf((estimate - w * bound - null) / std_err)

    w = minimize_scalar(
        lambda w: w * bound + 2.8 * np.sqrt(effect(w)[1] ** 2 + w**2 * unearned), bounds=(0, 1)
    ).x
    return w, np.clip(pvalue(w), pvalue(0) / factor, pvalue(0) * factor)
