"""Give estimates their score intervals, and cope with a trial that has no events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.arrays import Array, Index
from .._core.equations.stack import Stack
from .._core.errors import EstimationError
from .._core.inference.base import Inference
from .._core.inference.event_counts import EventCounts
from .._core.inference.moments import Moments
from .._core.notes import Note
from .._core.options import Options
from .._core.sample import PseudoOutcomeSample, RecordedSample
from .estimates import Estimates, PatientLevelAnalysis

_FEW_EVENTS = 5


def with_score_intervals(
    estimates: Estimates,
    influence: Sequence[Array],
    arms: Index,
    sample: PseudoOutcomeSample,
    options: Options,
    test_means: bool = True,
) -> Estimates:
    """Clip the means to their possible range, and give each estimator a score test.

    ``influence`` has the influence function of each of ``estimates.means``. Each row of ``arms``
    holds the positions of one estimator's treated and control means. Each mean gets a score test
    too, if ``test_means``.
    """
    effect, events = options.effect, EventCounts.of(sample, options)
    means = estimates.means.copy()
    means[arms] = events.possible(means[arms])
    tests: dict[str, Inference] = {}
    mean_tests: dict[str, Inference] = {}
    for name, std_err, pair in zip(estimates.names, estimates.bse, arms, strict=True):
        moments = Moments.of(sample, means[pair], np.array([influence[k] for k in pair]))
        events = events.fitted(moments)
        sizes = events.sizes(moments, effect)
        tests[name] = events.effect_score(effect, means[pair], float(std_err), sizes)
        if not test_means:
            continue
        for k, size in zip(pair, events.mean_sizes(moments), strict=True):
            mean_test = events.mean_score(means[k], float(estimates.mean_se[k]), size)
            mean_tests.setdefault(estimates.mean_names[k], mean_test)
    params = np.array([test.estimate for test in tests.values()])
    finite = np.isfinite(params)
    cov = np.where(np.outer(finite, finite), estimates.cov, np.nan)
    scored = replace(estimates, params=params, cov=cov, means=means, tests=tests)
    return replace(scored, mean_tests=mean_tests).noting(_infinite_notes(params[-1], options))


def _infinite_notes(estimate: float, options: Options) -> list[Note]:
    """Note a ratio that is zero or infinite, and refuse a ratio that is 0 / 0."""
    measure = options.effect.measure
    if np.isnan(estimate):
        raise EstimationError(
            f"The arms' means are both at the edge of their range, so there is no {measure}.",
            "Estimate their difference.",
        )
    if np.isfinite(estimate):
        return []
    finding = (
        f"An arm's adjusted mean is at the edge of its range, so the {measure} is zero or "
        "infinite, and has no standard error. It still has an interval and a p-value."
    )
    return [
        Note(
            "separation",
            _about_robust_estimate(finding, options),
            "The difference has a finite estimate.",
        )
    ]


def _about_robust_estimate(finding: str, options: Options) -> str:
    """If the fit borrows, add that the finding concerns the robust estimate only.

    The borrowed control mean can be positive even if the trial's controls have no events.
    """
    if not options.assumption.borrows:
        return finding
    return f"{finding} That is said of the robust estimate, before any external mean is borrowed."


def is_flat(sample: PseudoOutcomeSample, options: Options) -> bool:
    """Say whether the outcome is constant in each arm that the effect uses: all events or none."""
    events = EventCounts.of(sample, options)
    fixed = events.low == events.high
    return bool(fixed.all() if options.effect.compares else fixed[1])


def without_variation(
    recorded: RecordedSample, sample: PseudoOutcomeSample, options: Options
) -> PatientLevelAnalysis:
    """Analyse a trial whose outcome is constant in each arm, by the unadjusted means."""
    names = options.robust.estimators
    k, zeros = len(names), np.zeros((2, sample.n_trial))
    means = np.array([sample.y[sample.observed_rows(arm)].mean() for arm in sample.arms.values()])
    finding = (
        "The outcome does not vary within the trial's arms, so the covariates have no effect and "
        "there is no standard error. The interval and the p-value rest on the arms' sizes alone."
    )
    estimates = Estimates(
        names=names,
        params=np.full(k, np.nan),
        cov=np.full((k, k), np.nan),
        df=EventCounts.of(sample, options).df,
        weights=np.eye(k - 1)[0],
        weight_cov=np.full((k - 1, k - 1), np.nan),
        mean_names=("treated", "control_combined"),
        means=means,
        mean_se=np.full(2, np.nan),
        notes=(Note("separation", _about_robust_estimate(finding, options)),),
    )
    estimates = with_score_intervals(
        estimates, list(zeros), np.tile([0, 1], (k, 1)), sample, options
    )
    return PatientLevelAnalysis(
        sample=recorded,
        options=options,
        estimates=estimates,
        stack=Stack(sample),
        influence=np.zeros((k, sample.n_trial)),
        arm_means=estimates.means,
        arm_influence=zeros,
    )


def wald_notes(sample: PseudoOutcomeSample, options: Options) -> list[Note]:
    """Recommend score intervals if a Wald interval rests on few events."""
    family, ceiling = options.effect.events, options.effect.ceiling(options.at)
    if family is None or options.interval == "score":
        return []
    for arm in sample.arms.values():
        y = sample.y[sample.observed_rows(arm)] / ceiling
        # For a binary outcome, n V(m)^2 / var(y) is about the number with the rarer outcome.
        if len(y) * family.slope(y.mean()) ** 2 <= _FEW_EVENTS * y.var():
            finding = (
                "An arm has few events, or few patients without one, so a Wald interval can err "
                "on one side twice as often as its level says."
            )
            return [Note("info", finding, "Use cross_fit=True with its default score intervals.")]
    return []
