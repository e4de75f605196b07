"""One simulated trial, as it stood at each look of a sequential design."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Index, Mask
from .._core.errors import EstimationError
from .._core.inference.spending import Design
from .._core.sample import Sample
from .scenario import Calendar


class Look(NamedTuple):
    sample: Sample
    share: float  # of the last look's information
    level: float
    events: float  # NaN unless the looks are timed by them


def schedule(design: Design, n_trial: int, timed: bool, events: int | None) -> list[int]:
    """Give each look's patients or, if the outcome is ``timed``, its events.

    ``events`` is the last look's number, unless the design counts them itself.
    """
    unit, total = ("events", design.size or events or 0) if timed else ("patients", n_trial)
    if design.size and (design.size > n_trial if timed else design.size != n_trial):
        raise ValueError(
            f"`design` ends at {design.size:,} {unit}, but the trial has {n_trial:,} patients. "
            "Give its information as shares, such as [0.5, 1]."
        )
    counts = [round(share * total) for share in design.information]
    if min(np.diff([0, *counts])) < 1:
        raise EstimationError(
            f"With {total} {unit}, the trial is too small for the design's {design.looks} looks.",
            "Enlarge it, or take fewer looks.",
        )
    return counts


def looks(
    design: Design, sample: Sample, calendar: Calendar, rng: np.random.Generator
) -> Iterator[Look]:
    """Cut a finished trial back to each look. Every look has all the external controls.

    A look at m patients has the first m to enrol, with their whole outcomes. A look at d events
    is on the date of the d-th: it has those who had entered, each followed until then.
    """
    place, times = _enrolment(sample, rng), sample.response.event_times()
    dates, entry = np.empty(0), calendar.accrual * place
    if times is not None:
        dates = np.sort(entry + times[sample.trial])
        dates = dates[np.isfinite(dates)]
    counts = schedule(design, sample.n_trial, times is not None, calendar.events or len(dates))
    shares = [count / counts[-1] for count in counts]
    for count, share, level in zip(counts, shares, design.levels_at(shares), strict=True):
        if times is None:
            yield Look(_with_only(sample, place <= np.sort(place)[count - 1]), share, level, np.nan)
            continue
        # If too many are lost for the count to be reached, the look waits for all there are.
        date = dates[count - 1] if count <= len(dates) else np.inf
        # A sum less its term need not give the other back, and the last event must count.
        followed = np.where(entry + times[sample.trial] <= date, np.inf, date - entry)
        end = np.append(followed, np.full(sample.n_external, np.inf))
        cut = _with_only(replace(sample, response=sample.response.until(end)), entry <= date)
        yield Look(cut, share, level, float((dates <= date).sum()))


def _enrolment(sample: Sample, rng: np.random.Generator) -> Array:
    """Give each trial patient a place from 0 to 1. Blocks spread each arm of a stratum evenly."""
    place = np.empty(sample.n_trial)
    for arm in sample.arms.values():
        for cell in sample.cells(arm):
            place[cell] = (rng.permutation(len(cell)) + rng.random(len(cell))) / len(cell)
    return place


def _with_only(sample: Sample, entered: Mask) -> Sample:
    """Leave out the trial's patients who have not entered."""
    if entered.all():
        return sample
    rows: Index = np.flatnonzero(entered)
    treated, controls = rows[rows < sample.n_treated], rows[rows >= sample.n_treated]
    return sample.take(treated, controls, np.arange(sample.n_trial, sample.n))
