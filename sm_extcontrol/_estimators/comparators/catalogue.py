"""Every estimator that ``compare`` and ``simulate`` can show, a row each."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.equations.blocks import Arms
from ..._core.equations.contrasts import contrast, degrees_of_freedom
from ..._core.equations.influence import influence
from ..._core.errors import EstimationError, Failure
from ..._core.inference.base import Inference, Wald
from ..._core.inference.event_counts import EventCounts
from ..._core.inference.moments import Moments
from ..._core.notes import Note
from ..._core.options import Settings
from ..._core.reuse import reused
from ..._endpoints.limits import require_meaning
from ..conventional import ancova, lean_design, unadjusted
from ..estimates import PatientLevelAnalysis
from ..few_events import is_flat
from ..paper.components import trial_only
from ..win_tests import between_arms
from . import dynamic
from .compatibility import compatibility_test
from .pooling import pooled_mean
from .robust_prior import robust_prior
from .selective import Selection, select

SIMPLE = ("unadjusted", "ipw")
POOL_EXTERNAL_ROWS = ("pooling", "test_then_pool", "selective_borrowing", "dynamic_borrowing")
NEED_EXCHANGEABILITY = (*POOL_EXTERNAL_ROWS, "robust_prior")


def usual_methods(main: tuple[str, ...]) -> tuple[str, ...]:
    """What ``compare`` shows unless it is asked for others."""
    return (*SIMPLE, *main, *POOL_EXTERNAL_ROWS)


def all_methods(main: tuple[str, ...]) -> tuple[str, ...]:
    return (*usual_methods(tuple(dict.fromkeys(("lean_ancova", "ancova", *main)))), "robust_prior")


class Comparison:
    """Adds comparators to a solved stack, sharing the blocks that it already has."""

    def __init__(self, analysis: PatientLevelAnalysis, settings: Settings) -> None:
        self._analysis, self._settings = analysis, settings
        self._stack = analysis.stack.branch()
        self._effect = analysis.options.effect
        self._pooled: Arms | None = None

    @property
    def notes(self) -> list[Note]:
        return list(dict.fromkeys(self._stack.notes))

    @cached_property
    def selection(self) -> Selection:
        return select(self._stack, trial_only(self._stack), self._effect)

    def row(self, method: str) -> Array:
        """Give the estimate, standard error, interval and p-value."""
        return self.test(method).row(self._settings.alpha, self._analysis.options.hypothesis)

    def test(self, method: str) -> Inference:
        """Give the ``Inference`` from which a method's limits and p-values come."""
        main, options = self._analysis.estimates, self._analysis.options
        require_meaning(method, self._analysis.sample, options)
        if method == "dynamic_borrowing":
            return dynamic.posterior(self._stack.sample, self._effect, self._settings.prior_weight)
        if method == "robust_prior":
            effect_posterior, notes = robust_prior(self._analysis, self._settings)
            self._stack.notes += notes
            return effect_posterior
        if method == "lean_ancova":
            sample = self._stack.sample
            trial, terms = (
                replace(sample.trial_alone(), score=None),
                lean_design(sample, self._settings.lean_terms),
            )
            return reused(
                lambda: self._test(method, ancova(self._stack, terms)),
                method,
                trial,
                terms,
                options,
            )
        if method not in main.names:
            arms = self._arms(method)
            if arms.control.name == "control_trial_only" and options.cov_type != "bootstrap":
                method = "trial_only"
        if method in main.names:
            return main.test(method)
        return self._test(method, arms)

    def _test(self, method: str, arms: Arms) -> Inference:
        """Give a comparator's test: a score test if the fit has one, and otherwise Wald's."""
        sample, options = self._stack.sample, self._analysis.options
        if options.interval == "score" and method not in NEED_EXCHANGEABILITY:
            means = np.array([block.coef[0] for block in arms])
            rows = influence(sample, arms, [options.correction])[options.correction]
            return EventCounts.of(sample, options).score(
                Moments.of(sample, means, rows), self._effect
            )
        parts = contrast(sample, [arms], self._effect, [options.correction])
        own = parts.influence[options.correction][0]
        if not own.any() or (options.interval == "score" and is_flat(sample, options)):
            raise EstimationError("The outcome does not vary, so there is no standard error.")
        df = degrees_of_freedom(sample, own, options.cov_type)
        return between_arms(Wald(parts.values[0], self._std_err(method, own), df), sample)

    def estimate(self, method: str) -> Array:
        """Give the estimate alone, as an array of one."""
        return contrast(self._stack.sample, [self._arms(method)], self._effect, []).values

    def attempt(self, method: str) -> Array | Failure:
        """Give the row, or the reason why this data has none."""
        try:
            return self.row(method)
        except EstimationError as error:
            return Failure.of(error)

    def _arms(self, method: str) -> Arms:
        """Add a comparator's estimating equations, and give its treated and control means."""
        stack = self._stack
        if method == "unadjusted":
            return unadjusted(stack)
        if method == "ancova":
            return ancova(stack)
        if method == "lean_ancova":
            return ancova(stack, lean_design(stack.sample, self._settings.lean_terms))
        if method == "ipw":
            treated, control = stack.arm_weights
            return Arms(
                stack.mean("treated_ipw", treated, None), stack.mean("control_ipw", control, None)
            )
        if method == "selective_borrowing":
            return self.selection.arms
        own = trial_only(stack)
        if not stack.sample.n_external or (
            method == "test_then_pool" and not self._sources_compatible()
        ):
            return own
        if self._pooled is None:
            pooled = pooled_mean(stack, self._settings.variance_ratio)
            self._pooled = Arms(own.treated, pooled)
        return self._pooled

    def _sources_compatible(self) -> bool:
        """Say whether the compatibility test lets test-then-pool pool the controls."""
        return compatibility_test(self._stack).pvalue >= self._settings.test_level

    def _std_err(self, method: str, influence: Array) -> float:
        return float(np.sqrt(influence @ influence))
