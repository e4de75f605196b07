"""Each component is a pair of predictions for every patient: if treated, and on control."""

import numpy as np

from ..._common.arrays import Array
from ..._common.families import POISSON
from ..._common.sample import Derived
from .blinded import Blinded
from .leave_one_out import Prior, leave_one_out

Pair = tuple[Array, Array]
NAMES = ("trial_only", "optimized", "prognostic", "ancova")


def predictions(trial: Derived, fixed: Blinded) -> tuple[Array, Array]:
    """Give two arrays by component, arm (treated, then control) and patient.

    The first leaves the patient out of every fit, and judges the components. The second
    makes the estimate, and differs in keeping the ordinary ANCOVA: its common slopes hardly
    depend on the assignment, so leaving a patient out would add noise and remove no bias.
    """
    family, y, a = trial.family, trial.y, trial.a
    seen = np.ones(trial.n) if trial.observed is None else trial.observed.astype(float)
    margin = 0.5 / (trial.n + 1)
    centre = min(max(seen @ y / seen.sum(), family.low + margin), family.high - margin)

    def one_arm(z: Array, weight: Array, prior: Prior) -> Array:
        return leave_one_out(z, y, weight, family, centre, prior).linear(z)

    def common_slopes(covariates: Array) -> tuple[Pair, Pair]:
        z = np.concatenate([covariates, a[:, None]], axis=1)
        fit = leave_one_out(z, y, seen, family, centre, Prior())
        effect, own_effect = fit.coef[-1] - fit.change[:, -1], fit.coef[-1]
        control, own = fit.linear(z) - a * effect, z @ fit.coef - a * own_effect
        return (control + effect, control), (own + own_effect, own)

    controls = seen * (1 - a)
    g1 = one_arm(fixed.covariates, seen * a, Prior())
    h = g0 = one_arm(fixed.covariates, controls, Prior())
    if pooled := fixed.pooled:
        h = one_arm(pooled.z, controls * pooled.weight, pooled.external)
    linear = [(g1, g0), (g1, h), common_slopes(fixed.score)[0], *common_slopes(fixed.covariates)]
    means = family.mean(np.array(linear))
    if family is POISSON:
        # A log link can extrapolate to counts that no patient has had.
        means = np.minimum(means, y.max())
    return means[:4], means[[0, 1, 2, 4]]
