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
_SMALLEST_EIGENVALUE = 0.01  # of the starting correlation matrix
_BATCH_CELLS = 500_000  # limits the memory of one batch's conditional covariances


class NormalModel(NamedTuple):
    mean: Array
    cov: Array
    converged: bool = True


class _Batch(NamedTuple):
    """Rows that lack the same number of values, so that their matrices can be stacked."""

    rows: Index
    patterns: Index  # a row for each distinct pattern, which lists its missing columns
    pattern_of_row: Index


class IncompleteData:
    """A matrix with NaN for its missing values, sorted into patterns for the E-step."""

    def __init__(self, x: Array) -> None:
        self.observed = ~np.isnan(x)
        self.values = np.where(self.observed, x, 0.0)
        self._batches = list(_batches(~self.observed))

    def expect(self, mean: Array, cov: Array) -> tuple[Array, Array]:
        """Give each row's ``E[x - mean | observed]``, and the sum of ``Var[x | observed]``.

        With P the inverse of ``cov``, m a row's missing columns and o its observed columns, the
        conditional variance is ``V = inv(P[m, m])``, and the mean is ``-V P[m, o] (x - mean)[o]``.
        """
        p, precision = len(mean), np.linalg.inv(cov)
        deviation = (self.values - mean) * self.observed
        score, total_variance = deviation @ precision, np.zeros(p * p)
        for rows, patterns, pattern_of_row in self._batches:
            cells = patterns[:, :, None] * p + patterns[:, None, :]
            variance = np.linalg.inv(precision.take(cells))
            gaps = rows[:, None], patterns[pattern_of_row]
            deviation[gaps] = -np.einsum("ijk,ik->ij", variance[pattern_of_row], score[gaps])
            weighted = variance * np.bincount(pattern_of_row)[:, None, None]
            total_variance += np.bincount(cells.ravel(), weighted.ravel(), p * p)
        return deviation, total_variance.reshape(p, p)


def _batches(missing: Mask) -> Iterator[_Batch]:
    """Group the incomplete rows by how many values they lack, and find each group's patterns."""
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    keys = packed.view(f"S{packed.shape[1]}").ravel()
    n_missing = missing.sum(axis=1)
    for k in np.unique(n_missing[n_missing > 0]).tolist():
        alike, size = np.flatnonzero(n_missing == k), max(_BATCH_CELLS // k**2, 1)
        for start in range(0, len(alike), size):
            rows = alike[start : start + size]
            _, first, pattern = np.unique(keys[rows], return_index=True, return_inverse=True)
            yield _Batch(rows, np.nonzero(missing[rows[first]])[1].reshape(-1, k), pattern)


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


def predict_missing(x: Array, source: Index) -> tuple[Array, bool]:
    """Replace each NaN by its linear prediction from the row's observed values.

    Every column needs an observed value. The sources share a covariance matrix, and each has its
    own mean. A prediction is kept within its column's observed range. Also say if EM converged.
    """
    missing = np.isnan(x)
    if not missing.any():
        return x, True
    low, high = np.nanmin(x, axis=0), np.nanmax(x, axis=0)
    predicted, varies, converged = np.tile(low, (len(x), 1)), low < high, True
    if missing[:, varies].any():
        varying = x[:, varies]
        centre, scale = np.nanmean(varying, axis=0), np.nanstd(varying, axis=0)
        standardized, converged = _conditional_means((varying - centre) / scale, source)
        predicted[:, varies] = centre + scale * standardized
    return np.where(missing, np.clip(predicted, low, high), x), converged


def _conditional_means(z: Array, source: Index) -> tuple[Array, bool]:
    """Give ``E[z | observed, source]`` for standardized columns, and say if EM converged."""
    data = IncompleteData(z)
    model = fit_normal(data)
    if not np.ptp(source):
        return model.mean + data.expect(model.mean, model.cov)[0], model.converged
    expected, order = np.empty_like(z), np.argsort(source, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(source[order])) + 1):
        own = IncompleteData(z[rows])
        mean = source_mean(own, model)
        expected[rows] = mean + own.expect(mean, model.cov)[0]
    return expected, model.converged
