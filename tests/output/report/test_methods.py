"""The methods say what the fit did, and nothing that it did not."""

import itertools
import re

import numpy as np
import pytest
from scipy.stats import norm
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

from sm_extcontrol import DataWarning

from ...examples import model, trial
from .reading import Page
from .test_endpoints import SURVIVAL, long, timed

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")

ENDPOINTS = {
    "mean": (trial, "Y", {}),
    "risk": (lambda: trial("binomial"), "Y", {"family": "binomial"}),
    "hazard": (timed, "Surv(time, event)", {}),
    "visits": (long, "Y", {"subject": "id", "visit": "week"}),
}
OPTIONS = [
    {},
    {"cov_type": "HC0", "weighted": False},
    {"cov_type": "fay-graubard"},
    {"cov_type": "bootstrap", "reps": 100, "rng": 0},
    {"cross_fit": True},
    {"cross_fit": True, "cov_type": "HC0", "interval": "wald"},
    {"cross_fit": True, "max_drift": 0.1},
    {"prognostic": True},
]


def methods(res, folder):
    return Page(res.report(folder / "a.md", sections="methods")).text


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_each_phrase_appears_only_if_the_record_bears_it_out(endpoint, tmp_path):
    data, outcome, given = ENDPOINTS[endpoint]
    for terms, external, options in itertools.product(("1", "x1"), (True, False), OPTIONS):
        needs_rows = {"max_drift", "prognostic"} & options.keys() and not external
        if needs_rows or ("reps" in options and (endpoint, terms) != ("mean", "x1")):
            continue
        rows = data() if external else data().query("S == 1")
        res = model(rows, f"{outcome} ~ {terms}", **given).fit(**options)
        text, record = methods(res, tmp_path), res.to_dict()
        used = record["options"]
        truths = {
            r"adjusted for|(on treatment and|the trial, given) the covariates": terms != "1",
            "external controls": external,
            "are cross-fitted": used["cross_fit"],
            "lambda": external and len(record["weights"]) == 2,
            "[Tt]he prognostic": external and "prognostic" in record["weights"],
            "logistic model of being in the trial": external and used["weighted"],
            "score test with": used["interval"] == "score",
            "Student's t": record["df"] is not None,
            "normal distribution": record["df"] is None,
            "Fay-Graubard": used["cov_type"] == "fay-graubard",
            "100 bootstrap": used["cov_type"] == "bootstrap",
            "safeguard": "robust" in record["estimates"],
            "Hall's": record["skewness"] is not None,
            "Cox": endpoint == "hazard",
            "multivariate normal": endpoint == "visits",
            "dynamic|pooling|exchangeab|weighted one|log-rank": False,
        }
        found = {pattern: bool(re.search(pattern, text)) for pattern in truths}
        assert found == truths, (terms, external, options)


def test_a_weighted_hazard_ratio_is_not_called_the_plain_one(tmp_path):
    data = timed().assign(e=lambda d: 0.4 + 0.2 * d.sex)
    trial_rows = data.query("S == 1")
    cox = PHReg(trial_rows.time, trial_rows[["A"]], trial_rows.event).fit().params[0]
    for propensity in (0.5, "e"):
        res = model(data, "Surv(time, event) ~ 1", propensity=propensity).fit()
        plain = np.isclose(res.params["trial_only"], cox)
        assert ("a weighted one" in methods(res, tmp_path)) != plain == (propensity == 0.5)


def test_skewness_is_named_when_it_was_allowed_for(tmp_path):
    res = model(trial().assign(Y=lambda d: np.exp(d.x2)), "Y ~ x1").fit(cross_fit=True)
    assert "As the residuals are clearly skewed" in methods(res, tmp_path)


@pytest.mark.qualification
@pytest.mark.parametrize("stratified", [False, True])
def test_the_plain_log_rank_test_is_statsmodels(stratified, tmp_path):
    data = timed().assign(e=lambda d: 0.4 + 0.2 * d.sex)
    effect = "stratified_log_hazard_ratio" if stratified else "log_hazard_ratio"
    res = model(data, SURVIVAL, strata="sex", propensity="e").fit(effect, alternative="larger")
    own, test = data.query("S == 1"), res.logrank_test()
    chi2, _ = survdiff(own.time, own.event, own.A, strata=own.sex if stratified else None)
    z = np.sqrt(chi2) * np.sign(res.compare("unadjusted").estimate.item())
    assert (test.plain_statistic, test.plain_pvalue) == pytest.approx((z, norm.sf(z)))
    rows = Page(res.report(tmp_path / "a.md", sections="course")).rows
    assert [row[1] for row in rows[1:3]] == [f"z = {v:.2f}" for v in (test.statistic, z)]
    assert f"plain test gives z = {z:.2f}" in str(test)


def test_an_option_of_a_method_that_is_not_run_warns():
    res = model(trial()).fit()
    with pytest.warns(DataWarning, match="does nothing"):
        res.compare(lean_terms="x1")
    assert len(res.compare("ipw", prior_weight=0.5)) == 1


def test_each_of_the_four_estimators_has_its_head_start(tmp_path):
    res = model(trial()).fit(cross_fit=True)
    text = Page(res.report(tmp_path / "a.md", sections="methods")).text
    assert "c is 1, 3, 3 and 5 in the order above" in text
