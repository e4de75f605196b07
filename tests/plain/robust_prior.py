"""The robust meta-analytic-predictive prior for a risk (Schmidli et al. 2014), by quadrature.

The studies' logits are normal about mu with an SD of tau. Mu is normal with an SD of 2, and tau
is half-normal with a scale of 1. Every density is a vector over one grid of logits.
"""

import numpy as np
from scipy import stats
from scipy.special import expit

LOGITS = np.linspace(-10, 10, 801)
RISKS = expit(LOGITS)
TAUS = np.arange(0.025, 4, 0.05)
UNIFORM = RISKS * (1 - RISKS) / (RISKS @ (1 - RISKS))


def _likelihoods(events, n):
    return stats.binom.pmf(events, n, RISKS[:, None])


def predictions(events, n, histories):
    """Give a new arm's density for each column of ``histories``, which marks the studies used."""
    own, density = _likelihoods(events, n), 0.0
    log_prior = stats.norm.logpdf(LOGITS, 0, 2)[:, None]
    for tau in TAUS:
        spread = stats.norm.pdf(LOGITS[:, None], LOGITS, tau)
        spread /= spread.sum(0)
        log_likelihood = np.log(spread.T @ own + 1e-300) @ histories
        density += spread @ np.exp(log_likelihood + log_prior + stats.halfnorm.logpdf(tau))
    return density / density.sum(0)


def rejections(prediction, sizes, vague=0.2, level=0.025):
    """Mark the treated and control counts at which the treated risk is probably the larger.

    The controls' prior has a uniform part of weight ``vague``. The treated arm's is uniform.
    """
    treated, controls = (np.arange(size + 1) for size in sizes)
    prior = (1 - vague) * prediction + vague * UNIFORM
    posterior = prior[:, None] * _likelihoods(controls, sizes[1])
    larger = stats.beta.sf(RISKS, 1 + treated[:, None], 1 + sizes[0] - treated[:, None])
    return larger @ (posterior / posterior.sum(0)) > 1 - level
