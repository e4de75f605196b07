"""Complete one group's missing visits, from a model of that group alone."""

import numpy as np

from ..._common.arrays import Array, Mask
from ..._common.notes import Note
from ..._common.rows import Design
from .visit_model import fit_visits, fullest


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
