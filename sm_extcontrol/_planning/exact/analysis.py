"""One analysis of a responder trial: the real fit of each table of counts that is needed."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.errors import EstimationError, Failure
from ..._core.inference.base import SIDES
from ..._core.inference.spending import FUTILE
from ..history import ScenarioFromHistory
from ..job import Job, Result, require_two_in_each_arm
from ..looks import PlannedLook
from .boundaries import Analysed, Boundaries, Decision


@dataclass(frozen=True)
class Detail:
    """How much of an analysis' decisions to find."""

    sides: tuple[int, ...]  # the directions that are told apart from ``Decision.NEITHER``
    omitted: float = 1e-8  # the total probability of the control counts that may be left out
    thorough: bool = True  # as in ``Boundaries``


@dataclass(frozen=True, eq=False)
class CountAnalysis:
    """The analysis at one look, with one pair of arm sizes. One fit serves all of a job's methods.

    After a one-sided test, a decision in the untested direction means that the confidence interval
    lies wholly on that side of the null value.
    """

    job: Job
    scenario: ScenarioFromHistory
    look: PlannedLook
    arms: tuple[int, int]  # the treated and the control patients
    failures: dict[str, Failure] = field(default_factory=dict)  # the first of each method
    _results: dict[tuple[int, int], list[Result]] = field(default_factory=dict)
    _boundaries: dict[tuple, Boundaries] = field(default_factory=dict)

    def decisions(self, method: str, detail: Detail, probabilities: Array | None = None) -> Index:
        """Give the ``Decision`` at each [treated, control] count.

        Given the control counts' ``probabilities``, the least likely counts are left out, and may
        have ``NEITHER`` throughout.
        """
        boundaries = self._boundaries_of(method, detail)
        counts = np.arange(self.arms[1] + 1)
        if probabilities is not None:
            rising = np.argsort(probabilities)
            counts = rising[np.cumsum(probabilities[rising]) > detail.omitted][::-1]
        for control in counts[~boundaries.traced[counts]].tolist():
            boundaries.trace(control)
        return boundaries.decisions

    def _boundaries_of(self, method: str, detail: Detail) -> Boundaries:
        key = method, detail.sides, detail.thorough
        if key not in self._boundaries:
            side = SIDES.get(self.job.options.alternative, 0)
            ends = {end: Decision(end * (end in detail.sides)) for end in (-1, 1)}
            if self._is_futile(1.0):
                ends[-side] = Decision.FUTILE
            analyse = partial(self._analyse, method, detail.sides)
            self._boundaries[key] = Boundaries(
                analyse, self.arms, (ends[-1], ends[1]), side, detail.thorough
            )
        return self._boundaries[key]

    def _analyse(self, method: str, sides: tuple[int, ...], treated: int, control: int) -> Analysed:
        result = self._fit(treated, control)[self.job.methods.index(method)]
        if isinstance(result.row, Failure):
            self.failures.setdefault(method, result.row)
            return Analysed(Decision.FAILED, np.nan)
        if self._is_futile(result.pvalue):
            return Analysed(Decision.FUTILE, result.pvalue)
        untested = -SIDES.get(self.job.options.alternative, 0)
        side = result.rejection or untested * (result.other_tail == 1)
        return Analysed(Decision(side if side in sides else 0), result.pvalue)

    def _is_futile(self, pvalue: float) -> bool:
        design, look = self.job.design, self.look
        if design is None:
            return False
        return design.decision(look.number, look.share, look.level, pvalue) == FUTILE

    def _fit(self, treated: int, control: int) -> list[Result]:
        if (treated, control) not in self._results:
            sample = self.scenario.responder_sample(self.arms, (treated, control))
            unused = np.random.default_rng(0)  # analyses that resample are never computed exactly
            try:
                require_two_in_each_arm(sample)
                results = self.job.analyse(sample, self.look.level, unused).results
            except EstimationError as error:
                results = [Result(Failure.of(error))] * len(self.job.methods)
            self._results[treated, control] = results
        return self._results[treated, control]
