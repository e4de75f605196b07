"""The posterior, against brute-force integration of prior times likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ...examples import model, trial
from ...independent import EFFECTS


def check(found, effect, treated, control, mass, borrowing):
    """Compare with a posterior held as a mass on a grid of the two means."""
    values = (EFFECTS[effect](treated[:, None], control) + 0 * mass).ravel()
    mass = mass.ravel() / mass.sum()
    mean = values @ mass
    sd = np.sqrt((values - mean) ** 2 @ mass)
    assert_allclose([found.estimate, found.std_err], [mean, sd], atol=1e-4 * sd)
    assert_allclose(found.weight, borrowing, atol=1e-4)
    # A grid gives a tail only to about the mass of one of its lines.
    tails = [mass[values < found.ci_lower].sum(), mass[values > found.ci_upper].sum()]
    assert_allclose(tails, 0.025, atol=1e-3)


@pytest.mark.parametrize("drift", [-0.2, 0.5])
@pytest.mark.parametrize("effect", ["difference", "log_ratio", "control_mean"])
def test_continuous(drift, effect):
    data = trial(n_trial=40, drift=drift)
    found = model(data, "Y ~ x1").fit(effect).dynamic_borrowing(prior_weight=0.3)
    own, external = data.query("S == 1"), data.query("S == 0").Y
    x, y, a = (own.x1 - own.x1.mean()).to_numpy(), own.Y.to_numpy(), own.A.to_numpy()
    treated = y[a == 1].mean() + np.linspace(-3, 3, 701)
    control = y[a == 0].mean() + np.linspace(-3, 3, 2003)
    # With flat priors on the slope and on sigma, both integrate out to a power of the
    # least residual sum of squares.
    project = np.eye(len(y)) - np.outer(x, x) / (x @ x)
    basis = np.column_stack([y, a, 1 - a])
    g = basis.T @ project @ basis
    one, zero = treated[:, None], control
    squares = g[0, 0] - 2 * g[0, 1] * one - 2 * g[0, 2] * zero + 2 * g[1, 2] * one * zero
    likelihood = (squares + g[1, 1] * one**2 + g[2, 2] * zero**2) ** (-(len(y) - 2) / 2)
    informed = 0.3 * stats.norm.pdf(control, external.mean(), external.sem())
    vague = 0.7 * stats.norm.pdf(control, y[a == 0].mean(), 10 * own.Y.std())
    mass = likelihood * (informed + vague)
    check(found, effect, treated, control, mass, (likelihood * informed).sum() / mass.sum())


@pytest.mark.parametrize("drift", [0.0, 0.9])
@pytest.mark.parametrize(
    ("family", "effect"),
    [("binomial", effect) for effect in EFFECTS]
    + [("poisson", "difference"), ("poisson", "log_ratio")],
)
def test_binary_and_count(family, effect, drift):
    data = trial(family, n_trial=60, drift=drift)
    found = model(data, "Y ~ 1", family=family).fit(effect).dynamic_borrowing()
    if family == "binomial":
        top, likelihood, prior = 1, stats.bernoulli, stats.uniform
    else:
        top, likelihood, prior = 6, stats.poisson, stats.expon(scale=data.query("S == 1").Y.mean())
    treated, control = (top * (np.arange(n) + 0.5) / n for n in (701, 2003))

    def chance(rows, grid):
        log = likelihood.logpmf(data.query(rows).Y.to_numpy()[:, None], grid).sum(0)
        return np.exp(log - log.max())

    informed = prior.pdf(control) * chance("S == 0", control)
    informed /= informed.sum() * top / len(control)
    own = chance("S > A", control)
    mixture = own * (informed + prior.pdf(control))
    mass = np.outer(prior.pdf(treated) * chance("A == 1", treated), mixture)
    check(found, effect, treated, control, mass, own @ informed / mixture.sum())


def test_conflict_turns_borrowing_off():
    alike, apart = (model(trial(drift=d)).fit().dynamic_borrowing().weight for d in (0, 3))
    assert apart < 1e-6 < 0.5 < alike
