"""A prognostic score for the trial's patients, learned from the external rows alone."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import EstimationError
from .._core.families import BINOMIAL, GAUSSIAN, expit
from .._core.notes import Note
from .._core.regression.working_models import regress
from .._core.reuse import reusable
from .._core.rows import ModelMatrix
from .._core.sample import PseudoOutcomeSample


def prognostic_score(sample: PseudoOutcomeSample, learner: Any) -> tuple[Array, list[Note]]:
    """Predict the trial's patients on the link scale, by the formula (``True``) or a learner."""
    if sample.n_observed(sample.external) < 2:
        raise EstimationError(
            "A prognostic score needs at least 2 external controls with an outcome.",
            "Check `source`, or use prognostic=False.",
        )
    return _score(sample.without_trial_outcomes, learner)


@reusable
def _score(sample: PseudoOutcomeSample, learner: Any) -> tuple[Array, list[Note]]:
    if learner is not True:
        return predict_with(learner, sample), learner_notes(learner)
    label, rows = "The external prognostic model", sample.observed_rows(sample.external)
    solution, notes = regress(label, sample.y, sample.outcome, sample.family, rows)
    return solution.basis.z[sample.trial] @ solution.coef, notes


def score_design(sample: PseudoOutcomeSample) -> ModelMatrix:
    """The model matrix of the trial's regression on the score and any ``trial_terms``."""
    columns = {"Intercept": np.ones(sample.n_trial)}
    if sample.score is not None:
        columns["score"] = sample.score
    more = sample.trial_terms or ModelMatrix(np.empty((sample.n_trial, 0)), ())
    return ModelMatrix(np.column_stack([*columns.values(), more.matrix]), (*columns, *more.names))


def predict_with(learner: Any, sample: PseudoOutcomeSample) -> Array:
    """Fit the learner to the external rows, and predict the trial's on the link scale."""
    rows, design, family = sample.observed_rows(sample.external), sample.outcome, sample.family
    varies = np.ptp(design.matrix, axis=0) > 0
    x, y = design.matrix[:, varies], sample.y[rows]
    external_x, trial_x = x[rows], x[sample.trial]
    if hasattr(learner, "labelled"):  # the input stage found that it selects columns by name
        names = [name for name, kept in zip(design.names, varies, strict=True) if kept]
        external_x, trial_x = learner.labelled(external_x, names), learner.labelled(trial_x, names)
        learner = learner.learner
    model = _unfitted_copy(learner)
    if family is not BINOMIAL and _classifies(model):
        raise EstimationError(
            f"The prognostic learner is a classifier, but the family is {family.name}.",
            "Give `prognostic` a regressor.",
        )
    try:
        model.fit(external_x, y.copy())
        predicted = np.asarray(_predict(model, trial_x), float)
    except ValueError as error:  # as scikit-learn refuses too few rows for its folds
        finding = f"The prognostic learner cannot be fitted ({error})."
        raise EstimationError(finding, "Check `prognostic`.") from error
    predicted = predicted[:, -1] if predicted.ndim == 2 else predicted
    if predicted.shape != (sample.n_trial,) or not np.isfinite(predicted).all():
        raise EstimationError(
            "The prognostic learner does not predict one finite number for each row.",
            "Check `prognostic`.",
        )
    if family is GAUSSIAN:
        return predicted
    # A prediction on the boundary has no finite link.
    margin = max(0.5 / (len(y) + 1), 0.01 * min(y.mean(), family.high - y.mean()))
    return family.link(np.clip(predicted, family.low + margin, family.high - margin))


def _classifies(model: Any) -> bool:
    if hasattr(model, "predict_proba"):
        return True
    try:
        from sklearn.base import BaseEstimator, is_classifier
    except ImportError:
        return False
    return isinstance(model, BaseEstimator) and is_classifier(model)


def _predict(model: Any, x: Any) -> Any:
    """Predict the mean. Some learners show which methods they have only once fitted."""
    if hasattr(model, "predict_proba"):
        return model.predict_proba(x)
    if _classifies(model) and hasattr(model, "decision_function"):
        # Decision values rank patients better than labels, and the trial recalibrates the score.
        return expit(np.asarray(model.decision_function(x), float))
    return model.predict(x)


def learner_notes(learner: Any) -> list[Note]:
    """Warn if a copy of the learner keeps an earlier fit, as a frozen estimator does."""
    learner = learner.learner if hasattr(learner, "labelled") else learner
    if not any(map(_is_fitted, _components(_unfitted_copy(learner)))):
        return []
    finding = (
        "The prognostic learner keeps an earlier fit. The estimate can be biased, and its "
        "interval too narrow, if that fit saw any of the trial's outcomes."
    )
    return [Note("data", finding, "Give `prognostic` an unfitted learner, unless it saw none.")]


def _unfitted_copy(learner: Any) -> Any:
    """Copy the learner unfitted, with any unset seed fixed so that a fit repeats."""
    try:
        from sklearn.base import clone
    except ImportError:
        return copy.deepcopy(learner)
    # A frozen learner clones to itself, and the caller's own must not be changed.
    model = copy.deepcopy(clone(learner, safe=False))
    for part in _components(model):
        if _parameters(part).get("random_state", 0) is None and hasattr(part, "set_params"):
            part.set_params(random_state=0)
        # A splitter has a seed but no parameters.
        elif hasattr(part, "split") and getattr(part, "random_state", 0) is None:
            part.random_state = 0
    return model


def _components(value: Any) -> Iterator[Any]:
    """Give a learner and everything in its parameters, such as the candidates of a grid."""
    yield value
    if isinstance(value, list | tuple):
        inner = value
    else:
        inner = list((value if isinstance(value, dict) else _parameters(value)).values())
    for each in inner:
        yield from _components(each)


def _parameters(model: Any) -> dict[str, Any]:
    """Give a learner's own parameters, without those of the learners inside it."""
    if isinstance(model, type) or not hasattr(model, "get_params"):
        return {}
    try:
        return model.get_params(deep=False)
    except TypeError:  # a user's class may not take `deep`
        return model.get_params()


def _is_fitted(part: Any) -> bool:
    """By scikit-learn's convention, fitting sets attributes whose names end in an underscore."""
    if isinstance(part, type) or not hasattr(part, "fit"):
        return False
    fitted = (name for name in getattr(part, "__dict__", ()) if not name.startswith("_"))
    learned = any(name.endswith("_") and getattr(part, name) is not None for name in fitted)
    return learned or hasattr(part, "n_features_in_")
