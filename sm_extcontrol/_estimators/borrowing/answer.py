"""Add the answer that borrows the external mean to the cross-fitted estimates."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.control_arms import ControlArms
from ..._core.errors import NoMeaningError
from ..._core.inference.base import LARGER, SMALLER, Inference
from ..._core.inference.moments import Moments
from ..._core.notes import Note
from ..._core.options import Options
from ..estimates import Estimates, PatientLevelAnalysis
from .drift import Drift, mixing
from .published import published_notes
from .safeguards import Bounded
from .sources import source_notes, studies_label
from .three_means import history_of, three_means

_CONFLICT_LEVEL = 0.025  # a one-sided p-value
_FEW_EFFECTIVE = 30  # external patients
_SEE_OVERLAP = "See overlap(), whose number differs as it weights them to the trial's controls."
_OUTSIDE_THE_BOUND = (
    "The data contradict the bound on drift: the 95% interval of the estimated drift lies "
    "wholly outside it. The robust estimate does not depend on the bound."
)
_UNLIKE_THE_STUDIES = (
    "The data contradict the earlier studies: the trial's controls differ from their prediction by "
    "more than chance and the assumed spread explain. The robust estimate remains valid."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class BorrowingAnalysis(PatientLevelAnalysis):
    """An analysis that borrows the external mean.

    Its ``arm_means`` are three: the treated, the trial's controls and the external controls.
    """

    drift: Drift
    history: ControlArms | None  # if the answer needed it

    def answer(self, robust: Inference, moments: Moments) -> Inference:
        """Recompute the borrowed answer at other moments, with the fit's own external weight.

        An arm that had no events can have some at the new means, so its mean is no longer fixed at
        zero.
        """
        events = self.drift.events and self.drift.events.unpinned
        moments = replace(
            moments, cov=np.concatenate([moments.cov[:2], self.drift.moments.cov[2:]])
        )
        drift, options = replace(self.drift, moments=moments, events=events), self.options
        w = self.estimates.external_weight
        return drift.answer(robust, options.effect, w, options.assumption)


def with_external_mean(robust: PatientLevelAnalysis, brief: bool = False) -> BorrowingAnalysis:
    """Rename the last row ``robust``, and add a ``combined`` that borrows the external mean.

    If ``brief``, the answer gets no control mean of its own, and no notes.
    """
    sample, options, unborrowed = robust.sample, robust.options, robust.estimates
    effect, assumption = options.effect, options.assumption
    drift, mean_influence, between_studies, history = three_means(robust)
    w = drift.weight(effect, assumption.bound)
    answer = drift.answer(unborrowed.test(), effect, w, assumption)

    means = mixing(w) @ drift.moments.means
    gradient = effect.gradient_or_signs(means) @ mixing(w)
    answer_influence = gradient @ mean_influence
    cov_with_answer = robust.influence @ answer_influence[sample.trial]
    cov_with_answer[np.isnan(unborrowed.bse + answer.std_err)] = np.nan
    influence = np.zeros((len(unborrowed.names) + 1, sample.n))
    influence[:-1, sample.trial], influence[-1] = robust.influence, answer_influence
    control, notes = unborrowed.mean_test("control_combined"), []
    if not brief:
        control = _control_mean(drift, unborrowed, answer, w, options)
        notes = _borrowing_notes(drift, w, sample.n_observed(sample.external), options)
        notes += _truncation_notes(answer)
        if history:
            notes += source_notes(sample, history, options) + published_notes(robust)

    estimates = replace(
        unborrowed,
        names=options.estimators,
        params=np.append(unborrowed.params, answer.estimate),
        cov=np.block(
            [[unborrowed.cov, cov_with_answer[:, None]], [cov_with_answer, answer.std_err**2]]
        ),
        tests={**unborrowed.tests, "robust": unborrowed.test(), "combined": answer},
        mean_names=(*unborrowed.mean_names[:-1], "control_robust", "control_combined"),
        means=np.append(unborrowed.means, control.estimate),
        mean_se=np.append(unborrowed.mean_se, control.std_err),
        mean_tests={
            **unborrowed.mean_tests,
            "control_robust": unborrowed.mean_test("control_combined"),
            "control_combined": control,
        },
        external_weight=w,
    ).noting(notes)
    beyond_patients = {}
    if history:
        # Fits that rest on the same studies share this error.
        label = studies_label(sample, history)
        beyond_patients[label] = float(gradient[2] * np.sqrt(between_studies))
    return BorrowingAnalysis(
        sample=sample,
        options=options,
        stack=robust.stack,
        participation=robust.participation,
        estimates=estimates,
        influence=influence,
        arm_means=drift.moments.means,
        arm_influence=mean_influence,
        drift=drift,
        history=history,
        beyond_patients=beyond_patients,
    )


def _control_mean(
    drift: Drift, unborrowed: Estimates, answer: Inference, w: float, options: Options
) -> Inference:
    """Give the control mean that matches the answer, with the same allowance and safeguards."""
    robust, effect = unborrowed.mean_test("control_combined"), options.effect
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
        answer.max_inflation,
        effect.scale.name,
        answer.earlier_limits,
    )


def _borrowing_notes(drift: Drift, w: float, n_rows: int, options: Options) -> list[Note]:
    """Note a conflict with the assumption, poor overlap, or an external weight of zero."""
    if drift.too_few_external:
        finding = (
            f"Weighted to resemble the trial, the external controls count as {drift.n_external:.1f}"
            " patients. That is too few to borrow their mean, so the estimate is the robust one."
        )
        return [Note("drift", finding, _SEE_OVERLAP)]
    notes, test, assumption = [], drift.test(options.effect), options.assumption
    bound, from_studies = assumption.bound, assumption.assumes_exchangeability
    if min(test.tail(bound, LARGER), test.tail(-bound, SMALLER)) <= _CONFLICT_LEVEL:
        finding = _UNLIKE_THE_STUDIES if from_studies else _OUTSIDE_THE_BOUND
        notes.append(Note("drift", finding, "See `drift` and drift_sensitivity()."))
    if w and drift.n_external < min(_FEW_EFFECTIVE, n_rows / 2):
        finding = (
            f"The external controls overlap poorly with the trial: weighted to resemble it, their "
            f"{n_rows:,} count as {drift.n_external:.0f}. Their mean is then less certain than its "
            "standard error says, and the test can err somewhat more often than its level."
        )
        notes.append(Note("drift", finding, f"Apply the trial's criteria to them. {_SEE_OVERLAP}"))
    if not w:
        why = (
            "The earlier studies say too little"
            if from_studies and not bound
            else "The bound on drift is too wide"
        )
        finding = (
            f"{why} for the external mean to add precision, so the estimate is the robust one."
        )
        notes.append(Note("info", finding))
    return notes


def _truncation_notes(answer: Inference) -> list[Note]:
    """Note an estimate that was truncated to stay near the robust estimate."""
    if not (isinstance(answer, Bounded) and answer.held):
        return []
    finding = (
        "At their full weight the external controls would move the estimate far from the robust "
        "estimate, so a safeguard limits that move. The interval and the p-value allow for both "
        "the fully weighted and the robust result, and are not centred on the estimate."
    )
    return [Note("info", finding)]


def drift_of(analysis: PatientLevelAnalysis) -> Drift:
    """Give a cross-fitted analysis's drift, whether or not it assumed a bound."""
    if not analysis.options.cross_fit:
        raise NoMeaningError(
            "The drift is estimated beside the cross-fitted estimate.", "Fit with cross_fit=True."
        )
    if isinstance(analysis, BorrowingAnalysis):
        return analysis.drift
    return three_means(analysis).drift


def control_arms_of(analysis: PatientLevelAnalysis) -> ControlArms:
    """Give an analysis's external sources as earlier control arms, whatever it assumed."""
    known = analysis.history if isinstance(analysis, BorrowingAnalysis) else None
    return known or history_of(analysis)
