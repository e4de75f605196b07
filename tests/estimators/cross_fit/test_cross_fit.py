"""The cross-fitted estimator, against refits without each patient and a known truth."""

import pickle
import warnings
from itertools import combinations, product

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor

from sm_extcontrol import (
    NoBorrowingWarning,
    PaperScenario,
    PropensityWarning,
    simulate,
)

from ... import scenarios
from ...examples import FAMILIES, assert_same, flat, model, trial, with_dropout

ROWS = ["trial_only", "optimized", "prognostic", "ancova", "combined"]


def brute_force(data, family):
    """Refit every model without each patient, with statsmodels."""
    data = data.sort_values("S", ascending=False)
    y, s, a = (data[name].to_numpy(float) for name in "YSA")
    x, n = sm.add_constant(data[["x1", "x2", "sex"]].to_numpy()), int(s.sum())

    def fit(z, weight):
        keep = weight > 0
        return sm.GLM(y[: len(z)][keep], z[keep], family, var_weights=weight[keep]).fit()

    e = a.sum() / n
    eta = expit(x @ sm.Logit(s, x).fit(disp=0).params + np.log(1 - e))
    scored = np.column_stack([x[:, 0], x @ fit(x, 1 - s).params, a])
    values = []
    for i in range(n):
        others = np.arange(len(y)) != i
        g1, g0, h = (fit(x, w * others).predict(x[i]) for w in (a, s - a, eta * (1 - a)))
        p1, p0 = fit(scored, s * others).predict([[*scored[i, :2], arm] for arm in (1, 0)])
        m1, m0 = np.array([[g1[0], g1[0], p1], [g0[0], h[0], p0]])
        values.append(m1 - m0 + a[i] * (y[i] - m1) / e - (1 - a[i]) * (y[i] - m0) / (1 - e))
    return np.mean(values, axis=0)


def test_least_squares_is_exactly_leave_one_out():
    data = trial(n_trial=41, n_external=80, drift=0.5)
    res = model(data).fit(cross_fit=True)
    assert list(res.params.index) == ROWS
    assert_allclose(res.params[:3], brute_force(data, sm.families.Gaussian()), rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "family"), [("binomial", sm.families.Binomial), ("poisson", sm.families.Poisson)]
)
def test_one_newton_step_is_close_to_a_refit(name, family):
    data = trial(name, n_trial=100)
    res = model(data, family=name).fit(cross_fit=True)
    assert np.all(np.abs(res.params[:3] - brute_force(data, family())) < 0.1 * res.bse[:3])


@pytest.mark.parametrize("family", FAMILIES)
def test_order_units_and_a_constant_propensity_do_not_matter(family):
    data = trial(family)
    res = model(data, family=family).fit(cross_fit=True)
    other = data[::-1].assign(x1=1e3 * data.x1 + 5e4)
    assert_same(model(other, family=family, propensity=0.55).fit(cross_fit=True), res, 1e-6)
    assert_allclose(res.weights.sum(), 1)
    assert (res.weights >= 0).all()


def test_a_shift_of_the_treated_outcomes_moves_the_estimate_by_as_much():
    data = trial()
    before, after = (
        model(d).fit(cross_fit=True) for d in (data, data.assign(Y=data.Y + 9 * data.A))
    )
    assert_allclose(after.params - before.params, 9)
    assert_allclose(after.bse, before.bse)


@pytest.mark.parametrize(
    "scenario",
    [
        PaperScenario("B", 60, allocation=0.75),
        scenarios.unequal("normal", 31, 52, drift=3, propensity=0.5),
        scenarios.coin_flips(),
        scenarios.stratified(False, n_trial=80),
        scenarios.dropping_out(True, 120),
    ],
    ids=["3:1", "chance split", "varying propensity", "strata", "dropout"],
)
def test_no_bias_and_honest_standard_errors(scenario):
    sim = simulate(scenario, 500, rng=0, methods="combined", cross_fit=True)
    row, draws = sim.summary_frame().iloc[0], sim.draws
    assert abs(row["bias"]) < 3 * row["bias_mcse"]
    assert np.sqrt(np.mean(draws.std_err**2) / row["variance"]) == pytest.approx(1, abs=0.1)


def test_it_beats_ancova_where_the_external_rows_can_teach():
    sim = simulate(PaperScenario("A"), 300, rng=0, methods=["ancova", "combined"], cross_fit=True)
    mse = sim.summary_frame()["mse"]
    assert mse["combined"] < 0.85 * mse["ancova"]


@pytest.mark.parametrize("effect", ["difference", "log_ratio", "log_odds_ratio", "control_mean"])
def test_every_effect_agrees_with_the_default_in_a_large_trial(effect):
    data = with_dropout(trial("binomial", n_trial=3000, varying=True))
    built = model(data, family="binomial", propensity="~ sex", dropout="~ x1")
    ours, default = (built.fit(effect, cross_fit=c).summary_frame().iloc[-1] for c in (True, False))
    assert abs(ours.estimate - default.estimate) < 0.2 * default.std_err
    assert_allclose(ours.std_err, default.std_err, rtol=0.03)


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_hard_fits_stay_near_the_unadjusted_analysis():
    data = trial(n_trial=24).assign(rare=lambda d: d.index == d.index[d.S == 1][0])
    for formula in ("Y ~ x1 + rare", "Y ~ bs(x1, 8) + bs(x2, 8)", "Y ~ x1 + I(2 * x1)"):
        res = model(data, formula, strata=["site", "sex"]).fit(cross_fit=True)
        plain = res.compare("unadjusted").iloc[0]
        assert abs(res.params["combined"] - plain.estimate) < 2 * plain.std_err
        assert res.bse["combined"] < 1.5 * plain.std_err


def test_with_no_external_rows():
    with pytest.warns(NoBorrowingWarning):
        res = model(trial(n_external=0)).fit(cross_fit=True)
    assert res.lambda_ == 0
    assert abs(res.params["combined"] - res.params["ancova"]) < 0.2 * res.bse["ancova"]


def test_a_learner_makes_the_score_and_everything_is_saved():
    built = model(trial())
    res = built.fit(prognostic=DecisionTreeRegressor(max_depth=2), cross_fit=True)
    changed = res.params != built.fit(cross_fit=True).params
    assert list(changed.index[changed]) == ["prognostic", "combined"]
    again = pickle.loads(pickle.dumps(res))
    assert again.to_dict() == res.to_dict()
    assert again.to_dict()["options"]["cross_fit"]
    assert again.randomization_test(19, rng=0) == res.randomization_test(19, rng=0)
    assert "Cross-fitting: yes" in flat(again.summary())


@pytest.mark.parametrize("cov_type", ["bootstrap", "fay-graubard"])
def test_refusals(cov_type):
    with pytest.raises(ValueError, match="`cross_fit` has no valid inference"):
        model(trial()).fit(cross_fit=True, cov_type=cov_type)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_the_fast_exact_test_is_a_refit_of_every_assignment(family):
    data = trial(family, n_trial=8, n_external=40, seed=2)
    rows, statistics = data.index[data.S == 1], []

    def fit(frame):
        return model(frame, "Y ~ x1", family=family).fit(cross_fit=True, alternative="larger")

    for treated in combinations(rows, 4):
        try:
            statistics.append(fit(data.assign(A=data.index.isin(treated))).tvalues["combined"])
        except ValueError:
            statistics.append(np.inf)
    test = fit(data).randomization_test()
    assert test.exact
    assert_allclose(test.pvalue, np.mean(np.array(statistics) >= test.statistic - 1e-8))


def test_the_default_warns_when_a_chance_split_moves_it():
    moved = []
    for seed, lost in product(range(10), (2, 10)):
        data = trial(n_trial=62, drift=0.5, seed=seed)
        data = data.drop(data.index[(data.S == 1) & (data.A == 0)][:lost])
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always", PropensityWarning)
            stated, observed = (model(data, propensity=e).fit() for e in (0.5, 31 / (62 - lost)))
        moved.append(abs(stated.params - observed.params)["combined"] > stated.bse["combined"] / 5)
        assert len(seen) == moved[-1]
    assert any(moved) and not all(moved)


def test_the_default_names_cross_fit_for_small_unequal_arms():
    def says(**plan):
        scenario = PaperScenario("B", **plan)
        built = model(scenario.draw(0), scenario.formula, propensity=plan["allocation"])
        assert "Use cross_fit" not in flat(built.fit(cross_fit=True).summary())
        return "Use cross_fit" in flat(built.fit().summary())

    assert says(n_trial=60, allocation=0.75)
    assert not says(n_trial=60, allocation=0.5)
    assert not says(n_trial=1000, allocation=0.75)


def test_the_default_warns_when_a_chance_split_only_narrows_it():
    data = trial(n_trial=300, n_external=1000)
    data = data.drop(data.index[data.A == 1][:10])
    gap = data.Y[(data.S == 1) & (data.A == 0)].mean() - data.Y[data.S == 0].mean()
    with pytest.warns(PropensityWarning, match="makes the standard error"):
        model(data.assign(Y=data.Y + gap * (1 - data.S)), "Y ~ 1").fit()


@pytest.mark.filterwarnings("ignore::sm_extcontrol.DataWarning")
def test_the_participation_models_note_is_kept():
    data = trial().assign(place=lambda d: d.x2 + 20 * d.S)
    res = model(data, "Y ~ x1", participation="~ place").fit(cross_fit=True)
    assert any("participation" in note["text"] for note in res.to_dict()["notes"])
