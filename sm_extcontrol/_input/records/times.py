"""Lengths of time: to an event, or at risk."""

import numpy as np

from ..._core.arrays import Array
from ..._core.notes import SUBJECT, Note, listing
from ..._core.rows import BaselineSample
from ..columns import Column, is_date

# The nearest units are weeks and months, and this is three quarters of their ratio.
_ANOTHER_UNIT = 3.0


def read_times(column: Column, what: str, if_negative: str = "") -> Array:
    """Read numbers of zero or more. ``what`` says in a refusal which time this is."""
    levels = column.factor().levels if column.levels else None
    if dates := [level for level in levels or () if is_date(level)]:
        raise ValueError(
            f"The {what} {column.name!r} holds dates or durations ({listing(dates, 2)}). Give a "
            "number, such as (end - start).dt.days, or duration.dt.days."
        )
    times = column.numbers()
    if (times < 0).any():
        raise ValueError(
            f"The {what} {column.name!r} is negative on {(times < 0).sum()} rows "
            f"({listing(times[times < 0], 3)}). {if_negative}Correct them, or set them to "
            "missing."
        )
    return times


def unit_notes(
    rows: BaselineSample, name: str, time: Array, events: Array, steady: bool
) -> list[Note]:
    """Warn if one source's times are far shorter and its events also come far faster.

    Shorter follow-up alone does only the first. ``steady`` says that events come at one rate.
    """
    if not rows.n_external:
        return []
    short, long = sorted([rows.trial, rows.external], key=lambda own: time[own].mean())
    if not 0 < _ANOTHER_UNIT * time[short].mean() < time[long].mean():
        return []
    # Hazards change with time, so compare them over the period that both sources cover.
    end = np.inf if steady else time[short].max()
    observed = events[long][time[long] <= end].sum()
    expected = events[short].sum() / time[short].sum() * np.minimum(time[long], end).sum()
    beyond_chance = 2 * (np.sqrt(observed) + 2) ** 2
    if events[short].sum() < 5 or expected < max(_ANOTHER_UNIT * observed, beyond_chance):
        return []
    finding = (
        f"{SUBJECT} averages {time[rows.trial].mean():.3g} in the trial and "
        f"{time[rows.external].mean():.3g} in the external data, and events come far "
        "faster in one of them."
    )
    return [Note("data", finding, "Check that both use the same unit of time.", (name,))]
