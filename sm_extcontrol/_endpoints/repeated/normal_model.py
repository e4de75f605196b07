"""Multivariate normal regression with outcomes missing at random, by maximum likelihood.

Each visit has its own coefficients and the covariance is unstructured, as in an MMRM. Patients are
grouped by their pattern of observed visits, so the cost of a Newton step does not depend on the
number of patients.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.regression.linalg import inverse_root

_MAX_STEPS = 100
_CONVERGED = 1e-14  # the Newton decrement per patient
_SOLVED = 1e-9  # the relative error of an influence
_MAX_ELEMENTS = 20_000_000  # in the patterns' cross products; a fit holds some 7 such arrays
_MAX_ITERATIONS = 1000
# Times the number of patients. It keeps the step finite in a direction that is not identified.
_RIDGE = 1e-11


class Information:
    """The observed information. The expected information is wrong if dropout depends on outcomes.

    ``counts``, ``precision`` and ``products`` have an entry for each pattern of observed visits.
    ``products`` holds the cross products of the terms and the precision-weighted residuals.

    With t visits the matrix has about t^4 / 4 elements, so it is never formed. Conjugate gradients
    need only its product with a direction, which takes t^2 elements for each pattern. A direction
    has the same layout as a gradient: the coefficients' rows, then the covariance's.
    """

    def __init__(self, cov: Array, counts: Array, precision: Array, products: Array) -> None:
        self._q = q = products.shape[1] - len(cov)
        self._precision, self._ridge = precision, _RIDGE * counts.sum()
        self._root = np.linalg.cholesky(cov)
        self._inverse_blocks = self._inverse_visit_information(counts, products)
        self._curvature = products.copy()
        self._curvature[:, q:, q:] -= counts[:, None, None] / 2 * precision

    def solve(self, gradient: Array, tolerance: float) -> tuple[Array, bool]:
        """Solve ``information @ x = gradient`` by conjugate gradients, and say if they converged.

        Where the likelihood is not concave they do not, but x is still a direction of ascent.
        """
        solution, residual = np.zeros_like(gradient), gradient
        direction = self.precondition(residual)
        norm = np.vdot(residual, direction)
        threshold = tolerance**2 * norm
        for iteration in range(_MAX_ITERATIONS):
            if abs(norm) <= threshold:
                return solution, True
            product = self._times(direction)
            curvature = np.vdot(direction, product)
            if curvature <= 0:
                return (solution if iteration else direction), False
            solution = solution + norm / curvature * direction
            residual = residual - norm / curvature * product
            preconditioned = self.precondition(residual)
            previous_norm, norm = norm, np.vdot(residual, preconditioned)
            direction = preconditioned + norm / previous_norm * direction
        return solution, False

    def precondition(self, gradient: Array) -> Array:
        """Solve with the information that would hold if missingness were monotone.

        The likelihood then factors into a regression of each visit on the earlier visits, so the
        information is block diagonal in the coefficients and the covariance's Cholesky factor.
        """
        q, root = self._q, self._root
        by_visit = gradient @ root
        by_visit[q:] = 2 * root.T @ by_visit[q:]
        out = np.einsum("jab,bj->aj", self._inverse_blocks, by_visit) @ root.T
        half = root @ out[q:]
        out[q:] = half + half.T
        return out

    def _times(self, direction: Array) -> Array:
        """Give information @ direction: over patterns, (products - [0, n P / 2]) direction P."""
        out = (self._curvature @ direction @ self._precision).sum(0)
        out[self._q :] = (out[self._q :] + out[self._q :].T) / 2
        return out + self._ridge * direction

    def _inverse_visit_information(self, counts: Array, products: Array) -> Array:
        """Invert the information of each visit's regression, padded to one size with zeros."""
        q, root, size = self._q, self._root, products.shape[1]
        # The share of each visit's innovation that a pattern observes: 1 or 0 if it is monotone.
        observed_share = (self._precision @ root * root).sum(1)
        to_innovations = np.eye(size)
        to_innovations[q:, q:] = root
        grams = (observed_share.T @ products.reshape(len(counts), -1)).reshape(-1, size, size)
        grams = to_innovations.T @ grams @ to_innovations + self._ridge * np.eye(size)
        # Visit j's parameters are q + j regression coefficients, and its log SD at index q + j.
        index, visit_index = np.maximum.outer(np.arange(size), np.arange(size)), np.arange(q, size)
        sd_information = 2 * (counts @ observed_share)[:, None, None] * np.eye(size)
        blocks = np.where(index < visit_index[:, None, None], grams, sd_information)
        return np.linalg.inv(blocks) * (index <= visit_index[:, None, None])


class _Iterate(NamedTuple):
    """Parameter values, with each pattern's statistics. ``u`` is ``precision @ residuals``."""

    coef: Array
    cov: Array
    loglike: float
    precision: Array  # of the observed visits, and zero for the others
    products: Array  # of the terms and u


class Conditional:
    """The distribution of each patient's outcomes, given the patient's observed visits.

    Let P be the inverse covariance of the observed visits, padded with zeros, and let u = P (y -
    coef' z). The conditional mean is coef' z + cov u. A gradient has a row for each term, followed
    by the rows of the covariance.
    """

    def __init__(
        self, z: Array, y: Array, coef: Array, cov: Array, patterns: list[Index], precision: Array
    ) -> None:
        self.coef, self.cov = coef, cov
        self._z, self._patterns, self._precision = z, patterns, precision
        self._u = y - z @ coef
        for rows, pattern_precision in zip(patterns, precision, strict=True):
            self._u[rows] = self._u[rows] @ pattern_precision

    def conditional_mean(self, contrast: Array) -> Array:
        """Give each patient's expected ``y @ contrast``, given the observed visits."""
        return self._z @ (self.coef @ contrast) + self._u @ (self.cov @ contrast)

    def gradient(self, contrast: Array, weight: Array) -> Array:
        """Differentiate ``weight @ conditional_mean(c)`` in the parameters.

        The gradient is the sum over patients of ``weight [z, u] (c - P cov c)'``.
        """
        both = np.hstack([self._z, self._u])
        totals = np.array([weight[rows] @ both[rows] for rows in self._patterns])
        return totals.T @ (contrast - self._precision @ (self.cov @ contrast))

    def given(self, y: Array) -> "Conditional":
        """Condition on the outcomes ``y`` (NaN where missing), with the same parameters."""
        observed = ~np.isnan(y)
        patterns = _patterns(observed)
        _require_memory(len(patterns), *self.coef.shape)
        precision = padded_inverse(self.cov, observed[[rows[0] for rows in patterns]])
        known = np.where(observed, y, 0.0)
        return Conditional(self._z, known, self.coef, self.cov, patterns, precision)


def padded_inverse(cov: Array, observed: Mask) -> Array:
    """Invert the covariance of the ``observed`` visits, and put zeros for the other visits.

    ``observed`` may hold one pattern or a row for each of several.
    """
    pairs = observed[..., :, None] & observed[..., None, :]
    return np.linalg.inv(np.where(pairs, cov, np.eye(len(cov)))) * pairs


class NormalFit(Conditional):
    """A fitted model, given the outcomes that it was fitted to."""

    def __init__(
        self, z: Array, y: Array, patterns: list[Index], maximum: _Iterate, information: Information
    ) -> None:
        super().__init__(z, y, maximum.coef, maximum.cov, patterns, maximum.precision)
        self._information = information

    def influence(self, gradient: Array) -> Array | None:
        """Give each patient's influence, per unit of weight, on a function of the parameters.

        The influence is ``score' information^-1 gradient``. A patient's score is z u' for the
        coefficients and (u u' - P) / 2 for the covariance. Gives None if the fit is not at a proper
        maximum of the likelihood.
        """
        q = len(self.coef)
        gradient = np.vstack([gradient[:q], (gradient[q:] + gradient[q:].T) / 2])
        change, solved = self._information.solve(gradient, _SOLVED)
        if not solved:
            return None
        influence = np.einsum("ij,ij->i", self._z @ change[:q] + self._u @ change[q:] / 2, self._u)
        traces = np.einsum("pij,ij->p", self._precision, change[q:])
        for rows, trace in zip(self._patterns, traces, strict=True):
            influence[rows] -= trace / 2
        return influence


def fit_normal(z: Array, y: Array, cov: Array, weight: Array) -> NormalFit | None:
    """Fit y ~ N(coef' z, cov) by weighted maximum likelihood; None if there is no maximum.

    The search starts from ``cov`` and coefficients of zero. ``y`` has NaN where it is missing, and
    should have an SD near one. Each patient contributes the density of the observed visits.
    """
    observed = ~np.isnan(y)
    patterns, y = _patterns(observed), np.where(observed, y, 0.0)
    _require_memory(len(patterns), z.shape[1], y.shape[1])
    maximum = _Likelihood(z, y, weight, observed, patterns).maximize(cov)
    return None if maximum is None else NormalFit(z, y, patterns, *maximum)


def _patterns(observed: Mask) -> list[Index]:
    """Group the rows by their pattern of observed visits."""
    keys = np.packbits(observed, axis=1)
    order = np.lexsort(keys.T)
    return np.split(order, np.flatnonzero((np.diff(keys[order], axis=0) != 0).any(1)) + 1)


def _require_memory(patterns: int, terms: int, visits: int) -> None:
    most = _MAX_ELEMENTS // (terms + visits) ** 2
    if patterns > most:
        raise EstimationError(
            f"The patients have {patterns:,} different patterns of missed visits, and a model of "
            f"{visits} visits and {terms} terms has room for {most:,}.",
            "Keep fewer visits with `subset`, or average them within windows.",
        )


class _Likelihood:
    def __init__(
        self, z: Array, y: Array, weight: Array, observed: Mask, patterns: list[Index]
    ) -> None:
        self._q = z.shape[1]
        self._counts = np.array([weight[rows].sum() for rows in patterns])
        masks = observed[[rows[0] for rows in patterns]]
        self._pairs = masks[:, :, None] & masks[:, None, :]
        both = np.hstack([z, y]) * np.sqrt(weight)[:, None]
        self._cross = np.array([both[rows].T @ both[rows] for rows in patterns])

    def maximize(self, cov: Array) -> tuple[_Iterate, Information] | None:
        """Maximize by Newton's method with step halving; None if it does not converge."""
        q, n = self._q, self._counts.sum()
        current = self._evaluate(np.zeros((q, len(cov))), cov)
        for _ in range(_MAX_STEPS):
            if current is None:
                break
            score = current.products[:, :, q:].sum(0)
            score[q:] = (score[q:] - np.einsum("p,pij->ij", self._counts, current.precision)) / 2
            information = Information(
                current.cov, self._counts, current.precision, current.products
            )
            decrement = np.vdot(score, information.precondition(score)) / n
            if abs(decrement) < _CONVERGED:
                return current, information
            if decrement < 0:
                break  # rounding error, as the covariance approaches a singular one
            # A step far from the maximum need not be exact.
            step, _ = information.solve(score, min(0.1, np.sqrt(decrement)))
            current = self._line_search(current, step)
        return None

    def _line_search(self, current: _Iterate, step: Array) -> _Iterate | None:
        """Halve ``step`` until the log likelihood does not decrease."""
        floor = current.loglike - 1e-12 * self._counts.sum()
        for halvings in range(30):
            part = step / 2**halvings
            candidate = self._evaluate(
                current.coef + part[: self._q], current.cov + part[self._q :]
            )
            if candidate and candidate.loglike >= floor:
                return candidate
        return None

    def _evaluate(self, coef: Array, cov: Array) -> _Iterate | None:
        """Evaluate the log likelihood, ``-sum(weight (log det cov + r' P r)) / 2``.

        Each patient's covariance and residuals r are those of the observed visits. Gives None if
        the covariance is nearly singular.
        """
        root, q = inverse_root(cov), self._q
        if root is None or np.abs(root).max() > 1e5:
            return None
        padded = np.where(self._pairs, cov, np.eye(len(cov)))
        precision = np.linalg.inv(padded) * self._pairs
        to_residuals = np.eye(q + len(cov))
        to_residuals[:q, q:] = -coef
        products = to_residuals.T @ self._cross @ to_residuals
        squares = np.sum(precision * products[:, q:, q:])
        loglike = -(self._counts @ np.linalg.slogdet(padded)[1] + squares) / 2
        products[:, :, q:] = products[:, :, q:] @ precision
        products[:, q:] = precision @ products[:, q:]
        return _Iterate(coef, cov, loglike, precision, products)
