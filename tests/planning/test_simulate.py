"""Simulation: the runner, its summaries and the scenarios."""

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

from sm_extcontrol import (
    CustomScenario,
    DataWarning,
    ExternalDataScenario,
    InferenceWarning,
    MissingDataWarning,
    PaperScenario,
    power_grid,
    simulate,
)

from ..examples import FORMULA, flat, model, trial, with_dropout

COLUMNS = {"source": "S", "treat": "A", "propensity": 0.5}


def external(family="gaussian"):
    return trial(family, n_external=500).query("S == 0")


def test_the_same_seed_gives_the_same_numbers_for_any_workers():
    first, second, other = (
        simulate(PaperScenario("B"), 30, rng=seed, n_jobs=n) for seed, n in ((1, 1), (1, 2), (2, 1))
    )
    assert first.draws.equals(second.draws)
    assert not first.draws.equals(other.draws)
    unseeded = simulate(PaperScenario("B"), 5)
    assert simulate(PaperScenario("B"), 5, rng=unseeded.seed).draws.equals(unseeded.draws)


def test_a_dask_cluster_on_loopback():
    from dask.distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            sim = simulate(PaperScenario("B"), 24, rng=1, n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 1
    assert sim.draws.equals(simulate(PaperScenario("B"), 24, rng=1).draws)


def test_draws_use_one_blas_thread_and_parse_no_formula(monkeypatch):
    def generate(rng):
        assert {
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        } == {1}
        return trial(seed=rng)

    scenario = CustomScenario(generate, 1.0, FORMULA, **COLUMNS)
    monkeypatch.setattr(patsy.ModelDesc, "from_formula", None)
    assert not simulate(scenario, 3, rng=0).summary_frame()["failed"].any()


@pytest.mark.parametrize("name", ["A", "B"])
def test_a_draw_is_the_public_fit_of_its_data(name):
    paper, methods = PaperScenario(name), ["combined", "pooling", "dynamic_borrowing"]
    frames = CustomScenario(
        paper.draw, 5, paper.formula, participation=paper.participation, **COLUMNS
    )
    fast, slow = (simulate(s, 3, rng=0, methods=methods, cov_type="HC0") for s in (paper, frames))
    pd.testing.assert_frame_equal(fast.draws, slow.draws, rtol=1e-8)
    data = paper.draw(np.random.SeedSequence(0, spawn_key=(2,)))
    res = model(data, paper.formula, participation=paper.participation).fit(cov_type="HC0")
    assert_allclose(fast.draws["std_err"][-3:], res.compare(methods)["std_err"])
    assert_allclose(fast.lambda_[2], res.lambda_)


def test_summary_frame_from_the_draws():
    sim = simulate(PaperScenario("B", true_effect=1.5), 200, rng=0, alpha=0.1)
    row, draws = sim.summary_frame().loc["optimized"], sim.draws.query("method == 'optimized'")
    error = draws["estimate"] - 1.5
    expected = {
        "bias": error.mean(),
        "variance": error.var(),
        "mse": (error**2).mean(),
        "coverage": ((draws.ci_lower < 1.5) & (draws.ci_upper > 1.5)).mean(),
        "width": (draws.ci_upper - draws.ci_lower).mean(),
        "power": (draws.ci_lower > 0).mean(),
        "bias_mcse": error.std() / 200**0.5,
        "power_mcse": np.sqrt(row["power"] * (1 - row["power"]) / 199),
    }
    assert_allclose(row[list(expected)], list(expected.values()))
    assert_allclose(row["variance_mcse"], row["variance"] * np.sqrt(2 / 199), rtol=0.25)
    assert f"optimized {row['bias']:.3f}" in flat(sim.summary())
    assert max(map(len, str(sim.summary()).splitlines())) <= 80


def test_failed_draws_are_counted_and_shown():
    def generate(rng):
        return trial(seed=rng).assign(**{"A": 0} if rng.random() < 0.3 else {})

    with pytest.warns(InferenceWarning, match="treated arm is empty"):
        sim = simulate(CustomScenario(generate, 1.0, FORMULA, **COLUMNS), 20, rng=0)
    failed = sim.lambda_.isna().sum()
    assert 0 < failed < 20
    assert len(sim.draws) == 60
    assert (sim.summary_frame()["failed"] == failed).all()
    assert f"Failed draws: {failed}" in flat(sim.summary())
    with pytest.raises(ValueError, match="All 3 draws failed"):
        simulate(CustomScenario(lambda rng: 1 / 0, 1.0), 3)


def test_progress_bar(capsys):
    simulate(PaperScenario("B"), 4, progress=True)
    assert "4/4" in capsys.readouterr().err


def test_bootstrap_inside_a_simulation():
    first, second = (
        simulate(PaperScenario("B"), 3, rng=0, cov_type="bootstrap", bootstrap_reps=10)
        for _ in "12"
    )
    assert first.draws.equals(second.draws)
    assert not first.draws.equals(simulate(PaperScenario("B"), 3, rng=0, cov_type="HC0").draws)


def test_paper_scenario_moments():
    data = PaperScenario("B", 40_000, 40_000, allocation=0.75, drift=2).draw(0)
    assert data.A.sum() == 30_000
    # Each squared term's mean is 1 in the trial and 1.25 outside it.
    means = data.groupby(["S", "A"])[["Y", "X10"]].mean()
    assert_allclose(means, [[0.75 - 0.75 * 1.25 + 2, 0.5], [-0.75, 0], [4.25, 0]], atol=0.1)
    assert simulate(PaperScenario("A"), 2, effect="control_mean").true_effect == -0.75


@pytest.mark.parametrize(
    ("family", "effect", "size"),
    [
        ("gaussian", "difference", 1.0),
        ("gaussian", "log_ratio", np.log(1.22)),
        ("binomial", "difference", 0.15),
        ("binomial", "log_odds_ratio", np.log(2)),
        ("poisson", "log_ratio", -0.3),
    ],
)
def test_own_data_has_the_effect_and_drift_asked_for(family, effect, size):
    given = {"n_trial": 4000, "true_effect": size, "effect": effect, "family": family}
    scenario = ExternalDataScenario(FORMULA, external(family), shift={"x1": -0.5}, **given)
    for scale in (effect, "control_mean"):
        table = simulate(scenario, 40, rng=0, methods=["unadjusted"], effect=scale).summary_frame()
        assert abs(table["bias"].item()) < 3.5 * table["bias_mcse"].item()
    # With half of all controls external, pooling takes on half of the drift.
    drifted = ExternalDataScenario(
        FORMULA, external(family), n_external=2000, drift=size / 2, **given
    )
    row = simulate(drifted, 40, rng=0, methods=["pooling"]).summary_frame().iloc[0]
    assert abs(row["bias"] + size / 4) < 3.5 * row["bias_mcse"]


def test_shift_in_a_column_that_the_formula_imputes():
    data = external()
    x = data["x1"].mask(data["x2"] > 0.5)
    given = {"n_trial": 20_000, "true_effect": 1, "shift": {"x1": 0.5}}
    scenario = ExternalDataScenario("Y ~ x1.fillna(0)", data.assign(x1=x), **given)
    drawn = scenario._scenario.sample(np.random.default_rng(0))[0].outcome.matrix[:20_000, 1]
    assert (drawn[drawn != 0].mean() - x.mean()) / x.std() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("terms", "shifted", "reason"),
    [
        ("1", ["x1"], "has no covariates"),
        ("x1 + sex", ["sex"], "'sex' is categorical"),
        ("x1 + one", ["one"], "constant"),
        ("x1 + I(twice ** 2)", ["x1", "twice"], "fixed by the rest"),
    ],
)
def test_a_shift_is_refused_for_its_true_reason(terms, shifted, reason):
    data = external()
    data = data.assign(sex=np.where(data.x2 > 0, "F", "M"), one=1.0, twice=2 * data.x1)
    shift = dict.fromkeys(shifted, 0.2)
    with pytest.raises(ValueError, match=reason):
        ExternalDataScenario(f"Y ~ {terms}", data, n_trial=50, true_effect=1, shift=shift)


def test_a_shift_that_rests_on_few_rows_warns():
    with pytest.warns(DataWarning, match="drawn in effect from"):
        own("gaussian", true_effect=1, shift={"x1": 2.2})


def test_shift_moves_the_trials_covariates():
    data = external().assign(Y=lambda d: d.x1 + 1e-6 * d.x2**2)
    scenario = ExternalDataScenario(FORMULA, data, n_trial=50, true_effect=1, shift={"x1": 0.7})
    sim = simulate(scenario, 2, effect="control_mean").true_effect
    assert sim == pytest.approx(data.x1.mean() + 0.7 * data.x1.std(ddof=0), abs=1e-4)


def test_own_data_with_strata_dropout_and_a_score():
    data = with_dropout(external())
    given = {"n_trial": 200, "true_effect": 1.0, "allocation": 0.6}
    scenario = ExternalDataScenario(FORMULA, data, strata="site", dropout="~ x1", **given)
    sim = simulate(scenario, 300, rng=0, prognostic=True)
    row = sim.summary_frame().loc["combined"]
    assert abs(row["bias"]) < 3 * row["bias_mcse"]
    assert abs(row["coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 300)
    assert "dropout='~ x1', strata=['site']" in flat(sim.summary())
    with pytest.warns(MissingDataWarning, match=f"{data.Y.isna().sum()} rows that lack 'Y'"):
        ExternalDataScenario(FORMULA, data, **given)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PaperScenario("C"), "`name`"),
        (lambda: PaperScenario("A", 5, allocation=0.9), "under 2 patients"),
        (lambda: simulate(lambda rng: None), "CustomScenario"),
        (lambda: simulate(PaperScenario("A"), cov="HC0"), "Unknown argument 'cov'"),
        (lambda: simulate(PaperScenario("A"), strata="site"), "Give it to the scenario"),
        (lambda: simulate(PaperScenario("A"), methods=["prognostic"]), "`methods`"),
        (lambda: simulate(PaperScenario("A"), effect="log_ratio"), "positive"),
        (lambda: own("binomial", true_effect=0.9), "`true_effect` of 0.9"),
        (lambda: own("gaussian", true_effect=1, shift={"x1": 9}), "`shift` in 'x1'"),
        (lambda: own("gaussian", true_effect=1, shift={"age": 1}), "`shift` must be one of"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def own(family, **given):
    return ExternalDataScenario(FORMULA, external(family), n_trial=50, family=family, **given)


@pytest.mark.parametrize("cross_fit", [False, True])
def test_ancova_and_cross_fitting_are_those_of_the_public_fit(cross_fit):
    paper, methods = PaperScenario("B"), ["ancova", "combined"]
    sim = simulate(paper, 2, rng=0, methods=methods, cross_fit=cross_fit)
    data = paper.draw(np.random.SeedSequence(0, spawn_key=(1,)))
    expected = model(data, paper.formula).fit(cross_fit=cross_fit).compare(methods)
    assert_allclose(sim.draws[["estimate", "std_err"]][-2:], expected[["estimate", "std_err"]])
    for phrase in ("cross_fit=True", "Mean weights: trial_only"):
        assert (phrase in flat(sim.summary())) == cross_fit
    grid = power_grid(paper, reps=2, rng=0, methods=methods, cross_fit=cross_fit)
    assert grid.plot_power().axes[0].get_legend().get_texts()[0].get_text() == "ANCOVA"
