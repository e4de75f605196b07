"""Power and sample size, against the two-sample t test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.power import TTestIndPower

from sm_extcontrol import (
    CustomScenario,
    DataWarning,
    ExternalDataScenario,
    PaperScenario,
    power_grid,
    sample_size,
    simulate,
)

from ..examples import flat, model

STANDARD_NORMAL = pd.DataFrame({"Y": stats.norm.ppf((np.arange(400) + 0.5) / 400)})


def no_covariates(**changes):
    given = {"n_trial": 30, "true_effect": 0.8, "n_external": 50} | changes
    return ExternalDataScenario("Y ~ 1", STANDARD_NORMAL, **given)


def test_grid():
    grid = power_grid(
        no_covariates(), n_trial=[30, 60], allocation=[0.5, 2 / 3], drift=1.0, reps=400, rng=0
    )
    table = grid.summary_frame()
    assert len(table) == 8
    for row in table.itertuples():
        n1 = row.n_trial * row.allocation
        expected = TTestIndPower().power(0.8, n1, 0.05, ratio=row.n_trial / n1 - 1)
        assert abs(row.power - expected) < 3.5 * row.power_mcse
        assert abs(row.type1_error - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / 400)


def test_sample_size():
    row = sample_size(no_covariates(), 0.8, reps=500, rng=0, methods="trial_only").iloc[0]
    assert row["power"] >= 0.8
    exact = TTestIndPower().power(0.8, row["n_trial"] / 2, 0.05)
    assert abs(exact - 0.8) < 3 * row["power_mcse"]


def test_the_sizes_monte_carlo_error_is_in_patients():
    """By the delta method it is the power's error over the slope of the t test's power."""
    scenario = no_covariates(n_trial=80, allocation=0.8)  # blocks of five
    row = sample_size(scenario, reps=150, rng=0, methods="trial_only").iloc[0]
    below, above = (TTestIndPower().power(0.8, n / 5, 0.05, 4) for n in row.n_trial + np.r_[-1, 1])
    assert 0.5 < row.n_trial_mcse / (row.power_mcse / ((above - below) / 2)) < 2


def test_rejections_on_the_wrong_side_are_not_power():
    """At a two-sided level of 0.8, counting both sides would reach the target with 7 patients."""
    scenario = no_covariates(true_effect=0.25, n_trial=60)
    row = sample_size(scenario, 0.81, alpha=0.8, reps=150, rng=0, methods="trial_only").iloc[0]
    right_side = TTestIndPower().power(0.25, row.n_trial / 2, 0.4, alternative="larger")
    assert abs(right_side - 0.81) < 3 * row.power_mcse


def test_borrowing_shrinks_the_trial():
    table = sample_size(PaperScenario("A", true_effect=1.2), reps=100, rng=0, prognostic=True)
    assert table.loc["combined", "n_trial"] < table.loc["trial_only", "n_trial"]


def test_refusals():
    with pytest.raises(ValueError, match="Raise `max_n`"):
        sample_size(no_covariates(), 0.99, max_n=20, reps=50, rng=0)
    with pytest.raises(ValueError, match="zero"):
        sample_size(PaperScenario("A", true_effect=0))
    with pytest.raises(ValueError, match="call simulate once"):
        power_grid(CustomScenario(print, 1.0), n_trial=[10])


def test_a_grid_over_the_effect_and_the_external_size():
    given = {"reps": 10, "rng": 0, "methods": "pooling", "alpha": 0.4}
    grid = power_grid(no_covariates(drift=0.3), true_effect=[0.2, 1], n_external=[5, 90], **given)
    table = grid.summary_frame().set_index(["true_effect", "n_external"])
    for (effect, n), row in table.iterrows():
        for rate, truth in (("power", effect), ("type1_error", 0)):
            alone = simulate(no_covariates(drift=0.3, true_effect=truth, n_external=n), **given)
            assert row[rate] == alone.summary_frame()["power"].item()
    assert grid.plot_power(x="true_effect").axes[0].lines[0].get_xdata().tolist() == [0.2, 1]
    assert grid.plot_type1_error().axes[0].get_xlabel() == "External controls"


def test_the_columns_of_a_plain_call_come_first():
    rates = ["power", "power_mcse", "type1_error", "type1_error_mcse", "failed"]
    table = power_grid(no_covariates(), reps=2, rng=0).summary_frame()
    assert list(table)[:9] == ["n_trial", "allocation", "drift", "method", *rates]
    assert not {"true_effect", "n_external"} & set(table)
    assert list(sample_size(no_covariates(), reps=5, rng=0))[:6] == ["n_trial", *rates]


def test_a_dropout_rate_costs_that_share_of_the_information():
    sim = simulate(no_covariates(n_trial=1000, dropout=0.36), 20, rng=0, methods="trial_only")
    assert sim.draws["std_err"].mean() == pytest.approx(np.sqrt(4 / 640), rel=0.03)
    assert "dropout=0.36" in flat(sim.summary())


def test_a_dropout_rate_is_analysed_as_an_intercept_only_dropout_model():
    paper = PaperScenario("B", 100, dropout=0.2)
    data = paper.draw(np.random.SeedSequence(0, spawn_key=(1,)))
    assert 10 < data.Y[:100].isna().sum() == data.Y.isna().sum() < 30
    res = model(data, paper.formula, dropout="~ 1").fit()
    assert_allclose(simulate(paper, 2, rng=0).draws["std_err"][-3:], res.bse)


@pytest.mark.parametrize("dropout", [15, 1, -0.1, True, np.nan])
def test_a_dropout_rate_is_a_share(dropout):
    with pytest.raises(ValueError, match="`dropout` must be a share"):
        no_covariates(dropout=dropout)


@pytest.mark.parametrize(
    ("run", "given", "message"),
    [
        (simulate, {"reps": 10**10}, "`reps` is"),
        (simulate, {"randomization_reps": 10**10}, "`randomization_reps` is"),
        (simulate, {"cov_type": "bootstrap", "bootstrap_reps": 10**10}, "`bootstrap_reps` is"),
        (sample_size, {"reps": 10**10}, "`reps` is"),
        (sample_size, {"max_n": 10**10}, "`max_n` is"),
        (power_grid, {"n_trial": 10**10}, "`n_trial` is"),
        (power_grid, {"n_external": 10**10}, "`n_external` is"),
        (power_grid, {"n_trial": range(40, 10**12)}, "over 1,000 values"),
        (power_grid, {"n_trial": range(40, 80), "drift": range(30)}, "1,200 combinations"),
        (power_grid, {"n_trial": range(40, 80), "reps": 10**6}, "fewer `reps`"),
    ],
)
def test_runs_past_the_limits_are_refused_before_any_draw(run, given, message):
    with pytest.raises(ValueError, match=message):
        run(no_covariates(), **given)


@pytest.mark.parametrize("run", [simulate, power_grid, sample_size])
def test_a_setting_that_no_method_reads_warns(run):
    with pytest.raises(DataWarning, match="does nothing"):  # here a warning stops the run
        run(no_covariates(), prior_weight=0.2)


def test_a_yes_or_no_outcome_without_its_family_warns():
    data, given = {"Y": np.arange(200) < 30}, {"n_trial": 100, "true_effect": 0.2}
    with pytest.warns(DataWarning, match="binomial"):
        ExternalDataScenario("Y ~ 1", data, **given)
    ExternalDataScenario("Y ~ 1", data, family="binomial", **given)

    def generate(rng):
        row = np.arange(90)
        return {"Y": rng.random(90) < 0.3, "S": row < 60, "A": row < 30}

    custom = CustomScenario(generate, 0, "Y ~ 1", source="S", treat="A", propensity=0.5)
    with pytest.warns(DataWarning, match="binomial"):
        simulate(custom, 2, rng=0)
