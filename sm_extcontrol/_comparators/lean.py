"""The terms of the small ANCOVA that a trial of this size would usually run."""

import re

import numpy as np

from .._common.arrays import Index
from .._common.errors import EstimationError
from .._common.notes import listing
from .._common.rows import Design
from .._common.sample import Derived
from .._regression.basis import with_constant

# How patsy names one column of a term, as in "site[T.north]:age".
_LEVEL = re.compile(r"\[.*?\](?=:|$)")


def lean_design(sample: Derived, names: tuple[str, ...] | None) -> Design:
    """Give the columns of the named terms, or of the one that best predicts external outcomes."""
    design = sample.trial_design
    if names is None:
        columns = _best_term(sample)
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
    return Design(matrix, ("Intercept", *(design.names[j] for j in columns)))


def _terms(design: Design) -> dict[str, Index]:
    """Give the positions of each term's columns, leaving out the constant."""
    terms: dict[str, list[int]] = {}
    for j in np.flatnonzero(np.ptp(design.matrix, axis=0)):
        terms.setdefault(_LEVEL.sub("", design.names[j]), []).append(int(j))
    return {term: np.array(columns) for term, columns in terms.items()}


def _best_term(sample: Derived) -> Index:
    """Choose by the residual variance of a linear regression on the external rows."""
    terms, rows = _terms(sample.outcome), sample.seen(sample.external)
    if len(terms) < 2:
        return next(iter(terms.values()), np.empty(0, np.intp))
    if sample.n_seen(sample.external) < 3:
        raise EstimationError(
            "There are too few external controls to choose the lean ANCOVA's term.",
            "Name it with `lean_terms`.",
        )
    x, y = sample.outcome.matrix[rows], sample.y[rows]

    def residual_variance(columns: Index) -> float:
        z = with_constant(x[:, columns], slice(0, len(y)))
        residual = y - z @ (y @ z) / len(y)
        return residual @ residual / (len(y) - z.shape[1]) if len(y) > z.shape[1] else np.inf

    return min(terms.values(), key=residual_variance)
