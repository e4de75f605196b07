"""Plots of the diagnostics."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..._analyses.balance import Overlap
from ..._analyses.fit import SummaryLevelFit
from ..._core.numbers import number
from ..._input.study import LabelledStudy
from ..text import escape, wording
from ..text.display import Display
from ..text.terms import columns_in, filling
from . import canvas

_MOST_VARIABLES = 30
_SMALLEST_PROBABILITY = 1e-6


def overlap(fitted: Overlap, ax: Any) -> Any:
    """Draw each source's histogram on the logit scale, where the tails can be seen."""
    ax, table = canvas.axes(ax, 2.6), fitted.probabilities
    edge = _SMALLEST_PROBABILITY
    x = logit(np.clip(table["probability"].to_numpy(), edge, 1 - edge))
    low, high = min(x.min(), x.mean() - 0.3), max(x.max(), x.mean() + 0.3)
    bins = np.linspace(low - 1e-9, high + 1e-9, int(np.clip(np.sqrt(len(x)) * 1.3, 10, 36)))
    for source, label, style in (
        ("trial", "Trial controls", {"color": canvas.BLUE, "fill": True, "alpha": 0.45}),
        ("external", "External controls", {"color": canvas.ORANGE, "linewidth": 2}),
    ):
        own = x[table["source"].to_numpy() == source]
        share = 100 * np.histogram(own, bins)[0] / len(own)
        ax.stairs(share, bins, label=f"{label} (n = {len(own):,})", **style)
    ticks = _probability_ticks(low, high)
    ax.set_xticks(logit(ticks), [np.format_float_positional(t, 6, trim="-") for t in ticks])
    scale = "logit scale"
    if np.abs(x).max() > logit(1 - edge) - 1e-6:
        scale += "; extremes are drawn at the edge"
    ax.set_xlabel(f"Probability of being in the trial ({scale})")
    ax.set_ylabel("Share of the source (%)")
    canvas.legend_above(ax)
    return ax.figure


def _probability_ticks(low: float, high: float) -> list[float]:
    """Pick round probabilities, roundest first, that are not too close together."""
    tails = [0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 0.3, 0.2, 0.4, 0.05, 0.02]
    finer = [float(f"{expit(x):.2g}") for x in np.linspace(low, high, 9)]
    ticks: list[float] = []
    for p in (0.5, *(p for tail in tails for p in (tail, 1 - tail)), *finer):
        apart = all(abs(logit(p) - logit(other)) > (high - low) / 8 for other in ticks)
        if low <= logit(p) <= high and apart and (p not in finer or len(ticks) < 3):
            ticks.append(p)
    return sorted(ticks)


def relabelled(table: pd.DataFrame, study: LabelledStudy, shown: Display) -> pd.DataFrame:
    """Name the rows of ``balance`` in the user's words, and leave out a column's imputed copy."""
    names: list[str] = []
    copies: list[int] = []
    for column in study.covariates():
        name, first, sources = shown.term(column.name), len(names), set(columns_in(column.name))
        incomplete = study.incomplete.keys() & sources - {column.name}
        imputed = {each for each in incomplete if filling(column.name, each) is not None}
        if imputed:
            name += ", imputed"
        if column.levels is not None or column.declared:
            levels = column.factor().levels or ()
            names += [f"{name}: {shown.level(column, level)}" for level in levels]
        elif table["binary"].iloc[len(names)] and (one := shown.labels.level(column.name, 1)):
            names.append(f"{name}: {one}")
        else:
            names.append(name)
        if imputed and imputed == sources:
            copies += range(first, len(names))
    return table.set_axis(pd.Index(names, dtype=object))[~np.isin(range(len(names)), copies)]


def balance(table: pd.DataFrame, ax: Any) -> Any:
    """Draw each variable's standardized difference before and after weighting."""
    if table["smd_before"].isna().all():
        raise ValueError("A balance plot needs covariates and external controls. Add them.")
    table = table.dropna(subset="smd_before")  # what only the trial measured
    largest = np.argsort(-table["smd_before"].abs().to_numpy(), kind="stable")
    shown = table.iloc[largest[:_MOST_VARIABLES]]
    ax = canvas.axes(ax, 1.3 + 0.22 * len(shown))
    y, values = np.arange(len(shown)), shown[["smd_before", "smd_after"]].to_numpy()
    finite = np.isfinite(values).all(1)
    before, after = values[finite].T
    ax.axvspan(-0.1, 0.1, color="0.92", zorder=0, label="Within 0.1")
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    ax.hlines(y[finite], before, after, color="0.6", linewidth=1)
    ax.plot(before, y[finite], "s", color=canvas.ORANGE, mfc="white", label="Before weighting")
    ax.plot(after, y[finite], "o", color=canvas.BLUE, markersize=5, label="After weighting")
    labels = [
        escape.matplotlib(name if len(name) <= 36 else f"{name[:16]}...{name[-17:]}")
        + ("" if ok else " (no overlap)")
        for name, ok in zip(shown.index, finite, strict=True)
    ]
    ax.set_yticks(y, labels, fontsize=9)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=7)
    ax.use_sticky_edges = False
    axis = "Standardized difference, trial minus external controls"
    if len(shown) < len(table):
        axis += f" (the largest {len(shown)} of {len(table)})"
    ax.set_xlabel(textwrap.fill(axis, 56))
    canvas.legend_above(ax)
    return ax.figure


def weights(fit: SummaryLevelFit, ax: Any) -> Any:
    """Plot the estimators' weights: bars for three or more, or the variance curve for two."""
    return _weight_bars(fit, ax) if len(fit.weights) > 2 else _variance_curve(fit, ax)


def _weight_bars(fit: SummaryLevelFit, ax: Any) -> Any:
    ax, values = canvas.axes(ax, 0.8 + 0.3 * len(fit.weights)), list(fit.weights.values())
    bars = ax.barh([wording.METHODS[name] for name in fit.weights], values, 0.6, color=canvas.BLUE)
    ax.bar_label(bars, [number(value, 3) for value in values], padding=4, fontsize=9)
    ax.set_xlim(0, 1.1)
    ax.invert_yaxis()
    ax.set_xlabel(f"Weight in the {'robust' if Display(fit).borrows else 'combined'} estimate")
    return ax.figure


def _variance_curve(fit: SummaryLevelFit, ax: Any) -> Any:
    """Plot the combined estimator's variance against lambda, the weight on ``optimized``."""
    estimates, chosen, ax = fit.estimates, fit.weights["optimized"], canvas.axes(ax, 3.2)
    grid = np.linspace(min(chosen, 0) - 0.25, max(chosen, 1) + 0.25, 200)
    mixes = np.column_stack([1 - grid, grid])

    def relative_variance(weights: Any, cov: Any) -> Any:
        return 100 * np.sum(weights @ cov * weights, axis=-1) / cov[0, 0]

    curve = "Plain sandwich variance, which chooses lambda"
    ax.plot(grid, relative_variance(mixes, estimates.weight_cov), color=canvas.BLUE, label=curve)
    least = relative_variance(estimates.weights, estimates.weight_cov)
    ax.plot(chosen, least, "D", color="black", label=f"Chosen lambda = {chosen:.3f}")
    if abs(100 * (1 + fit.variance_change) - least) > 1e-6:
        style = {"color": canvas.ORANGE, "mfc": "white", "zorder": 1, "markersize": 9}
        label = "Variance as reported"
        ax.plot(chosen, 100 * (1 + fit.variance_change), "s", label=label, **style)
    for end in (0, 1):
        ax.axvline(end, color=canvas.GREY, linewidth=0.8, linestyle=":")
    # A flat curve must look flat, not be magnified into a gain.
    low, high = ax.get_ylim()
    ax.set_ylim(max(min(low - 1, 95), 0), max(high, 105))
    ax.set_xlabel("Lambda (0 is trial-only, 1 is optimized)")
    ax.set_ylabel("Variance (% of trial-only)")
    canvas.legend_above(ax)
    return ax.figure
