"""What ``drift_sensitivity`` returns."""

from typing import Any

import numpy as np
import pandas as pd

from .._plots.drift import drift_sensitivity
from .._tables.drift import BoundGrid


class DriftSensitivity:
    """How the answer depends on the bound on drift.

    Attributes
    ----------
    rejecting : list of (float, float)
        The ranges of ``max_drift`` at which the test rejects, on the scale of ``params``. It is
        empty if there are none. A range ends at infinity if ``robust`` itself rejects.
    """

    def __init__(self, grid: BoundGrid) -> None:
        self._grid, self.rejecting = grid, list(grid.rejecting)

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the bounds.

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
            Where to draw.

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
