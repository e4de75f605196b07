"""Without covariates, each step of borrowing has a closed form in three groups' summaries."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

from sm_extcontrol import ExternalControlWarning, HistoricalControls
from sm_extcontrol._core.inference.base import LARGER, SMALLER, Wald
from sm_extcontrol._estimators.borrowing.safeguards import Bounded
from sm_extcontrol._estimators.borrowing.sources import _PRIOR_DF

from ...examples import model, trial
from ...trials import censored

pytestmark = pytest.mark.filterwarnings("ignore:The data contradict")


def three_groups(treated, controls, external, family="gaussian"):
    sizes = [len(treated), len(controls), len(external)]
    columns = {"S": np.repeat([1, 1, 0], sizes), "A": np.repeat([1, 0, 0], sizes)}
    data = pd.DataFrame({"Y": np.concatenate([treated, controls, external]), **columns})
    return model(data, "Y ~ 1", family=family, propensity=sizes[0] / sum(sizes[:2]))


def quiet(built, *effect, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExternalControlWarning)
        return built.fit(*effect, **options)


def history(data, formula="Y ~ 1", **given):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExternalControlWarning)
        built = HistoricalControls.from_formula(formula, data, source="study", **given)
    return built.summary_frame()


def responders(events, n):
    return 1 * (np.arange(n) < events)


@pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
@pytest.mark.parametrize(
    ("effect", "bound", "patient_variance"),
    [
        ("difference", 0.08, 0.3 * 0.7),
        ("log_ratio", 0.22, 0.7 / 0.3),
        ("log_odds_ratio", 0.35, 1 / (0.3 * 0.7)),
    ],
)
def test_a_proportions_weight_minimizes_the_detectable_effect(effect, bound, patient_variance):
    groups = responders(24, 80), responders(12, 40), responders(90, 300)
    res = three_groups(*groups, "binomial").fit(effect, cross_fit=True, max_drift=bound)

    def detectable(w):
        bias = w * bound if effect == "difference" else np.log(1 - w + w * np.exp(bound))
        return bias + 2.8 * np.sqrt(patient_variance * (1 / 80 + (1 - w) ** 2 / 40 + w**2 / 300))

    best = minimize_scalar(detectable, bounds=(0, 1), method="bounded").x
    assert 0.2 < best < 0.7
    assert_allclose(res.drift["weight"], best, atol=0.02)  # the fit's variances use n - 1


def test_the_drift_of_a_skewed_outcome_has_halls_correction_for_two_groups():
    rng = np.random.default_rng(3)
    groups = [rng.lognormal(size=n) - 5 for n in (60, 30, 300)]
    res = three_groups(*groups).fit(cross_fit=True, max_drift=0.2)
    test, k = res._fit.drift.test(res._fit.effect), res._fit.estimates.skewness
    assert k > 1
    assert_allclose(test.g, k * (1 / 30**2 - 1 / 300**2) / (1 / 30 + 1 / 300) ** 1.5)


@pytest.mark.parametrize("factor", [1.5, 4])
@pytest.mark.parametrize("borrowed", [-6, -1, 1, 6])
@pytest.mark.parametrize("level", [0.001, 0.025, 0.3, 0.45, 0.7])
def test_each_limit_inverts_the_stated_p_value(factor, borrowed, level):
    test = Bounded(
        0, 1, Wald(borrowed, 0.5, np.inf), Wald(0, 1, np.inf), 0.2, factor, earlier_limits=False
    )
    for side in (LARGER, SMALLER):
        null = test.limit(level, side)
        own = stats.norm.sf((side * (borrowed - null) - 0.2) / 0.5)
        r = stats.norm.sf(-side * null)
        assert_allclose(min(max(own, r / factor, 1 - factor * (1 - r)), factor * r), level)


def test_an_earlier_files_p_value_has_the_lower_safeguard_alone():
    for borrowed, expected in ((9, 0.5 / 4), (-1, stats.norm.sf(-1))):
        test = Bounded(
            0, 1, Wald(borrowed, 1, np.inf), Wald(0, 1, np.inf), 0, 4, earlier_limits=True
        )
        assert_allclose(test.tail(0, LARGER), expected)


def test_an_infinite_ratio_has_no_standard_error():
    groups = responders(0, 40), responders(6, 20), responders(90, 300)
    with pytest.warns():
        res = three_groups(*groups, "binomial").fit("log_ratio", cross_fit=True, max_drift=0.1)
    assert res.drift["weight"] > 0
    assert np.isnan(res.bse["combined"])


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_drift": 50}, "The bound on drift is too wide"),
        ({"max_drift": 50, "heterogeneity": 0.1}, "The bound on drift is too wide"),
        ({"heterogeneity": 1e3}, "The earlier studies say too little"),
    ],
)
def test_a_weight_of_zero_has_the_right_reason(options, reason):
    rng = np.random.default_rng(0)
    res = three_groups(*(rng.normal(size=n) for n in (40, 20, 100))).fit(cross_fit=True, **options)
    assert [note for note in res._fit.estimates.notes if note.finding.startswith(reason)]


def test_the_drifts_degrees_of_freedom_are_welchs():
    rng = np.random.default_rng(0)
    groups = [rng.normal(0, sd, n) for sd, n in ((1, 400), (1, 400), (3, 6))]
    res = quiet(three_groups(*groups), cross_fit=True)
    welch = stats.ttest_ind(*groups[1:], equal_var=False)
    assert res._fit.drift.test(res._fit.effect).df == pytest.approx(welch.df, rel=0.01)


def test_each_rows_influence_gives_its_standard_error():
    res = model(trial()).fit(cross_fit=True, max_drift=0.1)
    assert res.drift.weight > 0
    assert_allclose(np.linalg.norm(res._analysis.influence, axis=1), res.bse, rtol=1e-6)


@pytest.mark.parametrize("horizon", [1.0, 12.0])  # with few events, and with many
def test_a_restricted_mean_ignores_the_unit_of_time(horizon):
    data = censored()
    data.loc[data.S == 0, "event"] &= data.time > 1
    pvalues = []
    for unit in (1, 30):
        built = model(data.assign(time=unit * data.time), "Surv(time, event) ~ x1")
        given = {"at": unit * horizon, "max_drift": unit * horizon / 200}
        res = quiet(built, "rmst_difference", cross_fit=True, **given)
        assert res.drift.weight > 0
        pvalues.append([*res.pvalues, res.drift.weight, *res.means.ci_lower / unit])
    assert_allclose(*pvalues, rtol=1e-6)


def sources(outcomes, **columns):
    names = np.repeat(list("abc"), list(map(len, outcomes)))
    return pd.DataFrame({"Y": np.concatenate(outcomes), "study": names, **columns})


def test_a_sources_variance_is_shrunk_towards_the_pooled_variance():
    rng, n = np.random.default_rng(0), np.array([6, 9, 14])
    outcomes = [rng.normal(0, sd, size) for sd, size in zip((0.01, 0.02, 0.04), n, strict=True)]
    table = history(sources(outcomes))
    squares = np.array([len(y) * y.var() for y in outcomes])
    variance = (squares + _PRIOR_DF * squares.sum() / (n - 1).sum()) / (n - 1 + _PRIOR_DF)
    assert_allclose(table.link_std_err, np.sqrt(variance / n))


def test_sources_of_rates_share_one_quasi_poisson_dispersion():
    rng, n, years = np.random.default_rng(0), np.array([10, 15, 20]), 3.0
    outcomes = [rng.negative_binomial(1, 0.7, size) for size in n]
    table = history(sources(outcomes, years=years), exposure="years")
    squares = sum(len(y) * y.var() for y in outcomes)
    dispersion = (squares + 1) / ((n - 1) @ [y.mean() for y in outcomes] + 1)
    events = np.array([y.sum() for y in outcomes]) / dispersion
    assert_allclose(table.link_std_err, (events + 0.5) ** -0.5)


def test_a_skewed_outcomes_limits_ignore_its_unit():
    rng = np.random.default_rng(1)
    groups = [rng.lognormal(size=n) * f for n, f in ((30, 0.5), (30, 1), (100, 1))]
    limits = []
    for unit in (1, 1e-3):
        built = three_groups(*(unit * y for y in groups))
        res = quiet(built, cross_fit=True, max_drift=0.1 * unit)
        assert res._estimates.scaled_skew
        limits.append(res.conf_int() / unit)
    assert_allclose(*limits, rtol=1e-6)


def test_a_sources_residual_variance_allows_for_the_common_slopes():
    rng, n = np.random.default_rng(0), 8
    x = np.tile(rng.normal(size=(n, 3)), (3, 1))  # the sources are alike, so none is reweighted
    data = sources(np.split(x.sum(1) + rng.normal(size=3 * n), 3), a=x[:, 0], b=x[:, 1], c=x[:, 2])
    table = history(data, "Y ~ a + b + c")
    ols = smf.ols("Y ~ study + a + b + c", data).fit()
    assert np.mean(table.link_std_err**2) == pytest.approx(ols.scale / n, rel=0.03)
