"""Run the estimators on draws from a scenario."""

from collections.abc import Iterable
from typing import Any

from .._core.notes import warn
from .._input import arguments
from .job import Job
from .scenario import Scenario
from .simulation_results import SimulationResults


def simulate(
    scenario: Scenario,
    reps: int = 1000,
    rng: Any = None,
    methods: str | Iterable[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> SimulationResults:
    """Estimate bias, variance, coverage and power by simulation.

    Parameters
    ----------
    scenario : PaperScenario, ExternalDataScenario or CustomScenario
        How to draw the data.
    reps : int
        The number of draws.
    rng : int or numpy.random.Generator, optional
        The seed. The same seed gives the same numbers for any ``n_jobs``.
    methods : list of str, optional
        Any methods of ``compare``, such as ``"lean_ancova"``, and ``"randomization_test"``. The
        default is the rows of ``params``.
    n_jobs : int, optional
        joblib workers; -1 uses them all.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one.
    **fit_options
        The options of ``fit``, such as ``effect``, ``at``, ``cross_fit``, ``max_drift``,
        ``alternative`` and ``null``; ``lean_terms``, ``variance_ratio``, ``test_level`` and
        ``prior_weight``, as in ``compare``; and, for each draw,
        ``bootstrap_reps`` (200) and ``randomization_reps`` (199).
        ``alpha`` (0.05) is the level of the test as asked. A one-sided test at 0.025 goes
        with two-sided 95% intervals.

    Returns
    -------
    SimulationResults

    Examples
    --------
    >>> from sm_extcontrol import PaperScenario, simulate
    >>> table = simulate(PaperScenario("A"), reps=100, rng=0).summary_frame()
    >>> bool(table.loc["combined", "variance"] < table.loc["trial_only", "variance"])
    True
    """
    job = Job.of(scenario, methods, fit_options)
    warn(job.notes)
    reps, seed = arguments.count("reps", reps, 2), arguments.seed(rng)
    truth = scenario._truth(job.options)
    results = SimulationResults(job, job.run(reps, seed, n_jobs, progress), truth, seed)
    warn(results._notes)
    return results
