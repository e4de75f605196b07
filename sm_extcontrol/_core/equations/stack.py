"""Build the block-triangular stack of estimating equations, a block at a time."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Index
from ..families import BINOMIAL, Family
from ..notes import Note
from ..regression import working_models
from ..regression.basis import OrthonormalBasis, orthonormalize
from ..regression.working_models import Problem, Role, Solution
from ..rows import ModelMatrix, indicator
from ..sample import PseudoOutcomeSample
from .blocks import Block, Mean, Regression, Weight

# Keeps an estimated propensity away from 0 and 1, because the weights divide by it.
PROPENSITY_MARGIN = 1e-12


class Stack:
    """Solves each block as it is added, given the blocks before it."""

    def __init__(self, sample: PseudoOutcomeSample) -> None:
        self.sample = sample
        self.blocks: dict[str, Block] = {}
        self.notes: list[Note] = []
        self._bases: dict[tuple[ModelMatrix, int, int, int], OrthonormalBasis] = {}

    def outcome_model(
        self,
        name: str,
        label: str,
        rows: slice,
        weight: Weight | None = None,
        *,
        span: int | None = None,
        design: ModelMatrix | None = None,
        family: Family | None = None,
        squared_error: bool = False,
    ) -> Regression:
        """Regress the outcome on ``rows``, to predict the first ``span`` rows."""
        sample = self.sample
        span = span or max(rows.stop, sample.n_trial)
        total = self.observed(Weight(indicator(rows, span)))
        used = sample.observed_rows(rows)
        if weight is not None:
            total *= weight
            if not total.value[used].all():
                used = np.flatnonzero(total.value)
        problem = Problem(
            label, family or sample.family, sample.y[:span], used, total.value, squared_error
        )
        return self._regression(name, problem, design or sample.outcome, total, outcome=True)

    def logistic(
        self,
        name: str,
        label: str,
        y: Array,
        design: ModelMatrix,
        rows: slice | Index,
        role: Role,
    ) -> Regression:
        """Model a probability on ``rows``, to predict every row of ``y``."""
        weight = Weight(indicator(rows, len(y)))
        problem = Problem(label, BINOMIAL, y, rows, weight.value, role=role)
        return self._regression(name, problem, design, weight, outcome=False)

    def mean(
        self, name: str, weight: Weight, model: Regression | None, at: Array | None = None
    ) -> Mean:
        """Average ``model`` over the trial, corrected by its weighted residuals."""
        sample = self.sample
        block = Mean(name, sample.y, sample.s, self.observed(weight), model, self._value(name), at)
        self.blocks[name] = block
        return block

    def branch(self) -> "Stack":
        """Give a copy to which blocks can be added without changing this stack."""
        other = copy.copy(self)
        other.blocks, other.notes = dict(self.blocks), []
        return other

    def observed(self, weight: Weight) -> Weight:
        """Add inverse probability of observation weights, if outcomes are missing."""
        return weight if self._observation is None else weight * self._observation

    @cached_property
    def propensity(self) -> tuple[Array, Regression | None]:
        """Pr(A = 1 | X) on every row, and the model behind it if it is estimated."""
        sample = self.sample
        if not isinstance(sample.propensity, ModelMatrix):
            return sample.propensity, None
        model = self.logistic(
            "propensity",
            "The propensity model",
            sample.a,
            sample.propensity,
            sample.trial,
            "design",
        )
        return np.clip(model.mean, PROPENSITY_MARGIN, 1 - PROPENSITY_MARGIN), model

    @cached_property
    def arm_weights(self) -> tuple[Weight, Weight]:
        """``A / e`` and ``(1 - A) / (1 - e)`` on the trial rows."""
        e, model = self.propensity
        e, a = e[self.sample.trial], self.sample.a[self.sample.trial]
        return (
            Weight(a / e, {model: e - 1} if model else {}),
            Weight((1 - a) / (1 - e), {model: e} if model else {}),
        )

    @cached_property
    def _observation(self) -> Weight | None:
        """``observed / Pr(observed given X)``, from a logistic model in each group."""
        sample = self.sample
        if sample.observed is None or sample.dropout is None:
            return None
        observed = sample.observed.astype(float)
        value = observed.copy()
        slopes: dict[Block, Array] = {}
        for name, who, rows in (
            ("dropout_treated", "treated arm's", sample.treated),
            ("dropout_control", "control arm's", sample.trial_controls),
            ("dropout_external", "external", sample.external),
        ):
            if observed[rows].all():
                continue
            y = observed[: max(rows.stop, sample.n_trial)]
            model = self.logistic(
                name, f"The {who} dropout model", y, sample.dropout, rows, "design"
            )
            value[rows] /= model.mean[rows]
            slopes[model] = (model.mean - 1) * model.gain
        return Weight(value, slopes)

    def basis(self, design: ModelMatrix, rows: slice | Index, span: int) -> OrthonormalBasis:
        """Orthonormalize, once for all the models that share a design and rows."""
        if not isinstance(rows, slice):
            return orthonormalize(design, rows, span)
        key = (design, rows.start, rows.stop, span)
        if key not in self._bases:
            self._bases[key] = orthonormalize(design, rows, span)
        return self._bases[key]

    def _regression(
        self, name: str, problem: Problem, design: ModelMatrix, weight: Weight, outcome: bool
    ) -> Regression:
        block = Regression(name, problem, self._solve(name, problem, design), weight, outcome)
        self.blocks[name] = block
        return block

    def _solve(self, name: str, problem: Problem, design: ModelMatrix) -> Solution:
        basis = self.basis(design, problem.rows, len(problem.y))
        solution, notes = working_models.fit(problem, basis)
        self.notes += notes
        return solution

    def _value(self, name: str) -> float | None:
        """Give the value at which to evaluate a mean's equation, or None to solve for it."""
        return None


class StackAt(Stack):
    """The equations of a solved stack, evaluated at other parameter values."""

    def __init__(self, solved: Stack, params: Mapping[str, Array]) -> None:
        super().__init__(solved.sample)
        self._solved, self._params = solved, params

    def _solve(self, name: str, problem: Problem, design: ModelMatrix) -> Solution:
        block = self._solved.blocks[name]
        assert isinstance(block, Regression)
        basis = OrthonormalBasis.identity(block.basis.design, len(problem.y))
        return replace(block.solution, basis=basis, coef=self._params[name], bread=None)

    def _value(self, name: str) -> float:
        return float(self._params[name][0])
