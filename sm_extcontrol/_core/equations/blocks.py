"""The two kinds of estimating equation in the stack: regressions and means.

Row i's estimating function is always ``z_i * score_i``, where the scalar score depends on the
parameters only through row i's linear predictors. A block therefore needs one derivative per row
for its own linear predictor, and one for the linear predictor of each earlier block.
An array may cover only the trial's rows, and is then taken to be zero on the external rows.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..regression.basis import OrthonormalBasis
from ..regression.linalg import gram, inverse, quadratic_form
from ..regression.working_models import Problem, Solution

_FULL_LEVERAGE = 1 - 1e-8


@dataclass(frozen=True, eq=False)
class Weight:
    """Row weights, and the derivative of their log in each earlier block's linear predictor."""

    value: Array
    log_slopes: dict["Block", Array] = field(default_factory=dict)

    def __mul__(self, other: "Weight") -> "Weight":
        n = min(len(self.value), len(other.value))
        slopes = {block: slope[:n] for block, slope in self.log_slopes.items()}
        for block, slope in other.log_slopes.items():
            slopes[block] = slopes.get(block, 0.0) + slope[:n]
        return Weight(self.value[:n] * other.value[:n], slopes)

    def partials(self, term: Array) -> dict["Block", Array]:
        """Differentiate ``term``, which is proportional to this weight, in each earlier block."""
        return {block: term[: len(d)] * d for block, d in self.log_slopes.items()}


@dataclass(eq=False)
class Block:
    """A set of parameters with its estimating equation."""

    name: str
    basis: OrthonormalBasis
    coef: Array
    score: Array
    curvature: Array  # minus the score's derivative in its own linear predictor
    partials: dict["Block", Array]  # the score's derivatives in earlier blocks' linear predictors
    # The basis at which this block evaluates an earlier model, if not at the observed covariates.
    evaluates: dict["Block", Array] = field(default_factory=dict)

    @cached_property
    def bread(self) -> Array:
        return inverse(gram(self.basis.z, self.curvature))

    def adjusted_score(self) -> Array:
        """The score with its outcome residual corrected for leverage."""
        return self.score


class Arms(NamedTuple):
    """The blocks whose single parameters are the two arms' means."""

    treated: Block
    control: Block


class Regression(Block):
    """A working model's estimating equation, ``sum w (y - mean) z = 0``.

    Nonlinear least squares multiplies each term by the slope of the inverse link. ``gain`` is the
    whole factor on a row's residual: w, or w times the slope.
    """

    def __init__(
        self, name: str, problem: Problem, solution: Solution, weight: Weight, outcome: bool
    ) -> None:
        family = problem.family
        self.problem, self.solution, self.outcome = problem, solution, outcome
        self.mean = family.mean(solution.linear)
        self.slope = family.slope(self.mean)
        self.gain = weight.value * self.slope if solution.squared_error else weight.value
        residual = solution.target - self.mean
        curvature = self.gain * self.slope
        if solution.squared_error:
            curvature -= weight.value * residual * family.bend(self.mean)
        score = self.gain * residual
        super().__init__(
            name, solution.basis, solution.coef, score, curvature, weight.partials(score)
        )
        if solution.bread is not None:
            self.bread = solution.bread

    @cached_property
    def leverage(self) -> Array:
        """Each row's ``w_i z_i' (Z' W Z)^-1 z_i``, with w the rows' Fisher information."""
        z, information = self.basis.z, self.gain * self.slope
        # Under squared error the curvature has a residual term; leverage has none.
        middle = inverse(gram(z, information)) if self.solution.squared_error else self.bread
        return information * quadratic_form(z, middle)

    @cached_property
    def residual_excess(self) -> Array:
        """The HC2 residual, ``residual / sqrt(1 - leverage)``, minus the raw residual."""
        residual = self.problem.y - self.mean
        interpolated = self.leverage > _FULL_LEVERAGE
        adjusted = residual / np.sqrt(1 - np.minimum(self.leverage, _FULL_LEVERAGE))
        if interpolated.any():
            # A row with a leverage of 1 has a zero residual, so it gets the other rows' SD.
            y, weight = self.problem.y, self.problem.weight * ~interpolated
            residual_sd = np.sqrt(np.average(adjusted**2, weights=weight))
            adjusted[interpolated] = np.copysign(residual_sd, y - np.average(y, weights=weight))[
                interpolated
            ]
        return adjusted - residual

    def adjusted_score(self) -> Array:
        return self.score + self.gain * self.residual_excess if self.outcome else self.score


class Mean(Block):
    """``sum w (y - m) + S (m - mean) = 0`` for a working model ``m``, or for none.

    With ``w = 1(A = a) / e_a`` this is the paper's psi_a(m) of section 5.1, and the last
    row of equation 3. ``at`` is the model's basis with the treatment set to this arm's, if
    treatment is one of its terms.
    """

    def __init__(
        self,
        name: str,
        y: Array,
        in_trial: Array,
        weight: Weight,
        model: Regression | None,
        value: float | None = None,
        at: Array | None = None,
    ) -> None:
        span = len(weight.value)
        self.model, self.gain, s = model, weight.value, in_trial[:span]
        predicted: Array | float = 0.0
        if model is not None:
            family = model.problem.family
            predicted = model.mean[:span] if at is None else family.mean(at @ model.coef)
            slope = model.slope[:span] if at is None else family.slope(np.asarray(predicted))
        correction = self.gain * (y[:span] - predicted)
        total = correction + s * predicted
        n_trial = s.sum()
        mean = total.sum() / n_trial if value is None else value
        partials = weight.partials(correction)
        if model is not None:
            partials[model] = (s - self.gain) * slope
        basis = OrthonormalBasis.intercept(span)
        super().__init__(name, basis, np.array([mean]), total - s * mean, s, partials)
        self.bread = np.array([[1 / n_trial]])
        if model is not None and at is not None:
            self.evaluates[model] = at

    def adjusted_score(self) -> Array:
        """The score with HC2 residuals, ``residual / sqrt(1 - leverage)``."""
        if self.model is None:
            return self.score
        return self.score + self.gain * self.model.residual_excess[: len(self.gain)]
