"""The whole stack as the paper writes it (equation 3), on the user's own columns.

The estimates never need these dense matrices; they are here to be inspected.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..._core.arrays import Array
from ..._core.equations.blocks import Arms, Block, Mean, Regression
from ..._core.equations.stack import Stack, StackAt
from ..._core.regression.basis import OrthonormalBasis
from ..estimates import PatientLevelAnalysis
from .components import components


class FullStack:
    """``q``, the working models, the means and the effects of one analysis."""

    def __init__(self, analysis: PatientLevelAnalysis) -> None:
        self._options, self._stack = analysis.options, analysis.stack
        self._n = analysis.stack.sample.n
        effects = dict(zip(analysis.arms, analysis.estimates.params, strict=False))
        self._blocks = self._complete(
            self._stack, analysis.arms, self._stack.sample.s.mean(), effects
        )
        self.params = np.concatenate([b.basis.to_user @ b.coef for b in self._blocks])
        self.names = [
            f"{block.name}[{term}]" if isinstance(block, Regression) else block.name
            for block in self._blocks
            for term in block.basis.design.names
        ]

    def cov(self) -> Array:
        """Give the plain sandwich ``J^-1 sum(psi psi') J^-T``, on the well-conditioned basis."""
        to_user = block_diag(*(block.basis.to_user for block in self._blocks))
        scores = self._scores(self._blocks)
        influence = np.zeros_like(scores)
        where = _positions(self._blocks)
        jacobian = _jacobian(self._blocks)
        for block in self._blocks:
            own = where[block.name]
            influence[:, own] = (scores[:, own] + influence @ jacobian[own].T) @ block.bread
        return to_user @ (influence.T @ influence) @ to_user.T

    def scores(self, params: Array) -> Array:
        """Evaluate every row's estimating functions."""
        return self._scores(self._at(params))

    def jacobian(self, params: Array) -> Array:
        """Differentiate the summed estimating functions."""
        return _jacobian(self._at(params))

    def _at(self, params: Array) -> list[Block]:
        sizes = [len(block.basis.design.names) for block in self._blocks]
        names = [block.name for block in self._blocks]
        values = dict(zip(names, np.split(params, np.cumsum(sizes)[:-1]), strict=True))
        stack = StackAt(self._stack, values)
        arms = components(stack, self._options.weighted)
        effects = {name: values[f"{self._options.effect.name}[{name}]"][0] for name in arms}
        return self._complete(stack, arms, values["q"][0], effects)

    def _complete(
        self, stack: Stack, arms: dict[str, Arms], q: float, effects: dict[str, float]
    ) -> list[Block]:
        """Add ``q`` and the effects, and divide the means' equations by ``q``."""
        effect, ones = self._options.effect, np.ones(self._n)
        basis = OrthonormalBasis.intercept(self._n)
        share = Block("q", basis, np.array([q]), stack.sample.s - q, ones, {})
        blocks = [share, *(b for b in stack.blocks.values() if not isinstance(b, Mean))]
        for b in stack.blocks.values():
            if isinstance(b, Mean):
                partials = {p: d / q for p, d in b.partials.items()} | {share: -b.score / q**2}
                blocks.append(
                    Block(b.name, b.basis, b.coef, b.score / q, b.curvature / q, partials)
                )
        for name, pair in arms.items():
            gap = effect.of(pair.treated.coef, pair.control.coef) - effects[name]
            partials = {}
            for mean, sign in zip(pair, effect.signs, strict=True):
                parent = Block(mean.name, basis, mean.coef, ones, ones, {})
                partials[parent] = ones * sign / effect.scale.slope(mean.coef)
            value = np.array([effects[name]])
            blocks.append(Block(f"{effect.name}[{name}]", basis, value, gap * ones, ones, partials))
        return blocks

    def _scores(self, blocks: Sequence[Block]) -> Array:
        out = np.zeros((self._n, sum(block.basis.rank for block in blocks)))
        for block, own in zip(blocks, _positions(blocks).values(), strict=True):
            out[: len(block.score), own] = block.basis.z * block.score[:, None]
        return out


def _positions(blocks: Sequence[Block]) -> dict[str, slice]:
    ends = np.cumsum([block.basis.rank for block in blocks])
    return {b.name: slice(end - b.basis.rank, end) for b, end in zip(blocks, ends, strict=True)}


def _jacobian(blocks: Sequence[Block]) -> Array:
    """Give ``sum(z_i d_i x_i')`` for each block's terms z, and each parent's x and partial d."""
    where = _positions(blocks)
    size = sum(block.basis.rank for block in blocks)
    out = np.zeros((size, size))
    for block in blocks:
        for parent, partial in (block.partials | {block: -block.curvature}).items():
            n = len(partial)
            cross = (block.basis.z[:n].T * partial) @ parent.basis.z[:n]
            out[where[block.name], where[parent.name]] = cross
    return out
