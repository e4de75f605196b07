"""The report's sections, and the prose of its design, assumptions and simulation."""

import math

import pandas as pd

from ..._core.notes import series
from ..._output.report.document import Block, Paragraph, Section
from ..._output.text.table import Table
from ..._output.text.wording import percent, significant, with_unit
from ..._version import __version__
from ..axes import alternatives, show
from ..population.base import Estimand
from ..scenario import PlannedScenario
from . import analysis, rates, summary
from .findings import Findings


def sections(found: Findings) -> list[Section]:
    assumptions = [*found.designs[0]._describe(found.labels, found.units), _effects(found)]
    return [
        Section("Summary", summary.blocks(found)),
        Section("Design and hypothesis", _design(found)),
        Section("Assumptions", [Paragraph(text) for text in assumptions]),
        Section("Analysis", analysis.blocks(found)),
        Section("Power", rates.power(found)),
        Section("Type I error", rates.errors(found)),
        Section("Simulation", [Paragraph(_simulation(found)), Paragraph(_failures(found))]),
    ]


def _design(found: Findings) -> list[Block]:
    external = series((f"{n:,}" for n in sorted(found.values("n_external"))), "or")
    text = (
        f"The trial randomizes patients to two arms, and is supplemented by {external} external "
        f"controls. The estimand is the marginal {found.measure(Estimand.of(found.options))}, in "
        f"the trial's population. {found.scale.hypothesis(found.options.hypothesis)} "
        f"The significance level is {percent(found.alpha)}."
    )
    rows = pd.DataFrame([_sizes(found, design) for design in found.designs]).drop_duplicates()
    caption = "Patients randomized in the simulated trials, in all and by arm."
    return [Paragraph(text), Table(caption, list(rows), rows.to_numpy().tolist())]


def _sizes(found: Findings, design: PlannedScenario) -> dict[str, str]:
    plan, events = design._plan, design._expected_events()
    allocation = f"{significant(100 * plan.allocation)}% treated"
    if ratio := plan.ratio:
        allocation = f"{ratio.numerator}:{ratio.denominator - ratio.numerator}"
    row = {"Patients": f"{plan.n_trial:,}", "Allocation": allocation, **found.arms(design)}
    if design._dropout.rate:
        row["Expected completers"] = f"{plan.n_trial * (1 - design._dropout.rate):,.0f}"
    if events is None:
        return row
    if axis := found.axes.get("true_effect"):
        row[with_unit(axis.short, axis.unit)] = axis.show(plan.true_effect)
    return row | {"Expected events": f"{events:,.0f}"}


def _effects(found: Findings) -> str:
    own, scale = found.trials.scenario._estimand, found.own_scale
    text = f"The true {found.measure(own)} is {alternatives(scale, found.values('true_effect'))}."
    if Estimand.of(found.options) != own:
        truths = (design._truth(found.options) for design in found.designs)
        text += f" On the scale of the estimand this is {alternatives(found.scale, truths)}."
    return (
        f"{text} The drift is on the same scale, so {show(scale, 0)} means no drift. It is taken "
        f"to be {alternatives(scale, found.values('drift'))}. {found.drift_direction}"
    )


def _simulation(found: Findings) -> str:
    alpha, reps = found.alpha, found.trials.reps
    text = (
        f"Each design was simulated {reps:,} times at its true effect and {reps:,} times under "
        f"the null hypothesis, with sm_extcontrol {__version__} and the seed {found.trials.seed}. "
        f"A true error rate of {percent(alpha)} is then estimated with a standard error of "
        f"{100 * math.sqrt(alpha * (1 - alpha) / reps):.2f} percentage points. All designs share "
        "the seed, so their Monte Carlo errors are correlated."
    )
    if not found.sizes:
        return text
    return (
        f"{text} The sizes in the summary, and their powers, are read from a curve of power "
        f"against size, fitted to at least {reps:,} trials near each size. There, a trial that "
        "could not be analysed counts as not rejecting."
    )


def _failures(found: Findings) -> str:
    failed = found.table.groupby("method", sort=False)["failed"].max()
    if not failed.any():
        return "Every trial behind the tables of power and type I error could be analysed."
    counts = series(f"{n:,} for {found.name(str(method))}" for method, n in failed.items() if n)
    return (
        "Trials that a method could not analyse are left out of its power and type I error. Of "
        f"the {2 * found.trials.reps:,} trials of any one design, these numbered at most {counts}."
    )
