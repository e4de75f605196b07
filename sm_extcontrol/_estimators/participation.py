"""Pr(S = 1 | X) on all rows, which both the pooled model's weights and the drift need."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.families import BINOMIAL
from .._core.notes import Note
from .._core.regression import working_models
from .._core.regression.basis import OrthonormalBasis, orthonormalize
from .._core.regression.working_models import Problem, Solution
from .._core.reuse import reusable
from .._core.sample import PseudoOutcomeSample


class Participation(NamedTuple):
    problem: Problem
    solution: Solution
    notes: list[Note]


def fit_participation(
    sample: PseudoOutcomeSample, outcome: OrthonormalBasis | None = None
) -> Participation:
    """Fit the model. ``outcome``, the outcome model's basis, is reused if the terms match."""
    basis = outcome
    if basis is None or sample.participation is not sample.outcome:
        basis = orthonormalize(sample.participation, slice(0, sample.n), sample.n)
    return _fitted(basis, sample.s)


@reusable
def _fitted(basis: OrthonormalBasis, in_trial: Array) -> Participation:
    label, everyone, ones = (
        "The participation model",
        slice(0, len(in_trial)),
        np.ones(len(in_trial)),
    )
    problem = Problem(label, BINOMIAL, in_trial, everyone, ones, role="participation")
    return Participation(problem, *working_models.fit(problem, basis))
