"""Add the answer that assumes a bound on drift to the cross-fitted estimates."""

from dataclasses import replace

import numpy as np

from .._common.errors import NoMeaningError
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Sample
from .._equations.drift import Drift, mixing
from .._equations.inference.base import LARGER, SMALLER, Inference
from .._equations.inference.bounded import Bounded
from .estimates import Analysis, Combined, Estimates
from .external_mean import estimate_drift

_CONTRADICTS = 0.025  # a one-sided p-value


def with_bounded_drift(robust: Combined, sample: Sample, options: Options) -> Combined:
    """Rename the last row ``robust``, and add a ``combined`` that borrows the external mean."""
    before, effect, bound = robust.estimates, options.effect, options.max_drift
    assert bound is not None
    drift, mean_rows = estimate_drift(robust, sample, options)
    w = drift.weight(effect, bound)
    answer = drift.bounded(before.test(), effect, w, bound, options.max_inflation)

    means = mixing(w) @ drift.moments.means
    own = effect.gradient_or_signs(means) @ mixing(w) @ mean_rows
    between = robust.influence @ own[sample.trial]
    between[np.isnan(before.bse + answer.std_err)] = np.nan
    rows = np.zeros((len(before.names) + 1, sample.n))
    rows[:-1, sample.trial], rows[-1] = robust.influence, own
    control = _control_mean(drift, before, answer, w, options)

    estimates = replace(
        before,
        names=options.estimators,
        params=np.append(before.params, answer.estimate),
        cov=np.block([[before.cov, between[:, None]], [between, answer.std_err**2]]),
        tests={**before.tests, "robust": before.test(), "combined": answer},
        mean_names=(*before.mean_names[:-1], "control_robust", "control_combined"),
        means=np.append(before.means, control.estimate),
        mean_se=np.append(before.mean_se, control.std_err),
        mean_tests={
            **before.mean_tests,
            "control_robust": before.mean_test("control_combined"),
            "control_combined": control,
        },
        external_weight=w,
    ).noting(_notes(drift, w, options) + _held_notes(answer))
    return robust._replace(
        estimates=estimates,
        influence=rows,
        arm_means=drift.moments.means,
        arm_influence=mean_rows,
        drift=drift,
    )


def _control_mean(
    drift: Drift, before: Estimates, answer: Inference, w: float, options: Options
) -> Inference:
    """Give the control mean that goes with the answer, under the same two guarantees."""
    robust, effect = before.mean_test("control_combined"), options.effect
    if not isinstance(answer, Bounded):
        return robust
    borrowed = drift.control_mean(w)
    estimate = borrowed.estimate
    if answer.held:
        linked = effect.signs[0] * effect.scale.link(drift.moments.means[0]) - answer.estimate
        estimate = float(effect.scale.mean(np.array(-effect.signs[1] * linked)))
    return Bounded(
        estimate,
        borrowed.std_err,
        borrowed,
        robust,
        answer.allowance,
        options.max_inflation,
        effect.scale.name,
    )


def _notes(drift: Drift, w: float, options: Options) -> list[Note]:
    if drift.too_few_external:
        finding = (
            f"Weighted to resemble the trial, the external controls count as {drift.n_external:.1f}"
            " patients. That is too few to borrow their mean, so the estimate is the robust one."
        )
        return [Note("drift", finding, "See overlap().")]
    notes, test, bound = [], drift.test(options.effect), options.max_drift
    assert bound is not None
    if min(test.tail(bound, LARGER), test.tail(-bound, SMALLER)) <= _CONTRADICTS:
        finding = (
            "The data contradict the bound on drift: the 95% interval of the estimated drift lies "
            "wholly outside it. The robust estimate does not depend on the bound."
        )
        notes.append(Note("drift", finding, "See `drift` and drift_sensitivity()."))
    if not w:
        finding = (
            "The bound on drift is too wide for the external mean to add precision, so the "
            "estimate is the robust one."
        )
        notes.append(Note("info", finding))
    return notes


def _held_notes(answer: Inference) -> list[Note]:
    if not (isinstance(answer, Bounded) and answer.held):
        return []
    finding = (
        "At their full weight the external controls would pull the estimate far from the robust "
        "one, so the safeguard holds it back. The interval and the p-value allow for both the "
        "full pull and the robust result, and are not centred on the estimate."
    )
    return [Note("info", finding)]


def drift_of(analysis: Analysis) -> Drift:
    """Give a cross-fitted analysis's drift, whether or not it assumed a bound."""
    if not analysis.options.cross_fit:
        raise NoMeaningError(
            "The drift is estimated beside the cross-fitted estimate.", "Fit with cross_fit=True."
        )
    if analysis.drift:
        return analysis.drift
    return estimate_drift(analysis, analysis.sample, analysis.options)[0]
