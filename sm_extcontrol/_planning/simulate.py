"""Run the estimators on draws from a scenario, and summarize the draws."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analyses import sequential
from .._core.errors import Failure
from .._core.inference.base import COLUMNS, SIDES
from .._core.notes import Note, warn
from .._core.numbers import UNDEFINED
from .._input import arguments
from .._input.arguments import MOST_DRAWS
from .._input.options import idle_notes
from .._output.plots import simulations
from .._output.text import wording
from .._output.text.sequential_design import EARLY_STOP, design_statement
from .._output.text.summary_layout import Summary
from .._output.text.table import Table
from .._output.text.wording import hypothesis_text
from .job import Draw, Job, Stop, on_the_nulls_side, true_side
from .looks import follow_up_notes, planned_information
from .scenario import PlannedScenario, PublicScenario, scenario_of, written

METRICS = ("bias", "variance", "mse", "coverage", "width", "power")
TAILS = tuple(f"reject_{side}" for side in SIDES)
OVERRULED = "power_if_overruled"
_HOW_TO_READ = "Monte Carlo standard errors are in parentheses. Failed draws are left out."


class SimulationResults:
    """The results of :func:`simulate`.

    Attributes
    ----------
    draws : DataFrame
        A row for each ``draw`` and ``method``, with the columns of a fit's
        ``summary_frame``. A failed one has NaN there, and the reason in ``error``. With a
        ``design`` they are those of the ``look`` at which the method stopped, when the trial had
        so many ``patients`` and, for a time to an event, ``events``.
    weights : DataFrame
        Each draw's weights on the components of ``combined``.
    true_effect : float
        The truth that bias and coverage refer to.
    reps : int
        The number of draws.
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    def __init__(self, job: Job, draws: Sequence[Draw], true_effect: float, seed: int) -> None:
        results = [result for draw in draws for result in draw.results]
        rows = [result.row for result in results]
        if not any(draw.fitted for draw in draws):
            raise ValueError(f"All {len(draws)} draws failed. The first gave {_error(rows[0])}")
        self.true_effect, self.reps, self.seed = true_effect, len(draws), seed
        self._job, self._failure_notes = job, _failure_notes(draws, job.methods)
        blank = np.full(len(COLUMNS), np.nan)
        values = np.array([blank if isinstance(row, Failure) else row for row in rows])
        index = pd.MultiIndex.from_product(
            [range(self.reps), job.methods], names=["draw", "method"]
        )
        errors = np.array([_error(row) for row in rows], object)
        self.draws = pd.DataFrame(values, index, list(COLUMNS)).assign(error=errors).reset_index()
        self._rejections = pd.Series([result.rejection for result in results])
        self._other_tails = pd.Series([result.other_tail for result in results])
        if job.design is not None:
            blank_stop = [np.nan] * len(Stop._fields)
            stops = pd.DataFrame([r.stop or blank_stop for r in results], columns=Stop._fields)
            self._would_reject = stops["would_reject"]
            self.draws = self.draws.join(stops[["look", "patients"]])
            if job.scenario.endpoint.time_to_event:
                self.draws["events"] = stops["events"]
        components = list(job.options.components)
        blank = np.full(len(components), np.nan)
        weights = np.array([blank if draw.weights is None else draw.weights for draw in draws])
        self.weights = pd.DataFrame(weights, columns=components).rename_axis("draw")
        # A data warning that most draws raise points to the scenario itself.
        doubts = Counter(note for draw in draws for note in draw.doubts)
        self._doubts = [note for note, n in doubts.items() if 2 * n > len(draws)]
        self._warnings: dict[str, list[str]] = {}
        for draw in draws:
            for kind, text in draw.warnings.items():
                self._warnings.setdefault(kind, []).append(text)

    @property
    def _notes(self) -> list[Note]:
        fitted = self.draws[self.draws["error"].isna()]
        unbounded = ~np.isfinite(fitted["estimate"])
        if not unbounded.any():
            return self._failure_notes
        finding = (
            f"Of {self.reps} draws, some have no finite estimate, as when an arm has no events "
            f"({_counts(fitted.loc[unbounded, 'method'])}). They count towards coverage and "
            "power, but not towards bias, variance, mse or width."
        )
        return [*self._failure_notes, Note("inference", finding)]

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
            ``failed`` counts the others. A ratio that is zero or infinite has an interval
            and a test, and counts towards coverage and the rejections alone.

            A ``design`` adds the mean patients at the stop (``expected_size``), their
            ``expected_events`` if those time the looks, and for each look k the shares that
            stop there (``stop_at_k``) and that reject there (``reject_at_k``). Futility is
            heeded, except in ``power_if_overruled``. The interval is the stopping look's
            repeated one.
        """
        by_method = self.draws.groupby("method", sort=False)
        return pd.DataFrame(
            [self._metrics(draws) for _, draws in by_method], self.draws["method"].unique().tolist()
        )

    def _metrics(self, draws: pd.DataFrame) -> dict[str, float]:
        fitted = draws[draws["error"].isna()]
        finite = fitted[np.isfinite(fitted["estimate"])]
        n, error = len(finite), finite["estimate"] - self.true_effect
        covers = (fitted["ci_lower"] <= self.true_effect) & (self.true_effect <= fitted["ci_upper"])
        rejections = self._rejections[fitted.index]
        true = true_side(self.true_effect, self._job.options.hypothesis)
        terms = {
            "bias": error,
            "variance": (error - error.mean()) ** 2 * (n / (n - 1) if n > 1 else np.nan),
            "mse": error**2,
            "coverage": covers.astype(float).where(fitted["ci_lower"].notna()),
            "width": finite["ci_upper"] - finite["ci_lower"],
            "power": rejections == true if true else rejections != 0,
        }
        tails = {f"reject_{name}": rejections == side for name, side in SIDES.items()}
        failed = {"failed": len(draws) - len(fitted)}
        return _means(terms) | failed | _means(tails) | _means(self._stopping(fitted))

    def _stopping(self, fitted: pd.DataFrame) -> dict[str, pd.Series]:
        """Give the per-draw values whose means are the expected size and stopping probabilities."""
        if (design := self._job.design) is None:
            return {}
        terms = {"expected_size": fitted["patients"]}
        if "events" in fitted:
            terms["expected_events"] = fitted["events"]
        rejects, numbers = self._rejections[fitted.index] != 0, range(1, design.looks + 1)
        terms |= {f"stop_at_{k}": fitted["look"] == k for k in numbers}
        terms |= {f"reject_at_{k}": rejects & (fitted["look"] == k) for k in numbers}
        if design.futility:
            terms[OVERRULED] = self._would_reject[fitted.index]
        return terms

    def summary(self) -> Summary:
        """Summarize the simulation as text, HTML or LaTeX.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        options, table = self._job.options, self.summary_frame()
        level = wording.level(options.hypothesis.interval_alpha(self._job.settings.alpha))
        failed = self.draws.loc[self.draws["error"].notna(), "draw"].nunique()
        facts = [
            ["Estimand:", options.effect.label, "Draws:", str(self.reps)],
            ["True value:", f"{self.true_effect:.6g}", "Failed draws:", str(failed)],
            ["Covariance Type:", options.cov_type, "Level:", level],
            ["Median lambda:", f"{self.lambda_.median():.3f}", "Seed:", str(self.seed)],
            ["Scenario:", repr(self._job.scenario)],
        ]
        if options.score_source:
            facts.append(["Prognostic score:", options.score_source])
        if self._job.choices:
            facts.append(["Options:", written(self._job.choices)])
        if len(self.weights.columns) > 2:
            weights = ", ".join(f"{name} {w:.2f}" for name, w in self.weights.mean().items())
            facts.append(["Mean weights:", weights])
        notes = [note.text for note in self._notes]
        for texts in self._warnings.values():
            notes.append(f"{len(texts)} draws raised a warning such as: {texts[0]}")
        tables = [Table("Simulation Results", (), facts)]
        tables += [_with_errors(table, columns) for columns in (METRICS, TAILS)]
        lines = [_HOW_TO_READ, *self._about_the_test(level)]
        if (design := self._job.design) is not None:
            added = [name for name in stopping_columns(self._job) if not name.startswith("reject")]
            tables += [_with_errors(table, added[k : k + 4]) for k in range(0, len(added), 4)]
            lines += [design_statement(design, information_unit(self._job)), EARLY_STOP]
        return Summary(tables, lines, notes)

    def _about_the_test(self, level: str) -> list[str]:
        hypothesis, truth = self._job.options.hypothesis, self.true_effect
        test = hypothesis_text(hypothesis, self._job.options.effect)
        test += f" Its level is {self._job.settings.alpha:g}."
        if self._job.design is not None:
            test += f" Coverage and width are those of the repeated {level} interval at the stop."
        elif hypothesis.one_sided:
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


def stopping_columns(job: Job) -> list[str]:
    """Name the columns that a design adds to a summary, without their Monte Carlo errors."""
    if job.design is None:
        return []
    means = ["expected_size", *(["expected_events"] if job.scenario.endpoint.time_to_event else [])]
    looks = range(1, job.design.looks + 1)
    shares = [f"{what}_at_{k}" for what in ("stop", "reject") for k in looks]
    return [*means, *shares, *([OVERRULED] if job.design.futility else [])]


def information_unit(job: Job) -> str:
    """Name what the looks of a design count."""
    return sequential.information_unit(job.scenario.endpoint).phrase


def _failure_notes(draws: Sequence[Draw], methods: Sequence[str]) -> list[Note]:
    """Count each method's failed draws and looks, and give the commonest cause."""
    named = [pair for draw in draws for pair in zip(methods, draw.results, strict=True)]
    kinds = {
        "some failed": [(name, r.row) for name, r in named if isinstance(r.row, Failure)],
        "some went on past a look that could not be analysed": [
            (name, r.stop.missed) for name, r in named if r.stop and r.stop.missed
        ],
    }
    notes = []
    for what, failed in kinds.items():
        if failed:
            counts = _counts(name for name, _ in failed)
            cause = Counter(failure for _, failure in failed).most_common(1)[0][0]
            finding = (
                f"Of {len(draws)} draws, {what} ({counts}). The commonest cause: {cause.finding}"
            )
            notes.append(Note("inference", finding, cause.remedy))
    return notes


def _counts(methods: Iterable[str]) -> str:
    return ", ".join(f"{name} {n}" for name, n in Counter(methods).items())


def _error(row: object) -> str | None:
    return row.message if isinstance(row, Failure) else None


def _means(terms: Mapping[str, pd.Series]) -> dict[str, float]:
    """Average each term over the draws, and give the Monte Carlo errors."""
    means, errors = {}, {}
    for name, term in terms.items():
        values = term.to_numpy(float)
        values = values[~np.isnan(values)]
        n = len(values)
        means[name] = values.mean() if n else np.nan
        with np.errstate(invalid="ignore"):  # an interval can be infinitely wide
            errors[f"{name}_mcse"] = values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
    return means | errors


def _with_errors(table: pd.DataFrame, columns: Sequence[str]) -> Table:
    rows = []
    for name, row in table.iterrows():
        rows.append([str(name), *(_short(row[m], 3) for m in columns)])
        rows.append(["", *(f"({_short(row[f'{m}_mcse'], 2)})" for m in columns)])
    return Table("", ["", *columns], rows)


def _short(value: float, digits: int) -> str:
    """Write three decimals, or so many significant digits if the value is tiny or large."""
    if np.isnan(value):
        return UNDEFINED
    moderate = value == 0 or 10.0 ** (digits - 5) <= abs(value) < 100
    return f"{value:.3f}" if moderate else f"{value:.{digits}g}"


def simulate(
    scenario: PublicScenario,
    reps: int = 1000,
    rng: Any = None,
    methods: str | Iterable[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    *,
    design: Any = None,
    **fit_options: Any,
) -> SimulationResults:
    """Estimate bias, variance, coverage and power by simulation.

    Parameters
    ----------
    scenario : PaperScenario, ExternalDataScenario or CustomScenario
        How to draw the data. :meth:`HistoricalControls.scenario` gives one too.
    reps : int
        The number of draws, at most 1,000,000.
    rng : int or numpy.random.Generator, optional
        The seed. The same seed gives the same numbers for any ``n_jobs``.
    methods : list of str, optional
        Any methods of ``compare``, such as ``"lean_ancova"`` or ``"robust_prior"``, and
        ``"randomization_test"``. The default is the rows of ``params``.
    n_jobs : int, optional
        joblib workers; -1 uses them all.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one.
    design : SequentialDesign, optional
        Interim looks. Each method stops the trial by its own p-values, and ``alpha`` is the
        design's. Times to an event are cut at the date of each look's count of events.
    **fit_options
        The options of ``fit``, such as ``effect``, ``at``, ``cross_fit``, ``max_drift``,
        ``heterogeneity``, ``alternative`` and ``null``; ``lean_terms``, ``variance_ratio``,
        ``test_level``, ``prior_weight``, ``vague_weight`` and ``tau_scale``, as in ``compare``;
        and, for each draw, ``bootstrap_reps`` (200) and ``randomization_reps`` (199).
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
    job = Job.of(scenario_of(scenario), methods, design, fit_options)
    warn(idle_notes(job.settings, job.methods))
    if job.design and isinstance(job.scenario, PlannedScenario):
        planned_information(job.design, job.scenario)
    warn(job.notes + follow_up_notes(job.design, job.scenario))
    reps, seed = arguments.count("reps", reps, 2, MOST_DRAWS), arguments.seed(rng)
    truth = job.scenario.true_value(job.options)
    results = SimulationResults(job, job.run(reps, seed, n_jobs, progress), truth, seed)
    warn([*results._doubts, *results._notes])
    return results
