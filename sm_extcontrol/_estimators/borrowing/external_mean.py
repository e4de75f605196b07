"""The external controls' mean outcome, standardized to the trial's covariates."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._core.equations.blocks import Regression, Weight
from ..._core.equations.influence import influence
from ..._core.equations.stack import Stack
from ..._core.errors import NoMeaningError
from ..._core.families import exp
from ..._core.options import Options
from ..._core.regression.working_models import Problem, Solution
from ..._core.reuse import reusable
from ..._core.rows import indicator
from ..._core.sample import PseudoOutcomeSample, RecordedSample
from ..._endpoints.derive import assignment_weights
from ..._endpoints.limits import external_gap
from ..participation import Participation, fit_participation


@dataclass(frozen=True, eq=False)
class ExternalMean:
    """The trial's average of the external regression, plus the weighted mean of its residuals."""

    value: float
    influence: Array  # on every row
    derived: PseudoOutcomeSample  # the drift pseudo-outcomes, by which sources are compared
    model: Regression  # of the external rows
    weight: Array  # of the external rows; it sums to one

    @property
    def n_effective(self) -> float:
        """Kish's number of external patients, ``1 / sum(weight^2)``."""
        return float(1 / (self.weight @ self.weight))


def external_mean(
    sample: RecordedSample,
    derived: PseudoOutcomeSample,
    options: Options,
    participation: Participation | None = None,
) -> ExternalMean:
    """Give ``mean(g(X) over the trial) + sum(odds (Y - g(X))) / sum(odds)``.

    The sums run over the external rows, g is their regression, and the odds are those of being in
    the trial. This is step 1 of "Bounded drift" in docs/method.md.
    """
    _require_comparable(sample, options)
    participation = participation or fit_participation(derived)
    external = sample.external
    log_odds = participation.solution.linear[external]
    odds = exp(log_odds - log_odds.max())
    weight = assignment_weights(sample)
    weight[external] = odds / odds.mean()
    y = sample.response.derive_sources(sample, weight, options)
    sources = replace(derived, y=y, common=None)
    mean = _standardized(
        sources.without_trial_outcomes,
        weight,
        participation.problem,
        participation.solution,
        options.correction,
    )
    return replace(mean, derived=sources)


@reusable
def _standardized(
    sample: PseudoOutcomeSample, odds: Array, problem: Problem, solution: Solution, correction: str
) -> ExternalMean:
    """Solve for the mean. ``problem`` and ``solution`` are those of the participation model."""
    eta = Regression("eta", problem, solution, Weight(problem.weight), outcome=False)
    external = sample.external
    stack, weight = Stack(sample), odds * indicator(external, sample.n)
    observed_weight = stack.observed(Weight(weight)).value
    model = stack.outcome_model("g", "The external outcome model", external)
    scaled = Weight(weight * sample.n_trial / observed_weight.sum(), {eta: np.ones(sample.n)})
    mean = stack.mean("external", scaled, model)
    rows = influence(sample, [mean], [correction])[correction][0]
    return ExternalMean(
        mean.coef[0], rows, sample, model, observed_weight[external] / observed_weight.sum()
    )


def _require_comparable(sample: RecordedSample, options: Options) -> None:
    """Refuse a drift if the external controls have no result to compare with the trial's."""
    if sample.n_observed(sample.external) < 2:
        raise NoMeaningError(
            "A drift needs external controls to compare with the trial's, and there are under 2.",
            f"Check `source`{options.assumption.or_remove}.",
        )
    if gap := external_gap(sample, options):
        raise NoMeaningError(
            f"A drift needs the external controls' own result at the time analysed. {gap}",
            f"Choose another `at`{options.assumption.or_remove}.",
        )
