"""Synthetic trials with a known effect, for tests and benchmarks. Each gives arrays."""

import numpy as np
import pandas as pd
from scipy.special import expit

from sm_extcontrol import CustomScenario, PaperScenario


def groups(n_treated, n_trial, n_external):
    row = np.arange(n_trial + n_external)
    return 1.0 * (row < n_trial), 1.0 * (row < n_treated)


def arrays(y, x, s, a, **more):
    exog = np.column_stack([np.ones(len(y)), x])
    given = {"endog": y, "exog": exog, "source": s, "treat": a, "propensity": a.sum() / s.sum()}
    return given | more


def altered(name, change, **plan):
    """A paper scenario whose outcomes ``change(y, x, s, a, rng)`` replaces."""
    paper = PaperScenario(name, **plan)

    def generate(rng):
        data = paper.draw(rng).to_numpy()
        y, x, s, a = data[:, 0], data[:, 1:11], data[:, 11], data[:, 12]
        y = change(y, x, s, a, rng)
        if name == "B":
            return arrays(y, x[:, :5], s, a)
        given = arrays(y, np.hstack([x, x**2]), s, a)
        return given | {"exog_participation": given["exog"][:, :11]}

    return CustomScenario(generate, 5.0)


def sign_flipped(y, x, s, a, rng):
    return np.where(s == 1, y, -y)


def pure_noise(y, x, s, a, rng):
    return np.where(s == 1, y, rng.normal(0, y.std(), len(y)))


def effect_modification(y, x, s, a, rng):
    """The effect has an SD of 3 over patients, and its mean stays 5."""
    return y + a * (x[:, 0] - 2 * x[:, 1] + 2 * x[:, 2])


def binary(n_treated, n_trial, effect=0.8, drift=0.3):
    slopes = np.array([0.8, -0.6, 0.5, 0.4])
    z, weight = np.polynomial.hermite_e.hermegauss(60)
    risks = [
        weight @ expit(b - 0.4 + np.linalg.norm(slopes) * z) / weight.sum() for b in (effect, 0)
    ]

    def generate(rng):
        s, a = groups(n_treated, n_trial, 200)
        x = rng.normal(size=(len(s), 4)) + 0.3 * (1 - s)[:, None]
        y = rng.random(len(s)) < expit(x @ slopes - 0.4 + effect * a + drift * (1 - s))
        return arrays(y, x, s, a)

    return CustomScenario(generate, risks[0] - risks[1], family="binomial")


def counts(n_treated, n_trial):
    """Overdispersed counts with a log ratio of 0.4."""

    def generate(rng):
        s, a = groups(n_treated, n_trial, 200)
        x = rng.normal(size=(len(s), 3)) + 0.3 * (1 - s)[:, None]
        mean = np.exp(0.7 + x @ [0.4, -0.3, 0.2] + 0.4 * a + 0.3 * (1 - s))
        return arrays(rng.poisson(mean * rng.gamma(4, 1 / 4, len(s))), x, s, a)

    return CustomScenario(generate, 0.4, family="poisson")


def nonlinear():
    def generate(rng):
        s, a = groups(50, 100, 5000)
        x = rng.normal(size=(len(s), 4))
        signal = 2 * np.sin(2 * x[:, 0]) + 2 * np.abs(x[:, 1]) + x[:, 2] * x[:, 3]
        return arrays(signal + a + rng.normal(size=len(s)), x, s, a)

    return CustomScenario(generate, 1.0)


def stratified(in_formula, declared=True, n_trial=200, block=(1, 1, 0, 0)):
    """Permuted blocks within four strata that strongly predict the outcome."""

    def generate(rng):
        s, a = groups(0, n_trial, 200)
        stratum, x = rng.integers(4, size=len(s)), rng.normal(size=len(s))
        for k in range(4):
            rows = np.flatnonzero((stratum == k) & (s == 1))
            blocks = rng.permuted(np.tile(block, (len(rows) // len(block) + 1, 1)), axis=1)
            a[rows] = blocks.ravel()[: len(rows)]
        y = x + 1.5 * stratum + a * (1 + 0.5 * (stratum - 1.5)) + (1 - s) + rng.normal(size=len(s))
        x = np.column_stack([x, np.eye(4)[stratum, 1:]]) if in_formula else x
        more = {"strata": np.where(s == 1, stratum, np.nan)} if declared else {}
        return arrays(y, x, s, a, propensity=np.mean(block), **more)

    return CustomScenario(generate, 1.0)


def dropping_out(modelled, n_trial=300):
    """Patients who gain most from treatment drop out most, in a way that x explains."""

    def generate(rng):
        s, a = groups(n_trial // 2, n_trial, 300)
        x = rng.normal(size=len(s))
        y = x + a * (1 + x) + 0.5 * (1 - s) + rng.normal(size=len(s))
        y[rng.random(len(s)) < expit(-1.2 + (0.4 + 0.4 * a) * x)] = np.nan
        given = arrays(y, x, s, a)
        return given | ({"exog_dropout": given["exog"]} if modelled else {"missing": "drop"})

    return CustomScenario(generate, 1.0)


def tiny_null():
    """A trial of 20 with no effect, skewed outcomes and badly biased external controls."""

    def generate(rng):
        s, a = groups(10, 20, 100)
        x = rng.normal(size=(len(s), 2)) + (1 - s)[:, None]
        y = (2 * s - 1) * (x @ [1.0, 0.5]) + 5 * (1 - s) + rng.exponential(size=len(s))
        return arrays(y, x, s, a)

    return CustomScenario(generate, 0.0)


def unequal(kind, n_treated, n_trial, drift=0.0, **model):
    """No effect, four covariates and 300 external controls: normal, log-normal or rare events."""

    def generate(rng):
        s, a = groups(n_treated, n_trial, 300)
        x = rng.normal(size=(len(s), 4)) + 0.3 * (1 - s)[:, None]
        linear = x @ [0.6, -0.5, 0.4, 0.3] + drift * (1 - s)
        y = {
            "normal": lambda: linear + rng.normal(size=len(s)),
            "log-normal": lambda: np.exp(0.6 * (linear + rng.normal(size=len(s)))),
            "rare": lambda: rng.random(len(s)) < expit(linear - 2.2),
        }[kind]()
        return arrays(y, x, s, a, **model)

    return CustomScenario(generate, 0.0, family="binomial" if kind == "rare" else "gaussian")


def coin_flips(n_trial=80):
    """A propensity that depends on a covariate whose effect the model gets wrong."""

    def generate(rng):
        s, _ = groups(0, n_trial, 300)
        x = rng.normal(size=(len(s), 3))
        e = np.where(np.abs(x[:, 0]) > 0.7, 0.75, 0.5)
        a = s * (rng.random(len(s)) < e)
        y = x @ [0.6, -0.5, 0.4] + 0.5 * x[:, 0] ** 2 + a + (1 - s) + rng.normal(size=len(s))
        return arrays(y, x, s, a, propensity=e)

    return CustomScenario(generate, 1.0)


def drawn_from(y, x, n_treated, n_trial):
    """A trial with no effect drawn from real controls; the rest of them are external."""

    def generate(rng):
        rows = rng.permutation(len(y))
        return arrays(y[rows], x[rows], *groups(n_treated, n_trial, len(y) - n_trial))

    return CustomScenario(generate, 0.0)


def log_normal(sizes, drift=0.0, design=None, mean=3):
    """No effect, and log-normal errors with an SD of 1. ``drift`` is in SDs.

    ``design`` is None, "strata", "dropout" or "visits". A ratio needs a positive ``mean``.
    """
    n_trial = sum(sizes)

    def generate(rng):
        s, a = groups(sizes[0], n_trial, 300)
        x, more = rng.normal(size=(len(s), 4)), {}
        error = (rng.lognormal(size=len(s)) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))
        y = mean + x.sum(1) / 2 + error - drift * (1 - s)
        if design == "strata":  # blocks of three, 2:1, in the order of the stratum
            more = {"strata": 2 * (x[:, 0] > 0) + (x[:, 1] > 0)}
            order = np.argsort(more["strata"][:n_trial], kind="stable")
            a[order] = rng.permuted(np.tile([1, 1, 0], (n_trial // 3, 1)), axis=1).ravel()
        if design == "dropout":
            y[rng.random(len(s)) < expit(-1.5 + 0.5 * x[:, 0])] = np.nan
            more = {"exog_dropout": np.column_stack([np.ones(len(s)), x[:, 0]])}
        if design != "visits":
            return arrays(y, x, s, a, **more)
        wide = pd.DataFrame(x, columns=list("abcd")).assign(S=s, A=a, id=range(len(s)))
        leaves = rng.random(len(s))
        return pd.concat(
            wide.assign(week=k, Y=y + rng.normal(0, 0.3, len(s)))[leaves > 0.1 * k]
            for k in range(3)
        ).reset_index(drop=True)

    if design != "visits":
        return CustomScenario(generate, 0.0)
    arms = {"source": "S", "treat": "A", "propensity": sizes[0] / n_trial}
    return CustomScenario(generate, 0.0, "Y ~ a + b + c + d", subject="id", visit="week", **arms)


def overdispersed(means, sizes, k, effect="difference"):
    """Counts with the arms' ``means``, and a variance of m + k m^2 given four covariates."""

    def generate(rng):
        s, a = groups(sizes[0], sum(sizes), 300)
        x = rng.normal(size=(len(s), 4))
        frailty = rng.gamma(1 / k, k, len(s)) * np.exp(x.sum(1) / 4 - 1 / 8)
        return arrays(rng.poisson(np.where(a == 1, *means) * frailty), x, s, a)

    truth = means[0] - means[1] if effect == "difference" else np.log(means[0] / means[1])
    return CustomScenario(generate, truth, family="poisson")


def nearly_all_respond():
    """Risks of 97% in both arms at 40:20, and of 60% in the external rows. No covariates."""

    def generate(rng):
        s, a = groups(40, 60, 300)
        return arrays(rng.random(len(s)) < 0.6 + 0.37 * s, np.empty((len(s), 0)), s, a)

    return CustomScenario(generate, 0.0, family="binomial")
