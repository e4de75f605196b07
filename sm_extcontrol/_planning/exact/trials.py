"""Compute a grid's operating characteristics exactly where that is possible."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.inference.base import SIDES
from ..._core.notes import Note, warn
from ..._core.numbers import share
from ..._input import arguments
from ..history import ScenarioFromHistory
from ..job import Job, true_side
from ..scenario import Plan, PlannedScenario
from ..simulate import OVERRULED
from ..trials import OTHER_TAIL, Trials
from .analysis import Detail
from .boundaries import Decision
from .probabilities import CountTrial

LARGEST_EXACT = 1_000  # patients; beyond this, tracing the boundaries is slower than simulating
NOTABLE_FAILURE = 0.005  # the probability that a trial cannot be analysed
FAILURE = "failure_probability"


class ExactTrials(Trials):
    """Computes exactly for a yes-or-no outcome planned from a history, and otherwise simulates."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        arguments.workers(self.n_jobs)  # checked, though only a simulation uses it
        self._count_trials: dict[tuple, CountTrial] = {}

    @property
    def counts_responders(self) -> bool:
        """Whether the outcome is yes or no, and the plan is from a history."""
        return isinstance(self.scenario, ScenarioFromHistory) and self.scenario.counts_responders

    def why_simulated(self, n_trial: int = 0) -> str | None:
        """Give the reason why trials of this size are not computed exactly, or None if they are."""
        if not self.counts_responders:
            return "the plan is not for a yes-or-no outcome from published control arms"
        if self.scenario.dropout.rate:
            return "dropout makes the number of patients with an outcome random"
        if self.job.resamples:
            return "an analysis uses resampling"
        if n_trial > LARGEST_EXACT:
            return f"a trial has over {LARGEST_EXACT:,} patients"
        return None

    def is_exact(self, designs: Sequence[PlannedScenario]) -> bool:
        return self.why_simulated(max(design.plan.n_trial for design in designs)) is None

    def only(self, methods: Sequence[str]) -> "ExactTrials":
        """Give the same trials, analysed by these methods instead."""
        if tuple(methods) == self.job.methods:
            return self
        other = copy.copy(self)  # which shares the fits
        other.job, other._summaries = replace(self.job, methods=tuple(methods)), {}
        return other

    def summaries(
        self, designs: Sequence[PlannedScenario], progress: bool | None
    ) -> dict[Plan, pd.DataFrame]:
        if not self.is_exact(designs):
            return super().summaries(designs, progress)
        return self.exact_summaries(self.job, designs, with_other_tail=True)

    def exact_summaries(
        self, job: Job, designs: Sequence[PlannedScenario], with_other_tail: bool = False
    ) -> dict[Plan, pd.DataFrame]:
        """Give each design the columns of a simulation's summary, with no Monte Carlo error."""
        frames, notes = {}, []
        for design in designs:
            rows = {m: self.characteristics(job, design, m, with_other_tail) for m in job.methods}
            notes += [self._failure_note(job, design, m, row[FAILURE]) for m, row in rows.items()]
            errors = {f"{name}_mcse": 0.0 for name in rows[job.methods[0]]} | {"failed": 0}
            frames[design.plan] = pd.DataFrame([row | errors for row in rows.values()], list(rows))
        warn([note for note in notes if note][:1], stacklevel=5)
        return frames

    def characteristics(
        self, job: Job, design: PlannedScenario, method: str, with_other_tail: bool = False
    ) -> dict[str, float]:
        """Compute one method's rates. A trial that cannot be analysed does not reject."""
        assert isinstance(design, ScenarioFromHistory)
        trial, tested = self.count_trial(job, design), tested_sides(job)
        sides = (-1, 1) if with_other_tail and job.design is None else tested
        course = trial.course(method, design.true_proportions(), Detail(sides))
        looks = course.probabilities()
        total = {side: sum(look[Decision(side)] for look in looks) for side in SIDES.values()}
        true = true_side(design.true_value(job.options), job.options.hypothesis)
        rates = {"power": total[true] if true else sum(total[side] for side in tested)}
        rates |= {f"reject_{name}": total[side] * (side in tested) for name, side in SIDES.items()}
        rates[OTHER_TAIL] = total[-tested[0]] if len(sides) > len(tested) else np.nan
        rates[FAILURE] = looks[-1][Decision.FAILED]
        if job.design is None:
            return rates
        rejects = [look[Decision(tested[0])] for look in looks]
        stops = [
            reject + look[Decision.FUTILE] for reject, look in zip(rejects, looks, strict=True)
        ]
        stops[-1] = sum(looks[-1].values())
        rates["expected_size"] = float(np.dot(stops, [look.patients for look in trial.looks]))
        for k, (stop, reject) in enumerate(zip(stops, rejects, strict=True), 1):
            rates |= {f"stop_at_{k}": stop, f"reject_at_{k}": reject}
        if job.design.futility:
            overruled = course.probabilities(heed_futility=False)
            rates[OVERRULED] = sum(look[Decision(tested[0])] for look in overruled)
        return rates

    def job_with(self, method: str) -> Job:
        """Give a job that has this method. The grid's own is preferred, since it has made fits."""
        return self.job if method in self.job.methods else self.job.only([method])

    def count_trial(self, job: Job, design: PlannedScenario) -> CountTrial:
        """Give the analyses of this design's arm sizes, with every fit that was already made."""
        assert isinstance(design, ScenarioFromHistory)
        key = job.methods, design.plan.n_treated, design.plan.n_control
        if key not in self._count_trials:
            self._count_trials[key] = CountTrial(job, design)
        return self._count_trials[key]

    def _failure_note(
        self, job: Job, design: PlannedScenario, method: str, probability: float
    ) -> Note | None:
        if probability < NOTABLE_FAILURE:
            return None
        (last,) = self.count_trial(job, design).analyses[-1]
        cause = last.failures[method]
        finding = (
            f"With {design.plan.n_trial:,} patients, {method} cannot analyse {share(probability)} "
            f"of trials, and those count as not rejecting. One cause: {cause.finding}"
        )
        return Note("inference", finding, cause.remedy)


def tested_sides(job: Job) -> tuple[int, ...]:
    """Give the signs of the effect minus the null that the test can conclude."""
    alternative = job.options.alternative
    return (SIDES[alternative],) if alternative in SIDES else (-1, 1)
