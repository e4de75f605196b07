"""Fit a normal model of a group's visits, or a simpler model if the patients are too few."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.notes import Note
from ..._core.regression.basis import with_constant
from ..._core.regression.linalg import inverse, quadratic_form
from ..._core.rows import ModelMatrix
from .normal_model import Conditional, NormalFit, fit_normal

T = TypeVar("T")
MOST_VISITS = 100
FEWEST_RESIDUAL_DF = 3
_EXACT = 1e-9  # a share of variance this small is rounding error
_MOST_LEVERAGE = 0.9


def largest_estimable(
    group_name: str,
    observed: Mask,
    analysed: Mask,
    design: ModelMatrix,
    attempt: Callable[[Mask, ModelMatrix], T | None],
) -> tuple[T | None, list[Note]]:
    """Call ``attempt`` with ever smaller models, and give its first answer that is not None.

    The visits after the ``analysed`` ones are dropped first, and then the covariates. A note says
    what was dropped.
    """
    earlier = np.arange(len(analysed)) <= np.flatnonzero(analysed)[-1]
    present = observed.any(0) | analysed
    intermittent = _later_visits_matter(observed, earlier & present)
    models = [("", present & (earlier | intermittent), design)]
    intercept = ModelMatrix.intercept(len(observed))
    if intermittent:
        models.append(("the later visits", present & earlier, design))
        models.append(("the later visits and the covariates", present & earlier, intercept))
    else:
        models.append(("the covariates", present & earlier, intercept))
    for without, used, terms in models:
        answer = attempt(used, terms)
        if answer is not None:
            finding = (
                f"The {group_name} has too few completers for the full model of its visits, so "
                f"that model leaves out {without}. Dropout that depends on them can bias the "
                "estimate."
            )
            return answer, [Note("too_many_terms", finding)] if without else []
    return None, []


def _later_visits_matter(observed: Mask, earlier: Mask) -> bool:
    """Say whether a patient missed one of the ``earlier`` visits but attended a later one.

    Only then do the later visits carry information about the earlier ones.
    """
    return bool((~observed[:, earlier].all(1) & observed[:, ~earlier].any(1)).any())


class _StartingValues(NamedTuple):
    kept: Mask  # the visits that are not exact functions of what came before
    centre: Array
    coef: Array
    cov: Array
    leverage: Array  # by patient and kept visit; a missed visit repeats the one before


@dataclass(frozen=True, eq=False)
class VisitModel:
    """A normal model on the outcome's own scale. Gradients are laid out as ``NormalFit``'s."""

    visits: Index  # the columns that it models
    terms: Array  # for each patient; the arm is last, if the model has it
    coef: Array
    cov: Array
    _leverage: Array
    _fit: NormalFit  # of the residuals from the starting values, divided by their SDs
    _conditional: Conditional  # that fit, conditioned also on the outcomes off treatment
    _start_mean: Array
    _sd: Array

    def covers(self, contrast: Array) -> bool:
        """Say whether the model includes every visit that has weight in ``contrast``."""
        return np.count_nonzero(contrast[self.visits]) == np.count_nonzero(contrast)

    def conditional_mean(self, contrast: Array) -> Array:
        """Give each patient's expected ``values @ contrast`` under missing at random."""
        modelled = contrast[self.visits]
        return self._start_mean @ modelled + self._conditional.conditional_mean(modelled * self._sd)

    def gradient(self, contrast: Array, weight: Array) -> Array:
        """Differentiate ``weight @ conditional_mean(contrast)`` in the parameters."""
        return self._conditional.gradient(contrast[self.visits] * self._sd, weight) / self._units()

    def influence(self, gradient: Array) -> Array | None:
        """Give each patient's influence on the function of the parameters with this gradient."""
        return self._fit.influence(gradient * self._units())

    def leverage_correction(self, contrast: Array) -> Array:
        """Give the HC2 factor 1 / sqrt(1 - h), as fitted residuals understate the influence.

        h is the patient's leverage at their last observed visit, up to the last visit analysed.
        """
        leverage = self._leverage[:, np.flatnonzero(contrast[self.visits])[-1]]
        return 1 / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))

    def _units(self) -> Array:
        """Give the factors that take a gradient to the standardized scale of the fit."""
        return np.outer(np.append(np.ones(len(self.coef)), self._sd), self._sd)


@dataclass(frozen=True, eq=False)
class Group:
    """The patients of one model. Each array has a row for each."""

    values: Array  # by visit, with NaN where missing
    weight: Array
    arm: Array | None = None  # if the model is of both arms
    off_treatment: Mask | None = None  # outcomes that are conditioned on, but not fitted

    @property
    def fitted(self) -> Array:
        return (
            self.values
            if self.off_treatment is None
            else np.where(self.off_treatment, np.nan, self.values)
        )


Fitter = Callable[[Group, Mask, ModelMatrix], VisitModel | None]


def fit_visits(group: Group, used: Mask, design: ModelMatrix) -> VisitModel | None:
    """Model the ``used`` visits; None if there are too few patients for that."""
    if used.sum() > MOST_VISITS:
        raise EstimationError(
            f"A model of the missing outcomes can have {MOST_VISITS} visits, and this one would "
            f"have {used.sum():,}.",
            "Check that `visit` names the scheduled visit. Keep fewer visits with `subset`, or "
            "average them within windows.",
        )
    values = group.fitted[:, used]
    z = _terms(~np.isnan(values), design, group.arm)
    start = None if z is None else _sequential_regressions(z, values)
    if z is None or start is None:
        return None
    sd, mean = np.sqrt(start.cov.diagonal()), start.centre + z @ start.coef
    scale = np.outer(sd, sd)
    fit = fit_normal(z, (values[:, start.kept] - mean) / sd, start.cov / scale, group.weight)
    if fit is None:
        return None
    visits, coef = np.flatnonzero(used)[start.kept], start.coef + fit.coef * sd
    conditional = (
        fit if group.off_treatment is None else fit.given((group.values[:, visits] - mean) / sd)
    )
    return VisitModel(visits, z, coef, fit.cov * scale, start.leverage, fit, conditional, mean, sd)


class FitOnce:
    """A ``Fitter`` for analysing each visit in turn. It fits each group's model of all visits once.

    With monotone missingness, the likelihood of the earlier visits is a factor of the whole
    likelihood. The model of all the visits then gives the same answer as a model of the earlier
    visits alone.
    """

    def __init__(self) -> None:
        self._whole: dict[bytes, VisitModel | None] = {}

    def __call__(self, group: Group, used: Mask, design: ModelMatrix) -> VisitModel | None:
        observed = ~np.isnan(group.values)
        if not _later_visits_matter(observed, used):
            whole = self._whole_model(group, observed.sum(0) > 0, design)
            z = _terms(~np.isnan(group.fitted[:, used]), design, group.arm)
            # A later visit with few patients may have forced a term out of the whole model.
            if whole and z is not None and z.shape == whole.terms.shape:
                return whole
        return fit_visits(group, used, design)

    def _whole_model(self, group: Group, present: Mask, design: ModelMatrix) -> VisitModel | None:
        key = b"".join(each.tobytes() for each in (group.values, group.weight, design.matrix))
        if key not in self._whole:
            try:
                self._whole[key] = fit_visits(group, present, design)
            except EstimationError:  # too large, as the earlier visits' model may not be
                self._whole[key] = None
        return self._whole[key]


def _terms(observed: Mask, design: ModelMatrix, arm: Array | None) -> Array | None:
    """Give an orthonormal basis of the terms, then any arm; None if the arm is aliased."""
    # Keep the terms that are estimable at the visit with the fewest outcomes, so that a factor
    # level with no completer does not stop the fit.
    rows = np.flatnonzero(observed[:, observed.sum(0).argmin()])
    if len(rows) <= FEWEST_RESIDUAL_DF:
        return None
    z = with_constant(design.matrix, rows)
    if arm is None:
        return z
    unexplained = arm[rows] - z[rows] @ (arm[rows] @ z[rows]) / len(rows)
    return np.column_stack([z, arm]) if np.mean(unexplained**2) > _EXACT else None


def _sequential_regressions(z: Array, values: Array) -> _StartingValues | None:
    """Regress each visit on the earlier ones. With no gaps this is maximum likelihood.

    Visit j is z' b_j + sum of L_jk e_k over k <= j, where e_k is visit k's residual over its SD.
    So the covariance is L L'.
    """
    (n, q), t = z.shape, values.shape[1]
    kept, leverage = np.zeros(t, bool), np.zeros((n, t))
    centres, slopes, root = np.zeros(t), np.zeros((q, t)), np.zeros((t, t))
    # Earlier visits enter as their standardized innovations, which are zero where missing.
    x = np.hstack([z, np.zeros((n, t))])
    for j, column in enumerate(values.T):
        rows, k = np.flatnonzero(~np.isnan(column)), int(kept.sum())
        if len(rows) < q + k + FEWEST_RESIDUAL_DF:
            return None
        regressors, centre = x[rows, : q + k], column[rows].mean()
        y = column[rows] - centre
        inverse_gram = inverse(regressors.T @ regressors)
        coef = inverse_gram @ (y @ regressors)
        residual = y - regressors @ coef
        if residual @ residual <= _EXACT * (y @ y) or not np.ptp(y):
            continue  # such as the baseline's own row
        sd = np.sqrt(np.mean(residual**2))
        kept[j], centres[k], slopes[:, k] = True, centre, coef[:q]
        root[k, : k + 1] = [*coef[q:], sd]
        x[rows, q + k] = residual / sd
        leverage[:, k] = leverage[:, k - 1]
        leverage[rows, k] = quadratic_form(regressors, inverse_gram)
    k = int(kept.sum())
    if not k:
        return None
    return _StartingValues(kept, centres[:k], slopes[:, :k], root[:k] @ root[:k].T, leverage[:, :k])
