"""Refuse a fit whose numbers would mean nothing, and flag one that needs care."""

import numpy as np

from .._core.arrays import Array
from .._core.effects import Effect
from .._core.equations.contrasts import Contrasts
from .._core.errors import EstimationError
from .._core.families import BINOMIAL
from .._core.notes import Note
from .._core.options import Options
from .._core.sample import PseudoOutcomeSample

# A standard error this small beside the outcome itself is rounding error.
_ZERO_ERROR = 1e-13
_FAY_GRAUBARD_BLOWUP = 3.0


def require_outcomes(sample: PseudoOutcomeSample, effect: Effect) -> None:
    """Check that each arm has outcomes, of a kind that the effect can compare."""
    if effect.scale is BINOMIAL and (sample.y.min() < 0 or sample.y.max() > 1):
        raise EstimationError(
            f"The {effect.measure} needs an outcome between 0 and 1, but it runs from "
            f"{sample.y.min():g} to {sample.y.max():g}.",
            "Use effect='log_ratio' or 'difference'.",
        )
    for arm, rows in sample.arms.items():
        if (n := sample.n_observed(rows)) < 2:
            raise EstimationError(
                f"The trial's {arm} arm has {n} observed outcomes; a variance needs at least 2.",
                "Check `treat`, `subset` and the missing values.",
            )


def require_variation(sample: PseudoOutcomeSample, effect: Effect) -> list[Note]:
    """Check that the outcomes can give a Wald interval, and note an arm that has one value."""
    notes = []
    for arm, rows in sample.arms.items():
        y = sample.y[sample.observed_rows(rows)]
        if y.min() == y.max():
            # The estimated mean need not be exactly on the boundary when the data are.
            effect.require_defined(arm, y[0])
            same = f"is {y[0]:g}" if effect.has_means else "compares alike with the other arm"
            finding = (
                f"Every outcome in the {arm} arm {same}, so the interval reflects "
                "little of that arm's uncertainty."
            )
            notes.append(Note("separation", finding, "Confirm it with randomization_test()."))
    if len(notes) == 2 or (not effect.compares and y.min() == y.max()):
        raise EstimationError(
            "The outcome does not vary within the trial's arms, so there is no standard error.",
            "Check the outcome column, or use an exact test.",
        )
    return notes


def require_combined_variance(cov: Array) -> None:
    """Refuse a combined estimate whose variance is zero, as can happen in a tiny trial."""
    if not cov[-1, -1] > _ZERO_ERROR * cov.diagonal()[:-1].min():
        raise EstimationError(
            "The estimators' errors cancel exactly, so the combined estimate has no standard "
            "error. The trial is too small for this formula: use fewer terms."
        )


def result_notes(sample: PseudoOutcomeSample, parts: Contrasts, options: Options) -> list[Note]:
    """Refuse an infinite or zero standard error, and note a mean outside the outcome's range."""
    effect, correction = options.effect, options.correction
    se = {name: np.sqrt(np.einsum("ij,ij->i", r, r)) for name, r in parts.influence.items()}
    if not (np.isfinite(se[correction]).all() and np.isfinite(parts.values).all()):
        raise EstimationError("The estimates overflow.", "Rescale the outcome and the covariates.")
    if se[correction].min() <= _ZERO_ERROR * np.abs(effect.scale.link(parts.means)).max():
        raise EstimationError(
            "The covariates predict the outcome exactly, so there is no standard error.",
            "Remove the term that repeats the outcome from the formula.",
        )
    notes = []
    family = BINOMIAL if effect.proportion else sample.family
    if options.interval != "score" and (
        parts.means.min() < family.low - _ZERO_ERROR
        or parts.means.max() > family.high + _ZERO_ERROR
    ):
        finding = (
            f"An estimated mean lies outside the range of a {family.name} outcome, "
            "as an augmented estimator can with few events."
        )
        notes.append(Note("inference", finding, "Use fewer terms."))
    if correction == "fay-graubard":
        growth = (se[correction] / next(iter(se.values()))).max()
        if growth > _FAY_GRAUBARD_BLOWUP:
            finding = (
                f"The Fay-Graubard correction multiplies a standard error by {growth:.3g}. "
                "It depends on the covariates' origin."
            )
            notes.append(Note("inference", finding, "Centre them, or use the default."))
    return notes
