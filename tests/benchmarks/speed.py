"""Speed and memory, as ratios within one run: ``python -m tests.benchmarks.speed [NAME ...]``."""

import sys
import tracemalloc
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

from sm_extcontrol import ExternalControlModel, PaperScenario, datasets, simulate

from .. import independent
from ..examples import EXPECTED, model, reference_data, reference_model, trial
from ..scenarios import groups
from ..trials import long, pbc
from .common import median_times, show, user_time

ROWS = []


def record(what, ours, other, against):
    times = {
        "Ours (ms)": f"{1e3 * ours:,.1f}",
        "Against": against,
        "Its time (ms)": f"{1e3 * other:,.1f}",
    }
    ROWS.append({"Task": what, **times, "Ratio": f"{ours / other:.3g}"})


def peak_memory(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def small_and_real(name, data, rounds):
    case = EXPECTED[name]
    y, x = (np.asarray(m) for m in patsy.dmatrices(case["formula"], data))
    y, w = y[:, 0], np.asarray(patsy.dmatrix(case["participation"], data))
    s, a, e = data.S.to_numpy(float), data.A.to_numpy(float), case["propensity"]

    def arrays():
        return ExternalControlModel(
            y, x, source=s, treat=a, propensity=e, exog_participation=w
        ).fit()

    def formula():
        return model(data, case["formula"], participation=case["participation"], propensity=e).fit()

    def ols():
        return smf.ols(case["formula"], data).fit(cov_type="HC2")

    res = arrays()
    solution = res.stack.params
    psi = independent.equations(solution.index, y, x, w, s, a, e)
    start = solution * (1 + 0.01 * np.random.default_rng(0).normal(size=len(solution)))
    np.testing.assert_allclose(independent.solve(psi, start)[0], solution, rtol=1e-5, atol=1e-7)
    times = median_times(arrays, lambda: independent.solve(psi, start), rounds=rounds)
    record(f"Arrays, {name}", *times, "delicatessen")
    record(f"Formula, {name}", *median_times(formula, ols, rounds=rounds), "`smf.ols`, HC2")
    times = median_times(res.compare, arrays, rounds=rounds)
    record(f"`compare()`, {name}", *times, "array fit")
    if name == "paper_A_small":
        times = median_times(
            lambda: simulate(PaperScenario("A"), 200, rng=0),
            lambda: [arrays() for _ in range(200)],
            rounds=5,
        )
        record("One simulated draw", *times / 200, "array fit")


def paper():
    small_and_real("paper_A_small", reference_data("paper_A_small"), rounds=30)
    small_and_real("nsw_cps", datasets.load_nsw_cps(), rounds=15)


def large(n_external, censored=False, **options):
    rng = np.random.default_rng(0)
    s, a = groups(500, 1000, n_external)
    x = sm.add_constant(rng.normal(size=(len(s), 20)) + 0.1 * (1 - s)[:, None])
    y = x @ rng.normal(size=21) + a + rng.normal(size=len(s))
    given = {"source": s, "treat": a, "propensity": 0.5}
    if censored:
        y, given["event"] = np.exp(y / 5), rng.random(len(s)) < 0.7
    return x, s, lambda: ExternalControlModel(y, x, **given).fit(**options)


def million():
    x, s, fit = large(1_000_000)
    tenth = large(100_000)[2]
    times = median_times(fit, lambda: sm.Logit(s, x).fit(disp=0), rounds=5)
    record("1,000,000 external rows, 21 columns", *times, "`sm.Logit`")
    times = median_times(fit, tenth, rounds=5, clock=user_time)
    record("The same, in user CPU time", *times, "a tenth of the rows")
    times = median_times(fit().compare, tenth().compare, rounds=1, clock=user_time)
    record("`compare()` on those, in user CPU time", *times, "a tenth of the rows")
    crossed = (large(n, cross_fit=True)[2] for n in (1_000_000, 100_000))
    times = median_times(*crossed, rounds=5, clock=user_time)
    record("`cross_fit` on those, in user CPU time", *times, "a tenth of the rows")
    memory = peak_memory(fit)
    print(f"Peak extra memory: {memory / x.nbytes:.2f} times the matrix")
    for name, options in (
        ("Hazard ratio", {}),
        ("Restricted mean", {"effect": "rmst_difference", "at": 1}),
    ):
        survival = large(1_000_000, censored=True, **options)[2]
        record(f"{name} on those", *median_times(survival, fit, rounds=3), "continuous fit")
        print(f"{name}: {peak_memory(survival) / memory:.2f} times that")


def cross_fit():
    nsw = model(datasets.load_nsw_cps(), EXPECTED["nsw_cps"]["formula"], propensity=185 / 445)
    models = {
        "paper_A_small": reference_model("paper_A_small"),
        "binary, 320 rows": model(trial("binomial"), family="binomial"),
        "counts, 320 rows": model(trial("poisson"), family="poisson"),
        "nsw_cps": nsw,
    }
    for name, built in models.items():
        times = median_times(partial(built.fit, cross_fit=True), built.fit, rounds=15)
        record(f"`cross_fit`, {name}", *times, "default fit")
    test = partial(nsw.fit(cross_fit=True).randomization_test, 1999, 0, progress=False)
    record(
        "Its randomization test, 1,999 assignments",
        *median_times(test, nsw.fit, rounds=3),
        "default fit",
    )


def survival():
    terms = ["age", "log_bili", "albumin", "edema"]
    real = pbc()[["time", "event", "S", "A", *terms]].astype(float)
    for data in (real, pd.concat([real] * 20, ignore_index=True)):
        right = " + ".join(terms)
        rivals = {
            "`PHReg`": lambda d=data, r=right: smf.phreg(
                f"time ~ A + {r}", d, status=d.event.to_numpy()
            ).fit()
        }
        if find_spec("lifelines"):
            from lifelines import CoxPHFitter

            rivals["`CoxPHFitter`"] = lambda d=data: CoxPHFitter().fit(
                d.drop(columns="S"), "time", "event"
            )
        for name, rival in rivals.items():
            times = median_times(
                lambda d=data, r=right: model(d, f"Surv(time, event) ~ {r}").fit(), rival, rounds=7
            )
            record(f"Hazard ratio from a formula, {len(data):,} rows of PBC", *times, name)


def visits():
    def build(data):
        return model(data, subject="id", visit="week")

    data = long()
    last = long(lose=False).query("week == 6")
    times = median_times(lambda: build(data).fit(), lambda: model(last).fit(), rounds=15)
    record("Four visits of 320 patients, from a formula", *times, "one complete visit")
    record(
        "The same, `fit()` alone",
        *median_times(build(data).fit, model(last).fit, rounds=15),
        "one complete visit",
    )
    frames = (long(n_trial=n // 2, n_external=n // 2) for n in (200_000, 20_000))
    times = median_times(*(lambda d=d: build(d).fit() for d in frames), rounds=3, clock=user_time)
    record("Four visits of 200,000 patients, in user CPU time", *times, "a tenth of them")


def workers():
    def study(n_jobs):
        for name in "AB":
            for n_trial in (50, 200):
                simulate(PaperScenario(name, n_trial), 5000, rng=0, n_jobs=n_jobs, progress=False)

    times = median_times(lambda: study(2), lambda: study(1), rounds=3)
    record("Four cells of 5,000 draws, two workers", *times, "one worker")


if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[1:] or (
            "paper",
            "cross_fit",
            "survival",
            "visits",
            "million",
            "workers",
        ):
            globals()[name]()
    show("Speed", ROWS)
