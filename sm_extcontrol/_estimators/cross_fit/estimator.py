"""From a sample to the cross-fitted estimates."""

import numpy as np

from ..._common.options import Options
from ..._common.sample import Derived
from ..._equations.contrasts import contrast_of_means, welch
from ..._equations.inference.counting import Counting
from ..._equations.stack import Stack
from ..checks import result_notes
from ..estimates import Combined, Estimates, no_borrowing
from ..few_events import with_score_intervals
from .ancova_row import ancova_row
from .blinded import blinded
from .components import NAMES
from .mixing import mix

_ROWS = (*NAMES, "combined")
_MEANS = (
    *("treated", "treated_prognostic", "treated_ancova", "treated_combined"),
    *(f"control_{name}" for name in _ROWS),
)
# Where each row's two means are in ``_MEANS``; optimized has trial_only's treated mean.
_ARMS = np.array([[0, 4], [0, 5], [1, 6], [2, 7], [3, 8]])
_ANCOVA = _ARMS[NAMES.index("ancova")]


def cross_fitted(sample: Derived, options: Options) -> Combined:
    effect, correction = options.effect, options.correction
    small_sample, trial = correction == "small-sample", sample.trial_alone()
    fixed, participation = blinded(sample, options.weighted)
    stack = Stack(trial)
    mixed = mix(stack, fixed, effect, small_sample)
    means, rows = np.empty(len(_MEANS)), np.empty((len(_MEANS), trial.n))
    means[_ARMS], rows[_ARMS] = mixed.means, mixed.influence
    if trial.common is not None:
        rows += trial.common

    means[_ANCOVA], rows[_ANCOVA] = ancova_row(stack, fixed.covariates, correction)
    if options.interval == "score":
        means[_ARMS] = Counting.of(trial, options).possible(means[_ARMS])
    else:
        for name, mean in zip(_MEANS, means, strict=True):
            effect.require_defined(name, mean)

    parts = contrast_of_means(_MEANS, means, {correction: rows}, _ARMS, effect)
    effects = parts.influence[correction]
    notes = (participation.notes if participation else []) + stack.notes
    cov = effects @ effects.T
    if (undefined := np.isnan(parts.values)).any():
        # An infinite ratio has no influence, and the difference's stands in for it.
        effects[undefined] = rows[_ARMS[undefined, 0]] - rows[_ARMS[undefined, 1]]
    else:
        notes += result_notes(trial, parts, options)
    if not sample.n_external:
        notes.append(no_borrowing(sample))
    estimates = Estimates(
        _ROWS,
        parts.values,
        cov,
        welch(trial, effects[-1], *mixed.arm_df) if small_sample else np.inf,
        mixed.weights,
        cov[:-1, :-1],
        _MEANS,
        means,
        np.sqrt(np.einsum("ij,ij->i", rows, rows)),
        tuple(notes),
    )
    if options.interval == "score":
        estimates = with_score_intervals(estimates, list(rows), _ARMS, trial, options)
    last = _ARMS[-1]
    return Combined(estimates, Stack(sample), {}, effects, means[last], rows[last], participation)
