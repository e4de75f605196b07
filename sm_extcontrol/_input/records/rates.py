"""Read counts of events and times at risk, and look for rates or logarithms given by mistake."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.notes import SUBJECT, Note, listing
from ..._core.response import Response
from ..._core.sample import RecordedSample
from ..._endpoints.rates import Rate
from ..columns import Column
from .reader import OutcomeColumns, Reader
from .times import read_times, unit_notes

_NAMES_A_LOGARITHM = re.compile(r"(^|[^a-z])(ln|log(?!ged|in|on|book)|offset)", re.IGNORECASE)
_LARGEST_LOGARITHM = 25  # a lifetime in seconds has 22
_NOT_ITS_LOGARITHM = "Give the time at risk itself, not its logarithm."


class RateReader(Reader):
    argument, time_part = "exposure", 1
    no_dropout = "a patient who is lost counts for the time observed"

    def read(self, given: OutcomeColumns) -> tuple[Rate, list[Note]]:
        count, exposure = given.parts
        others = (column.values for column in given.numeric())
        return _read_rate(count.name, given.numbers(), exposure, others)

    def events(self, response: Response) -> list[tuple[str, int, Mask]]:
        return [("event", 0, response.endog > 0)]

    def unit_notes(self, sample: RecordedSample, names: Sequence[str]) -> list[Note]:
        count, exposure = sample.response.arrays().values()
        return unit_notes(sample, names[1], exposure, count, steady=True)

    def how_to_keep(self, dropout: str) -> str:
        return "Give a patient who was lost the events and time seen."


def _read_rate(
    outcome: str, counts: Array, exposure: Column, others: Iterable[Array]
) -> tuple[Rate, list[Note]]:
    """Check the counts and their exposure. ``others`` gives the data's other numeric columns."""
    times = read_times(exposure, "exposure", f"{_NOT_ITS_LOGARITHM} ")
    if (counts < 0).any():
        raise ValueError(
            f"With `exposure` the outcome {outcome!r} counts events, but it has "
            f"{listing(counts[counts < 0], 3)}. Correct those, or set them to missing."
        )
    if impossible := ((times == 0) & (counts > 0)).sum():
        raise ValueError(
            f"The exposure {exposure.name!r} is zero on {impossible} rows that have events. "
            "Give their time at risk, counting the first day as 1."
        )
    if not times.any():
        raise ValueError(
            f"The exposure {exposure.name!r} is zero throughout. Give the time at risk."
        )
    notes = []
    if fractions := (~_whole(counts)).sum():
        finding = (
            f"{SUBJECT} is not a whole number on {fractions} rows. It may already be a rate, "
            "which would be divided by the time at risk twice."
        )
        notes.append(Note("data", finding, "Give the count of events as the outcome.", (outcome,)))
    if _is_logarithm(exposure.name, times, others):
        finding = f"The time at risk, {SUBJECT}, looks like a logarithm, which distorts the rates."
        notes.append(Note("data", finding, _NOT_ITS_LOGARITHM, (exposure.name,)))
    return Rate(counts, times), notes


def _whole(values: Array) -> Array:
    return np.abs(values - np.rint(values)) < 1e-6


def _is_logarithm(name: str, times: Array, others: Iterable[Array]) -> bool:
    """Say whether an exposure looks like a logarithm: by name, of whole days or of a column."""
    if times.max() > _LARGEST_LOGARITHM or _whole(times).all():
        return False
    if _NAMES_A_LOGARITHM.search(name):
        return True
    if len(np.unique(times)) < 5:  # so few values can match by chance
        return False
    if _whole(np.exp(times)).all():
        return True
    return any(_is_logarithm_of(values, times) for values in others)


def _is_logarithm_of(values: Array, times: Array) -> bool:
    """Say whether ``times`` is the logarithm of ``values``, up to rounding and a change of unit."""
    if not ((values > 0) & np.isfinite(values)).all():
        return False
    error = min(np.ptp(log(values) - times) for log in (np.log, np.log10))
    # Times that are all near 1 are close to their own logarithm, but closer to themselves.
    linear = np.ptp(values * times.mean() / values.mean() - times)
    return bool(error < min(0.02 * np.ptp(times), linear))
