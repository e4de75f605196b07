"""From a sample to the cross-fitted estimates."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._core.effects import Effect
from ..._core.equations.contrasts import contrast_of_means, welch
from ..._core.equations.influence import allow_for_design, influence
from ..._core.equations.stack import Stack
from ..._core.families import GAUSSIAN
from ..._core.inference.base import Wald
from ..._core.inference.event_counts import EventCounts
from ..._core.inference.skewness import residual_skewness, skew_corrected
from ..._core.notes import Note
from ..._core.options import CROSS_FITTED, Options
from ..._core.sample import PseudoOutcomeSample, RecordedSample
from ..checks import result_notes
from ..conventional import ancova
from ..estimates import Estimates, PatientLevelAnalysis, no_borrowing
from ..few_events import with_score_intervals
from .blinded import blinded
from .mixing import mix

_ROWS = (*CROSS_FITTED, "combined")
_MEANS = (
    *("treated", "treated_prognostic", "treated_ancova", "treated_combined"),
    *(f"control_{name}" for name in _ROWS),
)
# Trial-only and optimized differ only in their control mean.
_TREATED = {row: f"treated_{row}" for row in _ROWS} | dict.fromkeys(CROSS_FITTED[:2], "treated")
# Where each row's two means are in ``_MEANS``.
_ARMS = np.array([[_MEANS.index(_TREATED[row]), _MEANS.index(f"control_{row}")] for row in _ROWS])
_ANCOVA = _ARMS[CROSS_FITTED.index("ancova")]


def cross_fitted(
    recorded: RecordedSample, sample: PseudoOutcomeSample, options: Options
) -> PatientLevelAnalysis:
    """Give each component and their mix, by "Cross-fitting" in docs/method.md."""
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
        means[_ARMS] = EventCounts.of(trial, options).possible(means[_ARMS])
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
    if not sample.n_external and recorded.published is None:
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
    if options.skew_corrected and (skewness := residual_skewness(trial, rows[last])):
        estimates = _allowing_for_skewness(estimates, skewness, trial, effect)
    return PatientLevelAnalysis(
        sample=recorded,
        options=options,
        estimates=estimates,
        stack=Stack(sample),
        influence=effects,
        arm_means=means[last],
        arm_influence=rows[last],
        participation=participation,
    )


_FEWEST_RESIDUAL_DF = 3
_MOST_LEVERAGE = 0.999


def _allowing_for_skewness(
    estimates: Estimates, skewness: float, trial: PseudoOutcomeSample, effect: Effect
) -> Estimates:
    """Correct every test but ANCOVA's, which readers check against their own."""
    sizes, df = [trial.n_observed(arm) for arm in trial.arms.values()], estimates.df
    tests, mean_tests = {}, {}
    for name, value, std_err, pair in zip(
        _ROWS, estimates.params, estimates.bse, _ARMS, strict=True
    ):
        if name == "ancova":
            continue
        plain = Wald(value, std_err, df)
        tests[name] = skew_corrected(plain, skewness, effect.signs, sizes)
        for k, own in zip(pair.tolist(), ((1, 0), (0, 1)), strict=True):
            plain = Wald(estimates.means[k], estimates.mean_se[k], df)
            mean_tests[_MEANS[k]] = skew_corrected(plain, skewness, own, sizes)
    finding = (
        f"The trial's residuals have a skewness of {skewness:.1f}, so the intervals and p-values, "
        "but for ANCOVA's, allow for it."
    )
    corrected = replace(estimates, tests=tests, mean_tests=mean_tests, skewness=skewness)
    return corrected.noting([Note("info", finding)])


def ancova_row(stack: Stack, z: Array, correction: str) -> tuple[Array, Array]:
    """Give ANCOVA's means and their influence. ``z`` is an orthonormal basis of the terms.

    Readers check this row against their own, so it has the usual standard error.
    """
    trial = stack.sample
    # A profile of simulations put a quarter of their time here, so the usual case has a formula.
    if closed_form := _least_squares(trial, z, correction == "small-sample"):
        means, rows = closed_form
        allow_for_design(trial, rows, correction)
        return means, rows
    arms = ancova(stack)
    means = np.array([block.coef[0] for block in arms])
    return means, influence(trial, arms, [correction])[correction]


def _least_squares(
    trial: PseudoOutcomeSample, z: Array, small_sample: bool
) -> tuple[Array, Array] | None:
    """Solve by partialling the terms out; None if the fit needs weights, a link or a note.

    With u the treatment's residual on the terms, the effect is ``u'y / u'u``.
    """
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
