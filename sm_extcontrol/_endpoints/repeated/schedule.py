"""Which visits an estimand concerns, and what they are called."""

from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..._common.errors import EstimationError
from ..._common.notes import listing
from ..._common.options import visit_name


def visit_weights(labels: tuple[str | float, ...], at: Any) -> Array:
    """Give each visit's weight in the estimand. ``at`` is a visit, several, or None: the last."""
    spelled = [_spelling(label) for label in labels]
    chosen = labels[-1:] if at is None else at if isinstance(at, tuple) else (at,)
    if absent := [visit for visit in chosen if _spelling(visit) not in spelled]:
        raise EstimationError(
            f"The trial has no outcome at {listing(map(visit_name, absent))}, only at the visits "
            f"{listing(map(visit_name, labels), 20)}.",
            "Give `at` one of them, or a list.",
        )
    weight = np.isin(spelled, [_spelling(visit) for visit in chosen])
    return weight / weight.sum()


def _spelling(label: str | float) -> str:
    return " ".join(visit_name(label).split()).casefold()


def stand_in(values: Array, weights: Array) -> Array:
    """Move the weight of a visit that these rows never have to the nearest one that they do."""
    have = np.flatnonzero(~np.isnan(values).all(0))
    if not len(have):
        raise EstimationError(
            "No external control has an outcome at any of the trial's visits.",
            "Check that both sources number their visits alike, or leave the external rows out.",
        )
    nearest = have[np.abs(np.arange(len(weights))[:, None] - have).argmin(1)]
    return np.bincount(nearest, weights, len(weights))
