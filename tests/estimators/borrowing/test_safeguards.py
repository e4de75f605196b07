"""The answer stays within a factor of the robust one, and its limits agree with its p-values."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sm_extcontrol import ExternalControlResults
from sm_extcontrol._core.inference.base import LARGER, SMALLER, Wald
from sm_extcontrol._core.inference.score import EffectScore
from sm_extcontrol._core.inference.skewness import SkewCorrected
from sm_extcontrol._estimators.borrowing.safeguards import Bounded

from ...examples import DATA, flat, model, trial
from ...plain import bounded_drift as plain

pytestmark = pytest.mark.filterwarnings("ignore:The data contradict the bound")


def guarded(borrowed, robust, allowance=0.0, factor=4):
    return Bounded(0.0, 1.0, borrowed, robust, allowance, factor, earlier_limits=False)


def counted(means, sizes, family="binomial", scale="gaussian", k=0.0):
    return EffectScore(0.0, 0.0, 58.0, family, 1.0, scale, means, sizes, overdispersion=k)


@pytest.fixture(scope="module")
def plain_influence():
    data = trial(n_trial=40, n_external=80).sort_values(["S", "A"], ascending=False)
    x = sm.add_constant(data[["x1", "x2"]]).to_numpy()
    return data, x, plain.external_influence(data.Y.to_numpy(), x, data.S.to_numpy() == 1)


@pytest.mark.parametrize("shift", [-3, -0.2, 0, 0.2, 3])
def test_against_the_plain_implementation(plain_influence, shift):
    """A shift of every external outcome leaves their influence alone."""
    data, x, external = plain_influence
    data = data.assign(Y=data.Y + shift * (1 - data.S))
    options = {"cross_fit": True, "cov_type": "HC0", "interval": "wald", "alternative": "larger"}
    built = model(data, "Y ~ x1 + x2")
    robust, res = built.fit(**options)._solved, built.fit(max_drift=0.15, null=0.2, **options)
    means = [*robust.arm_means, plain.external_mean(data.Y.to_numpy(), x, data.S.to_numpy() == 1)]
    influence = np.vstack([np.pad(robust.arm_influence, [(0, 0), (0, 80)]), external])
    assert_allclose(res._drift.moments.cov.sum(0), influence @ influence.T, rtol=0.02)
    odds = np.exp(x[40:] @ sm.Logit(data.S.to_numpy(), x).fit(disp=0).params)
    as_controls = np.sum(influence[1, 20:40] ** 2) * 20 * np.sum((odds / odds.sum()) ** 2)
    unearned = max(as_controls - np.sum(external[40:] ** 2), 0)
    w, p = plain.answer(np.array(means), influence, 0.15, 0.2, unearned)
    assert res.drift.weight == pytest.approx(w, abs=0.02)
    assert stats.norm.isf(res.pvalues["combined"]) == pytest.approx(stats.norm.isf(p), abs=0.03)


centres, errors, risks = (
    st.floats(-4, 4),
    st.floats(0.3, 2),
    st.integers(0, 20).map(lambda k: k / 20),
)
walds = st.builds(Wald, centres, errors, st.just(30.0))
skewed = st.builds(SkewCorrected, centres, errors, st.just(30.0), st.floats(-1.5, 1.5))
sizes = st.tuples(st.floats(8, 200), st.floats(8, 200))
scores = st.builds(counted, st.tuples(risks, risks), sizes)
rates = st.tuples(st.floats(0.05, 6), st.floats(0.05, 6))


def counts(scale):
    return st.builds(counted, rates, sizes, st.just("poisson"), st.just(scale), st.floats(0, 3))


def safeguarded(tests):
    return st.builds(guarded, tests, tests, st.floats(0, 0.3), st.sampled_from([1, 1.5, 4, 50]))


kinds = (walds | skewed, scores, counts("gaussian"), counts("poisson"))


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.one_of(*kinds, *map(safeguarded, kinds)), st.floats(0.001, 0.45))
def test_limits_and_p_values_agree_at_every_level_and_margin_and_intervals_nest(test, level):
    nulls = np.linspace(max(test.span[0], -9), min(test.span[1], 9), 41)[1:-1]
    for side in (LARGER, SMALLER):
        limit = test.limit(level, side)
        for null in nulls[np.abs(nulls - limit) > 1e-6]:
            assert (test.tail(null, side) <= level) == (side * (limit - null) > 0)
    (low, high), (wider_low, wider_high) = test.interval(2 * level), test.interval(level)
    assert wider_low - 1e-8 <= low <= high + 1e-8 <= wider_high + 2e-8


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.one_of(*map(safeguarded, kinds)), st.floats(-0.9, 0.9))
def test_the_p_value_changes_by_at_most_the_factor_either_way(test, null):
    for side in (LARGER, SMALLER):
        p, robust, factor = test.tail(null, side), test.robust.tail(null, side), test.max_inflation
        assert robust / factor * (1 - 1e-9) <= p <= robust * factor * (1 + 1e-9)


@pytest.mark.parametrize("correlation", [0.3, 0.7, 0.9, 0.97])
def test_the_first_safeguard_pays_for_the_second(correlation):
    """Integrate over the robust z, with the borrowed one unbiased."""
    z = np.linspace(-8, 8, 16001)
    given_z = stats.norm.sf(1.96, correlation * z, np.sqrt(1 - correlation**2))
    loosest, strictest = (
        -guarded(Wald(far, 1.0, np.inf), Wald(0.0, 1.0, np.inf)).limit(0.025, LARGER)
        for far in (99.0, -99.0)
    )
    rejects = np.where(z > strictest, 1.0, np.where(z > loosest, given_z, 0.0))
    assert (loosest, strictest) == pytest.approx(stats.norm.isf([0.1, 0.025 / 4]))
    assert rejects @ stats.norm.pdf(z) * (z[1] - z[0]) <= 0.0252


def test_the_cap_holds_exactly_with_rare_events():
    """The borrowed test always rejects, so only the first safeguard is at work."""
    certain, risks = counted((1.0, 0.0), (1e4, 1e4)), np.linspace(0.01, 0.99, 99)[:, None]
    tables = [[counted((a / 40, b / 20), (40, 20)) for b in range(21)] for a in range(41)]
    chances = stats.binom.pmf(range(41), 40, risks), stats.binom.pmf(range(21), 20, risks)

    def worst(rejects):
        return np.einsum("ri,ij,rj->r", chances[0], np.vectorize(rejects)(tables), chances[1]).max()

    assert worst(lambda test: test.tail(0.0, LARGER) <= 0.1) > 0.14
    assert 0.075 < worst(lambda test: guarded(certain, test).tail(0.0, LARGER) <= 0.025) <= 0.1


def test_a_registry_that_does_far_better_cannot_sink_a_clear_result():
    data = trial(n_trial=200)
    res = model(data.assign(Y=data.Y + 3 * (1 - data.S))).fit(cross_fit=True, max_drift=0.1)
    assert res.pvalues["combined"] == pytest.approx(4 * res.pvalues["robust"])
    assert res.conf_int().loc["combined", 0] == pytest.approx(res.conf_int(0.0125).loc["robust", 0])
    control = res.means.loc["control_combined"]
    assert control.ci_upper == pytest.approx(
        res._estimates.mean_test("control_robust").limit(0.025 / 4, SMALLER)
    )
    assert "raise or lower the robust p-value by at most a factor of four" in flat(res.summary())


def test_an_earlier_file_claims_only_the_safeguard_that_it_had():
    loaded = ExternalControlResults.load(DATA / "format_3" / "response.pickle")
    assert "can lower the robust p-value by at most a factor of four" in flat(loaded.summary())


def test_the_output_says_when_a_safeguard_sets_a_limit(tmp_path):
    data = trial(n_trial=60, n_external=300)
    data = data.assign(Y=data.Y + model(data).fit(cross_fit=True).drift.estimate * (1 - data.S))
    for factor, guarded in ((1.1, True), (1e6, False)):
        res = model(data).fit(cross_fit=True, max_drift=0.05, max_inflation=factor)
        report = res.report(tmp_path / "r.md", sections="result").read_text("utf-8")
        assert ("safeguard keeps a confidence limit" in flat(res.summary())) == guarded
        assert ("safeguard keeps a confidence limit" in report) == guarded


@pytest.mark.parametrize("factor", [1, 1.3, 4, 100, 1e6])
@pytest.mark.parametrize(
    ("family", "drift"), [("gaussian", 2), ("gaussian", -0.2), ("binomial", 3)]
)
def test_an_estimate_lies_inside_its_interval_for_any_max_inflation(factor, family, drift):
    data = trial(family, n_trial=30, n_external=400, drift=drift)
    res = model(data, "Y ~ x1", family=family).fit(
        cross_fit=True, max_drift=0.01, max_inflation=factor
    )
    for alpha in (0.01, 0.05, 0.3, 0.5):
        low, high = res.conf_int(alpha).loc["combined"]
        assert low - 1e-9 <= res.params["combined"] <= high + 1e-9
    if factor == 1 and family == "gaussian":
        assert_allclose(res.params["combined"], res.params["robust"])


def test_advice_names_only_the_options_that_were_given():
    alone = model(trial().query("S == 1"))
    with pytest.warns(match="no external"), pytest.raises(ValueError, match=r"Check `source`\.$"):
        alone.fit(cross_fit=True).drift_sensitivity()
    with pytest.raises(ValueError, match=r"or remove `heterogeneity`\.$"):
        alone.fit(cross_fit=True, heterogeneity=0.1)


def test_degrees_of_freedom_with_several_sources_are_satterthwaites():
    """Only the sampling part of the prediction's variance is estimated, from n - 1 patients."""
    data = trial(n_external=24).assign(S=lambda d: d.site.where(d.S == 0, "Trial"))
    fits = [
        model(data, "Y ~ 1", trial="Trial").fit(cross_fit=True, heterogeneity=tau) for tau in (1, 3)
    ]
    external = data[data.S != "Trial"].groupby("S").Y
    for res in fits:
        weights = res.history._prediction.weights
        sampling = (
            weights**2 @ (external.var(ddof=0) / external.size())[list(res.history._arms.names)]
        )
        total = res.history.predictive_sd**2
        assert_allclose(res._fit.drift.df[2], total**2 / (sampling**2 / 23), rtol=0.1)
