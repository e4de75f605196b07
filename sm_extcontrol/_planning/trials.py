"""Simulate variations of one scenario, at their true effect and under the null."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._core.inference.base import SIDES
from .._core.notes import Note, warn
from .._estimators.resampling.runner import progress_bar
from .._input import arguments
from .._input.options import idle_notes
from .job import Job, on_the_nulls_side, run_together, true_side
from .looks import follow_up_notes, planned_information, schedule
from .scenario import Plan, PlannedScenario, planned_scenario_of
from .simulate import OVERRULED, SimulationResults, stopping_columns

OTHER_TAIL = "other_tail"  # how often the interval misses the null on the untested side
TAIL_COLUMNS = [OTHER_TAIL, f"{OTHER_TAIL}_mcse"]
_UNDER_THE_NULL = {"power": "type1_error"} | {f"reject_{s}": f"type1_error_{s}" for s in SIDES}
# Summed over a batch of designs: the patients in one draw, and the draws that await a summary.
_MOST_ROWS_HELD, _MOST_DRAWS_HELD = 200_000, 100_000


class Trials:
    """Simulates variations of a scenario, with common random numbers from one seed."""

    def __init__(
        self,
        scenario: Any,
        methods: Any,
        design: Any,
        options: Mapping[str, Any],
        reps: int,
        rng: Any,
        n_jobs: Any,
    ) -> None:
        scenario = planned_scenario_of(scenario)
        names = ("trial_only", "combined") if methods is None else methods
        job = replace(Job.of(scenario, names, design, options), tests_only=True)
        if methods is None and job.options.assumption.borrows:
            job = against_the_trial_alone(job, scenario)
        # A report also runs the trial-only comparators.
        warn(idle_notes(job.settings, (*job.methods, *scenario.trial_only_methods)))
        if not job.options.effect.compares:
            raise ValueError("effect='control_mean' has no power. Choose a treatment effect.")
        self.job, self.scenario, self.n_jobs = job, scenario.for_analysis(job.options), n_jobs
        self.reps = arguments.count("reps", reps, 2, arguments.MOST_DRAWS)
        self.seed = arguments.seed(rng)
        self._summaries: dict[Plan, pd.DataFrame] = {}
        warn(job.notes)

    def design(self, **changes: Any) -> PlannedScenario:
        """Vary the scenario, and refuse a design that cannot be tested as asked."""
        design, options = self.scenario.with_plan(**changes), self.job.options
        truth = design.true_value(options)
        if on_the_nulls_side(truth, options.hypothesis):
            remedy = "Check `alternative`, and the signs of `null` and `true_effect`."
            if options.effect.ratio_label:
                remedy += " A ratio is given as its logarithm, as in np.log(0.7)."
            raise ValueError(
                f"alternative={options.alternative!r} tests for an effect {options.alternative} "
                f"than the `null` of {options.null:g}, but the true effect is {truth:.4g}, so "
                f"there is no power. {remedy}"
            )
        design.at_null(options)
        return design

    def allows(self, **changes: Any) -> bool:
        """Say whether the population can have these values, at the true effect and the null."""
        try:
            self.design(**changes)
        except ValueError:
            return False
        return True

    def look_sizes(self, design: PlannedScenario) -> list[int]:
        """Give each look's outcomes or events, and refuse a trial that does not fit the looks."""
        looks = self.job.design
        return [] if looks is None else schedule(looks, planned_information(looks, design))

    def has_power(self, design: PlannedScenario) -> bool:
        """Say whether the design's true effect lies in the alternative hypothesis."""
        truth, hypothesis = design.true_value(self.job.options), self.job.options.hypothesis
        return bool(true_side(truth, hypothesis)) and not on_the_nulls_side(truth, hypothesis)

    def results(
        self, design: PlannedScenario, methods: Sequence[str], bar: tqdm
    ) -> SimulationResults:
        job = replace(self.job, scenario=design).only(methods)
        draws = job.run(self.reps, self.seed, self.n_jobs, bar)
        return SimulationResults(job, draws, design.true_value(job.options), self.seed)

    def summaries(
        self, designs: Sequence[PlannedScenario], progress: bool | None
    ) -> dict[Plan, pd.DataFrame]:
        """Give each design's operating characteristics. No plan is simulated twice."""
        new = {d.plan: d for d in designs if d.plan not in self._summaries}
        job, batches = self.job.only(self.job.methods), _batches(new.values(), self.reps)
        notes: list[Note] = []
        with progress_bar(len(batches) * self.reps, bool(new) and progress) as bar:
            for batch in batches:
                jobs = [replace(job, scenario=design) for design in batch]
                draws = run_together(jobs, self.reps, self.seed, self.n_jobs, bar)
                for design, own_job, own_draws in zip(batch, jobs, draws, strict=True):
                    truth = design.true_value(job.options)
                    run = SimulationResults(own_job, own_draws, truth, self.seed)
                    self._summaries[design.plan] = run.summary_frame().join(_other_tail(run))
                    notes = notes or run._failure_notes  # the table counts all the failed draws
        warn(notes, stacklevel=5)
        return {design.plan: self._summaries[design.plan] for design in designs}

    def grid(
        self, cells: Sequence[Mapping[str, Any]], progress: bool | None
    ) -> tuple[pd.DataFrame, list[PlannedScenario]]:
        """Give a row of ``rates`` to each cell and method, and the cells' designs.

        A cell maps fields of the plan to values. Every cell is checked before the long run.
        """
        designs, options = [self.design(**cell) for cell in cells], self.job.options
        at_null = [design.at_null(options) for design in designs]
        for design in designs:
            self.look_sizes(design)
        doubts = [note for design in designs for note in follow_up_notes(self.job.design, design)]
        # The scenario's own effect was checked when it was made.
        varied = {d.plan.true_effect: d for d in designs}
        varied.pop(self.scenario.plan.true_effect, None)
        implausible = [note for design in varied.values() for note in design.plausibility_notes()]
        if any(design.plan not in self._summaries for design in (*designs, *at_null)):
            warn(doubts[:1] + implausible[:1], stacklevel=4)
        summaries = self.summaries([*designs, *at_null], progress)
        tables = []
        for cell, design, null in zip(cells, designs, at_null, strict=True):
            truth, errors = summaries[design.plan], summaries[null.plan]
            values = {name: np.nan if value is None else value for name, value in cell.items()}
            if (mean := design.control_mean(values["drift"])) is not None:
                values["control_mean"] = mean
            table = rates(truth, errors, self.job).join(errors[TAIL_COLUMNS])
            table = pd.DataFrame(values | {"method": table.index}, table.index).join(table)
            tables.append(table)
        return pd.concat(tables, ignore_index=True), designs


def _other_tail(at_null: SimulationResults) -> pd.DataFrame:
    """Give each method's share of intervals that miss the null on the side that is not tested."""
    by_method = at_null._other_tails.groupby(at_null.draws["method"], sort=False)
    return pd.DataFrame({OTHER_TAIL: by_method.mean(), f"{OTHER_TAIL}_mcse": by_method.sem()})


def _batches(designs: Iterable[PlannedScenario], reps: int) -> list[list[PlannedScenario]]:
    """Group the designs that draw the same patients, in batches that fit in memory."""
    by_size = defaultdict(list)
    for design in designs:
        by_size[design.plan.n_treated, design.plan.n_control, design.plan.n_external].append(design)
    batches = []
    for sizes, group in by_size.items():
        most = max(min(_MOST_ROWS_HELD // sum(sizes), _MOST_DRAWS_HELD // reps), 1)
        batches += [group[start : start + most] for start in range(0, len(group), most)]
    return batches


def rates(true: pd.DataFrame, null: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Join the summaries at the true effect and under the null: power and error, then tails.

    With interim looks, the chances of stopping follow. A rule for futility is not binding, so the
    type I error counts the trials that would reject if it were overruled.
    """
    table = true.assign(failed=true["failed"] + null["failed"])
    for name, renamed in _UNDER_THE_NULL.items():
        table[[renamed, f"{renamed}_mcse"]] = null[[name, f"{name}_mcse"]]
    tails = [f"{rate}_{side}" for rate in ("reject", "type1_error") for side in SIDES]
    main = ["power", "power_mcse", "type1_error", "type1_error_mcse", "failed"]
    if job.design and job.design.futility:
        for name in ("type1_error", f"type1_error_{job.options.alternative}"):
            table[[name, f"{name}_mcse"]] = null[[OVERRULED, f"{OVERRULED}_mcse"]]
    stopping = [name for name in stopping_columns(job) if name != OVERRULED]
    table = table.join(null[stopping].add_suffix("_null"))
    last = [*stopping, *(f"{name}_null" for name in stopping)]
    return table[[*main, *tails, *(f"{tail}_mcse" for tail in tails), *last]]


def against_the_trial_alone(job: Job, scenario: PlannedScenario) -> Job:
    """Set the methods to the trial-only comparators and the fit's final answers."""
    answers = job.options.estimators[len(job.options.components) :]
    return replace(job, methods=(*scenario.trial_only_methods, *answers))
