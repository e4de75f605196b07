"""From a sample to its estimates: choose the estimator, and add what is assumed."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.equations.influence import strata_notes
from .._core.options import Options
from .._core.sample import PseudoOutcomeSample, RecordedSample
from .._endpoints.derive import derive
from .borrowing.answer import with_external_mean
from .checks import require_outcomes, require_variation
from .cross_fit.estimator import cross_fitted
from .estimates import PatientLevelAnalysis, without_estimates
from .few_events import is_flat, without_variation
from .paper.estimator import minimum_variance
from .prognostic import prognostic_score
from .win_tests import with_win_tests

# The comparators that need the pseudo-outcomes, but none of the estimator's own results.
_STANDALONE = {"unadjusted", "ipw", "lean_ancova"}


def analyse(
    sample: RecordedSample, options: Options, only: Collection[str] | None = None
) -> PatientLevelAnalysis:
    """Compute the pseudo-outcomes and any prognostic score, and run the chosen estimator.

    The score is fitted to the external rows alone, so a sample that has a score keeps it.

    If ``only`` some methods' tests will be read, the result has no arm means, and may lack notes.
    It has no estimates at all if those methods are comparators that stand alone.
    """
    derived, notes = derive(sample, options)
    require_outcomes(derived, options.effect)
    brief = only is not None
    estimator: Callable[[RecordedSample, PseudoOutcomeSample, Options], PatientLevelAnalysis]
    estimator = partial(cross_fitted, brief=brief) if options.cross_fit else minimum_variance
    if options.interval != "score":
        notes += require_variation(derived, options.effect)
    elif is_flat(derived, options):
        estimator = without_variation
    if only is not None and _STANDALONE.issuperset(only):
        return without_estimates(sample, derived, options)
    wants_score = options.prognostic is not False
    if sample.score is None and (
        wants_score or (options.cross_fit and sample.n_observed(sample.external) > 1)
    ):
        score, score_notes = prognostic_score(derived, options.prognostic if wants_score else True)
        sample, derived, notes = (
            sample.scored(score),
            replace(derived, score=score),
            notes + score_notes,
        )
    result = with_win_tests(estimator(sample, derived, options))
    if options.assumption.borrows:
        result = with_external_mean(result, brief)
    estimates = result.estimates.noting([*strata_notes(sample), *notes])
    if brief or not options.effect.has_means:
        # An effect without means leaves the pseudo-outcomes' origin arbitrary.
        estimates = replace(
            estimates, mean_names=(), means=np.empty(0), mean_se=np.empty(0), mean_tests={}
        )
    return replace(result, estimates=estimates)
