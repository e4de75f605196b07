"""The report's sections, and the prose of its design, assumptions, analysis and simulation."""

import math
from dataclasses import fields, replace

import pandas as pd

from ..._core.assumption import Assumption
from ..._core.notes import series
from ..._core.numbers import share
from ..._estimators.comparators.catalogue import POOL_EXTERNAL_ROWS
from ..._output.report.document import Block, Bullets, Paragraph, Section, justification_paragraphs
from ..._output.text.estimators import EstimatorWords
from ..._output.text.table import Table
from ..._output.text.wording import percent, significant, with_unit
from ..._version import __version__
from ..axes import alternatives, show
from ..exact.trials import FAILURE, NOTABLE_FAILURE
from ..population.base import Estimand
from ..scenario import PlannedScenario
from . import comparison, decision_rule, rates, summary
from .findings import ROBUST_PRIOR, Findings

_ANSWERS = ("robust", "combined")
_IN_THE_PROSE = {"alternative", "null", "at", "cross_fit", "interval", "lean_terms"}
_IN_THE_PROSE |= {"vague_weight", "tau_scale"}
_IN_THE_PROSE |= {field.name for field in fields(Assumption)}


def sections(found: Findings) -> list[Section]:
    drawn = found.scenario.event_driven()[0] if found.trials.job.design else found.scenario
    assumptions = [*drawn.describe(found.labels, found.units), _effects(found)]
    how = found.how
    details = _calculation(found) if found.is_exact else [_simulation(found), _failures(found)]
    return [
        Section("Summary", [*summary.blocks(found), *comparison.blocks(found)]),
        Section("Design and hypothesis", _design(found)),
        Section("Interim looks", rates.looks(found)),
        Section("Evidence on the external controls", _evidence(found)),
        Section("Analysis", _analysis(found)),
        Section("Decision rule", decision_rule.blocks(found)),
        Section(f"Assumptions of the {how}", [Paragraph(text) for text in assumptions]),
        Section("Power", rates.power(found)),
        Section("Type I error", rates.errors(found)),
        Section("Statistical methods", _methods(found), appendix=True),
        Section(how.capitalize(), [*map(Paragraph, [*details, *_search(found)])], appendix=True),
    ]


def _design(found: Findings) -> list[Block]:
    external = summary.external_controls(found, found.values("n_external"))
    text = (
        f"The trial randomizes patients to two arms, and is supplemented by {external}. "
        f"The estimand is the marginal {found.measure(Estimand.of(found.options))}, in "
        f"the trial's population. {found.scale.hypothesis(found.options.hypothesis)} "
        f"The significance level is {percent(found.alpha)}."
    )
    designs = (d for d in found.designs if d.plan.drift == found.designs[0].plan.drift)
    rows = pd.DataFrame([_sizes(found, design) for design in designs]).drop_duplicates()
    caption = "Patients randomized in each design, in all and by arm."
    table = Table(caption, list(rows), rows.to_numpy().tolist())
    return [Paragraph(text), *_natural_units(found), table]


def _natural_units(found: Findings) -> list[Block]:
    """State what the main design means for each arm, so that a slip in its scale can be seen."""
    design = found.design_of(found.main_row)
    if not (text := design.in_natural_units(found.units)):
        return []
    which = "The recommended design" if found.recommended else "The first design"
    if len({replace(d.plan, drift=None) for d in found.designs}) == 1:
        which = "The design"
    doubts = [note.finding for note in design.plausibility_notes()]
    opening = f"{which}, with {design.plan.n_trial:,} patients, assumes the following."
    return [Paragraph(" ".join([opening, text, *doubts]))]


def _sizes(found: Findings, design: PlannedScenario) -> dict[str, str]:
    plan, events = design.plan, found.events(design)
    allocation = f"{significant(100 * plan.allocation)}% treated"
    if ratio := plan.ratio:
        allocation = f"{ratio.numerator}:{ratio.denominator - ratio.numerator}"
    row = {"Patients": f"{plan.n_trial:,}", "Allocation": allocation, **found.arms(design)}
    if design.dropout.rate:
        row["Expected completers"] = f"{plan.n_trial * (1 - design.dropout.rate):,.0f}"
    if events and (axis := found.axes.get("true_effect")):
        row[with_unit(axis.short, axis.unit)] = axis.show(plan.true_effect)
    return row | events


def _evidence(found: Findings) -> list[Block]:
    parts = found.scenario.evidence(found.drift.cell, found.units)
    if parts and (caveat := found.assumption.caveat):
        parts.append(Paragraph(caveat))
    return [*parts, *justification_paragraphs(found.justification)]


def _described(found: Findings) -> list[str]:
    """Name the methods that the report shows. An answer that borrows starts from ``robust``."""
    methods = dict.fromkeys([*found.methods, *found.sizes])
    if not (found.assumption.borrows and "combined" in methods):
        return list(methods)
    others = [name for name in methods if name not in _ANSWERS]
    return sorted([*others, *_ANSWERS], key=lambda name: name == ROBUST_PRIOR)


def _analysis(found: Findings) -> list[Block]:
    words, methods = _estimator_words(found), _described(found)
    items = [f"{found.name(name)}: {words.meaning(name)}" for name in methods]
    opening = f"The planned analysis is “{found.name(found.main_method)}”."
    if len(methods) > 1:
        opening += " The other methods are shown for comparison."
    parts: list[Block] = [Paragraph(opening), Bullets(items)]
    if pooling := [found.name(name) for name in methods if name in POOL_EXTERNAL_ROWS]:
        parts.append(Paragraph(f"Any drift can bias the methods that pool: {series(pooling)}."))
    return parts


def _methods(found: Findings) -> list[Block]:
    words, methods, texts = _estimator_words(found), set(_described(found)), []
    if methods & set(_ANSWERS) and (words.external or words.adjusted):
        texts += [[*words.approach, *words.construction], words.details]
    if found.assumption.borrows and "combined" in methods:
        texts += [[found.assumption.method], [found.assumption.details]]
    texts.append([found.options.effect.method, *words.inference])
    if found.options.interval == "score" and methods & set(POOL_EXTERNAL_ROWS):
        texts[-1].append("No method that pools uses the score test.")
    choices = found.trials.job.choices
    if further := [f"{k} = {v}" for k, v in choices.items() if k not in _IN_THE_PROSE]:
        texts[-1].append(f"The further settings are: {', '.join(further)}.")
    texts.append(comparison.prior_method(found))
    return [Paragraph(" ".join(filter(None, sentences))) for sentences in texts if any(sentences)]


def _estimator_words(found: Findings) -> EstimatorWords:
    settings, external = found.trials.job.settings, any(found.values("n_external"))
    words = EstimatorWords(
        found.assumption, external, found.scenario.has_covariates, settings=settings
    )
    if settings.lean_terms:
        return replace(words, lean=series(map(found.labels.expression, settings.lean_terms)))
    return words


def _effects(found: Findings) -> str:
    own, scale, drift = found.scenario.estimand, found.own_scale, found.drift
    text = f"The true {found.measure(own)} is {alternatives(scale, found.values('true_effect'))}."
    if Estimand.of(found.options) != own:
        truths = sorted(design.true_value(found.options) for design in found.designs)
        shown = alternatives(found.scale, truths)
        if len(set(truths)) > len(set(found.values("true_effect"))):  # it depends on the drift
            shown = (
                f"from {show(found.scale, truths[0])} to {alternatives(found.scale, truths[-1:])}"
            )
        text += f" On the scale of the estimand this is {shown}."
    drifts = found.table["drift"]
    cases = [drift.average] if drifts.isna().any() else []
    if drifts.notna().any():
        cases.append(drift.cases(drifts.min(), drifts.max()))
    return f"{text} Results are given {', and '.join(cases)}."


def _calculation(found: Findings) -> list[str]:
    """Say how the exact figures were computed, and how often an analysis fails."""
    text = (
        f"The figures are exact, and were computed with sm_extcontrol {__version__}; nothing was "
        "simulated. For each number of control responders, the planned analysis was run on "
        "enough numbers of treated responders to find where its decision changes. Power and type I "
        "error are sums of the binomial probabilities of the outcomes that reject. Averages are "
        "numerical integrals over the predictive distribution."
    )
    if found.trials.job.design is not None:
        text += " The probabilities of the counts are carried from each look to the next."
    trials, designs = found.trials, [*found.designs]
    designs += [design.at_null(found.options) for design in found.designs]
    failures = {
        method: max(trials.characteristics(trials.job, d, method)[FAILURE] for d in designs)
        for method in found.methods
    }
    notable = [
        f"{share(p)} for {found.name(m)}" for m, p in failures.items() if p >= NOTABLE_FAILURE
    ]
    if not notable:
        return [text]
    return [
        text,
        "A trial that a method cannot analyse counts as not rejecting. In the tables' designs, the "
        f"probability of that is at most {series(notable)}.",
    ]


def _simulation(found: Findings) -> str:
    alpha, reps = found.alpha, found.trials.reps
    text = (
        f"Each design was simulated {reps:,} times at its true effect and {reps:,} times under "
        f"the null hypothesis, with sm_extcontrol {__version__} and the seed {found.trials.seed}. "
        f"A true error rate of {percent(alpha)} is then estimated with a standard error of "
        f"{100 * math.sqrt(alpha * (1 - alpha) / reps):.2f} percentage points. All designs share "
        "the seed, so their Monte Carlo errors are correlated."
    )
    if found.trials.counts_responders:
        reason = found.trials.why_simulated(int(max(found.values("n_trial"))))
        text += f" The figures could not be computed exactly, because {reason}."
    return text


def _search(found: Findings) -> list[str]:
    """Say how the sizes were found, if any were."""
    if (search := found.search) is None:
        return []
    if found.sizes["combined"].is_exact:
        return [
            "The sizes in the summary are exact. Exact power does not rise steadily with the size, "
            "because responders come in whole numbers. So each size is the smallest, in whole "
            "blocks of the allocation ratio, from which the power stays at or above the target."
        ]
    return [
        "The sizes in the summary are read from a curve of power against size, fitted to at least "
        f"{search.reps:,} simulated trials near each size, with the seed {search.seed}. There, a "
        "trial that could not be analysed counts as not rejecting."
    ]


def _failures(found: Findings) -> str:
    failed = found.table.groupby("method", sort=False)["failed"].max()
    if not failed.any():
        return "Every trial behind the tables of power and type I error could be analysed."
    counts = series(f"{n:,} for {found.name(str(method))}" for method, n in failed.items() if n)
    return (
        "Trials that a method could not analyse are left out of its power and type I error. Of "
        f"the {2 * found.trials.reps:,} trials of any one design, these numbered at most {counts}."
    )
