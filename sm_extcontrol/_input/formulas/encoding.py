"""Turn evaluated factors into model matrices, for the fit and again for new rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from ..._common.notes import listing
from ..._common.rows import Design
from ..columns import Column
from ..expressions.factors import Factor
from ..expressions.parsing import Terms
from ..expressions.variables import recoded
from ..expressions.widths import require_few_columns, require_narrow


@dataclass
class Encoder:
    """Codes factors, and remembers their levels.

    patsy's own memory of a design cannot be pickled, so that is kept here as plain
    data, and patsy is handed the finished values to code and multiply.
    """

    levels: dict[str, tuple[Any, ...] | None] = field(default_factory=dict)

    def coded(self, factors: Mapping[str, Factor]) -> dict[str, Any]:
        """Give each factor, on complete rows, as floats or as a categorical."""
        return {code: self._coded(factor) for code, factor in factors.items()}

    def design(self, argument: str, terms: Terms, values: Mapping[str, Any], n: int) -> Design:
        codes = {code: self.levels[code] for term in terms for code in term}
        if not codes:
            return Design.intercept(n)
        numeric = {code: values[code].size // n for code, each in codes.items() if each is None}
        levels = {code: len(each) for code, each in codes.items() if each is not None}
        require_few_columns(argument, terms, numeric, levels)
        lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
        keep_all = patsy.NAAction(NA_types=[])
        try:
            info = patsy.design_matrix_builders([lookups], lambda: iter([values]), 0, keep_all)[0]
            require_narrow(argument, len(info.column_names))
            matrix = np.asarray(patsy.build_design_matrices([info], values, keep_all)[0])
        except patsy.PatsyError as error:
            raise ValueError(
                f"`{argument}` cannot be coded: {error.message}. Check its contrasts and levels."
            ) from None
        if not matrix.shape[1]:
            raise ValueError(f"`{argument}` gives no columns. Keep its intercept.")
        return Design(matrix, tuple(info.column_names))

    def _coded(self, factor: Factor) -> Any:
        code, column = factor.code, factor.parts[0]
        if factor.matrix and (len(factor.parts) > 1 or not factor.categorical):
            if factor.categorical:
                raise ValueError(f"{code!r} has several columns, but C() takes one.")
            self.levels[code] = None
            return np.column_stack([part.numbers() for part in factor.parts])
        if code not in self.levels:
            self.levels[code] = _levels(factor, column)
        levels = self.levels[code]
        if levels is None:
            return column.numbers()
        codes = recoded(replace(column, name=code), levels).values
        coded = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
        contrast = factor.categorical.get("contrast")
        return coded if contrast is None else C(coded, contrast)


def _levels(factor: Factor, column: Column) -> tuple[Any, ...] | None:
    column = column.covariate(wrapped=bool(factor.categorical) or not factor.bare)
    if (stated := factor.categorical.get("levels")) is not None:
        return tuple(stated)
    if column.boolean:
        return (False, True)
    return column.categories().levels if factor.categorical else column.levels


def without(design: Design, names: Iterable[str]) -> Design:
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
    return Design(design.matrix[:, keep], tuple(design.names[j] for j in keep))
