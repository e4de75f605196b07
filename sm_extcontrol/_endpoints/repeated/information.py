"""Solve equations in a normal model's observed information, without forming it.

With t visits that matrix has some t^4 / 4 elements. Its product with a direction needs only
each pattern's t^2, and conjugate gradients need only that product. A direction, like a
gradient, is one matrix: a row for each term's coefficients, and the covariance below them.
"""

import numpy as np

from ..._common.arrays import Array

_MAX_ITERATIONS = 1000
# Of the number of patients. It keeps a direction that the data does not determine finite.
_RIDGE = 1e-11


class Information:
    """The observed information; the expected one is wrong when dropout follows outcomes.

    ``counts``, ``precision`` and ``products`` have an entry for each pattern of visits. The
    last holds the cross products of the terms and of the residuals times the precision.
    """

    def __init__(self, cov: Array, counts: Array, precision: Array, products: Array) -> None:
        self._q = q = products.shape[1] - len(cov)
        self._precision, self._ridge = precision, _RIDGE * counts.sum()
        self._root = np.linalg.cholesky(cov)
        self._breads = self._visit_breads(counts, products)
        self._curvature = products.copy()
        self._curvature[:, q:, q:] -= counts[:, None, None] / 2 * precision

    def solve(self, gradient: Array, tolerance: float) -> tuple[Array, bool]:
        """Give the inverse information times ``gradient``, and whether it was reached.

        Where the likelihood is not concave it is not, but the answer still points uphill.
        """
        solution, residual = np.zeros_like(gradient), gradient
        direction = self.approximate(residual)
        size = np.vdot(residual, direction)
        small = tolerance**2 * size
        for iteration in range(_MAX_ITERATIONS):
            if abs(size) <= small:
                return solution, True
            product = self._times(direction)
            curvature = np.vdot(direction, product)
            if curvature <= 0:
                return (solution if iteration else direction), False
            solution = solution + size / curvature * direction
            residual = residual - size / curvature * product
            ahead = self.approximate(residual)
            before, size = size, np.vdot(residual, ahead)
            direction = ahead + size / before * direction
        return solution, False

    def approximate(self, gradient: Array) -> Array:
        """Solve as if no patient had a gap before their last visit.

        The model is then a regression of each visit on the earlier ones, and those are
        independent. Its parameters are the changes in the covariance's Cholesky root.
        """
        q, root = self._q, self._root
        by_visit = gradient @ root
        by_visit[q:] = 2 * root.T @ by_visit[q:]
        out = np.einsum("jab,bj->aj", self._breads, by_visit) @ root.T
        half = root @ out[q:]
        out[q:] = half + half.T
        return out

    def _times(self, direction: Array) -> Array:
        out = (self._curvature @ direction @ self._precision).sum(0)
        out[self._q :] = (out[self._q :] + out[self._q :].T) / 2
        return out + self._ridge * direction

    def _visit_breads(self, counts: Array, products: Array) -> Array:
        """Invert the information of each visit's regression, padded to one size with zeros."""
        q, root, size = self._q, self._root, products.shape[1]
        # How much of each visit's surprise a pattern shows: 1 or 0, unless it has gaps.
        shown = (self._precision @ root * root).sum(1)
        to_surprises = np.eye(size)
        to_surprises[q:, q:] = root
        grams = (shown.T @ products.reshape(len(counts), -1)).reshape(-1, size, size)
        grams = to_surprises.T @ grams @ to_surprises + self._ridge * np.eye(size)
        # Visit j is regressed on what comes before place q + j, which holds its log SD.
        place, own = np.maximum.outer(np.arange(size), np.arange(size)), np.arange(q, size)
        for_sd = 2 * (counts @ shown)[:, None, None] * np.eye(size)
        blocks = np.where(place < own[:, None, None], grams, for_sd)
        return np.linalg.inv(blocks) * (place <= own[:, None, None])
