"""The MAP prior's predictions and speed: ``python -m tests.benchmarks.robust_prior``."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from sm_extcontrol._estimators.comparators.likelihoods import published_likelihood
from sm_extcontrol._estimators.comparators.map_prior import map_prior

from ..examples import model, trial
from ..published import means, risks
from .common import show


def predictions():
    rows = []
    for name, arms, sd in (("Spondylitis", risks()._arms, 2), ("Crohn's", means()._arms, 88)):
        prior = map_prior(published_likelihood(arms), sd)
        values = arms.scale.mean((prior.points[1:] + prior.points[:-1]) / 2)
        mean = prior.intervals @ values
        variance = prior.intervals @ (values - mean) ** 2
        # The size of the beta or normal distribution that has the same two moments.
        size = mean * (1 - mean) / variance - 1 if arms.family == "binomial" else sd**2 / variance
        limits = "{:.3f} to {:.3f}".format(*arms.scale.mean(prior.quantile([0.025, 0.975])))
        rows.append({"Set": name, "Mean": f"{mean:.3f}", "95%": limits, "Size": f"{size:.1f}"})
    show("The MAP prior", rows)


def speed():
    rng, patients = np.random.default_rng(0), 60 + 5 * np.arange(30)
    responders = rng.binomial(patients, expit(rng.normal(-0.5, 0.3, 30)))
    history = risks(pd.DataFrame({"responders": responders, "patients": patients}), study=None)
    data = trial("binomial", n_external=0)
    res = model(data, "Y ~ 1", family="binomial", published=history).fit(cross_fit=True)
    for label in ("The first comparison from 30 studies", "The next, with the prior cached"):
        start = time.process_time()
        res.compare("robust_prior")
        print(f"{label}: {1e3 * (time.process_time() - start):.0f} ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    predictions()
    speed()
