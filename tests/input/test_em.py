"""The EM algorithm behind missing="impute", against closed forms and a direct maximization."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from sm_extcontrol._input.missing_covariates import em

COV = np.array([[1.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 1.0]])


def incomplete(n, seed=0, share=0.3):
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal(np.zeros(3), COV, n)
    return x, np.where(rng.random(x.shape) < share, np.nan, x)


def test_conditional_moments_are_the_textbook_ones():
    z, mean = incomplete(60, share=0.5)[1], np.array([0.2, -0.1, 0.4])
    expected, variance = z.copy(), np.zeros((3, 3))
    for row in expected:
        m, o = np.isnan(row), ~np.isnan(row)
        slopes = COV[np.ix_(m, o)] @ np.linalg.inv(COV[np.ix_(o, o)])
        row[m] = mean[m] + slopes @ (row[o] - mean[o])
        variance[np.ix_(m, m)] += COV[np.ix_(m, m)] - slopes @ COV[np.ix_(o, m)]
    deviation, total = em.IncompleteData(z).expect(mean, COV)
    assert_allclose(mean + deviation, expected, atol=1e-12)
    assert_allclose(total, variance, atol=1e-12)
    assert_allclose(em.conditional_means(z, mean, COV), expected, atol=1e-12)


@pytest.mark.qualification
def test_em_finds_the_maximum_of_the_penalized_likelihood():
    z = incomplete(80)[1]
    patterns = [each for each in np.unique(~np.isnan(z), axis=0) if each.any()]
    groups = [(o, z[(~np.isnan(z) == o).all(1)][:, o]) for o in patterns]

    def moments(theta):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = theta[3:]
        return theta[:3], root @ root.T

    def deviance(theta):
        mean, cov = moments(theta)
        total = np.linalg.slogdet(cov)[1] + np.trace(np.linalg.inv(cov))  # of one prior patient
        for o, values in groups:
            block, residual = cov[np.ix_(o, o)], values - mean[o]
            total += len(values) * np.linalg.slogdet(block)[1]
            total += np.sum(residual @ np.linalg.inv(block) * residual)
        return total

    mean, cov = moments(minimize(deviance, [0, 0, 0, 1, 0, 1, 0, 0, 1]).x)
    exact = em.fit_normal(em.IncompleteData(z), tolerance=1e-6)
    assert_allclose(exact.mean, mean, atol=1e-5)
    assert_allclose(exact.cov, cov, atol=1e-5)
    assert_allclose(em.fit_normal(em.IncompleteData(z)).cov, cov, atol=0.1 / np.sqrt(len(z)))


def test_a_sources_mean_is_generalized_least_squares():
    z, pooled = incomplete(25)[1] + 0.5, em.NormalModel(np.array([0.1, 0.0, -0.2]), COV)
    z[:, 0] = np.nan
    information, score = np.zeros((3, 3)), np.zeros(3)
    for row in (*z, pooled.mean):
        o = ~np.isnan(row)
        weight = np.linalg.inv(COV[np.ix_(o, o)])
        information[np.ix_(o, o)] += weight
        score[o] += weight @ row[o]
    mean = em.source_mean(em.IncompleteData(z), pooled)
    assert_allclose(mean, np.linalg.solve(information, score))


def test_each_source_keeps_its_own_mean():
    x, z = incomplete(3000)
    source = np.arange(len(x)) % 3
    shift = np.array([[0, 0, 0], [1.0, 0, 0], [0, -1.0, 0]])[source]
    filled, _ = em.predict_missing(z + shift, source)
    for k in range(3):
        assert_allclose(filled[source == k].mean(0), (x + shift)[source == k].mean(0), atol=0.05)


def test_gaps_at_random_leave_no_bias_where_the_observed_mean_has_one():
    x = incomplete(4000)[0]
    z = x.copy()
    z[x[:, 1] > 0.3, 0] = np.nan
    filled, converged = em.predict_missing(z, np.zeros(len(z), int))
    assert converged and np.nanmean(z[:, 0]) < -0.3
    assert filled[:, 0].mean() == pytest.approx(x[:, 0].mean(), abs=0.04)


def test_a_large_table_is_sampled_whatever_its_order(monkeypatch):
    z, source = incomplete(6000)[1], np.zeros(6000, int)
    whole = em.predict_missing(z, source)[0]
    monkeypatch.setattr(em, "ENOUGH_VALUES", 1000)
    assert len(em.systematic_sample(z)) == 1500
    sampled = em.predict_missing(z, source)[0]
    assert np.std(sampled - whole) < 0.03
    assert_allclose(em.predict_missing(z[::-1], source)[0][::-1], sampled, atol=1e-9)
    z[1500:, 0] = np.nan  # a column with few values keeps every row
    assert len(em.systematic_sample(z)) == len(z)


def test_units_constants_and_copies_do_no_harm():
    x, z = incomplete(200)
    source = np.zeros(len(z), int)
    filled = em.predict_missing(z, source)[0]
    scale, origin = np.array([1e-6, -3.0, 1e9]), np.array([0.0, 2000.0, 0.0])
    again = em.predict_missing(z * scale + origin, source)[0]
    assert_allclose((again - origin) / scale, filled, atol=1e-8)
    assert (filled >= np.nanmin(z, 0)).all() and (filled <= np.nanmax(z, 0)).all()

    wider = np.column_stack([z, 2 * x[:, 0], np.where(np.isnan(z[:, 1]), np.nan, 7.0)])
    filled = em.predict_missing(wider, source)[0]
    assert_allclose(filled[:, 0], x[:, 0].clip(np.nanmin(z[:, 0]), np.nanmax(z[:, 0])), atol=0.05)
    assert (filled[:, 4] == 7).all()


def test_a_prediction_stays_within_the_observed_range():
    x = np.arange(20.0)
    z = np.column_stack([x, np.where(x < 15, x, np.nan)])
    assert (em.predict_missing(z, np.zeros(20, int))[0][17:, 1] == 14).all()
