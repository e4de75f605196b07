"""How files of formats 1 and 2 read digits, which their coefficients depend on."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..._common.arrays import Mask
from .operations import Function, Operations
from .rows import Rows, each_rows


class EarlierOperations(Operations):
    """Serves only ``predict`` on those files. Digits and integers were floats if possible."""

    def arithmetic(self, function: Function, operands: list[Any], joins: bool) -> Any:
        numbers = self._numbers(operands)
        text = any(isinstance(x, str) or getattr(x, "kind", "") == "T" for x in numbers)
        return super().arithmetic(function, operands if text else numbers, joins=True)

    def choose(self, name: str, function: Function, args: list[Any], foreseen: Mask) -> Any:
        return super().choose(name, function, args, np.zeros_like(foreseen))

    def custom(self, function: Function, args: list[Any], cells: bool = False) -> Any:
        try:
            floats = each_rows(self._numbers(args), Rows.for_numpy)
            result = super().custom(function, floats, cells)
        except Exception:
            return super().custom(function, args, cells)
        if isinstance(result, Rows) and result.constant:
            with suppress(Exception):
                stored = super().custom(function, args, cells)
                return result if stored.constant else stored
        return result

    def _require_matchable(self, rows: Rows, keys: list[Any]) -> None:
        """A comparison that never matched in the fit must not block its predictions."""
