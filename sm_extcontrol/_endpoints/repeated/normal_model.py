"""A multivariate normal regression with outcomes missing at random, by maximum likelihood.

Each visit has its own coefficients and the covariance is unstructured, as in an MMRM. Rows
are grouped by which visits they have, so a step of the fit does not grow with the rows.
"""

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._regression.linalg import eigen, inverse, inverse_root

_MAX_STEPS = 100
_CONVERGED = 1e-14  # twice the log likelihood that Newton's step would still gain


class _Point(NamedTuple):
    """Parameters, with each pattern's terms. ``u`` is a row's residuals times ``precision``."""

    coef: Array
    cov: Array
    loglike: float
    precision: Array  # of the visits seen, and zero for the others
    zu: Array
    uu: Array


class NormalModel:
    """``y`` has NaN where missing. Give it on a scale near one, with ``cov`` as a start."""

    def __init__(self, z: Array, y: Array, cov: Array) -> None:
        seen, (q, t) = ~np.isnan(y), (z.shape[1], y.shape[1])
        keys = np.packbits(seen, axis=1)
        order = np.lexsort(keys.T)
        starts = np.flatnonzero((np.diff(keys[order], axis=0) != 0).any(1)) + 1
        self._rows, self._z, self._y = np.split(order, starts), z, np.where(seen, y, 0.0)
        self._n = np.array([len(rows) for rows in self._rows], float)[:, None, None]
        masks = seen[order[np.append(0, starts)]]
        self._pairs = masks[:, :, None] & masks[:, None, :]
        both = np.hstack([z, self._y])
        cross = np.array([both[rows].T @ both[rows] for rows in self._rows])
        self._zz, self._zy, self._yy = cross[:, :q, :q], cross[:, :q, q:], cross[:, q:, q:]
        # From the covariance's distinct elements to all of them.
        low, high = np.tril_indices(t)
        spread = np.zeros((t, t, len(low)))
        spread[low, high, np.arange(len(low))] = spread[high, low, np.arange(len(low))] = 1
        self._spread = spread.reshape(t * t, -1)
        self._start = np.zeros((q, t)), cov

    def completed(self, contrast: Array, weight: Array) -> tuple[Array, Array] | None:
        """Give each row's expected ``y @ contrast``, and its pull on their weighted total.

        The pull acts through the fitted parameters. There is none if the fit does not exist.
        """
        maximum = self._maximize()
        if maximum is None:
            return None
        at, information = maximum
        towards = at.precision @ at.cov @ contrast
        residual = self._y - self._z @ at.coef
        u, expected = np.empty_like(residual), self._z @ (at.coef @ contrast)
        by_coef, by_cov = np.zeros_like(at.coef), np.zeros_like(at.cov)
        for rows, precision, unseen in zip(
            self._rows, at.precision, contrast - towards, strict=True
        ):
            u[rows] = residual[rows] @ precision
            by_coef += np.outer(weight[rows] @ self._z[rows], unseen)
            by_cov += np.outer(weight[rows] @ u[rows], unseen)
        coef, cov = self._unpack(inverse(information) @ self._pack(by_coef, by_cov))
        pull = np.einsum("ij,ij->i", self._z @ coef + u @ cov / 2, u)
        for rows, precision in zip(self._rows, at.precision, strict=True):
            pull[rows] -= np.sum(precision * cov) / 2
        return expected + u @ (at.cov @ contrast), pull

    def _maximize(self) -> tuple[_Point, Array] | None:
        """Take Newton's steps, turned uphill where need be, and halved until they climb."""
        at = self._at(*self._start)
        for _ in range(_MAX_STEPS if at else 0):
            assert at is not None
            score = self._pack(at.zu.sum(0), (at.uu - self._n * at.precision).sum(0) / 2)
            information = self._information(at)
            root = inverse_root(information)
            if root is None:
                values, vectors = eigen(information)
                root = vectors / np.sqrt(np.maximum(np.abs(values), 1e-8 * values[-1]))
            step = root @ (score @ root)
            if score @ step < _CONVERGED * self._n.sum():
                return at, information
            coef, cov = self._unpack(step)
            trials = (self._at(at.coef + coef / 2**k, at.cov + cov / 2**k) for k in range(30))
            floor = at.loglike - 1e-12 * self._n.sum()
            at = next((ahead for ahead in trials if ahead and ahead.loglike >= floor), None)
            if at is None:
                break
        return None

    def _at(self, coef: Array, cov: Array) -> _Point | None:
        root = inverse_root(cov)
        if root is None or np.abs(root).max() > 1e5:
            return None
        padded = np.where(self._pairs, cov, np.eye(len(cov)))
        precision = np.linalg.inv(padded) * self._pairs
        zr = self._zy - self._zz @ coef
        rr = self._yy - coef.T @ zr - self._zy.transpose(0, 2, 1) @ coef
        loglike = -(self._n.ravel() @ np.linalg.slogdet(padded)[1] + np.sum(precision * rr)) / 2
        return _Point(coef, cov, loglike, precision, zr @ precision, precision @ rr @ precision)

    def _information(self, at: _Point) -> Array:
        """The observed information; the expected one is wrong when dropout follows outcomes."""
        (q, t), k = at.coef.shape, at.precision

        def total(left: Array) -> Array:
            """Sum each pattern's Kronecker product with its precision."""
            a, b = left.shape[1:]
            summed = left.reshape(len(k), -1).T @ k.reshape(len(k), -1)
            return summed.reshape(a, b, t, t).transpose(0, 2, 1, 3).reshape(a * t, b * t)

        out = np.empty((q * t + self._spread.shape[1],) * 2)
        out[: q * t, : q * t] = total(self._zz)
        out[: q * t, q * t :] = total(at.zu) @ self._spread
        out[q * t :, : q * t] = out[: q * t, q * t :].T
        out[q * t :, q * t :] = self._spread.T @ total(at.uu - self._n * k / 2) @ self._spread
        return out

    def _pack(self, by_coef: Array, by_cov: Array) -> Array:
        return np.concatenate([by_coef.ravel(), by_cov.ravel() @ self._spread])

    def _unpack(self, vector: Array) -> tuple[Array, Array]:
        q, t = self._start[0].shape
        return vector[: q * t].reshape(q, t), (self._spread @ vector[q * t :]).reshape(t, t)
