"""Survival and rates: ``python -m tests.benchmarks.endpoints [NAME ...]``."""

import sys
import warnings
from functools import cache

import numpy as np

from sm_extcontrol import CustomScenario, ExternalControlModel

from ..scenarios import arrays, groups
from .common import errors, run, show

SIZES = {"40:20": (40, 60), "150:150": (150, 300)}
EFFECTS = {
    "Hazard ratio": ("log_hazard_ratio", None),
    "Restricted mean": ("rmst_difference", 1.0),
    "Survival": ("survival_difference", 1.0),
}
KINDS = ("Comparable", "Drifted", "Misleading", "Heavier censoring outside", "Crossing hazards")


def survival_trial(kind, n_treated, n_trial, n_external=500):
    """Weibull times. Ten covariates give the log hazard an SD of 1."""

    def generate(rng):
        s, a = groups(n_treated, n_trial, n_external)
        x = rng.normal(size=(len(s), 10))
        risk = x.sum(1) / np.sqrt(10) * np.where(s == 0, -1 if kind == "Misleading" else 1, 1)
        risk += -0.4 * a + 0.7 * (1 - s) * (kind == "Drifted") - 0.3
        shape = 1.3 - 0.6 * a * (kind == "Crossing hazards")
        time = (rng.exponential(size=len(s)) / np.exp(risk)) ** (1 / shape)
        loss = 0.15 + 1.5 * (1 - s) * (kind == "Heavier censoring outside")
        end = np.minimum(rng.uniform(1.5, 3, len(s)), rng.exponential(1 / loss))
        return arrays(np.minimum(time, end), x, s, a, event=time <= end)

    return generate


@cache
def marginal(kind, n_treated, n_trial, effect, at):
    """Take the truth from the unadjusted analysis of six million patients."""
    rng, estimates, times = np.random.default_rng(1), [], 600_000 // n_trial
    for _ in range(10):
        data = survival_trial(kind, n_treated * times, n_trial * times, 0)(rng) | {"exog": None}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            estimates.append(ExternalControlModel(**data).fit(effect, at=at).params["combined"])
    return np.mean(estimates)


def survival():
    rows = []
    for (size, n), kinds in zip(SIZES.items(), (KINDS, ("Drifted", KINDS[-1])), strict=True):
        for kind in kinds:
            rows.append({"Arms": size, "Design": kind})
            for label, (effect, at) in EFFECTS.items():
                # The trial is the same in every kind but the last.
                truth = marginal(kind if kind == KINDS[-1] else KINDS[0], *n, effect, at)
                scenario = CustomScenario(survival_trial(kind, *n), truth)
                methods = ["unadjusted", "ancova", "combined"]
                sim = run(scenario, effect=effect, at=at, cross_fit=True, methods=methods)
                plain, ancova, ours = (errors(sim, method) for method in methods)
                gains = f"{ours.mse / plain.mse:.2f} ({ancova.mse / plain.mse:.2f})"
                rows[-1][label] = f"{ours.bias:.2f}; {ours.tails}; {gains}"
                print(size, kind, label, "failed:", ours.failed, file=sys.stderr)
    show("Bias in SDs; tails; MSE over the unadjusted analysis's (ANCOVA's)", rows)


def horizons():
    """The gain for a restricted mean grows with the share of events that it covers."""
    rows, n = [], SIZES["40:20"]
    for at in (0.5, 1.0, 1.5):
        truth = marginal(KINDS[0], *n, "rmst_difference", at)
        scenario, methods = (
            CustomScenario(survival_trial(KINDS[0], *n), truth),
            ["unadjusted", "ancova", "combined"],
        )
        sim = run(scenario, effect="rmst_difference", at=at, cross_fit=True, methods=methods)
        plain, ancova, ours = (errors(sim, method) for method in methods)
        rows.append(
            {
                "Horizon": at,
                "Tails": ours.tails,
                "MSE": f"{ours.mse / plain.mse:.2f}",
                "ANCOVA's MSE": f"{ancova.mse / plain.mse:.2f}",
                "Failed": ours.failed,
            }
        )
    show("Restricted mean at 40:20, with comparable external controls", rows)


def rates():
    """Overdispersed counts over unequal follow-up, with a rate ratio of exp(-0.4)."""
    rows = []
    for size, n in SIZES.items():

        def generate(rng, n=n):
            s, a = groups(*n, 500)
            x, years = rng.normal(size=(len(s), 4)), rng.uniform(0.5, 2, len(s))
            rate = np.exp(0.5 + x @ [0.4, -0.3, 0.2, 0.2] - 0.4 * a + 0.4 * (1 - s))
            y = rng.poisson(years * rate * rng.gamma(4, 1 / 4, len(s)))
            return arrays(y, x, s, a, exposure=years)

        sim = run(
            CustomScenario(generate, -0.4),
            effect="log_ratio",
            cross_fit=True,
            methods=["unadjusted", "combined"],
        )
        ours, plain = errors(sim), errors(sim, "unadjusted")
        rows.append(
            {
                "Arms": size,
                "Bias / SD": f"{ours.bias:.2f}",
                "Tails": ours.tails,
                "Unadjusted tails": plain.tails,
                "MSE": f"{ours.mse / plain.mse:.2f}",
                "Failed": ours.failed,
            }
        )
    show("Rate ratio, with cross_fit; MSE relative to the unadjusted analysis", rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("survival", "horizons", "rates"):
        globals()[name]()
