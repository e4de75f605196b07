"""Every draw of a simulation, and their summaries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.effects import EFFECTS
from .._common.notes import Failure, Note
from .._common.options import Options
from .._equations.contrasts import COLUMNS
from .._plots import simulations
from .._text import wording
from .._text.summary_layout import Summary, Table

METRICS = ("bias", "variance", "mse", "coverage", "width", "power")


class Draw(NamedTuple):
    rows: list[Array | Failure]  # by method
    weights: Array
    warnings: Mapping[Any, str]  # one text for each kind


class SimulationResults:
    """The results of :func:`simulate`.

    Attributes
    ----------
    draws : DataFrame
        A row for each ``draw`` and ``method``, with the columns of a fit's
        ``summary_frame``. A failed one has NaN there, and the reason in ``error``.
    weights : DataFrame
        Each draw's weights on the components of ``combined``.
    true_effect : float
        The truth that bias and coverage refer to.
    reps : int
        The number of draws.
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    def __init__(
        self,
        draws: Sequence[Draw | Failure],
        methods: tuple[str, ...],
        components: tuple[str, ...],
        true_effect: float,
        options: Options,
        alpha: float,
        seed: int,
        facts: Mapping[str, str | None],
    ) -> None:
        self.true_effect, self.reps, self.seed = true_effect, len(draws), seed
        self._options, self._alpha, self._facts = options, alpha, facts
        values = np.full((len(draws), len(methods), len(COLUMNS)), np.nan)
        errors = np.full(values.shape[:2], None)
        weights = np.full((len(draws), len(components)), np.nan)
        self._warnings: dict[str, list[str]] = {}
        for i, draw in enumerate(draws):
            if isinstance(draw, Failure):
                errors[i] = draw.message
                continue
            weights[i] = draw.weights
            for kind, text in draw.warnings.items():
                self._warnings.setdefault(kind, []).append(text)
            for k, row in enumerate(draw.rows):
                if isinstance(row, Failure):
                    errors[i, k] = row.message
                else:
                    values[i, k] = row
        index = pd.MultiIndex.from_product([range(len(draws)), methods], names=["draw", "method"])
        table = pd.DataFrame(values.reshape(-1, len(COLUMNS)), index, list(COLUMNS))
        self.draws = table.assign(error=errors.ravel()).reset_index()
        self.weights = pd.DataFrame(weights, columns=list(components)).rename_axis("draw")

    @property
    def lambda_(self) -> pd.Series:
        """Each draw's weight on ``optimized``."""
        return self.weights["optimized"].rename("lambda")

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate each method's operating characteristics.

        Returns
        -------
        DataFrame
            ``bias``, ``variance``, ``mse``, ``coverage``, the interval's mean ``width`` and
            ``power``, which is the type I error when the true effect is zero. Each has a
            Monte Carlo standard error, such as ``bias_mcse``. They describe the draws that
            were fitted; ``failed`` counts the others.
        """
        by_method = self.draws.groupby("method", sort=False)
        return pd.DataFrame(
            [self._metrics(draws) for _, draws in by_method], self.draws["method"].unique().tolist()
        )

    def _metrics(self, draws: pd.DataFrame) -> dict[str, float]:
        fitted = draws[draws["error"].isna()]
        n, error = len(fitted), fitted["estimate"] - self.true_effect
        width = fitted["ci_upper"] - fitted["ci_lower"]
        covers = (fitted["ci_lower"] <= self.true_effect) & (self.true_effect <= fitted["ci_upper"])
        terms = {
            "bias": error,
            "variance": (error - error.mean()) ** 2 * (n / (n - 1) if n > 1 else np.nan),
            "mse": error**2,
            "coverage": covers.astype(float).where(width.notna()),
            "width": width,
            "power": (fitted["pvalue"] <= self._alpha).astype(float),
        }
        errors = {f"{name}_mcse": values.sem() for name, values in terms.items()}
        return {name: v.mean() for name, v in terms.items()} | errors | {"failed": len(draws) - n}

    def summary(self) -> Summary:
        """Summarize the simulation as text, HTML or LaTeX.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        options, table = self._options, self.summary_frame()
        failed = self.draws.loc[self.draws["error"].notna(), "draw"].nunique()
        facts = [
            ["Estimand:", EFFECTS[options.effect].label, "Draws:", str(self.reps)],
            ["True value:", f"{self.true_effect:.6g}", "Failed draws:", str(failed)],
            ["Covariance Type:", options.cov_type, "Level:", wording.level(self._alpha)],
            ["Median lambda:", f"{self.lambda_.median():.3f}", "Seed:", str(self.seed)],
            *([f"{label}:", text] for label, text in self._facts.items() if text),
        ]
        rows = []
        for name, row in table.iterrows():
            rows.append([str(name), *(_short(row[m], 3) for m in METRICS)])
            rows.append(["", *(f"({_short(row[f'{m}_mcse'], 2)})" for m in METRICS)])
        notes = [note.text for note in self._failure_notes()]
        for texts in self._warnings.values():
            notes.append(f"{len(texts)} draws raised a warning such as: {texts[0]}")
        lines = ["Monte Carlo standard errors are in parentheses."]
        lines += ["The true effect is zero, so power is the type I error."] * (
            self.true_effect == 0
        )
        tables = [Table(facts, title="Simulation Results"), Table(rows, ["", *METRICS])]
        return Summary(tables, lines, notes)

    def plot_lambda(self, ax: Any = None) -> Any:
        """Plot the distribution of lambda.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return simulations.lambda_histogram(self.lambda_.dropna().to_numpy(), ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _failure_notes(self) -> list[Note]:
        failed = self.draws[self.draws["error"].notna()]
        if failed.empty:
            return []
        counts = ", ".join(f"{name} {n}" for name, n in Counter(failed["method"]).items())
        commonest = Counter(failed["error"]).most_common(1)[0][0]
        text = f"Of {self.reps} draws, some failed and are left out of the figures ({counts})."
        return [Note("inference", f"{text} The commonest cause: {commonest}")]


def _short(value: float, digits: int) -> str:
    if np.isnan(value):
        return wording.UNDEFINED
    return (
        f"{value:.3f}"
        if value == 0 or 10.0 ** (digits - 5) <= abs(value) < 100
        else f"{value:.{digits}g}"
    )
