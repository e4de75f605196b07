"""The stratified and competing-risks effects, with each of the other options."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from sm_extcontrol import CustomScenario, JointResults, simulate

from ..examples import model
from ..plain import aalen_johansen, hazard_ratio
from .test_competing_risks import COMPETING, two_causes
from .test_stratified import STRATIFIED

effects = pytest.mark.parametrize(
    ("outcome", "effect", "at"),
    [
        ("Surv(time, event)", STRATIFIED, None),
        (COMPETING, "log_hazard_ratio", None),
        (COMPETING, STRATIFIED, None),
        (COMPETING, "incidence_difference", 8),
        (COMPETING, "log_incidence_ratio", 8),
    ],
)


def built(outcome, data=None, **given):
    data = two_causes() if data is None else data
    return model(data, f"{outcome} ~ x1 + x2", strata="site", **given)


@effects
@pytest.mark.parametrize("cross_fit", [False, True])
def test_every_option_works_and_is_saved(outcome, effect, at, cross_fit):
    options = {"prognostic": Ridge(), "at": at, "cross_fit": cross_fit}
    with_terms = built(outcome, trial_terms="~ sex")
    res, both = (with_terms.fit(effect, alternative=s, **options) for s in ("less", "two-sided"))
    assert_allclose(
        2 * min(res.pvalues["combined"], 1 - res.pvalues["combined"]), both.pvalues["combined"]
    )
    test = res.randomization_test(99, rng=0)
    assert abs(test.pvalue - res.pvalues["combined"]) < 0.15
    again = pickle.loads(pickle.dumps(res))
    assert again.compare().equals(res.compare())
    assert again.logrank_test() == res.logrank_test()
    assert again.proportional_hazards_test() == res.proportional_hazards_test()
    again.remove_data()
    assert json.loads(again.to_json()) == res.to_dict()
    with pytest.raises(ValueError, match="remove_data"):
        again.logrank_test()


@effects
def test_a_bound_on_drift_narrows_the_interval_and_leaves_the_tests(outcome, effect, at):
    shared, options = built(outcome), {"at": at, "cross_fit": True}
    res, robust = shared.fit(effect, max_drift=0.01, **options), shared.fit(effect, **options)
    assert_allclose(res.params["robust"], robust.params["combined"])
    assert np.ptp(res.conf_int().loc["combined"]) < np.ptp(robust.conf_int().loc["combined"])
    assert pickle.loads(pickle.dumps(res)).to_dict() == res.to_dict()
    for method in ("logrank_test", "proportional_hazards_test"):
        bounded, plain = getattr(res, method)(), getattr(robust, method)()
        assert bounded.statistic == plain.statistic
        assert (bounded.bound_unused, plain.bound_unused) == (True, False)


@effects
def test_the_bootstrap_agrees_with_the_sandwich(outcome, effect, at):
    large = built(outcome, two_causes(n_trial=300))
    resampled, res = (
        large.fit(effect, "bootstrap", at=at, reps=300, rng=0),
        large.fit(effect, at=at),
    )
    assert_allclose(resampled.bse, res.bse, rtol=0.15)
    assert resampled.logrank_test() == res.logrank_test()


def test_joint_results_keep_each_variance_and_see_the_correlation():
    shared = built(COMPETING, two_causes().reset_index(), subject="index")
    fits = {
        "hazard": shared.fit(STRATIFIED, cross_fit=True),
        "difference": shared.fit("incidence_difference", at=8, cross_fit=True),
        "ratio": shared.fit("log_incidence_ratio", at=8, cross_fit=True),
    }
    cov, se = JointResults(fits).cov_params(), [res.bse["combined"] for res in fits.values()]
    correlation = cov / np.outer(se, se)
    assert_allclose(np.diag(correlation), 1)
    assert 0.5 < correlation.at["hazard", "ratio"] < 0.95 < correlation.at["difference", "ratio"]


@effects
def test_a_custom_scenario_recovers_a_known_truth(outcome, effect, at):
    """The hazards are constant: the competing one is 0.05, and treatment halves the other's 0.1."""

    def generate(rng):
        s, a, site = np.arange(400) < 300, np.arange(400) < 150, np.arange(400) % 3
        ends = rng.exponential(1 / np.array([0.1 - 0.05 * a, 0.05 + 0 * a, 0.02 + 0 * a]))
        causes = {"event": ends.argmin(0) == 0, "other": ends.argmin(0) == 1}
        return {
            "time": ends.min(0),
            "x": rng.normal(size=400),
            "S": s,
            "A": a,
            "site": site,
        } | causes

    treated, control = (h / (h + 0.05) * -np.expm1(-8 * (h + 0.05)) for h in (0.05, 0.1))
    incidences = {
        "incidence_difference": treated - control,
        "log_incidence_ratio": np.log(treated / control),
    }
    truth = incidences.get(effect, np.log(0.5))
    given = {"source": "S", "treat": "A", "propensity": 0.5, "strata": "site"}
    scenario = CustomScenario(generate, truth, f"{outcome} ~ x", **given)
    draws = simulate(scenario, 60, rng=0, effect=effect, at=at, cross_fit=True).draws
    estimates = draws.estimate[draws.method == "combined"]
    assert abs(estimates.mean() - truth) < 3.5 * estimates.sem()


@effects
def test_the_sources_numbers_compare_the_trials_controls_with_weighted_external_ones(
    outcome, effect, at
):
    res = built(outcome, two_causes(n_trial=80, n_external=50)).fit(effect, at=at)
    sample = res._analysis.sample
    records, weight = sample.response, np.ones(sample.n)
    weight[sample.external] = np.linspace(0.2, 1.8, sample.n_external)
    ours = records.derive_sources(sample, weight, res._options)
    if at is None:
        # The comparison has no strata, whatever the effect.
        rows = sample.controls
        plain = hazard_ratio.log_hazard_ratio(
            records.time[rows], records.event[rows], sample.s[rows], weight[rows]
        )
    else:
        plain = np.concatenate(
            [
                aalen_johansen.incidence(*records.take(rows).arrays().values(), weight[rows], at)
                for rows in (sample.trial_controls, sample.external)
            ]
        )
    assert_allclose(ours[sample.controls], plain, atol=1e-6)
