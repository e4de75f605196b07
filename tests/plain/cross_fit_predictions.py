"""The cross-fitted estimator's predictions, by refitting without each patient in turn."""

from typing import NamedTuple

import numpy as np
import statsmodels.api as sm

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


class BaselineSample(NamedTuple):
    """Terms of a weighted sum of squares, on the scale of the link."""

    x: np.ndarray
    response: np.ndarray
    weight: np.ndarray


def quadratic(family, x, y, weight, linear):
    """Approximate these rows' log likelihood about the given linear predictor."""
    mean = family.link.inverse(linear)
    variance = family.variance(mean)
    return BaselineSample(x, linear + (y - mean) / variance, weight * variance)


def least_squares(parts):
    x, response, weight = (np.concatenate(each) for each in zip(*parts, strict=True))
    return np.linalg.solve(x.T * weight @ x, x.T * weight @ response)


class Regression:
    """A working model on the trial's rows of positive weight, and any ``external`` rows."""

    def __init__(self, family, x, y, weight, external=()):
        self.family, self.x, self.y, self.weight = family, x, np.nan_to_num(y), weight
        self.fixed, n = list(external), len(y)
        centre = np.full(n, np.nanmean(y))
        self.start = family.link(centre)
        if not isinstance(family, sm.families.Gaussian):
            # One pseudo-patient at the trial's mean outcome, shared among its rows.
            share = weight[weight > 0].mean() / n
            self.fixed.append(quadratic(family, x, centre, share, self.start))

    def coef(self, without=None):
        """Fit from the beginning, by iteratively reweighted least squares."""
        weight, linear = np.where(np.arange(len(self.y)) == without, 0, self.weight), self.start
        for _ in range(50):
            own = quadratic(self.family, self.x, self.y, weight, linear)
            coef = least_squares([own, *self.fixed])
            before, linear = linear, self.x @ coef
            if np.abs(linear - before).max() < 1e-6:
                return coef
        raise RuntimeError("The regression did not converge.")

    def left_out(self):
        """Give a row of coefficients for each patient, fitted without them."""
        return np.array([self.coef(without=i) for i in range(len(self.y))])


def predictions(data, terms, trial_terms, family, e, weighted):
    """Give each component's predictions, by arm (treated, control) and trial patient.

    The first result leaves the patient out of all four. The second has the ordinary ANCOVA.
    ``e`` is the propensity that the pooled model's weights use.
    """
    name, family = family, FAMILIES[family]
    x = np.column_stack([np.ones(len(data)), data[terms]])
    s, y = data.S.to_numpy() == 1, data.Y.to_numpy(float)
    a, seen, more = data.A.to_numpy()[s], 1.0 * ~np.isnan(y[s]), data[trial_terms].to_numpy()[s]
    covariates = np.column_stack([x[s], more])

    def predict(z, coef):
        mean = family.link.inverse(np.sum(z * coef, axis=1))
        return np.minimum(mean, np.nanmax(y[s])) if name == "poisson" else mean

    def one_arm(z, weight, external=()):
        return predict(z, Regression(family, z, y[s], seen * weight, external).left_out())

    def common_slopes(z, fit):
        coef = fit(Regression(family, np.column_stack([z, a]), y[s], seen))
        return [predict(np.column_stack([z, np.full(len(z), arm)]), coef) for arm in (1, 0)]

    treated = one_arm(covariates, a)
    left_out = {"trial_only": [treated, one_arm(covariates, 1 - a)]}
    score = np.empty((len(a), 0))
    if (external := ~s & ~np.isnan(y)).any():
        weight = _pooling_weights(x, s, e) if weighted else np.ones(len(data))
        own_x, own_y, own_weight = x[external], y[external], weight[external]
        alone = sm.GLM(own_y, own_x, family, var_weights=own_weight).fit()
        rows = quadratic(family, own_x, own_y, own_weight, own_x @ alone.params)
        left_out["optimized"] = [treated, one_arm(x[s], (1 - a) * weight[s], [rows])]
        score = x[s] @ sm.GLM(own_y, own_x, family).fit().params
    on_score = np.column_stack([np.ones(len(a)), score, more])
    left_out["prognostic"] = common_slopes(on_score, Regression.left_out)
    left_out["ancova"] = common_slopes(covariates, Regression.left_out)
    return left_out, left_out | {"ancova": common_slopes(covariates, Regression.coef)}


def _pooling_weights(x, in_trial, e):
    participation = sm.Logit(1.0 * in_trial, x).fit(disp=False).predict()
    odds = participation / (1 - participation) * (1 - e)
    return odds / (1 + odds) * e / (1 - e) ** 2
