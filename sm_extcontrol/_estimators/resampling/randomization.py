"""Fisher's randomization test, with the studentized combined estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError, Failure, NoMeaningError
from ..._core.numbers import p_equals
from ..._core.options import Options
from ..._core.rows import ModelMatrix
from ..._core.sample import RecordedSample
from ..._endpoints.derive import derive
from ..analysis import analyse
from ..checks import require_outcomes, require_variation
from ..cross_fit.blinded import Blinded, blinded
from ..cross_fit.mixing import studentized
from .runner import run

# Statistics this close count as tied, and so as at least as extreme.
_TIE = 1e-9
# The studentized estimate, from the rows that are treated and those that are not.
Statistic = Callable[[Index, Index], float]


@dataclass(frozen=True)
class RandomizationTest:
    """Fisher's test of the sharp null that treatment added ``null`` to every outcome.

    Attributes
    ----------
    statistic : float
        The combined estimate less ``null``, over its standard error. With ``max_drift`` it is
        the robust estimate, so the test makes no use of the bound.
    pvalue : float
        On the side of ``alternative``.
    reps : int
        The number of assignments evaluated.
    exact : bool
        Whether those are all the possible assignments.
    design : str
        How treatment was re-randomized.
    failed : int
        Assignments that could not be fitted. They count as extreme, which can only
        raise the p-value.
    seed : int
        Pass it as ``rng`` to repeat the test.
    alternative : {"two-sided", "larger", "smaller"}
        The side tested.
    null : float
        The effect on every patient under the null hypothesis.
    """

    statistic: float
    pvalue: float
    reps: int
    exact: bool
    design: str
    failed: int
    seed: int
    alternative: str = "two-sided"
    null: float = 0.0

    def __str__(self) -> str:
        draws = f"all {self.reps}" if self.exact else f"{self.reps} random"
        text = "Randomization test of the sharp null"
        if self.null:
            text += f" of an effect of {self.null:g} on every patient"
        if self.alternative != "two-sided":
            text += f", against a {self.alternative} effect"
        text += (
            f": {p_equals(self.pvalue)} (statistic {self.statistic:.3g}; {draws} assignments, "
            f"{self.design})."
        )
        if self.failed:
            text += f" {self.failed} could not be fitted and count as extreme."
        return text


class _Permutation:
    """Each cell keeps its number of treated patients."""

    def __init__(self, sample: RecordedSample) -> None:
        stratified = sample.strata is not None
        self.label = "permuted within strata" if stratified else "with fixed arm sizes"
        self._n = sample.n_trial
        cells = sample.cells(sample.trial)
        self._cells = [(rows, int((rows < sample.n_treated).sum())) for rows in cells]
        self.count = math.prod(math.comb(len(rows), k) for rows, k in self._cells)

    def _mask(self, treated: list[Index]) -> Mask:
        mask = np.zeros(self._n, bool)
        mask[np.concatenate(treated)] = True
        return mask

    def draw(self, rng: np.random.Generator) -> Mask:
        return self._mask([rng.permutation(rows)[:k] for rows, k in self._cells])

    def every(self) -> tuple[Mask, Array]:
        picks = product(*(combinations(rows, k) for rows, k in self._cells))
        masks = [self._mask([np.array(rows, np.intp) for rows in pick]) for pick in picks]
        return np.array(masks), np.ones(self.count)


class _CoinFlips:
    """Each patient is treated independently, with their own probability."""

    label = "drawn from each patient's propensity"

    def __init__(self, e: Array) -> None:
        self._e, self.count = e, 2 ** len(e)

    def draw(self, rng: np.random.Generator) -> Mask:
        return rng.random(len(self._e)) < self._e

    def every(self) -> tuple[Mask, Array]:
        masks = np.array(list(product((False, True), repeat=len(self._e))))
        return masks, np.where(masks, self._e, 1 - self._e).prod(1)


def _randomization_scheme(sample: RecordedSample) -> _Permutation | _CoinFlips:
    """Choose how to re-randomize: by permutation, or by each patient's own probability."""
    e = sample.propensity
    if sample.strata is not None:
        return _Permutation(sample)
    if isinstance(e, ModelMatrix):
        raise EstimationError(
            "A randomization test must know how the trial was randomized, but the propensity is "
            "estimated.",
            "Give the design's own probabilities, or `strata`.",
        )
    return _Permutation(sample) if sample.constant_propensity else _CoinFlips(e[sample.trial])


def randomization_test(
    sample: RecordedSample,
    options: Options,
    reps: int,
    seed: int,
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> RandomizationTest:
    """Re-randomize the trial as designed and refit, holding the external rows fixed.

    The p-value is ``(1 + k) / (1 + reps)`` with k draws as extreme, or exact if all are listed.
    """
    if not options.effect.compares:
        raise EstimationError(
            "A control mean has no null hypothesis of no effect to test.",
            "Fit effect='difference' for a randomization test.",
        )
    # The statistic is studentized, and the test is exact with no assumption about drift.
    options = replace(options.robust, interval="wald")
    if options.cov_type == "bootstrap":
        options = replace(options, cov_type="small-sample")
    sample, hypothesis = without_effect(sample, options), options.hypothesis
    design = _randomization_scheme(sample)
    exact = design.count <= reps
    masks, probability = design.every() if exact else (None, np.ones(reps))

    statistic = _statistic(sample, options)

    draw = partial(_draw, statistic, design, masks)
    rows = np.arange(sample.n)
    observed = statistic(rows[sample.treated], rows[sample.trial_controls])
    results = run(draw, len(probability), seed, n_jobs, progress)
    null = np.array(
        [np.inf if isinstance(r, Failure) or r != r else hypothesis.evidence(r) for r in results]
    )
    extreme = probability[null >= hypothesis.evidence(observed) - _TIE * (1 + abs(observed))].sum()
    # A random subset must count the observed assignment too, or the test is not valid.
    own = 0 if exact else 1
    pvalue = float((extreme + own) / (probability.sum() + own))
    failed = int(np.isinf(null).sum())
    return RandomizationTest(
        observed, pvalue, len(probability), exact, design.label, failed, seed, *hypothesis
    )


def _draw(
    statistic: Statistic,
    design: _Permutation | _CoinFlips,
    masks: Mask | None,
    i: int,
    rng: np.random.Generator,
) -> float:
    """Evaluate the statistic at the ``i``th listed assignment, or at a random assignment."""
    treated = design.draw(rng) if masks is None else masks[i]
    if min(treated.sum(), (~treated).sum()) < 2:
        raise EstimationError("An arm has under 2 patients.")
    return statistic(np.flatnonzero(treated), np.flatnonzero(~treated))


def _statistic(sample: RecordedSample, options: Options) -> Statistic:
    """Give the function from an assignment to the studentized estimate."""
    if not options.cross_fit:
        return partial(_refitted, sample, options)
    derived = derive(sample, options)[0]
    return partial(_cross_fitted, sample, options, blinded(derived, options.weighted)[0])


def _refitted(sample: RecordedSample, options: Options, treated: Index, controls: Index) -> float:
    """Refit the paper's estimator under another assignment, and studentize it."""
    external = np.arange(sample.n_trial, sample.n)
    estimates = analyse(sample.take(treated, controls, external), options).estimates
    return float(estimates.params[-1] / estimates.bse[-1])


def _cross_fitted(
    sample: RecordedSample, options: Options, blinded_fit: Blinded, treated: Index, controls: Index
) -> float:
    """Studentize the cross-fitted estimate, reusing the models that ignore the assignment."""
    assigned, _ = derive(sample.take(treated, controls, treated[:0]), options)
    require_outcomes(assigned, options.effect)
    require_variation(assigned, options.effect)
    reordered = blinded_fit.take(np.concatenate([treated, controls]))
    return studentized(assigned, reordered, options.effect, options.correction == "small-sample")


def without_effect(sample: RecordedSample, options: Options) -> RecordedSample:
    """Give the outcomes that everyone would have had on control, if the null is true."""
    if not options.null:
        return sample
    if sample.response.anchored(options):
        raise NoMeaningError(
            "Under a reference-based imputation, patients who leave lose some of the effect, so "
            "no one shift of every outcome gives a null other than 0.",
            "Give the randomization test null=0, or use `pvalues`.",
        )
    response = sample.response.shifted(sample, -options.null * sample.a)
    if response is None or options.effect.ratio_label:
        raise NoMeaningError(
            "A randomization test of a null other than 0 shifts each treated outcome, so it "
            "needs a difference in a continuous outcome.",
            "Give it null=0, or use `pvalues`.",
        )
    return replace(sample, response=response)
