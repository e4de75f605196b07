"""One-sided tests, margins and the direction of rejections."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit
from statsmodels.stats.power import TTestIndPower

from sm_extcontrol import ExternalDataScenario, PaperScenario, power_grid, sample_size, simulate

from ..examples import flat
from .test_power import no_covariates

ONE_SIDED = {"alternative": "larger", "alpha": 0.025}


def near(share, expected, reps):
    return abs(share - expected) < 3.5 * np.sqrt(expected * (1 - expected) / reps)


def test_a_one_sided_test_is_one_tail_of_the_two_sided_test():
    given = {"rng": 0, "methods": ["combined", "dynamic_borrowing"], "null": 0.2}
    scenario = no_covariates(true_effect=0.3)
    both = simulate(scenario, 50, alpha=0.4, **given).summary_frame()
    for side, other in (("larger", "smaller"), ("smaller", "larger")):
        sim = simulate(scenario, 50, alternative=side, alpha=0.2, **given)
        same = ["coverage", "width", f"reject_{side}", f"reject_{side}_mcse"]
        assert_allclose(sim.summary_frame()[same], both[same])
        assert both[f"reject_{side}"].all()
        assert not sim.summary_frame()[f"reject_{other}"].any()
    assert not sim.summary_frame()["power"].any()
    text = flat(sim.summary())
    assert "is at least 0.2, and the alternative that it is smaller. Its level is 0.2" in text
    assert "two-sided 60% interval" in text
    assert "every rejection is an error" in text
    assert "alternative='smaller', null=0.2" in text


def test_rejections_that_conclude_harm_are_not_power():
    scenario = no_covariates(true_effect=0.1, drift=3)
    row = simulate(scenario, 30, rng=0, methods="pooling").summary_frame().iloc[0]
    assert row["reject_smaller"] > 0.9
    assert row["power"] == row["reject_larger"] == 0


def test_at_the_null_every_rejection_counts():
    sim = simulate(no_covariates(), 50, rng=0, null=0.8, alpha=0.4, methods="combined")
    row, draws = sim.summary_frame().iloc[0], sim.draws
    assert row["reject_larger"] == (draws.ci_lower > 0.8).mean() > 0
    assert row["reject_smaller"] == (draws.ci_upper < 0.8).mean() > 0
    assert row["power"] == pytest.approx(row["reject_larger"] + row["reject_smaller"])
    assert "equals the null, so power is the type I error" in flat(sim.summary())


def test_the_randomization_tests_direction_is_relative_to_the_null():
    given = {"methods": "randomization_test", "randomization_reps": 19, "null": 4}
    row = simulate(no_covariates(), 3, rng=0, **given).summary_frame().iloc[0]
    assert row["power"] == row["reject_smaller"] == 1


def test_non_inferiority_against_the_one_sided_t_test():
    scenario = no_covariates(true_effect=0, allocation=0.667)
    given = {"null": -0.8, "reps": 300, "rng": 0, "methods": "trial_only", **ONE_SIDED}
    row = sample_size(scenario, **given).iloc[0]
    assert row["n_treated"] == 2 * row["n_control"] == 2 / 3 * row["n_trial"]
    exact = TTestIndPower().power(0.8, row["n_treated"], 0.025, 0.5, alternative="larger")
    assert near(0.8, exact, 300)
    assert near(row["type1_error"], 0.025, 300)
    assert row["type1_error_larger"] == row["type1_error"]
    assert row["type1_error_smaller"] == 0


@pytest.mark.parametrize(
    ("allocation", "ratio"), [(0.5, (1, 1)), (0.67, (2, 1)), (0.55, (11, 9)), (185 / 445, None)]
)
def test_whole_arms(allocation, ratio):
    scenario = no_covariates(true_effect=1.3, allocation=allocation)
    row = sample_size(scenario, reps=10, rng=0, methods="trial_only").iloc[0]
    assert row["n_treated"] + row["n_control"] == row["n_trial"] <= 40
    if ratio:
        assert row["n_treated"] / ratio[0] == row["n_control"] / ratio[1]
    else:
        assert abs(row["n_treated"] - allocation * row["n_trial"]) <= 0.5


def binary(true_effect, effect="difference"):
    data = pd.DataFrame({"Y": np.repeat([0, 1], [60, 40])})
    return ExternalDataScenario(
        "Y ~ 1", data, n_trial=200, true_effect=true_effect, effect=effect, family="binomial"
    )


def test_the_null_is_on_the_scale_that_is_simulated():
    # An odds ratio that takes a risk of 0.4 to 0.3.
    given = {"effect": "log_odds_ratio", "null": logit(0.3) - logit(0.4), "rng": 0, "alpha": 0.4}
    row = power_grid(binary(0), reps=40, methods="combined", **given).summary_frame().iloc[0]
    direct = simulate(binary(-0.1), 40, methods="combined", **given).summary_frame().iloc[0]
    assert row["type1_error"] == direct["power"]
    assert row["type1_error_larger"] == direct["reject_larger"] > 0
    assert row["type1_error_smaller"] == direct["reject_smaller"] > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sample_size(PaperScenario("A"), alternative="smaller"), "no power"),
        (lambda: power_grid(PaperScenario("A"), null=6, **ONE_SIDED), "no power"),
        (lambda: sample_size(PaperScenario("A"), null=5, **ONE_SIDED), "equals `null`"),
        (lambda: simulate(PaperScenario("A"), alternative="larger", alpha=0.5), "below 0.5"),
        (lambda: power_grid(binary(0), null=-0.5, **ONE_SIDED), "smaller margin"),
        (lambda: power_grid(binary(0, "log_ratio"), effect="difference", null=-0.5), "margin"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
