"""Conditional mean imputation from one model of both arms, a patient at a time.

Each patient gets the joint law of Carpenter, Roger and Kenward (2013). The last column of
``x`` is the arm, and ``visits`` lists the columns of ``y`` to average.
"""

import numpy as np

from .influence import derivative
from .mmrm import MMRM
from .visits import leverage


def completed(model, params, imputation, discontinued, visits):
    """Give each patient's average over the visits, with the missing ones imputed."""
    coef, cov = model.unpack(params)
    filled, _ = model.completed(params)
    for i in np.flatnonzero(discontinued & (model.x[:, -1] == 1) & (imputation != "mmrm")):
        k = max(np.flatnonzero(~np.isnan(model.y[i])), default=-1) + 1
        own, reference = model.x[i] @ coef, model.x[i, :-1] @ coef[:-1]
        if imputation == "copy_reference" or k == 0:
            mean = reference
        elif imputation == "jump_to_reference":
            mean = np.append(own[:k], reference[k:])
        else:
            mean = np.append(own[:k], own[k - 1] + reference[k:] - reference[k - 1])
        filled[i, k:] = mean[k:] + cov[k:, :k] @ np.linalg.solve(
            cov[:k, :k], (filled[i] - mean)[:k]
        )
    return filled[:, visits].mean(1)


def derived(x, y, weight, imputation, discontinued, visits):
    """Give the trial's derived outcomes, by the infinitesimal jackknife."""
    model, treated = MMRM(x, y, weight), x[:, -1] == 1

    def pull_under(kind):
        def difference(params):
            weighted = weight * completed(model, params, kind, discontinued, visits)
            return weighted[treated].mean() - weighted[~treated].mean()

        return on_params @ derivative(difference, model.params)

    on_params = derivative(model.loglikeobs, model.params) @ model.cov_params()
    at_random = pull_under("mmrm")
    departure = pull_under(imputation) - at_random
    pull = at_random / np.sqrt(1 - leverage(x, y[:, : max(visits) + 1])) + departure
    out = completed(model, model.params, imputation, discontinued, visits)
    for arm, sign in ((treated, 1), (~treated, -1)):
        out[arm] += sign * arm.sum() * (pull[arm] - np.average(pull[arm], weights=weight[arm]))
    return out


def jackknife(x, y, imputations):
    """Analyse the last visit by ANCOVA, leaving out each patient in turn (Wolbers et al. 2022).

    For each imputation, give the estimates and the standard errors of: the effect, the treated
    mean, the control mean, and the effect with each departure from missing at random held fixed.
    """
    n = len(y)

    def impute(rows):
        model, everyone = MMRM(x[rows], y[rows]), np.full(len(rows), True)
        return np.array([completed(model, model.params, k, everyone, [-1]) for k in imputations])

    whole = impute(np.arange(n))
    at_random = imputations.index("mmrm")
    departure = whole - whole[at_random]

    def analyse(rows, outcomes):
        solve = np.linalg.pinv(x[rows])
        coef = solve @ outcomes.T
        control = x[rows, :-1].mean(0) @ coef[:-1]
        anchored = (outcomes[at_random] + departure[:, rows]) @ solve[-1]
        return np.transpose([coef[-1], control + coef[-1], control, anchored])

    others = [np.delete(np.arange(n), i) for i in range(n)]
    std_errs = np.std([analyse(rows, impute(rows)) for rows in others], axis=0) * np.sqrt(n - 1)
    pairs = zip(analyse(np.arange(n), whole), std_errs, strict=True)
    return dict(zip(imputations, pairs, strict=True))
