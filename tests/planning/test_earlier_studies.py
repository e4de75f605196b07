"""Planning from published arms, and from a registry with several sources. The data is synthetic."""

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import kstest, norm
from statsmodels.stats.meta_analysis import combine_effects

from sm_extcontrol import (
    CustomScenario,
    DataWarning,
    ExternalControlModel,
    ExternalDataScenario,
    HistoricalControls,
    InferenceWarning,
    NoBorrowingWarning,
    power_grid,
    sample_size,
    simulate,
)
from sm_extcontrol._planning.scenario import scenario_of

ARMS = pd.DataFrame(
    {"study": list("ABCDE"), "k": [20, 31, 12, 40, 26], "n": [100, 90, 60, 150, 80], "se": 0.5}
)
RISKS = HistoricalControls(ARMS, study="study", events="k", n="n")
ANALYSIS = {"cross_fit": True, "alternative": "larger", "heterogeneity": "estimate"}
COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper", "pvalue"]


def true_means(scenario, n=2000):
    rng = np.random.default_rng(0)
    return np.array([scenario_of(scenario)._means(rng) for _ in range(n)]).T


def test_control_means_are_drawn_from_the_prediction():
    treated, control = true_means(RISKS.scenario(60, 2 / 3, np.log(4), effect="log_odds_ratio"))
    centre = logit(RISKS.prediction_interval()).mean()
    assert kstest(logit(control), norm(centre, RISKS.predictive_sd).cdf).pvalue > 0.01
    assert_allclose(logit(treated) - logit(control), np.log(4))
    fixed = true_means(RISKS.scenario(60, 2 / 3, 0.3, drift=0.1), 2)
    assert_allclose(fixed.T, [expit(centre) - 0.1 + np.array([0.3, 0])] * 2)


@pytest.mark.parametrize(
    ("effect", "value", "possible"),
    [
        ("difference", 0.58, (0, 0.42)),
        ("difference", -0.2, (0.2, 1)),
        ("log_ratio", np.log(3), (0, 1 / 3)),
    ],
)
def test_control_risks_that_the_effect_rules_out_are_not_drawn(effect, value, possible):
    scenario = RISKS.scenario(60, 0.5, value, effect=effect)
    prediction = norm(logit(RISKS.prediction_interval()).mean(), RISKS.predictive_sd)
    low, high = prediction.cdf(logit(possible))
    quantiles = (prediction.cdf(logit(true_means(scenario)[1])) - low) / (high - low)
    assert kstest(quantiles, "uniform").pvalue > 0.01
    with pytest.warns(DataWarning, match=f"impossible at {1 - high + low:.0%}"):
        simulate(
            scenario,
            2,
            rng=0,
            **ANALYSIS,
        )


def test_the_effect_is_constant_on_the_scale_that_is_estimated():
    scenario = RISKS.scenario(60, 2 / 3, 0.3)
    sim = simulate(scenario, 2, rng=0, effect="log_odds_ratio", **ANALYSIS)
    treated, control = true_means(sim._job.scenario, 5)
    centre = expit(logit(RISKS.prediction_interval()).mean())
    assert sim.true_effect == pytest.approx(logit(centre + 0.3) - logit(centre))
    assert_allclose(logit(treated) - logit(control), sim.true_effect)


def test_a_draw_is_the_public_fit_with_published_arms():
    scenario = RISKS.scenario(60, 2 / 3, 0.3)
    sim = simulate(scenario, 2, rng=0, methods=["robust", "combined"], alpha=0.025, **ANALYSIS)
    drawn = scenario._scenario.sample(
        np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,)))
    )[0]
    trial = pd.DataFrame({"Y": drawn.response.endog, "A": drawn.a})
    given = {"treat": "A", "propensity": 2 / 3, "family": "binomial", "published": RISKS}
    res = ExternalControlModel.from_formula("Y ~ 1", trial, **given).fit(**ANALYSIS)
    assert_allclose(sim.draws[COLUMNS][-2:], res.summary_frame()[COLUMNS][-2:])
    custom = CustomScenario(lambda rng: trial, 0.3, "Y ~ 1", **given)
    draws = simulate(custom, 2, methods="combined", alpha=0.025, **ANALYSIS).draws
    assert_allclose(draws[COLUMNS][-1:], res.summary_frame()[COLUMNS][-1:])


def test_measurements_and_rates_have_the_stated_spread():
    rng = np.random.default_rng(0)
    means = HistoricalControls(ARMS, mean="k", sd=30, n="n")
    y = means.scenario(40_000, 0.5, 0, drift=0)._scenario.sample(rng)[0].response.endog
    assert y.std() == pytest.approx(30, rel=0.02)
    rates = HistoricalControls(ARMS.assign(years=ARMS["n"]), events="k", exposure="years")
    scenario = rates.scenario(40_000, 0.5, 0, drift=0, follow_up=10, dispersion=0.5)
    drawn, m = (
        scenario._scenario.sample(rng)[0].response,
        10 * np.sqrt(np.prod(rates.prediction_interval())),
    )
    assert_allclose([drawn.count.mean(), drawn.count.var()], [m, m + 0.5 * m**2], rtol=0.04)
    assert (drawn.exposure == 10).all()
    assert scenario._scenario.expected_events() == pytest.approx(40_000 * m)


def test_the_protocol_has_the_studies_the_average_and_each_control_rate(tmp_path):
    scenario, given = (
        RISKS.scenario(24, 2 / 3, 0.35),
        {"reps": 8, "rng": 0, "alpha": 0.2} | ANALYSIS,
    )
    sizes = sample_size(scenario, **given)
    n, reason = sizes.n_trial["combined"], "Same criteria & <sites>.\n\nSame decade."
    assert list(sizes.index) == ["robust", "combined"]
    grid = power_grid(scenario, n_trial=n, **given)
    document = docx.Document(grid.report(tmp_path / "a.docx", sizes=sizes, justification=reason))
    paragraphs = [paragraph.text for paragraph in document.paragraphs]
    assert {"The sponsor's justification: Same criteria & <sites>.", "Same decade."} < {*paragraphs}
    power, error = (
        [[cell.text for cell in row.cells] for row in table.rows] for table in document.tables[3:5]
    )
    assert sum("Earlier control arms" in text for text in paragraphs) == 1
    assert [row[1] for row in power[:2]] == ["True control proportion (%)", "Average"]
    rates = np.array([float(row[1]) for row in power[2:]]) / 100
    low, high = RISKS.prediction_interval()
    assert rates[0] < low < high < rates[-1]
    drifts = [None, *(expit(logit([low, high]).mean()) - rates)]
    table = power_grid(scenario, n_trial=n, drift=drifts, **given).summary_frame()
    table = table.query("method == 'combined'")
    assert_allclose(table["control_mean"], [np.nan, *rates])
    for rows, column in ((power, "power"), (error, "type1_error")):
        assert_allclose(
            [float(row[-1].split()[0]) for row in rows[1:]], 100 * table[column], atol=0.05
        )
    assert f"the type I error is {table['type1_error'].iloc[0]:.1%}" in " ".join(paragraphs)


def test_the_protocol_keeps_a_doubt_about_the_table(tmp_path):
    table = ARMS.assign(change=[5, 6, 4, 7, 5], sd=[9.1, 10.2, 8.8, 11.0, 0.8])
    with pytest.warns(DataWarning, match="standard error"):
        history = HistoricalControls(table, mean="change", sd="sd", n="n")
    grid = power_grid(history.scenario(40, 0.5, 5, 0), reps=2, rng=0, **ANALYSIS)
    text = grid.report(tmp_path / "a.md", power=None).read_text("utf-8")
    assert "looks like a standard error" in text


def test_a_bound_is_marked_at_the_control_rates_that_it_allows():
    given = ANALYSIS | {"effect": "log_odds_ratio", "max_drift": np.log(2), "reps": 2, "rng": 0}
    grid = power_grid(RISKS.scenario(36, 0.75, 0.2), drift=[None, -0.1, 0.1], **given)
    marks = [x.get_xdata()[0] for x in grid.plot_power().axes[0].lines if x.get_linestyle() == "-."]
    centre = logit(RISKS.prediction_interval()).mean()
    assert_allclose(expit(centre) - np.sort(marks), expit(centre + np.log([2, 0.5])))


def test_mistakes_with_a_history():
    scenario = RISKS.scenario(60, 0.5, 0.2)
    with pytest.warns(NoBorrowingWarning, match="heterogeneity"):
        simulate(scenario, 2, rng=0)
    rates = HistoricalControls(ARMS.assign(years=ARMS["n"]), events="k", exposure="years")
    with pytest.warns(DataWarning, match="`follow_up`"):
        rates.scenario(60, 0.5, 0.1)
    for call, message in (
        (lambda: rates.scenario(60, 0.5, 0.1, dropout=0.2), "after dropout, as `follow_up`"),
        (lambda: RISKS.scenario(60, 0.5, 30), "`true_effect` of 30"),
        (lambda: RISKS.scenario(60, 0.5, 0.1, drift=0.5), "`drift` of 0.5"),
        (lambda: RISKS.scenario(60, 0.5, 0.1, sd=2), "`sd` does not apply"),
        (lambda: HistoricalControls(ARMS, mean="k", std_err="se").scenario(60, 0.5, 1), "`sd`"),
        (lambda: power_grid(scenario, n_external=50, **ANALYSIS), "`n_external`"),
        (lambda: simulate(scenario, methods="pooling"), "there are none"),
        (lambda: simulate(scenario, effect="control_mean"), "no one true value"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def registry(n=600, sources=6):
    rng = np.random.default_rng(0)
    site = np.sort(rng.integers(sources, size=n))
    effects = rng.normal(0, 0.6, sources)[site]
    x = rng.normal(size=n) + 2 * effects  # so that a pooled slope would absorb the sources
    risk = x / 2 + effects
    columns = {"Y": risk + rng.normal(size=n), "time": rng.exponential(np.exp(-risk)), "died": 1}
    columns |= {"yes": 1 * (rng.random(n) < expit(risk)), "k": rng.poisson(np.exp(risk / 2))}
    return pd.DataFrame(columns | {"x": x, "site": site, "one": 1.0})


def with_sources(formula="Y ~ x", data=None, **changes):
    given = {"n_trial": 60, "true_effect": 0, "source": "site"} | changes
    return ExternalDataScenario(formula, registry() if data is None else data, **given)


@pytest.mark.parametrize(
    ("outcome", "fit", "given"),
    [
        ("Y", smf.ols, {}),
        ("yes", smf.logit, {"family": "binomial"}),
        ("k", smf.poisson, {"exposure": "one"}),
    ],
)
def test_the_sources_spread_is_that_of_their_adjusted_effects(outcome, fit, given):
    data = registry()
    res = fit(f"{outcome} ~ 0 + C(site) + x", data).fit(**({} if fit is smf.ols else {"disp": 0}))
    effects, variances = res.params.to_numpy()[:6], np.diag(res.cov_params())[:6]
    sources = with_sources(f"{outcome} ~ x", **given)._scenario.control_arms
    assert_allclose(np.diff(sources.estimates), np.diff(effects), atol=1e-5)
    expected = combine_effects(effects, variances, method_re="pm").tau2 ** 0.5
    assert sources.tau == pytest.approx(expected, rel=0.1)


def test_the_sources_hazard_ratios_are_marginal():
    rng, site = np.random.default_rng(0), np.arange(4000) % 2
    x = rng.normal(size=4000)
    time = rng.exponential(np.exp(-1.5 * x - site))
    data = pd.DataFrame({"time": np.minimum(time, 2), "died": time < 2, "x": x, "site": site})
    marginal = smf.phreg("time ~ site", data, status=data.died).fit().params[0]
    with pytest.warns(InferenceWarning, match="only 2 studies"):
        sources = with_sources("Surv(time, died) ~ x", data)._scenario.control_arms
    assert marginal < 0.7
    assert np.diff(sources.estimates)[0] == pytest.approx(marginal, abs=0.08)


@pytest.mark.parametrize(("drift", "centre", "extra"), [(None, 0, 1), (0.5, 0.5, 0)])
def test_the_trial_is_one_more_source_unless_its_drift_is_set(drift, centre, extra):
    scenario, gaps, spreads = with_sources(drift=drift, n_trial=400), [], []
    for seed in range(300):
        drawn = scenario._scenario.sample(np.random.default_rng(seed))[0]
        residual = pd.Series(drawn.response.endog - drawn.outcome.matrix[:, 1] / 2)
        means = residual.groupby(drawn.sources).mean().to_numpy()
        gaps.append(means[1:].mean() - means[0])
        spreads.append(means[1:].var(ddof=1))
    assert_allclose(np.bincount(drawn.sources + 1)[1:], np.bincount(registry().site))
    variance = scenario._scenario.control_arms.tau**2
    assert np.mean(spreads) == pytest.approx(variance + 0.01, rel=0.15)
    assert np.var(gaps) == pytest.approx(variance * (extra + 1 / 6) + 0.004, rel=0.25)
    assert np.mean(gaps) == pytest.approx(centre, abs=3 * np.sqrt(np.var(gaps) / 300))


def test_a_registrys_protocol_names_its_sources(tmp_path):
    given = {"reps": 2, "rng": 0, "methods": "combined"} | ANALYSIS
    grid = power_grid(with_sources(true_effect=0.5), drift=[-1, 1], **given)
    text = grid.report(tmp_path / "a.md", power=None).read_text("utf-8")
    for phrase in ("600 external controls from 6 sources", "Average", "1 worse", "typical"):
        assert phrase in text


def test_mistakes_with_sources():
    with pytest.raises(ValueError, match="constant within the sources"):
        with_sources("Y ~ x + north", registry().eval("north = site > 2"))
    with pytest.raises(ValueError, match="`source` has one value"):
        with_sources(source="one")
    with pytest.raises(ValueError, match="`drift` must be"):
        power_grid(with_sources(source=None), drift=[None, 0])
