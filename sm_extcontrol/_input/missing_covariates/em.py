"""Linear predictions of missing values, from a multivariate normal model that is fitted by EM.

The algorithm is that of Little and Rubin (2019, section 11.2), with the ridge prior of Schafer
(1997, section 5.2.3). Only means and covariances are used, so the data need not be normal. Neither
SciPy nor statsmodels has it: statsmodels' MICE draws random values.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask

# The ridge prior counts as this many patients whose covariates are uncorrelated.
PRIOR_PATIENTS = 1.0
TOLERANCE = 0.03  # in standard errors
MOST_ITERATIONS = 500
# EM uses a sample of a large table, with at least this many values of each column. The standard
# error of a correlation is then about 0.015.
ENOUGH_VALUES = 5_000
_SMALLEST_EIGENVALUE = 0.01  # of the starting correlation matrix
_BATCH_CELLS = 500_000  # limits the memory of one batch's conditional covariances


class NormalModel(NamedTuple):
    mean: Array
    cov: Array
    converged: bool = True


def _batches(missing: Mask) -> Iterator[tuple[Index, Index]]:
    """Group the rows that lack equally many values, so that their matrices can be stacked.

    Yield each group's rows, and a matrix that lists each row's missing columns.
    """
    n_missing = missing.sum(axis=1)
    for k in np.unique(n_missing[n_missing > 0]).tolist():
        alike, size = np.flatnonzero(n_missing == k), max(_BATCH_CELLS // k**2, 1)
        for start in range(0, len(alike), size):
            rows = alike[start : start + size]
            yield rows, np.nonzero(missing[rows])[1].reshape(-1, k)


def conditional_means(x: Array, mean: Array, cov: Array) -> Array:
    """Replace each NaN by its expectation, given the row's observed values.

    With P the inverse of ``cov``, m a row's missing columns and o its observed columns, that is
    ``mean[m] - inv(P[m, m]) P[m, o] (x - mean)[o]``.
    """
    missing, precision = np.isnan(x), np.linalg.inv(cov)
    deviation = np.where(missing, 0.0, x - mean)
    score = deviation @ precision
    for rows, columns in _batches(missing):
        block, gaps = precision.take(_cells(columns, len(mean))), (rows[:, None], columns)
        deviation[gaps] = -np.linalg.solve(block, score[gaps][:, :, None])[:, :, 0]
    return mean + deviation


def _cells(columns: Index, p: int) -> Index:
    """Give the flat positions of the block of a p by p matrix for each row of ``columns``."""
    return columns[:, :, None] * p + columns[:, None, :]


class IncompleteData:
    """A matrix with NaN for its missing values, sorted into patterns for the E-step."""

    def __init__(self, x: Array) -> None:
        self.observed = ~np.isnan(x)
        self.values = np.where(self.observed, x, 0.0)
        self._batches = []
        for rows, columns in _batches(~self.observed):
            # As strings of bytes, the patterns sort far faster than by np.unique(axis=0).
            keys = np.frombuffer(columns.tobytes(), f"S{columns[0].nbytes}")
            _, first, pattern_of_row = np.unique(keys, return_index=True, return_inverse=True)
            self._batches.append((rows, columns[first], pattern_of_row))

    def expect(self, mean: Array, cov: Array) -> tuple[Array, Array]:
        """Give each row's ``E[x - mean | observed]``, and the sum of ``Var[x | observed]``.

        The means are those of ``conditional_means``, and in its notation the variance is
        ``inv(P[m, m])``. It is computed once for each pattern of missing columns.
        """
        p, precision = len(mean), np.linalg.inv(cov)
        deviation = (self.values - mean) * self.observed
        score, total_variance = deviation @ precision, np.zeros(p * p)
        for rows, patterns, pattern_of_row in self._batches:
            cells = _cells(patterns, p)
            variance = np.linalg.inv(precision.take(cells))
            gaps = rows[:, None], patterns[pattern_of_row]
            deviation[gaps] = -np.einsum("ijk,ik->ij", variance[pattern_of_row], score[gaps])
            weighted = variance * np.bincount(pattern_of_row)[:, None, None]
            total_variance += np.bincount(cells.ravel(), weighted.ravel(), p * p)
        return deviation, total_variance.reshape(p, p)


def fit_normal(data: IncompleteData, tolerance: float = TOLERANCE) -> NormalModel:
    """Estimate the mean and covariance of standardized columns by EM.

    Each M-step gives ``cov = (expected cross-products + v I) / (n + v)``, where v is
    ``PRIOR_PATIENTS``. The prior keeps ``cov`` invertible when columns are collinear.

    If a share f of a column is observed, its standard errors are about ``1 / sqrt(n f)``, and an
    iteration covers about f of the remaining distance. So that distance is within ``tolerance``
    standard errors once a step is under ``tolerance * sqrt(f / n)``.
    """
    n, p = data.values.shape
    smallest_step = tolerance * np.sqrt(data.observed.mean(axis=0).min() / n)
    mean, cov = np.zeros(p), _pairwise_correlation(data)
    for _ in range(MOST_ITERATIONS):
        deviation, variance = data.expect(mean, cov)
        shift = deviation.mean(axis=0)
        cross_products = deviation.T @ deviation - n * np.outer(shift, shift) + variance
        updated = (cross_products + PRIOR_PATIENTS * np.eye(p)) / (n + PRIOR_PATIENTS)
        step = max(np.abs(shift).max(), np.abs(updated - cov).max())
        mean, cov = mean + shift, updated
        if step < smallest_step:
            return NormalModel(mean, cov)
    return NormalModel(mean, cov, converged=False)


def _pairwise_correlation(data: IncompleteData) -> Array:
    """Give starting values: each pair's available-case correlation, made positive definite."""
    observed = data.observed.astype(float)
    n_pairs = observed.T @ observed
    values, vectors = np.linalg.eigh(data.values.T @ data.values / (n_pairs + PRIOR_PATIENTS))
    return vectors * np.maximum(values, _SMALLEST_EIGENVALUE) @ vectors.T


def source_mean(data: IncompleteData, pooled: NormalModel) -> Array:
    """Estimate one source's mean by generalized least squares, given the pooled covariance.

    One pseudo-patient is added at the pooled mean. A covariate that the source never records thus
    gets the mean that the pooled regression predicts from the source's other covariates. With s
    and V the sums of the conditional deviations and variances, the mean moves from the pooled mean
    by ``inv((n + 1) I - V inv(cov)) s``.
    """
    n, p = data.values.shape
    deviation, variance = data.expect(pooled.mean, pooled.cov)
    information = (n + 1) * np.eye(p) - variance @ np.linalg.inv(pooled.cov)
    return pooled.mean + np.linalg.solve(information, deviation.sum(axis=0))


def systematic_sample(z: Array) -> Array:
    """Keep every k-th row, with k as large as leaves about ``ENOUGH_VALUES`` of each column.

    The rows are first sorted by their sums, so the sample does not depend on their order.
    """
    n_observed = (~np.isnan(z)).sum(axis=0)
    k = min(n_observed[n_observed > 0], default=0) // ENOUGH_VALUES
    return z if k < 2 else z[np.argsort(np.nansum(z, axis=1), kind="stable")[k // 2 :: k]]


def predict_missing(x: Array, source: Index) -> tuple[Array, bool]:
    """Replace each NaN by its linear prediction from the row's observed values.

    Every column needs an observed value. The sources share a covariance matrix, and each has its
    own mean. A prediction is kept within its column's observed range. Also say if EM converged.
    """
    missing = np.isnan(x)
    if not missing.any():
        return x, True
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    predicted, varies, converged = np.tile(low, (len(x), 1)), low < high, True
    if missing[:, varies].any():
        varying = x[:, varies]
        centre, scale = np.nanmean(varying, axis=0), np.nanstd(varying, axis=0)
        standardized, converged = _predict_standardized((varying - centre) / scale, source)
        predicted[:, varies] = centre + scale * standardized
    return np.where(missing, np.clip(predicted, low, high), x), converged


def _predict_standardized(z: Array, source: Index) -> tuple[Array, bool]:
    """Give ``E[z | observed, source]`` for standardized columns, and say if EM converged."""
    model = fit_normal(IncompleteData(systematic_sample(z)))
    if not np.ptp(source):
        return conditional_means(z, model.mean, model.cov), model.converged
    expected, order = np.empty_like(z), np.argsort(source, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(source[order])) + 1):
        mean = source_mean(IncompleteData(systematic_sample(z[rows])), model)
        expected[rows] = conditional_means(z[rows], mean, model.cov)
    return expected, model.converged
