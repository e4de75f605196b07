"""The bootstrap, within source, arm and stratum."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import EstimationError, Failure
from ..._core.notes import Note
from ..._core.options import Options, Settings
from ..._core.sample import RecordedSample
from ..analysis import analyse
from ..comparators.catalogue import Comparison
from ..estimates import Estimates, PatientLevelAnalysis
from .runner import run

# With more failures than this, the survivors no longer describe the estimator.
_MOST_FAILED = 0.1


def bootstrapped(
    analysis: PatientLevelAnalysis, n_jobs: int | None, progress: bool | None
) -> Estimates:
    """Replace the sandwich covariance. The weights are chosen again on each resample."""
    options, sandwich = analysis.options, analysis.estimates

    statistic = partial(_effects_and_means, options)
    draws, notes = _replicates(analysis.sample, options, statistic, n_jobs, progress)
    k = len(sandwich.params)
    cov, mean_se = np.cov(draws[:, :k].T), draws[:, k:].std(0, ddof=1)
    return replace(sandwich, cov=cov, mean_se=mean_se).noting(notes)


def _effects_and_means(options: Options, resample: RecordedSample) -> Array:
    estimates = analyse(resample, options).estimates
    return np.concatenate([estimates.params, estimates.means])


def comparison(analysis: PatientLevelAnalysis, settings: Settings) -> Comparison:
    """Give the comparators the fit's kind of standard error."""
    resampled = analysis.options.cov_type == "bootstrap"
    return (_ResampledComparison if resampled else Comparison)(analysis, settings)


class _ResampledComparison(Comparison):
    """Repeats each whole method, testing and selection included, on each resample."""

    def _std_err(self, method: str, influence: Array) -> float:
        options, settings = self._analysis.options, self._settings

        def statistic(sample: RecordedSample) -> Array:
            return Comparison(analyse(sample, options), settings).estimate(method)

        draws, notes = _replicates(self._analysis.sample, options, statistic)
        self._stack.notes += notes
        return float(draws.std(ddof=1))


def _replicates(
    sample: RecordedSample,
    options: Options,
    statistic: Callable[[RecordedSample], Array],
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> tuple[Array, list[Note]]:
    """Evaluate ``statistic`` on each resample."""
    assert options.reps is not None and options.seed is not None

    draw = partial(_draw, statistic, sample)
    results = run(draw, options.reps, options.seed, n_jobs, progress)
    failures = [r for r in results if isinstance(r, Failure)]
    notes = []
    if failures:
        count = f"{len(failures)} of {options.reps} bootstrap resamples could not be fitted"
        cause = f"The first gave: {failures[0].finding}"
        if len(failures) > _MOST_FAILED * options.reps:
            raise EstimationError(f"{count}. {cause}", "Use cov_type='small-sample'.")
        notes.append(Note("inference", f"{count} and are left out. {cause}", failures[0].remedy))
    return np.array([r for r in results if not isinstance(r, Failure)]), notes


def _draw(
    statistic: Callable[[RecordedSample], Array],
    sample: RecordedSample,
    _: int,
    rng: np.random.Generator,
) -> Array:
    return statistic(_resample(sample, rng))


def _resample(sample: RecordedSample, rng: np.random.Generator) -> RecordedSample:
    """Draw with replacement, within each source, arm and stratum."""
    cells = sample.cells(sample.trial)
    # Blocks fix the share treated in a stratum, but not how many patients it enrols.
    sizes = rng.multinomial(sample.n_trial, [len(cell) / sample.n_trial for cell in cells])
    treated, controls = [], []
    for cell, size in zip(cells, sizes.tolist(), strict=True):
        is_treated = cell < sample.n_treated
        # In Python's integers, since NumPy's have only 32 bits on some platforms.
        n_treated = (size * int(is_treated.sum()) + int(rng.integers(len(cell)))) // len(cell)
        treated.append(rng.choice(cell[is_treated], n_treated))
        controls.append(rng.choice(cell[~is_treated], size - n_treated))
    external = rng.choice(np.arange(sample.n_trial, sample.n), sample.n_external)
    return sample.take(np.concatenate(treated), np.concatenate(controls), external)
