"""The smallest trial with which each method reaches a power."""

import math
from dataclasses import dataclass, replace
from typing import Any

from tqdm import tqdm

from .._core.errors import Failure
from .._input import arguments
from .job import Draw, Job, true_side
from .scenario import PlannedScenario
from .search import Search
from .trials import Trials

LARGEST_TRIAL = 10_000
_ROUNDS_IN_A_RUN, _SMALLEST_ROUND = 16, 4  # ``reps`` draws are made in so many rounds
_MOST_ROUNDS = 300  # for each method; about 20 are usual


@dataclass(frozen=True, eq=False)
class Size:
    """One method's answer. If the target is not ``reached``, it is the largest trial tried."""

    design: PlannedScenario
    reached: bool
    power: float  # by the fitted curve; a failed draw does not reject
    power_error: float
    error: float  # the Monte Carlo standard error of the number of patients
    draws: list[Draw]  # this method's, at the sizes nearest to the answer

    @property
    def failure(self) -> Failure | None:
        """Why the method has no result, if every one of those draws failed."""
        failures = [row for draw in self.draws for row in draw.rows if isinstance(row, Failure)]
        return failures[0] if len(failures) == len(self.draws) else None


def find_sizes(trials: Trials, job: Job, target: float, max_n: Any, bar: tqdm) -> dict[str, Size]:
    """Search for the job's methods together, since one simulated trial can serve several."""
    plan = trials.scenario._plan
    simple = plan.ratio
    block, allocation = (simple.denominator, float(simple)) if simple else (1, plan.allocation)
    least = math.ceil(2 / min(allocation, 1 - allocation) / block - 1e-9)
    most = arguments.count("max_n", max_n, least * block) // block
    guess = min(max(round(plan.n_trial / block), least), most)
    side = true_side(trials.scenario._truth(job.options), job.options.hypothesis)
    reps = max(trials.reps // _ROUNDS_IN_A_RUN, _SMALLEST_ROUND)

    def design(blocks: int) -> PlannedScenario:
        return trials.scenario._with(n_trial=blocks * block, allocation=allocation)

    searches = {name: Search(target, trials.reps, guess, least, most) for name in job.methods}
    made: dict[str, list[tuple[int, Draw]]] = {name: [] for name in job.methods}
    rounds = 0
    while unfinished := [name for name, search in searches.items() if not search.over]:
        if rounds == _MOST_ROUNDS * len(searches):
            raise ValueError(
                f"The power of {unfinished[0]} does not rise steadily through {target:g}, so no "
                "smallest size was found. Look at it with power_grid."
            )
        # Taking turns lets each method's draws count for its neighbours before they make theirs.
        blocks = searches[unfinished[rounds % len(unfinished)]].proposal()
        served = [name for name, search in searches.items() if search.is_nearby(blocks)]
        own = replace(job, scenario=design(blocks)).only(served)
        bar.total = max(bar.total, bar.n + reps)
        draws = own.run(reps, trials.seed, trials.n_jobs, bar, first=rounds * reps)
        for k, name in enumerate(served):
            made[name] += [(blocks, draw.of_method(k)) for draw in draws]
            searches[name].record(blocks, reps, sum(draw.rejections[k] == side for draw in draws))
        rounds += 1

    return {
        name: Size(
            design(search.size),
            search.settled,
            search.power,
            search.power_error,
            block * search.curve.size_error(search.size),
            _nearest(made[name], search.size)[: trials.reps],
        )
        for name, search in searches.items()
    }


def _nearest(made: list[tuple[int, Draw]], size: int) -> list[Draw]:
    return [draw for _, draw in sorted(made, key=lambda each: abs(each[0] - size))]
