"""Whether the trial's follow-up can support a horizon, or a hazard ratio."""

import numpy as np

from ..._common.arrays import Array, Index, Mask
from ..._common.errors import EstimationError
from ..._common.notes import Note
from ..._common.options import Options
from ..._common.rows import Rows
from .risk_table import RiskTable

_FEW_AT_RISK = 5
_FEW_IF_MOST_HAVE_LEFT = 10
_FEW_EVENTS = 5


def horizon_notes(
    time: Array, event: Mask, censored: Mask, rows: Rows, options: Options
) -> list[Note]:
    """Refuse a horizon past the data or before any event, and warn if few patients reach it."""
    notes, horizon = [], options.at
    for arm, group in rows.arms.items():
        own = time[group]
        # A curve is known from the time that nobody is left without an event.
        ended = not censored[group][own == own.max()].any()
        if horizon > (time[rows.trial] if ended else own).max():
            raise EstimationError(
                f"The horizon, {horizon:g}, is past the {arm} arm's follow-up, which ends at "
                f"{own.max():g}.",
                "Give an earlier `at`, in the units of the times.",
            )
        left = int((own >= horizon).sum())
        if left < max(_FEW_AT_RISK, min(_FEW_IF_MOST_HAVE_LEFT, len(own) / 10)):
            finding = (
                f"Only {left} of the {arm} arm's {len(own)} patients are at risk at the horizon, "
                f"{horizon:g}, so the standard error may be too small."
            )
            notes.append(Note("inference", finding, "Use an earlier horizon."))
    if options.interval != "score" and not (event & (time <= horizon))[rows.trial].any():
        raise EstimationError(
            f"The trial has no events up to the horizon, {horizon:g}.",
            "Give a later `at`, in the units of the times.",
        )
    return notes


def event_notes(event: Mask, rows: Rows) -> list[Note]:
    """Warn if an arm has few events for a hazard ratio."""
    fewest = min(event[group].sum() for group in rows.arms.values())
    if not 0 < fewest < _FEW_EVENTS:
        return []
    finding = (
        f"An arm has few events ({fewest}), so the interval of the hazard ratio is approximate."
    )
    return [Note("inference", finding, "Confirm it with randomization_test().")]


def stratum_notes(table: RiskTable, strata: Index) -> list[Note]:
    """Say so if some strata add nothing to a stratified hazard ratio."""
    sizes = np.bincount(strata)
    silent = (sizes > 0) & (np.bincount(strata, table.compared) == 0)
    if not silent.any():
        return []
    if not table.compared.any():
        raise EstimationError(
            "No stratum has an event while both arms are at risk in it.",
            "Check that `strata` does not name the treatment, or an identifier.",
        )
    finding = (
        f"In {silent.sum()} of {(sizes > 0).sum()} strata ({sizes[silent].sum()} patients) no "
        "event occurs while both arms are at risk, so they add nothing to the stratified hazard "
        "ratio."
    )
    return [Note("small_strata", finding, "Merge small strata.")]
