"""Estimate what the trial's controls would show, if they were like the external ones."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._core.equations.blocks import Mean, Regression, Weight
from ..._core.equations.influence import influence
from ..._core.equations.stack import Stack
from ..._core.errors import NoMeaningError
from ..._core.families import exp
from ..._core.inference.event_counts import EventCounts, range_of_mean
from ..._core.inference.moments import Moments
from ..._core.options import Options
from ..._core.rows import indicator
from ..._core.sample import Derived, Sample
from ..._endpoints.derive import assignment_weights
from ..._endpoints.limits import external_gap
from ..cross_fit.arm_means import ArmMeans
from ..estimates import Analysis
from ..participation import Participation, fit_participation
from .drift import Drift


def estimate_drift(robust: Analysis) -> tuple[Drift, Array]:
    """Put the external mean beside the arms' means of a cross-fit that assumes no bound.

    Give the three means as a ``Drift``, and each patient's influence on them.
    """
    sample, options = robust.sample, robust.options
    _require_comparable(sample, options)
    derived, means, rows = robust.stack.sample, robust.arm_means, robust.arm_influence
    participation = robust.participation or fit_participation(derived)
    external, sources, n_external = _adjusted_mean(sample, derived, options, participation)
    correction, arm_means = options.correction, ArmMeans(Stack(sources.trial_alone()))
    all_rows = np.zeros((3, sample.n))
    all_rows[:2, sample.trial] = rows
    mean, all_rows[2] = (
        external.coef[0],
        influence(sources, [external], [correction])[correction][0],
    )
    controls = sample.trial_controls
    if not np.array_equal(sources.y[controls], derived.y[controls]):
        # The sources are compared by other numbers, as for a hazard ratio: keep just their gap.
        assert external.model is not None
        own, spread = arm_means(np.tile(external.model.mean[sample.trial], (2, 1)))
        mean += means[1] - own[1]
        all_rows[2, sample.trial] += rows[1] - spread.influence(correction == "small-sample")[1]

    events = EventCounts.of(derived, options) if options.interval == "score" else None
    if events:
        mean = np.clip(mean, *range_of_mean(sources.y[sources.seen(sample.external)], events.top))
    else:
        options.effect.require_defined("external", mean)
    df = (
        np.append(arm_means.df, max(n_external - 1, 1))
        if correction == "small-sample"
        else np.full(3, np.inf)
    )
    moments = Moments.of(sample, np.append(means, mean), all_rows)
    return Drift(moments, df, n_external, events), all_rows


def _require_comparable(sample: Sample, options: Options) -> None:
    if sample.n_seen(sample.external) < 2:
        raise NoMeaningError(
            "A drift needs external controls to compare with the trial's, and there are under 2.",
            "Check `source`, or remove `max_drift`.",
        )
    if gap := external_gap(sample, options):
        raise NoMeaningError(
            f"A drift needs the external controls' own result at the time analysed. {gap}",
            "Choose another `at`, or remove `max_drift`.",
        )


def _adjusted_mean(
    sample: Sample, derived: Derived, options: Options, participation: Participation
) -> tuple[Mean, Derived, float]:
    """Weight the external rows by their odds of being in the trial, and augment by regression.

    Give that mean's block, the numbers that it averages, and the rows' effective number.
    """
    external, (problem, solution, _) = sample.external, participation
    eta = Regression("eta", problem, solution, Weight(problem.weight), outcome=False)
    log_odds = eta.solution.linear[external]
    odds = exp(log_odds - log_odds.max())
    weight = assignment_weights(sample)
    weight[external] = odds / odds.mean()
    sources = replace(
        derived, y=sample.response.derive_sources(sample, weight, options), common=None
    )

    stack, weight = Stack(sources), weight * indicator(external, sample.n)
    counted = stack.observed(Weight(weight)).value
    n_external = float(counted.sum() ** 2 / (counted @ counted))
    model = stack.outcome_model("g", "The external outcome model", external)
    scaled = Weight(weight * sample.n_trial / counted.sum(), {eta: np.ones(sample.n)})
    return stack.mean("external", scaled, model), sources, n_external
