"""One simulated trial, as it stood at each look of a sequential design."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Index, Mask
from .._core.errors import EstimationError
from .._core.inference.spending import GroupSequentialPlan
from .._core.notes import Note
from .._core.options import Options
from .._core.sample import RecordedSample
from .scenario import Calendar, Plan, PlannedScenario, Scenario

_TOLERANCE = 0.25  # the relative difference allowed between a design's count and the trial's


class SimulatedLook(NamedTuple):
    sample: RecordedSample
    share: float  # of the last look's information
    level: float
    events: float  # NaN unless the looks are timed by them


class PlannedLook(NamedTuple):
    number: int  # from 0
    patients: int
    share: float  # of the last look's information
    level: float


def schedule(design: GroupSequentialPlan, total: int) -> list[int]:
    """Give each look's information: its events, or else its patients who have the outcome.

    ``total`` is the last look's, unless the design counts it itself.
    """
    counts = [round(share * (design.size or total)) for share in design.information]
    if min(np.diff([0, *counts])) < 1:
        raise EstimationError(
            f"With {total} outcomes or events, the trial is too small for {design.looks} looks.",
            "Enlarge it, or take fewer looks.",
        )
    return counts


def planned_looks(design: GroupSequentialPlan | None, n: int, alpha: float) -> list[PlannedLook]:
    """Give the looks at a trial of n patients with no dropout. With no design there is one."""
    if design is None:
        return [PlannedLook(0, n, 1.0, alpha)]
    counts = [*schedule(design, n)[:-1], n]
    looks = zip(counts, *_spending(design, counts), strict=True)
    return [PlannedLook(number, *look) for number, look in enumerate(looks)]


def arm_sizes_at(plan: Plan, patients: int) -> dict[tuple[int, int], float]:
    """Give the probability of each pair of arm sizes among the first ``patients`` to enter.

    In ``_entry_order``, the k-th of an arm's n patients enters uniformly in ((k - 1) / n, k / n).
    At least k are treated if the k-th treated patient precedes control number ``patients - k + 1``.
    """
    k = np.arange(patients + 2, dtype=np.int64)
    # In units of 1 / (n_treated n_control), two entry times differ by `gap` plus two uniforms.
    treated, control = plan.n_control, plan.n_treated  # the widths of those uniforms
    gap = (patients - k) * control - (k - 1) * treated
    corners = np.maximum(gap + np.array([[control], [0], [control - treated], [-treated]]), 0)
    at_least = np.array([1, -1, -1, 1]) @ corners**2 / (2 * treated * control)
    chances = -np.diff(at_least)
    return {(n, patients - n): float(chances[n]) for n in np.flatnonzero(chances).tolist()}


def planned_information(design: GroupSequentialPlan, scenario: PlannedScenario) -> int:
    """Give the expected outcomes or events at the last look; refuse a design with another total."""
    n, rate = scenario.plan.n_trial, scenario.dropout.rate
    if scenario.endpoint.time_to_event:
        _require_possible(design, n)
        return scenario.event_driven()[1].events or n
    # The tolerance is the binomial SD of the number of completers, plus rounding.
    _require_near(design, n * (1 - rate), np.sqrt(n * rate * (1 - rate)) + 0.5)
    return round(n * (1 - rate))


def follow_up_notes(design: GroupSequentialPlan | None, scenario: Scenario) -> list[Note]:
    """Warn if the events that a design counts do not fit the scenario's follow-up."""
    if not (design and design.size and scenario.endpoint.time_to_event):
        return []
    expected = scenario.event_driven()[1].events
    if not expected or abs(design.size / expected - 1) <= _TOLERANCE:
        return []
    finding = (
        f"The last look waits for {design.size:,} events, but about {expected:,} are expected in "
        f"the planned follow-up. So the simulated trials end much "
        f"{'later' if design.size > expected else 'earlier'} than planned."
    )
    return [Note("data", finding, "Check `n_trial` and `follow_up`, or give `design` in shares.")]


def _require_possible(design: GroupSequentialPlan, n_trial: int) -> None:
    if design.size and design.size > n_trial:
        raise ValueError(
            f"`design` ends at {design.size:,} events, but the trial has {n_trial:,} patients. "
            "Give its information as shares, such as [0.5, 1]."
        )


def _require_near(design: GroupSequentialPlan, outcomes: float, tolerance: float) -> None:
    if design.size and abs(design.size - outcomes) > tolerance:
        raise ValueError(
            f"`design` ends at {design.size:,} patients who have the outcome, but this trial has "
            f"about {outcomes:,.0f}. End it there, or give its information as shares, such as "
            "[0.5, 1]."
        )


def looks(
    design: GroupSequentialPlan,
    sample: RecordedSample,
    options: Options,
    calendar: Calendar,
    rng: np.random.Generator,
) -> Iterator[SimulatedLook]:
    """Cut a finished trial back to each look. Every look has all the external controls.

    A look at m outcomes has the patients who enrolled up to the m-th that has one, and the last
    look has them all. A look at d events is on the date of the d-th: it has those who had entered,
    each followed until then. Information and levels are as ``SequentialDesign.analyse`` has them.
    """
    entry_order, times = _entry_order(sample, rng), sample.response.event_times()
    if times is None:
        dates = np.sort(entry_order[_has_outcome(sample, options)])
        _require_near(design, len(dates), _TOLERANCE * len(dates) + 2 * np.sqrt(len(dates)))
        counts = [*schedule(design, len(dates))[:-1], len(dates)]
    else:
        entry = calendar.accrual * entry_order
        ends = entry + times[sample.trial]
        dates = np.sort(ends[np.isfinite(ends)])
        _require_possible(design, sample.n_trial)
        counts = schedule(design, calendar.events or len(dates))
    for count, share, level in zip(counts, *_spending(design, counts), strict=True):
        # If too many are lost for the count to be reached, the look waits for all there are.
        date = dates[count - 1] if count <= len(dates) else np.inf
        if times is None:
            entered = entry_order <= (date if count < len(dates) else np.inf)
            yield SimulatedLook(_restricted_to(sample, entered), share, level, np.nan)
            continue
        # In floating point, date - entry can fall just short of the last event's time.
        followed = np.where(ends <= date, np.inf, date - entry)
        end = np.append(followed, np.full(sample.n_external, np.inf))
        cut = _restricted_to(replace(sample, response=sample.response.until(end)), entry <= date)
        yield SimulatedLook(cut, share, level, float((dates <= date).sum()))


def _spending(design: GroupSequentialPlan, counts: list[int]) -> tuple[Sequence[float], Array]:
    """Give each look's information fraction and nominal level, from its count."""
    # Dropout can leave the last look with no more outcomes than the one before was to have.
    amounts = [*counts[:-1], max(counts[-1], max(counts[:-1], default=0) + 1)]
    shares = [n / design.size for n in amounts] if design.size else design.information
    return shares, design.levels_at(shares, amounts)


def _has_outcome(sample: RecordedSample, options: Options) -> Mask:
    """Mark the trial's patients who have the outcome that is analysed."""
    missing = sample.response.missing(sample, sample.response.check(sample, options)[0])
    return np.ones(sample.n_trial, bool) if missing is None else ~np.isnan(missing[1][sample.trial])


def _entry_order(sample: RecordedSample, rng: np.random.Generator) -> Array:
    """Give each trial patient an entry time in (0, 1), as under permuted blocks within strata."""
    entry_order = np.empty(sample.n_trial)
    for arm in sample.arms.values():
        for cell in sample.cells(arm):
            entry_order[cell] = (rng.permutation(len(cell)) + rng.random(len(cell))) / len(cell)
    return entry_order


def _restricted_to(sample: RecordedSample, entered: Mask) -> RecordedSample:
    """Leave out the trial's patients who have not entered."""
    if entered.all():
        return sample
    rows: Index = np.flatnonzero(entered)
    treated, controls = rows[rows < sample.n_treated], rows[rows >= sample.n_treated]
    return sample.take(treated, controls, np.arange(sample.n_trial, sample.n))
