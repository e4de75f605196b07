"""A normal model for repeated measures with an unstructured covariance, by maximum likelihood.

``y`` has a row for each patient and a column for each visit, with NaN where it is missing.
Each visit has its own coefficients on ``x``.
"""

import numpy as np
from statsmodels.tools.numdiff import approx_hess3


class MMRM:
    """``params`` holds the coefficients, and then the covariance's lower triangle."""

    def __init__(self, x, y, weight=None):
        self.x, self.y = x, y
        self.weight = np.ones(len(y)) if weight is None else weight
        present = ~np.isnan(y)
        self.patterns = [((present == seen).all(1), seen) for seen in np.unique(present, axis=0)]
        self.lower = np.tril_indices(y.shape[1])
        self.params = self._expectation_maximization()

    def unpack(self, params):
        """Give the coefficients, by term and visit, and the covariance."""
        terms, visits = self.x.shape[1], self.y.shape[1]
        cov = np.zeros((visits, visits))
        cov[self.lower] = cov.T[self.lower] = params[terms * visits :]
        return params[: terms * visits].reshape(terms, visits), cov

    def loglikeobs(self, params):
        """Give each patient's log density of the visits that they had, less a constant."""
        coef, cov = self.unpack(params)
        residual, out = self.y - self.x @ coef, np.zeros(len(self.y))
        for rows, seen in self.patterns:
            r, own = residual[rows][:, seen], cov[seen][:, seen]
            out[rows] = -(np.log(np.linalg.det(own)) + np.sum(r @ np.linalg.inv(own) * r, 1)) / 2
        return out

    def cov_params(self):
        """Invert the observed information."""
        # The default step shrinks with the parameter, and near zero is lost in rounding.
        hessian = approx_hess3(
            self.params, lambda p: self.weight @ self.loglikeobs(p), epsilon=1e-4
        )
        return np.linalg.inv(-hessian)

    def completed(self, params):
        """Give ``y`` with each missing value's expectation, and the total covariance about it."""
        coef, cov = self.unpack(params)
        mean, filled, unexplained = self.x @ coef, np.empty_like(self.y), np.zeros_like(cov)
        for rows, seen in self.patterns:
            slopes = np.linalg.inv(cov[seen][:, seen]) @ cov[seen]
            filled[rows] = mean[rows] + (self.y - mean)[rows][:, seen] @ slopes
            unexplained += self.weight[rows].sum() * (cov - cov[:, seen] @ slopes)
        return filled, unexplained

    def _expectation_maximization(self):
        filled = np.where(np.isnan(self.y), np.nanmean(self.y, 0), self.y)
        params, unexplained = np.inf, 0.0
        weighted = self.x.T * self.weight
        for _ in range(5000):
            coef = np.linalg.solve(weighted @ self.x, weighted @ filled)
            residual = filled - self.x @ coef
            cov = (residual.T * self.weight @ residual + unexplained) / self.weight.sum()
            before, params = params, np.append(coef, cov[self.lower])
            if np.abs(params - before).max() < 1e-10:
                return params
            filled, unexplained = self.completed(params)
        raise RuntimeError("EM did not converge.")
