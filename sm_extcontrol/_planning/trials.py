"""Simulate variations of one scenario, at their true effect and under the null."""

from dataclasses import replace
from typing import Any

import pandas as pd

from .._common.notes import Note
from .._input import arguments
from .job import Job
from .rejections import SIDES, on_the_nulls_side
from .scenario import Plan, PlannedScenario
from .simulation_results import SimulationResults

_UNDER_THE_NULL = {"power": "type1_error"} | {f"reject_{s}": f"type1_error_{s}" for s in SIDES}


class Trials:
    """Every variation is drawn from one seed, so that they compare closely."""

    def __init__(self, job: Job, reps: int, rng: Any, n_jobs: Any, progress: bool | None) -> None:
        if not isinstance(job.scenario, PlannedScenario):
            raise ValueError(
                "`scenario` must be a PaperScenario or ExternalDataScenario, whose size can be "
                "varied. For a CustomScenario, call simulate once for each design."
            )
        if not job.options.effect.compares:
            raise ValueError("effect='control_mean' has no power. Choose a treatment effect.")
        self.job, self.scenario = job, job.scenario
        self.reps, self.seed = arguments.count("reps", reps, 2), arguments.seed(rng)
        self.notes: list[Note] = []
        self._how = (n_jobs, progress)
        self._done: dict[Plan, SimulationResults] = {}

    def design(self, **changes: Any) -> PlannedScenario:
        """Vary the scenario, and refuse a design that cannot be tested as asked."""
        design, options = self.scenario._with(**changes), self.job.options
        truth = design._truth(options)
        if on_the_nulls_side(truth, options.hypothesis):
            remedy = "Check `alternative`, and the signs of `null` and `true_effect`."
            if options.effect.ratio_label:
                remedy += " A ratio is given as its logarithm, as in np.log(0.7)."
            raise ValueError(
                f"alternative={options.alternative!r} tests for an effect {options.alternative} "
                f"than the `null` of {options.null:g}, but the true effect is {truth:.4g}, so "
                f"there is no power. {remedy}"
            )
        design._at_null(options)
        return design

    def results(self, design: PlannedScenario) -> SimulationResults:
        if design._plan not in self._done:
            job = replace(self.job, scenario=design)
            self._done[design._plan] = SimulationResults(
                job,
                job.run(self.reps, self.seed, *self._how),
                design._truth(job.options),
                self.seed,
            )
        return self._done[design._plan]

    def rates(self, design: PlannedScenario) -> pd.DataFrame:
        """Give each method's power and type I error, then the tails of each."""
        runs = self.results(design), self.results(design._at_null(self.job.options))
        for run in runs:
            self.notes = self.notes or run._notes
        true, null = (run.summary_frame() for run in runs)
        table = true.assign(failed=true["failed"] + null["failed"])
        for name, renamed in _UNDER_THE_NULL.items():
            table[[renamed, f"{renamed}_mcse"]] = null[[name, f"{name}_mcse"]]
        tails = [f"{rate}_{side}" for rate in ("reject", "type1_error") for side in SIDES]
        main = ["power", "power_mcse", "type1_error", "type1_error_mcse", "failed"]
        return table[[*main, *tails, *(f"{tail}_mcse" for tail in tails)]]
