"""Simulate variations of one scenario, at their true effect and under the null."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from tqdm import tqdm

from .._core.notes import warn
from .._core.options import Options
from .._input import arguments
from .job import SIDES, Job, on_the_nulls_side, true_side
from .scenario import PlannedScenario
from .simulate import SimulationResults

OTHER_TAIL = "other_tail"  # the error that a one-sided test cannot make, but its interval can
_UNDER_THE_NULL = {"power": "type1_error"} | {f"reject_{s}": f"type1_error_{s}" for s in SIDES}


class Trials:
    """Every variation is drawn from one seed, so that they compare closely."""

    def __init__(
        self,
        scenario: Any,
        methods: Any,
        options: Mapping[str, Any],
        reps: int,
        rng: Any,
        n_jobs: Any,
    ) -> None:
        if not isinstance(scenario, PlannedScenario):
            raise ValueError(
                "`scenario` must be a PaperScenario or ExternalDataScenario, whose size can be "
                "varied. For a CustomScenario, call simulate once for each design."
            )
        job = Job.of(scenario, ("trial_only", "combined") if methods is None else methods, options)
        if methods is None and job.options.assumption.borrows:
            job = against_the_trial_alone(job, scenario)
        if not job.options.effect.compares:
            raise ValueError("effect='control_mean' has no power. Choose a treatment effect.")
        self.job, self.scenario, self.n_jobs = job, scenario._analysed(job.options), n_jobs
        self.reps, self.seed = arguments.count("reps", reps, 2), arguments.seed(rng)
        warn(job.notes)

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

    def has_power(self, design: PlannedScenario) -> bool:
        """Say whether the design's true effect lies where the test looks for it."""
        truth, hypothesis = design._truth(self.job.options), self.job.options.hypothesis
        return bool(true_side(truth, hypothesis)) and not on_the_nulls_side(truth, hypothesis)

    def results(
        self, design: PlannedScenario, methods: Sequence[str], bar: tqdm
    ) -> SimulationResults:
        job = replace(self.job, scenario=design).only(methods)
        draws = job.run(self.reps, self.seed, self.n_jobs, bar)
        return SimulationResults(job, draws, design._truth(job.options), self.seed)


def other_tail(at_null: SimulationResults, options: Options) -> pd.DataFrame:
    """Give each method's share of intervals that miss the null on the side that is not tested."""
    draws = at_null.draws
    below, above = draws["ci_upper"] < options.null, draws["ci_lower"] > options.null
    missed = (below if options.alternative == "larger" else above).astype(float)
    by_method = missed.where(draws["ci_lower"].notna()).groupby(draws["method"], sort=False)
    return pd.DataFrame({OTHER_TAIL: by_method.mean(), f"{OTHER_TAIL}_mcse": by_method.sem()})


def rates(at_truth: SimulationResults, at_null: SimulationResults) -> pd.DataFrame:
    """Give each method's power and type I error, then the tails of each."""
    true = at_truth.summary_frame()
    null = at_null.summary_frame().loc[true.index]
    table = true.assign(failed=true["failed"] + null["failed"])
    for name, renamed in _UNDER_THE_NULL.items():
        table[[renamed, f"{renamed}_mcse"]] = null[[name, f"{name}_mcse"]]
    tails = [f"{rate}_{side}" for rate in ("reject", "type1_error") for side in SIDES]
    main = ["power", "power_mcse", "type1_error", "type1_error_mcse", "failed"]
    return table[[*main, *tails, *(f"{tail}_mcse" for tail in tails)]]


def against_the_trial_alone(job: Job, scenario: PlannedScenario) -> Job:
    """Run the methods that show what borrowing saves."""
    answers = job.options.estimators[len(job.options.components) :]
    return replace(job, methods=(*scenario._rivals, *answers))
