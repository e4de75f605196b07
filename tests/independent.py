"""The paper's stack written out plainly, and solved by delicatessen.

It shares no code with the package: a root finder and numerical derivatives do the work.
"""

import numpy as np
from delicatessen import MEstimator
from scipy.special import expit, logit

MEANS = {"gaussian": lambda t: t, "binomial": expit, "poisson": np.exp}
SLOPES = {"gaussian": np.ones_like, "binomial": lambda m: m * (1 - m), "poisson": lambda m: m}
EFFECTS = {
    "difference": lambda one, zero: one - zero,
    "log_ratio": lambda one, zero: np.log(one / zero),
    "log_odds_ratio": lambda one, zero: logit(one) - logit(zero),
    "control_mean": lambda one, zero: zero,
}


def equations(names, y, x, w, s, a, e, family="gaussian", effect="difference", **more):
    """Give the estimating functions, for parameters in the order of ``names``.

    ``x`` is the outcome's design and ``w`` that of every probability. ``e`` is None if it
    is estimated, ``y`` is NaN after dropout, and ``score`` adds the prognostic estimator.
    """
    blocks = [name if name.startswith(effect) else name.split("[")[0] for name in names]
    where = {block: np.flatnonzero(np.array(blocks) == block) for block in dict.fromkeys(blocks)}
    mean, slope = MEANS[family], SLOPES[family]
    seen, y, ones = 1.0 - np.isnan(y), np.nan_to_num(y), np.ones(len(y))

    def psi(theta):
        p = {block: np.asarray(theta)[rows] for block, rows in where.items()}
        f, r, e1 = {"q": s - p["q"]}, seen, e
        if e is None:
            e1 = expit(w @ p["propensity"])
            f["propensity"] = w.T * s * (a - e1)
        for group, rows in (("treated", a), ("control", s - a), ("external", 1 - s)):
            if f"dropout_{group}" in p:
                chance = expit(w @ p[f"dropout_{group}"])
                f[f"dropout_{group}"] = w.T * rows * (seen - chance)
                r = r / np.where(rows == 1, chance, 1)
        pooled, weight = "h_unweighted", 1.0
        if "h" in p:
            eta = expit(w @ p["participation"])
            f["participation"] = w.T * (1 - a) * (s - eta)
            pooled, weight = "h", eta * e1 / (1 - e1) ** 2
        h, g1, g0 = (mean(x @ p[name]) for name in (pooled, "g1", "g0"))
        f[pooled] = x.T * (r * (1 - a) * weight * slope(h) * (y - h))
        f["g1"] = x.T * (r * a * (y - g1))
        f["g0"] = x.T * (r * (s - a) * (y - g0))
        fits = {"treated": g1, "control_trial_only": g0, "control_optimized": h}
        pairs = {name: ("treated", f"control_{name}") for name in ("trial_only", "optimized")}
        if "score" in more:
            z = np.column_stack([ones, more["score"]])
            for name, arm, rows in (("p1", "treated", a), ("p0", "control", s - a)):
                fits[f"{arm}_prognostic"] = mean(z @ p[name])
                f[name] = z.T * r * rows * (y - mean(z @ p[name]))
            pairs["prognostic"] = ("treated_prognostic", "control_prognostic")
        for name, m in fits.items():
            arm = a / e1 if name.startswith("treated") else (1 - a) / (1 - e1)
            f[name] = s / p["q"] * (r * arm * (y - m) + m - p[name])
        for name, (one, zero) in pairs.items():
            key = f"{effect}[{name}]"
            f[key] = ones * (EFFECTS[effect](p[one], p[zero]) - p[key])
        return np.vstack([f[block] for block in where])

    return psi


def solve(psi, start, **settings):
    estimator = MEstimator(psi, init=list(start))
    estimator.estimate(**settings)
    return estimator.theta, estimator.variance


def combine(values, cov):
    """Give the paper's lambda, combined estimate and variance."""
    (v_g, c), (_, v_h) = cov
    weight = (v_g - c) / (v_g + v_h - 2 * c)
    mix = np.array([1 - weight, weight])
    return weight, mix @ values, mix @ cov @ mix


def mmrm(x, y):
    """Fit each visit's coefficients, with one unstructured covariance, by the EM algorithm."""
    seen = ~np.isnan(y)
    patterns, which = np.unique(seen, axis=0, return_inverse=True)
    solve, values = np.linalg.pinv(x), np.where(seen, y, 0.0)
    coef, cov = solve @ values, np.eye(y.shape[1])
    pairs, counts = patterns[:, :, None] & patterns[:, None, :], np.bincount(which.ravel())
    for _ in range(500):
        slopes = np.linalg.inv(np.where(pairs, cov, np.eye(len(cov)))) * pairs @ cov
        mean = x @ coef
        filled = mean + np.einsum("is,ist->it", values - mean, slopes[which.ravel()])
        coef, before = solve @ filled, coef
        residual = filled - x @ coef
        cov = (residual.T @ residual + np.tensordot(counts, cov - cov @ slopes, 1)) / len(y)
        if np.abs(coef - before).max() < 1e-4:
            break
    return coef
