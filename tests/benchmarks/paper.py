"""The paper's simulation study: ``python -m tests.benchmarks.paper``."""

from sm_extcontrol import PaperScenario

from .common import run, show

CELLS = {"A small": ("A", 50), "A large": ("A", 200), "B small": ("B", 50), "B large": ("B", 200)}
# Absolute bias, variance and coverage in the ablation table of Karlsson et al.
PUBLISHED = {
    "Optimized": [(0.00, 0.29, 0.96), (0.00, 0.02, 0.94), (0.01, 0.73, 0.93), (0.00, 0.18, 0.94)],
    "No weights": [(0.00, 0.29, 0.96), (0.00, 0.02, 0.94), (0.11, 0.77, 0.94), (0.02, 0.18, 0.95)],
    "Estimated propensity": [
        *[(0.00, 0.31, 0.97), (0.00, 0.02, 0.94), (0.02, 0.80, 0.91), (0.00, 0.18, 0.94)]
    ],
}
NINE = (
    *("unadjusted", "ipw", "trial_only", "optimized", "combined"),
    *("pooling", "test_then_pool", "selective_borrowing", "dynamic_borrowing"),
)


def ablation():
    rows = []
    for variant, published in PUBLISHED.items():
        for (cell, given), theirs in zip(CELLS.items(), published, strict=True):
            scenario = PaperScenario(*given, estimate_propensity=variant == "Estimated propensity")
            found = run(scenario, cov_type="fay-graubard", weighted=variant != "No weights")
            ours = found.summary_frame().loc["optimized"]
            row = {"Variant": variant, "Cell": cell}
            for name, value in zip(("bias", "variance", "coverage"), theirs, strict=True):
                row[name.title()] = f"{ours[name]:.3f} ({ours[f'{name}_mcse']:.3f})"
                row[f"Paper's {name}"] = f"{value:.2f}"
            rows.append(row)
    show("The ablation table, with Monte Carlo errors", rows)


def nine_estimators():
    found = {cell: run(PaperScenario(*given), methods=NINE) for cell, given in CELLS.items()}
    tables = {cell: each.summary_frame() for cell, each in found.items()}
    text = "{bias:.3f} / {variance:.3f} / {coverage:.3f}".format
    rows = [
        {"Method": f"`{name}`"} | {cell: text(**table.loc[name]) for cell, table in tables.items()}
        for name in NINE
    ]
    show("Bias / variance / coverage", rows)
    rows = []
    for cell, each in found.items():
        quantiles = each.lambda_.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
        row = {"Cell": cell} | {f"{q:.0%}": f"{value:.2f}" for q, value in quantiles.items()}
        rows.append(row | {"Outside 0 to 1": f"{1 - each.lambda_.between(0, 1).mean():.0%}"})
    show("Quantiles of lambda", rows)


if __name__ == "__main__":
    ablation()
    nine_estimators()
