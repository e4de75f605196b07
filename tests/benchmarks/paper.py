"""The paper's simulation study: ``python -m tests.benchmarks.paper``."""

from sm_extcontrol import CustomScenario, PaperScenario

from ..scenarios import arrays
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
METHODS = (
    *("unadjusted", "ipw", "ancova", "trial_only", "optimized", "combined"),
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


def linear_terms_only(name, n_trial):
    """In scenario A the authors give dynamic borrowing X1 to X10, without their squares."""
    paper = PaperScenario(name, n_trial)

    def generate(rng):
        data = paper.draw(rng).to_numpy()
        return arrays(data[:, 0], data[:, 1:11], data[:, 11], data[:, 12])

    return CustomScenario(generate, 5.0)


def every_estimator():
    found = {cell: run(PaperScenario(*given), methods=METHODS) for cell, given in CELLS.items()}
    tables = {cell: each.summary_frame() for cell, each in found.items()}
    for cell in ("A small", "A large"):
        own = run(linear_terms_only(*CELLS[cell]), methods="dynamic_borrowing").summary_frame()
        tables[cell].loc["dynamic_borrowing"] = own.iloc[0]
    text = "{bias:.3f} / {variance:.3f} / {coverage:.3f}".format
    rows = [
        {"Method": f"`{name}`"} | {cell: text(**table.loc[name]) for cell, table in tables.items()}
        for name in METHODS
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
    every_estimator()
