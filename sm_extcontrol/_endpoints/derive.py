"""Give each patient of a sample the pseudo-outcome that the estimators analyse.

The pseudo-outcomes' mean in an arm is that arm's usual estimate, and their variance gives the
estimate's standard error.
"""

import numpy as np

from .._core.arrays import Array
from .._core.equations.blocks import Weight
from .._core.equations.stack import PROPENSITY_MARGIN, Stack
from .._core.families import BINOMIAL, GAUSSIAN
from .._core.notes import Note
from .._core.options import Options
from .._core.regression.working_models import regress
from .._core.rows import BaselineSample, ModelMatrix
from .._core.sample import PseudoOutcomeSample, RecordedSample


def derive(sample: RecordedSample, options: Options) -> tuple[PseudoOutcomeSample, list[Note]]:
    """Ask the endpoint for the pseudo-outcomes, and join them to the sample's baseline data."""
    response, baseline = sample.response, sample.baseline()
    if not response.derived:
        y, notes = response.derive(sample, np.ones(sample.n), options)
        return PseudoOutcomeSample(y=y, family=response.family, **baseline), notes
    e = _propensity(sample)
    weight = _inverse_propensity_weights(sample, e)
    y, notes = response.derive(sample, weight, options)
    baseline["common"] = response.common_influence(sample, weight, options)
    if not (options.effect.has_means or options.cross_fit):
        baseline["propensity"] = _calibrated_propensity(sample, e)
    if options.interval == "score":
        baseline["dispersion"] = response.plain_dispersion(sample, options)
    if options.wald_and_score:
        baseline["rank_scores"] = response.rank_scores(sample, options)
    return PseudoOutcomeSample(y=y, family=GAUSSIAN, **baseline), notes


def assignment_weights(rows: BaselineSample) -> Array:
    """Give inverse propensity weights that average one in each arm; external rows get one."""
    return _inverse_propensity_weights(rows, _propensity(rows))


def observation_weights(rows: BaselineSample, group: slice) -> Array:
    """Give ``observed / Pr(observed)`` by the dropout models. Only ``group``'s rows are valid."""
    weight = np.ones(rows.n)
    if rows.observed is not None:
        sample = PseudoOutcomeSample(y=np.zeros(rows.n), family=GAUSSIAN, **rows.baseline())
        if group.stop <= rows.n_trial:  # spare the external rows' model
            sample = sample.trial_alone()
        weight[: sample.n] = Stack(sample).observed(Weight(np.ones(sample.n))).value
    return weight


def _inverse_propensity_weights(rows: BaselineSample, e: Array) -> Array:
    """Give ``1 / e`` if treated and ``1 / (1 - e)`` on control, over its mean in that arm."""
    weight = np.ones(rows.n)
    if not rows.constant_propensity:
        for arm, probability in ((rows.treated, e), (rows.trial_controls, 1 - e)):
            weight[arm] = 1 / probability[arm] / np.mean(1 / probability[arm])
    return weight


def _propensity(rows: BaselineSample) -> Array:
    e = rows.propensity
    if not isinstance(e, ModelMatrix):
        return e
    model, _ = regress("The propensity model", rows.a, e, BINOMIAL, rows.trial)
    return np.clip(BINOMIAL.mean(model.linear), PROPENSITY_MARGIN, 1 - PROPENSITY_MARGIN)


def _calibrated_propensity(rows: BaselineSample, e: Array) -> Array:
    """Rescale the odds of treatment so that ``sum(1 / (1 - e)) = n_trial`` in the control arm.

    Without this the paper's estimator gives the external mean some weight. For an effect with no
    arm means, the pseudo-outcomes' origin is arbitrary, so equal means in the two sources would be
    mistaken for agreement between the sources.
    """
    odds = e / (1 - e)
    odds *= rows.n_treated / rows.n_control / odds[rows.trial_controls].mean()
    return odds / (1 + odds)
