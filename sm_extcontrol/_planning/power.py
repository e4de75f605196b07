"""Design questions: power over a grid, and the smallest trial that is enough."""

import math
from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._common.warning_classes import warn
from .._input import arguments
from .axes import ratio
from .grid import PowerGrid
from .job import Job
from .rejections import true_side
from .scenario import PlannedScenario
from .trials import Trials

_METHODS = ("trial_only", "combined")


def power_grid(
    scenario: PlannedScenario,
    *,
    n_trial: int | Iterable[int] | None = None,
    allocation: float | Iterable[float] | None = None,
    drift: float | Iterable[float] | None = None,
    true_effect: float | Iterable[float] | None = None,
    n_external: int | Iterable[int] | None = None,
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
        Power is at its true effect, and type I error at an effect equal to ``null``.
    n_trial, allocation, drift, true_effect, n_external : list, optional
        The values to try. The default is the scenario's own. ``true_effect`` and ``drift``
        are on the scale of the scenario's ``effect``.
    reps : int
        Draws for each cell and hypothesis.
    rng, methods, n_jobs, progress, **fit_options
        As in :func:`simulate`.

    Returns
    -------
    PowerGrid
    """
    trials = Trials(Job.of(scenario, methods, fit_options), reps, rng, n_jobs, progress)
    warn(trials.job.notes)
    given = {"n_trial": n_trial, "allocation": allocation, "drift": drift}
    further = {"true_effect": true_effect, "n_external": n_external}
    given |= {name: values for name, values in further.items() if values is not None}
    axes = [
        arguments.several(name, getattr(scenario._plan, name) if values is None else values)
        for name, values in given.items()
    ]
    for name, values in zip(given, axes, strict=True):
        if name in ("true_effect", "drift") and given[name] is not None:
            warn(scenario._scale_notes(name, values))
    # Every cell is checked before the long run.
    designs = {
        cell: trials.design(**dict(zip(given, cell, strict=True))) for cell in product(*axes)
    }
    tables = {cell: trials.rates(design) for cell, design in designs.items()}
    warn(trials.notes)
    table = pd.concat(tables, names=[*given, "method"]).reset_index()
    return PowerGrid(table, list(designs.values()), trials.job, trials.reps, trials.seed)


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

    Arms are whole multiples of the allocation ratio, such as 2:1 for 2/3 or 0.667. Where the
    share treated is no simple ratio, such as 185/445, they are the nearest whole numbers.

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
        For each method, the patients to randomize (``n_trial``, ``n_treated`` and
        ``n_control``) and, at that size, the rates of :meth:`PowerGrid.summary_frame`. For
        a censored time or a rate, also the trial's expected ``events`` at the true effect.
    """
    trials = Trials(Job.of(scenario, methods, fit_options), reps, rng, n_jobs, progress)
    warn(trials.job.notes)
    target = arguments.number("power", power, trials.job.settings.alpha, 1)
    options = trials.job.options
    if not true_side(trials.design()._truth(options), options.hypothesis):
        value = "equals `null`" if options.null else "is zero"
        raise ValueError(
            f"The scenario's `true_effect` {value}. Give the effect to detect or, for "
            "non-inferiority, the margin as `null` with a one-sided `alternative`."
        )
    rows = {}
    for method in trials.job.methods:
        design = _search(trials, method, target, max_n)
        plan = design._plan
        sizes: dict[str, float] = {"n_treated": plan.n_treated, "n_control": plan.n_control}
        if (events := design._expected_events()) is not None:
            sizes["events"] = events
        rates = trials.rates(design).loc[method]
        rows[method] = {"n_trial": plan.n_trial, **rates.loc[:"failed"], **sizes, **rates}
    warn(trials.notes)
    return pd.DataFrame.from_dict(rows, "index").astype({"failed": int})


def _search(trials: Trials, method: str, target: float, max_n: int) -> PlannedScenario:
    """Find the fewest whole blocks of patients with which ``method`` reaches the power."""
    plan = trials.scenario._plan
    simple = ratio(plan.allocation)
    block, allocation = (simple.denominator, float(simple)) if simple else (1, plan.allocation)
    least = math.ceil(2 / min(allocation, 1 - allocation) / block - 1e-9)
    most = arguments.count("max_n", max_n, least * block) // block
    guess = int(np.clip(round(plan.n_trial / block), least, most))

    def design(blocks: int) -> PlannedScenario:
        return trials.scenario._with(n_trial=blocks * block, allocation=allocation)

    def enough(blocks: int) -> bool:
        try:
            results = trials.results(design(blocks))
        except ValueError:
            if blocks >= guess:
                raise
            return False
        row = results.summary_frame().loc[method]
        if row["failed"] == trials.reps and blocks >= guess:
            reason = results.draws.loc[results.draws["method"] == method, "error"].iloc[0]
            raise ValueError(
                f"{method} failed in every draw of {blocks * block} patients: {reason}"
            )
        return bool(row["power"] * (1 - row["failed"] / trials.reps) >= target - 1e-12)

    blocks = _smallest(enough, guess, least, most)
    if blocks is None:
        raise ValueError(
            f"{method} does not reach a power of {target:g} with {most * block} patients. "
            "Raise `max_n`, or check `true_effect`."
        )
    return design(blocks)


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
