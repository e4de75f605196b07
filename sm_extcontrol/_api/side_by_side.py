"""Several fitted results, such as endpoints or subgroups, side by side."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from .._input import arguments
from .._plots import forest
from .._text import wording
from .._text.fit_summary import effect_rounding
from .results import ExternalControlResults

Several = Mapping[Any, ExternalControlResults] | Iterable[ExternalControlResults]


def results_table(results: Several, alpha: float = 0.05) -> pd.DataFrame:
    """Put several results in one tidy table.

    Parameters
    ----------
    results : dict or list of ExternalControlResults
        A dict's keys name the analyses; a list's are named by their outcomes.
    alpha : float
        One less the confidence level. There is no adjustment for multiplicity.

    Returns
    -------
    DataFrame
        A row for each analysis and estimator: ``analysis``, ``outcome``, ``effect``,
        ``estimator``, the columns of ``summary_frame``, and each group's size.
    """
    tables = []
    for name, each in _named(results).items():
        fit = each._fit
        table = fit.effects(alpha).rename_axis("estimator").reset_index()
        about = {"analysis": name, "outcome": fit.description.outcome, "effect": fit.effect.name}
        counts = {f"n_{group}": n for group, n in fit.counts.items()}
        tables.append(pd.DataFrame([about | row | counts for row in table.to_dict("records")]))
    return pd.concat(tables, ignore_index=True)


def plot_results(
    results: Several,
    ax: Any = None,
    *,
    estimators: str | Iterable[str] = ("trial_only", "combined"),
    alpha: float = 0.05,
) -> Any:
    """Draw several results of one kind of effect in a forest plot.

    Parameters
    ----------
    results : dict or list of ExternalControlResults
        As in :func:`results_table`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    estimators : list of str
        The rows of ``params`` to show for each analysis.
    alpha : float
        One less the confidence level.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits = {name: each._fit for name, each in _named(results).items()}
    effects = {fit.effect.name: fit.effect for fit in fits.values()}
    if len(effects) > 1:
        raise ValueError(f"`results` mixes the effects {list(effects)}. Plot each kind apart.")
    rows, estimators = [], arguments.several("estimators", estimators)
    for name, fit in fits.items():
        rows.append(forest.Row(str(name)))
        for estimator in arguments.choices("estimators", estimators, fit.estimates.names):
            values = forest.interval(fit.effects(alpha), estimator, fit.effect)
            style = "answer" if estimator == "combined" else "randomization"
            rows.append(forest.Row(wording.METHODS[estimator], values, style, effect_rounding(fit)))
    return forest.draw(rows, fit.effect, alpha, ax, None)


def _named(results: Several) -> dict[Any, ExternalControlResults]:
    given = results.values() if isinstance(results, Mapping) else results
    values = list(given) if isinstance(given, Iterable) else []
    if not values or not all(isinstance(each, ExternalControlResults) for each in values):
        raise ValueError("`results` must be a dict or list of fitted results. Call fit() on each.")
    names = list(results) if isinstance(results, Mapping) else [r.model.endog_names for r in values]
    if len(set(names)) < len(names):
        raise ValueError("Some `results` share an outcome. Name them, by passing a dict.")
    return dict(zip(names, values, strict=True))
