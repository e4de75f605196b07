"""What ``drift_sensitivity`` and ``tipping_point`` return."""

from typing import Any

import numpy as np
import pandas as pd

from .._analyses.drift import BoundGrid
from .._analyses.tipping import ShiftGrid
from .._core.numbers import share
from .._output.plots.sensitivity import drift_sensitivity, tipping


class DriftSensitivity:
    """How the answer depends on the bound on drift.

    Attributes
    ----------
    rejecting : list of (float, float)
        The ranges of ``max_drift`` at which the test rejects, on the scale of ``params``. The list
        is empty if the test never rejects. A range ends at infinity if ``robust`` itself rejects.
    """

    def __init__(self, grid: BoundGrid) -> None:
        self._grid, self.rejecting = grid, list(grid.rejecting)

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the answer at each bound.

        Returns
        -------
        DataFrame
            A row for each ``max_drift``, with the external mean's ``weight``, the columns of
            the fit's ``summary_frame`` for ``combined``, and whether the test ``rejects``.
        """
        return self._grid.table.copy()

    def plot(self, ax: Any = None) -> Any:
        """Plot the estimate and its interval against the bound.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return drift_sensitivity(self._grid, ax)

    def __repr__(self) -> str:
        opening = f"At the {self._grid.level:g} level, the test"
        if not self.rejecting:
            return f"{opening} does not reject, whatever max_drift is."
        if self.rejecting == [(0.0, np.inf)]:
            return f"{opening} rejects, whatever max_drift is."
        ranges = [
            f"from {low:.3g} to {high:.3g}" if np.isfinite(high) else f"of {low:.3g} or more"
            for low, high in self.rejecting
        ]
        scale = ", on the log scale" if self._grid.effect.ratio_label else ""
        return f"{opening} rejects with a max_drift {', or '.join(ranges)}{scale}."


class TippingPoint:
    """How far the missing outcomes must depart from the analysis to change its conclusion.

    A shift is added to every missing outcome of an arm, on the outcome's own scale. With
    ``discontinued``, it is added only to the missing outcomes that are marked as off treatment.

    Attributes
    ----------
    shift : Series
        For the ``treated`` and the ``control`` arm, the smallest shift of that arm alone
        that changes the conclusion. It is NaN if no possible shift does.
    """

    def __init__(self, grid: ShiftGrid) -> None:
        self._grid, self.shift = grid, grid.tipping.copy()

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the answer at each pair of shifts.

        Returns
        -------
        DataFrame
            A row for each ``shift_treated`` and ``shift_control``, with the columns of the
            fit's ``summary_frame`` for ``combined``, and whether the test ``rejects``.
        """
        return self._grid.table.copy()

    def plot(self, ax: Any = None) -> Any:
        """Plot the p-values over the grid.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return tipping(self._grid, ax)

    def __repr__(self) -> str:
        grid = self._grid
        verb = "rejects" if grid.rejects else "does not reject"
        lines = [f"As analysed, the test {verb} at the {grid.level:g} level."]
        for arm, shift in grid.tipping.items():
            change = "no shift changes that"
            if np.isfinite(shift) and grid.rejects:
                change = f"a shift of {shift:+.3g} changes that"
            elif np.isfinite(shift):
                side = "above" if grid.above[arm] else "below"
                change = f"at a shift of {shift:+.3g} it rejects, with the effect {side} the null"
            shifted = f"{share(grid.missing[arm], 0)} of outcomes shifted"
            lines.append(f"{str(arm).title()} arm ({shifted}): {change}.")
        return "\n".join([*lines, *(note.text for note in grid.notes)])
