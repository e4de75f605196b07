"""Complete the missing visits: from each group's own model, or from one of both arms.

Missing values become their conditional means (Wolbers et al. 2022). When the arms share a
covariance, each reference-based mean (Carpenter, Roger and Kenward 2013) is the one under missing
at random, less an amount that depends only on when the patient stopped treatment, and on
which visits they have.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.notes import Note
from ..._core.rows import BaselineSample, ModelMatrix
from .normal_model import padded_inverse
from .visit_model import FEWEST_RESIDUAL_DF, Fitter, Group, VisitModel, fullest


def completed(
    who: str, values: Array, design: ModelMatrix, wanted: Array, weight: Array, fit: Fitter
) -> tuple[Array | None, list[Note]]:
    """Complete each patient's ``values @ wanted``, and add their influence on the model.

    That is E[values @ wanted | their visits] + pull / (weight sqrt(1 - leverage)), with the second
    part centred. The pull is their influence, through the parameters, on the weighted total.
    There are no outcomes if even the simplest model cannot be fitted.
    """
    seen, analysed = ~np.isnan(values), wanted > 0
    if seen[:, analysed].all():
        return values[:, analysed] @ wanted[analysed], []

    def attempt(used: Mask, terms: ModelMatrix) -> Array | None:
        model = fit(Group(values, np.ones(len(values))), used, terms)
        if model is None or not model.covers(wanted):
            return None
        if (pull := model.pull(model.gradient(wanted, weight))) is None:
            return None
        # The analysis will multiply by the weight, which the model did not have.
        pull *= model.inflation(wanted) / weight
        return model.expected(wanted) + pull - np.average(pull, weights=weight)

    return fullest(who, seen, analysed, design, attempt)


class Completed(NamedTuple):
    y: Array  # the completed outcome, plus the patient's pull on the arms' difference
    common: Array  # the influence that ``y`` leaves out of each arm's mean, the same for both


@dataclass(frozen=True, eq=False)
class SharedModel:
    """Each array has the trial's rows, but for ``wanted``, the visits' weights in the estimand."""

    rows: BaselineSample
    values: Array
    weight: Array
    wanted: Array
    imputation: str
    off: Mask  # the visits off treatment; none under missing at random
    anchored: bool  # treat the effect that leavers lose as known
    fit: Fitter

    def complete(self) -> tuple[Completed | None, list[Note]]:
        """Give the trial's numbers; None if even the simplest model cannot be fitted."""
        rows, seen, analysed = self.rows, ~np.isnan(self.values), self.wanted > 0
        fitted = seen & ~self.off
        fewest = np.minimum(fitted[rows.treated].sum(0), fitted[rows.trial_controls].sum(0))
        if fewest[analysed].min() <= FEWEST_RESIDUAL_DF:
            return None, []
        # Weighted, or a propensity that varies would confound the effect that leavers lose.
        group = Group(
            np.where(fewest > 0, self.values, np.nan),
            self.weight,
            rows.a[rows.trial],
            self.off if (seen & self.off).any() else None,
        )

        def attempt(used: Mask, design: ModelMatrix) -> Completed | None:
            model = self.fit(group, used, design)
            return self._completed(model) if model and model.covers(self.wanted) else None

        design = rows.trial_design.take(rows.trial)
        answer, notes = fullest("trial", seen & (fewest > 0), analysed, design, attempt)
        if (seen.any(0) & (fewest == 0))[: np.flatnonzero(analysed)[-1]].any():
            finding = (
                "Only one arm has outcomes at some earlier visits, so the model of both arms "
                "leaves those out. Dropout that depends on them can bias the estimate."
            )
            notes.append(Note("missing_data", finding))
        return answer, notes

    def _completed(self, model: VisitModel) -> Completed | None:
        """Give y = expected - lost + (own arm's size) (pull on own arm's mean - on the other's).

        Leverage inflates the pulls under missing at random by a factor f. Where the treated keep
        only a share s of the effect, the estimate and its whole influence shrink by s. So does
        the correction, and the factor is 1 + s (f - 1).
        """
        rows, wanted, weight = self.rows, self.wanted, self.weight
        a = rows.a[rows.trial]
        treated, control = a * weight / rows.n_treated, (1 - a) * weight / rows.n_control
        lost, by_effect, by_cov = self._lost(model, treated)
        # The model's effect is adjusted for the arms' imbalance, and the analysis adjusts again.
        # So take the pull on the unadjusted effect, which is that plus imbalance @ slopes.
        imbalance = (treated - control) @ model.terms
        on_lost = model.pull(np.vstack([np.outer(imbalance, by_effect), by_cov]))
        on_treated = model.pull(model.gradient(wanted, treated))
        on_control = model.pull(model.gradient(wanted, control))
        if on_treated is None or on_control is None or on_lost is None:
            return None
        factor = 1 + np.clip(1 - by_effect.sum(), 0, 1) * (model.inflation(wanted) - 1)
        on_treated, on_control = factor * on_treated - on_lost, factor * on_control
        on_own, on_other = np.where(a == 1, [on_treated, on_control], [on_control, on_treated])
        size = np.where(a == 1, rows.n_treated, rows.n_control)
        y = model.expected(wanted) - lost + size * self._centred(on_own - on_other)
        return Completed(y, weight * self._centred(on_other))

    def _lost(self, model: VisitModel, share: Array) -> tuple[Array, Array, Array]:
        """Give the effect that each patient loses, and the derivatives of ``share`` times that."""
        t = len(model.visits)
        lost, by_effect, by_cov = np.zeros(len(share)), np.zeros(t), np.zeros((t, t))
        off, seen = self.off[:, model.visits], ~np.isnan(self.values[:, model.visits])
        left = np.flatnonzero(off[self.rows.treated, -1])
        # Which visits a patient has makes no difference, unless one was off treatment.
        seen &= (seen & off).any(1, keepdims=True)
        alike: dict[bytes, list[int]] = {}
        for i in left.tolist():
            alike.setdefault(off[i].tobytes() + seen[i].tobytes(), []).append(i)
        for who in alike.values():
            on_treatment, visits = int((~off[who[0]]).sum()), seen[who[0]]
            lost[who], own_by_effect, own_by_cov = effect_lost(
                self.imputation, on_treatment, visits, self.wanted[model.visits], model
            )
            if not self.anchored:
                by_effect += share[who].sum() * own_by_effect
                by_cov += share[who].sum() * own_by_cov
        return lost, by_effect, by_cov

    def _centred(self, pull: Array) -> Array:
        """Take away each arm's weighted mean, so that the pulls leave the arms' means alone."""
        out = pull.copy()
        for arm in self.rows.arms.values():
            out[arm] -= self.weight[arm] @ pull[arm] / self.weight[arm].sum()
        return out


REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")


def effect_lost(
    imputation: str, on_treatment: int, seen: Mask, contrast: Array, model: VisitModel
) -> tuple[float, Array, Array]:
    """Give the loss in ``y @ contrast``, and its derivatives in the effects and the covariance.

    After the first ``on_treatment`` visits, the patient's mean falls by M @ effect. At a later
    visit j that is effect_j, less nothing (jump to reference), the effect when they stopped (copy
    increments), or the regression of visit j on the effects until then (copy reference).
    The outcomes ``seen`` show part of the fall, so with P their padded precision the loss is
    (contrast - P cov contrast)' M effect.
    """
    effect, cov = model.coef[-1], model.cov
    after = np.arange(len(effect)) >= on_treatment
    fall, luck = np.diag(1.0 * after), np.zeros_like(effect)
    if on_treatment and imputation == "copy_increments":
        fall[after, on_treatment - 1] = -1
    elif imputation == "copy_reference":
        # The effect so far counts as a control's good luck, and persists as that would.
        before = padded_inverse(cov, ~after)
        fall[after] -= cov[after] @ before
        luck = before @ effect
    precision = padded_inverse(cov, seen)
    unseen = contrast - precision @ cov @ contrast
    by_effect = unseen @ fall
    by_cov = -np.outer(luck, by_effect) - np.outer(precision @ fall @ effect, unseen)
    return float(by_effect @ effect), by_effect, by_cov
