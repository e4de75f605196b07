"""The probability of each decision at each look, as a sum over the tables of responder counts.

At true proportions p and q, a table has the probability ``Bin(x; n, p) Bin(y; m, q)``. Given a
look's counts, those of the look before are hypergeometric, whatever p and q are. So the chance
that a trial is still running, given its table, is carried from look to look by two matrices.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ..._core.arrays import Array, Index
from ..history import ScenarioFromHistory, TrueProportions
from ..job import Job
from ..looks import PlannedLook, arm_sizes_at, planned_looks
from .analysis import CountAnalysis, Detail
from .boundaries import Decision


class _Possibility(NamedTuple):
    """One pair of arm sizes that a look can have."""

    arms: tuple[int, int]
    chance: float  # of these arm sizes
    tables: Array  # the probability of each [treated, control] count
    decisions: Index


class Course(NamedTuple):
    """One method's decisions and the tables' probabilities, for each look of one design."""

    looks: list[list[_Possibility]]

    def probabilities(self, heed_futility: bool = True) -> list[dict[Decision, float]]:
        """Give the probability that each look is reached and makes each decision."""
        going_on = [Decision.NEITHER, Decision.FAILED]
        going_on += [] if heed_futility else [Decision.FUTILE]
        # By arm sizes: the probability of those sizes with no stop so far, given each table.
        running: dict[tuple[int, int], Array] = {(0, 0): np.ones((1, 1))}
        by_look = []
        for possibilities in self.looks:
            reached = _carried_forward(running, possibilities)
            totals = dict.fromkeys(Decision, 0.0)
            for arms, _, tables, decisions in possibilities:
                joint = tables * reached[arms]
                for decision in Decision:
                    totals[decision] += float(joint[decisions == decision].sum())
            by_look.append(totals)
            running = {
                each.arms: reached[each.arms] * np.isin(each.decisions, going_on)
                for each in possibilities
            }
        return by_look

    def power(self, side: int) -> float:
        return sum(look[Decision(side)] for look in self.probabilities())

    def shifted(self, side: int) -> "Course":
        """Move every boundary by one treated responder, so that ``side`` is harder to reach."""

        def shift(each: _Possibility) -> _Possibility:
            counts = np.clip(np.arange(each.arms[0] + 1) - side, 0, each.arms[0])
            return each._replace(decisions=each.decisions[counts])

        return Course([[shift(each) for each in look] for look in self.looks])


class CountTrial:
    """The analyses of a trial with one pair of final arm sizes. They hold at any true effect."""

    def __init__(self, job: Job, scenario: ScenarioFromHistory) -> None:
        plan = scenario.plan
        self.looks: Sequence[PlannedLook] = planned_looks(
            job.design, plan.n_trial, job.settings.alpha
        )
        self.analyses = [  # for each look, each possible analysis with its probability
            {
                CountAnalysis(job, scenario, look, arms): chance
                for arms, chance in arm_sizes_at(plan, look.patients).items()
            }
            for look in self.looks
        ]

    def course(self, method: str, truth: TrueProportions, detail: Detail) -> Course:
        looks = []
        for analyses in self.analyses:
            possibilities = []
            for analysis, chance in analyses.items():
                n_treated, n_control = analysis.arms
                treated = _binomial(n_treated, truth.treated)
                control = _binomial(n_control, truth.control)
                tables = (treated.T * truth.weights) @ control
                decisions = analysis.decisions(method, detail, tables.sum(axis=0))
                possibilities.append(_Possibility(analysis.arms, chance, tables, decisions))
            looks.append(possibilities)
        return Course(looks)


def _carried_forward(
    running: dict[tuple[int, int], Array], possibilities: Sequence[_Possibility]
) -> dict[tuple[int, int], Array]:
    """Give the probability of reaching each pair of arm sizes with no stop, given its table.

    The looks' arm sizes are independent, except that no arm can shrink.
    """
    reached = {each.arms: np.zeros(each.tables.shape) for each in possibilities}
    for earlier, not_stopped in running.items():
        later = [each for each in possibilities if min(np.subtract(each.arms, earlier)) >= 0]
        total = sum(each.chance for each in later)
        for each in later:
            treated, control = map(_hypergeometric, each.arms, earlier)
            reached[each.arms] += each.chance / total * (treated @ not_stopped @ control.T)
    return reached


def _log_choose(n: Array | int, k: Array) -> Array:
    """Give ``log C(n, k)``, which is minus infinity unless ``0 <= k <= n``."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _binomial(n: int, proportions: Array) -> Array:
    """Give ``Bin(k; n, p)`` for each [p, k]."""
    k, p = np.arange(n + 1), proportions[:, None]
    return np.exp(_log_choose(n, k) + xlogy(k, p) + xlog1py(n - k, -p))


@lru_cache(maxsize=32)
def _hypergeometric(n: int, first: int) -> Array:
    """Give the probability of j responders among the ``first`` of n patients, for each [k, j].

    k is the number of responders among all n. SciPy's ``hypergeom`` takes seconds over 400 by 200.
    """
    k, j = np.arange(n + 1)[:, None], np.arange(first + 1)
    return np.exp(_log_choose(first, j) + _log_choose(n - first, k - j) - _log_choose(n, k))
