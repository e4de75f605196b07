"""Every draw of a simulation, and their summaries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.effects import Effect
from .._common.errors import Failure
from .._common.notes import Note
from .._common.numbers import UNDEFINED
from .._common.options import Options
from .._equations.contrasts import COLUMNS
from .._plots import simulations
from .._text import wording
from .._text.hypothesis import hypothesis_text
from .._text.summary_layout import Summary, Table
from .rejections import SIDES, on_the_nulls_side, true_side

METRICS = ("bias", "variance", "mse", "coverage", "width", "power")
TAILS = tuple(f"reject_{side}" for side in SIDES)


class Draw(NamedTuple):
    rows: list[Array | Failure]  # by method
    sides: list[float]  # by method, the direction in which its test would reject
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
        effect: Effect,
        options: Options,
        alpha: float,
        seed: int,
        facts: Mapping[str, str | None],
    ) -> None:
        self.true_effect, self.reps, self.seed = true_effect, len(draws), seed
        self._options, self._alpha, self._facts = options, alpha, facts
        self._effect = effect
        values = np.full((len(draws), len(methods), len(COLUMNS)), np.nan)
        errors = np.full(values.shape[:2], None)
        sides = np.zeros(values.shape[:2])
        weights = np.full((len(draws), len(components)), np.nan)
        self._warnings: dict[str, list[str]] = {}
        for i, draw in enumerate(draws):
            if isinstance(draw, Failure):
                errors[i] = draw.message
                continue
            weights[i], sides[i] = draw.weights, draw.sides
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
        self._sides = pd.Series(sides.ravel())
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
            ``bias``, ``variance``, ``mse``, ``coverage``, the interval's mean ``width``,
            ``power``, ``reject_larger`` and ``reject_smaller``. The last two are the shares of
            draws in which the test concludes that the effect is larger, or smaller, than
            ``null``. ``power`` is the one in the true direction; when the truth equals
            ``null`` it is their sum, the type I error. Each has a Monte Carlo standard
            error, such as ``bias_mcse``. They describe the draws that were fitted;
            ``failed`` counts the others.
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
        rejects, sides = fitted["pvalue"] <= self._alpha, self._sides[fitted.index]
        true = true_side(self.true_effect, self._options.hypothesis)
        terms = {
            "bias": error,
            "variance": (error - error.mean()) ** 2 * (n / (n - 1) if n > 1 else np.nan),
            "mse": error**2,
            "coverage": covers.astype(float).where(width.notna()),
            "width": width,
            "power": rejects & (sides == true) if true else rejects,
        }
        tails = {f"reject_{name}": rejects & (sides == side) for name, side in SIDES.items()}
        return _means(terms) | {"failed": len(draws) - n} | _means(tails)

    def summary(self) -> Summary:
        """Summarize the simulation as text, HTML or LaTeX.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        options, table = self._options, self.summary_frame()
        level = wording.level(options.hypothesis.interval_alpha(self._alpha))
        failed = self.draws.loc[self.draws["error"].notna(), "draw"].nunique()
        facts = [
            ["Estimand:", self._effect.label, "Draws:", str(self.reps)],
            ["True value:", f"{self.true_effect:.6g}", "Failed draws:", str(failed)],
            ["Covariance Type:", options.cov_type, "Level:", level],
            ["Median lambda:", f"{self.lambda_.median():.3f}", "Seed:", str(self.seed)],
            *([f"{label}:", text] for label, text in self._facts.items() if text),
        ]
        if len(self.weights.columns) > 2:
            weights = ", ".join(f"{name} {w:.2f}" for name, w in self.weights.mean().items())
            facts.append(["Mean weights:", weights])
        notes = [note.text for note in self._failure_notes()]
        for texts in self._warnings.values():
            notes.append(f"{len(texts)} draws raised a warning such as: {texts[0]}")
        tables = [Table(facts, title="Simulation Results")]
        tables += [_with_errors(table, columns) for columns in (METRICS, TAILS)]
        lines = ["Monte Carlo standard errors are in parentheses.", *self._about_the_test(level)]
        return Summary(tables, lines, notes)

    def _about_the_test(self, level: str) -> list[str]:
        hypothesis, truth = self._options.hypothesis, self.true_effect
        test = hypothesis_text(hypothesis, self._effect)
        test += f" Its level is {self._alpha:g}."
        if hypothesis.one_sided:
            test += f" Coverage and width are those of the matching two-sided {level} interval."
        if not true_side(truth, hypothesis):
            value = "equals the null" if hypothesis.null else "is zero"
            return [test, f"The true effect {value}, so power is the type I error."]
        if on_the_nulls_side(truth, hypothesis):
            return [
                test,
                "The null hypothesis is true: power is 0, and every rejection is an error.",
            ]
        return [test, "Power counts only rejections in the true direction."]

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


def _means(terms: Mapping[str, pd.Series]) -> dict[str, float]:
    """Average each term over the draws, and give the Monte Carlo errors."""
    means = {name: values.astype(float).mean() for name, values in terms.items()}
    return means | {f"{name}_mcse": values.astype(float).sem() for name, values in terms.items()}


def _with_errors(table: pd.DataFrame, columns: Sequence[str]) -> Table:
    rows = []
    for name, row in table.iterrows():
        rows.append([str(name), *(_short(row[m], 3) for m in columns)])
        rows.append(["", *(f"({_short(row[f'{m}_mcse'], 2)})" for m in columns)])
    return Table(rows, ["", *columns])


def _short(value: float, digits: int) -> str:
    if np.isnan(value):
        return UNDEFINED
    return (
        f"{value:.3f}"
        if value == 0 or 10.0 ** (digits - 5) <= abs(value) < 100
        else f"{value:.{digits}g}"
    )
