"""What a trial would run with no external data: the unadjusted analysis, and ANCOVA."""

import re

import numpy as np

from .._core.arrays import Index
from .._core.equations.blocks import Arms, Weight
from .._core.equations.stack import Stack
from .._core.errors import EstimationError
from .._core.families import GAUSSIAN
from .._core.notes import Note, listing
from .._core.regression.basis import with_constant
from .._core.reuse import reusable
from .._core.rows import ModelMatrix
from .._core.sample import PseudoOutcomeSample


def unadjusted(stack: Stack) -> Arms:
    """Each arm's own mean, as a regression on an intercept."""
    sample = stack.sample
    if not sample.constant_propensity and np.ptp(stack.propensity[0][sample.trial]) > 0:
        text = "The propensity varies between patients, so the unadjusted estimate can be biased."
        stack.notes.append(Note("propensity", text, "Use the row `combined`, which allows for it."))
    design = ModelMatrix.intercept(sample.n_trial)
    return Arms(
        *(
            stack.outcome_model(f"{name}_unadjusted", "", rows, design=design, family=GAUSSIAN)
            for name, rows in (("treated", sample.treated), ("control", sample.trial_controls))
        )
    )


def ancova(stack: Stack, terms: ModelMatrix | None = None) -> Arms:
    """Regress on treatment and ``terms`` (by default, all), and average each arm's predictions.

    The weighted residuals that a mean adds sum to zero if the propensity is constant. If
    it is not, they remove the bias that a wrong model would have.
    """
    sample, terms = stack.sample, terms or stack.sample.trial_design
    a, x = sample.a[sample.trial], terms.matrix[sample.trial]
    names = (*terms.names, "treatment")
    if not (x == 1).all(0).any() and not _spans_a_constant(x):
        x, names = np.column_stack([np.ones(len(a)), x]), ("Intercept", *names)
    design = ModelMatrix(np.column_stack([x, a]), names)
    model = stack.outcome_model("ancova", "The ANCOVA model", sample.trial, design=design)
    basis = model.basis
    per_treatment = basis.to_user[-1] if basis.design is design else np.zeros(1)
    if sample.constant_propensity:
        share = sample.n_treated / sample.n_trial
        weights = Weight(a / share), Weight((1 - a) / (1 - share))
    else:
        weights = stack.arm_weights
    return Arms(
        *(
            stack.mean(f"{arm}_ancova", weight, model, basis.z + np.outer(given - a, per_treatment))
            for arm, given, weight in zip(("treated", "control"), (1, 0), weights, strict=True)
        )
    )


def _spans_a_constant(x: np.ndarray) -> bool:
    """Say whether the columns of ``x`` can reproduce an intercept."""
    return np.allclose(x @ np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0], 1)


# How patsy names one column of a term, as in "site[T.north]:age".
_LEVEL = re.compile(r"\[.*?\](?=:|$)")


def lean_design(sample: PseudoOutcomeSample, names: tuple[str, ...] | None) -> ModelMatrix:
    """Give the lean ANCOVA's model matrix: an intercept and the named terms.

    With no names, the one term that best predicts the external outcomes is used.
    """
    design = sample.trial_design
    if names is None:
        columns = _best_term(sample.without_trial_outcomes)
    else:
        terms = _terms(design)
        known = {"".join(term.split()): columns for term, columns in terms.items()}
        if unknown := [name for name in names if "".join(name.split()) not in known]:
            raise ValueError(
                f"`lean_terms` names {listing(unknown)}, but the model's terms are "
                f"{listing(terms, 20)}. Use some of those."
            )
        columns = np.unique(np.concatenate([known["".join(name.split())] for name in names]))
    matrix = np.column_stack([np.ones(sample.n_trial), design.matrix[sample.trial][:, columns]])
    return ModelMatrix(matrix, ("Intercept", *(design.names[j] for j in columns)))


def _terms(design: ModelMatrix) -> dict[str, Index]:
    """Give the positions of each term's columns, leaving out the constant."""
    terms: dict[str, list[int]] = {}
    for j in np.flatnonzero(np.ptp(design.matrix, axis=0)):
        terms.setdefault(_LEVEL.sub("", design.names[j]), []).append(int(j))
    return {term: np.array(columns) for term, columns in terms.items()}


@reusable
def _best_term(sample: PseudoOutcomeSample) -> Index:
    """Give the columns of the term with the least residual variance among the external rows."""
    terms, rows = _terms(sample.outcome), sample.observed_rows(sample.external)
    if len(terms) < 2:
        return next(iter(terms.values()), np.empty(0, np.intp))
    if sample.n_observed(sample.external) < 3:
        raise EstimationError(
            "There are too few external controls to choose the lean ANCOVA's term.",
            "Name it with `lean_terms`.",
        )
    x, y = sample.outcome.matrix[rows], sample.y[rows]

    # The simple regressions on every column at once. Most terms have only one column.
    centred_x, centred_y = x - x.mean(0), y - y.mean()
    varies = np.ptp(x, axis=0) > 0
    squares = np.where(varies, np.einsum("ij,ij->j", centred_x, centred_x), np.inf)
    simple = (centred_y @ centred_y - (centred_y @ centred_x) ** 2 / squares) / (
        len(y) - 1 - varies
    )

    def residual_variance(columns: Index) -> float:
        if len(columns) == 1:
            return simple[columns[0]]
        z = with_constant(x[:, columns], slice(0, len(y)))
        residual = y - z @ (y @ z) / len(y)
        return residual @ residual / (len(y) - z.shape[1]) if len(y) > z.shape[1] else np.inf

    return min(terms.values(), key=residual_variance)
