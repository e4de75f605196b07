"""The ``ancova`` row. Readers check it against their own, so it has the usual standard error."""

import numpy as np

from ..._common.arrays import Array
from ..._common.families import GAUSSIAN
from ..._common.sample import Derived
from ..._equations.influence import allow_for_design, influence
from ..._equations.stack import Stack
from ..conventional import ancova

_FEWEST_RESIDUAL_DF = 3
_MOST_LEVERAGE = 0.999


def ancova_row(stack: Stack, z: Array, correction: str) -> tuple[Array, Array]:
    """Give the arms' means and their influence. ``z`` is an orthonormal basis of the terms."""
    trial = stack.sample
    # A profile of simulations put a quarter of their time here, so the usual case has a formula.
    if closed_form := _least_squares(trial, z, correction == "small-sample"):
        means, rows = closed_form
        allow_for_design(trial, rows, correction)
        return means, rows
    arms = ancova(stack)
    means = np.array([block.coef[0] for block in arms])
    return means, influence(trial, arms, [correction])[correction]


def _least_squares(trial: Derived, z: Array, small_sample: bool) -> tuple[Array, Array] | None:
    """Solve by partialling the terms out; None if the fit needs weights, a link or a note."""
    (n, rank), a, y = z.shape, trial.a, trial.y
    unweighted = trial.constant_propensity and trial.observed is None
    estimable = rank == len(trial.trial_design.names) and n - rank > _FEWEST_RESIDUAL_DF
    if not (trial.family is GAUSSIAN and unweighted and estimable):
        return None
    own = a - z @ (a @ z / n)
    information = own @ own
    if information < 1e-6:
        return None
    leverage = np.einsum("ij,ij->i", z, z) / n + own**2 / information
    if leverage.max() > _MOST_LEVERAGE:
        return None
    effect, average = own @ y / information, y.sum() / n
    residual = y - z @ (y @ z / n) - effect * own
    share = trial.n_treated / n
    gaps = np.array([1 - share, -share])
    explained = (y - residual - average - effect * (a - share)) / n
    if small_sample:
        residual /= np.sqrt(1 - leverage)
    loading = 1 / n + gaps[:, None] * (own / information)
    return average + effect * gaps, explained + loading * residual
