"""What to do with each draw from a scenario."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.effects import scale_notes
from .._core.errors import EstimationError, Failure
from .._core.notes import Note
from .._core.options import Hypothesis, Options, Settings
from .._core.sample import Sample
from .._endpoints.limits import bound_notes, why_not
from .._estimators.comparators.catalogue import all_methods
from .._estimators.estimates import Analysis
from .._estimators.fit import fit_sample
from .._estimators.resampling import bootstrap
from .._estimators.resampling.randomization import randomization_test
from .._estimators.resampling.runner import Progress, run
from .._input import arguments
from .._input.options import read_options, read_settings
from .scenario import Scenario

_RANDOMIZATION = "randomization_test"
_REPS_IN_A_DRAW = {"bootstrap_reps": 200, "randomization_reps": 199}
_PILOT_DRAWS = 30
_OF_THE_TRIAL = {"strata", "dropout", "exposure", "accrual", "follow_up", "loss_to_follow_up"}
_OPTIONS = [
    *(name for name in Options.arguments() if name not in ("reps", "seed")),
    *arguments.field_names(Settings),
    *_REPS_IN_A_DRAW,
]


class Draw(NamedTuple):
    """One simulated trial's analyses, by method."""

    rows: list[Array | Failure]  # the estimate, standard error, interval and p-value
    rejections: list[int]  # the side on which the test rejects, or 0
    weights: Array | None  # None if the trial could not be fitted at all
    warnings: Mapping[Any, str]  # one text for each kind

    def of_method(self, k: int) -> "Draw":
        return self._replace(rows=[self.rows[k]], rejections=[self.rejections[k]])


@dataclass(frozen=True, eq=False)
class Job:
    """A scenario and its analyses. It is sent to the workers."""

    scenario: Scenario
    methods: tuple[str, ...]
    options: Options
    settings: Settings
    randomization_reps: int

    @classmethod
    def of(cls, scenario: Scenario, methods: Any, given: Mapping[str, Any]) -> "Job":
        """Check the user's ``methods`` and options against the scenario."""
        if misplaced := _OF_THE_TRIAL & given.keys():
            raise ValueError(f"`{min(misplaced)}` describes the trial. Give it to the scenario.")
        arguments.only_known(_OPTIONS, given)
        if not isinstance(scenario, Scenario):
            raise ValueError(
                "`scenario` must be a PaperScenario, ExternalDataScenario or CustomScenario. "
                "For a function, use CustomScenario(function, true_effect, ...)."
            )
        given = {**_REPS_IN_A_DRAW, **given}
        for name, value in scenario._defaults(given.get("effect")).items():
            if given.get(name) is None:
                given[name] = value
        options = read_options(scenario._endpoint, **_among(given, Options))
        if options.cov_type == "bootstrap":
            reps = arguments.count("bootstrap_reps", given["bootstrap_reps"], 2)
            options = replace(options, reps=reps)
        settings = read_settings(**_among(given, Settings))
        if options.hypothesis.interval_alpha(settings.alpha) >= 1:
            raise ValueError("`alpha` of a one-sided test must be below 0.5. It is usually 0.025.")
        scenario = scenario._analysed(options)
        methods = _read_methods(methods, scenario, options)
        reps = arguments.count("randomization_reps", given["randomization_reps"], 1)
        return cls(scenario, methods, options, settings, reps)

    def only(self, methods: Sequence[str]) -> "Job":
        """Run these methods alone. The drift is not estimated if none of them needs it."""
        bounded = "robust" in methods or "combined" in methods
        options = self.options if bounded else self.options.robust
        return replace(self, methods=tuple(methods), options=options)

    @property
    def choices(self) -> dict[str, Any]:
        """The arguments that differ from their defaults and are not shown elsewhere."""
        stated = (
            "skew_corrected",
            "earlier_limits",
            "effect",
            "cov_type",
            "prognostic",
            "reps",
            "seed",
            "alpha",
        )
        defaults = vars(Options()) | vars(Settings())
        if not (self.options.cross_fit and self.options.effect.events):
            defaults["interval"] = "wald"
        given = vars(self.options) | vars(self.settings)
        chosen = {k: v for k, v in given.items() if k not in stated and v != defaults[k]}
        if self.options.reps:
            chosen["bootstrap_reps"] = self.options.reps
        if _RANDOMIZATION in self.methods:
            chosen["randomization_reps"] = self.randomization_reps
        return chosen

    @property
    def notes(self) -> list[Note]:
        """What to warn of before a long run."""
        options = self.options
        return (
            scale_notes("null", options.null, options.effect)
            + bound_notes(options)
            + self.scenario._notes(options)
        )

    def run(
        self, reps: int, seed: int, n_jobs: Any, progress: Progress, first: int = 0
    ) -> list[Draw]:
        """Make ``reps`` draws, numbered from ``first``. If one fails, so do all its methods."""
        draws = run(self._attempt, reps, seed, arguments.workers(n_jobs), progress, first)
        n = len(self.methods)
        return [Draw([d] * n, [0] * n, None, {}) if isinstance(d, Failure) else d for d in draws]

    def _attempt(self, _: int, rng: np.random.Generator) -> Draw | Failure:
        try:
            return self._draw(rng)
        except Exception as error:  # the user's own generator or learner may raise anything
            return Failure.of(error)

    def _draw(self, rng: np.random.Generator) -> Draw:
        sample, notes = self.scenario._sample(rng)
        options = self.options
        if options.cov_type == "bootstrap":
            options = replace(options, seed=arguments.seed(rng))
        analysis = fit_sample(sample, options)
        alpha = options.hypothesis.interval_alpha(self.settings.alpha)
        comparison = bootstrap.comparison(analysis, replace(self.settings, alpha=alpha))
        rows, rejections = [], []
        for name in self.methods:
            if name == _RANDOMIZATION:
                row, larger = self._randomization(analysis, rng)
            else:
                row = comparison.attempt(name)
                larger = not isinstance(row, Failure) and _lies_above(row, options.null)
            rows.append(row)
            # A one-sided test can reject on its own side alone.
            side = SIDES.get(options.alternative, 1 if larger else -1)
            rejects = not isinstance(row, Failure) and row[-1] <= self.settings.alpha
            rejections.append(side if rejects else 0)
        raised = (*notes, *analysis.estimates.notes, *comparison.notes)
        warnings = {note.kind: note.text for note in raised if note.warns}
        return Draw(rows, rejections, analysis.estimates.weights, warnings)

    def _randomization(
        self, analysis: Analysis, rng: np.random.Generator
    ) -> tuple[Array | Failure, bool]:
        """Give the row, which has no interval, and whether the effect seems to exceed the null."""
        sample, robust = analysis.sample, analysis.estimates.robust  # the test uses no bound
        try:
            test = randomization_test(
                sample, analysis.options, self.randomization_reps, arguments.seed(rng)
            )
        except EstimationError as error:
            return Failure.of(error), False
        row = np.array([robust.estimate, robust.std_err, np.nan, np.nan, test.pvalue])
        return row, test.statistic > 0


def _lies_above(row: Array, null: float) -> bool:
    """Say which side of the null an interval leans to. The estimate may be undefined."""
    _, _, lower, upper, _ = row
    return bool(lower - null > null - upper)


def _among(given: Mapping[str, Any], declaration: type) -> dict[str, Any]:
    """Pick the arguments that are fields of this dataclass."""
    return {name: given[name] for name in arguments.field_names(declaration) if name in given}


def _read_methods(methods: Any, scenario: Scenario, options: Options) -> tuple[str, ...]:
    main = options.estimators
    if methods is None:
        return main
    methods = arguments.several("methods", methods)
    if "robust" in methods and "robust" not in main:
        raise ValueError(
            "'robust' is the answer that assumes no bound on drift, which without `max_drift` "
            "is 'combined'. Give `max_drift`, or leave it out of `methods`."
        )
    for method in arguments.choices("methods", methods, (*all_methods(main), _RANDOMIZATION)):
        if method not in main and (reason := _never_applies(method, scenario, options)):
            raise ValueError(
                f"{method!r} has no meaning in this scenario. {reason} Leave it out of `methods`."
            )
    return tuple(methods)


def _why_not(method: str, sample: Sample, options: Options) -> str | None:
    if method != _RANDOMIZATION:
        return why_not(method, sample, options)
    analysis = fit_sample(sample, options)
    try:
        randomization_test(analysis.sample, analysis.options, reps=1, seed=0)
    except EstimationError as error:
        return error.finding
    return None


def _never_applies(method: str, scenario: Scenario, options: Options) -> str | None:
    """Give the reason if a method has no meaning in any pilot draw. Some depend on the draw."""
    if method != _RANDOMIZATION and not scenario._endpoint.derived:
        return None
    reason, options = None, replace(options, cov_type=options.correction)  # no bootstrap
    for seed in range(_PILOT_DRAWS):
        with suppress(Exception):  # the run itself reports a draw that fails
            reason = _why_not(method, scenario._sample(np.random.default_rng(seed))[0], options)
            if reason is None:
                break
    return reason


# The sign of an effect less the null.
SIDES = {"larger": 1, "smaller": -1}


def true_side(truth: float, hypothesis: Hypothesis) -> int:
    """Give the sign of the truth less the null: 0 if they are equal but for rounding."""
    if math.isclose(truth, hypothesis.null, rel_tol=1e-9, abs_tol=1e-12):
        return 0
    return 1 if truth > hypothesis.null else -1


def on_the_nulls_side(truth: float, hypothesis: Hypothesis) -> bool:
    """Say whether a one-sided test looks away from the truth."""
    return hypothesis.one_sided and true_side(truth, hypothesis) == -SIDES[hypothesis.alternative]
