"""Find the smallest trial with which each method reaches a power.

A search counts sizes in blocks, such as three patients for 2:1.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri, xlogy
from tqdm import tqdm

from .._core.arrays import Array
from .._core.errors import Failure
from .._core.options import Options
from .._input import arguments
from .job import Draw, Job, true_side
from .scenario import MOST_PATIENTS, PlannedScenario
from .trials import Trials

# A weak normal prior keeps the coefficients finite when few draws have been made. It says that
# a trial of no patients would reject about 2.5% of the time.
_PRIOR_MEAN, _PRIOR_SD = np.array([-2.0, 2.8]), np.array([3.0, 6.0])
_LACK_OF_FIT = 0.01  # a p-value
_MOST_STEPS = 50


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """``probit(power) = coef[0] + coef[1] * sqrt(size / centre)``."""

    centre: float
    sizes: Array  # those that it was fitted to
    coef: Array
    cov: Array

    @classmethod
    def fit(cls, sizes: Array, draws: Array, rejections: Array, centre: float) -> "PowerCurve":
        """Fit the rejections at each size. While the fit is poor, the furthest size is left out."""
        x = np.column_stack([np.ones(len(sizes)), np.sqrt(sizes / centre)])
        coef, information = _posterior_mode(x, draws, rejections)
        z, acceptances = x @ coef, draws - rejections
        saturated = np.sum(
            xlogy(rejections, rejections / draws) + xlogy(acceptances, acceptances / draws)
        )
        deviance = 2 * (saturated - rejections @ log_ndtr(z) - acceptances @ log_ndtr(-z))
        if len(sizes) > 2 and chdtrc(len(sizes) - 2, deviance) < _LACK_OF_FIT:
            near = np.argsort(np.abs(np.log(sizes / centre)))[:-1]
            return cls.fit(sizes[near], draws[near], rejections[near], centre)
        return cls(centre, sizes, coef, np.linalg.inv(information))

    def power(self, size: float) -> float:
        return float(ndtr(self._terms(size) @ self.coef))

    def power_error(self, size: float) -> float:
        """Give the Monte Carlo error of ``power(size)``: the normal density times the probit's."""
        z = self._terms(size) @ self.coef
        return self._probit_error(size) * math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)

    def size_error(self, size: float) -> float:
        """Give the Monte Carlo error of a size: the probit's error over its slope in the size."""
        slope = self.coef[1] / (2 * math.sqrt(size * self.centre))
        return self._probit_error(size) / slope if slope > 0 else math.inf

    def size_for(self, target: float) -> float:
        """Give the size that has this power, ``centre ((z_target - coef[0]) / coef[1])^2``.

        On a curve that does not rise it is zero or infinity.
        """
        a, b = self.coef
        if b <= 0:
            return math.inf if self.power(self.centre) < target else 0.0
        return self.centre * max((ndtri(target) - a) / b, 0.0) ** 2

    def _terms(self, size: float) -> Array:
        return np.array([1.0, math.sqrt(size / self.centre)])

    def _probit_error(self, size: float) -> float:
        return math.sqrt(self._terms(size) @ self.cov @ self._terms(size))


def _posterior_mode(x: Array, draws: Array, rejections: Array) -> tuple[Array, Array]:
    """Fit the probit regression by Newton's method. Give the coefficients and the information."""
    coef, acceptances = _PRIOR_MEAN, draws - rejections
    for _ in range(_MOST_STEPS):
        z = x @ coef
        mills_reject, mills_accept = _mills(z), _mills(-z)
        score = (
            x.T @ (rejections * mills_reject - acceptances * mills_accept)
            - (coef - _PRIOR_MEAN) / _PRIOR_SD**2
        )
        weight = rejections * mills_reject * (mills_reject + z) + acceptances * mills_accept * (
            mills_accept - z
        )
        information = (x.T * weight) @ x + np.diag(_PRIOR_SD**-2)
        step = np.linalg.solve(information, score)
        coef = coef + step
        if np.abs(step).max() < 1e-6:
            break
    return coef, information


def _mills(z: Array) -> Array:
    """Give the inverse Mills ratio ``phi(z) / Phi(z)``, the derivative of ``log Phi(z)``."""
    return np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)


_SLOPE_FACTOR = 1.2  # sizes this factor above and below the answer estimate the curve's slope
_NEARBY = 1.45  # the curve is fitted to sizes within this factor of the answer
_SHORTEST_STEP, _LONGEST_STEP = 1.1, 2.5
_FUTILITY_SES = 4  # give up if the largest size's power is this many standard errors short
_FEWEST_TO_GIVE_UP = 50  # draws


class Search:
    """One method's search. Simulate at ``proposal()`` and ``record`` it, until it is ``over``.

    ``size`` is the present answer. The search is settled when the power there is known as well
    as from ``reps`` draws of that size. Draws made for another search can be recorded too.
    """

    curve: PowerCurve

    def __init__(self, target: float, reps: int, guess: int, least: int, most: int) -> None:
        self.target, self.size, self._reps = target, guess, reps
        self._least, self._most = least, most
        self._draws: Counter[int] = Counter()
        self._rejections: Counter[int] = Counter()
        self._sides = cycle([0, 1, -1])
        self._step, self._rising = _LONGEST_STEP, False

    def proposal(self) -> int:
        """Give the size to simulate next: the answer, above it and below it, in turn."""
        side = next(self._sides)
        distance = max(round(self.size * (1 - 1 / _SLOPE_FACTOR)), 1)
        return self._clipped(self.size + side * distance)

    def is_nearby(self, size: int) -> bool:
        return math.floor(self.size / _NEARBY) <= size <= math.ceil(self.size * _NEARBY)

    def record(self, size: int, draws: int, rejections: int) -> None:
        """Add draws of a nearby size, and move towards where the curve meets the target."""
        first = not self._draws
        self._draws[size] += draws
        self._rejections[size] += rejections
        counts = np.array([[n, self._draws[n], self._rejections[n]] for n in self._nearby], float)
        self.curve = PowerCurve.fit(counts[:, 0], counts[:, 1], counts[:, 2], self.size)
        solution = self.curve.size_for(self.target)
        # The step shrinks when the direction reverses, so the search cannot oscillate for ever.
        rising = solution > self.size
        step = self._step ** (1.5 if first or rising == self._rising else 0.5)
        self._step, self._rising = min(max(step, _SHORTEST_STEP), _LONGEST_STEP), rising
        solution = min(max(solution, self.size / self._step - 1), self.size * self._step)
        self.size = self._clipped(math.ceil(solution))

    @property
    def power(self) -> float:
        return self.curve.power(self.size)

    @property
    def power_error(self) -> float:
        return self.curve.power_error(self.size)

    @property
    def over(self) -> bool:
        return self.settled or self.out_of_reach

    @property
    def settled(self) -> bool:
        """Whether the answer is the smallest size that is enough, and is known well enough."""
        if not self._precise or self.power < self.target:
            return False
        return self.size == self._least or self.curve.power(self.size - 1) < self.target

    @property
    def out_of_reach(self) -> bool:
        """Whether the largest size allowed falls short."""
        if self.size < self._most or self._draws[self._most] < min(_FEWEST_TO_GIVE_UP, self._reps):
            return False
        margin = 0.0 if self._precise else _FUTILITY_SES * self.power_error
        return self.power + margin < self.target

    @property
    def _precise(self) -> bool:
        """Whether the power at ``size`` is interpolated, and as precise as from ``reps`` draws."""
        if sum(self._draws[size] for size in self._nearby) < self._reps:
            return False
        interpolated = self.curve.sizes.min() <= self.size <= self.curve.sizes.max()
        return interpolated and self.power_error**2 <= self.target * (1 - self.target) / self._reps

    @property
    def _nearby(self) -> list[int]:
        return [size for size in self._draws if self.is_nearby(size)]

    def _clipped(self, size: int) -> int:
        return min(max(size, self._least), self._most)


LARGEST_TRIAL = 10_000
SEARCH = "sm_extcontrol.search"  # the key of a table's ``SearchSettings``, in its ``attrs``
_KEPT = ("n_trial", "power", "power_mcse", "n_trial_mcse")
_PROBE = 400  # patients
_ROUNDS_IN_A_RUN, _SMALLEST_ROUND = 16, 4  # ``reps`` draws are made in so many rounds
_MOST_ROUNDS = 300  # for each method; about 20 are usual


@dataclass(frozen=True, eq=False)
class Size:
    """One method's answer. If the target is not ``reached``, it is the largest trial tried."""

    design: PlannedScenario
    reached: bool
    power: float  # exact, or by the fitted curve; a failed draw does not reject
    power_error: float
    error: float  # the Monte Carlo standard error of the number of patients
    draws: list[Draw]  # this method's, at the sizes nearest to the answer
    # An 80% range for the patients, from the registry's own sampling error; NaN with no registry.
    low: float = math.nan
    high: float = math.nan

    @property
    def is_exact(self) -> bool:
        return self.error == 0

    @property
    def failure(self) -> Failure | None:
        """Why the method has no result, if every one of those draws failed."""
        failures = [
            r.row for draw in self.draws for r in draw.results if isinstance(r.row, Failure)
        ]
        return failures[0] if failures and len(failures) == len(self.draws) else None


class SearchSettings(NamedTuple):
    """How a search was made. ``sample_size`` stores it in its table's ``attrs``."""

    target: float
    reps: int
    seed: int
    setting: dict[str, str]  # all that the sizes depend on, by the name of its argument

    @classmethod
    def of(cls, trials: Trials, target: float) -> "SearchSettings":
        job, scenario = trials.job, trials.scenario
        chosen = job.options.plain() | {"design": job.design}
        chosen |= vars(job.settings) | {"randomization_reps": job.randomization_reps}
        # One draw at a fixed size is a fingerprint of the data, whatever the first guess was.
        probe = scenario.with_plan(n_trial=_PROBE, allocation=0.5)
        drawn = probe.sample(np.random.default_rng(0))[0]
        arrays = [*drawn.response.arrays().values(), drawn.outcome.matrix]
        if drawn.published is not None:
            arrays += [drawn.published.estimates, drawn.published.variances]
        sums = ", ".join(f"{values.sum():.6g}" for values in arrays)
        chosen["scenario"] = f"{probe}, {scenario.plan.allocation:.2f}, {sums}"
        return cls(target, trials.reps, trials.seed, {k: str(v) for k, v in chosen.items()})


def read_sizes(table: Any, trials: Trials) -> tuple[SearchSettings, dict[str, Size]]:
    """Read ``sample_size``'s table, and refuse one from another scenario or analysis."""
    if not isinstance(table, pd.DataFrame) or SEARCH not in table.attrs:
        raise ValueError("`sizes` must be the table that sample_size returned, as it was.")
    if lacking := [name for name in _KEPT if name not in table]:
        raise ValueError(
            f"`sizes` lacks the column {lacking[0]!r}. Give sample_size's whole table."
        )
    if "combined" not in table.index:
        raise ValueError("`sizes` has no row for 'combined'. Name it in sample_size's `methods`.")
    settings = SearchSettings(**table.attrs[SEARCH])
    expected = SearchSettings.of(trials, settings.target).setting
    if other := [name for name in expected if settings.setting.get(name) != expected[name]]:
        raise ValueError(
            f"`sizes` was found with another `{other[0]}` than this grid's. Give sample_size and "
            "power_grid the same scenario and options."
        )
    allocation, sizes = Blocks.of(trials, MOST_PATIENTS).allocation, {}
    columns = table.reindex(columns=[*_KEPT, "n_trial_low", "n_trial_high"]).to_numpy()
    for name, (n, power, power_error, error, low, high) in zip(table.index, columns, strict=True):
        design = trials.scenario.with_plan(n_trial=int(n), allocation=allocation)
        sizes[name] = Size(design, True, power, power_error, error, [], low, high)
    return settings, sizes


@dataclass(frozen=True, eq=False)
class Blocks:
    """The sizes that a search may try, counted in whole blocks of the allocation ratio."""

    scenario: PlannedScenario
    patients: int  # in one block
    allocation: float  # the share treated that whole blocks have
    least: int
    most: int

    @classmethod
    def of(cls, trials: Trials, max_n: Any) -> "Blocks":
        if (design := trials.job.design) and design.size:
            raise ValueError(
                f"`design` fixes the size at {design.size:,}, so there is none to find. Give its "
                "information as shares, such as [0.5, 1]."
            )
        plan = trials.scenario.plan
        patients, allocation = 1, plan.allocation
        if plan.ratio:
            patients, allocation = plan.ratio.denominator, float(plan.ratio)
        least = math.ceil(2 / min(allocation, 1 - allocation) / patients - 1e-9)
        most = arguments.count("max_n", max_n, least * patients, MOST_PATIENTS) // patients
        return cls(trials.scenario, patients, allocation, least, most)

    @property
    def guess(self) -> int:
        return min(max(round(self.scenario.plan.n_trial / self.patients), self.least), self.most)

    def size_range(self, blocks: int, method: str, options: Options) -> tuple[float, ...]:
        """Give the range around an answer, as the patients in the nearest whole blocks."""
        limits = self.design(blocks).size_range(method, options) or (math.nan, math.nan)
        rounded = np.maximum(np.round(np.divide(limits, self.patients)), self.least)
        return tuple((self.patients * rounded).tolist())

    def design(self, blocks: int) -> PlannedScenario:
        return self.scenario.with_plan(n_trial=blocks * self.patients, allocation=self.allocation)


def find_sizes(trials: Trials, job: Job, target: float, max_n: Any, bar: tqdm) -> dict[str, Size]:
    """Search for the job's methods together, since one simulated trial can serve several.

    ``combined`` goes first and uses no other's draws, so its size is the same in any company.
    """
    blocks = Blocks.of(trials, max_n)
    side = true_side(trials.scenario.true_value(job.options), job.options.hypothesis)
    reps = max(trials.reps // _ROUNDS_IN_A_RUN, _SMALLEST_ROUND)
    searches = {
        name: Search(target, trials.reps, blocks.guess, blocks.least, blocks.most)
        for name in job.methods
    }
    history: dict[str, list[tuple[int, Draw]]] = {name: [] for name in job.methods}
    rounds = 0
    while unfinished := [name for name, search in searches.items() if not search.over]:
        if rounds == _MOST_ROUNDS * len(searches):
            raise ValueError(
                f"The power of {unfinished[0]} does not rise steadily through {target:g}, so no "
                "smallest size was found. Look at it with power_grid."
            )
        # Methods take turns, since draws made for one method also serve those of a similar size.
        leader = "combined" if "combined" in unfinished else unfinished[rounds % len(unfinished)]
        size = searches[leader].proposal()
        nearby = (name for name, search in searches.items() if search.is_nearby(size))
        served = [name for name in nearby if name == leader or name != "combined"]
        round_job = replace(job, scenario=blocks.design(size)).only(served)
        bar.total = max(bar.total, bar.n + reps)
        draws = round_job.run(reps, trials.seed, trials.n_jobs, bar, first=rounds * reps)
        for k, name in enumerate(served):
            history[name] += [(size, draw.of_method(k)) for draw in draws]
            rejections = sum(draw.results[k].rejection == side for draw in draws)
            searches[name].record(size, reps, rejections)
        rounds += 1

    return {
        name: Size(
            blocks.design(search.size),
            search.settled,
            search.power,
            search.power_error,
            blocks.patients * search.curve.size_error(search.size),
            _nearest(history[name], search.size)[: trials.reps],
            *(blocks.size_range(search.size, name, job.options) if search.settled else ()),
        )
        for name, search in searches.items()
    }


def _nearest(history: list[tuple[int, Draw]], size: int) -> list[Draw]:
    """Sort the draws by the distance of their trial's size from ``size``."""
    return [draw for _, draw in sorted(history, key=lambda each: abs(each[0] - size))]
