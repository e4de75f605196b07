"""The generators of censored times and rates, against statsmodels and closed forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.integrate import quad

from sm_extcontrol._core.effects import DIFFERENCE
from sm_extcontrol._core.rows import ModelMatrix
from sm_extcontrol._endpoints.rates import Rate
from sm_extcontrol._endpoints.survival.endpoint import Survival
from sm_extcontrol._planning.population.base import Estimand
from sm_extcontrol._planning.population.event_times import EventTimes
from sm_extcontrol._planning.population.follow_up import Timing
from sm_extcontrol._planning.population.outcomes import Rates
from sm_extcontrol._planning.population.patients import Registry, stratified_assignment


def design(x):
    return ModelMatrix(sm.add_constant(x), ("Intercept", "x"))


def weibull(n=1000):
    rng = np.random.default_rng(0)
    x, end = rng.normal(size=n), rng.uniform(0, 30, n)
    time = 10 * (rng.exponential(size=n) / np.exp(1.2 * x)) ** 0.7
    return np.minimum(time, end), time <= end, x


def generator(time, event, x):
    chance = np.full(len(x), 1 / len(x))
    return EventTimes.fit(Survival(time, event), Registry(design(x), chance), Timing(8, 6, 0.2))[0]


def kaplan_meier(time, event, at):
    curve = sm.SurvfuncRight(time, event)
    return np.append(1, curve.surv_prob)[np.searchsorted(curve.surv_times, at, side="right")]


def test_external_rows_look_like_the_data():
    time, event, x = weibull()
    model, rng, at = generator(time, event, x), np.random.default_rng(1), [2, 5, 10, 20]
    cox = sm.PHReg(time, x[:, None], event).fit().params
    assert_allclose(np.polyfit(x, model.linear, 1)[0], cox, rtol=0.05)
    new = model.draw(rng.integers(len(x), size=50_000), np.zeros(50_000), 0, rng)
    for ends, ended in ((event, new.event), (~event, ~new.event)):
        assert_allclose(
            kaplan_meier(new.endog, ended, at), kaplan_meier(time, ends, at), atol=0.025
        )


def test_marginal_hazards_are_proportional_despite_a_strong_covariate():
    model, rng, n = generator(*weibull()), np.random.default_rng(1), 100_000
    at = np.array([2.0, 5.0, 10.0])
    control = np.exp(-model.baseline.cumulative(at)[:, None] * np.exp(model.linear)).mean(1)
    new = model.draw(rng.integers(1000, size=n), np.full(n, np.log(0.5)), n, rng)
    assert_allclose(kaplan_meier(new.endog, new.event, at), control**0.5, atol=0.006)
    assert_allclose(model.survival(at), control, atol=2e-5)
    assert_allclose(model.events(np.log(0.5)), new.event.mean(), atol=0.005)


def test_exponential_times_have_the_closed_forms():
    time, event = np.array([0, 2, 5, 5, 8.0]), np.array([True, True, False, True, False])
    registry = Registry(ModelMatrix.intercept(5), np.full(5, 0.2))
    model = EventTimes.fit(Survival(time, event), registry, Timing(8, 6, 0.2))[0]
    rate, loss = 3 / 21, -np.log(0.8) / 6  # the event at time zero is given half the least time

    def rmst(hazard):
        return (1 - np.exp(-9 * hazard)) / hazard

    expected = {
        "survival_difference": np.exp(-9 * rate / 2) - np.exp(-9 * rate),
        "rmst_difference": rmst(rate / 2) - rmst(rate),
        "log_rmst_ratio": np.log(rmst(rate / 2) / rmst(rate)),
    }
    for effect, value in expected.items():
        assert model.offset(
            "", value, Estimand({e.name: e for e in Survival.effects}[effect], 9)
        ) == pytest.approx(np.log(0.5))
    by_the_end = quad(lambda end: 1 - np.exp(-(rate + loss) * end), 6, 14)[0] / 8
    assert model.events(0) == pytest.approx(rate / (rate + loss) * by_the_end)
    assert model.median() == pytest.approx(np.log(2) / rate)


@pytest.mark.parametrize("trial", [Timing(), Timing(2, 1, 0.3)])
def test_a_rate_is_total_events_over_total_time(trial):
    rng, n = np.random.default_rng(0), 200_000
    x = rng.normal(size=500)
    exposure = np.exp(-x / 2)  # so that it matters how the rows are weighted
    y = rng.poisson(exposure * np.exp(x / 2) * rng.gamma(2, 1, 500)).astype(float)
    model = Rates.fit(Rate(y, exposure), Registry(design(x), np.full(500, 1 / 500)), trial)[0]
    glm = sm.GLM(y, design(x).matrix, sm.families.Poisson(), exposure=exposure).fit()
    assert_allclose(model.per_unit.linear, design(x).matrix @ glm.params, atol=1e-7)
    offsets = (model.offset("", -1, Estimand(DIFFERENCE)), 0)
    new = [model.draw(rng.integers(500, size=n), np.full(n, each), n, rng) for each in offsets]
    treated, control = (arm.count.sum() / arm.exposure.sum() for arm in new)
    assert treated - control == pytest.approx(-1, abs=0.02)
    assert new[1].count.mean() == pytest.approx(model.events(0), rel=0.01)


def test_large_draws_do_not_overflow_a_default_integer_of_32_bits(monkeypatch):
    arange = np.arange
    monkeypatch.setattr(np, "arange", lambda n, dtype=np.int32: arange(n, dtype=dtype))
    n, rng = 70_000, np.random.default_rng(0)
    strata = np.resize([0, 1], n)
    treated = stratified_assignment(strata, n // 2, rng)[: n // 2]
    assert np.bincount(strata[treated]).tolist() == [n // 4, n // 4]
    sources = Registry(ModelMatrix.intercept(n), np.full(n, 1 / n), strata, ("a", "b"))
    assert np.bincount(strata[sources.external(n, rng)]).tolist() == [n // 2, n // 2]
