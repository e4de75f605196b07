"""Pr(S = 1 | X) on all rows, which both the pooled model's weights and the drift need."""

from typing import NamedTuple

import numpy as np

from .._core.families import BINOMIAL
from .._core.notes import Note
from .._core.regression import working_models
from .._core.regression.basis import OrthonormalBasis, orthonormalize
from .._core.regression.working_models import Problem, Solution
from .._core.sample import PseudoOutcomeSample


class Participation(NamedTuple):
    problem: Problem
    solution: Solution
    notes: list[Note]


def fit_participation(
    sample: PseudoOutcomeSample, outcome: OrthonormalBasis | None = None
) -> Participation:
    """Fit the model. ``outcome``, the outcome model's basis, is reused if the terms match."""
    everyone, basis = slice(0, sample.n), outcome
    if basis is None or sample.participation is not sample.outcome:
        basis = orthonormalize(sample.participation, everyone, sample.n)
    label, ones = "The participation model", np.ones(sample.n)
    problem = Problem(label, BINOMIAL, sample.s, everyone, ones, role="participation")
    return Participation(problem, *working_models.fit(problem, basis))
