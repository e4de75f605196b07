"""The robust MAP prior, against brute-force integration and RBesT's published predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from sm_extcontrol import HistoricalControls, InferenceWarning
from sm_extcontrol._estimators.comparators import map_prior as prior_module
from sm_extcontrol._estimators.comparators.likelihoods import published_likelihood
from sm_extcontrol._estimators.comparators.map_prior import map_prior

from ...examples import model, trial, with_dropout
from ...plain import robust_prior as plain
from ...published import ANSWERS, crohn, means, risks, spondylitis
from ...trials import censored

pytestmark = pytest.mark.filterwarnings(
    "ignore::sm_extcontrol.NoBorrowingWarning",
    "ignore::sm_extcontrol.DataWarning",
    "ignore:The data contradict",
    "ignore:Most of the studies",
)


def responders(treated, control):
    """A trial from each arm's responders and patients."""
    y = [np.arange(n) < events for events, n in (treated, control)]
    arm = np.repeat([1, 0], [treated[1], control[1]])
    return pd.DataFrame({"Y": np.concatenate(y) * 1, "A": arm, "S": 1})


def fitted(data, history, family="binomial", exposure=None, **options):
    given = {"family": family, "published": history, "exposure": exposure}
    return model(data, "Y ~ 1", propensity=data.A.mean(), **given).fit(cross_fit=True, **options)


def row(res, **settings):
    return res.compare("robust_prior", **settings).iloc[0]


def brute_force(grid, likelihoods, mu_prior, tau_scale):
    """The predictive probabilities on an even grid, from each study's likelihood on that grid."""
    density = 0.0
    for tau in np.arange(0.04, 5, 0.08) * tau_scale:
        spread = np.exp(-(((grid[:, None] - grid) / tau) ** 2) / 2)
        spread /= spread.sum(0)
        posterior = (spread.T @ likelihoods).prod(1) * mu_prior.pdf(grid)
        density += spread @ posterior * stats.halfnorm.pdf(tau / tau_scale)
    return density / density.sum()


@pytest.fixture(scope="module")
def predictions():
    rare = pd.DataFrame(
        {"trial": list("abcd"), "responders": [0, 0, 1, 0], "patients": [30, 50, 45, 25]}
    )
    tables = {"spondylitis": spondylitis(), "rare": rare}
    both = pd.concat(tables.values())
    used = np.repeat(np.eye(2), [8, 4], axis=0)
    densities = plain.predictions(both.responders.to_numpy(), both.patients.to_numpy(), used)
    return {name: (tables[name], densities[:, k]) for k, name in enumerate(tables)}


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize("vague", [0, 0.2, 1])
@pytest.mark.parametrize(
    ("studies", "treated", "control"),
    [
        ("spondylitis", (14, 23), (1, 6)),
        ("spondylitis", (30, 40), (14, 20)),
        ("spondylitis", (3, 40), (0, 20)),
        ("rare", (5, 40), (0, 20)),
    ],
)
def test_risks_against_brute_force(predictions, studies, treated, control, vague):
    table, prediction = predictions[studies]
    posterior = (1 - vague) * prediction + vague * plain.UNIFORM
    posterior *= stats.binom.pmf(*control, plain.RISKS)
    posterior /= posterior.sum()
    arm = stats.beta(1 + treated[0], 1 + treated[1] - treated[0])
    at_effect = {
        "difference": lambda t: plain.RISKS + t,
        "log_ratio": lambda t: plain.RISKS * np.exp(t),
        "log_odds_ratio": lambda t: expit(plain.LOGITS + t),
    }
    for effect, treated_risk in at_effect.items():
        res = fitted(
            responders(treated, control), risks(table), effect=effect, alternative="larger"
        )
        got = row(res, vague_weight=vague)
        points = (got.ci_lower, got.estimate, got.ci_upper, 0)
        below = [posterior @ arm.cdf(treated_risk(t)) for t in points]
        assert_allclose(below, [0.025, 0.5, 0.975, got.pvalue], rtol=0.01)


def test_a_margin_the_other_side_and_the_posterior_sd():
    """With a vague weight of one the arms are independent betas."""
    res = fitted(responders((8, 40), (9, 20)), risks(), alternative="smaller", null=-0.05)
    got, arm, control = row(res, vague_weight=1), stats.beta(9, 33), stats.beta(10, 12)
    assert_allclose(got.pvalue, control.expect(lambda p: arm.sf(p - 0.05)), rtol=1e-3)
    assert_allclose(got.std_err**2, arm.var() + control.var(), rtol=1e-3)
    assert got.needs_exchangeability


@pytest.mark.parametrize("tau_scale", [None, 10])
def test_means_against_brute_force(tau_scale):
    rng, table = np.random.default_rng(1), crohn()
    data = pd.DataFrame({"A": np.repeat([1, 0], [40, 20]), "S": 1})
    data["Y"] = rng.normal(-40 - 45 * data.A, 88)
    grid = np.linspace(-450, 350, 401)
    studies = stats.norm.pdf(grid[:, None], table.change, 88 / np.sqrt(table.patients))
    prediction = brute_force(grid, studies, stats.norm(table.change.mean(), 88), tau_scale or 44)
    centre = np.interp(0.5, prediction.cumsum(), grid + 1)
    (m0, se0), (m1, se1) = data.groupby("A").Y.agg(["mean", "sem"]).to_numpy()
    posterior = 0.8 * prediction + 0.2 * 2 * stats.norm.pdf(grid, centre, 88)
    posterior *= stats.norm.pdf(grid, m0, se0)
    precision = se1**-2 + 88.0**-2
    arm = stats.norm((m1 / se1**2 + centre / 88**2) / precision, precision**-0.5)
    got = row(fitted(data, means(), "gaussian", alternative="smaller"), tau_scale=tau_scale)
    above = [posterior @ arm.sf(grid + t) for t in (got.ci_lower, got.ci_upper, 0)]
    assert_allclose(above / posterior.sum(), [0.975, 0.025, got.pvalue], rtol=0.01)


def test_rates_against_brute_force():
    table = pd.DataFrame({"events": [12, 30, 0, 21, 9], "years": [40.0, 70, 9, 90, 22]})
    data = pd.DataFrame({"A": np.repeat([1, 0], [40, 20]), "S": 1, "years": 1.5})
    data["Y"] = np.random.default_rng(2).poisson(data.years * 0.35 * 0.5**data.A)
    grid = np.linspace(-7, 3, 401)
    rate, (y0, y1) = np.exp(grid), data.groupby("A").Y.sum()
    studies = stats.poisson.pmf(table.events, rate[:, None] * table.years.to_numpy())
    mu_prior = stats.norm(np.log((table.events + 0.5) / table.years).mean(), 1)
    prediction = brute_force(grid, studies, mu_prior, 0.5)
    median = np.exp(np.interp(0.5, prediction.cumsum(), grid + 0.0125))
    posterior = 0.8 * prediction + 0.2 * stats.expon.pdf(rate, scale=median) * rate * 0.025
    posterior *= stats.poisson.pmf(y0, rate * 30)
    arm = stats.gamma(1 + y1, scale=1 / (60 + 1 / median))
    history = HistoricalControls(table, events="events", exposure="years")
    got = row(fitted(data, history, "poisson", "years", effect="log_ratio", alternative="smaller"))
    above = [posterior @ arm.sf(rate * np.exp(t)) for t in (got.ci_lower, got.ci_upper, 0)]
    assert_allclose(above / posterior.sum(), [0.975, 0.025, got.pvalue], rtol=0.01)


@pytest.mark.qualification
@pytest.mark.parametrize(("name", "history", "unit_sd"), [("as", risks, 2), ("crohn", means, 88)])
def test_predictions_agree_with_rbest(name, history, unit_sd):
    """RBesT's figures come from 4,000 draws, so each is allowed three Monte Carlo errors."""
    arms, theirs = history()._arms, ANSWERS["RBesT"][name]
    prior = map_prior(published_likelihood(arms), unit_sd)
    values = arms.scale.mean((prior.points[1:] + prior.points[:-1]) / 2)
    mean = prior.intervals @ values
    assert abs(mean - theirs["mean"]) < 3 * np.sqrt(prior.intervals @ (values - mean) ** 2 / 4000)
    below = np.interp(theirs["interval_95"], values, prior.intervals.cumsum())
    assert_allclose(below, [0.025, 0.975], atol=3 * np.sqrt(0.025 * 0.975 / 4000))


def test_sources_with_rows_equal_their_published_counts_whatever_the_covariates():
    table, own = spondylitis(), responders((14, 24), (4, 12))
    rows = [
        pd.DataFrame({"Y": (np.arange(n) < events) * 1, "A": 0, "S": name})
        for name, events, n in table.to_numpy()
    ]
    data = pd.concat([own.assign(S="Trial"), *rows], ignore_index=True)
    data["x"] = np.random.default_rng(0).normal(size=len(data)) + 0.3 * data.Y
    res = model(data, "Y ~ x", trial="Trial", family="binomial", propensity=2 / 3).fit()
    assert_allclose(
        row(res).iloc[:5].astype(float), row(fitted(own, risks())).iloc[:5].astype(float)
    )


def test_the_units_of_a_measurement_do_not_matter():
    data = trial().assign(S=lambda d: d.site.where(d.S == 0, "Trial"))
    first, second = (
        row(model(data.assign(Y=shift + scale * data.Y), trial="Trial").fit())
        for shift, scale in ((0, 1), (1e4, 0.01))
    )
    assert_allclose(second.iloc[:4].astype(float) * 100, first.iloc[:4].astype(float), rtol=1e-5)
    assert_allclose(second.pvalue, first.pvalue, rtol=1e-5)


def test_the_prior_is_computed_once_for_a_history():
    history = risks()
    prior_module._map_prior.cache_clear()
    for events in (10, 12, 14):
        row(fitted(responders((events, 24), (3, 12)), history))
    assert prior_module._map_prior.cache_info().misses == 1


def test_its_limits_are_stated():
    with pytest.warns(InferenceWarning, match="leaves out the .* patients"):
        row(model(with_dropout(trial()), dropout="~ x1").fit())
    with pytest.warns(InferenceWarning, match="can be confounded"):
        row(model(trial(varying=True), propensity="e").fit())
    with pytest.warns(InferenceWarning, match="times the Poisson variance"):
        row(model(trial("poisson").assign(Y=lambda d: 3 * d.Y), family="poisson").fit())
    with pytest.raises(ValueError, match="a risk, a mean or a rate"):
        row(model(censored(), "Surv(time, event) ~ x1").fit())
    with pytest.raises(ValueError, match="published arms or external patients"):
        row(model(trial().query("S == 1")).fit())
    for bad in ({"vague_weight": 1.2}, {"tau_scale": 0}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            row(model(trial()).fit(), **bad)
