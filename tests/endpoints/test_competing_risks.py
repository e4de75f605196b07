"""Competing risks, against R on the PBC trial, statsmodels and tests/plain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import CumIncidenceRight

from sm_extcontrol._endpoints.survival.endpoint import CompetingRisks

from ..examples import assert_same, model
from ..plain import aalen_johansen
from ..trials import censored, pbc
from .test_against_plain import SIZE, assert_same_fit, by_group, continuous, propensities
from .test_stratified import ESTIMANDS, STRATIFIED

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
COMPETING = "Surv(time, event, competing=other)"


def two_causes(**given):
    """Some events become competing ones. Whole times tie both kinds with each other."""
    data = censored(**given)
    other = data.event & (np.random.default_rng(7).random(len(data)) < 0.2 + 0.2 * data.sex)
    return data.assign(time=np.ceil(data.time), event=data.event & ~other, other=other)


@pytest.mark.qualification
def test_incidence_and_its_standard_error_are_rs():
    data, expected = pbc().query("S"), ESTIMANDS["pbc"]["competing"]
    formula = "Surv(time, status == 2, competing=status == 1) ~ 1"
    built = model(data, formula, propensity=data.A.mean())
    res = built.fit("incidence_difference", "HC0", at=expected["horizon"])
    risk, se = (
        np.array([expected[arm][key] for arm in ("treated", "control")])
        for key in ("incidence", "se")
    )
    means = res.means.loc[["treated", "control_trial_only"]]
    assert_allclose([means.estimate, means.std_err], [risk, se], rtol=1e-8)
    ratio = built.fit("log_incidence_ratio", "HC0", at=expected["horizon"])
    assert_allclose(ratio.params["combined"], np.log(risk[0] / risk[1]), rtol=1e-8)
    assert_allclose(ratio.bse["combined"], np.hypot(*(se / risk)), rtol=1e-8)


@propensities
def test_against_plain(propensity):
    data = two_causes(**SIZE)
    ours = model(data, f"{COMPETING} ~ x1", propensity=propensity)
    for effect, scale, at, cross_fit in (
        ("incidence_difference", "difference", 9, False),
        ("log_incidence_ratio", "log_ratio", 10.5, True),
    ):
        records = [data.time, data.event, data.other]
        y = by_group(aalen_johansen.incidence, data, propensity, records, at)
        plain = continuous(data, y, propensity).fit(scale, cross_fit=cross_fit)
        assert_same_fit(ours.fit(effect, at=at, cross_fit=cross_fit), plain)


@pytest.mark.filterwarnings("ignore:.*treated as a measurement")
def test_with_no_censoring_incidence_is_a_share_of_patients():
    data = two_causes().assign(other=lambda d: ~d.event)
    ours = model(data, f"{COMPETING} ~ x1").fit("incidence_difference", at=8)
    assert_same(ours, continuous(data, 1.0 * (data.event & (data.time <= 8)), 0.5).fit())


def test_with_no_competing_event_incidence_is_one_less_survival():
    data = censored().assign(other=False)
    ours = model(data, f"{COMPETING} ~ x1").fit("incidence_difference", at=8, cross_fit=True)
    free = model(data, "Surv(time, event) ~ x1").fit("survival_difference", at=8, cross_fit=True)
    assert_allclose([-ours.params, ours.bse, ours.pvalues], [free.params, free.bse, free.pvalues])


@pytest.mark.parametrize("effect", [None, STRATIFIED])
def test_the_cause_specific_hazard_censors_the_competing_event(effect):
    ours, censoring = (
        model(two_causes(), f"{outcome} ~ x1", strata="site").fit(effect)
        for outcome in (COMPETING, "Surv(time, event)")
    )
    assert_same(ours, censoring)
    assert ours.logrank_test().statistic == censoring.logrank_test().statistic
    for text in (ours.logrank_test(), ours.proportional_hazards_test()):
        assert "cause-specific" in str(text)


@pytest.mark.qualification
def test_curves_and_summaries_are_statsmodels_incidences():
    data = two_causes()
    res = model(data, f"{COMPETING} ~ x1").fit("incidence_difference", at=8, alternative="smaller")
    own = data[data.A == 1]
    theirs = CumIncidenceRight(own.time, own.event + 2 * own.other)
    sample = res._analysis.sample
    curve = sample.response.curve(sample.treated)
    assert curve.start == 0
    assert_allclose(curve.heights[np.isin(curve.times, theirs.times)], theirs.cinc[0])
    assert set(curve.times[curve.censored]) == set(own.time[~(own.event | own.other)])
    summary = res.to_dict()["observed"]["treated"]
    at_horizon = [each[theirs.times <= 8][-1] for each in theirs.cinc]
    assert_allclose([summary["incidence"], summary["competing_incidence"]], at_horizon)
    assert (summary["events"], summary["competing"]) == (own.event.sum(), own.other.sum())
    assert res.logrank_test().alternative == "smaller"


def test_refusals():
    data = two_causes()
    built = model(data, f"{COMPETING} ~ x1")
    for effect in ("survival_difference", "rmst_difference", "log_rmst_ratio"):
        with pytest.raises(ValueError, match="incidence_difference"):
            built.fit(effect, at=8)
    with pytest.raises(ValueError, match="follow-up"):
        built.fit("incidence_difference", at=100)
    late = data.assign(event=data.event & (data.time > 8))
    with pytest.raises(ValueError, match="no events up to the horizon"):
        model(late, f"{COMPETING} ~ x1").fit("incidence_difference", at=8)


def test_records_at_an_earlier_date_forget_later_events_of_both_kinds():
    event = np.array([True, True, False, False, False])
    records = CompetingRisks(np.array([2.0, 5, 3, 6, 1]), event, np.array([0, 0, 1, 1, 0], bool))
    earlier = records.until(np.array([2.0, 4, 4, 4, 4]))
    assert earlier.time.tolist() == [2, 4, 3, 4, 1]
    assert earlier.event_times().tolist() == [2, *[np.inf] * 4]
    assert earlier.competing.tolist() == [False, False, True, False, False]
