"""Lengths of time: to an event, or at risk."""

import numpy as np

from ..._core.arrays import Array
from ..._core.notes import SUBJECT, Note, listing
from ..._core.sample import Sample
from ..._endpoints.rates import Rate
from ..._endpoints.survival.endpoint import TimeToEvent
from ..columns import Column, is_date

# The nearest units are weeks and months, and this is three quarters of their ratio.
_ANOTHER_UNIT = 3.0
# Relative to a typical time. Subtracting two ages or two decimal years errs by less.
_ROUNDING = 1e-11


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


def tied(times: Array, name: str) -> tuple[Array, list[Note]]:
    """Make times equal that differ only by rounding, as 0.3 and 0.1 + 0.2 do.

    A time that all but equals a short decimal becomes that decimal, so that it ties with a
    horizon too. Any other takes the smallest value of its group.
    """
    distinct = np.unique(times)
    if len(distinct) < 2:
        return times, []
    typical = distinct[len(distinct) // 2]
    tolerance = _ROUNDING * np.maximum(distinct, typical)
    short = distinct.round(4 - int(np.floor(np.log10(typical))))
    values = np.where(np.abs(short - distinct) <= tolerance, short, distinct)
    starts = np.append(True, np.diff(values) > tolerance[1:])
    values = values[starts][starts.cumsum() - 1]
    if (values == distinct).all():
        return times, []
    notes = []
    if not starts.all():
        finding = f"Values of {SUBJECT} that differ only by rounding error count as ties."
        notes.append(Note("info", finding, subject=(name,)))
    return values[np.searchsorted(distinct, times)], notes


def unit_notes(sample: Sample, name: str) -> list[Note]:
    """Warn if one source's times are far shorter and its events also come far faster.

    Shorter follow-up alone does only the first.
    """
    response = sample.response
    if not sample.n_external or not isinstance(response, TimeToEvent | Rate):
        return []
    if isinstance(response, TimeToEvent):
        time, events = response.time, 1.0 * response.event
    else:
        time, events = response.exposure, response.count
    short, long = sorted([sample.trial, sample.external], key=lambda rows: time[rows].mean())
    if not 0 < _ANOTHER_UNIT * time[short].mean() < time[long].mean():
        return []
    # Hazards change with time, so compare them over the period that both sources cover.
    end = time[short].max() if isinstance(response, TimeToEvent) else np.inf
    seen = events[long][time[long] <= end].sum()
    expected = events[short].sum() / time[short].sum() * np.minimum(time[long], end).sum()
    beyond_chance = 2 * (np.sqrt(seen) + 2) ** 2
    if events[short].sum() < 5 or expected < max(_ANOTHER_UNIT * seen, beyond_chance):
        return []
    finding = (
        f"{SUBJECT} averages {time[sample.trial].mean():.3g} in the trial and "
        f"{time[sample.external].mean():.3g} in the external data, and events come far "
        "faster in one of them."
    )
    return [Note("data", finding, "Check that both use the same unit of time.", (name,))]
