"""Impute missing visits, from a separate model in each group or from one model of both arms.

Missing values are replaced by their conditional means (Wolbers et al. 2022). When the arms share a
covariance, each reference-based mean (Carpenter, Roger and Kenward 2013) equals the mean under
missing at random (MAR), minus a lost treatment effect. That loss depends only on when the patient
stopped treatment, and on which of the patient's visits were observed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.notes import Note
from ..._core.rows import BaselineSample, ModelMatrix
from .normal_model import padded_inverse
from .visit_model import FEWEST_RESIDUAL_DF, Fitter, Group, VisitModel, largest_estimable


def impute_one_group(
    group_name: str, values: Array, design: ModelMatrix, contrast: Array, weight: Array, fit: Fitter
) -> tuple[Array | None, list[Note]]:
    """Give one group's pseudo-outcomes for ``values @ contrast``, imputed under MAR.

        E[values @ contrast | observed visits] + influence / (weight sqrt(1 - leverage))

    The second term is centred. It is the patient's influence on the group's weighted total through
    the estimated parameters, so the pseudo-outcomes' variance allows for estimating the model.
    Gives None if even the simplest model cannot be fitted.
    """
    observed, analysed = ~np.isnan(values), contrast > 0
    if observed[:, analysed].all():
        return values[:, analysed] @ contrast[analysed], []

    def attempt(used: Mask, terms: ModelMatrix) -> Array | None:
        model = fit(Group(values, np.ones(len(values))), used, terms)
        if model is None or not model.covers(contrast):
            return None
        if (influence := model.influence(model.gradient(contrast, weight))) is None:
            return None
        # The model is unweighted, but the analysis will multiply by the weight.
        influence *= model.leverage_correction(contrast) / weight
        return model.conditional_mean(contrast) + influence - np.average(influence, weights=weight)

    return largest_estimable(group_name, observed, analysed, design, attempt)


class SharedOutcomes(NamedTuple):
    y: Array  # the imputed outcome, plus the patient's influence on the arms' difference
    common: Array  # the remaining influence, which is the same on both arms' means


@dataclass(frozen=True, eq=False)
class SharedModel:
    """One imputation model for both arms: an MMRM, or a reference-based imputation.

    Each array has a row for each trial patient, except ``contrast``, which holds the visits'
    weights in the estimand.
    """

    rows: BaselineSample
    values: Array
    weight: Array
    contrast: Array
    imputation: str
    off_treatment: Mask  # by patient and visit; all false under MAR
    anchored: bool  # take the lost effect as known, for an information-anchored standard error
    fit: Fitter

    def impute(self) -> tuple[SharedOutcomes | None, list[Note]]:
        """Give the trial's pseudo-outcomes; None if even the simplest model cannot be fitted."""
        rows, observed, analysed = self.rows, ~np.isnan(self.values), self.contrast > 0
        fitted = observed & ~self.off_treatment
        smaller_arm = np.minimum(fitted[rows.treated].sum(0), fitted[rows.trial_controls].sum(0))
        if smaller_arm[analysed].min() <= FEWEST_RESIDUAL_DF:
            return None, []
        # Without the weights, a propensity that varies would confound the lost effect.
        group = Group(
            np.where(smaller_arm > 0, self.values, np.nan),
            self.weight,
            rows.a[rows.trial],
            self.off_treatment if (observed & self.off_treatment).any() else None,
        )

        def attempt(used: Mask, design: ModelMatrix) -> SharedOutcomes | None:
            model = self.fit(group, used, design)
            return self._pseudo_outcomes(model) if model and model.covers(self.contrast) else None

        design = rows.trial_design.take(rows.trial)
        answer, notes = largest_estimable(
            "trial", observed & (smaller_arm > 0), analysed, design, attempt
        )
        if (observed.any(0) & (smaller_arm == 0))[: np.flatnonzero(analysed)[-1]].any():
            finding = (
                "Only one arm has outcomes at some earlier visits, so the model of both arms "
                "leaves those out. Dropout that depends on them can bias the estimate."
            )
            notes.append(Note("missing_data", finding))
        return answer, notes

    def _pseudo_outcomes(self, model: VisitModel) -> SharedOutcomes | None:
        """Give each patient's pseudo-outcome from the fitted ``model``.

            y = MAR mean - effect lost + n_arm (influence on own arm's mean - on the other arm's)

        Under MAR the influences are multiplied by the leverage correction f. If the treated arm
        keeps only a share s of the treatment effect, the estimate and its influence function shrink
        by s. The correction then shrinks too, to 1 + s (f - 1).
        """
        rows, contrast, weight = self.rows, self.contrast, self.weight
        a = rows.a[rows.trial]
        treated, control = a * weight / rows.n_treated, (1 - a) * weight / rows.n_control
        lost, d_effect, d_cov = self._effect_lost(model, treated)
        # The model's effect is adjusted for the arms' imbalance, and the analysis adjusts again.
        # So take the influence on the unadjusted effect: the adjusted one + imbalance @ slopes.
        imbalance = (treated - control) @ model.terms
        on_lost = model.influence(np.vstack([np.outer(imbalance, d_effect), d_cov]))
        on_treated = model.influence(model.gradient(contrast, treated))
        on_control = model.influence(model.gradient(contrast, control))
        if on_treated is None or on_control is None or on_lost is None:
            return None
        factor = 1 + np.clip(1 - d_effect.sum(), 0, 1) * (model.leverage_correction(contrast) - 1)
        on_treated, on_control = factor * on_treated - on_lost, factor * on_control
        on_own, on_other = np.where(a == 1, [on_treated, on_control], [on_control, on_treated])
        size = np.where(a == 1, rows.n_treated, rows.n_control)
        y = model.conditional_mean(contrast) - lost + size * self._centred(on_own - on_other)
        return SharedOutcomes(y, weight * self._centred(on_other))

    def _effect_lost(self, model: VisitModel, mean_weight: Array) -> tuple[Array, Array, Array]:
        """Give the treatment effect that each patient loses by discontinuing.

        Also give the derivatives of ``mean_weight @ lost`` in the visits' effects and in the
        covariance. Both are zero for an information-anchored analysis.
        """
        t = len(model.visits)
        lost, d_effect, d_cov = np.zeros(len(mean_weight)), np.zeros(t), np.zeros((t, t))
        off_treatment, observed = (
            self.off_treatment[:, model.visits],
            ~np.isnan(self.values[:, model.visits]),
        )
        discontinued = np.flatnonzero(off_treatment[self.rows.treated, -1])
        # The pattern of observed visits matters only if a visit was observed off treatment.
        observed &= (observed & off_treatment).any(1, keepdims=True)
        patterns: dict[bytes, list[int]] = {}
        for i in discontinued.tolist():
            patterns.setdefault(off_treatment[i].tobytes() + observed[i].tobytes(), []).append(i)
        for members in patterns.values():
            n_on_treatment, visits = int((~off_treatment[members[0]]).sum()), observed[members[0]]
            lost[members], pattern_d_effect, pattern_d_cov = effect_lost(
                self.imputation, n_on_treatment, visits, self.contrast[model.visits], model
            )
            if not self.anchored:
                d_effect += mean_weight[members].sum() * pattern_d_effect
                d_cov += mean_weight[members].sum() * pattern_d_cov
        return lost, d_effect, d_cov

    def _centred(self, influence: Array) -> Array:
        """Subtract each arm's weighted mean, so that adding the result changes neither mean."""
        out = influence.copy()
        for arm in self.rows.arms.values():
            out[arm] -= self.weight[arm] @ influence[arm] / self.weight[arm].sum()
        return out


REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")


def effect_lost(
    imputation: str, n_on_treatment: int, observed: Mask, contrast: Array, model: VisitModel
) -> tuple[float, Array, Array]:
    """Give the loss in ``y @ contrast``, and its derivatives in the effects and the covariance.

    After the first ``n_on_treatment`` visits, the patient's mean is lower by ``M @ effect``, where
    M is ``shift_matrix``. At a later visit j, that shift is:

    - jump to reference: effect_j;
    - copy increments: effect_j minus the effect at the last visit on treatment;
    - copy reference: effect_j minus its regression on the effects at the visits on treatment.

    Outcomes that were ``observed`` off treatment already include part of the shift. With P their
    precision matrix, padded with zeros, the loss is ``(contrast - P cov contrast)' M effect``.
    """
    effect, cov = model.coef[-1], model.cov
    after = np.arange(len(effect)) >= n_on_treatment
    shift_matrix, precision_effect = np.diag(1.0 * after), np.zeros_like(effect)
    if n_on_treatment and imputation == "copy_increments":
        shift_matrix[after, n_on_treatment - 1] = -1
    elif imputation == "copy_reference":
        # The effect so far is treated as a control's residual, and is carried to the later
        # visits by the regression on the earlier ones.
        precision_before = padded_inverse(cov, ~after)
        shift_matrix[after] -= cov[after] @ precision_before
        precision_effect = precision_before @ effect
    precision = padded_inverse(cov, observed)
    imputed_contrast = contrast - precision @ cov @ contrast
    d_effect = imputed_contrast @ shift_matrix
    d_cov = -np.outer(precision_effect, d_effect) - np.outer(
        precision @ shift_matrix @ effect, imputed_contrast
    )
    return float(d_effect @ effect), d_effect, d_cov
