"""Covariates that some analysed patients lack, because a term has filled them in."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..columns import Column
from ..expressions.factors import Factor
from ..expressions.table import Table
from ..expressions.variables import Memory, find_labels, read_variable
from ..groups import EXTERNAL, Selection
from .specification import Specification


def incomplete_columns(
    spec: Specification,
    table: Table,
    selection: Selection,
    factors: Iterable[Factor],
    memory: Memory,
) -> tuple[dict[str, Column], dict[str, int]]:
    """Give those columns on the analysed patients, and how many patients lack each.

    ``factors`` are already on those patients. A column of ``trial_terms`` is missing on the
    external rows, which are not counted.
    """
    columns = {c.name: c for factor in factors for c in factor.columns.values() if c.missing.any()}
    counts = {name: int(column.missing.sum()) for name, column in columns.items()}
    if spec.trial_terms is not None:
        in_trial, wanted = selection.group < EXTERNAL, np.zeros(len(table), bool)
        wanted[selection.rows[in_trial]] = True
        trial = table.only(wanted)
        for code in spec.trial_factors:
            for label in find_labels(code, table.frame, spec.namespace).values():
                column = read_variable(trial, label, memory)
                if column.missing.any() and column.name not in columns:
                    values = np.full(len(in_trial), np.nan if column.levels is None else -1)
                    values[in_trial] = column.values
                    columns[column.name] = replace(column, values=values)
                    counts[column.name] = int(column.missing.sum())
    # Text with many values could name patients, so it is only counted.
    return {name: c for name, c in columns.items() if c.has_few_levels}, counts
