"""The mean over some visits, with missing outcomes completed from the patient's others."""

import numpy as np
import statsmodels.api as sm

from .influence import derivative
from .mmrm import MMRM


def mean_over_visits(x, y, weight, visits):
    """Give one group's derived outcomes. ``visits`` lists the columns of ``y`` to average."""
    model = MMRM(x, y)

    def completed(params):
        filled, _ = model.completed(params)
        return filled[:, visits].mean(1)

    # A patient moves the parameters, and they move the total of everyone's completed outcomes.
    on_params = derivative(model.loglikeobs, model.params) @ model.cov_params()
    on_total = on_params @ derivative(lambda p: weight @ completed(p), model.params)
    on_total /= np.sqrt(1 - leverage(x, y[:, : max(visits) + 1]))
    # The analysis will multiply by the weight, which the normal model did not have.
    added = on_total / weight
    return completed(model.params) + added - np.average(added, weights=weight)


def leverage(x, y):
    """Give each patient's leverage when their last visit is regressed on all before it."""
    hat = np.zeros(len(y))
    for visit in y.T:
        seen = ~np.isnan(visit)
        fit = sm.OLS(visit[seen], x[seen]).fit()
        hat[seen] = fit.get_influence().hat_matrix_diag
        x = np.column_stack([x, np.where(seen, visit, fit.predict(x))])
    return np.minimum(hat, 0.9)
