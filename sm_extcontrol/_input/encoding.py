"""Turn clean columns into model matrices, for the fit and again for new rows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from .._common.arrays import Array
from .._common.notes import listing
from .._common.sample import Design
from .columns import Column, read_column
from .formula import Formula, uses

MAX_COLUMNS = 1000
_BOXED = type(C([]))


def require_narrow(argument: str, width: int, widest: str = "") -> None:
    if width > MAX_COLUMNS:
        raise ValueError(
            f"`{argument}` would have at least {width} columns; the limit is {MAX_COLUMNS}."
            f"{widest} Remove identifiers and interactions, or merge levels."
        )


@dataclass
class Encoder:
    """Evaluates factors, and remembers their levels and stateful transforms.

    patsy's own memory of a design cannot be pickled, so that is kept here as plain
    data, and patsy is handed the finished values to code and multiply.
    """

    namespace: Mapping[str, Any]
    levels: dict[str, tuple[Any, ...] | None] = field(default_factory=dict)
    transforms: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def outcome(self, code: str, columns: Mapping[str, Column], n: int) -> Array:
        value = self._evaluate(code, columns)
        column = value if isinstance(value, Column) else read_column(code, value)
        y = column.numbers('Code a binary outcome as 0/1, or write I(Y == "yes").')
        _require_complete(code, y, n)
        return y

    def factors(
        self, codes: Iterable[str], columns: Mapping[str, Column], n: int
    ) -> dict[str, Any]:
        """Evaluate each factor to floats or to a categorical."""
        return {code: self._coded(code, self._evaluate(code, columns), n) for code in codes}

    def design(self, argument: str, formula: Formula, values: Mapping[str, Any], n: int) -> Design:
        if not formula.factors:
            return Design.intercept(n)
        widths = {}
        for code in formula.factors:
            levels = self.levels[code]
            widths[code] = values[code].size // n if levels is None else max(len(levels) - 1, 1)
        least = sum(math.prod(widths[code] for code in term) for term in formula.terms)
        require_narrow(
            argument, least, f" Its widest factor is {max(widths, key=widths.__getitem__)!r}."
        )
        terms = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in formula.terms]
        keep_all = patsy.NAAction(NA_types=[])
        try:
            info = patsy.design_matrix_builders([terms], lambda: iter([values]), 0, keep_all)[0]
            require_narrow(argument, len(info.column_names))
            matrix = np.asarray(patsy.build_design_matrices([info], values, keep_all)[0])
        except patsy.PatsyError as error:
            raise ValueError(
                f"`{argument}` cannot be coded: {error.message}. Check its contrasts and levels."
            ) from None
        if not matrix.shape[1]:
            raise ValueError(f"`{argument}` gives no columns. Keep its intercept.")
        return Design(matrix, tuple(info.column_names))

    def _evaluate(self, code: str, columns: Mapping[str, Column]) -> Any:
        if code in columns and code.isidentifier():
            return columns[code]
        logical = any(operator in code for operator in "~&|")
        names = [use.name for use in uses(code) if use.name in columns and not use.called]
        data = {name: columns[name].series(logical) for name in names}
        factor = patsy.EvalFactor(code)
        state: dict[str, Any] = {}
        try:
            with np.errstate(all="ignore"):
                passes = factor.memorize_passes_needed(
                    state, patsy.EvalEnvironment([self.namespace])
                )
                transforms = [state["transforms"][key] for key in sorted(state["transforms"])]
                if code in self.transforms:
                    for transform, learned in zip(transforms, self.transforms[code], strict=True):
                        vars(transform).update(learned)
                else:
                    for number in range(passes):
                        factor.memorize_chunk(state, number, data)
                        factor.memorize_finish(state, number)
                    self.transforms[code] = [vars(transform) for transform in transforms]
                return factor.eval(state, data)
        except Exception as error:
            cause = error.__cause__ or error
            remedy = "Write powers with **, not ^." if "^" in code else "Correct the term."
            raise ValueError(
                f"The term {code!r} cannot be evaluated ({type(cause).__name__}: {cause}). {remedy}"
            ) from None

    def _coded(self, code: str, value: Any, n: int) -> Any:
        contrast, stated, boxed = None, None, isinstance(value, _BOXED)
        if boxed:
            value, contrast, stated = value.data, value.contrast, value.levels
        if not isinstance(value, Column) and np.ndim(value) == 2 and not boxed:
            self.levels[code] = None
            matrix = np.asarray(value, float)
            _require_complete(code, matrix, n)
            return matrix
        column = value if isinstance(value, Column) else read_column(code, value)
        categorical = boxed or column.levels is not None
        if code not in self.levels:
            found = column.categories().levels if categorical else None
            self.levels[code] = found if stated is None else tuple(stated)
        levels = self.levels[code]
        if levels is None:
            numbers = column.numbers()
            _require_complete(code, numbers, n)
            return numbers
        column = column.factor()
        _require_complete(code, np.where(column.missing, np.nan, 0.0), n)
        position = {level: k for k, level in enumerate(levels)}
        if unknown := [level for level in column.levels or () if level not in position]:
            raise ValueError(
                f"{code!r} has the value {listing(unknown)}, but the model's levels are "
                f"{listing(levels, 12)}. Recode those rows."
            )
        codes = np.array([position[level] for level in column.levels or ()])[column.values]
        coded = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
        return coded if contrast is None else C(coded, contrast)


def _require_complete(code: str, values: Array, n: int) -> None:
    if len(values) != n:
        raise ValueError(
            f"The term {code!r} gives {len(values)} values for {n} analysed rows. "
            "Make it a column of the data."
        )
    bad = ~np.isfinite(values)
    if bad.any():
        raise ValueError(
            f"The term {code!r} is {listing(values[bad])} on {bad.reshape(n, -1).any(1).sum()} "
            "rows whose data is present. Change the transformation, or correct those rows."
        )


def without(design: Design, names: Iterable[str]) -> Design:
    """Apply ``drop_cols``."""
    names = list(names)
    if not names:
        return design
    keep = [j for j, name in enumerate(design.names) if name not in names]
    if not keep or not set(names) <= set(design.names):
        raise ValueError(
            f"`drop_cols` must name some, but not all, of {listing(design.names, 20)}; "
            f"it has {listing(names)}."
        )
    return Design(design.matrix[:, keep], tuple(design.names[j] for j in keep))
