"""Find the smallest trial from which the exact power stays at or above a target.

Exact power is a sawtooth in the size, since the boundary of rejection moves by whole responders.
So a size that reaches the target can be followed by a larger one that does not. The search finds a
size at which the power crosses the target, and then checks each larger size in turn. It stops at
a size that would reach the target even if one more treated responder were needed at every control
count, since a tooth is no deeper than that. Sizes are counted in blocks, as in ``search``.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._core.errors import EstimationError
from ..history import ScenarioFromHistory
from ..job import Job, true_side
from ..scenario import PlannedScenario
from ..search import Blocks, Size
from .analysis import Detail
from .trials import LARGEST_EXACT, ExactTrials

# The control counts are traced from the likeliest outwards, until the rest cannot matter.
_OMITTED = (0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 1e-4, 1e-6, 1e-8)
_LONGEST_STEP = 2.5


class Power(NamedTuple):
    """A size's power, known just well enough to compare it with the target."""

    estimate: float
    reaches: bool
    clear: bool  # whether it reaches the target by more than the depth of a tooth


def exact_sizes(
    trials: ExactTrials, methods: Sequence[str], target: float, max_n: Any
) -> dict[str, Size] | None:
    """Find each method's size. Give None if any of them must be found by simulation."""
    blocks, sizes = Blocks.of(trials, max_n), {}
    if trials.why_simulated():
        return None
    for method in methods:
        if (size := _exact_size(trials, method, target, blocks)) is None:
            return None
        sizes[method] = size
    return sizes


def _exact_size(
    trials: ExactTrials, method: str, target: float, blocks: Blocks, thorough: bool = False
) -> Size | None:
    """Find one method's size. Give None if it is too large to compute exactly."""
    job = trials.job.only([method])
    most = min(blocks.most, LARGEST_EXACT // blocks.patients)
    if most < blocks.least:
        return None

    def power_at(size: int) -> Power:
        return _power(trials, job, blocks.design(size), target, thorough)

    size = first_lasting(power_at, target, min(blocks.guess, most), blocks.least, most)
    if size is None and most < blocks.most:
        return None
    if size is None:
        return Size(blocks.design(most), False, power_at(most).estimate, 0.0, 0.0, [])
    # The search checked no table far from a boundary. If those change the answer, it starts again.
    power = trials.characteristics(job, blocks.design(size), method)["power"]
    if power < target and not thorough:
        return _exact_size(trials, method, target, blocks, thorough=True)
    return Size(blocks.design(size), True, power, 0.0, 0.0, [])


def first_lasting(
    power_at: Callable[[int], Power], target: float, guess: int, least: int, most: int
) -> int | None:
    """Give the smallest size from which the power stays at the target; None if ``most`` fails."""
    short, enough = least - 1, most + 1  # the power crosses the target between these
    powers: dict[int, Power] = {}
    size = guess
    while enough - short > 1:
        powers[size] = power_at(size)
        short, enough = (short, size) if powers[size].reaches else (size, enough)
        size = min(max(_solve(powers, size, target), short + 1), enough - 1)
    for size in range(enough, most + 1):
        power = powers.get(size) or power_at(size)
        if not power.reaches:
            enough = size + 1
        elif power.clear:
            break
    return enough if enough <= most else None


def _solve(powers: dict[int, Power], latest: int, target: float) -> int:
    """Solve for the target on a line of ``probit(power)`` against ``sqrt(size)``.

    The line passes through the latest size, with the slope of a least-squares fit to all the
    sizes. A size of zero, with a power of 2.5%, is added to that fit so that one size is enough.
    """
    probits = {n: ndtri(np.clip(power.estimate, 0.03, 0.9999)) for n, power in powers.items()}
    weights = [0.05, *np.ones(len(probits))]
    slope = np.polyfit(np.sqrt([0, *probits]), [-1.96, *probits.values()], 1, w=weights)[0]
    shortfall = ndtri(target) - probits[latest]
    root = math.sqrt(latest) + (shortfall / slope if slope > 0 else math.copysign(1e6, shortfall))
    return math.ceil(np.clip(max(root, 0) ** 2, latest / _LONGEST_STEP, latest * _LONGEST_STEP))


def _power(
    trials: ExactTrials, job: Job, design: PlannedScenario, target: float, thorough: bool
) -> Power:
    """Compare the power with the target, from as few control counts as will settle it."""
    assert isinstance(design, ScenarioFromHistory)
    try:
        trial = trials.count_trial(job, design)
    except EstimationError:  # too small for its looks
        return Power(0.0, False, False)
    side = true_side(design.true_value(job.options), job.options.hypothesis)
    truth = design.true_proportions()
    for omitted in _OMITTED:
        course = trial.course(job.methods[0], truth, Detail((side,), omitted, thorough))
        power = course.power(side)
        # A count that is left out never rejects, and never stops the trial for futility.
        lowest = power - omitted * (len(trial.looks) - 1)
        if lowest >= target or power + omitted * len(trial.looks) < target:
            break
    clear = course.shifted(side).power(side) >= target
    return Power(power / (1 - omitted), power >= target, clear)
