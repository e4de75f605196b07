"""A multivariate normal regression with outcomes missing at random, by maximum likelihood.

Each visit has its own coefficients and the covariance is unstructured, as in an MMRM. Rows
are grouped by which visits they have, so a step of the fit does not grow with the rows.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.regression.linalg import inverse_root

_MAX_STEPS = 100
_CONVERGED = 1e-14  # for each patient, twice the log likelihood that a step would still gain
_SOLVED = 1e-9  # the relative error of an influence
_MOST_NUMBERS = 20_000_000  # in the patterns' cross products; a fit holds some 7 such arrays
_MAX_ITERATIONS = 1000
# Of the number of patients. It keeps a direction that the data does not determine finite.
_RIDGE = 1e-11


class Information:
    """The observed information; the expected one is wrong when dropout follows outcomes.

    ``counts``, ``precision`` and ``products`` have an entry for each pattern of visits. The
    last holds the cross products of the terms and of the residuals times the precision.

    With t visits the matrix has some t^4 / 4 elements, so it is never formed. Its product with a
    direction needs only each pattern's t^2, and conjugate gradients need only that product. A
    direction is laid out as a gradient is.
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
        """Give information @ direction: over patterns, (products - [0, n P / 2]) direction P."""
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


class _Point(NamedTuple):
    """Parameters, with each pattern's terms. ``u`` is a row's residuals times ``precision``."""

    coef: Array
    cov: Array
    loglike: float
    precision: Array  # of the visits seen, and zero for the others
    products: Array  # of the terms and u


class Conditional:
    """Each row's outcomes given those that it has. A gradient has the terms' rows, then cov's.

    With P the inverse covariance of a row's own visits, padded with zeros, and
    u = P (y - coef' z), its expected outcomes are coef' z + cov u.
    """

    def __init__(
        self, z: Array, y: Array, coef: Array, cov: Array, patterns: list[Index], precision: Array
    ) -> None:
        self.coef, self.cov = coef, cov
        self._z, self._patterns, self._precision = z, patterns, precision
        self._u = y - z @ coef
        for rows, own in zip(patterns, precision, strict=True):
            self._u[rows] = self._u[rows] @ own

    def expected(self, contrast: Array) -> Array:
        """Give each row's expected ``y @ contrast``, given the visits that it has."""
        return self._z @ (self.coef @ contrast) + self._u @ (self.cov @ contrast)

    def gradient(self, contrast: Array, weight: Array) -> Array:
        """Differentiate ``weight @ expected(contrast)``: sum of weight [z, u] (c - P cov c)'."""
        both = np.hstack([self._z, self._u])
        totals = np.array([weight[rows] @ both[rows] for rows in self._patterns])
        return totals.T @ (contrast - self._precision @ (self.cov @ contrast))

    def given(self, y: Array) -> "Conditional":
        """Keep the parameters, but know the outcomes ``y``, which has NaN where missing."""
        seen = ~np.isnan(y)
        patterns = _patterns(seen)
        _require_room(len(patterns), *self.coef.shape)
        precision = padded_inverse(self.cov, seen[[rows[0] for rows in patterns]])
        known = np.where(seen, y, 0.0)
        return Conditional(self._z, known, self.coef, self.cov, patterns, precision)


def padded_inverse(cov: Array, seen: Mask) -> Array:
    """Invert the covariance of the visits ``seen``, which may be many sets; the rest is zero."""
    pairs = seen[..., :, None] & seen[..., None, :]
    return np.linalg.inv(np.where(pairs, cov, np.eye(len(cov)))) * pairs


class NormalFit(Conditional):
    """A fitted model, given the outcomes that it was fitted to."""

    def __init__(
        self, z: Array, y: Array, patterns: list[Index], at: _Point, information: Information
    ) -> None:
        super().__init__(z, y, at.coef, at.cov, patterns, at.precision)
        self._information = information

    def pull(self, gradient: Array) -> Array | None:
        """Give each row's influence on a function of the parameters, for a unit of its weight.

        That is score' information^-1 gradient, where the row's score is z u' for the
        coefficients and (u u' - P) / 2 for the covariance. There is none if the likelihood has
        no proper maximum here.
        """
        q = len(self.coef)
        gradient = np.vstack([gradient[:q], (gradient[q:] + gradient[q:].T) / 2])
        change, solved = self._information.solve(gradient, _SOLVED)
        if not solved:
            return None
        pull = np.einsum("ij,ij->i", self._z @ change[:q] + self._u @ change[q:] / 2, self._u)
        traces = np.einsum("pij,ij->p", self._precision, change[q:])
        for rows, trace in zip(self._patterns, traces, strict=True):
            pull[rows] -= trace / 2
        return pull


def fit_normal(z: Array, y: Array, cov: Array, weight: Array) -> NormalFit | None:
    """Maximize the weighted likelihood from ``cov`` and coefficients of zero, if that can be done.

    The model is y ~ N(coef' z, cov), and each row counts with the density of its own visits.
    ``y`` has NaN where missing. Give it on a scale near one.
    """
    seen = ~np.isnan(y)
    patterns, y = _patterns(seen), np.where(seen, y, 0.0)
    _require_room(len(patterns), z.shape[1], y.shape[1])
    maximum = _Likelihood(z, y, weight, seen, patterns).maximize(cov)
    return None if maximum is None else NormalFit(z, y, patterns, *maximum)


def _patterns(seen: Mask) -> list[Index]:
    """Group the rows by which visits they have."""
    keys = np.packbits(seen, axis=1)
    order = np.lexsort(keys.T)
    return np.split(order, np.flatnonzero((np.diff(keys[order], axis=0) != 0).any(1)) + 1)


def _require_room(patterns: int, terms: int, visits: int) -> None:
    most = _MOST_NUMBERS // (terms + visits) ** 2
    if patterns > most:
        raise EstimationError(
            f"The patients have {patterns:,} different patterns of missed visits, and a model of "
            f"{visits} visits and {terms} terms has room for {most:,}.",
            "Keep fewer visits with `subset`, or average them within windows.",
        )


class _Likelihood:
    def __init__(
        self, z: Array, y: Array, weight: Array, seen: Mask, patterns: list[Index]
    ) -> None:
        self._q = z.shape[1]
        self._counts = np.array([weight[rows].sum() for rows in patterns])
        masks = seen[[rows[0] for rows in patterns]]
        self._pairs = masks[:, :, None] & masks[:, None, :]
        both = np.hstack([z, y]) * np.sqrt(weight)[:, None]
        self._cross = np.array([both[rows].T @ both[rows] for rows in patterns])

    def maximize(self, cov: Array) -> tuple[_Point, Information] | None:
        """Take Newton's steps, each halved until it climbs."""
        q, n = self._q, self._counts.sum()
        at = self._at(np.zeros((q, len(cov))), cov)
        for _ in range(_MAX_STEPS):
            if at is None:
                break
            score = at.products[:, :, q:].sum(0)
            score[q:] = (score[q:] - np.einsum("p,pij->ij", self._counts, at.precision)) / 2
            information = Information(at.cov, self._counts, at.precision, at.products)
            gain = np.vdot(score, information.approximate(score)) / n
            if abs(gain) < _CONVERGED:
                return at, information
            if gain < 0:
                break  # by rounding, as the covariance runs off to a singular one
            # A step far from the maximum need not be exact.
            step, _ = information.solve(score, min(0.1, np.sqrt(gain)))
            at = self._climb(at, step)
        return None

    def _climb(self, at: _Point, step: Array) -> _Point | None:
        floor = at.loglike - 1e-12 * self._counts.sum()
        for halvings in range(30):
            part = step / 2**halvings
            ahead = self._at(at.coef + part[: self._q], at.cov + part[self._q :])
            if ahead and ahead.loglike >= floor:
                return ahead
        return None

    def _at(self, coef: Array, cov: Array) -> _Point | None:
        """Give the log likelihood, -sum of weight (log det cov + r' P r) / 2, with its terms.

        Each row has the covariance and the residuals r of its own visits. A covariance that is
        nearly singular gives None.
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
        return _Point(coef, cov, loglike, precision, products)
