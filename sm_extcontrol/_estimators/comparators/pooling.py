"""The doubly robust control mean of Li et al. (2023), which pools all controls.

It is zeta_0 in the paper's supplement, "Estimation under exchangeability of populations".
"""

import numpy as np

from ..._core.arrays import Array
from ..._core.equations.blocks import Block, Mean, Regression, Weight
from ..._core.equations.stack import Stack
from ..._core.errors import EstimationError


def pooled_mean(stack: Stack, variance_ratio: float | str = 1.0) -> Mean:
    """Fit ``eta`` on all rows and the outcome on all controls."""
    sample = stack.sample
    ratio = _variance_ratio(stack) if isinstance(variance_ratio, str) else variance_ratio
    eta = stack.logistic(
        "eta",
        "The pooled participation model",
        sample.s,
        sample.participation,
        slice(0, sample.n),
        "participation",
    )
    model = stack.outcome_model("g_pooled", "The pooled outcome model", sample.controls)
    weight = pooling_weight(stack, eta, eta.mean, 1 - sample.s, ratio)
    return stack.mean("control_pooling", weight, model)


def pooling_weight(
    stack: Stack, participation: Block, eta: Array, borrowed: Array, ratio: float
) -> Weight:
    """``(S (1 - A) + borrowed r) eta / (eta e0 + (1 - eta) r)``.

    ``eta`` is the inverse logit of the participation block's linear predictor.
    """
    sample = stack.sample
    e, propensity = stack.propensity
    denominator = eta * (1 - e) + (1 - eta) * ratio
    slopes = {participation: (1 - eta) * ratio / denominator}
    if propensity:
        slopes[propensity] = eta * e * (1 - e) / denominator
    return Weight((sample.s - sample.a + borrowed * ratio) * eta / denominator, slopes)


def external_model(stack: Stack) -> Regression:
    """Regress the outcome on the external rows alone."""
    return stack.outcome_model("g_external", "The external outcome model", stack.sample.external)


def _variance_ratio(stack: Stack) -> float:
    """Divide the trial controls' residual variance by the external controls'."""
    variances = []
    own = stack.branch().outcome_model("g0", "", stack.sample.trial_controls)
    for model in (own, external_model(stack)):
        n = np.count_nonzero(model.gain)
        squares = np.average((model.problem.y - model.mean) ** 2, weights=model.gain)
        variances.append(float(squares) * int(n) / max(int(n) - model.basis.rank, 1))
    if not min(variances) > 0:
        raise EstimationError(
            "The ratio of the variances cannot be estimated from exact fits.",
            "Give `variance_ratio` a number.",
        )
    return float(variances[0] / variances[1])
