"""Planning under a bound on drift, and with score intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sm_extcontrol import (
    CustomScenario,
    DataWarning,
    ExternalControlModel,
    ExternalDataScenario,
    HistoricalControls,
    InferenceWarning,
    PaperScenario,
    power_grid,
    sample_size,
    simulate,
)

from ..examples import model
from .test_hypotheses import ONE_SIDED, binary
from .test_power import no_covariates

BOUNDED = {"cross_fit": True, "max_drift": 0.1, **ONE_SIDED}
COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper", "pvalue"]


def test_a_draw_is_the_public_fit_under_the_bound():
    paper, methods = PaperScenario("A", true_effect=1), ["lean_ancova", "robust", "combined"]
    sim = simulate(paper, 2, rng=0, methods=methods, lean_terms="X3", **BOUNDED)
    data = paper.draw(np.random.SeedSequence(0, spawn_key=(1,)))
    res = model(data, paper.formula, participation=paper.participation).fit(
        cross_fit=True, max_drift=0.1, alternative="larger"
    )
    assert_allclose(sim.draws[COLUMNS][-3:], res.compare(methods, lean_terms="X3")[COLUMNS])


def test_the_randomization_test_goes_with_the_robust_estimate():
    methods = ["robust", "randomization_test"]
    draws = simulate(no_covariates(), 2, 0, methods, randomization_reps=3, **BOUNDED).draws
    assert_allclose(draws["estimate"][::2], draws["estimate"][1::2])


def test_the_size_under_a_bound_against_normal_theory(capsys):
    scenario = no_covariates(true_effect=0.7, allocation=2 / 3, n_external=400, n_trial=60)
    # So large an inflation turns off the safeguard, which the formula below leaves out.
    table = sample_size(scenario, reps=200, rng=0, progress=True, max_inflation=40, **BOUNDED)
    assert list(table.index) == ["lean_ancova", "ancova", "robust", "combined"]
    assert capsys.readouterr().err.count("\n") == 1  # one bar
    for method, w in (("ancova", np.zeros(1)), ("combined", np.linspace(0, 1, 101))):
        row = table.loc[method]
        se = np.sqrt(1 / row["n_treated"] + (1 - w) ** 2 / row["n_control"] + w**2 / 400)
        expected = norm.cdf((0.7 - 0.1 * w) / se - 2).max()
        assert abs(row["power"] - expected) < 3 * row["power_mcse"]
        assert row["power"] == row["reject_larger"] >= 0.8
    assert table["n_trial"].idxmin() == "combined"


def test_an_infinite_ratio_still_has_a_test():
    data = pd.DataFrame({"Y": np.repeat([0, 1], [70, 30])})
    given = {"n_trial": 60, "effect": "log_ratio", "family": "binomial"}
    scenario = ExternalDataScenario("Y ~ 1", data, true_effect=np.log(0.1), **given)
    with pytest.warns(InferenceWarning, match="no finite estimate"):
        sim = simulate(scenario, 40, rng=0, methods="combined", cross_fit=True)
    row, draws = sim.summary_frame().iloc[0], sim.draws
    infinite = np.isinf(draws["estimate"])
    assert (draws.loc[infinite, "ci_upper"] < 0).sum() > 5
    assert row["failed"] == 0
    assert row["power"] == (draws["ci_upper"] < 0).mean()
    assert row["bias"] == pytest.approx(draws.loc[~infinite, "estimate"].mean() - np.log(0.1))
    assert np.isfinite(row).all()


@pytest.mark.parametrize("run", [simulate, power_grid, sample_size])
def test_mistakes_with_a_bound(run):
    with pytest.raises(ValueError, match="Give `max_drift`"):
        run(no_covariates(), methods=["robust"], cross_fit=True)
    with pytest.raises(ValueError, match="cross_fit=True"):
        run(no_covariates(), max_drift=0.1)
    with pytest.raises(ValueError, match="`lean_terms` names 'age'"):
        run(PaperScenario("B"), reps=2, methods="lean_ancova", lean_terms="age")
    with pytest.raises(ValueError, match="external"):
        run(no_covariates(n_external=0), reps=2, **BOUNDED)
    with pytest.warns(DataWarning, match="`max_drift`, give np.log"):
        run(binary(np.log(1.65), "log_ratio"), reps=2, rng=0, cross_fit=True, max_drift=1.25)


def test_the_robust_prior_is_simulated_as_compare_gives_it():
    history = HistoricalControls(
        {"events": [23, 12, 19, 9], "n": [107, 44, 51, 39]}, events="events", n="n"
    )
    trial = {"Y": np.repeat([1, 0, 1, 0], [14, 10, 1, 7]), "A": np.repeat([1, 0], [24, 8])}
    given = {"treat": "A", "propensity": 0.75, "family": "binomial", "published": history}
    analysis = {"cross_fit": True, "heterogeneity": "estimate", "alternative": "larger"}
    prior = {"methods": ["robust_prior"], "vague_weight": 0.5, "tau_scale": 0.25}
    scenario = CustomScenario(lambda rng: trial, 0.35, "Y ~ 1", **given)
    drawn = simulate(scenario, 2, 0, alpha=0.025, **analysis, **prior).draws.iloc[0]
    fit = ExternalControlModel.from_formula("Y ~ 1", trial, **given).fit(**analysis)
    columns = ["estimate", "ci_lower", "ci_upper", "pvalue"]
    expected, default = (
        fit.compare(**own)[columns].iloc[0] for own in (prior, {"methods": "robust_prior"})
    )
    np.testing.assert_allclose(drawn[columns].astype(float), expected)
    assert abs(expected.pvalue / default.pvalue - 1) > 0.05
    with pytest.raises(ValueError, match="'robust_prior' has no meaning in this scenario"):
        simulate(PaperScenario("B", n_external=0), 2, 0, "robust_prior")
