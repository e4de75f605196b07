"""Score intervals against Wald's: ``python -m tests.benchmarks.few_events [tails|power|rest]``."""

import sys
import time
import warnings

import numpy as np
from statsmodels.stats.proportion import score_test_proportions_2indep

from sm_extcontrol import ExternalControlModel

from .. import sparse
from .common import REPS, errors, median_times, run, show

HORIZON = {"at": 1.0}


def case(make, means, sizes, effect, options=None, **more):
    return make(means, sizes, effect, **more), {"effect": effect, **(options or {})}


def risk(means, sizes, effect="difference", **more):
    return case(sparse.risks, means, sizes, effect, **more)


def time_to_event(means, effect):
    return case(sparse.survival, means, (40, 20), effect, HORIZON)


# A true effect other than zero is the null of a test against that margin.
TAILS = {
    "Risks of 15%, 30:15": risk((0.15, 0.15), (30, 15)),
    "10% against 25%, 30:15": risk((0.10, 0.25), (30, 15)),
    "25% against 10%, 30:15": risk((0.25, 0.10), (30, 15)),
    "70% against 90%, 30:15": risk((0.70, 0.90), (30, 15)),
    "5%, 100:50": risk((0.05, 0.05), (100, 50)),
    "30% with strong covariates, 45:15": risk((0.3, 0.3), (45, 15), strength=2.0),
    "40%, 30:30": risk((0.4, 0.4), (30, 30)),
    "Risk ratio, 15%, 30:15": risk((0.15, 0.15), (30, 15), "log_ratio"),
    "Risk ratio, 10% against 25%": risk((0.10, 0.25), (30, 15), "log_ratio"),
    "Risk ratio, 30% against 15%": risk((0.30, 0.15), (30, 15), "log_ratio"),
    "Odds ratio, 30% against 15%": risk((0.30, 0.15), (30, 15), "log_odds_ratio"),
    "15%, 40:20 in four strata": risk((0.15, 0.15), (40, 20), design="strata"),
    "15%, 40:20 with dropout": risk((0.15, 0.15), (40, 20), design="dropout"),
    "15%, 60 with a varying propensity": risk((0.15, 0.15), (40, 20), design="coin"),
    "15%, 30:15, no external rows": risk((0.15, 0.15), (30, 15), n_external=0),
    "Survival of 84%, 40:20": time_to_event((0.84, 0.84), "survival_difference"),
    "Survival, 74% against 84%": time_to_event((0.74, 0.84), "survival_difference"),
    "Survival, 84% against 74%": time_to_event((0.84, 0.74), "survival_difference"),
    "Restricted mean, 84%": time_to_event((0.84, 0.84), "rmst_difference"),
    "Restricted mean, 74% against 84%": time_to_event((0.74, 0.84), "rmst_difference"),
    "Its ratio, 84% against 74%": time_to_event((0.84, 0.74), "log_rmst_ratio"),
    "Overdispersed rates of 0.3, 30:15": case(sparse.rates, (0.3, 0.3), (30, 15), "difference"),
    "Rates, 0.2 against 0.4": case(sparse.rates, (0.2, 0.4), (30, 15), "difference"),
    "Rate ratio, 0.45 against 0.3": case(sparse.rates, (0.45, 0.3), (30, 15), "log_ratio"),
    "Counts, 2 against 6, 100:50": case(
        sparse.rates, (2, 6), (100, 50), "log_ratio", exposure=False
    ),
}
COMMON = {
    "60% against 35%, 60:60": risk((0.6, 0.35), (60, 60)),
    "65% against 35%, 60:30": risk((0.65, 0.35), (60, 30)),
    "Rates, 1.2 against 2, 80:80": case(sparse.rates, (1.2, 2), (80, 80), "log_ratio"),
}
FEW = [((0.45, 0.10), (30, 15)), ((0.18, 0.04), (100, 50)), ((0.05, 0.30), (40, 20))]


def tails():
    rows = []
    for name, (scenario, options) in TAILS.items():
        wald, score = (
            errors(run(scenario, methods="combined", cross_fit=True, interval=kind, **options))
            for kind in ("wald", "score")
        )
        rows.append({"Design": name, "Wald": wald.tails, "Score": score.tails})
        print(name, wald.tails, score.tails, score.bias, score.failed, file=sys.stderr)
    show("Each tail's error at 0.025", rows)


def power():
    rows = []
    for name, (scenario, options) in COMMON.items():
        row = {"Design": name}
        for kind in ("wald", "score"):
            sim = run(scenario, methods="combined", cross_fit=True, interval=kind, **options)
            row[kind.title()] = f"{sim.summary_frame().power.iloc[0]:.3f}"
        rows.append(row)
    show("Power with common events", rows)
    rows = []
    for means, sizes in FEW:
        side = "larger" if means[0] > means[1] else "smaller"
        both = sparse.risks(means, sizes), sparse.risks((means[1], means[1]), sizes)
        ours = [run(s, methods="combined", cross_fit=True, alternative=side) for s in both]
        theirs = [miettinen_nurminen(s, side) for s in both]
        error = np.mean(theirs[1] <= 0.025)
        power = np.mean(theirs[0] <= 0.025)
        cut = np.quantile(ours[1].draws.pvalue, error)
        rows.append(
            {
                "Design": f"{means[0]:.0%} against {means[1]:.0%}, {sizes[0]}:{sizes[1]}",
                "Unadjusted score test: error, power": f"{error:.3f}, {power:.3f}",
                "Ours at that error": f"{np.mean(ours[0].draws.pvalue <= cut):.3f}",
                "Ours at 0.025: error, power": ", ".join(
                    f"{np.mean(sim.draws.pvalue <= 0.025):.3f}" for sim in ours[::-1]
                ),
            }
        )
    show("Power with few events", rows)


def miettinen_nurminen(scenario, side):
    """The p-values of statsmodels' unadjusted score test."""
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(REPS):
        data = scenario._scenario._generate(rng)
        y, a = data["endog"][data["source"] == 1], data["treat"][data["source"] == 1] == 1
        table = y[a].sum(), a.sum(), y[~a].sum(), (~a).sum()
        pvalues.append(score_test_proportions_2indep(*table, alternative=side).pvalue)
    return np.nan_to_num(pvalues, nan=1.0)


def rest():
    draws = run(sparse.sites(), methods="combined", cross_fit=True).draws
    ratio = (draws.std_err**2).mean() / draws.estimate.var()
    print(f"\n14 sites, 90 patients: the estimated variance is {ratio:.3f} of the true one")
    data = sparse.risks((0.15, 0.15), (30, 15))._scenario._generate(np.random.default_rng(0))
    model = ExternalControlModel(family="binomial", **data)
    wald, score = median_times(
        lambda: model.fit(cross_fit=True, interval="wald").conf_int(),
        lambda: model.fit(cross_fit=True).conf_int(),
        rounds=21,
        clock=time.process_time,
    )
    print(f"A fit with its score intervals takes {score / wald:.2f} of the Wald fit's time")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (tails, power, rest):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
