"""Learners, strata, dropout and tests: ``python -m tests.benchmarks.extensions [NAME ...]``."""

import sys

import numpy as np
from joblib import Parallel, delayed
from sklearn.ensemble import HistGradientBoostingRegressor

from sm_extcontrol import JointResults, PaperScenario

from .. import scenarios
from ..examples import model
from .common import REPS, run, show

ADJUSTMENTS = (None, "max-t", "holm", "sequence")


def learners():
    boosting = HistGradientBoostingRegressor(max_iter=40, learning_rate=0.25, max_bins=63)
    rows = []
    for name, learner in (("None", False), ("Linear", True), ("Gradient boosting", boosting)):
        row = run(scenarios.nonlinear(), prognostic=learner).summary_frame().loc["combined"]
        rows.append(
            {"Score": name} | {k.title(): f"{row[k]:.3f}" for k in ("bias", "variance", "coverage")}
        )
    show("A nonlinear outcome, a trial of 100 and 5,000 external rows", rows)


def strata():
    cases = {
        "Not in the formula, not declared": (scenarios.stratified(False, declared=False), False),
        "Not in the formula": (scenarios.stratified(False), False),
        "In the formula": (scenarios.stratified(True), False),
        "Not in the formula, 2:1": (scenarios.stratified(False, block=(1, 1, 0)), False),
        "Not in the formula, trial of 80": (scenarios.stratified(False, n_trial=80), False),
        "In the formula, trial of 80": (scenarios.stratified(True, n_trial=80), False),
        "Not in the formula, prognostic score": (scenarios.stratified(False), True),
    }
    rows = []
    for name, (scenario, prognostic) in cases.items():
        found = run(scenario, methods="combined", prognostic=prognostic)
        ratio = found.draws["std_err"].mean() / found.draws["estimate"].std()
        coverage = found.summary_frame()["coverage"].item()
        rows.append(
            {
                "Strata": name,
                "Mean SE over true SD": f"{ratio:.3f}",
                "Coverage": f"{coverage:.3f}",
            }
        )
    show("Permuted blocks in four strata; a trial of 200 unless stated", rows)


def dropout():
    rows = []
    for name, modelled, prognostic in (
        ("Complete cases", False, False),
        ("`dropout`", True, False),
        ("`dropout` and `prognostic`", True, True),
    ):
        row = (
            run(scenarios.dropping_out(modelled), prognostic=prognostic)
            .summary_frame()
            .loc["combined"]
        )
        bias = f"{row['bias']:.3f} ({row['bias_mcse']:.3f})"
        rows.append({"Analysis": name, "Bias": bias, "Coverage": f"{row['coverage']:.3f}"})
    show("A trial of 300 that loses a quarter of its outcomes; the true effect is 1", rows)


def randomization():
    methods = ["randomization_test", "combined", "pooling"]
    table = run(scenarios.tiny_null(), methods=methods, randomization_reps=39).summary_frame()
    rows = [
        {"Test": f"`{name}`", "Type I error": f"{row['power']:.3f} ({row['power_mcse']:.3f})"}
        for name, row in table.iterrows()
    ]
    show("A trial of 20 with badly biased external controls, at the 0.05 level", rows)


def exact_tails():
    """With 39 assignments, a p-value of at most 0.025 has a chance of exactly 0.025 or less."""
    rows = []
    for name, scenario in (
        ("Log-normal, 40:20", scenarios.unequal("log-normal", 40, 60, 1)),
        ("Binary near 13%, 60:30", scenarios.unequal("rare", 60, 90, 1)),
    ):
        row = {"Scenario": name}
        for side in ("larger", "smaller"):
            options = {"alternative": side, "alpha": 0.025, "randomization_reps": 39}
            table = run(
                scenario, methods=["combined", "randomization_test"], cross_fit=True, **options
            ).summary_frame()
            row |= {
                f"`{method}`, {side}": f"{power:.3f}" for method, power in table["power"].items()
            }
        rows.append(row)
    show("One-sided errors at 0.025, with cross_fit and external drift", rows)


def _four_arms(draw):
    rng = np.random.default_rng([0, draw])
    arm, x = np.repeat([1, 2, 3, 0, 0], [40, 40, 40, 30, 200]), rng.normal(size=(2, 350))
    s = np.arange(350) < 150
    data = {"id": np.arange(350), "A": arm, "S": s, "x1": x[0], "x2": x[1]}
    data["Y"] = x[0] + 0.5 * x[1] + ~s + rng.normal(size=350)
    given = {"control": 0, "propensity": 4 / 7, "subject": "id"}
    joint = JointResults(
        {k: model(data, "Y ~ x1 + x2", treated=k, **given).fit(cross_fit=True) for k in (1, 2, 3)}
    )
    return [joint.summary_frame(adjust)["pvalue"].min() <= 0.05 for adjust in ADJUSTMENTS]


def familywise():
    rejects = Parallel(n_jobs=-1)(map(delayed(_four_arms), range(REPS)))
    rows = [
        {"`adjust`": adjust, "Any rejection": f"{share:.3f}"}
        for adjust, share in zip(ADJUSTMENTS, np.mean(rejects, axis=0), strict=True)
    ]
    show("Three doses of 40 with no effect against 30 controls, at the 0.05 level", rows)


def compatibility():
    cases = {
        "A, trial of 50": PaperScenario("A"),
        "A, trial of 200": PaperScenario("A", 200),
        "Binary, trial of 60": scenarios.binary(30, 60, drift=0.0),
    }
    rows = []
    for name, scenario in cases.items():
        draws = run(scenario, methods=["trial_only", "test_then_pool"]).draws
        # Test-then-pool gives the trial-only estimate exactly when the test rejects.
        own, chosen = draws["estimate"].to_numpy().reshape(-1, 2).T
        rows.append({"Scenario": name, "Rejections": f"{np.mean(own == chosen):.3f}"})
    show("The compatibility test under the null, at the 0.05 level", rows)


if __name__ == "__main__":
    every = (strata, dropout, compatibility, randomization, exact_tails, familywise, learners)
    for benchmark in [globals()[name] for name in sys.argv[1:]] or every:
        benchmark()
