"""Encode new rows exactly as the outcome formula encoded the fitted ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.notes import listing
from .columns import Column, any_missing
from .encoding import Encoder, without
from .formula import Formula, find_columns, uses
from .study import Study


@dataclass(frozen=True, eq=False)
class Predictor:
    """The outcome formula with everything that it learned from the data."""

    formula: Formula
    encoder: Encoder
    numeric: dict[str, bool]  # each variable, and whether it is numeric
    drop_cols: tuple[str, ...]
    lost: tuple[str, ...] = ()  # Python names and terms that saving could not keep

    @classmethod
    def of(
        cls,
        formula: Formula,
        encoder: Encoder,
        variables: Mapping[str, Column],
        drop_cols: tuple[str, ...],
    ) -> "Predictor":
        codes = formula.factors
        used = [use for code in codes for use in uses(code)]
        numeric = {
            use.name: variables[use.name].levels is None
            for use in used
            if use.name in variables and not use.called
        }
        names = {use.name for use in used if use.called or use.name not in numeric}
        kept = Encoder(
            {name: value for name, value in encoder.namespace.items() if name in names},
            {code: encoder.levels[code] for code in codes},
            {code: state for code, state in encoder.transforms.items() if code in codes},
        )
        return cls(formula, kept, numeric, drop_cols)

    def recovered(self, namespace: Mapping[str, Any], study: Study | None) -> "Predictor":
        """Take the names that saving lost from ``namespace``, checked against the fit."""
        if absent := [name for name in self.lost if name not in namespace]:
            raise ValueError(
                f"The formula uses {listing(absent)}, which could not be saved. Define it "
                "again before calling predict, or pass the model matrix with transform=False."
            )
        names = {**self.encoder.namespace, **{name: namespace[name] for name in self.lost}}
        found = replace(self, encoder=replace(self.encoder, namespace=names), lost=())
        if study is not None and study.variables is not None:
            again = found.encode(study.variables, study.sample.n)[study.order]
            fitted = study.sample.outcome.matrix
            if again.shape != fitted.shape or not np.allclose(again, fitted, 1e-9, 0):
                raise ValueError(
                    f"{listing(self.lost)} now gives other values than in the fit. "
                    "Define it as it was then."
                )
        return found

    def matrix(self, frame: pd.DataFrame, width: int) -> Array:
        """Encode ``frame``; a row with a missing covariate is all NaN."""
        columns = find_columns(self.formula.factors, frame, self.encoder.namespace)
        complete = ~any_missing((column.missing for column in columns.values()), len(frame))
        for name, column in columns.items():
            column = column.take(complete)
            if self.numeric.get(name) and column.levels is not None:
                column = Column(column.name, column.numbers())
            columns[name] = column
        out = np.full((len(frame), width), np.nan)
        if complete.any():
            out[complete] = self.encode(columns, int(complete.sum()))
        return out

    def encode(self, columns: Mapping[str, Column], n: int) -> Array:
        values = self.encoder.factors(self.formula.factors, columns, n)
        return without(
            self.encoder.design("formula", self.formula, values, n), self.drop_cols
        ).matrix
