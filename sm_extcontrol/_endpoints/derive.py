"""Give a sample the one number for each patient that the estimators analyse.

Its mean in an arm is that arm's usual estimate, and its spread gives that one's variance.
"""

import numpy as np

from .._core.arrays import Array
from .._core.equations.stack import PROPENSITY_MARGIN
from .._core.families import BINOMIAL, GAUSSIAN
from .._core.notes import Note
from .._core.options import Options
from .._core.regression.working_models import regress
from .._core.rows import BaselineSample, ModelMatrix
from .._core.sample import PseudoOutcomeSample, RecordedSample


def derive(sample: RecordedSample, options: Options) -> tuple[PseudoOutcomeSample, list[Note]]:
    """Ask the endpoint for the numbers, and put them beside the sample's baseline data."""
    response, baseline = sample.response, sample.baseline()
    if not response.derived:
        y, notes = response.derive(sample, np.ones(sample.n), options)
        return PseudoOutcomeSample(y=y, family=response.family, **baseline), notes
    e = _propensity(sample)
    weight = _inverse_chances(sample, e)
    y, notes = response.derive(sample, weight, options)
    baseline["common"] = response.common_influence(sample, weight, options)
    if not (options.effect.has_means or options.cross_fit):
        baseline["propensity"] = _as_observed(sample, e)
    if options.interval == "score":
        baseline["dispersion"] = response.plain_dispersion(sample, options)
    return PseudoOutcomeSample(y=y, family=GAUSSIAN, **baseline), notes


def assignment_weights(rows: BaselineSample) -> Array:
    """Make each arm resemble the whole trial, where the propensity varies. They average one."""
    return _inverse_chances(rows, _propensity(rows))


def _inverse_chances(rows: BaselineSample, e: Array) -> Array:
    """Give ``1 / e`` if treated and ``1 / (1 - e)`` on control, over its mean in that arm."""
    weight = np.ones(rows.n)
    if not rows.constant_propensity:
        for arm, chance in ((rows.treated, e), (rows.trial_controls, 1 - e)):
            weight[arm] = 1 / chance[arm] / np.mean(1 / chance[arm])
    return weight


def _propensity(rows: BaselineSample) -> Array:
    e = rows.propensity
    if not isinstance(e, ModelMatrix):
        return e
    model, _ = regress("The propensity model", rows.a, e, BINOMIAL, rows.trial)
    return np.clip(BINOMIAL.mean(model.linear), PROPENSITY_MARGIN, 1 - PROPENSITY_MARGIN)


def _as_observed(rows: BaselineSample, e: Array) -> Array:
    """Scale the odds of treatment so that the controls' weights add up to the trial.

    That is, ``sum(1 / (1 - e)) = n_trial`` over the trial's controls. Otherwise the paper's
    estimator borrows the external mean. For a hazard ratio both sources' means are zero by
    construction, which would pass for perfect agreement.
    """
    odds = e / (1 - e)
    odds *= rows.n_treated / rows.n_control / odds[rows.trial_controls].mean()
    return odds / (1 + odds)
