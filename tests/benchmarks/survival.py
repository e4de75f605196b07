"""Strata, competing risks and their tests: ``python -m tests.benchmarks.survival [NAME ...]``."""

import sys
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd

from sm_extcontrol import CustomScenario, ExternalControlModel

from .common import REPS, errors, median_times, run, show, user_time

SIZES = {"40:20": (40, 60), "150:150": (150, 300)}
STRATA, HORIZON, LEVEL = 5, 1.0, 0.025
TERMS = "x0 + x1 + x2 + x3"
ONE_CAUSE = "Surv(time, cause > 0)"
TWO_CAUSES = "Surv(time, cause == 1, competing=cause == 2)"
STRATIFIED = "stratified_log_hazard_ratio"
ESTIMANDS = {
    "Stratified hazard ratio": (ONE_CAUSE, STRATIFIED, None),
    "Cause-specific hazard ratio": (TWO_CAUSES, "log_hazard_ratio", None),
    "Incidence difference": (TWO_CAUSES, "incidence_difference", HORIZON),
    "Incidence ratio": (TWO_CAUSES, "log_incidence_ratio", HORIZON),
}


def trial(n_treated, n_trial, rng, n_external=500, effect=-0.4):
    """Weibull times to two causes, randomized within equal strata.

    External controls have twice the first cause's hazard, and shifted covariates.
    """
    row = np.arange(n_trial + n_external)
    s, a, stratum = row < n_trial, row < n_treated, row % STRATA
    level = (stratum - 2) / np.sqrt(2)
    x = rng.normal(size=(4, len(row))) + 0.3 * ~s
    x[0] += 0.5 * level
    first = 0.4 * x.sum(0) + 0.4 * level + effect * a + np.log(2) * ~s - 0.6
    second = 0.4 * (x[0] - x[1]) - 1.5
    times = (rng.exponential(size=(2, len(row))) / np.exp([first, second])) ** (1 / 1.3)
    end = np.minimum(rng.uniform(1.5, 3, len(row)), rng.exponential(1 / 0.15, len(row)))
    ends = np.vstack([end, times])
    columns = {"time": ends.min(0), "cause": ends.argmin(0), "S": s, "A": a, "g": stratum}
    return columns | {f"x{k}": values for k, values in enumerate(x)}


def design(n_treated, n_trial):
    return {"source": "S", "treat": "A", "propensity": n_treated / n_trial, "strata": "g"}


def model(outcome, terms, n_treated, n_trial, rng, **given):
    data = pd.DataFrame(trial(n_treated, n_trial, rng, **given))
    formula = f"{outcome} ~ {terms}"
    return ExternalControlModel.from_formula(formula, data, **design(n_treated, n_trial))


@cache
def truth(outcome, effect, at, n):
    """Take it from the unadjusted analysis of three million patients."""
    rng, large = np.random.default_rng(1), np.multiply(n, 300_000 // n[1])
    models = (model(outcome, "1", *large, rng, n_external=0) for _ in range(10))
    return np.mean([each.fit(effect, at=at).params["combined"] for each in models])


def row(label, size, cross_fit):
    (outcome, effect, at), n = ESTIMANDS[label], SIZES[size]
    true, formula = truth(outcome, effect, at, n), f"{outcome} ~ {TERMS}"
    scenario = CustomScenario(partial(trial, *n), true, formula, **design(*n))
    ours = errors(run(scenario, effect=effect, at=at, cross_fit=cross_fit, methods="combined"))
    return {
        "Estimand": label,
        "Arms": size,
        "`cross_fit`": cross_fit,
        "Bias / SD": f"{ours.bias:.2f}",
        "Tails": ours.tails,
        "Failed": ours.failed,
    }


def estimates(*labels):
    rows = [row(*each) for each in product(labels, SIZES, (True, False))]
    show("With drifted external controls", rows)


def without_effect(n_treated, n_trial, rng):
    """Build the model from arrays, which is faster."""
    d = trial(n_treated, n_trial, rng, effect=0.0)
    exog = np.column_stack([np.ones(len(d["S"])), *(d[f"x{k}"] for k in range(4))])
    given = {"source": d["S"], "treat": d["A"], "strata": d["g"], "event": d["cause"] > 0}
    return ExternalControlModel(d["time"], exog, propensity=n_treated / n_trial, **given)


def tests():
    rows = []
    for label, effect in (("Log-rank", None), ("Stratified log-rank", STRATIFIED)):
        for size, n in SIZES.items():
            rng, draws = np.random.default_rng(0), []
            for _ in range(REPS):
                res = without_effect(*n, rng).fit(effect, cross_fit=True)
                test = res.logrank_test()
                draws.append((test.statistic, test.pvalue, res.proportional_hazards_test().pvalue))
            z, p, trend = np.transpose(draws)
            above, below = (np.mean((p < 2 * LEVEL) & side) for side in (z > 0, z < 0))
            rows.append(
                {
                    "Test": label,
                    "Arms": size,
                    "Bias / SD": f"{z.mean() / z.std():.2f}",
                    "Tails": f"{above:.3f}, {below:.3f}",
                    "Proportional hazards, at 0.05": f"{np.mean(trend < 0.05):.3f}",
                }
            )
    show("With cross_fit, and no effect", rows)


def speed():
    """Time each against the released fit that is most like it, on the same patients."""
    rows = []
    for n in (300, 30_000, 300_000):
        one, two = (
            model(outcome, TERMS, n // 2, n, np.random.default_rng(0), n_external=n)
            for outcome in (ONE_CAUSE, TWO_CAUSES)
        )
        marginal, res = partial(one.fit, cross_fit=True), one.fit(STRATIFIED, cross_fit=True)
        survival = partial(marginal, "survival_difference", at=HORIZON)
        competing = partial(two.fit, cross_fit=True)
        pairs = {
            "Stratified": (partial(marginal, STRATIFIED), marginal),
            "Cause-specific": (competing, marginal),
            "Incidence": (partial(competing, "incidence_difference", at=HORIZON), survival),
            "Log-rank": (res.logrank_test, marginal),
            "Proportional hazards": (res.proportional_hazards_test, marginal),
        }
        rows.append({"Rows": f"{2 * n:,}"})
        for label, pair in pairs.items():
            new, old = median_times(*pair, rounds=5, clock=user_time)
            rows[-1][label] = f"{new / old:.2f}"
    show("Time over that of the marginal hazard ratio, or of survival at the horizon", rows)


BENCHMARKS = {
    "stratified": partial(estimates, "Stratified hazard ratio"),
    "cause_specific": partial(estimates, "Cause-specific hazard ratio"),
    "incidence": partial(estimates, "Incidence difference", "Incidence ratio"),
    "tests": tests,
    "speed": speed,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
