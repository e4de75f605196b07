"""Fitting an endpoint equals fitting, as a continuous outcome, the numbers of tests/plain."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ..examples import model
from ..plain import hazard_ratio, kaplan_meier, rates, visits
from ..plain.influence import groups, inverse_propensity
from ..trials import censored, long

SIZE = {"n_trial": 90, "n_external": 60, "varying": True}
# The stated constant is not the observed share, and the other two vary between patients.
propensities = pytest.mark.parametrize("propensity", [0.5, "e", "~ sex + x2"])


def chances(data, propensity):
    """Give each row's probability of treatment."""
    if propensity == "e":
        return data.e.to_numpy()
    if isinstance(propensity, str):
        fit = smf.logit(f"A {propensity}", data[data.S == 1]).fit(disp=False)
        return fit.predict(data).to_numpy()
    return np.full(len(data), propensity)


def by_group(derive, data, propensity, arrays, *more):
    """Derive the outcomes of each arm, and of the external rows, from its own rows."""
    weight, y = inverse_propensity(data, chances(data, propensity)), np.empty(len(data))
    for rows in groups(data):
        y[rows] = derive(*(np.asarray(each)[rows] for each in arrays), weight[rows], *more)
    return y


def continuous(data, y, propensity):
    return model(data.assign(Y=y), "Y ~ x1", propensity=propensity)


def assert_same_fit(ours, plain):
    """The tolerance is for the numerical derivatives."""
    assert_allclose(ours.params, plain.params, rtol=1e-5)
    assert_allclose(ours.bse, plain.bse, rtol=1e-5)
    assert_allclose(ours.weights, plain.weights, atol=1e-5)
    assert_allclose(ours.df_resid, plain.df_resid, rtol=1e-5)


@propensities
def test_rates(propensity):
    data = censored(**SIZE)
    y = by_group(rates.rate, data, propensity, [data["count"], data.years])
    ours = model(data, "count ~ x1", exposure="years", propensity=propensity)
    plain = continuous(data, y, propensity)
    for effect in ("difference", "log_ratio"):
        for cross_fit in (False, True):
            assert_same_fit(*(m.fit(effect, cross_fit=cross_fit) for m in (ours, plain)))


@propensities
@pytest.mark.parametrize(
    ("effect", "derive", "scale"),
    [
        ("survival_difference", kaplan_meier.survival, "difference"),
        ("rmst_difference", kaplan_meier.restricted_mean, "difference"),
        ("log_rmst_ratio", kaplan_meier.restricted_mean, "log_ratio"),
    ],
)
def test_kaplan_meier(effect, derive, scale, propensity):
    # Whole times tie events with each other, with censoring and with the first horizon.
    data = censored(**SIZE).assign(time=lambda d: np.ceil(d.time))
    ours = model(data, "Surv(time, event) ~ x1", propensity=propensity)
    for at, cross_fit in ((9, False), (10.5, True)):
        y = by_group(derive, data, propensity, [data.time, data.event], at)
        plain = continuous(data, y, propensity).fit(scale, cross_fit=cross_fit)
        assert_same_fit(ours.fit(effect, at=at, cross_fit=cross_fit), plain)


@propensities
def test_hazard_ratio(propensity):
    data = censored(**SIZE).assign(time=lambda d: np.ceil(d.time))
    time, event, s = data.time.to_numpy(), data.event.to_numpy(), data.S.to_numpy() == 1
    e, a, y = chances(data, propensity), np.where(s, data.A, np.nan), np.empty(len(data))
    weight = inverse_propensity(data, e)
    y[s] = hazard_ratio.log_hazard_ratio(time[s], event[s], a[s], weight[s])
    # With no effect, a control's number is their residual over the trial's share of events.
    y[~s] = hazard_ratio.martingale_residuals(time[~s], event[~s]) / event[s].mean()

    ours = model(data, "Surv(time, event) ~ x1", propensity=propensity)
    assert_same_fit(ours.fit(cross_fit=True), continuous(data, y, propensity).fit(cross_fit=True))
    observed = data.assign(e=hazard_ratio.observed_propensity(e, a))
    assert_same_fit(ours.fit(), continuous(observed, y, "e").fit())


@pytest.mark.parametrize(
    ("propensity", "at", "gaps"),
    [(0.5, [4], False), (0.5, [4], True), ("e", [2], True), ("~ sex + x2", [2, 4], True)],
)
def test_visits(propensity, at, gaps):
    data = long(**SIZE).query("week <= 4")
    if not gaps:
        data = data.assign(Y=data.Y.mask(data.Y.isna().groupby(data.id).cummax()))
    wide, patients = data.pivot(index="id", columns="week", values="Y"), data.groupby("id").first()
    x, columns = np.column_stack([np.ones(len(wide)), patients.x1]), wide.columns.get_indexer(at)
    y = by_group(visits.mean_over_visits, patients, propensity, [x, wide], columns)
    ours = model(data, "Y ~ x1", subject="id", visit="week", propensity=propensity)
    plain = continuous(patients, y, propensity)
    for cross_fit in (False, True):
        assert_same_fit(ours.fit(at=at, cross_fit=cross_fit), plain.fit(cross_fit=cross_fit))
