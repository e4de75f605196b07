"""Coverage of the default interval: ``python -m tests.benchmarks.coverage``."""

from sm_extcontrol import PaperScenario

from .. import scenarios
from .common import run, show, verdict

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
}


def table(prognostic):
    rows = []
    for name, (scenario, options) in CASES.items():
        found = run(scenario, prognostic=prognostic, **options).summary_frame()
        combined = found.loc["combined"]
        met = 0.94 <= combined["coverage"] <= (1 if prognostic else 0.975)
        rows.append(
            {
                "Scenario": name,
                "Bias": f"{combined['bias']:.3f}",
                "Variance": f"{combined['variance']:.4f}",
                "MSE over trial-only": f"{combined['mse'] / found.loc['trial_only', 'mse']:.3f}",
                "Coverage": f"{combined['coverage']:.4f}",
                "Target": verdict(met),
            }
        )
    return rows


if __name__ == "__main__":
    show("The combined estimator; the target is coverage from 0.94 to 0.975", table(False))
    show("With prognostic=True; the target is coverage of at least 0.94", table(True))
