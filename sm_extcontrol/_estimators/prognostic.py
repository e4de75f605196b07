"""A prognostic score for the trial's patients, learned from the external rows alone."""

from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.errors import EstimationError
from .._common.notes import Note
from .._common.rows import Design
from .._common.sample import Derived
from .._regression.working_models import regress
from .learners import learner_notes, predict_with


def prognostic_score(sample: Derived, learner: Any) -> tuple[Array, list[Note]]:
    """Score on the link scale, from the outcome formula (``True``) or a learner."""
    if sample.n_seen(sample.external) < 2:
        raise EstimationError(
            "A prognostic score needs at least 2 external controls with an outcome.",
            "Check `source`, or use prognostic=False.",
        )
    if learner is not True:
        return predict_with(learner, sample), learner_notes(learner)
    label, rows = "The external prognostic model", sample.seen(sample.external)
    solution, notes = regress(label, sample.y, sample.outcome, sample.family, rows)
    return solution.basis.z[sample.trial] @ solution.coef, notes


def score_design(sample: Derived) -> Design:
    """The terms of the trial's regression on the score; a trial alone has no score."""
    columns = {"Intercept": np.ones(sample.n_trial)}
    if sample.score is not None:
        columns["score"] = sample.score
    more = sample.trial_terms or Design(np.empty((sample.n_trial, 0)), ())
    return Design(np.column_stack([*columns.values(), more.matrix]), (*columns, *more.names))
