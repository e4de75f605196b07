"""Every member inherited from statsmodels works, or says why it cannot."""

import inspect
import io

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

from ..examples import FAMILIES, FORMULA, model, trial, with_dropout
from ..trials import censored, long

UNAVAILABLE = {
    *("loglike", "loglikeobs", "nloglike", "information", "hessian_factor", "expandparams"),
    *("reduceparams", "llf", "aic", "bic", "covjac", "bsejac", "df_modelwc", "bootstrap"),
    *("get_nlfun", "get_prediction", "t_test_pairwise", "model.predict", "results.initialize"),
    *("results.df_model", "summary2"),
}
FOR_OTHER_DATA = {
    "by_visit",
    "tipping_point",
    "plot_survival",
    "plot_visits",
    "plot_levels",
    "wins",
    "logrank_test",
    "proportional_hazards_test",
}


@pytest.mark.parametrize("which", ["model", "results"])
def test_walk_every_public_member(which, tmp_path):
    data = trial()
    res = model(data).fit()
    saved = io.BytesIO()
    res.save(saved)
    arguments = {
        **dict.fromkeys(("score", "score_obs", "hessian"), (res.stack.params,)),
        **dict.fromkeys(("t_test", "f_test", "wald_test"), ("combined = 0",)),
        **dict.fromkeys(("randomization_test",), (9,)),
        "control_sensitivity": (0.5, 2),
        "subgroups": (data.sex,),
        "save": (tmp_path / "saved",),
        "load": (io.BytesIO(saved.getvalue()),),
        "report": (tmp_path / "report.md",),
    }
    for name in object.__dir__(res.model if which == "model" else res):
        fresh = model(data).fit(cross_fit=name.startswith("drift"))
        owner = fresh.model if which == "model" else fresh
        if name.startswith("_") or name == "from_formula":
            continue
        if UNAVAILABLE & {name, f"{which}.{name}"}:
            with pytest.raises(NotImplementedError, match=f"`{name}` is not available: "):
                getattr(owner, name)(res.stack.params)
            continue
        if name in FOR_OTHER_DATA:
            with pytest.raises(NotImplementedError, match="is not available: "):
                getattr(owner, name)()
            continue
        value = getattr(owner, name)
        if inspect.ismethod(value):
            value = value(*arguments.get(name, ()))
        if name not in ("initialize", "remove_data", "save"):
            assert value is not None, name
        if isinstance(value, np.ndarray | float):
            assert np.isfinite(value).all(), name


def test_tab_completion_offers_only_what_can_work():
    res = model(trial()).fit()
    hidden = set(object.__dir__(res)) - set(dir(res))
    assert {"llf", "aic", "bic", "df_model", "summary2"} <= hidden
    assert all(UNAVAILABLE & {name, f"results.{name}"} for name in hidden)


@pytest.mark.qualification
@pytest.mark.parametrize("family", FAMILIES)
def test_fitted_values_and_residuals_are_each_arms_own(family):
    data = trial(family).rename(index="patient {}".format)
    res = model(data, family=family).fit(cross_fit=True)
    for a in (0, 1):
        rows = data[data.A == a]
        kind = getattr(sm.families, family.title())()
        fitted = smf.glm(FORMULA, rows[rows.S == 1], family=kind).fit(tol=1e-12).predict(rows)
        assert_allclose(res.fittedvalues[rows.index], fitted, rtol=1e-6)
        assert_allclose(res.resid[rows.index], rows.Y - fitted, atol=1e-6)


def test_there_is_no_residual_without_an_outcome():
    data = with_dropout(trial())
    assert model(data, dropout="~ x1").fit().resid.isna().equals(data.Y.isna())
    data = long()
    res = model(data, subject="id", visit="week").fit(at=4)
    at_visit = data[data.week == 4].set_index("id").Y
    assert_allclose(res.resid + res.fittedvalues, at_visit[res.resid.index])
    times = model(censored(), "Surv(time, event) ~ x1").fit()
    for name in ("resid", "fittedvalues"):
        with pytest.raises(AttributeError, match=f"`{name}` is not available: .*pseudo-outcomes"):
            getattr(times, name)


def test_classes():
    built = model(trial())
    res = built.fit()
    assert isinstance(built, GenericLikelihoodModel)
    assert isinstance(res, GenericLikelihoodModelResults)
    assert res.model is built
    assert (built.endog_names, built.exog_names) == ("Y", ["Intercept", "x1", "x2", "sex"])
    assert not hasattr(res, "llf")
    assert "<table" in res._repr_html_()


@pytest.mark.parametrize("cov_type", ["small-sample", "HC0"])
@pytest.mark.parametrize("prognostic", [False, True])
def test_tests_agree_with_the_summary(cov_type, prognostic):
    res = model(trial()).fit(cov_type=cov_type, prognostic=prognostic)
    quantiles = stats.t(res.df_resid) if cov_type == "small-sample" else stats.norm
    estimate, se = res.params["combined"], res.bse["combined"]
    p = 2 * quantiles.sf(abs(estimate - 0.7) / se)
    assert_allclose(res.t_test("combined = 0.7").pvalue, p)
    assert_allclose(res.wald_test("combined = 0.7").pvalue, p)
    assert_allclose(res.f_test("combined = 0.7").pvalue, p, rtol=1e-5)
    assert_allclose(res.wald_test_terms().table["pvalue"].astype(float), res.pvalues)
    limits = estimate + se * np.array(quantiles.interval(0.9))
    assert_allclose(res.conf_int(0.1).loc["combined"], limits)
    assert_allclose(res.t_test("combined").conf_int(0.1)[0], limits)
    assert "c0" in str(res.t_test("combined").summary())
    assert_allclose(res.cov_params(column=0), res.bse.iloc[0] ** 2)


@pytest.mark.filterwarnings("ignore:covariance of constraints")
@pytest.mark.parametrize("cov_type", ["small-sample", "HC0"])
def test_combined_adds_no_degree_of_freedom_to_its_components(cov_type):
    res = model(trial()).fit(cov_type=cov_type)
    both = res.wald_test("trial_only = 1, optimized = 1").pvalue
    assert_allclose(res.wald_test((np.eye(3), np.ones(3))).pvalue, both, rtol=1e-6)


def test_summary_col():
    shared = model(trial())
    fits = [shared.fit(), shared.fit(prognostic=True), smf.ols(FORMULA, trial()).fit()]
    table = summary_col(fits, model_names=list("abc")).tables[0]
    assert table.loc["combined", "a"] == f"{fits[0].params['combined']:.4f}"
    assert table.loc["prognostic", "b"] == f"{fits[1].params['prognostic']:.4f}"


def test_changing_a_table_does_not_change_the_results():
    res = model(trial()).fit()
    before, params, cov = str(res.summary()), res.params, res.cov_params()
    params[:], cov.iloc[:] = 0.0, 1.0
    assert str(res.summary()) == before


@pytest.mark.qualification
@pytest.mark.parametrize("family", FAMILIES)
def test_predict_is_each_arms_own_regression(family):
    def cube(x):
        return x**3

    formula = "Y ~ standardize(x1) + cube(center(x2)) + C(site)"
    data, new = trial(family, n_trial=300), trial(seed=1).query("site != 'north'")[:9]
    res = model(data, formula, family=family).fit()
    new = new.drop(columns=["Y", "S", "A"])
    for arm, a in (("treated", 1), ("control", 0)):
        glm = smf.glm(
            "Y ~ x1 + I((x2 - mean)**3) + site",
            data.query(f"S == 1 and A == {a}").assign(mean=data.x2.mean()),
            family=getattr(sm.families, family.title())(),
        ).fit(tol=1e-12)
        expected = glm.predict(new.assign(mean=data.x2.mean()))
        assert_allclose(res.predict(new, arm=arm), expected, rtol=1e-6)
        assert_allclose(res.predict(new, arm=a), res.predict(new)[arm])
    assert res.predict(new).index.equals(new.index)
    assert_allclose(res.predict(), res.predict(data))
    assert_allclose(res.predict(), res.predict(res.model.exog, transform=False))


def test_predict_on_awkward_rows():
    data = trial()
    res = model(data, "Y ~ x1 + site").fit()
    assert res.predict(data[:2].assign(x1=[np.nan, 1.0])).isna().sum(axis=1).tolist() == [2, 0]
    assert_allclose(res.predict(data.iloc[0].to_dict()), res.predict(data[:1]))
    with pytest.raises(ValueError, match="'moon'"):
        res.predict(data.assign(site="moon"))
    with pytest.raises(ValueError, match="`arm`"):
        res.predict(data, arm="placebo")


def test_remove_data():
    data = trial()
    built = model(data)
    res = built.fit(prognostic=True)
    before = str(res.summary()), res.to_json(), res.predict(data)
    res.remove_data()
    assert (str(res.summary()), res.to_json()) == before[:2]
    assert_allclose(res.predict(data), before[2])
    assert res.model.exog is None
    assert res.t_test("prognostic = 0").pvalue == pytest.approx(res.pvalues["prognostic"])
    for needs_rows in (res.compare, res.balance, res.predict, res.model.fit):
        with pytest.raises(ValueError, match="remove_data"):
            needs_rows()
    assert built.fit().nobs == len(data)


@pytest.mark.parametrize("cov_type", ["small-sample", "HC0"])
@pytest.mark.parametrize("cross_fit", [False, True])
def test_wald_test_terms_agrees_with_wald_test(cross_fit, cov_type):
    res = model(trial()).fit(cov_type=cov_type, cross_fit=cross_fit)
    every = np.eye(len(res.params))
    table = res.wald_test_terms(extra_constraints=[("all", every)]).table
    assert table.pvalue["all"] == res.wald_test(every).pvalue
    assert table.df_constraint["all"] == len(every) - 1


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_an_infinite_estimate_spoils_only_the_hypotheses_that_name_it():
    data = trial("binomial")
    data = data.assign(Y=data.Y.where((data.A == 1) | (data.S == 0), 0))
    res = model(data, "Y ~ x1", family="binomial").fit("log_ratio", cross_fit=True, max_drift=0.2)
    t, variance = res.tvalues["combined"], res.bse["combined"] ** 2
    assert np.isinf(res.params["robust"]) and np.isfinite(t)
    assert_allclose(res.t_test("combined = 0").tvalue, t)
    assert_allclose(res.t_test("combined = 0, robust = 0").tvalue, [t, np.nan])
    assert np.isnan(res.t_test("combined = robust").pvalue)
    assert_allclose(res.wald_test("combined = 0").statistic, t**2)
    assert_allclose(res.cov_params(r_matrix=1.0 * (res.params.index == "combined")), variance)


def test_each_fits_equations_are_solved_at_its_own_parameters():
    built = model(censored(), "Surv(time, event) ~ x1")
    for res in [built.fit("rmst_difference", at=at) for at in (5, 10)]:
        assert_allclose(built.score(res.stack.params), 0, atol=1e-7)


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_altered_parameters_need_no_default_fit():
    data = censored()
    built = model(data.assign(event=data.event & (data.A == 0)), "Surv(time, event) ~ x1")
    with pytest.raises(ValueError, match="event"):
        built.fit()
    params = built.fit("rmst_difference", at=5).stack.params + 0.01
    assert_allclose(built.score(params), built.score(params.to_numpy()))
