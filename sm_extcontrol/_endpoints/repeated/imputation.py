"""Complete the missing visits: from each group's own model, or from one of both arms.

Missing values become their conditional means (Wolbers et al. 2022). When the arms share a
covariance, each reference-based mean (Carpenter, Roger and Kenward 2013) is the one under missing
at random, less an amount that depends only on when the patient left.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import Note
from ..._core.rows import Design, Rows
from .visit_model import FEWEST_RESIDUAL_DF, VisitModel, fit_visits, fullest


def completed(
    who: str, values: Array, design: Design, wanted: Array, weight: Array
) -> tuple[Array | None, list[Note]]:
    """Complete each patient's ``values @ wanted``, and add their influence on the model.

    There are no outcomes if even the simplest model cannot be fitted.
    """
    seen, analysed = ~np.isnan(values), wanted > 0
    if seen[:, analysed].all():
        return values[:, analysed] @ wanted[analysed], []

    def attempt(used: Mask, terms: Design) -> Array | None:
        model = fit_visits(values, used, analysed, terms, np.ones(len(values)))
        if model is None or (pull := model.pull(model.gradient(wanted, weight))) is None:
            return None
        # The analysis will multiply by the weight, which the model did not have.
        pull *= model.inflation / weight
        return model.expected(wanted) + pull - np.average(pull, weights=weight)

    return fullest(who, seen, analysed, design, attempt)


class Completed(NamedTuple):
    y: Array  # the completed outcome, plus the patient's pull on the arms' difference
    common: Array  # the influence that ``y`` leaves out of each arm's mean, the same for both


@dataclass(frozen=True, eq=False)
class SharedModel:
    """Each array has the trial's rows, but for ``wanted``, the visits' weights in the estimand."""

    rows: Rows
    values: Array
    weight: Array
    wanted: Array
    imputation: str
    discontinued: Mask
    anchored: bool  # treat the effect that leavers lose as known

    def complete(self) -> tuple[Completed | None, list[Note]]:
        """Give the trial's numbers; None if even the simplest model cannot be fitted."""
        rows, seen, analysed = self.rows, ~np.isnan(self.values), self.wanted > 0
        fewest = np.minimum(seen[rows.treated].sum(0), seen[rows.trial_controls].sum(0))
        if fewest[analysed].min() <= FEWEST_RESIDUAL_DF:
            return None, []
        design = rows.trial_design.take(rows.trial)
        answer, notes = fullest("trial", seen & (fewest > 0), analysed, design, self._attempt)
        if (seen.any(0) & (fewest == 0))[: np.flatnonzero(analysed)[-1]].any():
            finding = (
                "Only one arm has outcomes at some earlier visits, so the model of both arms "
                "leaves those out. Dropout that depends on them can bias the estimate."
            )
            notes.append(Note("missing_data", finding))
        return answer, notes

    def _attempt(self, used: Mask, design: Design) -> Completed | None:
        rows, wanted, weight = self.rows, self.wanted, self.weight
        a = rows.a[rows.trial]
        # Weighted, or a propensity that varies would confound the effect that leavers lose.
        model = fit_visits(self.values, used, wanted > 0, design, weight, a)
        if model is None:
            return None
        treated, control = a * weight / rows.n_treated, (1 - a) * weight / rows.n_control
        lost, lost_gradient = self._lost(model, treated)
        on_treated = model.pull(model.gradient(wanted, treated))
        on_control = model.pull(model.gradient(wanted, control))
        on_lost = model.pull(lost_gradient)
        if on_treated is None or on_control is None or on_lost is None:
            return None
        # The pull on what is lost cancels part of the rest, so to inflate it would shrink the sum.
        on_treated, on_control = (
            model.inflation * on_treated - on_lost,
            model.inflation * on_control,
        )
        on_own, on_other = np.where(a == 1, [on_treated, on_control], [on_control, on_treated])
        size = np.where(a == 1, rows.n_treated, rows.n_control)
        y = model.expected(wanted) - lost + size * self._centred(on_own - on_other)
        return Completed(y, weight * self._centred(on_other))

    def _lost(self, model: VisitModel, share: Array) -> tuple[Array, Array]:
        """Give the effect that each patient loses, and the gradient of ``share`` times that."""
        q, t = model.coef.shape
        lost, gradient = np.zeros(len(share)), np.zeros((q + t, t))
        if self.imputation not in REFERENCE_BASED:
            return lost, gradient
        attended = _attended(self.values, model.visits)
        left = self.discontinued & (self.rows.a[self.rows.trial] == 1) & (attended < t)
        for k in np.unique(attended[left]):
            who = left & (attended == k)
            lost[who], by_effect, by_cov = effect_lost(
                self.imputation, k, self.wanted[model.visits], model.coef[-1], model.cov
            )
            if not self.anchored:
                gradient[q - 1 :] += share[who].sum() * np.vstack([by_effect, by_cov])
        return lost, gradient

    def _centred(self, pull: Array) -> Array:
        out = pull.copy()
        for arm in self.rows.arms.values():
            out[arm] -= self.weight[arm] @ pull[arm] / self.weight[arm].sum()
        return out


def _attended(values: Array, visits: Index) -> Index:
    """Count the ``visits`` up to each patient's last outcome, which may be at some other visit."""
    last = np.where(np.isnan(values), -1, np.arange(values.shape[1])).max(1)
    return np.searchsorted(visits, last, side="right")


REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")


def effect_lost(
    imputation: str, attended: int, contrast: Array, effect: Array, cov: Array
) -> tuple[float, Array, Array]:
    """Give the loss in ``y @ contrast``, and its derivatives in ``effect`` and in ``cov``.

    The patient left after the first ``attended`` visits. ``effect`` has each visit's.
    """
    before, after = slice(attended), slice(attended, None)
    by_effect, by_cov = np.zeros_like(effect), np.zeros_like(cov)
    by_effect[after] = contrast[after]
    if attended and imputation == "copy_increments":
        by_effect[attended - 1] = -contrast[after].sum()
    elif attended and imputation == "copy_reference":
        # The effect so far counts as a control's good luck, and persists as that would.
        precision = np.linalg.inv(cov[before, before])
        by_effect[before] = -precision @ cov[before, after] @ contrast[after]
        by_cov[before] = -np.outer(precision @ effect[before], by_effect)
    return float(by_effect @ effect), by_effect, by_cov
