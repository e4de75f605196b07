"""Planning for an ordinal outcome from a registry, and for a hierarchy from a function."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import mannwhitneyu
from statsmodels.miscmodels.ordinal_model import OrderedModel

from sm_extcontrol import CustomScenario, ExternalDataScenario, power_grid, simulate
from sm_extcontrol._planning.population.ordinal import fit_proportional_odds

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=300), "z": rng.normal(size=300)})
DATA["y"] = DATA.x + rng.logistic(size=300)
DATA["level"] = np.digitize(DATA.y, [-1, 0.5, 1, 3])


def ordinal(formula="level ~ x + z", **given):
    given = {"n_trial": 60, "true_effect": np.log(1.8)} | given
    return ExternalDataScenario(formula, DATA, family="ordinal", **given)


def win_odds(first, second):
    probability = mannwhitneyu(first, second).statistic / len(first) / len(second)
    return probability / (1 - probability)


@pytest.mark.qualification
def test_the_proportional_odds_fit_is_that_of_statsmodels():
    x = DATA[["x", "z"]].to_numpy()
    theirs = OrderedModel(DATA.level, x, distr="logit").fit(method="newton", disp=False)
    thresholds, slopes = fit_proportional_odds(DATA.level.to_numpy(), x)
    assert_allclose(slopes, theirs.params[:2], atol=1e-4)
    assert_allclose(thresholds, theirs.model.transform_threshold_params(theirs.params)[1:-1], 1e-3)


@pytest.mark.parametrize("outcome", ["level", "I(-level)", "y"])
def test_a_large_trial_has_the_stated_win_odds_and_drift(outcome):
    sizes = {"n_trial": 60_000, "n_external": 30_000}
    scenario = ordinal(f"{outcome} ~ x + z", drift=np.log(1 / 1.3), **sizes)
    sample = scenario._scenario.sample(np.random.default_rng(1))[0]
    treated, control, external = (sample.response.y[rows] for rows in sample.groups.values())
    assert_allclose(win_odds(treated, control), 1.8, rtol=0.03)
    assert_allclose(win_odds(external, control), 1 / 1.3, rtol=0.03)
    if outcome != "y":
        shares = np.bincount(np.abs(control).astype(int)) / len(control)
        assert_allclose(shares, np.bincount(DATA.level) / len(DATA), atol=0.015)


def test_the_truth_is_converted_to_the_effect_that_is_simulated():
    sim = simulate(ordinal(dropout=0.1), 2, 0, effect="net_benefit", cross_fit=True)
    assert_allclose(sim.true_effect, 0.8 / 2.8)
    with pytest.raises(ValueError, match="out of reach: the net benefit lies between"):
        ordinal(true_effect=0.999, effect="net_benefit")


def test_the_protocol_describes_the_ordinal_outcome(tmp_path):
    grid = power_grid(ordinal(), reps=2, rng=0, cross_fit=True, max_drift=0.2)
    text = " ".join(grid.report(tmp_path / "plan.md", power=None).read_text("utf-8").split())
    assert "proportional odds regression" in text and "1.8" in text


def test_a_hierarchy_is_simulated_by_a_function():
    """Death is alike in the arms. If both survive, the treated wins with Phi(1 / sqrt(2))."""

    def generate(rng):
        s, a = np.repeat([1, 1, 0], 100), np.repeat([1, 0, 0], 100)
        time, walk = rng.exponential(4, 300), a + rng.normal(size=300)
        return {"t": np.minimum(time, 1), "died": time < 1, "walk": walk, "S": s, "A": a}

    formula = "Ranked(Surv(t, died), walk) ~ 1"
    truth = 2 * np.arctanh(np.exp(-2 / 4) * (2 * ndtr(0.5**0.5) - 1))
    custom = CustomScenario(generate, truth, formula, source="S", treat="A", propensity=0.5)
    row = simulate(custom, 20, 0, "combined", cross_fit=True).summary_frame().iloc[0]
    assert abs(row.bias) < 3 * row.bias_mcse and row.power > 0.8
    with pytest.raises(ValueError, match="Write a CustomScenario"):
        ExternalDataScenario("Ranked(level, y) ~ x", DATA, n_trial=60, true_effect=0.5)
