"""Design questions: power over a grid, and the smallest trial that is enough."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._common.notes import Note
from .._common.warning_classes import warn
from .._input import arguments
from .._plots import simulations
from .scenario import PlannedScenario
from .simulate import Job

_METHODS = ("trial_only", "combined")
_RATES = ["power", "power_mcse", "type1_error", "type1_error_mcse", "failed"]


class PowerGrid:
    """The results of :func:`power_grid`.

    Attributes
    ----------
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    def __init__(self, table: pd.DataFrame, alpha: float, seed: int) -> None:
        self._table, self._alpha, self.seed = table, alpha, seed

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the grid.

        Returns
        -------
        DataFrame
            A row for each ``n_trial``, ``allocation``, ``drift`` and ``method``, with
            ``power``, ``type1_error``, their Monte Carlo errors, and the ``failed`` draws.
        """
        return self._table.copy()

    def plot_power(self, ax: Any = None, *, x: str | None = None) -> Any:
        """Plot power, with two Monte Carlo errors either side.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        x : {"n_trial", "allocation", "drift"}, optional
            The horizontal axis. The default is the one with most values.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return simulations.rates(self._table, "power", x, self._alpha, ax)

    def plot_type1_error(self, ax: Any = None, *, x: str | None = None) -> Any:
        """Plot the type I error against its nominal level.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        x : {"n_trial", "allocation", "drift"}, optional
            The horizontal axis. The default is the one with most values.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return simulations.rates(self._table, "type1_error", x, self._alpha, ax)

    def __repr__(self) -> str:
        return self._table.round(3).to_string(index=False)


class _Trials:
    """Simulates variations of one scenario from one seed, so that they compare closely."""

    def __init__(self, job: Job, reps: int, rng: Any, n_jobs: Any, progress: bool | None) -> None:
        if not isinstance(job.scenario, PlannedScenario):
            raise ValueError(
                "`scenario` must be a PaperScenario or ExternalDataScenario, whose size can be "
                "varied. For a CustomScenario, call simulate once for each design."
            )
        if job.options.effect == "control_mean":
            raise ValueError("effect='control_mean' has no power. Choose a treatment effect.")
        self.job, self.scenario, self.seed = job, job.scenario, arguments.seed(rng)
        self.notes: list[Note] = []
        self._arguments = (reps, self.seed, n_jobs, progress)
        self.rejections = cache(self._rejections)

    def _rejections(self, **changes: Any) -> pd.DataFrame:
        job = replace(self.job, scenario=self.scenario._with(**changes))
        results = job.run(*self._arguments)
        self.notes = self.notes or results._failure_notes()
        return results.summary_frame()[["power", "power_mcse", "failed"]]

    def rates(self, **changes: Any) -> pd.DataFrame:
        power, null = self.rejections(**changes), self.rejections(**changes, true_effect=0.0)
        return power.assign(
            type1_error=null["power"],
            type1_error_mcse=null["power_mcse"],
            failed=power["failed"] + null["failed"],
        )[_RATES]


def power_grid(
    scenario: PlannedScenario,
    *,
    n_trial: int | Iterable[int] | None = None,
    allocation: float | Iterable[float] | None = None,
    drift: float | Iterable[float] | None = None,
    reps: int = 1000,
    rng: Any = None,
    methods: str | Iterable[str] = _METHODS,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> PowerGrid:
    """Simulate power, and type I error, at every combination of the values given.

    Parameters
    ----------
    scenario : PaperScenario or ExternalDataScenario
        Power is at its true effect, and type I error at an effect of zero.
    n_trial, allocation, drift : list, optional
        The values to try. The default is the scenario's own.
    reps : int
        Draws for each cell and hypothesis.
    rng, methods, n_jobs, progress, **fit_options
        As in :func:`simulate`.

    Returns
    -------
    PowerGrid
    """
    trials = _Trials(Job.of(scenario, methods, fit_options), reps, rng, n_jobs, progress)
    given = {"n_trial": n_trial, "allocation": allocation, "drift": drift}
    axes = [
        arguments.several(name, getattr(scenario._plan, name) if values is None else values)
        for name, values in given.items()
    ]
    cells = {cell: dict(zip(given, cell, strict=True)) for cell in product(*axes)}
    for changes in cells.values():
        scenario._with(**changes)  # refuse a bad cell before the long run
    tables = {cell: trials.rates(**changes) for cell, changes in cells.items()}
    warn(trials.notes)
    table = pd.concat(tables, names=[*given, "method"]).reset_index()
    return PowerGrid(table, trials.job.settings.alpha, trials.seed)


def sample_size(
    scenario: PlannedScenario,
    power: float = 0.8,
    *,
    max_n: int = 10_000,
    reps: int = 1000,
    rng: Any = None,
    methods: str | Iterable[str] = _METHODS,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Find the smallest trial that reaches a power, without and with the external controls.

    The search halves or doubles the scenario's size and then bisects, so its answer
    carries the Monte Carlo error of the power. A failed draw counts as not rejecting.

    Parameters
    ----------
    scenario : PaperScenario or ExternalDataScenario
        Its ``n_trial`` is the first guess.
    power : float
        The target.
    max_n : int
        The largest trial to try.
    reps : int
        Draws for each size.
    rng, methods, n_jobs, progress, **fit_options
        As in :func:`simulate`.

    Returns
    -------
    DataFrame
        For each method, ``n_trial`` and, at that size, ``power``, ``type1_error``, their
        Monte Carlo errors, and the ``failed`` draws.
    """
    trials = _Trials(Job.of(scenario, methods, fit_options), reps, rng, n_jobs, progress)
    target, plan = arguments.number("power", power, trials.job.settings.alpha, 1), scenario._plan
    if plan.true_effect == 0:
        raise ValueError("The scenario's `true_effect` is zero. Give the effect to detect.")
    least = math.ceil(2 / min(plan.allocation, 1 - plan.allocation))
    most, rows = arguments.count("max_n", max_n, least), {}
    for method in trials.job.methods:

        def enough(n: int, method: str = method) -> bool:
            row = trials.rejections(n_trial=n).loc[method]
            return bool(row["power"] * (1 - row["failed"] / reps) >= target)

        n = _smallest(enough, int(np.clip(plan.n_trial, least, most)), least, most)
        if n is None:
            raise ValueError(
                f"{method} does not reach a power of {target:g} with {most} patients. "
                "Raise `max_n`, or check `true_effect`."
            )
        rows[method] = {"n_trial": n, **trials.rates(n_trial=n).loc[method]}
    warn(trials.notes)
    return pd.DataFrame.from_dict(rows, "index").astype({"failed": int})


def _smallest(enough: Callable[[int], bool], guess: int, least: int, most: int) -> int | None:
    low, high = least - 1, guess
    while not enough(high):
        if high == most:
            return None
        low, high = high, min(2 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
