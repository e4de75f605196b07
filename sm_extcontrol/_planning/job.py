"""Analyse each draw from a scenario by every method."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from .._core.arrays import Array
from .._core.errors import EstimationError, Failure
from .._core.inference.base import LARGER, SIDES, SMALLER, Inference
from .._core.inference.spending import CONTINUE, REJECT, GroupSequentialPlan
from .._core.notes import Note
from .._core.options import Hypothesis, Options, Settings
from .._core.reuse import reusing
from .._core.sample import RecordedSample
from .._endpoints.limits import bound_notes, margin_notes, why_not
from .._estimators.comparators.catalogue import all_methods
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.fit import fit_sample
from .._estimators.resampling import bootstrap
from .._estimators.resampling.randomization import randomization_test
from .._estimators.resampling.runner import Progress, run
from .._input import arguments
from .._input.arguments import MOST_DRAWS
from .._input.options import read_options, read_settings
from .._input.sequential import design_of
from .looks import SimulatedLook, looks
from .scenario import Calendar, Scenario

_RANDOMIZATION = "randomization_test"
_REPS_IN_A_DRAW = {"bootstrap_reps": 200, "randomization_reps": 199}
_PILOT_DRAWS = 30
_SCENARIO_ARGUMENTS = {"strata", "dropout", "exposure", "accrual", "follow_up", "loss_to_follow_up"}
_OPTIONS = [
    *(name for name in Options.arguments() if name not in ("reps", "seed")),
    *arguments.field_names(Settings),
    *_REPS_IN_A_DRAW,
]


class Stop(NamedTuple):
    """Where one method ended a trial that has interim looks."""

    look: int  # from 1
    patients: int  # randomized by then
    events: float  # NaN unless the looks are timed by them
    would_reject: bool  # then or later, if a stop for futility were overruled
    missed: Failure | None  # why an earlier look could not be analysed, so that the trial went on


class Result(NamedTuple):
    """One method's analysis of one simulated trial; with interim looks, at its stop."""

    row: Array | Failure  # the estimate, standard error, interval and p-value
    rejection: int = 0  # the side on which the test rejects, or 0
    # Whether the interval misses the null on the side that is not tested; NaN with no interval.
    other_tail: float = np.nan
    stop: Stop | None = None

    @property
    def pvalue(self) -> float:
        return np.nan if isinstance(self.row, Failure) else float(self.row[-1])


class Draw(NamedTuple):
    """One simulated trial."""

    results: list[Result]  # by method
    weights: Array | None  # of the components; None if they were not estimated
    warnings: dict[Any, str]  # one text for each kind
    doubts: tuple[Note, ...] = ()  # warnings from reading the generated data

    @classmethod
    def failed(cls, failure: Failure, n_methods: int) -> "Draw":
        return cls([Result(failure)] * n_methods, None, {})

    @property
    def fitted(self) -> bool:
        """Whether the main estimator, or any method, has a result."""
        has_row = any(not isinstance(result.row, Failure) for result in self.results)
        return self.weights is not None or has_row

    def of_method(self, k: int) -> "Draw":
        return self._replace(results=[self.results[k]])


@dataclass(frozen=True, eq=False)
class Job:
    """A scenario and its analyses. It is sent to the workers."""

    scenario: Scenario
    methods: tuple[str, ...]
    options: Options
    settings: Settings
    randomization_reps: int
    design: GroupSequentialPlan | None = None  # its interim looks
    tests_only: bool = False  # leave out the confidence limits, the arms' means and the notes

    @classmethod
    def of(cls, scenario: Scenario, methods: Any, design: Any, given: Mapping[str, Any]) -> "Job":
        """Check the user's ``methods``, ``design`` and options against the scenario."""
        if misplaced := _SCENARIO_ARGUMENTS & given.keys():
            raise ValueError(f"`{min(misplaced)}` describes the trial. Give it to the scenario.")
        arguments.only_known([*_OPTIONS, "design"], given)
        given = {**_REPS_IN_A_DRAW, **given}
        for name, value in scenario.default_options(given.get("effect")).items():
            if given.get(name) is None:
                given[name] = value
        options = read_options(scenario.endpoint, **_fields_of(given, Options))
        if options.cov_type == "bootstrap":
            reps = arguments.count("bootstrap_reps", given["bootstrap_reps"], 2, MOST_DRAWS)
            options = replace(options, reps=reps)
        if design is not None:
            design = design_of(design)
            given["alpha"] = _level_of(design, options.hypothesis, given.get("alpha", design.alpha))
        settings = read_settings(**_fields_of(given, Settings))
        if options.hypothesis.interval_alpha(settings.alpha) >= 1:
            raise ValueError("`alpha` of a one-sided test must be below 0.5. It is usually 0.025.")
        scenario = scenario.for_analysis(options)
        methods = _read_methods(methods, scenario, options)
        reps = arguments.count("randomization_reps", given["randomization_reps"], 1, MOST_DRAWS)
        return cls(scenario, methods, options, settings, reps, design)

    def only(self, methods: Sequence[str]) -> "Job":
        """Run these methods alone. The drift is not estimated if none of them needs it."""
        borrows = "robust" in methods or "combined" in methods
        options = self.options if borrows else self.options.robust
        return replace(self, methods=tuple(methods), options=options)

    @property
    def resamples(self) -> bool:
        """Whether each draw is itself resampled, by the bootstrap or a randomization test."""
        return self.options.cov_type == "bootstrap" or _RANDOMIZATION in self.methods

    @property
    def choices(self) -> dict[str, Any]:
        """The arguments that differ from their defaults and are not shown elsewhere."""
        stated = ("effect", "cov_type", "prognostic", "alpha")
        defaults = vars(Options()) | vars(Settings())
        if not (self.options.cross_fit and self.options.effect.events):
            defaults["interval"] = "wald"
        given = vars(self.options) | vars(self.settings)
        unstated = (name for name in _OPTIONS if name in given and name not in stated)
        chosen = {name: given[name] for name in unstated if given[name] != defaults[name]}
        if self.options.reps:
            chosen["bootstrap_reps"] = self.options.reps
        if _RANDOMIZATION in self.methods:
            chosen["randomization_reps"] = self.randomization_reps
        return chosen

    @property
    def notes(self) -> list[Note]:
        """What to warn of before a long run."""
        options = self.options
        return margin_notes(options) + bound_notes(options) + self.scenario.notes(options)

    def run(
        self, reps: int, seed: int, n_jobs: Any, progress: Progress, first: int = 0
    ) -> list[Draw]:
        """Make ``reps`` draws, numbered from ``first``. If one fails, so do all its methods."""
        return run_together([self], reps, seed, n_jobs, progress, first)[0]

    def attempt(self, rng: np.random.Generator) -> Draw:
        """Draw and analyse one trial. An error becomes the result of every method."""
        try:
            return self._draw(rng)
        except Exception as error:  # the user's own generator or learner may raise anything
            return Draw.failed(Failure.of(error), len(self.methods))

    def _draw(self, rng: np.random.Generator) -> Draw:
        if self.design is None:
            sample, notes = self.scenario.sample(rng)
            draw = self.analyse(sample, self.settings.alpha, rng)
        else:
            scenario, calendar = self._event_driven
            sample, notes = scenario.sample(rng)
            draw = self._sequential(self.design, sample, calendar, rng)
        doubts = tuple(note for note in notes if note.kind == "data")
        return draw._replace(warnings=_by_kind(notes) | draw.warnings, doubts=doubts)

    def analyse(self, sample: RecordedSample, level: float, rng: np.random.Generator) -> Draw:
        """Test by every method at ``level``, and give the interval that agrees with the test."""
        options = self.options
        if options.cov_type == "bootstrap":
            options = replace(options, seed=arguments.seed(rng))
        analysis = fit_sample(sample, options, only=self.methods if self.tests_only else None)
        comparison = bootstrap.comparison(analysis, self.settings)
        results = []
        for name in self.methods:
            try:
                if name == _RANDOMIZATION:
                    results.append(self._randomization(analysis, level, rng))
                else:
                    results.append(self._result(comparison.test(name), level))
            except EstimationError as error:
                results.append(Result(Failure.of(error)))
        warnings = _by_kind([*analysis.estimates.notes, *comparison.notes])
        weights = analysis.estimates.weights if analysis.estimates.names else None
        return Draw(results, weights, warnings)

    def _result(self, test: Inference, level: float) -> Result:
        """Give one method's row and decision.

        The interval inverts the two one-sided tests, so their p-values say on which side it
        excludes the null, with no search for its limits.
        """
        hypothesis = self.options.hypothesis
        alpha, pvalue = hypothesis.interval_alpha(level), test.pvalue(hypothesis)
        limits = np.nan, np.nan
        if not self.tests_only:
            limits = test.interval(alpha) if level else test.span
        untested = SMALLER if hypothesis.alternative == "larger" else LARGER
        other_tail = _rejects(test.tail(hypothesis.null, untested), alpha / 2)
        # A two-sided test rejects upwards if its interval lies above the null.
        side = SIDES.get(hypothesis.alternative, LARGER if other_tail else SMALLER)
        row = np.array([test.estimate, test.std_err, *limits, pvalue])
        return Result(row, side if _rejects(pvalue, level) else 0, float(other_tail))

    @cached_property
    def _event_driven(self) -> tuple[Scenario, Calendar]:
        return self.scenario.event_driven()

    def _sequential(
        self,
        design: GroupSequentialPlan,
        sample: RecordedSample,
        calendar: Calendar,
        rng: np.random.Generator,
    ) -> Draw:
        """Analyse look after look, until every method has rejected or the trial ends.

        The weights are those of the last look that was fitted.
        """
        tests = [_SequentialTest(design) for _ in self.methods]
        weights, warnings = None, dict[Any, str]()
        for number, look in enumerate(looks(design, sample, self.options, calendar, rng)):
            try:
                require_two_in_each_arm(look.sample)
                draw = self.analyse(look.sample, look.level, rng)
                weights, warnings = draw.weights, warnings | draw.warnings
            except EstimationError as error:
                draw = Draw.failed(Failure.of(error), len(tests))
            for test, result in zip(tests, draw.results, strict=True):
                test.record(number, look, result)
            if all(test.rejected for test in tests):
                break
        return Draw([test.result for test in tests], weights, warnings)

    def _randomization(
        self, analysis: PatientLevelAnalysis, level: float, rng: np.random.Generator
    ) -> Result:
        """Give the randomization test's result, which has no interval."""
        sample, robust = analysis.sample, analysis.estimates.robust  # the test assumes nothing
        test = randomization_test(
            sample, analysis.options, self.randomization_reps, arguments.seed(rng)
        )
        row = np.array([robust.estimate, robust.std_err, np.nan, np.nan, test.pvalue])
        side = SIDES.get(self.options.alternative, LARGER if test.statistic > 0 else SMALLER)
        return Result(row, side if _rejects(test.pvalue, level) else 0)


def run_together(
    jobs: Sequence[Job], reps: int, seed: int, n_jobs: Any, progress: Progress, first: int = 0
) -> list[list[Draw]]:
    """Give each job's draws. Every job makes its draw i from the same random numbers."""
    draws = run(partial(_draw_each, jobs), reps, seed, arguments.workers(n_jobs), progress, first)
    return [[each[k] for each in cast(list[list[Draw]], draws)] for k in range(len(jobs))]


def _draw_each(jobs: Sequence[Job], _draw_number: int, rng: np.random.Generator) -> list[Draw]:
    """Simulate and analyse one trial for each job, with common random numbers.

    A computation that the jobs share is done only once.
    """
    draws, start = [], rng.bit_generator.state
    # Resamples have nothing in common, and would only fill the memory.
    shares_work = len(jobs) > 1 and not any(job.resamples for job in jobs)
    with reusing() if shares_work else nullcontext():
        for job in jobs:
            rng.bit_generator.state = start
            draws.append(job.attempt(rng))
    return draws


class _SequentialTest:
    """One method's decisions over the interim looks of one trial."""

    def __init__(self, design: GroupSequentialPlan) -> None:
        self._design, self.rejected = design, False
        self._missed: Failure | None = None
        self._end: tuple[Result, int, SimulatedLook] | None = None

    def record(self, number: int, look: SimulatedLook, result: Result) -> None:
        """Record a look, counted from 0. Looks after a futility stop only update ``rejected``."""
        decision = self._design.decision(number, look.share, look.level, result.pvalue)
        self.rejected |= decision == REJECT
        if self._end is None and decision != CONTINUE:
            self._end = result, number + 1, look
        elif self._end is None and isinstance(result.row, Failure):
            self._missed = result.row

    @property
    def result(self) -> Result:
        assert self._end is not None  # the last look always decides
        result, number, look = self._end
        stop = Stop(number, look.sample.n_trial, look.events, self.rejected, self._missed)
        return result._replace(stop=stop)


def _by_kind(notes: Sequence[Note]) -> dict[Any, str]:
    """Give the text of one warning of each kind."""
    return {note.kind: note.text for note in notes if note.warns}


def require_two_in_each_arm(sample: RecordedSample) -> None:
    if min(map(sample.n_observed, sample.arms.values())) < 2:
        raise EstimationError(
            "An arm has under 2 outcomes at a look.", "Enlarge the trial, or look later."
        )


def _level_of(design: GroupSequentialPlan, hypothesis: Hypothesis, alpha: Any) -> float:
    """Give the design's alpha. Refuse a two-sided test, or a different ``alpha``."""
    if not hypothesis.one_sided:
        raise ValueError(
            "A `design` spends a one-sided error. Give alternative='larger' or 'smaller'."
        )
    if not math.isclose(arguments.number("alpha", alpha), design.alpha):
        raise ValueError(
            f"`alpha` is {alpha:g}, but the `design` spends {design.alpha:g}. Remove `alpha`."
        )
    return design.alpha


def _rejects(pvalue: float, level: float) -> bool:
    """Say whether a test rejects. A look for futility alone has the level 0, and never does."""
    return bool(level and pvalue <= level)


def _fields_of(given: Mapping[str, Any], declaration: type) -> dict[str, Any]:
    """Pick the arguments that are fields of this dataclass."""
    return {name: given[name] for name in arguments.field_names(declaration) if name in given}


def _read_methods(methods: Any, scenario: Scenario, options: Options) -> tuple[str, ...]:
    main = options.estimators
    if methods is None:
        return main
    methods = arguments.several("methods", methods)
    if "robust" in methods and "robust" not in main:
        raise ValueError(
            "'robust' is the answer that assumes nothing of the external controls, which here is "
            "'combined'. Give `max_drift` or `heterogeneity`, or leave it out of `methods`."
        )
    for method in arguments.choices("methods", methods, (*all_methods(main), _RANDOMIZATION)):
        if method not in main and (reason := _never_applies(method, scenario, options)):
            raise ValueError(
                f"{method!r} has no meaning in this scenario. {reason} Leave it out of `methods`."
            )
    return tuple(methods)


def _why_not(method: str, sample: RecordedSample, options: Options) -> str | None:
    """Give the reason why a method cannot analyse this sample, or None if it can."""
    if method != _RANDOMIZATION:
        return why_not(method, sample, options)
    analysis = fit_sample(sample, options)
    try:
        randomization_test(analysis.sample, analysis.options, reps=1, seed=0)
    except EstimationError as error:
        return error.finding
    return None


def _never_applies(method: str, scenario: Scenario, options: Options) -> str | None:
    """Give the reason why a method fails in every pilot draw, or None if it can succeed."""
    if method in scenario.refused_methods:
        return scenario.refused_methods[method]
    if method not in (_RANDOMIZATION, "robust_prior") and not scenario.endpoint.derived:
        return None
    reason, options = None, replace(options, cov_type=options.correction)  # no bootstrap
    for seed in range(_PILOT_DRAWS):
        with suppress(Exception):  # the run itself reports a draw that fails
            reason = _why_not(method, scenario.sample(np.random.default_rng(seed))[0], options)
            if reason is None:
                break
    return reason


def true_side(truth: float, hypothesis: Hypothesis) -> int:
    """Give the sign of the truth less the null: 0 if they are equal but for rounding."""
    if math.isclose(truth, hypothesis.null, rel_tol=1e-9, abs_tol=1e-12):
        return 0
    return 1 if truth > hypothesis.null else -1


def on_the_nulls_side(truth: float, hypothesis: Hypothesis) -> bool:
    """Say whether a one-sided test looks away from the truth."""
    return hypothesis.one_sided and true_side(truth, hypothesis) == -SIDES[hypothesis.alternative]
