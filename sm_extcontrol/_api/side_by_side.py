"""Several fitted results, such as endpoints or subgroups, side by side."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from .._input import arguments
from .._output.answer import answer_row
from .._output.plots.forest import drawing
from .._output.plots.forest.panels import estimate_row, panel, sizes
from .._output.text.choices import Choices
from .joint import JointResults
from .results import ExternalControlResults

Several = Mapping[Any, ExternalControlResults] | Iterable[ExternalControlResults]


def results_table(results: Several, alpha: float = 0.05) -> pd.DataFrame:
    """Put several fits in one table, with a row for each analysis and estimator.

    Parameters
    ----------
    results : dict or list of ExternalControlResults
        The fits, or a ``JointResults``. A dict's keys name the analyses. The fits in a list are
        named by their outcomes.
    alpha : float
        One minus the confidence level. There is no adjustment for multiplicity.

    Returns
    -------
    DataFrame
        The first columns are ``analysis``, ``outcome``,
        ``effect``, ``estimator``, the columns of ``summary_frame`` (where ratios are on the log
        scale), and each group's size. The other fields of :attr:`ExternalControlResults.answer`
        follow, each for the row's own estimator. The rows whose ``estimator`` is ``"combined"``
        are the answers.
    """
    rows = []
    for name, each in _named(results).items():
        fit = each._fit
        table = fit.effects(alpha).rename_axis("estimator").reset_index()
        about = {"analysis": name, "outcome": fit.description.outcome, "effect": fit.effect.name}
        counts = {f"n_{group}": n for group, n in fit.counts.items()}
        for row in table.to_dict("records"):
            rows.append(about | row | counts | answer_row(fit, alpha, row["estimator"]))
    return pd.DataFrame(rows)


def plot_results(
    results: Several,
    ax: Any = None,
    *,
    estimators: str | Iterable[str] = ("trial_only", "combined"),
    alpha: float = 0.05,
    labels: Mapping[Any, Any] | None = None,
    units: str | Mapping[Any, str] | None = None,
    decimals: int | Mapping[Any, int] | None = None,
    better: str | Mapping[Any, str] | None = None,
) -> Any:
    """Draw several results in a forest plot, with a panel for each unit.

    Parameters
    ----------
    results : dict or list of ExternalControlResults
        As in :func:`results_table`: fits of one kind of effect, or any ``JointResults``.
    ax : matplotlib.axes.Axes, optional
        The axes whose place the panels take. The default is a new figure.
    estimators : list of str
        The rows of ``params`` to show for each analysis.
    alpha : float
        One minus the confidence level: 0.05 gives 95% intervals.
    labels, units, decimals, better : optional
        As in :meth:`ExternalControlResults.report`. The last three can be dicts, by analysis.
        Differences share an axis only if they have the same outcome or the same unit.

    Returns
    -------
    matplotlib.figure.Figure
    """
    named, estimators = _named(results), arguments.several("estimators", estimators)
    fits = {name: each._fit for name, each in named.items()}
    effects = list(dict.fromkeys(fit.effect.name for fit in fits.values()))
    if len(effects) > 1 and not isinstance(results, JointResults):
        raise ValueError(
            f"`results` mixes the effects {effects}. Plot each kind apart, or put them in a "
            "JointResults."
        )
    studies = {name: each.model._study for name, each in named.items()}
    panels = []
    for group in Choices(labels, units, decimals, better).by_unit(fits, studies):
        rows, displays = [], list(group.values())
        for name, shown in group.items():
            label, table = shown.labels.column(str(name)), shown.fit.effects(alpha)
            rows.append(drawing.Row(label, style="heading", left=sizes(shown, displays)))
            for estimator in arguments.choices("estimators", estimators, list(table.index)):
                style = "answer" if estimator == "combined" else "randomization"
                row = table.loc[estimator]
                rows.append(estimate_row(shown, shown.method(estimator), row, alpha, style))
        panels.append(panel(displays, rows))
    return drawing.draw(panels, ax)


def _named(results: Several) -> dict[Any, ExternalControlResults]:
    """Check the results, and give them as a dict; those in a list are named by their outcomes."""
    given = results.values() if isinstance(results, Mapping) else results
    values = list(given) if isinstance(given, Iterable) else []
    if not values or not all(isinstance(each, ExternalControlResults) for each in values):
        raise ValueError(
            "`results` must be a dict or list of fitted results. Call fit() on each model. For a "
            "trial with interim looks, use its own summary_frame() and `adjusted` instead."
        )
    names = list(results) if isinstance(results, Mapping) else [r.model.endog_names for r in values]
    if len(set(names)) < len(names):
        raise ValueError("Some `results` share an outcome. Name them, by passing a dict.")
    return dict(zip(names, values, strict=True))
