"""Skewed and overdispersed outcomes: ``python -m tests.benchmarks.tails [PART ...]``.

The parts are counts, skewed, scaled, margin, price, overlap and cap.
"""

import sys
import warnings
from itertools import product

import numpy as np
from scipy.stats import binom

from sm_extcontrol import CustomScenario, ExternalControlModel
from sm_extcontrol._core.inference.base import LARGER
from sm_extcontrol._core.inference.score import EffectScore

from .. import cohorts, scenarios
from .common import REPS, errors, run, show

BOUND = {"max_drift": 0.2}


def skewed_designs():
    nsw = cohorts.real()["NSW"]
    edge = 0.2 * nsw.whole().residual_sd
    return {
        "Log-normal, 40:20": (scenarios.log_normal((40, 20)), {}),
        "Log-normal, 30:30, at the bound": (scenarios.log_normal((30, 30), -0.2), BOUND),
        "The same, at its other edge": (scenarios.log_normal((30, 30), 0.2), BOUND),
        "The same, far outside it": (scenarios.log_normal((30, 30), -1), BOUND),
        "A ratio of means, 40:20": (scenarios.log_normal((40, 20)), {"effect": "log_ratio"}),
        "Four strata, 40:20": (scenarios.log_normal((40, 20), design="strata"), {}),
        "Dropout, 50:25": (scenarios.log_normal((50, 25), design="dropout"), {}),
        "Three visits, 50:25": (scenarios.log_normal((50, 25), design="visits"), {}),
        "NSW earnings, 45:15": (nsw.scenario((45, 15)), {}),
        "NSW earnings, their ratio": (nsw.scenario((45, 15)), {"effect": "log_ratio"}),
        "NSW, 30:30, at the bound": (nsw.drifted(-edge).scenario((30, 30)), {"max_drift": edge}),
        "NSW, at its other edge": (nsw.drifted(edge).scenario((30, 30)), {"max_drift": edge}),
    }


def skewed():
    rows = []
    for name, (scenario, options) in skewed_designs().items():
        ours = errors(run(scenario, methods="combined", cross_fit=True, **options))
        rows.append({"Design": name, "Bias / SD": f"{ours.bias:.2f}", "Tails": ours.tails})
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("Each tail's error at 0.025", rows)


def scaled():
    """Treatment multiplies a log-normal outcome. Subtracting 10 takes away its natural zero."""
    rows, mean = [], np.exp(0.5)
    for name, sizes, factor, bound in (
        ("Halved, 30:30", [30, 30, 100], 0.5, None),
        ("Halved, 40:20", [40, 20, 100], 0.5, None),
        ("Times 1.5, 30:30, drift at the bound", [30, 30, 100], 1.5, 0.4),
    ):
        s, a = np.repeat([1, 1, 0], sizes), np.repeat([1, 0, 0], sizes)
        rng, limits, truth = np.random.default_rng(0), {0: [], 10: []}, (factor - 1) * mean
        for _ in range(REPS):
            x = np.column_stack([np.ones(len(s)), rng.normal(size=len(s))])
            y = np.exp(0.3 * x[:, 1] + np.sqrt(0.91) * rng.normal(size=len(s)))
            y *= np.where(a, factor, 1) * np.where(s, 1, 1 + (bound or 0) / mean)
            for shift, own in limits.items():
                model = ExternalControlModel(
                    y - shift, x, source=s, treat=a, propensity=a.sum() / s.sum()
                )
                own.append(
                    model.fit(cross_fit=True, max_drift=bound)._estimates.test().interval(0.05)
                )
        rows.append({"Design": name})
        for column, own in zip(("Tails", "With no natural zero"), limits.values(), strict=True):
            low, high = np.transpose(own)
            rows[-1][column] = f"{np.mean(low > truth):.3f}, {np.mean(high < truth):.3f}"
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("An effect that scales the outcome", rows)


def margin():
    """With no true effect, give the power to exclude a margin of 2.8 SDs of the estimate."""
    nsw, rows = cohorts.real()["NSW"], []
    for sizes in ((45, 15), (100, 100)):
        rows.append({"NSW earnings": "{}:{}".format(*sizes)})
        for name, cohort in (("Power", nsw), ("With no natural zero", nsw.centred())):
            draws = run(cohort.scenario(sizes), methods="combined", cross_fit=True).draws
            size = 2.8 * draws.estimate.std()
            power = np.mean(draws.ci_lower > -size), np.mean(draws.ci_upper < size)
            rows[-1] |= {"Margin": f"{size:.3g}", name: "{:.3f}, {:.3f}".format(*power)}
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("Power against a lower and an upper margin", rows)


def price():
    """With no true effect, an interval that excludes -0.7 would have found an effect of 0.7.

    That holds only with no natural zero, where no test's correction depends on its null value.
    """
    for name, scenario in (
        ("Normal", scenarios.unequal("normal", 40, 60)),
        ("Log-normal", scenarios.log_normal((40, 20), mean=0)),
    ):
        for kind in ("wald", None):
            sim = run(scenario, methods="combined", cross_fit=True, interval=kind)
            power = np.mean(sim.draws.ci_lower > -0.7), np.mean(sim.draws.ci_upper < 0.7)
            shown = "tails {}; power for +0.7 and -0.7 SD {:.3f}, {:.3f}"
            print(
                f"{name}, {kind or 'corrected'}:",
                shown.format(errors(sim).tails, *power),
                flush=True,
            )


def counts():
    rows = []
    for means, sizes, k, effect in (
        ((2, 6), (30, 30), 2, "difference"),
        ((1, 2), (40, 20), 1.5, "difference"),
        ((2, 6), (40, 20), 2, "log_ratio"),
    ):
        scenario = scenarios.overdispersed(means, sizes, k, effect)
        ours = errors(run(scenario, methods="combined", cross_fit=True, effect=effect))
        name = "{} against {}, {}:{}".format(*means, *sizes)
        rows.append({"Design": f"{name}, k = {k}, {effect}", "Tails": ours.tails})
    show("Overdispersed counts", rows)


def overlap():
    """Four covariates are each shifted in the external rows, and the drift is at the bound."""
    for shift in (0.5, 0.8, 1.2):

        def generate(rng, shift=shift):
            s, a = scenarios.groups(40, 60, 300)
            x = rng.normal(size=(len(s), 4)) + shift * (1 - s)[:, None]
            return scenarios.arrays(x.sum(1) / 2 - 0.2 * (1 - s) + rng.normal(size=len(s)), x, s, a)

        sim = run(CustomScenario(generate, 0.0), methods="combined", cross_fit=True, **BOUND)
        print(f"Covariates {shift} SD apart: {errors(sim).tails}", flush=True)


def cap():
    """Enumerate the first safeguard's error at 0.10, with no covariates and any equal risks."""
    risks = np.linspace(0.005, 0.995, 199)[:, None]
    for n1, n0 in ((24, 6), (20, 10), (30, 15), (30, 30), (40, 20), (60, 20), (100, 50)):
        rejects = np.zeros((2, n1 + 1, n0 + 1))
        for x1, x0 in product(range(n1 + 1), range(n0 + 1)):
            means, df = (x1 / n1, x0 / n0), n1 + n0 - 2
            test = EffectScore(0.0, 0.0, df, "binomial", 1.0, "gaussian", means, (n1, n0))
            rejects[:, x1, x0] = [t.tail(0.0, LARGER) <= 0.1 for t in (test, test.cautious(LARGER))]
        chances = binom.pmf(np.arange(n1 + 1), n1, risks), binom.pmf(np.arange(n0 + 1), n0, risks)
        plain, moved = np.einsum("ri,kij,rj->kr", chances[0], rejects, chances[1]).max(1)
        print(f"{n1}:{n0}: {plain:.3f} as counted, {moved:.3f} when moved")
    sim = run(scenarios.nearly_all_respond(), methods="combined", cross_fit=True, max_drift=0.01)
    print(f"Risks of 97% at 40:20, against 60% outside: {errors(sim).tails}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (counts, skewed, scaled, margin, price, overlap, cap):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
