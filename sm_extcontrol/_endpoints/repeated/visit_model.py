"""Fit a model of some patients' visits, or a simpler one if they are too few for it."""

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


def fullest(
    who: str,
    seen: Mask,
    wanted: Mask,
    design: ModelMatrix,
    attempt: Callable[[Mask, ModelMatrix], T | None],
) -> tuple[T | None, list[Note]]:
    """Call ``attempt`` with fewer and fewer visits and terms, until it has an answer."""
    earlier = np.arange(len(wanted)) <= np.flatnonzero(wanted)[-1]
    present = seen.any(0) | wanted
    gaps = _later_visits_matter(seen, earlier & present)
    models = [("", present & (earlier | gaps), design)]
    intercept = ModelMatrix.intercept(len(seen))
    if gaps:
        models.append(("the later visits", present & earlier, design))
        models.append(("the later visits and the covariates", present & earlier, intercept))
    else:
        models.append(("the covariates", present & earlier, intercept))
    for without, used, terms in models:
        answer = attempt(used, terms)
        if answer is not None:
            finding = (
                f"The {who} has too few completers for the full model of its visits, so that "
                f"model leaves out {without}. Dropout that depends on them can bias the estimate."
            )
            return answer, [Note("too_many_terms", finding)] if without else []
    return None, []


def _later_visits_matter(seen: Mask, earlier: Mask) -> bool:
    """They say something about the ``earlier`` visits only if a patient has a gap in those."""
    return bool((~seen[:, earlier].all(1) & seen[:, ~earlier].any(1)).any())


class _Start(NamedTuple):
    kept: Mask  # the visits that are not exact functions of what came before
    centre: Array
    coef: Array
    cov: Array
    leverage: Array  # by patient and kept visit: at their last visit up to that one


@dataclass(frozen=True, eq=False)
class VisitModel:
    """A normal model on the outcome's own scale. Gradients are laid out as ``NormalFit``'s."""

    visits: Index  # the columns that it models
    terms: Array  # for each patient; the arm is last, if the model has it
    coef: Array
    cov: Array
    _leverage: Array
    _fit: NormalFit  # of the residuals from the start, over their SDs
    _known: Conditional  # the same, given also the outcomes that were not fitted
    _start_mean: Array
    _sd: Array

    def covers(self, wanted: Array) -> bool:
        """Say whether it models every visit that is ``wanted``."""
        return np.count_nonzero(wanted[self.visits]) == np.count_nonzero(wanted)

    def expected(self, wanted: Array) -> Array:
        """Complete each patient's ``values @ wanted``, as missing at random."""
        contrast = wanted[self.visits]
        return self._start_mean @ contrast + self._known.expected(contrast * self._sd)

    def gradient(self, wanted: Array, weight: Array) -> Array:
        """Differentiate ``weight @ expected(wanted)`` in the parameters."""
        return self._known.gradient(wanted[self.visits] * self._sd, weight) / self._units()

    def pull(self, gradient: Array) -> Array | None:
        """Give each patient's influence on a function of the parameters, if it has one."""
        return self._fit.pull(gradient * self._units())

    def inflation(self, wanted: Array) -> Array:
        """Give 1 / sqrt(1 - h), by which fitted residuals, and so the pulls, are too small.

        h is the patient's leverage at their last visit, of those up to the last that is wanted.
        """
        leverage = self._leverage[:, np.flatnonzero(wanted[self.visits])[-1]]
        return 1 / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))

    def _units(self) -> Array:
        return np.outer(np.append(np.ones(len(self.coef)), self._sd), self._sd)


@dataclass(frozen=True, eq=False)
class Group:
    """The patients of one model. Each array has a row for each."""

    values: Array  # by visit, with NaN where missing
    weight: Array
    arm: Array | None = None  # if the model is of both arms
    off: Mask | None = None  # the outcomes that are known, but not fitted

    @property
    def fitted(self) -> Array:
        return self.values if self.off is None else np.where(self.off, np.nan, self.values)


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
    start = None if z is None else _visit_by_visit(z, values)
    if z is None or start is None:
        return None
    sd, mean = np.sqrt(start.cov.diagonal()), start.centre + z @ start.coef
    scale = np.outer(sd, sd)
    fit = fit_normal(z, (values[:, start.kept] - mean) / sd, start.cov / scale, group.weight)
    if fit is None:
        return None
    visits, coef = np.flatnonzero(used)[start.kept], start.coef + fit.coef * sd
    known = fit if group.off is None else fit.given((group.values[:, visits] - mean) / sd)
    return VisitModel(visits, z, coef, fit.cov * scale, start.leverage, fit, known, mean, sd)


class FitOnce:
    """A ``Fitter`` for analysing each visit in turn, which fits each group's whole model once.

    Where no patient has a gap, the likelihood of the earlier visits is a factor of the whole. The
    whole model then gives what theirs would.
    """

    def __init__(self) -> None:
        self._whole: dict[bytes, VisitModel | None] = {}

    def __call__(self, group: Group, used: Mask, design: ModelMatrix) -> VisitModel | None:
        seen = ~np.isnan(group.values)
        if not _later_visits_matter(seen, used):
            whole = self._whole_model(group, seen.sum(0) > 0, design)
            z = _terms(~np.isnan(group.fitted[:, used]), design, group.arm)
            # An emptier visit may have cost the whole model a term.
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


def _terms(seen: Mask, design: ModelMatrix, arm: Array | None) -> Array | None:
    """Give an orthonormal basis of the terms, then any arm; None if the arm is aliased."""
    # Only what the emptiest visit can estimate, so a level with no completer is no obstacle.
    rows = np.flatnonzero(seen[:, seen.sum(0).argmin()])
    if len(rows) <= FEWEST_RESIDUAL_DF:
        return None
    z = with_constant(design.matrix, rows)
    if arm is None:
        return z
    unexplained = arm[rows] - z[rows] @ (arm[rows] @ z[rows]) / len(rows)
    return np.column_stack([z, arm]) if np.mean(unexplained**2) > _EXACT else None


def _visit_by_visit(z: Array, values: Array) -> _Start | None:
    """Regress each visit on the earlier ones. With no gaps this is maximum likelihood.

    Visit j is z' b_j + sum of L_jk e_k over k <= j, where e_k is visit k's residual over its SD.
    So the covariance is L L'.
    """
    (n, q), t = z.shape, values.shape[1]
    kept, leverage = np.zeros(t, bool), np.zeros((n, t))
    centres, slopes, root = np.zeros(t), np.zeros((q, t)), np.zeros((t, t))
    # Earlier visits enter as their standardized surprises, which are zero where missing.
    x = np.hstack([z, np.zeros((n, t))])
    for j, column in enumerate(values.T):
        rows, k = np.flatnonzero(~np.isnan(column)), int(kept.sum())
        if len(rows) < q + k + FEWEST_RESIDUAL_DF:
            return None
        own, centre = x[rows, : q + k], column[rows].mean()
        y = column[rows] - centre
        bread = inverse(own.T @ own)
        coef = bread @ (y @ own)
        residual = y - own @ coef
        if residual @ residual <= _EXACT * (y @ y) or not np.ptp(y):
            continue  # such as the baseline's own row
        sd = np.sqrt(np.mean(residual**2))
        kept[j], centres[k], slopes[:, k] = True, centre, coef[:q]
        root[k, : k + 1] = [*coef[q:], sd]
        x[rows, q + k] = residual / sd
        leverage[:, k] = leverage[:, k - 1]
        leverage[rows, k] = quadratic_form(own, bread)
    k = int(kept.sum())
    if not k:
        return None
    return _Start(kept, centres[:k], slopes[:, :k], root[:k] @ root[:k].T, leverage[:, :k])
