"""Simulated interim looks, against normal theory and against cuts that are made by hand."""

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from sm_extcontrol import (
    CustomScenario,
    DataWarning,
    ExternalControlModel,
    ExternalDataScenario,
    InferenceWarning,
    SequentialDesign,
    power_grid,
    sample_size,
    simulate,
)
from sm_extcontrol._core.options import Options
from sm_extcontrol._core.rows import ModelMatrix
from sm_extcontrol._core.sample import RecordedSample
from sm_extcontrol._endpoints.survival.endpoint import Survival
from sm_extcontrol._planning.looks import looks
from sm_extcontrol._planning.scenario import Calendar

from .test_power import no_covariates

TWO = SequentialDesign([0.5, 1], "pocock")
QUICK = {"rng": 0, "methods": "trial_only", "alternative": "larger"}


def survival(**changes):
    rng = np.random.default_rng(0)
    time, end = rng.exponential(20, 150), rng.uniform(10, 60, 150)
    data = pd.DataFrame({"time": np.minimum(time, end), "died": time <= end})
    given = {"n_trial": 80, "true_effect": np.log(0.5), "accrual": 24, "follow_up": 6} | changes
    return ExternalDataScenario("Surv(time, died) ~ 1", data, **given)


def test_the_chances_of_stopping_are_those_of_normal_theory():
    design = SequentialDesign([0.5, 1], "pocock", futility=[0.15])
    scenario = no_covariates(n_trial=400, true_effect=0.22, n_external=0)
    row = simulate(scenario, 500, design=design, **QUICK).summary_frame().iloc[0]
    first, last = 2.2 * np.sqrt(0.5), 2.2  # the means of z
    early, futile = norm.sf(norm.isf(design.levels[0]) - first), norm.cdf(norm.isf(0.15) - first)
    z = np.random.default_rng(0).normal(size=(2, 10**5))
    z = np.array([first + z[0], last + z.sum(0) / np.sqrt(2)])
    crosses = z > norm.isf(design.levels)[:, None]
    expected = {
        "reject_at_1": early,
        "stop_at_1": early + futile,
        "expected_size": 400 - 200 * (early + futile),
        "power": (crosses.any(0) & (z[0] > norm.isf(0.15))).mean(),
        "power_if_overruled": crosses.any(0).mean(),
    }
    for name, value in expected.items():
        assert abs(row[name] - value) < 3 * row[f"{name}_mcse"], name
    assert row["power_if_overruled"] > row["power"]
    assert row["reject_at_1"] + row["reject_at_2"] == pytest.approx(row["power"])
    assert row["stop_at_1"] + row["stop_at_2"] == pytest.approx(1)


def test_each_stop_has_its_own_level_and_repeated_interval():
    draws = simulate(no_covariates(n_trial=40), 30, design=TWO, **QUICK).draws
    fixed = simulate(no_covariates(n_trial=40), 30, alpha=0.025, **QUICK).draws
    last = draws["look"] == 2
    assert 5 < last.sum() < 25
    assert_array_equal(draws["patients"], 20 * draws["look"])
    assert_allclose(draws.loc[last, "pvalue"], fixed.loc[last, "pvalue"])
    assert (draws.loc[~last, "pvalue"] <= TWO.levels[0]).all()
    levels = np.asarray(TWO.levels)[draws["look"] - 1]
    assert_array_equal(draws["pvalue"] <= levels, draws["ci_lower"] > 0)
    assert (draws.loc[last, "ci_lower"] < fixed.loc[last, "ci_lower"]).all()


def test_a_look_keeps_the_allocation_in_every_stratum_and_all_the_external_rows():
    data = pd.DataFrame({"Y": np.arange(90.0), "site": np.arange(90) % 3})
    given = {"n_trial": 120, "allocation": 2 / 3, "true_effect": 10, "strata": "site"}
    rng = np.random.default_rng(0)
    whole = ExternalDataScenario("Y ~ 1", data, **given)._scenario.sample(rng)[0]
    design = SequentialDesign([0.25, 0.5, 1])._design
    parts = [look.sample for look in looks(design, whole, Options(), Calendar(), rng)]
    assert [(p.n_trial, p.n_external) for p in parts] == [(30, 90), (60, 90), (120, 90)]
    assert set(parts[0].response.y) <= set(parts[1].response.y)
    for arm, rows in whole.arms.items():
        half = np.bincount(parts[1].strata[parts[1].arms[arm]])
        assert_allclose(half, np.bincount(whole.strata[rows]) / 2, atol=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_times_are_cut_on_the_date_of_the_looks_last_event(seed):
    rng, n = np.random.default_rng(seed), 60
    time, event = rng.exponential(25, n + 9), rng.random(n + 9) < 0.9
    ids = ModelMatrix(np.arange(n + 9.0)[:, None], ("id",))
    given = {"outcome": ids, "participation": ids, "propensity": np.full(n + 9, 0.5)}
    whole = RecordedSample(response=Survival(time, event), n_treated=30, n_trial=n, **given)
    design = SequentialDesign([0.3, 1])._design
    first, last = looks(design, whole, Options(), Calendar(accrual=30, events=40), rng)
    for look, events in ((first, 12), (last, 40)):
        part = look.sample
        who, seen = part.outcome.matrix[:, 0].astype(int), part.response
        cut = seen.time < time[who]
        assert seen.event[part.trial].sum() == look.events == events
        assert_array_equal(seen.event, event[who] & ~cut)
        assert not cut[part.external].any()
    assert first.sample.n_trial < last.sample.n_trial
    # Whoever is still followed at both looks gained the same time: that between their dates.
    ended = [
        pd.Series(p.response.time, p.outcome.matrix[:, 0].astype(int))
        for p in (first.sample, last.sample)
    ]
    gained = (ended[1] - ended[0])[ended[1] < time[ended[1].index]].dropna()
    assert len(gained) > 1
    assert np.ptp(gained) < 1e-9 < gained.min()


def test_the_events_are_those_planned_whatever_the_truth():
    planned = round(survival()._scenario.expected_events())
    given = QUICK | {"alternative": "smaller", "design": TWO, "reps": 12}
    table = power_grid(survival(), true_effect=np.log([0.5, 0.3]), **given).summary_frame()
    for under in ("", "_null"):
        share = table[f"stop_at_1{under}"]
        expected = share * round(planned / 2) + (1 - share) * planned
        assert_allclose(table[f"expected_events{under}"], expected)
    counted = given | {"design": SequentialDesign([10, planned + 3])}
    draws = simulate(survival(), **counted).draws
    assert_array_equal(draws["events"], np.where(draws["look"] == 1, 10, planned + 3))


def test_events_far_from_those_of_the_planned_follow_up_are_queried(tmp_path):
    given = QUICK | {"alternative": "smaller", "design": SequentialDesign([35, 70]), "reps": 2}
    planned = round(survival()._scenario.expected_events())
    for run in (simulate, power_grid):
        with pytest.warns(DataWarning, match=f"70 events, but about {planned} .* much later"):
            result = run(survival(), **given)
    text = result.report(tmp_path / "a.md").read_text("utf-8")
    assert f"waits for 70 events; with 80 patients, about {planned} are expected" in text


@pytest.mark.parametrize("information", [[56, 112], [0.5, 1]])
def test_with_dropout_the_looks_count_outcomes_as_the_analysis_does(information):
    scenario, design = no_covariates(n_trial=140, dropout=0.2), SequentialDesign(information)
    rng, fits = np.random.default_rng(0), []
    whole = scenario._scenario.sample(rng)[0]
    made = list(looks(design._design, whole, Options(), Calendar(), rng))
    for part in (look.sample for look in made):
        data = {"Y": np.where(part.observed, part.response.y, np.nan), "S": part.s, "A": part.a}
        given = {"source": "S", "treat": "A", "propensity": 0.5, "dropout": "~ 1"}
        model = ExternalControlModel.from_formula("Y ~ 1", data, **given)
        fits.append(model.fit(cross_fit=True, alternative="larger", null=2))
    table, outcomes = design.analyse(fits).summary_frame(), whole.n_observed(whole.trial)
    assert outcomes != 112
    assert_array_equal(
        table["patients"], [56 if information[1] > 1 else round(outcomes / 2), outcomes]
    )
    assert_allclose([look.level for look in made], table["level"])
    assert made[-1].sample.n_trial == 140
    assert simulate(scenario, 2, design=design, **QUICK).draws["error"].isna().all()
    with pytest.raises(ValueError, match=r"140 patients who have the outcome.* about 112"):
        simulate(scenario, design=SequentialDesign([70, 140]), **QUICK)


def test_a_custom_scenario_of_times_enrols_everyone_at_once():
    def generate(rng):
        arms = {"source": np.arange(60) < 40, "treat": np.arange(60) < 20, "propensity": 0.5}
        return {"endog": rng.exponential(1 + 9 * arms["treat"]), "event": np.ones(60)} | arms

    given = QUICK | {"alternative": "smaller", "design": TWO}
    draws = simulate(CustomScenario(generate, np.log(0.1)), 4, **given).draws
    assert_array_equal(draws[["patients", "events"]], np.c_[np.full(4, 40), 20 * draws["look"]])


def test_a_look_that_cannot_be_analysed_is_passed_with_a_warning():
    given = QUICK | {"design": SequentialDesign([0.1, 1]), "effect": "rmst_difference", "at": 20}
    with pytest.warns(InferenceWarning, match="past a look that could not be analysed.*horizon"):
        row = simulate(survival(), 4, **given).summary_frame().iloc[0]
    assert (row["failed"], row["stop_at_2"]) == (0, 1)


def test_the_size_and_the_protocol(tmp_path):
    design = SequentialDesign([0.5, 1], "pocock", alpha=0.2, futility=[0.3])
    given = QUICK | {"methods": "combined", "design": design, "reps": 20}
    scenario = no_covariates(true_effect=0.5)
    sizes = sample_size(scenario, **given)
    row, n = sizes.iloc[0], sizes.n_trial.item()
    assert row["expected_size"] == pytest.approx(n * (1 - row["stop_at_1"] / 2))
    null = simulate(no_covariates(true_effect=0, n_trial=n), **given).summary_frame().iloc[0]
    assert row["type1_error"] == null["power_if_overruled"]
    assert row["expected_size_null"] == null["expected_size"]

    document = docx.Document(power_grid(scenario, **given).report(tmp_path / "a.docx", sizes=sizes))
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert f"analysed at {n // 2} and {n} patients" in text
    assert "spending function of Pocock type" in text
    first = [float(cell.text) for cell in document.tables[3].rows[1].cells]
    rates = (row["reject_at_1"], row["stop_at_1"] - row["reject_at_1"], null["reject_at_1"])
    assert first[:5] == pytest.approx([1, n // 2, *100 * np.array(rates)])


@pytest.mark.parametrize("run", [simulate, power_grid, sample_size])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"alternative": "two-sided"}, "one-sided error"),
        ({"alpha": 0.05}, "Remove `alpha`"),
        ({"design": [0.5, 1]}, "SequentialDesign"),
        ({"design": SequentialDesign([36, 72])}, "as shares"),
    ],
)
def test_mistakes(run, given, message):
    with pytest.raises(ValueError, match=message):
        run(no_covariates(), reps=2, **QUICK | {"design": TWO} | given)
