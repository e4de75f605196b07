"""Planning with censored times, event rates and repeated measures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sm_extcontrol import (
    CustomScenario,
    DataWarning,
    ExternalDataScenario,
    PaperScenario,
    power_grid,
    sample_size,
    simulate,
)

from ..examples import flat, model
from .test_population import kaplan_meier, weibull
from .test_protocol import text_of

COLUMNS = {"source": "S", "treat": "A", "propensity": 0.5}
REGISTRY = pd.DataFrame(dict(zip(("time", "event", "x"), weibull(), strict=True)))
REGISTRY["count"] = np.random.default_rng(0).poisson(0.2 * REGISTRY.time * np.exp(REGISTRY.x / 2))
DESIGN = {"accrual": 8, "follow_up": 6, "loss_to_follow_up": 0.2}
BOUNDED = {"cross_fit": True, "max_drift": 0.05}
STRATIFIED = {"effect": "stratified_log_hazard_ratio"}
INCIDENCE = {"effect": "incidence_difference", "at": 1}


def survival(formula="Surv(time, event) ~ x", **changes):
    given = {"n_trial": 100, "n_external": 100, "true_effect": np.log(0.6), **DESIGN} | changes
    return ExternalDataScenario(formula, REGISTRY, **given)


def rates(**changes):
    given = {"n_trial": 100, "true_effect": -0.4, "effect": "log_ratio"} | changes
    return ExternalDataScenario("count ~ x", REGISTRY, exposure="time", **given)


def unbiased(scenario, **options):
    row = simulate(scenario, 25, rng=0, methods="unadjusted", **options).summary_frame().iloc[0]
    return abs(row["bias"]) < 3.5 * row["bias_mcse"]


@pytest.mark.parametrize(
    ("effect", "at", "size"),
    [
        ("log_hazard_ratio", None, -0.7),
        ("survival_difference", 10, 0.2),
        ("rmst_difference", 10, 1.2),
        ("log_rmst_ratio", 10, np.log(1.22)),
    ],
)
def test_large_trials_have_the_marginal_effect_asked_for(effect, at, size):
    given = {"n_trial": 3000, "allocation": 0.75, "shift": {"x": 0.4}}
    scenario = survival(effect=effect, at=at, true_effect=size, **given)
    assert simulate(scenario, 2).true_effect == size
    assert unbiased(scenario)
    assert unbiased(scenario, effect="rmst_difference", at=5)


def test_drift_is_on_the_scale_of_the_effect():
    given = {"n_trial": 40_000, "n_external": 40_000, "effect": "survival_difference", "at": 5}
    sample = survival(true_effect=0, drift=-0.15, **given)._scenario.sample(
        np.random.default_rng(0)
    )[0]
    trial, external = (
        kaplan_meier(sample.response.time[rows], sample.response.event[rows], 5)
        for rows in (sample.trial, sample.external)
    )
    assert external - trial == pytest.approx(-0.15, abs=0.012)


def test_events_against_schoenfelds_formula():
    given = {"alternative": "smaller", "alpha": 0.025, "rng": 0, "methods": "trial_only"}
    scenario = survival("Surv(time, event) ~ 1", n_trial=200, n_external=0)
    size = sample_size(scenario, reps=5, **given).iloc[0]
    events = 200 * size["events"] / size["n_trial"]
    row = simulate(scenario, 500, **given).summary_frame().iloc[0]
    power = norm.cdf(np.sqrt(events) * -np.log(0.6) / 2 - norm.ppf(0.975))
    assert abs(row["power"] - power) < 3 * row["power_mcse"]


def test_a_margin_on_the_hazard_ratio_of_a_scenario_stated_as_survival():
    margin = np.log(1.35)
    given = {"effect": "log_hazard_ratio", "null": margin, "rng": 0, "alpha": 0.5, "reps": 20}
    stated = survival(effect="survival_difference", at=8, true_effect=0)
    grid, direct = power_grid(stated, **given), simulate(survival(true_effect=margin), **given)
    expected = direct.summary_frame().loc[["trial_only", "combined"], "power"]
    assert_allclose(grid.summary_frame()["type1_error"], expected)


@pytest.mark.parametrize("design", [{}, DESIGN])
def test_rates(design):
    scenario = rates(n_trial=3000, **design)
    assert unbiased(scenario)
    assert unbiased(scenario, effect="difference")


def test_rows_with_no_time_at_risk():
    data = REGISTRY.assign(time=REGISTRY.time.where(REGISTRY["count"] > 0, 0))
    scenario = ExternalDataScenario("count ~ 1", data, exposure="time", n_trial=50, true_effect=0)
    sim = simulate(scenario, 2, rng=0, effect="control_mean")
    assert sim.true_effect == pytest.approx(data["count"].sum() / data.time.sum())


def test_reports_state_the_follow_up_and_the_events(tmp_path):
    scenario = survival(effect="rmst_difference", at=10, true_effect=1)
    text = text_of(power_grid(scenario, reps=2, rng=0), tmp_path)
    assert "restricted mean survival time up to time 10 is 1." in text
    assert "over 8 time units, and follow-up ends 6 time units after" in text
    assert f"Expected events 100 1:1 50 50 {scenario._scenario.expected_events():.0f}" in text
    text = text_of(power_grid(rates(), reps=2, rng=0), tmp_path)
    assert f"mean time at risk is {REGISTRY.time.mean():.3g}" in text
    assert "The true rate ratio is 0.6703" in text


def patients(rng):
    s, a = np.repeat([1, 1, 0], 50), np.repeat([1, 0, 0], 50)
    x, time = rng.normal(size=150), rng.exponential(size=150)
    return pd.DataFrame(
        {"S": s, "A": a, "x": x, "z": np.where(s, rng.normal(size=150), np.nan), "time": time}
    ).assign(event=rng.random(150) < 0.7, count=rng.poisson(2 * time), Y=x + time)


def two_causes(rng):
    data = patients(rng)
    return data.assign(other=~data.event & (data.x > 0), site=data.x > 0)


def long(rng):
    wide = patients(rng).rename_axis("id").reset_index()
    weeks = [wide.assign(week=k, Y=wide.Y + rng.normal(size=150)) for k in (1, 2, 3)]
    visits = pd.concat(weeks, ignore_index=True).eval("stopped = (x > 0) & (week > 1)")
    return visits.sample(frac=0.9, random_state=rng)


@pytest.mark.parametrize(
    ("generate", "formula", "given", "options"),
    [
        (patients, "Surv(time, event) ~ x", {}, {}),
        (patients, "Surv(time, event) ~ x", {}, {"effect": "rmst_difference", "at": 1}),
        (two_causes, "Surv(time, event) ~ x", {"strata": "site"}, STRATIFIED),
        (two_causes, "Surv(time, event, competing=other) ~ x", {}, {}),
        (two_causes, "Surv(time, event, competing=other) ~ x", {}, INCIDENCE),
        (patients, "count ~ x", {"exposure": "time"}, {"effect": "log_ratio"}),
        (patients, "Y ~ x", {"trial_terms": "~ z"}, {"cross_fit": True}),
        (long, "Y ~ x", {"subject": "id", "visit": "week"}, {}),
        (long, "Y ~ x", {"subject": "id", "visit": "week"}, {"imputation": "mmrm", **BOUNDED}),
        (
            long,
            "Y ~ x",
            {"subject": "id", "visit": "week", "discontinued": "stopped"},
            {"imputation": "jump_to_reference"},
        ),
        (long, "Y ~ x", {"subject": "id", "visit": "week"}, {"imputation": "copy_reference"}),
        (long, "Y ~ x", {"subject": "id", "visit": "week"}, {"imputation": "copy_increments"}),
        (two_causes, "Surv(time, event) ~ x", {"strata": "site"}, STRATIFIED | BOUNDED),
        (two_causes, "Surv(time, event, competing=other) ~ x", {}, INCIDENCE | BOUNDED),
        (long, "Y ~ x", {"subject": "id", "visit": "week"}, {"at": [1, 2]}),
        (patients, "event ~ x", {"family": "binomial"}, {"interval": "score", "null": 0.1}),
        (patients, "event ~ x", {"family": "binomial"}, {"cross_fit": True, "effect": "log_ratio"}),
    ],
)
def test_a_custom_draw_is_the_public_fit_of_its_data(generate, formula, given, options):
    sim = simulate(CustomScenario(generate, 0, formula, **COLUMNS, **given), 2, 0, **options)
    data = generate(np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,))))
    res, draw = model(data, formula, **given).fit(**options), sim.draws.query("draw == 1")
    columns = ["estimate", "std_err", "ci_lower", "ci_upper", "pvalue"]
    assert_allclose(draw[columns], res.summary_frame()[columns])


@pytest.mark.parametrize(
    ("formula", "given", "options", "reason"),
    [
        ("Surv(time, event) ~ x", {}, {"null": 0.1}, "null other than 0"),
        ("event ~ x", {"family": "binomial"}, {"null": 0.1}, "null other than 0"),
        ("Y ~ x", {"propensity": "~ x"}, {}, "propensity is estimated"),
        ("Y ~ x", {}, {"effect": "control_mean"}, "no null hypothesis"),
    ],
)
def test_the_randomization_test_is_refused_as_the_public_one_is(formula, given, options, reason):
    res = model(patients(np.random.default_rng(0)), formula, **given).fit(**options)
    with pytest.raises(ValueError, match=reason):
        res.randomization_test()
    scenario = CustomScenario(patients, 0, formula, **(COLUMNS | given))
    with pytest.raises(ValueError, match=reason):
        simulate(scenario, methods=["combined", "randomization_test"], **options)


@pytest.mark.parametrize(("drawn", "fixed"), [({"competing": [0]}, {}), ({}, {"subject": "id"})])
def test_arrays_are_refused_what_needs_a_formula(drawn, fixed):
    with pytest.raises(ValueError, match="has no array form"):
        CustomScenario(lambda rng: {"endog": [1.0], **drawn}, 0, **fixed)


def test_the_summary_names_the_interval_only_where_there_was_a_choice():
    scenario = CustomScenario(patients, 0, "event ~ x", family="binomial", **COLUMNS)
    assert "interval=" not in str(simulate(scenario, 2, 0).summary())
    assert "interval='score'" in str(simulate(scenario, 2, 0, cross_fit=True).summary())


def test_arrays_default_to_the_endpoints_own_effect():
    def arrays(rng):
        d = patients(rng)
        return {
            "endog": d.time,
            "event": d.event,
            "exog": np.c_[np.ones(150), d.x],
            "source": d.S,
            "treat": d.A,
        }

    fast = simulate(CustomScenario(arrays, 0, propensity=0.5), 2, rng=0)
    slow = simulate(CustomScenario(patients, 0, "Surv(time, event) ~ x", **COLUMNS), 2, rng=0)
    pd.testing.assert_frame_equal(fast.draws, slow.draws)
    assert "Estimand: log hazard ratio" in flat(fast.summary())


def test_a_trial_far_longer_than_the_data_warns():
    with pytest.warns(DataWarning, match="Check the units"):
        survival(follow_up=365)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: survival(effect="rmst_difference"), "needs a horizon"),
        (lambda: survival(effect="rmst_difference", at=15), "past the trial's end"),
        (lambda: simulate(survival(), effect="rmst_difference", at=15), "past the trial's end"),
        (lambda: survival(effect="survival_difference", at=5, true_effect=0.9), "out of reach"),
        (lambda: survival(effect="difference"), "does not apply"),
        (lambda: survival(dropout=0.1), "Give `loss_to_follow_up`"),
        (lambda: survival(loss_to_follow_up=10), "`loss_to_follow_up` must be a share"),
        (lambda: survival(accrual=-1), "`accrual`"),
        (lambda: survival(follow_up=0), "`follow_up`"),
        (lambda: survival(accrual=50, follow_up=None), "give `follow_up`"),
        (lambda: survival("Surv(time, event > 1) ~ x"), "0 events"),
        (lambda: survival("time ~ x"), "`accrual` needs a Surv"),
        (lambda: rates(loss_to_follow_up=0.1), "give `follow_up`"),
        (
            lambda: sample_size(
                PaperScenario("B", dropout=0.3), reps=2, methods="dynamic_borrowing"
            ),
            "in every draw",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_ratio_in_place_of_its_logarithm_warns():
    given = {"reps": 2, "rng": 0, "methods": "unadjusted"}
    for name in ("true_effect", "drift"):
        with pytest.warns(DataWarning, match=rf"`{name}`, give np.log\(0.8\)"):
            survival(**{name: 0.8})
        with pytest.warns(DataWarning, match=f"0.8 is meant for `{name}`"):
            power_grid(survival(), **{name: iter([-0.2, 0.8])}, **given)
    for run in (simulate, power_grid, sample_size):
        with pytest.warns(DataWarning, match="1.3 is meant for `null`"):
            run(survival(), null=1.3, **given)
    with pytest.raises(ValueError, match="as its logarithm"):
        sample_size(survival(true_effect=np.log(1.65)), alternative="smaller", **given)


@pytest.mark.parametrize("run", [simulate, power_grid, sample_size])
def test_a_method_with_no_meaning_is_refused(run):
    for scenario, method in ((survival(), "pooling"), (rates(), "dynamic_borrowing")):
        with pytest.raises(ValueError, match=f"'{method}' has no meaning in this scenario"):
            run(scenario, reps=2, methods=["combined", method])


def test_the_protocol_has_the_unit_of_time(tmp_path):
    grid = power_grid(survival(), true_effect=np.log([0.6, 0.7]), reps=2, rng=0)
    text = text_of(grid, tmp_path, units="months", labels={"outcome": "overall survival"})
    assert "over 8 months, and follow-up ends 6 months after" in text
    assert "The outcome is overall survival." in text
    assert "Patients True hazard ratio Trial-only" in text
    with pytest.raises(ValueError, match="`units` must be text"):
        text_of(grid, tmp_path, units=12)


def test_what_cannot_be_generated_is_refused_with_the_reason():
    data = REGISTRY.assign(site=REGISTRY.x > 0, other=~REGISTRY.event & (REGISTRY.time < 5))
    given = {"n_trial": 100, "true_effect": 0, "strata": "site"}
    with pytest.raises(ValueError, match=r"competing risks.*CustomScenario"):
        ExternalDataScenario("Surv(time, event, competing=other) ~ x", data, **given)
    with pytest.raises(ValueError, match=r"no known true value.*CustomScenario"):
        ExternalDataScenario("Surv(time, event) ~ x", data, **given, **STRATIFIED)
    marginal = ExternalDataScenario("Surv(time, event) ~ x", data, **given)
    for run in (simulate, power_grid, sample_size):
        with pytest.raises(ValueError, match="no known true value"):
            run(marginal, reps=2, **STRATIFIED)
