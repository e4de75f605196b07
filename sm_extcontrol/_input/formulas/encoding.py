"""Turn evaluated factors into model matrices, for the fit and again for new rows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import listing
from ..._core.rows import ModelMatrix
from ..columns import Column
from ..expressions.factors import Factor
from ..expressions.parsing import Terms, factors_of
from ..expressions.variables import recoded
from ..expressions.widths import require_few_columns, require_narrow


@dataclass(frozen=True, eq=False)
class Coded:
    """A factor's values: floats, or else positions among its levels.

    An imputed categorical factor has a matrix instead, with the probability of each level.
    """

    values: Array
    contrast: Any = None  # as given to C()

    def take(self, rows: Index | Mask) -> "Coded":
        return Coded(self.values[rows], self.contrast)


@dataclass
class Encoder:
    """Codes factors, and remembers their levels for new rows.

    patsy's DesignInfo cannot be pickled, so the levels are kept as plain data. patsy chooses
    the contrasts and names the columns, and this class multiplies the columns out.
    """

    levels: dict[str, tuple[Any, ...] | None] = field(default_factory=dict)

    def coded(self, factors: Mapping[str, Factor]) -> dict[str, Coded]:
        return {code: self._coded(factor) for code, factor in factors.items()}

    def design(
        self, argument: str, terms: Terms, coded: Mapping[str, Coded], n: int
    ) -> ModelMatrix:
        """Build the model matrix of ``terms`` on ``n`` rows, just as patsy would."""
        codes = factors_of(terms)
        if not codes:
            return ModelMatrix.intercept(n)
        # Levels are spelt out too, because 1 and True are equal but name different columns.
        shapes = tuple(
            _Shape(code, self.levels[code], repr(self.levels[code]), coded[code].values.shape[1:])
            for code in codes
        )
        contrasts = {c: coded[c].contrast for c in codes if coded[c].contrast is not None}
        if contrasts:
            layout = _layout(argument, terms, shapes, contrasts)
        else:
            layout = _default_layout(argument, terms, shapes)
        blocks = [
            _product(subterm, coded, n)
            for subterms in layout.term_codings.values()
            for subterm in subterms
        ]
        return ModelMatrix(np.hstack(blocks), tuple(layout.column_names))

    def _coded(self, factor: Factor) -> Coded:
        code, column = factor.code, factor.parts[0]
        if factor.matrix and (len(factor.parts) > 1 or not factor.categorical):
            if factor.categorical:
                raise ValueError(f"{code!r} has several columns, but C() takes one.")
            self.levels[code] = None
            return Coded(np.column_stack([part.numbers() for part in factor.parts]))
        if code not in self.levels:
            self.levels[code] = _levels(factor, column)
        levels = self.levels[code]
        if levels is None:
            return Coded(column.numbers())
        positions = recoded(replace(column, name=code), levels).values
        return Coded(positions, factor.categorical.get("contrast"))


class _Shape(NamedTuple):
    """All that patsy needs to know of a factor to lay out the columns."""

    code: str
    levels: tuple[Any, ...] | None
    levels_text: str
    columns: tuple[int, ...]  # empty unless it is a matrix


def _layout(
    argument: str, terms: Terms, shapes: tuple[_Shape, ...], contrasts: Mapping[str, Any]
) -> patsy.DesignInfo:
    """Have patsy choose the terms' contrasts and column names, from a single made-up row."""
    numeric = {each.code: math.prod(each.columns) for each in shapes if each.levels is None}
    levels = {each.code: len(each.levels) for each in shapes if each.levels is not None}
    require_few_columns(argument, terms, numeric, levels)
    row = {code: np.zeros((1, width)) for code, width in numeric.items()}
    for each in shapes:
        if each.levels is not None:
            first = pd.Categorical.from_codes([0], pd.Index(each.levels, dtype=object))
            row[each.code] = C(first, contrasts.get(each.code))
    lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        layout = patsy.design_matrix_builders([lookups], lambda: iter([row]), 0)[0]
    except patsy.PatsyError as error:
        raise ValueError(
            f"`{argument}` cannot be coded: {error.message}. Check its contrasts and levels."
        ) from None
    require_narrow(argument, len(layout.column_names))
    if not layout.column_names:
        raise ValueError(f"`{argument}` gives no columns. Keep its intercept.")
    return layout


@lru_cache(maxsize=16)
def _default_layout(argument: str, terms: Terms, shapes: tuple[_Shape, ...]) -> patsy.DesignInfo:
    return _layout(argument, terms, shapes, {})


def _product(subterm: patsy.SubtermInfo, coded: Mapping[str, Coded], n: int) -> Array:
    """Multiply the factors' columns in every combination, the first factor varying fastest."""
    block = np.ones((n, 1))
    for factor in subterm.factors:
        values, contrast = coded[factor.name()].values, subterm.contrast_matrices.get(factor)
        if contrast is None:
            columns = values.reshape(n, -1)
        else:
            columns = contrast.matrix[values] if values.ndim == 1 else values @ contrast.matrix
        block = (columns[:, :, None] * block[:, None, :]).reshape(n, -1)
    return block


def _levels(factor: Factor, column: Column) -> tuple[Any, ...] | None:
    """Give a categorical factor's levels in order, or None for a numeric factor."""
    column = column.covariate(wrapped=bool(factor.categorical) or not factor.bare)
    if (stated := factor.categorical.get("levels")) is not None:
        return tuple(stated)
    if column.boolean:
        return (False, True)
    return column.categories().levels if factor.categorical else column.levels


def without(design: ModelMatrix, names: Iterable[str]) -> ModelMatrix:
    """Apply ``drop_cols``, in which a boolean term may go by its own name."""
    short = {name.replace("[T.True]", ""): name for name in design.names}
    names = [name if name in design.names else short.get(name, name) for name in names]
    if not names:
        return design
    keep = [j for j, name in enumerate(design.names) if name not in names]
    if not keep or not set(names) <= set(design.names):
        raise ValueError(
            f"`drop_cols` must name some, but not all, of {listing(design.names, 20)}; "
            f"it has {listing(names)}."
        )
    return ModelMatrix(design.matrix[:, keep], tuple(design.names[j] for j in keep))
