"""Speed and memory, as ratios within one run: ``python -m tests.benchmarks.speed``."""

import tracemalloc

import numpy as np
import patsy
import statsmodels.api as sm
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

from sm_extcontrol import ExternalControlModel, PaperScenario, datasets, simulate

from .. import independent
from ..examples import EXPECTED, model, reference_data
from ..scenarios import groups
from .common import median_times, show, user_time, verdict

ROWS = []


def record(what, ours, other, against, target=None, at_least=False):
    ratio = other / ours if at_least else ours / other
    goal = "" if target is None else f"{'at least' if at_least else 'at most'} {target}"
    met = "" if target is None else verdict(ratio >= target if at_least else ratio <= target)
    times = {
        "Ours (ms)": f"{1e3 * ours:,.1f}",
        "Against": against,
        "Its (ms)": f"{1e3 * other:,.1f}",
    }
    shown = f"{ratio:.2f}" + " times as fast" * at_least
    ROWS.append({"Task": what, **times, "Ratio": shown, "Target": f"{goal}: {met}" if goal else ""})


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
    record(f"Arrays, {name}", *times, "delicatessen", 20, at_least=True)
    record(f"Formula, {name}", *median_times(formula, ols, rounds=rounds), "`smf.ols`, HC2", 2)
    times = median_times(res.compare, arrays, rounds=rounds)
    record(f"`compare()`, {name}", *times, "array fit", 25 if name == "paper_A_small" else None)
    if name == "paper_A_small":
        times = median_times(
            lambda: simulate(PaperScenario("A"), 200, rng=0),
            lambda: [arrays() for _ in range(200)],
            rounds=5,
        )
        record("One simulated draw", *times / 200, "array fit", 1.5)


def large(n_external):
    rng = np.random.default_rng(0)
    s, a = groups(500, 1000, n_external)
    x = sm.add_constant(rng.normal(size=(len(s), 20)) + 0.1 * (1 - s)[:, None])
    y = x @ rng.normal(size=21) + a + rng.normal(size=len(s))
    return x, s, lambda: ExternalControlModel(y, x, source=s, treat=a, propensity=0.5).fit()


def million():
    x, s, fit = large(1_000_000)
    tenth = large(100_000)[2]
    times = median_times(fit, lambda: sm.Logit(s, x).fit(disp=0), rounds=5)
    record("1,000,000 external rows, 21 columns", *times, "`sm.Logit`", 1.25)
    times = median_times(fit, tenth, rounds=5, clock=user_time)
    record("The same, in user CPU time", *times, "a tenth of the rows")
    times = median_times(fit().compare, tenth().compare, rounds=1, clock=user_time)
    record("`compare()` on those, in user CPU time", *times, "a tenth of the rows")
    tracemalloc.start()
    fit()
    ratio = tracemalloc.get_traced_memory()[1] / x.nbytes
    tracemalloc.stop()
    return f"Peak extra memory: {ratio:.2f} times the matrix; at most 4: {verdict(ratio <= 4)}"


def workers():
    def study(n_jobs):
        for name in "AB":
            for n_trial in (50, 200):
                simulate(PaperScenario(name, n_trial), 5000, rng=0, n_jobs=n_jobs, progress=False)

    times = median_times(lambda: study(2), lambda: study(1), rounds=3)
    record("Four cells of 5,000 draws, two workers", *times, "one worker", 1.6, at_least=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        small_and_real("paper_A_small", reference_data("paper_A_small"), rounds=30)
        small_and_real("nsw_cps", datasets.load_nsw_cps(), rounds=15)
        memory = million()
        workers()
    show("Speed", ROWS)
    print(f"\n{memory}")
