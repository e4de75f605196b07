"""The answer as one row, alone and in ``results_table``."""

import copy
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import ExternalControlResults, results_table

from ..examples import DATA, model, trial, with_dropout
from ..trials import censored, long

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")

BOUND = {"cross_fit": True, "max_drift": 0.05}
NO_MEANS = ("hazard", "ordinal", "ranked")
TIMES = "Surv(time, event) ~ x1"
STORED = [
    path for path in sorted(DATA.glob("format_*/*.pickle")) if path.stem not in ("joint", "history")
]


@pytest.fixture(scope="module")
def fits():
    binary = model(with_dropout(trial("binomial")), family="binomial", dropout="~ x1")
    times = model(censored(), TIMES)
    return {
        "paper": model(trial()).fit(prognostic=True),
        "bounded": model(trial()).fit(**BOUND),
        "ratio": binary.fit("log_ratio", alternative="larger", null=np.log(0.8), **BOUND),
        "count": model(trial("poisson"), family="poisson").fit(cross_fit=True),
        "hazard": times.fit(cross_fit=True),
        "restricted": times.fit("rmst_difference", at=5, cross_fit=True),
        "ordinal": model(trial("poisson"), family="ordinal").fit(**BOUND),
        "ranked": model(censored(), "Ranked(Surv(time, event), Y) ~ x1").fit("net_benefit", at=5),
        "visits": model(long(), subject="id", visit="week").fit(at=[4, 6]),
    }


def test_the_table_holds_each_answer_after_its_earlier_columns(fits):
    table = results_table(fits)
    earlier = "analysis outcome effect estimator estimate std_err ci_lower ci_upper pvalue"
    assert list(table)[:12] == [*earlier.split(), "n_treated", "n_control", "n_external"]
    rows = table.query("estimator == 'combined'").set_index("analysis")
    for name, res in fits.items():
        pd.testing.assert_series_equal(
            rows.loc[name, res.answer.index], res.answer, check_names=False
        )


def test_each_rows_means_give_its_estimate(fits):
    table = results_table(fits).query("analysis not in @NO_MEANS")
    ratio = table.analysis == "ratio"
    treated, control = table.mean_treated, table.mean_control
    assert_allclose(np.where(ratio, treated / control, treated - control), table.value)


def test_a_ratio_is_a_ratio_with_its_own_hypothesis_and_assumption(fits):
    res = fits["ratio"]
    answer, frame = res.answer, res.summary_frame()
    for prefix, row in (("", frame.loc["combined"]), ("robust_", frame.loc["robust"])):
        shown = [answer[prefix + key] for key in ("value", "lower", "upper", "pvalue")]
        assert_allclose(shown, [*np.exp(row[["estimate", "ci_lower", "ci_upper"]]), row.pvalue])
    assert answer.value != answer.robust_value
    assert (answer.alternative, answer.null_value) == ("larger", pytest.approx(0.8))
    assumed = results_table({"": res}).set_index("estimator").assumption
    assert assumed.pop("combined") == "the drift is at most a factor of 1.051"
    assert set(assumed) == {"none"}


def test_the_counts_are_the_datas(fits):
    cases = (
        ("ratio", with_dropout(trial("binomial")), "Y"),
        ("count", trial("poisson"), "Y"),
        ("hazard", censored(), "event"),
    )
    for name, data, column in cases:
        for arm, a in (("treated", 1), ("control", 0)):
            y = data.query(f"S == 1 and A == {a}")[column]
            keys = [f"n_{arm}", f"n_observed_{arm}", f"events_{arm}"]
            assert fits[name].answer[keys].tolist() == [len(y), y.count(), y.sum()]
    assert fits["paper"].answer[["events_treated", "horizon"]].isna().all()
    assert np.isnan(fits["hazard"].answer.mean_treated)
    assert (fits["restricted"].answer.horizon, fits["visits"].answer.visit) == (5, "4, 6")


def test_a_ranked_outcome_has_its_effect_and_horizon(fits):
    ordinal, ranked = fits["ordinal"], fits["ranked"]
    assert (ordinal.answer.measure, ranked.answer.measure) == ("win odds", "net benefit")
    assert_allclose(ordinal.answer.robust_value, np.exp(ordinal.params["robust"]))
    assert (ranked.answer.value, ranked.answer.horizon) == (ranked.params["combined"], 5)


def test_every_limit_has_the_level_that_is_asked_for(fits):
    res = fits["paper"]
    row = results_table([res], alpha=0.2).iloc[-1]
    low, high = res.conf_int(0.2).loc["combined"]
    quantile = (high - low) / 2 / res.bse["combined"]
    assert_allclose([row.conf_level, row.lower, row.robust_upper], [0.8, low, high])
    half_width = quantile * res.means.std_err["control_combined"]
    assert_allclose(row.upper_control, row.mean_control + half_width)


def test_a_stripped_fit_has_the_same_answer(fits):
    for res in map(copy.deepcopy, fits.values()):
        before = res.answer
        res.remove_data()
        assert res.answer.equals(before)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_stored_fit_has_an_answer(path, fits):
    res = ExternalControlResults.load(path)
    answer, estimate = res.answer, res.params["combined"]
    assert answer.index.equals(fits["paper"].answer.index)
    assert answer.value == pytest.approx(
        np.exp(estimate) if res._options.effect.ratio_label else estimate
    )
    assert answer.pvalue == res.pvalues["combined"]


@pytest.mark.parametrize("full", [False, True])
def test_a_label_in_a_summary_is_the_key_of_its_own_number_only(fits, full):
    for name, res in fits.items():
        keys = {**res.params, **(res.means.estimate if name not in NO_MEANS else {})}
        rows = [row for table in res.summary(full=full).tables[1:] for row in table.data[1:]]
        labelled = [(keys[row[0]], float(row[1])) for row in rows if row[0] in keys]
        assert len(labelled) >= len(res.params) + 2 * (name not in NO_MEANS)
        assert_allclose(*zip(*labelled, strict=True), atol=6e-5)


def test_the_record_holds_the_answer_as_strict_json(fits):
    for res in fits.values():
        recorded = json.loads(res.to_json())["answer"]
        assert list(recorded) == list(res.answer.index)
        assert {k: v for k, v in recorded.items() if v is not None} == res.answer.dropna().to_dict()


def test_the_assumption_covers_imputed_covariates():
    data = trial()
    built = model(data.assign(x1=data.x1.mask(data.index % 7 == 0)), missing="impute")
    assert built.fit(**BOUND).answer.assumption.endswith("covariates are missing at random")
    assert built.fit(cross_fit=True).answer.assumption == "none"


def test_the_manual_names_every_field_and_every_key_of_the_record(fits):
    def named(page):
        text = (DATA.parents[1] / "docs" / page).read_text("utf-8")
        return set(re.findall(r"`(\w+)`", text))

    fields = {name.replace("_control", "_treated") for name in fits["paper"].answer.index}
    assert fields <= named("tables.md")
    for res in fits.values():
        record = res.to_dict()
        assert {*record, *record["model"], *record["options"], *record["counts"]} <= named(
            "record.md"
        )
