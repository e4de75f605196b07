"""A design with interim looks, and the analysis of those so far."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._analyses.cumulative import LookData
from .._analyses.joint import Joint
from .._analyses.sequential import Looks, analyse_looks
from .._core.arrays import Array
from .._core.notes import warn
from .._input import arguments
from .._input.sequential import read_design
from .._output.plots.boundaries import plot_boundaries
from .._output.record import as_json, looks_record
from .._output.report.content import Request
from .._output.report.sequential import write_looks_report
from .._output.text.choices import Choices
from .._output.text.sequential import summarize_design, summarize_looks
from .._output.text.summary_layout import Summary
from .inherited import BaseResults
from .joint import match_subgroups, match_supporting


class SequentialDesign:
    """A one-sided group sequential design, which spends its type I error over the looks.

    Each look's own p-value is compared with a nominal level (Lan and DeMets 1983), so the
    design works with every endpoint and assumption.

    Parameters
    ----------
    information : list of float
        When each look is planned, the last included, for at most 10 looks. Give running totals of
        the trial's patients who have the outcome, such as ``[36, 72]``, or for a time to an event,
        of its events. Shares that end in 1, such as ``[0.5, 1]``, serve before the size is known.
    spending : {"obrien_fleming", "pocock"}, float or None
        The shape of the spending function. A number is Hwang, Shih and DeCani's gamma. With None,
        the interim looks are for futility alone, and the last look has the level ``alpha``.
    alpha : float
        The one-sided type I error, over all the looks.
    futility : list of float, optional
        For each look but the last, the one-sided p-value above which the trial may stop, or None.
        It is not binding, so it changes no level.

    Examples
    --------
    >>> from sm_extcontrol import SequentialDesign
    >>> design = SequentialDesign([0.5, 1])
    >>> design.levels.round(4).tolist()
    [0.0015, 0.0245]
    >>> round(design.inflation(0.8), 3), round(design.expected_size(0.8), 3)
    (1.004, 0.921)
    """

    def __init__(
        self,
        information: Iterable[float],
        spending: str | float | None = "obrien_fleming",
        alpha: float = 0.025,
        futility: Iterable[float | None] | float | None = None,
    ) -> None:
        self._design = read_design(information, spending, alpha, futility)

    @property
    def levels(self) -> Array:
        """Each look's nominal one-sided level, if the information is as planned."""
        return self._design.levels

    def inflation(self, power: float) -> float:
        """Give the largest size, over that of a fixed design with the same power.

        Parameters
        ----------
        power : float
            Such as 0.8. It counts a trial that meets the rule for futility as stopped.

        Returns
        -------
        float
        """
        return self._design.inflation(self._power(power))

    def expected_size(self, power: float) -> float:
        """Give the mean size at the stop, over a fixed design's, under the effect planned for.

        Parameters
        ----------
        power : float
            As in :meth:`inflation`.

        Returns
        -------
        float
        """
        return self._design.expected_size(self._power(power))

    def summary(self, *, title: str | None = None) -> Summary:
        """Summarize the levels and the sizes as text, HTML or LaTeX.

        Parameters
        ----------
        title : str, optional
            The title.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarize_design(self._design, title)

    def plot(self, ax: Any = None) -> Any:
        """Plot the boundaries as normal scores, each marked with its level.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_boundaries(self._design, ax)

    def analyse(self, fits: Any, information: Iterable[float] | None = None) -> "SequentialResults":
        """Judge the looks so far. No look's level depends on a later one.

        Parameters
        ----------
        fits : list of ExternalControlResults
            A one-sided fit for each look so far, in order, each of all the data at that time.
            Loaded fits serve, with or without their data.
        information : list of float, optional
            What each look reached, in the design's unit: counts, or shares of the total that was
            planned. An earlier look must keep the value that it had at the time. By default, a
            design in counts spends by the fits' counts, and one in shares spends as planned.

        Returns
        -------
        SequentialResults
        """
        results = _read_fits(fits)
        data = [LookData(each._fit, each.model._sha256, each.model._study) for each in results]
        trial = analyse_looks(self._design, data, information)
        warn(trial.notes)
        return SequentialResults(trial, results)

    def _power(self, power: Any) -> float:
        return arguments.number("power", power, self._design.alpha, 1)

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return SequentialDesign, tuple(self._design.plain().values())

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self._design.plain().items())
        return f"SequentialDesign({given})"


class SequentialResults:
    """The looks so far, as :meth:`SequentialDesign.analyse` returns them."""

    def __init__(self, trial: Looks, results: Sequence[Any]) -> None:
        self._trial, self._results = trial, list(results)

    @property
    def decision(self) -> str:
        """One of "reject", "continue", "futile" and "not rejected". A rejection is final."""
        return self._trial.deciding.decision

    @property
    def adjusted(self) -> pd.Series | None:
        """The result once the trial has ended, allowing for the looks; None while it continues.

        A Series of the median-unbiased ``estimate``, ``ci_lower`` and ``ci_upper`` (two-sided, with
        the design's ``alpha`` in each tail), and the one-sided ``pvalue``. They use the stagewise
        ordering. A ratio is given as its logarithm, as in a fit's ``params``. If the decision is
        "futile", they apply only if the trial does stop.
        """
        adjusted = self._trial.adjusted
        return adjusted and pd.Series(adjusted._asdict(), dtype=float, name="adjusted")

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the looks, numbered from 1.

        Returns
        -------
        DataFrame
            ``patients`` or ``events``; ``information``, the share of the plan; the nominal
            ``level``; the columns of a fit's ``summary_frame``, with the repeated interval and
            with ratios on the log scale; that look's ``decision``; and, where the trial can go on,
            the ``conditional_power`` under the trend so far.
        """
        return self._trial.table()

    def summary(self, *, title: str | None = None) -> Summary:
        """Summarize as text, HTML or LaTeX, with ratios on their natural scale.

        Parameters
        ----------
        title : str, optional
            The title.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarize_looks(self._trial, title)

    def plot(self, ax: Any = None) -> Any:
        """Plot the trial's path between the boundaries, as normal scores.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_boundaries(self._trial.design, ax, self._trial)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        sections: str | Iterable[str] | None = None,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[str, str] | None = None,
        decimals: int | None = None,
        better: str | None = None,
        population: str | None = None,
        estimand: Mapping[str, str] | None = None,
        baseline: Any = None,
        subgroups: Any = None,
        supporting: Mapping[str, Any] | None = None,
        justification: str | None = None,
        template: str | PathLike[str] | None = None,
        **unknown: Any,
    ) -> Path:
        """Write a report of the design's verdict, the looks, and the data at the deciding look.

        The deciding look is the first that rejected, or else the latest.

        Parameters
        ----------
        path : str or path
            Ends in ``.docx``, ``.html``, ``.md`` or ``.tex``.
        title, labels, units, decimals, better, population, estimand, justification, template
            As in :meth:`ExternalControlResults.report`.
        sections : str or list of str, optional
            As there. "result" includes the looks. "drift" and "missing" appear only on request,
            and repeat the deciding look's test at its nominal level.
        baseline, subgroups, supporting
            As there, for the deciding look's data. Subgroups and supporting analyses are
            descriptive, and do not allow for the looks.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        if "alpha" in unknown:
            raise ValueError("The design sets the level of a sequential report. Remove `alpha`.")
        arguments.no_others(self.report, unknown)
        trial, deciding = self._trial, self._results[self._trial.deciding.number - 1]
        joint = Joint.of_one(deciding._fit)
        request = Request(
            path,
            title,
            sections,
            2 * trial.design.alpha,
            Choices(labels, units, decimals, better),
            population,
            estimand,
            baseline,
            justification=justification,
            supporting=match_supporting(joint, supporting),
            template=template,
        )
        try:
            by_subgroup = match_subgroups(joint, subgroups)
        except ValueError:
            raise ValueError(
                f"`subgroups` must be what subgroups() returned for the fit of look "
                f"{trial.deciding.number}, which is the look that this report describes."
            ) from None
        return write_looks_report(request, trial, deciding._material, by_subgroup.get(""))

    def to_dict(self) -> dict[str, Any]:
        """Give the design, the decision and each look with its fit's record, in plain types.

        Returns
        -------
        dict
        """
        return looks_record(self._trial)

    def to_json(self, path: str | PathLike[str] | None = None) -> str:
        """Give :meth:`to_dict` as strict JSON.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.

        Returns
        -------
        str
        """
        return as_json(self.to_dict(), path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _read_fits(fits: Any) -> list[Any]:
    results = [fits] if isinstance(fits, BaseResults) else fits
    if not (
        isinstance(results, list | tuple)
        and results
        and all(isinstance(each, BaseResults) for each in results)
    ):
        raise ValueError(
            "`fits` must be a list of fitted results, one for each look so far, in order. Call "
            "fit() on each."
        )
    return list(results)
