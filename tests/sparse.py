"""Synthetic trials with few events: four covariates, and 300 drifted external controls."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from sm_extcontrol import CustomScenario

from .scenarios import arrays, groups

SLOPES = np.array([0.6, -0.5, 0.4, 0.3])
_Z, _WEIGHT = np.polynomial.hermite_e.hermegauss(60)
_LINKS = {"difference": lambda m: m, "log_ratio": np.log, "log_odds_ratio": logit}


def average(function, strength=1.0):
    """The trial's mean of a function of the covariates' linear predictor."""
    return _WEIGHT @ function(strength * np.linalg.norm(SLOPES) * _Z) / _WEIGHT.sum()


def intercept(mean, function, strength=1.0):
    return brentq(lambda b: average(lambda z: function(b + z), strength) - mean, -12, 6)


def patients(rng, sizes, n_external):
    s, a = groups(sizes[0], sum(sizes), n_external)
    x = rng.normal(size=(len(s), 4)) + 0.3 * (1 - s)[:, None]
    return s, a, x


def risks(
    means, sizes, effect="difference", strength=1.0, external=None, n_external=300, design=None
):
    """``means`` are the arms' risks. ``external`` is that of the same patients outside the trial.

    ``design`` is None, "strata", "dropout" or "coin".
    """
    outside = 1.3 * means[1] / (1 + 0.3 * means[1]) if external is None else external
    b1, b0, b_external = (intercept(m, expit, strength) for m in (*means, outside))

    def generate(rng):
        s, a, x = patients(rng, sizes, n_external)
        more = {}
        if design == "coin":
            e = np.where(x[:, 0] > 0, 0.75, 0.55)
            a, more = s * (rng.random(len(s)) < e), {"propensity": e}
        if design == "strata":  # blocks of three, 2:1, in the order of the stratum
            more = {"strata": 2 * (x[:, 0] > 0) + (x[:, 1] > 0)}
            order = np.argsort(more["strata"][: sum(sizes)], kind="stable")
            a[order] = rng.permuted(np.tile([1, 1, 0], (len(order) // 3, 1)), axis=1).ravel()
        base = np.where(s == 1, np.where(a == 1, b1, b0), b_external)
        y = 1.0 * (rng.random(len(s)) < expit(base + strength * x @ SLOPES))
        if design == "dropout":
            y[rng.random(len(s)) < s * expit(-2.0 + 0.6 * x[:, 0] + 0.7 * (1 - a))] = np.nan
            more = {"exog_dropout": np.column_stack([np.ones(len(s)), x[:, 0]])}
        return arrays(y, x, s, a, **more)

    link = _LINKS[effect]
    return CustomScenario(generate, link(means[0]) - link(means[1]), family="binomial")


def rates(means, sizes, effect="difference", external=None, exposure=True):
    """Negative binomial counts with a dispersion of 0.5, over a time at risk that averages one."""
    levels = np.array([*means, 1.3 * means[1] if external is None else external])
    levels = levels / average(np.exp, 0.5)

    def generate(rng):
        s, a, x = patients(rng, sizes, 300)
        time = rng.uniform(0.5, 1.5, len(s)) if exposure else 1.0
        rate = levels[(2 - s - a).astype(int)] * np.exp(0.5 * x @ SLOPES)
        y = rng.poisson(rate * time * rng.gamma(2, 0.5, len(s)))
        return arrays(y, x, s, a, **({"exposure": time} if exposure else {}))

    link = _LINKS[effect]
    return CustomScenario(generate, link(means[0]) - link(means[1]), family="poisson")


def survival(means, sizes, effect="survival_difference"):
    """Exponential times with survival ``means`` at time 1. A sixth are censored before then."""
    b1, b0 = (intercept(m, lambda z: np.exp(-np.exp(z))) for m in means)

    def generate(rng):
        s, a, x = patients(rng, sizes, 300)
        time = rng.exponential(np.exp(-np.where(a == 1, b1, b0) - 0.3 * (1 - s) - x @ SLOPES))
        end = rng.uniform(0.5, 3.5, len(s))
        return arrays(np.minimum(time, end), x, s, a, event=time <= end)

    if effect != "survival_difference":
        means = [
            average(lambda z, b=b: -np.expm1(-np.exp(b + z)) / np.exp(b + z)) for b in (b1, b0)
        ]
    truth = np.log(means[0] / means[1]) if effect == "log_rmst_ratio" else means[0] - means[1]
    return CustomScenario(generate, truth)


def sites(n_sites=14, n_trial=90):
    """A continuous outcome, with blocks of six within small sites that differ."""

    def generate(rng):
        s, a, x = patients(rng, (0, n_trial), 300)
        site = np.arange(len(s)) // 6 % n_sites
        a[:n_trial] = rng.permuted(np.tile([1, 1, 1, 0, 0, 0], (n_trial // 6, 1)), axis=1).ravel()
        y = x @ SLOPES + 0.5 * rng.normal(size=n_sites)[site] + a + rng.normal(size=len(s))
        return arrays(y, x, s, a, strata=site)

    return CustomScenario(generate, 1.0)
