"""Score intervals, against ratesci, numerical likelihoods and their own p-values."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit, xlogy
from scipy.stats import binom, norm, poisson

from sm_extcontrol import ExternalControlModel, JointResults, simulate
from sm_extcontrol._core.inference.base import LARGER, SMALLER
from sm_extcontrol._core.inference.score import RESTRICTED, EffectScore, MeanScore

from ... import sparse
from ...examples import DATA, model, trial, with_dropout
from ...trials import censored

pytestmark = [
    pytest.mark.filterwarnings("ignore::sm_extcontrol.SeparationWarning"),
    pytest.mark.filterwarnings("ignore:.*occurs in none of"),
]
TABLES = json.loads((DATA / "estimands.json").read_text())["score_intervals"]["tables"]
SCALES = {"RD": "gaussian", "RR": "poisson", "OR": "binomial"}
EFFECTS = {"RD": "difference", "RR": "log_ratio", "OR": "log_odds_ratio"}
SURV = "Surv(time, event) ~ x1"


def table(treated, control, family="binomial", **more):
    """A model of events and patients by arm, with 100 external controls and no covariates."""
    groups = (treated, control, (20, 100))
    y = np.concatenate([np.arange(n) < events for events, n in groups])
    a, s = (np.repeat(marks, [n for _, n in groups]) for marks in ([1, 0, 0], [1, 1, 0]))
    e = a.sum() / s.sum()
    return ExternalControlModel(1 * y, source=s, treat=a, propensity=e, family=family, **more)


class AsRatesci(EffectScore):
    """It has normal quantiles, and N / (N - 1) where we have Student's t."""

    def _cumulants(self, null):
        score, variance, third = super()._cumulants(null)
        return score, variance * sum(self.sizes) / (sum(self.sizes) - 1), third


def natural(limits, contrast):
    return np.array(limits) if contrast == "RD" else np.exp(limits)


def published(case, contrast):
    return [np.inf if limit is None else limit for limit in case[contrast]]


@pytest.mark.parametrize("contrast", SCALES)
@pytest.mark.parametrize("case", TABLES)
@pytest.mark.qualification
def test_the_method_is_that_of_ratesci(case, contrast):
    events, sizes = np.transpose([case["treated"], case["control"]]).tolist()
    means = tuple(np.divide(events, sizes).tolist())
    test = AsRatesci(0.0, 0.0, np.inf, "binomial", 1.0, SCALES[contrast], means, tuple(sizes))
    limits = natural(test.interval(0.05), contrast)
    assert_allclose(limits, published(case, contrast), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("case", TABLES)
@pytest.mark.qualification
def test_a_fit_without_covariates_has_nearly_those_limits(case):
    built = table(case["treated"], case["control"])
    assert_allclose(built.fit(cross_fit=True).conf_int().iloc[-1], case["RD"], atol=0.02)
    for contrast in ("RR", "OR"):
        if case[contrast] == [0, None]:
            with pytest.raises(ValueError, match="edge of their range"):
                built.fit(EFFECTS[contrast], cross_fit=True)
        else:
            limits = np.exp(built.fit(EFFECTS[contrast], cross_fit=True).conf_int().iloc[-1])
            assert_allclose(limits, published(case, contrast), rtol=0.15)


@pytest.mark.parametrize(("family", "scale"), RESTRICTED)
def test_restricted_means_maximize_the_likelihood(family, scale):
    rng = np.random.default_rng(0)
    link, inverse = {
        "gaussian": (np.positive, np.positive),
        "poisson": (np.log, np.exp),
        "binomial": (logit, expit),
    }[scale]
    for _ in range(30):
        means = np.where(rng.random(2) < 0.2, 0.0, rng.random(2))
        sizes, null = rng.uniform(5, 80, 2), rng.uniform(-0.9, 0.9)

        def loss(control, means=means, sizes=sizes, null=null):
            m = np.array([inverse(link(control) + null), control])
            rest = xlogy(1 - means, 1 - m) if family == "binomial" else -m
            return -sizes @ (xlogy(means, m) + rest)

        low = max(-null, 0) if scale == "gaussian" else 0
        high = 1 if scale == "binomial" else min(inverse(link(1.0) - null), 1)
        bounds = low + 1e-9, (high if family == "binomial" else 5) - 1e-9
        best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-10}).x
        ours = RESTRICTED[family, scale](tuple(means), tuple(sizes), null)
        assert_allclose(ours, [inverse(link(best) + null), best], atol=1e-6)


@pytest.mark.parametrize("events", [1, 3, 8])
def test_one_mean_is_near_the_mid_p_interval(events):
    for family, law in (
        ("binomial", lambda m: binom(40, m)),
        ("poisson", lambda m: poisson(40 * m)),
    ):
        low, high = MeanScore(events / 40, 0.0, np.inf, family, 1.0, 40.0).interval(0.05)
        below = law(high).cdf(events) - law(high).pmf(events) / 2
        above = law(low).sf(events) + law(low).pmf(events) / 2
        assert_allclose([below, above], 0.025, atol=0.006)


def test_two_rates_are_near_the_conditional_mid_p_test():
    test = EffectScore(0.0, 0.0, np.inf, "poisson", 1.0, "poisson", (12 / 90, 1 / 30), (90.0, 30.0))
    for ratio in (0.3, 0.5, 1.0):  # in a tail, where the correction for skewness applies
        law = binom(13, 3 * ratio / (3 * ratio + 1))
        mid_p = law.sf(12) + law.pmf(12) / 2
        assert norm.isf(test.tail(np.log(ratio), LARGER)) == pytest.approx(norm.isf(mid_p), abs=0.1)


shares = st.sampled_from([0.0, 1.0]) | st.floats(0.001, 0.999)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(RESTRICTED)),
    st.tuples(shares, shares),
    st.tuples(st.floats(3, 300), st.floats(3, 300)),
    st.floats(0.001, 0.45),
)
def test_limits_and_p_values_agree_at_every_level_and_margin(kind, means, sizes, level):
    test = EffectScore(0.0, 0.0, 30.0, kind[0], 1.0, kind[1], means, sizes)
    nulls = np.linspace(-0.99, 0.99, 67) * (1 if kind[1] == "gaussian" else 8)
    for side in (LARGER, SMALLER):
        limit = test.limit(level, side)
        for null in nulls[np.abs(nulls - limit) > 1e-7]:
            assert (test.tail(null, side) <= level) == (side * (limit - null) > 0)


FITS = {
    "risk ratio": (trial("binomial"), {"family": "binomial"}, {"effect": "log_ratio"}),
    "control risk": (trial("binomial"), {"family": "binomial"}, {"effect": "control_mean"}),
    "strata": (trial("binomial"), {"family": "binomial", "strata": "sex"}, {}),
    "dropout": (with_dropout(trial("binomial")), {"family": "binomial", "dropout": "~ x1"}, {}),
    "varying": (trial("binomial", varying=True), {"family": "binomial", "propensity": "e"}, {}),
    "count": (trial("poisson"), {"family": "poisson"}, {}),
    "rate": (censored(), {"formula": "count ~ x1", "exposure": "years"}, {"effect": "log_ratio"}),
    "survival": (censored(), {"formula": SURV}, {"effect": "survival_difference", "at": 8}),
    "restricted mean": (censored(), {"formula": SURV}, {"effect": "rmst_difference", "at": 8}),
}


@pytest.mark.parametrize("cross_fit", [True, False])
@pytest.mark.parametrize("name", FITS)
def test_every_output_asks_the_same_test(name, cross_fit):
    data, arguments, options = FITS[name]
    built, options = model(data, **arguments), options | {"cross_fit": cross_fit}
    res, wald = built.fit(interval="score", **options), built.fit(interval="wald", **options)
    assert built.fit(**options).to_json() == (res if cross_fit else wald).to_json()
    assert_allclose(res.params, wald.params)
    assert_allclose(res.bse, wald.bse)
    # These trials have many events, so the two kinds differ, but not by much.
    gap = (res.conf_int() - wald.conf_int()).abs().max(axis=1) / res.bse
    assert gap.between(1e-4, 0.45).all()
    low = res.conf_int(0.1).loc["combined", 0]
    at_limit = built.fit(interval="score", alternative="larger", null=low, **options)
    assert at_limit.pvalues["combined"] == pytest.approx(0.05)
    row = res.summary_frame().loc["combined"]
    assert_allclose(row[2:], [*res.conf_int().loc["combined"], res.pvalues["combined"]])
    assert_allclose(res.compare("combined").iloc[0, :5].astype(float), row)
    assert pickle.loads(pickle.dumps(res)).to_json() == res.to_json()


@pytest.mark.parametrize("effect", ["difference", "log_ratio"])
def test_with_many_events_each_arm_has_its_own_dispersion(effect):
    """Pooling it would be Student's test, which fails with unequal arms and unequal spreads."""
    data = sparse.rates((2, 12), (3000, 600), exposure=False)._scenario._generate(
        np.random.default_rng(0)
    )
    built = ExternalControlModel(family="poisson", **data)
    score, wald = (built.fit(effect, cross_fit=True, interval=kind) for kind in ("score", "wald"))
    assert_allclose(np.diff(score.conf_int()), np.diff(wald.conf_int()), rtol=0.015)


def test_the_unit_of_time_does_not_matter():
    data = censored(n_trial=40)
    for arguments, options, power in (
        ({"formula": "count ~ x1", "exposure": "years"}, lambda k: {}, -1),
        ({"formula": SURV}, lambda k: {"effect": "rmst_difference", "at": 4 * k}, 1),
    ):
        scaled = {k: data.assign(years=data.years * k, time=data.time * k) for k in (1, 365)}
        fits = [model(d, **arguments).fit(cross_fit=True, **options(k)) for k, d in scaled.items()]
        assert_allclose(fits[1].conf_int(), fits[0].conf_int() * 365.0**power, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:An estimated mean lies outside")
def test_the_verdicts_that_wald_gets_wrong():
    superior = {"cross_fit": True, "alternative": "larger"}
    for built, null in ((table((4, 30), (0, 15)), 0.0), (table((28, 30), (15, 15)), -0.2)):
        assert built.fit(null=null, interval="wald", **superior).pvalues["combined"] < 0.025
        assert built.fit(null=null, **superior).pvalues["combined"] > 0.025


def test_risks_and_their_limits_are_possible():
    scenario, outside = sparse.risks((0.06, 0.06), (30, 15)), 0
    for seed in range(25):
        data = scenario._scenario._generate(np.random.default_rng(seed))
        res = ExternalControlModel(family="binomial", **data).fit(cross_fit=True)
        means = res.means.drop(columns="std_err")
        assert ((means >= 0) & (means <= 1)).all(axis=None)
        assert (means.ci_lower <= means.estimate).all() and (means.estimate <= means.ci_upper).all()
        if data["endog"][:45].any():
            wald = res.model.fit(cross_fit=True, interval="wald") if not outside else None
            outside += wald is not None and wald.means.ci_lower.min() < 0
    assert outside


@pytest.mark.parametrize("options", [{"cross_fit": True}, {"interval": "score"}])
def test_no_events_at_all(options):
    risk = table((0, 20), (0, 10)).fit(**options)
    assert (risk.params["combined"], risk.pvalues["combined"]) == (0, 1)
    assert np.isnan(risk.bse["combined"])
    assert_allclose(risk.conf_int().iloc[-1], TABLES[-1]["RD"], atol=0.02)
    assert json.loads(risk.to_json())["estimates"]["combined"]["std_err"] is None
    # No event in T years of each arm: the limits scale as 1 / T.
    rates = [table((0, 20), (0, 10), "poisson", exposure=np.full(130, t)) for t in (1, 4)]
    assert_allclose(rates[0].fit(**options).conf_int(), 4 * rates[1].fit(**options).conf_int())
    # Nobody is censored before the horizon, so survival is a risk, reversed.
    data = trial(n_trial=30).assign(time=9.0, event=1, A=lambda d: 1 * (d.S.cumsum() <= 20) * d.S)
    alive = model(data, SURV, propensity=2 / 3).fit("survival_difference", at=5, **options)
    assert_allclose(alive.conf_int().iloc[-1], -risk.conf_int().iloc[-1][::-1])


def followed(time, event):
    """A trial of 40:20 alone, treated first."""
    arms = {"source": np.ones(60), "treat": np.arange(60) < 40, "propensity": 2 / 3}
    return ExternalControlModel(time, event=event, **arms)


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize(
    ("effect", "death", "censored_early"),
    [("rmst_difference", 890, 0), ("survival_difference", 5, 0.8)],
)
def test_a_death_on_treatment_cannot_prove_non_inferiority(effect, death, censored_early):
    """One that is late, or comes before the censoring, says little of what the next would cost."""
    time = np.where(np.arange(60) % 10 < 10 * censored_early, 10.0, 1000.0)
    first = np.arange(60) == 0
    none, one = (
        followed(*data).fit(effect, at=900, cross_fit=True).conf_int().loc["combined", 0]
        for data in ((time, np.zeros(60)), (np.where(first, death, time), first))
    )
    assert one < 0.85 * none < 0


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_no_comparator_is_certain_when_the_trial_has_no_events():
    data = trial("binomial").assign(Y=lambda d: d.Y * (1 - d.S))
    shown = model(data, family="binomial").fit(cross_fit=True).compare()
    assert not (shown.ci_upper - shown.ci_lower < 0.01).any()
    assert shown.estimate.isna()["selective_borrowing"]


def test_a_wald_interval_on_few_events_points_to_the_score():
    def pointed(res):
        return any("score" in note["text"] for note in res.to_dict()["notes"])

    few, many = table((4, 30), (2, 15)), table((40, 100), (30, 100))
    assert pointed(few.fit()) and pointed(few.fit(cross_fit=True, interval="wald"))
    assert not pointed(few.fit(cross_fit=True)) and not pointed(many.fit())


def test_comparators_subgroups_joint_tests_and_tipping_points_use_it():
    data = with_dropout(trial("binomial")).assign(id=range(320))
    built = model(data, family="binomial", dropout="~ x1", subject="id")
    res = built.fit(cross_fit=True, alternative="larger")
    row = res.summary_frame().loc["combined"]
    assert_allclose(res.tipping_point(0, 0).summary_frame().iloc[0, 2:7].astype(float), row)
    groups = res.subgroups(data[["sex"]])
    assert_allclose(groups.summary_frame().iloc[0], groups["sex = 0"].summary_frame().iloc[-1])
    holm = JointResults({"a": res, "b": res}).summary_frame("holm")
    assert_allclose(holm.pvalue, 2 * row.pvalue)
    plain = table((4, 30), (0, 15)).fit(cross_fit=True).compare(["unadjusted", "ipw"])
    assert_allclose(
        plain.loc["unadjusted", "ci_lower":"ci_upper"].astype(float), TABLES[0]["RD"], atol=0.01
    )


def test_refusals():
    with pytest.raises(ValueError, match="`family`"):
        model(trial()).fit(interval="score")
    with pytest.raises(ValueError, match="hazard ratio"):
        model(censored(), SURV).fit(interval="score")
    with pytest.raises(ValueError, match="bootstrap"):
        table((4, 30), (2, 15)).fit(interval="score", cov_type="bootstrap")
    with pytest.raises(ValueError, match="`interval` must be"):
        table((4, 30), (2, 15)).fit(interval="exact")


def test_many_small_strata_have_the_right_variance():
    draws = simulate(sparse.sites(), 1500, 0, "combined", cross_fit=True).draws
    assert (draws.std_err**2).mean() / draws.estimate.var() == pytest.approx(1, abs=0.08)
