"""Conditional mean imputation from one model of both arms, a patient at a time.

Each patient gets the joint law of Carpenter, Roger and Kenward (2013). The last column of
``x`` is the arm, and ``visits`` lists the columns of ``y`` to average.
"""

import numpy as np

from .influence import derivative
from .mmrm import MMRM
from .visits import leverage


def after_last_outcome(y):
    """Give the visit at which each patient stopped, if it was right after their last outcome."""
    return np.array([max(np.flatnonzero(~np.isnan(own)), default=-1) + 1 for own in y])


def completed(model, params, imputation, y, stop, visits):
    """Give each patient's average over the visits, with the missing ones imputed.

    ``stop`` is their first visit off treatment. ``y`` may hold outcomes that the model lacks.
    """
    coef, cov = model.unpack(params)
    filled = y.copy()
    for i in np.flatnonzero(np.isnan(y).any(1)):
        k, seen = stop[i], ~np.isnan(y[i])
        own, reference = model.x[i] @ coef, model.x[i, :-1] @ coef[:-1]
        if imputation == "mmrm":
            later = own[k:]
        elif imputation == "jump_to_reference" or k == 0:
            later = reference[k:]
        elif imputation == "copy_increments":
            later = own[k - 1] + reference[k:] - reference[k - 1]
        else:
            later = reference[k:] + cov[k:, :k] @ np.linalg.solve(
                cov[:k, :k], (own - reference)[:k]
            )
        mean = np.append(own[:k], later)
        filled[i] = mean + cov[:, seen] @ np.linalg.solve(cov[seen][:, seen], (y[i] - mean)[seen])
    return filled[:, visits].mean(1)


def derived(x, y, weight, imputation, stop, visits):
    """Give the trial's derived outcomes, by the infinitesimal jackknife."""
    off = np.arange(y.shape[1]) >= stop[:, None]
    fitted = y if imputation == "mmrm" else np.where(off, np.nan, y)
    model, treated = MMRM(x, fitted, weight), x[:, -1] == 1

    def between_arms(values):
        return (values.T * weight).T[treated].mean(0) - (values.T * weight).T[~treated].mean(0)

    def difference(params, kind):
        return between_arms(completed(model, params, kind, y, stop, visits))

    def departure(params, shift=0.0):
        """Take each visit's effect before its adjustment for the covariates."""
        params = params.copy()
        coef, _ = model.unpack(params)
        coef[-1] += between_arms(x[:, :-1]) @ (coef - model.unpack(model.params)[0])[:-1] + shift
        return difference(params, imputation) - difference(params, "mmrm")

    on_params = derivative(model.loglikeobs, model.params) @ model.cov_params()
    at_random = on_params @ derivative(lambda params: difference(params, "mmrm"), model.params)
    kept = min(1 + departure(model.params, shift=1.0) - departure(model.params), 1)
    correction = 1 / np.sqrt(1 - leverage(x, fitted[:, : max(visits) + 1])) - 1
    pull = at_random * (1 + kept * correction) + on_params @ derivative(departure, model.params)
    out = completed(model, model.params, imputation, y, stop, visits)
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
        model, stop = MMRM(x[rows], y[rows]), after_last_outcome(y[rows])
        return np.array(
            [completed(model, model.params, k, y[rows], stop, [-1]) for k in imputations]
        )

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
