"""Bias, tails and MSE against ANCOVA: ``python -m tests.benchmarks.primary [actg175.csv]``.

The file, which adds a row, is the data set ACTG175 of the R package speff2trial.
"""

import sys

import pandas as pd

from sm_extcontrol import PaperScenario

from .. import scenarios
from .common import errors, run, show

# Each is a scenario and the options to fit it with.
CASES = {
    "A, trial of 50": (PaperScenario("A"), {}),
    "A, trial of 200": (PaperScenario("A", 200), {}),
    "B, trial of 50": (PaperScenario("B"), {}),
    "B, trial of 200": (PaperScenario("B", 200), {}),
    "B, trial of 30": (PaperScenario("B", 30), {}),
    "A, 75 treated and 25 controls": (PaperScenario("A", 100, allocation=0.75), {}),
    "B, 45 treated and 15 controls": (PaperScenario("B", 60, allocation=0.75), {}),
    "A, external drift of 3": (PaperScenario("A", drift=3), {}),
    "B, external drift of 3": (PaperScenario("B", drift=3), {}),
    "A, external outcomes sign-flipped": (scenarios.altered("A", scenarios.sign_flipped), {}),
    "B, external outcomes sign-flipped": (scenarios.altered("B", scenarios.sign_flipped), {}),
    "A, external outcomes pure noise": (scenarios.altered("A", scenarios.pure_noise), {}),
    "B, external outcomes pure noise": (scenarios.altered("B", scenarios.pure_noise), {}),
    "B, strong effect modification": (scenarios.altered("B", scenarios.effect_modification), {}),
    "B, estimated propensity": (PaperScenario("B", estimate_propensity=True), {}),
    "Binary, 30 treated and 30 controls": (scenarios.binary(30, 60), {}),
    "Binary, 60 treated and 30 controls": (scenarios.binary(60, 90), {}),
    "Counts, 40 in each arm, log ratio": (scenarios.counts(40, 80), {"effect": "log_ratio"}),
    "B, 150 treated and 50 controls": (PaperScenario("B", 200, 300, allocation=0.75), {}),
    "31:21 by chance, stated as 1:1, drift of 1": (
        scenarios.unequal("normal", 31, 52, 1, propensity=0.5),
        {},
    ),
    "Log-normal, 40:20": (scenarios.unequal("log-normal", 40, 60), {}),
    "Binary near 13%, 60:30": (scenarios.unequal("rare", 60, 90), {}),
    "A propensity that varies, trial of 80": (scenarios.coin_flips(), {}),
    "Four strata, 2:1, trial of 90": (scenarios.stratified(False, n_trial=90, block=(1, 1, 0)), {}),
    "A quarter drop out, trial of 120": (scenarios.dropping_out(True, 120), {}),
}
ACTG_TERMS = ["cd40", "cd80", "age", "wtkg", "karnof", "homo", "race", "gender", "str2", "symptom"]


def actg175(path):
    controls = pd.read_csv(path).query("arms == 0")
    return scenarios.drawn_from(
        controls["cd420"].to_numpy(), controls[ACTG_TERMS].to_numpy(), 40, 60
    )


def main(cases):
    rows = []
    for name, (scenario, options) in cases.items():
        default = run(scenario, methods=["ancova", "combined"], **options)
        ancova, paper = errors(default, "ancova"), errors(default)
        ours = errors(run(scenario, methods="combined", cross_fit=True, **options))
        rows.append(
            {
                "Scenario": name,
                "Bias": f"{ours.bias:.2f}",
                "Tails": ours.tails,
                "MSE": f"{ours.mse / ancova.mse:.2f}",
                "ANCOVA's worse tail": f"{ancova.tail:.3f}",
                "`fit()`: bias, worse tail, MSE": (
                    f"{paper.bias:.2f}, {paper.tail:.3f}, {paper.mse / ancova.mse:.2f}"
                ),
            }
        )
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("With cross_fit. The bias is in SDs, and the MSE over ANCOVA's.", rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        CASES["ACTG 175, 40:20 drawn from one arm"] = (actg175(sys.argv[1]), {})
    main(CASES)
