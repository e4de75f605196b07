"""Survival, rates and repeated measures: ``python -m tests.benchmarks.endpoints [NAME ...]``."""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from sm_extcontrol import CustomScenario, ExternalControlModel

from .. import independent
from ..scenarios import arrays, groups
from .common import REPS, errors, run, show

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


def marginal(kind, n_treated, n_trial, effect, at):
    """Take the truth from the unadjusted analysis of six million patients."""
    rng, found, times = np.random.default_rng(1), [], 600_000 // n_trial
    for _ in range(10):
        data = survival_trial(kind, n_treated * times, n_trial * times, 0)(rng) | {"exog": None}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found.append(ExternalControlModel(**data).fit(effect, at=at).params["combined"])
    return np.mean(found)


def survival():
    for label, (effect, at) in EFFECTS.items():
        rows = []
        for size, n in SIZES.items():
            # The trial is the same in every kind but one.
            truths = {kind: marginal(kind, *n, effect, at) for kind in (KINDS[0], KINDS[-1])}
            for kind in KINDS:
                scenario = CustomScenario(
                    survival_trial(kind, *n), truths.get(kind, truths[KINDS[0]])
                )
                methods = ["unadjusted", "ancova", "combined"]
                sim = run(scenario, effect=effect, at=at, cross_fit=True, methods=methods)
                plain, ancova, ours = (errors(sim, method) for method in methods)
                rows.append(
                    {
                        "Arms": size,
                        "Design": kind,
                        "Bias / SD": f"{ours.bias:.2f}",
                        "Tails": ours.tails,
                        "Unadjusted tails": plain.tails,
                        "MSE": f"{ours.mse / plain.mse:.2f}",
                        "ANCOVA's MSE": f"{ancova.mse / plain.mse:.2f}",
                        "Failed": ours.failed,
                    }
                )
        show(f"{label}, with cross_fit; MSE relative to the unadjusted analysis", rows)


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


def visits_trial(n_treated, n_trial, gaps=0.0, heavy=False, drift=0.0):
    """Four visits, and an effect of -1 at the last. A third leave, more after a bad outcome."""

    def generate(rng):
        s, a = groups(n_treated, n_trial, 300)
        n, x = len(s), rng.normal(size=(len(s), 2))
        noise = rng.standard_t(4, (n, 4)) / np.sqrt(2) if heavy else rng.normal(size=(n, 4))
        mean = np.outer(x @ [0.8, 0.4] + drift * (1 - s), np.ones(4)) - np.outer(
            a, [0.25, 0.5, 0.75, 1]
        )
        y = mean + noise.cumsum(1) * 0.8
        stays = np.cumprod(rng.random((n, 3)) > expit(0.7 * y[:, :3] - 2.0), axis=1)
        seen = np.column_stack([np.ones(n), stays]) == 1
        seen[:, :3] &= rng.random((n, 3)) >= gaps
        fixed = {"id": np.arange(n), "S": s, "A": a, "x1": x[:, 0], "x2": x[:, 1]}
        columns = {name: np.repeat(values, 4) for name, values in fixed.items()}
        return pd.DataFrame(
            columns | {"week": np.tile([1, 2, 3, 4], n), "Y": np.where(seen, y, np.nan).ravel()}
        )

    return generate


def _mmrm_mse(generate):
    """Refit the benchmark's own draws; one covariance serves both arms."""
    squares = []
    for i in range(REPS):
        data = generate(np.random.default_rng(np.random.SeedSequence(0, spawn_key=(i,))))
        values = data[["Y", "S", "x1", "x2", "A"]].to_numpy().reshape(-1, 4, 5)
        own = values[values[:, 0, 1] == 1]
        squares.append((independent.mmrm(own[:, 0, 1:], own[:, :, 0])[-1, -1] + 1) ** 2)
    return np.mean(squares)


def visits():
    rows = []
    kinds = {
        "Dropout": {},
        "With gaps, heavy tails and drift": {"gaps": 0.1, "heavy": True, "drift": 1.5},
    }
    for size, n in {"60:30": (60, 90), "100:100": (100, 200)}.items():
        for kind, given in kinds.items():
            generate = visits_trial(*n, **given)
            model = {
                "source": "S",
                "treat": "A",
                "propensity": n[0] / n[1],
                "subject": "id",
                "visit": "week",
            }
            scenario, mmrm = (
                CustomScenario(generate, -1.0, "Y ~ x1 + x2", **model),
                _mmrm_mse(generate),
            )
            for cross_fit in (True, False):
                ours = errors(run(scenario, methods="combined", cross_fit=cross_fit))
                rows.append(
                    {
                        "Arms": size,
                        "Design": kind,
                        "`cross_fit`": cross_fit,
                        "Bias / SD": f"{ours.bias:.2f}",
                        "Tails": ours.tails,
                        "MSE / MMRM's": f"{ours.mse / mmrm:.2f}",
                        "Failed": ours.failed,
                    }
                )
    show("The last of four visits", rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("survival", "horizons", "rates", "visits"):
        globals()[name]()
