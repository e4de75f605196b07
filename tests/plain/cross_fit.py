"""The cross-fitted estimator, by the numbered steps of docs/method.md."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

from .cross_fit_predictions import predictions
from .influence import derivative

HEAD_START = {"trial_only": 1, "optimized": 3, "prognostic": 3, "ancova": 5}
EFFECTS = {
    "difference": lambda m: m[0] - m[1],
    "log_ratio": lambda m: np.log(m[0] / m[1]),
    "log_odds_ratio": lambda m: np.log(m[0] / (1 - m[0])) - np.log(m[1] / (1 - m[1])),
    "control_mean": lambda m: m[1],
}


class SummaryLevelFit(NamedTuple):
    """ANCOVA has a weight but no row: its row is the ordinary analysis."""

    params: pd.Series
    bse: pd.Series
    weights: pd.Series
    df_resid: float
    means: np.ndarray  # of the combined estimator: treated, control
    means_bse: np.ndarray


class Arms:
    """Turns predictions into the arms' means, and each patient's influence on them.

    ``propensity`` is a number, a column or a list of terms; ``dropout`` is a list of terms.
    """

    def __init__(self, trial, propensity, strata, dropout, small_sample):
        self.y, self.a, self.n = trial.Y.to_numpy(float), trial.A.to_numpy(), len(trial)
        self.small_sample, seen = small_sample, ~np.isnan(self.y)
        self.counted = [seen & (self.a == 1), seen & (self.a == 0)]
        labels = trial[strata].to_numpy() if strata else np.zeros(self.n)
        self.strata = [labels == label for label in np.unique(labels)]
        self.x, self.coef, self.coef_influence = {}, {}, {}
        self.stated = trial[propensity].to_numpy() if isinstance(propensity, str) else propensity
        if isinstance(propensity, list):
            self._logistic("propensity", self.a, trial[propensity], np.full(self.n, True))
        if dropout:
            for arm in (1, 0):
                self._logistic(f"seen in {arm}", 1.0 * seen, trial[dropout], self.a == arm)

    def _logistic(self, name, y, terms, rows):
        x = np.column_stack([np.ones(self.n), terms])
        fit = sm.Logit(y[rows], x[rows]).fit(disp=False)
        influence = np.zeros(x.shape)
        influence[rows] = fit.model.score_obs(fit.params) @ fit.cov_params()
        self.x[name], self.coef[name], self.coef_influence[name] = x, fit.params, influence

    def _weights(self, coef):
        """One over the chance of being in the arm and seen, averaging one in each stratum."""
        chance = {name: expit(self.x[name] @ coef[name]) for name in coef}
        e = chance.get("propensity", self.stated)
        weights = np.array(
            [
                self.counted[0] / e / chance.get("seen in 1", 1),
                self.counted[1] / (1 - e) / chance.get("seen in 0", 1),
            ]
        )
        for rows in self.strata:
            weights[:, rows] /= weights[:, rows].mean(1, keepdims=True)
        return weights

    def means(self, predicted, coef=None):
        errors = np.nan_to_num(self.y - predicted)
        return np.mean(predicted + self._weights(coef or self.coef) * errors, axis=1)

    def influence(self, predicted, for_weights=False):
        """Give a row for each arm, whose sum of squares is the variance of its mean."""
        errors, weights = np.nan_to_num(self.y - predicted), self._weights(self.coef)
        values = np.empty((2, self.n))
        for arm in range(2):
            for rows in self.strata:
                error, weight = errors[arm, rows], weights[arm, rows]
                mean_error = np.average(error, weights=weight)
                noise = weight * (error - mean_error)
                if self.small_sample or for_weights:
                    count = self.counted[arm][rows].sum()
                    noise *= np.sqrt(count / (count - 1))
                if self.small_sample and not for_weights:
                    # The spread of the strata's means holds this much of the noise already.
                    noise *= np.sqrt(1 - (1 - len(error) / self.n) / len(error))
                values[arm, rows] = predicted[arm][rows] + mean_error + noise
        influence = (values - self.means(predicted)[:, None]) / self.n
        for name, coef in self.coef.items():
            slope = derivative(lambda c, k=name: self.means(predicted, self.coef | {k: c}), coef)
            influence += slope @ self.coef_influence[name].T
        return influence

    def welch(self, influence):
        variances = np.array([np.sum(influence[self.a == arm] ** 2) for arm in (1, 0)])
        df = np.array([rows.sum() - len(self.strata) for rows in self.counted])
        return variances.sum() ** 2 / np.sum(variances**2 / df)


def mixing_weights(influences):
    """Give each component's weight for each patient, from its loss on the other patients."""
    rows, n = [], len(influences["trial_only"])
    for i in range(n):
        loss = {name: np.sum(np.delete(own, i) ** 2) for name, own in influences.items()}
        weight = {name: HEAD_START[name] * loss[name] ** (-0.1 * n) for name in loss}
        rows.append({name: weight[name] / sum(weight.values()) for name in weight})
    return pd.DataFrame(rows)


def cross_fit(
    data,
    terms,
    *,
    family="gaussian",
    propensity=0.5,
    trial_terms=(),
    strata=None,
    dropout=None,
    effect="difference",
    cov_type="small-sample",
    weighted=True,
):
    """Analyse the columns Y, S and A. Every stratum must have two outcomes in each arm."""
    trial, effect = data[data.S == 1], EFFECTS[effect]
    small_sample = cov_type == "small-sample"
    arms = Arms(trial, propensity, strata, dropout, small_sample)
    e = data[propensity].to_numpy() if isinstance(propensity, str) else trial.A.mean()
    left_out, fitted = predictions(data, terms, list(trial_terms), family, e, weighted)

    # Every component is judged on the same scale: the effect's, at the arms' raw means.
    gradient = derivative(effect, [trial.Y[trial.A == arm].mean() for arm in (1, 0)])
    weights = mixing_weights(
        {name: gradient @ arms.influence(m, True) for name, m in left_out.items()}
    )
    for each in (left_out, fitted):
        each["combined"] = sum(weights[name].to_numpy() * each[name] for name in weights)
        del each["ancova"]

    means = {name: arms.means(m) for name, m in fitted.items()}
    on_means = {name: arms.influence(m) for name, m in left_out.items()}
    on_effect = {name: derivative(effect, means[name]) @ on_means[name] for name in means}
    return SummaryLevelFit(
        params=pd.Series({name: effect(means[name]) for name in means}),
        bse=pd.Series({name: np.linalg.norm(on_effect[name]) for name in means}),
        weights=weights.mean(),
        df_resid=arms.welch(on_effect["combined"]) if small_sample else np.inf,
        means=means["combined"],
        means_bse=np.linalg.norm(on_means["combined"], axis=1),
    )
