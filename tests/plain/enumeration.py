"""A responder trial's operating characteristics, from the public fit of every table."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.integrate import quad_vec
from scipy.special import expit, logit
from scipy.stats import binom, norm

from sm_extcontrol import ExternalControlModel


def fit(history, arms, counts, propensity, **options):
    """Fit one table. The patients are shuffled, since their order must not matter."""
    outcomes = np.concatenate([np.arange(n) < k for n, k in zip(arms, counts, strict=True)])
    trial = pd.DataFrame({"Y": 1 * outcomes, "A": np.repeat([1, 0], arms)})
    given = {"treat": "A", "propensity": propensity, "family": "binomial", "published": history}
    trial = trial.sample(frac=1, random_state=0)
    return ExternalControlModel.from_formula("Y ~ 1", trial, **given).fit(**options)


def every_table(history, arms, method="combined", alpha=0.05, **options):
    """Give the p-value and the limits at each [treated, control] count; NaN if the fit fails."""
    rows = np.full((3, arms[0] + 1, arms[1] + 1), np.nan)
    for counts in product(*(range(n + 1) for n in arms)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                res = fit(history, arms, counts, arms[0] / sum(arms), **options)
                own = method in res.params.index
                table = res.summary_frame(alpha) if own else res.compare(method, alpha=alpha)
            except ValueError:
                continue
        rows[:, counts[0], counts[1]] = table.loc[method, ["pvalue", "ci_lower", "ci_upper"]]
    return rows


def probability(event, treated, control):
    """Give the probability of the tables that ``event`` marks, at these true proportions."""
    n, m = np.subtract(event.shape, 1)
    return binom.pmf(range(n + 1), n, treated) @ event @ binom.pmf(range(m + 1), m, control)


def centre(history):
    return expit(logit(history.prediction_interval()).mean())


def average(history, function, low=0.0, high=1.0):
    """Average a function of the control proportion over the prediction, between two limits."""
    prediction = norm(logit(centre(history)), history.predictive_sd)
    ends = np.clip(logit([low, high]), *prediction.ppf([1e-12, 1 - 1e-12]))
    integral = quad_vec(lambda x: function(expit(x)) * prediction.pdf(x), *ends, epsabs=1e-9)[0]
    return integral / np.diff(prediction.cdf(ends))[0]
