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
from ..._core.inference.skewness import has_natural_zero, residual_skewness, skew_corrected
from ..._core.notes import Note
from ..._core.options import CROSS_FITTED, Options
from ..._core.reuse import reused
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
_MEAN_POSITIONS = np.array(
    [[_MEANS.index(_TREATED[row]), _MEANS.index(f"control_{row}")] for row in _ROWS]
)
_ANCOVA = _MEAN_POSITIONS[CROSS_FITTED.index("ancova")]


def cross_fitted(
    recorded: RecordedSample, sample: PseudoOutcomeSample, options: Options, brief: bool = False
) -> PatientLevelAnalysis:
    """Give each component and their mix, by "Cross-fitting" in docs/method.md.

    If ``brief``, the arms' means get no score tests.
    """
    effect, correction = options.effect, options.correction
    small_sample, trial = correction == "small-sample", sample.trial_alone()
    bases, participation = blinded(sample.without_trial_outcomes, options.weighted)
    stack = Stack(trial)
    mixed = mix(stack, bases, effect, small_sample)
    means, mean_influence = np.empty(len(_MEANS)), np.empty((len(_MEANS), trial.n))
    means[_MEAN_POSITIONS], mean_influence[_MEAN_POSITIONS] = mixed.means, mixed.influence
    if trial.common is not None:
        mean_influence += trial.common

    means[_ANCOVA], mean_influence[_ANCOVA] = reused(
        lambda: _ancova_row(stack, bases.covariates, correction),
        "ancova",
        replace(trial, score=None),
        correction,
    )
    if options.interval == "score":
        means[_MEAN_POSITIONS] = EventCounts.of(trial, options).possible(means[_MEAN_POSITIONS])
    else:
        for name, mean in zip(_MEANS, means, strict=True):
            effect.require_defined(name, mean)

    contrasts = contrast_of_means(
        _MEANS, means, {correction: mean_influence}, _MEAN_POSITIONS, effect
    )
    effect_influence = contrasts.influence[correction]
    notes = (participation.notes if participation else []) + stack.notes
    cov = effect_influence @ effect_influence.T
    if (undefined := np.isnan(contrasts.values)).any():
        # An infinite ratio has no influence function, so the difference's is used instead.
        effect_influence[undefined] = (
            mean_influence[_MEAN_POSITIONS[undefined, 0]]
            - mean_influence[_MEAN_POSITIONS[undefined, 1]]
        )
    else:
        notes += result_notes(trial, contrasts, options)
    if not sample.n_external and recorded.published is None:
        notes.append(no_borrowing(sample))
    estimates = Estimates(
        _ROWS,
        contrasts.values,
        cov,
        welch(trial, effect_influence[-1], *mixed.arm_df) if small_sample else np.inf,
        mixed.weights,
        cov[:-1, :-1],
        _MEANS,
        means,
        np.sqrt(np.einsum("ij,ij->i", mean_influence, mean_influence)),
        tuple(notes),
    )
    if options.interval == "score":
        estimates = with_score_intervals(
            estimates, list(mean_influence), _MEAN_POSITIONS, trial, options, not brief
        )
    combined = _MEAN_POSITIONS[-1]
    if options.skew_corrected and (skewness := residual_skewness(trial, mean_influence[combined])):
        outcomes = recorded.response.endog[recorded.trial]
        # A ratio's correction already lets the SDs follow the means.
        is_difference = effect.compares and not effect.ratio_label
        scaled = (
            is_difference and has_natural_zero(outcomes, skewness) and not options.before_format_5
        )
        estimates = _with_skewness_correction(estimates, skewness, scaled, trial, effect)
    return PatientLevelAnalysis(
        sample=recorded,
        options=options,
        estimates=estimates,
        stack=Stack(sample),
        influence=effect_influence,
        arm_means=means[combined],
        arm_influence=mean_influence[combined],
        participation=participation,
    )


_FEWEST_RESIDUAL_DF = 3
_MOST_LEVERAGE = 0.999


def _with_skewness_correction(
    estimates: Estimates, skewness: float, scaled: bool, trial: PseudoOutcomeSample, effect: Effect
) -> Estimates:
    """Correct the tests for skewness. ANCOVA's is left alone, to match other software."""
    sizes, df = [trial.n_observed(arm) for arm in trial.arms.values()], estimates.df
    tests, mean_tests = {}, {}
    for name, value, std_err, pair in zip(
        _ROWS, estimates.params, estimates.bse, _MEAN_POSITIONS, strict=True
    ):
        if name == "ancova":
            continue
        wald = Wald(value, std_err, df)
        control_mean = estimates.means[pair[1]] if scaled else None
        tests[name] = skew_corrected(wald, skewness, effect.signs, sizes, control_mean)
        for k, signs in zip(pair.tolist(), ((1, 0), (0, 1)), strict=True):
            wald = Wald(estimates.means[k], estimates.mean_se[k], df)
            mean_tests[_MEANS[k]] = skew_corrected(wald, skewness, signs, sizes)
    finding = (
        f"The trial's residuals have a skewness of {skewness:.1f}, so the intervals and p-values, "
        "but for ANCOVA's, allow for it."
    )
    corrected = replace(
        estimates, tests=tests, mean_tests=mean_tests, skewness=skewness, scaled_skew=scaled
    )
    return corrected.noting([Note("info", finding)])


def _ancova_row(stack: Stack, z: Array, correction: str) -> tuple[Array, Array]:
    """Give ANCOVA's means and their influence. ``z`` is an orthonormal basis of the terms.

    This row has the usual standard error, so that readers can check it with other software.
    """
    trial = stack.sample
    # The stack would take a quarter of a simulation's time, so the usual case has a closed form.
    if closed_form := _closed_form_ancova(trial, z, correction == "small-sample"):
        means, mean_influence = closed_form
        allow_for_design(trial, mean_influence, correction)
        return means, mean_influence
    arms = ancova(stack)
    means = np.array([block.coef[0] for block in arms])
    return means, influence(trial, arms, [correction])[correction]


def _closed_form_ancova(
    trial: PseudoOutcomeSample, z: Array, small_sample: bool
) -> tuple[Array, Array] | None:
    """Give ANCOVA's means and their influence by the Frisch-Waugh-Lovell theorem.

    With u the residual of the treatment indicator on the terms, the effect is ``u'y / u'u``.
    Give None if the fit needs weights, a link or a warning.
    """
    (n, rank), a, y = z.shape, trial.a, trial.y
    unweighted = trial.constant_propensity and trial.observed is None
    estimable = rank == len(trial.trial_design.names) and n - rank > _FEWEST_RESIDUAL_DF
    if not (trial.family is GAUSSIAN and unweighted and estimable):
        return None
    u = a - z @ (a @ z / n)
    information = u @ u
    if information < 1e-6:
        return None
    leverage = np.einsum("ij,ij->i", z, z) / n + u**2 / information
    if leverage.max() > _MOST_LEVERAGE:
        return None
    effect, average = u @ y / information, y.sum() / n
    residual = y - z @ (y @ z / n) - effect * u
    share = trial.n_treated / n
    centred_arms = np.array([1 - share, -share])
    explained = (y - residual - average - effect * (a - share)) / n
    if small_sample:
        residual /= np.sqrt(1 - leverage)
    loading = 1 / n + centred_arms[:, None] * (u / information)
    return average + effect * centred_arms, explained + loading * residual
