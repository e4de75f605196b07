"""Bounded drift: ``python -m tests.benchmarks.drift actg175.csv [cohorts|synthetic|price]``.

The file is the data set ACTG175 of the R package speff2trial.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

from sm_extcontrol import CustomScenario, ExternalControlModel

from .. import cohorts, sparse
from .common import errors, median_times, run, show

BOUND = 0.2  # in residual SDs
FAR = 5  # times the bound
_SIGNS = np.array([1, -1])


def detectable(sim, method):
    """Give the effect that a one-sided test finds 80% of the time, averaged over both signs.

    It is how far the truth could move before a fifth of the intervals still held its old value.
    """
    draws = sim.draws[sim.draws.method == method].dropna(subset="estimate")
    gaps = (sim.true_effect - draws.ci_lower, draws.ci_upper - sim.true_effect)
    return np.mean([np.quantile(gap, 0.8) for gap in gaps])


def tails(scenario_at, bound, **options):
    """Give the tail that the drift favours, at each edge of the bound and far outside it."""
    row = {}
    for name, times in (("At the edges", 1), ("Far outside", FAR)):
        sims = (
            run(scenario_at(drift), methods="combined", cross_fit=True, max_drift=bound, **options)
            for drift in _SIGNS * times * bound
        )
        row[name] = ", ".join(f"{errors(sim).tail:.3f}" for sim in sims)
    return row


def real_cohorts(path):
    rows, ratios = [], []
    for name, cohort in cohorts.real(path).items():
        own = cohort.whole()
        bound, methods = BOUND * own.residual_sd, ["lean_ancova", "ancova", "robust", "combined"]
        options = {"cross_fit": True, "max_drift": bound}
        as_it_is = run(cohort.scenario(), methods=methods, lean_terms="x1", **options)
        aligned = run(
            cohort.centred().drifted(0).scenario(), methods=["ancova", "combined"], **options
        )
        lean, ancova, robust = (errors(as_it_is, method).mse for method in methods[:3])
        ratios.append((detectable(aligned, "combined") / detectable(aligned, "ancova")) ** 2)
        rows.append(
            {
                "Cohort": name,
                "Own drift": f"{own.estimate_in_sds:.2f}",
                "MSE / ANCOVA's, lean's": f"{robust / ancova:.2f}, {robust / lean:.2f}",
                "Detectable": f"{ratios[-1]:.2f}",
                **tails(lambda drift, c=cohort: c.drifted(drift).scenario(), bound),
                "With its own drift": f"{errors(as_it_is).tail:.3f}",
            }
        )
        print(*rows[-1].values(), errors(aligned).failed, sep=" | ", file=sys.stderr, flush=True)
    show("Real cohorts at 40:20", rows)
    print(f"\nMean squared detectable effect over ANCOVA's: {np.mean(ratios):.3f}")


def visits(drift):
    """Three visits with an SD of 1 at the last. A quarter leave, more often after a bad one."""

    def generate(rng):
        s, a, x = sparse.patients(rng, (40, 20), 300)
        y = (x @ sparse.SLOPES - drift * (1 - s))[:, None]
        y = y + rng.normal(size=(len(s), 3)).cumsum(1) / np.sqrt(3)
        stays = np.cumprod(rng.random((len(s), 2)) > 1 / (1 + np.exp(2.1 + 0.6 * y[:, :2])), axis=1)
        y[:, 1:][stays == 0] = np.nan
        wide = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(S=s, A=a, id=range(len(s)))
        return pd.concat([wide.assign(week=k, Y=y[:, k]) for k in range(3)], ignore_index=True)

    arms = {"source": "S", "treat": "A", "propensity": 2 / 3, "subject": "id", "visit": "week"}
    return CustomScenario(generate, 0.0, "Y ~ x1 + x2 + x3 + x4", **arms)


# For each: the scenario at a drift, the bound, and the options.
SYNTHETIC = {
    "Risks of 40%, bound of 0.09": (
        lambda d: sparse.risks((0.4, 0.4), (40, 20), external=np.clip(0.4 - d, 0.02, 0.98)),
        0.09,
        {},
    ),
    "Risks of 15%, bound of 0.06": (
        lambda d: sparse.risks((0.15, 0.15), (40, 20), external=np.clip(0.15 - d, 0.02, 0.98)),
        0.06,
        {},
    ),
    "Rate ratio, rates of 1, bound of log 1.25": (
        lambda d: sparse.rates((1, 1), (40, 20), "log_ratio", external=np.exp(-d)),
        np.log(1.25),
        {"effect": "log_ratio"},
    ),
    "Three visits with dropout, bound of 0.2": (visits, 0.2, {}),
}


def synthetic(_):
    rows = []
    for name, (scenario_at, bound, options) in SYNTHETIC.items():
        methods = ["ancova", "combined"]
        sim = run(scenario_at(0), methods=methods, cross_fit=True, max_drift=bound, **options)
        ratio = (detectable(sim, "combined") / detectable(sim, "ancova")) ** 2
        row = {"Design": name, "Detectable": f"{ratio:.2f}"}
        rows.append(row | tails(scenario_at, bound, **options))
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("Synthetic trials at 40:20", rows)


def price(path):
    """Power on ACTG 175 at the effect that ANCOVA finds 70% of the time, as the drift varies."""
    cohort, rows = cohorts.real(path)["ACTG 175"].centred(), []
    sd = cohort.whole().residual_sd
    methods = ["ancova", "robust", "combined", "dynamic_borrowing"]
    options = {"cross_fit": True, "max_drift": BOUND * sd, "alternative": "larger"}
    for sizes in ((40, 20), (200, 100)):
        effect = 2.5 * sd * np.sqrt(sum(1 / n for n in sizes))

        def pvalues(drift, null, names=methods, sizes=sizes):
            # With no true effect, testing against -effect is testing a true effect against zero.
            scenario = cohort.drifted(drift * sd).scenario(sizes)
            draws = run(scenario, methods=names, null=null, **options).draws
            return {name: own.pvalue.to_numpy() for name, own in draws.groupby("method")}

        # Its error is worst with the drift at the favourable edge; set its level to match ours.
        worst = pvalues(BOUND, 0.0, methods[-2:])
        error = np.mean(worst["combined"] <= 0.025)
        levels = dict.fromkeys(methods, 0.025)
        levels["dynamic_borrowing"] = np.quantile(worst["dynamic_borrowing"], error)
        print(f"{sizes}: worst error {error:.4f}, level {levels['dynamic_borrowing']:.4f}")
        for drift in (
            (0, -BOUND, -2 * BOUND, -3 * BOUND, -FAR * BOUND) if sizes == (40, 20) else (0,)
        ):
            each = pvalues(drift, -effect)
            power = {name: f"{np.mean(each[name] <= levels[name]):.3f}" for name in methods}
            rows.append({"Arms": "{}:{}".format(*sizes), "Drift": f"{drift:g}", **power})
    show("Power", rows)


def speed(_):
    for n in (300, 30_000, 300_000):
        data = sparse.risks((0.4, 0.4), (40, 20), n_external=n)._scenario._generate(
            np.random.default_rng(0)
        )
        for family in ("gaussian", "binomial"):
            model = ExternalControlModel(family=family, **data)
            plain, bounded = median_times(
                lambda m=model: m.fit(cross_fit=True).conf_int(),
                lambda m=model: m.fit(cross_fit=True, max_drift=0.05).conf_int(),
                rounds=9,
                clock=time.process_time,
            )
            print(f"{family}, {n:,} external: {1e3 * bounded:.1f} ms, ratio {bounded / plain:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"cohorts": real_cohorts, "synthetic": synthetic, "price": price, "speed": speed}
    for name in sys.argv[2:] or parts:
        parts[name](sys.argv[1])
