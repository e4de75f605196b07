"""A prognostic score for the trial's patients, learned from the external rows alone."""

import copy
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.families import BINOMIAL, GAUSSIAN
from .._common.notes import Note
from .._common.sample import Design, Sample
from .._regression.working_models import regress


def prognostic_score(sample: Sample, learner: Any) -> tuple[Array, list[Note]]:
    """Score on the link scale, from the outcome formula (``True``) or a learner."""
    if sample.n_seen(sample.external) < 2:
        raise ValueError(
            "`prognostic` needs at least 2 external controls with an outcome. "
            "Check `source`, or use prognostic=False."
        )
    if learner is not True:
        return _learned(sample, learner), []
    label, rows = "The external prognostic model", sample.seen(sample.external)
    solution, notes = regress(label, sample.y, sample.outcome, sample.family, rows)
    return solution.basis.z[sample.trial] @ solution.coef, notes


def score_design(sample: Sample) -> Design:
    """The terms of the trial's regression on the score; a trial alone has no score."""
    columns = {"Intercept": np.ones(sample.n_trial)}
    if sample.score is not None:
        columns["score"] = sample.score
    more = sample.trial_terms or Design(np.empty((sample.n_trial, 0)), ())
    return Design(np.column_stack([*columns.values(), more.matrix]), (*columns, *more.names))


def _learned(sample: Sample, learner: Any) -> Array:
    family, rows = sample.family, sample.seen(sample.external)
    varies = np.ptp(sample.outcome.matrix, axis=0) > 0
    x, y = sample.outcome.matrix[:, varies], sample.y[rows]
    model = _fresh(learner)
    classifies = hasattr(model, "predict_proba")
    if classifies and family is not BINOMIAL:
        raise ValueError(
            f"`prognostic` is a classifier, but the family is {family.name}. Use a regressor."
        )
    model.fit(x[rows], y.copy())
    new = x[sample.trial]
    predicted = np.asarray(model.predict_proba(new) if classifies else model.predict(new), float)
    predicted = predicted[:, -1] if predicted.ndim == 2 else predicted
    if predicted.shape != (sample.n_trial,) or not np.isfinite(predicted).all():
        raise ValueError("`prognostic` must predict one finite number for each row.")
    if family is GAUSSIAN:
        return predicted
    # A prediction on the boundary has no finite link.
    margin = max(0.5 / (len(y) + 1), 0.01 * min(y.mean(), family.high - y.mean()))
    return family.link(np.clip(predicted, family.low + margin, family.high - margin))


def _fresh(learner: Any) -> Any:
    """Copy the learner unfitted, with any unset seed fixed so that a fit repeats."""
    try:
        from sklearn.base import clone
    except ImportError:
        return copy.deepcopy(learner)
    model = clone(learner, safe=False)
    if hasattr(model, "get_params") and hasattr(model, "set_params"):
        unset = (
            k for k, v in model.get_params().items() if k.endswith("random_state") and v is None
        )
        model.set_params(**dict.fromkeys(unset, 0))
    return model
