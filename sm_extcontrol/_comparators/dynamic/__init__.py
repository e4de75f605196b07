"""Bayesian dynamic borrowing: a robust mixture prior on the control mean.

The two components are the external controls' posterior for their own mean and a
vague distribution. Given the component, everything is conjugate.
"""

import numpy as np

from ..._common.effects import Effect
from ..._common.errors import EstimationError
from ..._common.families import GAUSSIAN
from ..._common.sample import Derived
from .conjugate import conjugate_posterior
from .normal import normal_posterior
from .quadrature import Posterior


def posterior(sample: Derived, effect: Effect, prior_weight: float = 0.5) -> Posterior:
    """Update the mixture prior with the trial's data."""
    if sample.observed is not None:
        raise EstimationError(
            "Dynamic borrowing has no model for missing outcomes, and complete cases "
            "could be biased.",
            "Leave it out of `methods`.",
        )
    external = sample.y[sample.external]
    if len(external) < 2:
        # Any placeholder will do for a component of weight zero.
        external, prior_weight = sample.y[sample.trial], 0.0
    with np.errstate(divide="ignore"):
        log_prior = np.log([prior_weight, 1 - prior_weight])
    model = normal_posterior if sample.family is GAUSSIAN else conjugate_posterior
    return model(sample, external, effect, log_prior)
