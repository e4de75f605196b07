"""Synthetic designs in which an error rate is too large: ``python -m tests.benchmarks.hard_cases``.

Each design draws and fits one trial, and gives its 95% interval's limits minus the true effect.
"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri

from sm_extcontrol import ExternalControlModel, HistoricalControls, SequentialDesign
from sm_extcontrol._core.errors import EstimationError

from .common import REPS, show

CUTS = ndtri(np.arange(1, 5) / 5)
QUANTILES = ndtri((np.arange(2000) + 0.5) / 2000)


def patients(rng, treated, controls, external):
    sizes = [treated, controls, external]
    data = pd.DataFrame({"S": np.repeat([1, 1, 0], sizes), "A": np.repeat([1, 0, 0], sizes)})
    return data.assign(x=rng.normal(size=len(data)))


def model(formula, data, **given):
    design = {"source": "S", "treat": "A", "propensity": data.A[data.S == 1].mean()}
    return ExternalControlModel.from_formula(formula, data, **design | given)


def limits(built, *effect, **options):
    return built.fit(*effect, cross_fit=True, **options).conf_int().loc["combined"].to_numpy()


def multiplied(noise, arms, factor, slope, rng, effect="difference"):
    """Treatment multiplies an outcome whose mean is one. ``noise`` draws its skewed part."""
    data = patients(rng, *arms, 100)
    y = np.where(data.A, factor, 1) * np.exp(slope * data.x - slope**2 / 2) * noise(rng, len(data))
    truth = factor - 1 if effect == "difference" else np.log(factor)
    return limits(model("y ~ x", data.assign(y=y)), effect) - truth


def log_normal(rng, n):
    return rng.lognormal(-0.5, 1, n)


def gamma(rng, n):
    return rng.gamma(2, 0.5, n)


def half_zeros(rng, n):
    return 2 * rng.integers(2, size=n) * log_normal(rng, n)


def tiny_studies(rng):
    risks = expit(logit(0.03) + rng.normal(size=51))
    history = HistoricalControls({"k": rng.binomial(15, risks[1:]), "n": 15}, events="k", n="n")
    data = patients(rng, 300, 150, 0).assign(y=rng.binomial(1, risks[0], 450))
    built = model("y ~ 1", data, family="binomial", published=history)
    return limits(built, heterogeneity="estimate")


def stopped_for_futility(rng):
    """The trial stops at the first look that rejects or is futile."""
    design = SequentialDesign([60, 120, 180], futility=[0.5, 0.2])
    data = pd.DataFrame({"S": 1, "A": np.arange(180) % 2})
    data["y"], fits = 0.5 * data.A + rng.normal(size=180), []
    for n in (60, 120, 180):
        fits.append(model("y ~ 1", data[:n]).fit(cross_fit=True, alternative="larger"))
        if (result := design.analyse(fits)).adjusted is not None:
            break
    return result.adjusted[["ci_lower", "ci_upper"]].to_numpy() - 0.5


def jump_to_reference(rng):
    """Of the treated, 70% leave after the first visit, so the true effect is 0.3 times 1.5."""
    data = patients(rng, 50, 50, 0).assign(id=np.arange(100))
    y = (1.5 * data.A + 0.5 * data.x).to_numpy()[:, None] + rng.normal(size=(100, 2)).cumsum(1)
    y[rng.random(100) < np.where(data.A, 0.7, 0.2), 1] = np.nan
    visits = pd.concat([data.assign(week=k, y=y[:, k]) for k in (0, 1)], ignore_index=True)
    built = model("y ~ x", visits, subject="id", visit="week")
    return limits(built, imputation="jump_to_reference") - 0.45


def _two_times(rng, hazard_ratio):
    """Death and relapse, with so short a follow-up that 16% of controls have either."""
    n = len(hazard_ratio)
    death, relapse = rng.exponential(1 / hazard_ratio, (2, n)) * [[10], [5]]
    t = np.minimum(death, rng.uniform(0, 1.2, n))
    return {"t": t, "died": t == death, "r": np.minimum(relapse, t), "relapsed": relapse < t}


@cache
def _true_net_benefit():
    rng, n = np.random.default_rng(1), 2_000_000
    a, b = (_two_times(rng, np.full(n, ratio)) for ratio in (1 / 3, 1))
    first, second = (
        1.0 * ((a[t] > b[t]) & b[event]) - ((a[t] < b[t]) & a[event])
        for t, event in (("t", "died"), ("r", "relapsed"))
    )
    return np.where(first, first, second).mean()


def few_events_in_a_hierarchy(rng):
    data = patients(rng, 30, 15, 100)
    data = data.assign(**_two_times(rng, np.where(data.A, 1 / 3, 1)))
    built = model("Ranked(Surv(t, died), Surv(r, relapsed)) ~ x", data)
    return limits(built, "net_benefit") - _true_net_benefit()


def ordinal_with_opposite_strata(rng):
    data = patients(rng, 40, 40, 200)
    data["stratum"] = np.append(np.repeat([0, 1, 0, 1], [10, 30, 30, 10]), np.arange(200) % 2)
    latent = 4 * data.stratum - 2 + 0.8 * data.x + rng.normal(size=len(data))
    data = data.assign(y=np.searchsorted(CUTS, latent), p=0.25 + data.stratum / 2)
    return limits(model("y ~ x", data, family="ordinal", strata="stratum", propensity="p"))


def ordinal_with_opposite_dropout(rng):
    data = patients(rng, 40, 20, 200)
    y = np.searchsorted(CUTS, 1.5 * data.A + 2 * data.x + rng.normal(size=len(data)))
    lost = data.S * expit(-1.1 + np.where(data.A, 1.5, -1.5) * data.x) > rng.random(len(data))
    built = model(
        "y ~ x", data.assign(y=np.where(lost, np.nan, y)), family="ordinal", dropout="~ x"
    )
    treated, control = (np.diff([0, *ndtr((CUTS - m) / np.sqrt(5)), 1]) for m in (1.5, 0))
    signs = np.sign(np.subtract.outer(range(5), range(5)))
    return limits(built) - 2 * np.arctanh(treated @ signs @ control)


def _with_gaps(data, slope, rng):
    """Blank z in the registry, at random given x."""
    return data.z.mask((data.S == 0) & (rng.random(len(data)) < expit(-0.4 + slope * data.x)))


def imputed_square(rng):
    """The outcome is quadratic in the covariate with gaps, and the drift is at the bound."""
    data = patients(rng, 40, 20, 300)
    data["z"] = 0.7 * data.x + np.sqrt(0.51) * rng.normal(size=360)
    y = 0.3 * data.x + 0.75 * (data.z + data.z**2) + 0.2 * (1 - data.S) + rng.normal(size=360)
    data = data.assign(y=y, z=_with_gaps(data, 2, rng))
    return limits(model("y ~ x + z + I(z**2)", data, missing="impute"), max_drift=0.2)


def imputed_in_a_logistic_model(rng):
    data = patients(rng, 80, 40, 500)
    data["z"] = 0.4 * data.x + np.sqrt(0.84) * rng.normal(size=620)
    linear = -2.5 + np.sqrt(0.09 + 4 + 0.48) * QUANTILES  # the distribution of the line below
    shift = brentq(lambda s: expit(linear + s).mean() - expit(linear).mean() - 0.03, 0, 2)
    risk = expit(-2.5 + 0.3 * data.x + 2 * data.z + shift * (1 - data.S))
    data = data.assign(y=rng.binomial(1, risk), z=_with_gaps(data, -1.5, rng))
    return limits(model("y ~ x + z", data, family="binomial", missing="impute"), max_drift=0.03)


DESIGNS = {
    "Log-normal, times 0.25, 30:30": partial(multiplied, log_normal, (30, 30), 0.25, 0.3),
    "Gamma, halved, strong covariate, 40:20": partial(multiplied, gamma, (40, 20), 0.5, 0.8),
    "Gamma, halved, 20:10": partial(multiplied, gamma, (20, 10), 0.5, 0.3),
    "Half zeros, halved, ratio, 30:30": partial(
        multiplied, half_zeros, (30, 30), 0.5, 0.3, effect="log_ratio"
    ),
    "Fifty studies of 15": tiny_studies,
    "Stopped for futility": stopped_for_futility,
    "Jump to reference": jump_to_reference,
    "Few events in a hierarchy": few_events_in_a_hierarchy,
    "Ordinal, opposite strata": ordinal_with_opposite_strata,
    "Ordinal, opposite dropout": ordinal_with_opposite_dropout,
    "An imputed square": imputed_square,
    "Imputed, logistic": imputed_in_a_logistic_model,
}


def tails(design, reps):
    rng, errors = np.random.default_rng(0), []
    for _ in range(reps):
        try:
            errors.append(design(rng))
        except EstimationError:
            continue
    low, high = np.transpose(errors)
    return {"Tails": f"{np.mean(low > 0):.3f}, {np.mean(high < 0):.3f}", "Fitted": len(errors)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for name, design in DESIGNS.items():
        rows.append({"Design": name} | tails(design, int(sys.argv[1]) if sys.argv[1:] else REPS))
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("Each tail's error at 0.025", rows)
