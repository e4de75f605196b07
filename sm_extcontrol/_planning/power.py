"""Design questions: power over a grid, and the smallest trial that is enough."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice, product
from typing import Any

import pandas as pd

from .._core.inference.base import SIDES
from .._core.notes import Note, series, warn
from .._estimators.resampling.runner import progress_bar
from .._input import arguments
from .exact.size import exact_sizes
from .exact.trials import ExactTrials
from .grid import PowerGrid
from .job import true_side
from .scenario import PublicScenario
from .search import LARGEST_TRIAL, SEARCH, SearchSettings, Size, find_sizes
from .simulate import SimulationResults
from .trials import Trials, rates

_MOST_CELLS, _MOST_GRID_DRAWS = 1_000, 10_000_000


def power_grid(
    scenario: PublicScenario,
    *,
    n_trial: int | Iterable[int] | None = None,
    allocation: float | Iterable[float] | None = None,
    drift: float | Iterable[float | None] | None = None,
    true_effect: float | Iterable[float] | None = None,
    n_external: int | Iterable[int] | None = None,
    reps: int = 1000,
    rng: Any = None,
    methods: str | Iterable[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    design: Any = None,
    **fit_options: Any,
) -> PowerGrid:
    """Give the power and the type I error at every combination of the values given.

    For a yes-or-no outcome planned from a history they are computed exactly, and their Monte Carlo
    errors are zero. They are simulated for any other scenario, and also with dropout, with an
    analysis that resamples, or if a trial has over 1,000 patients.

    Parameters
    ----------
    scenario : PaperScenario, ExternalDataScenario or a history's scenario
        Power is at its true effect, and type I error at an effect equal to ``null``.
    n_trial, allocation, drift, true_effect, n_external : list, optional
        The values to try. The default is the scenario's own. ``true_effect`` and ``drift``
        are on the scale of the scenario's ``effect``. With ``max_drift``, give drifts at both
        edges of the bound and beyond them. With earlier studies, None in the list of drifts
        stands for one that is drawn for each trial. There are at most 1,000 combinations.
    reps : int
        Draws for each combination and hypothesis. Times the combinations, at most 10,000,000.
    methods : list of str, optional
        As in :func:`simulate`. The default is ``trial_only`` and ``combined``. With
        ``max_drift`` or ``heterogeneity`` it is ``robust`` and ``combined``, after
        ``lean_ancova`` and ``ancova`` unless the scenario is a history's.
    rng, n_jobs, progress, design, **fit_options
        As in :func:`simulate`.

    Returns
    -------
    PowerGrid
    """
    trials = ExactTrials(scenario, methods, design, fit_options, reps, rng, n_jobs)
    given = {"n_trial": n_trial, "allocation": allocation, "drift": drift}
    further = {"true_effect": true_effect, "n_external": n_external}
    given |= {name: values for name, values in further.items() if values is not None}
    axes = {
        name: _values(name, getattr(trials.scenario.plan, name) if values is None else values)
        for name, values in given.items()
    }
    _check_grid_size(axes, trials.reps)
    for name in ("true_effect", "drift"):
        if given.get(name) is not None:
            warn(trials.scenario.scale_notes(name, axes[name]))
    cells = [dict(zip(axes, cell, strict=True)) for cell in product(*axes.values())]
    return PowerGrid(cells, *trials.grid(cells, progress), trials, progress)


def _values(name: str, values: Any) -> list[Any]:
    """Read one axis of the grid. An endless iterable is read only up to the limit."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        values = list(islice(values, _MOST_CELLS + 1))
        if len(values) > _MOST_CELLS:
            raise ValueError(f"`{name}` has over {_MOST_CELLS:,} values, the limit. Give fewer.")
    return arguments.several(name, values)


def _check_grid_size(axes: Mapping[str, list[Any]], reps: int) -> None:
    cells = math.prod(map(len, axes.values()))
    if cells > _MOST_CELLS:
        varied = series(f"`{name}`" for name, values in axes.items() if len(values) > 1)
        raise ValueError(
            f"The grid has {cells:,} combinations, and the limit is {_MOST_CELLS:,}. Give fewer "
            f"values of {varied}."
        )
    if cells * reps > _MOST_GRID_DRAWS:
        raise ValueError(
            f"{cells:,} combinations of {reps:,} draws exceed the limit of {_MOST_GRID_DRAWS:,} in "
            "all. Give fewer values, or fewer `reps`."
        )


def sample_size(
    scenario: PublicScenario,
    power: float = 0.8,
    *,
    max_n: int = LARGEST_TRIAL,
    reps: int = 1000,
    rng: Any = None,
    methods: str | Iterable[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    design: Any = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Find the smallest trial that reaches a power, without and with the external controls.

    Where :func:`power_grid` computes exactly, so does this search, and ``reps`` and ``rng`` have
    no effect. Exact power is a sawtooth in the size, so the answer is the smallest size from which
    the power stays at or above the target. Otherwise the search simulates sizes around the
    answer, and fits a curve of power against size to them. Either way, a trial that cannot be
    analysed counts as not rejecting.

    Arms are whole multiples of the allocation ratio, such as 2:1 for 2/3 or 0.667. Where the
    share treated is no simple ratio, such as 185/445, they are the nearest whole numbers.

    Parameters
    ----------
    scenario : PaperScenario, ExternalDataScenario or a history's scenario
        Its ``n_trial`` is the first guess.
    power : float
        The target.
    max_n : int
        The largest trial to try.
    reps : int
        The power at each answer is as precise as from this many draws, and its type I error
        is from this many.
    methods : list of str, optional
        As in :func:`simulate`. The default is ``trial_only`` and ``combined``. With
        ``max_drift`` or ``heterogeneity`` it is ``robust`` and ``combined``, after
        ``lean_ancova`` and ``ancova`` unless the scenario is a history's.
    rng, n_jobs, progress, design, **fit_options
        As in :func:`simulate`.

    Returns
    -------
    DataFrame
        For each method, the patients to randomize (``n_trial``, ``n_treated`` and
        ``n_control``) and, at that size, the rates of :meth:`PowerGrid.summary_frame`, with
        a simulated ``power`` read from the curve.
        ``n_trial_mcse`` is the size's Monte Carlo error, which is zero if it is exact.
        ``n_trial_low`` and ``n_trial_high`` are an 80% range for the size, from the sampling
        error of the registry; they are NaN unless the scenario is an ExternalDataScenario. For
        a censored time or a rate, also the trial's expected ``events`` at the true effect.
        With a ``design`` these are the largest sizes, at its last look, and the columns on
        stopping are from a further run at that size. Give the table to
        :meth:`PowerGrid.report` as ``sizes``, and the report recommends the same trial.
    """
    trials = ExactTrials(scenario, methods, design, fit_options, reps, rng, n_jobs)
    target = arguments.number("power", power, trials.job.settings.alpha, 1)
    if not trials.has_power(trials.design()):
        value = "equals `null`" if trials.job.options.null else "is zero"
        raise ValueError(
            f"The scenario's `true_effect` {value}. Give the effect to detect or, for "
            "non-inferiority, the margin as `null` with a one-sided `alternative`."
        )
    if sizes := exact_sizes(trials, trials.job.methods, target, max_n):
        figures = {name: _exact_rates(trials, name, size, target) for name, size in sizes.items()}
    else:
        sizes, figures = _simulated_sizes(trials, target, max_n, progress)
    rows = {name: _row(size, figures[name]) for name, size in sizes.items()}
    table = pd.DataFrame.from_dict(rows, "index").astype({"failed": int})
    table.attrs[SEARCH] = SearchSettings.of(trials, target)._asdict()
    return table


def _exact_rates(trials: ExactTrials, method: str, size: Size, target: float) -> pd.Series:
    _require_reached(method, size, target)
    job = trials.job.only([method])
    designs = size.design, size.design.at_null(job.options)
    at_truth, at_null = trials.exact_summaries(job, designs).values()
    return rates(at_truth, at_null, job).iloc[0]


def _simulated_sizes(
    trials: Trials, target: float, max_n: Any, progress: bool | None
) -> tuple[dict[str, Size], dict[str, pd.Series]]:
    """Search by simulation. Give each method's size, and its rates at that size."""
    options, n_methods = trials.job.options, len(trials.job.methods)
    with progress_bar(2 * n_methods * trials.reps, progress) as bar:
        sizes = find_sizes(trials, trials.job, target, max_n, bar)
        at_truth = {name: _nearby_results(trials, name, sizes[name], target) for name in sizes}
        bar.total = bar.n + n_methods * trials.reps
        if trials.job.design:  # draws of other sizes would misstate the expected size
            bar.total += n_methods * trials.reps
            at_truth = {name: trials.results(s.design, [name], bar) for name, s in sizes.items()}
        at_null = {
            name: trials.results(size.design.at_null(options), [name], bar)
            for name, size in sizes.items()
        }
    warn(_first_failures([*at_truth.values(), *at_null.values()]), stacklevel=4)
    return sizes, {
        name: _simulated_rates(size, at_truth[name], at_null[name]) for name, size in sizes.items()
    }


def _first_failures(runs: Iterable[SimulationResults]) -> list[Note]:
    """Give one warning for many simulations. The table counts each one's failed draws."""
    return next((run._failure_notes for run in runs if run._failure_notes), [])


def _nearby_results(trials: Trials, method: str, size: Size, target: float) -> SimulationResults:
    """Summarize the search's draws nearest to the answer, or raise why there is no answer."""
    job, n = trials.job.only([method]), size.design.plan.n_trial
    if failure := size.failure:
        raise ValueError(f"{method} failed in every draw of {n} patients: {failure.message}")
    _require_reached(method, size, target)
    return SimulationResults(job, size.draws, size.design.true_value(job.options), trials.seed)


def _require_reached(method: str, size: Size, target: float) -> None:
    if not size.reached:
        raise ValueError(
            f"{method} does not reach a power of {target:g} with {size.design.plan.n_trial} "
            "patients. Raise `max_n`, or check `true_effect`."
        )


def _simulated_rates(
    size: Size, at_truth: SimulationResults, at_null: SimulationResults
) -> pd.Series:
    """Give one method's rates. The curve's power replaces that of the nearby draws."""
    job = at_truth._job
    row = rates(at_truth.summary_frame(), at_null.summary_frame(), job).iloc[0].copy()
    true = true_side(at_truth.true_effect, job.options.hypothesis)
    for name in ("power", *(f"reject_{name}" for name, side in SIDES.items() if side == true)):
        row[name], row[f"{name}_mcse"] = size.power, size.power_error
    return row


def _row(size: Size, figures: pd.Series) -> dict[str, float]:
    """Give one row of ``sample_size``'s table."""
    plan = size.design.plan
    arms: dict[str, float] = {"n_treated": plan.n_treated, "n_control": plan.n_control}
    if (events := size.design.expected_events()) is not None:
        arms["events"] = events
    return {
        "n_trial": plan.n_trial,
        **figures.loc[:"failed"],
        **arms,
        **figures,
        "n_trial_mcse": size.error,
        "n_trial_low": size.low,
        "n_trial_high": size.high,
    }
