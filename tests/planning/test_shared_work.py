"""A grid shares work between its cells and skips the limits, yet decides as ``simulate`` does."""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import ExternalDataScenario, PaperScenario, SequentialDesign, simulate
from sm_extcontrol._planning.job import run_together
from sm_extcontrol._planning.trials import Trials

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=120), "z": rng.normal(size=120)})
DATA["y"] = DATA.x + 0.9 * DATA.z + rng.normal(size=120)
DATA = DATA.assign(
    event=1 * (DATA.y > 0),
    level=DATA.y.round().clip(-2, 2),
    count=rng.poisson(np.exp(DATA.y / 3)),
    time=rng.exponential(np.exp(DATA.x / 2)),
    died=rng.random(120) < 0.8,
    site=np.resize(["a", "b", "c"], 120),
    gappy=DATA.z.where(rng.random(120) < 0.8),
)
ADJUSTED = ["lean_ancova", "ancova", "prognostic", "robust", "combined"]
POOLED = [*ADJUSTED, "unadjusted", "pooling", "selective_borrowing"]
BOUND = {"cross_fit": True, "max_drift": 0.1}
CASES = {
    "measurement": ("y ~ x + z", {"dropout": 0.2, "strata": "site"}, POOLED, BOUND),
    "risk": ("event ~ x + z", {"family": "binomial"}, POOLED, BOUND),
    "sources": (
        "count ~ x + z",
        {"family": "poisson", "source": "site"},
        [*ADJUSTED, "robust_prior"],
        {"cross_fit": True, "heterogeneity": "estimate"},
    ),
    "time": ("Surv(time, died) ~ x + z", {}, ADJUSTED, BOUND),
    "ordinal": ("level ~ x + gappy", {"family": "ordinal", "missing": "impute"}, ADJUSTED, BOUND),
    "paper's": (
        "event ~ x + z",
        {"family": "binomial"},
        ["ancova", "lean_ancova", "test_then_pool", "dynamic_borrowing", "combined"],
        {"prognostic": True},
    ),
    "looks": ("y ~ x + z", {}, ADJUSTED, BOUND | {"design": SequentialDesign([0.5, 1])}),
}


@pytest.mark.parametrize("case", CASES)
def test_cells_that_share_work_give_what_each_gives_alone(case):
    formula, given, methods, options = CASES[case]
    options = options | {"alternative": "larger"}
    design = options.pop("design", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the few sources and the imputed covariate
        scenario = ExternalDataScenario(formula, DATA, n_trial=60, true_effect=0.23, **given)
    trials = Trials(scenario, methods, design, options, 2, 0, None)
    cells = [trials.design(true_effect=e, drift=d) for e in (0.23, 0) for d in (0, -0.2)]
    jobs = [replace(trials.job, scenario=cell) for cell in cells]
    for job, together in zip(jobs, run_together(jobs, 2, 0, None, False), strict=True):
        for shared, alone in zip(together, job.run(2, 0, None, False), strict=True):
            for first, second in zip(shared.results, alone.results, strict=True):
                assert np.isfinite(first.pvalue)
                assert_allclose(first.row, second.row, rtol=1e-9)


@pytest.mark.parametrize("alternative", ["larger", "smaller", "two-sided"])
def test_decisions_from_the_tails_are_those_of_the_intervals(alternative):
    scenario = ExternalDataScenario("event ~ x", DATA, n_trial=50, true_effect=0, family="binomial")
    alpha = 0.6 if alternative == "two-sided" else 0.3
    options = BOUND | {"alternative": alternative, "alpha": alpha}
    methods = ["lean_ancova", "combined", "dynamic_borrowing"]
    trials = Trials(scenario, methods, None, options, 12, 0, None)
    found = trials.summaries([trials.scenario], False)[trials.scenario.plan]
    draws = simulate(scenario, 12, 0, methods, **options).draws
    above = (draws.ci_lower > 0).groupby(draws.method, sort=False).mean()
    below = (draws.ci_upper < 0).groupby(draws.method, sort=False).mean()
    assert above.any() and below.any()
    assert_allclose(found.other_tail, below if alternative == "larger" else above)
    assert_allclose(found.reject_larger, above * (alternative != "smaller"))
    assert_allclose(found.reject_smaller, below * (alternative != "larger"))


def test_a_look_for_futility_alone_never_rejects_and_has_no_limits():
    design = SequentialDesign([0.5, 1], None, futility=[0.5])
    scenario = ExternalDataScenario("y ~ x", DATA, n_trial=60, true_effect=0)
    sim = simulate(scenario, 8, 0, "combined", design=design, cross_fit=True, alternative="larger")
    stopped = sim.draws.query("look == 1")
    assert len(stopped) and np.isinf(stopped[["ci_lower", "ci_upper"]]).all(axis=None)
    assert sim.summary_frame().reject_at_1["combined"] == 0


@pytest.mark.parametrize("progress", [None, True])
def test_a_run_needs_no_standard_error_stream(monkeypatch, progress):
    monkeypatch.setattr(sys, "stderr", None)  # as under pythonw
    monkeypatch.setattr("sm_extcontrol._estimators.resampling.runner._BAR_AFTER_SECONDS", 0)
    assert simulate(PaperScenario("B"), 2, 0, progress=progress).reps == 2
