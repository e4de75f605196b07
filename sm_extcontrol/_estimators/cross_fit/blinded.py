"""The part of cross-fitting that does not depend on the treatment assignment.

The external rows are reduced to sufficient statistics here, so a randomization test reads them
only once.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.families import GAUSSIAN, expit
from ..._core.regression import working_models
from ..._core.regression.basis import orthonormalize, with_constant
from ..._core.regression.linalg import gram
from ..._core.regression.working_models import Problem
from ..._core.reuse import reusable
from ..._core.rows import ModelMatrix, indicator
from ..._core.sample import PseudoOutcomeSample
from ..participation import Participation, fit_participation
from ..prognostic import score_design
from .leave_one_out import Prior


@dataclass(frozen=True, eq=False)
class PooledControlModel:
    """The pooled control model h. The external rows enter it as a normal prior."""

    z: Array
    weight: Array
    external: Prior


@dataclass(frozen=True, eq=False)
class Blinded:
    """The bases of the covariate, score and pooled models, on the trial's rows."""

    covariates: Array
    score: Array
    pooled: PooledControlModel | None

    def take(self, rows: Index) -> "Blinded":
        h = self.pooled
        pooled = h and replace(h, z=h.z[rows], weight=h.weight[rows])
        return Blinded(self.covariates[rows], self.score[rows], pooled)


@reusable
def blinded(sample: PseudoOutcomeSample, weighted: bool) -> tuple[Blinded, Participation | None]:
    """Give the bases, and the participation model if the weights needed one."""
    covariates, score = (
        with_constant(d.matrix[sample.trial], sample.trial)
        for d in (sample.trial_design, score_design(sample))
    )
    pooled, participation = _pooled(sample, weighted) if sample.n_external else (None, None)
    return Blinded(covariates, score, pooled), participation


def _pooled(
    sample: PseudoOutcomeSample, weighted: bool
) -> tuple[PooledControlModel, Participation | None]:
    """Reduce the external rows to ``Z' W Z`` and ``Z' W y``: step 2 of "Cross-fitting"."""
    basis = orthonormalize(sample.outcome, slice(0, sample.n), sample.n)
    participation = fit_participation(sample, basis) if weighted else None
    weight = _weights(sample, participation) if participation else np.ones(sample.n)
    rows, family = sample.observed_rows(sample.external), sample.family
    external_weight = weight * indicator(rows, sample.n)
    curvature, response = external_weight, external_weight * sample.y
    if family is not GAUSSIAN:
        # The external likelihood is replaced by its quadratic approximation at the maximum.
        problem = Problem("The external outcome model", family, sample.y, rows, external_weight)
        solution, _ = working_models.fit(problem, orthonormalize(sample.outcome, rows, sample.n))
        linear = solution.linear
        mean = family.mean(linear)
        curvature = external_weight * family.slope(mean)
        response = curvature * linear + external_weight * (sample.y - mean)
    prior = Prior(gram(basis.z, curvature), response @ basis.z)
    return PooledControlModel(
        basis.z[sample.trial].copy(), weight[sample.trial].copy(), prior
    ), participation


def _weights(sample: PseudoOutcomeSample, participation: Participation) -> Array:
    """The weights of the paper's equation 2, from Pr(S = 1 | X) on all rows.

    The paper's Pr(S = 1 | X, A = 0) has the same odds times ``1 - e``, but fitting it
    directly would use the assignment.
    """
    e: Any = sample.propensity
    if isinstance(e, ModelMatrix) or sample.constant_propensity:
        e = np.float64(sample.n_treated / sample.n_trial)
    return expit(participation.solution.linear + np.log(1 - e)) * (e / (1 - e) ** 2)
