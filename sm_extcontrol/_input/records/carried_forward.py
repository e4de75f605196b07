"""Outcomes in long data that were not measured at the visit under which they stand."""

import numpy as np

from ..._common.arrays import Array, Index
from ..._common.notes import SUBJECT, Note, listing
from ..expressions.table import Table

_END_CODES = (77, 88, 98, 99, 777, 888, 998, 999, 9999)
_ENOUGH_TO_TELL = 5  # patients


def last_visit_notes(name: str, labels: tuple[str | float, ...], values: Array) -> list[Note]:
    """Warn if the last visit, which is the default, is each patient's own end of treatment.

    ``values`` has a row for each trial patient and a column for each visit.
    """
    sign = _sign_of_an_end(labels, values) if len(labels) > 1 else None
    if sign is None:
        return []
    finding = (
        f"The last visit, {SUBJECT} {listing(labels[-1:])}, {sign}. It may be each patient's end "
        "of treatment. Then it carries the last observation forward, and hides who left."
    )
    remedy = "Leave it out with `subset`: the model allows for missing visits itself."
    return [Note("data", finding, remedy, (name,))]


def _sign_of_an_end(labels: tuple[str | float, ...], values: Array) -> str | None:
    last, earlier = values[:, -1], values[:, :-1]
    seen = ~np.isnan(earlier)
    latest = earlier[np.arange(len(values)), (seen * np.arange(seen.shape[1])).argmax(1)]
    both = ~np.isnan(last) & ~np.isnan(latest)
    if both.sum() >= _ENOUGH_TO_TELL and (last == latest)[both].mean() >= 0.95:
        return "repeats each patient's latest earlier outcome"
    gone = seen.any(1) & ~seen[:, -2:].any(1)
    if gone.sum() >= 2 * _ENOUGH_TO_TELL and np.isnan(last[gone]).mean() <= 0.2:
        return "has outcomes for most of the patients who missed the two visits before it"
    before = labels[-2]
    if labels[-1] in _END_CODES and not isinstance(before, str) and float(labels[-1]) > 2 * before:
        return "is numbered like a code"
    return None


def imputation_notes(table: Table, rows: Index) -> list[Note]:
    """ADaM's DTYPE marks rows that were derived, such as by carrying a value forward."""
    if list(table.frame.columns).count("DTYPE") != 1:
        return []
    kinds = table.column("DTYPE").take(rows).factor()
    if not kinds.levels:
        return []
    finding = (
        f"{SUBJECT} marks {(~kinds.missing).sum()} outcomes as imputed or derived "
        f"({listing(kinds.levels)}), but they are analysed as if observed."
    )
    remedy = "Leave them out with `subset`: the model allows for missing visits itself."
    return [Note("data", finding, remedy, ("DTYPE",))]
