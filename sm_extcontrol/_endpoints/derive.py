"""Give a sample the one number for each patient that the estimators analyse.

It is the arm's own estimate, plus the arm's size times the patient's influence on it. So
its mean in an arm is that arm's usual estimate, and its spread gives that one's variance.
"""

from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._common.families import BINOMIAL, GAUSSIAN
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Design, Sample
from .._regression.working_models import regress
from . import hazard_ratio, kaplan_meier, rates, visits


def derive(sample: Sample, options: Options) -> tuple[Sample, list[Note]]:
    """Each source's outcomes come from its own rows alone."""
    if sample.endpoint == "outcome":
        return sample, []
    y, weight, notes = np.empty(sample.n), assignment_weights(sample), []
    groups = [rows for rows in sample.groups if rows.stop > rows.start]
    if sample.visits is not None:
        for rows in groups:
            y[rows], more = _visits(sample, rows, options, weight[rows])
            notes += more
    elif sample.exposure is not None:
        for rows in groups:
            y[rows] = rates.derived(sample.y[rows], sample.exposure[rows], weight[rows])
    elif options.effect == "log_hazard_ratio":
        assert sample.event is not None
        time, event, trial, rest = sample.y, sample.event, sample.trial, sample.external
        y[trial] = hazard_ratio.derived(
            time[trial], event[trial], weight[trial], sample.a[trial] == 1
        )
        if sample.n_external:
            y[rest] = hazard_ratio.external(time[rest], event[rest], event[trial])
        if not options.cross_fit:
            sample = replace(sample, propensity=_as_observed(sample))
    else:
        assert sample.event is not None
        area = options.effect != "survival_difference"
        for rows in groups:
            y[rows] = kaplan_meier.derived(
                sample.y[rows], sample.event[rows], weight[rows], options.at, area
            )
    return replace(sample, y=y, family=GAUSSIAN, event=None, exposure=None, visits=None), notes


def assignment_weights(sample: Sample) -> Array:
    """Make each arm resemble the whole trial, where the propensity varies. They average one."""
    weight = np.ones(sample.n)
    if sample.constant_propensity:
        return weight
    e = _propensity(sample)
    for rows, chance in ((sample.treated, e), (sample.trial_controls, 1 - e)):
        weight[rows] = 1 / chance[rows] / np.mean(1 / chance[rows])
    return weight


def _propensity(sample: Sample) -> Array:
    e = sample.propensity
    if not isinstance(e, Design):
        return e
    model, _ = regress("The propensity model", sample.a, e, BINOMIAL, sample.trial)
    return np.clip(BINOMIAL.mean(model.linear), 1e-12, 1 - 1e-12)


def _as_observed(sample: Sample) -> Array:
    """Scale the odds of treatment so that the controls' weights add up to the trial.

    Otherwise the paper's estimator borrows the external mean. For a hazard ratio both
    sources' means are zero by construction, which would pass for perfect agreement.
    """
    e, n_controls = _propensity(sample), sample.n_trial - sample.n_treated
    odds = e / (1 - e)
    odds *= sample.n_treated / n_controls / odds[sample.trial_controls].mean()
    return odds / (1 + odds)


def _visits(
    sample: Sample, rows: slice, options: Options, weight: Array
) -> tuple[Array, list[Note]]:
    assert sample.visits is not None
    values, wanted = sample.visits.values[rows], visits.contrast(sample.visits, options.at)
    if rows.start >= sample.n_trial:
        design = Design(sample.outcome.matrix[rows], sample.outcome.names)
        wanted = visits.stand_in(values, wanted)
        y, _ = visits.derived("external source", values, design, wanted, weight)
        if y is None:
            # An error here costs only precision.
            own = values[:, wanted > 0]
            y = np.where(np.isnan(own), np.nanmean(own, axis=0), own) @ wanted[wanted > 0]
        return y, []
    who = "control arm" if rows.start else "treated arm"
    design = Design(sample.trial_design.matrix[rows], sample.trial_design.names)
    y, notes = visits.derived(who, values, design, wanted, weight)
    if y is None:
        counts = (~np.isnan(values)).sum(0)
        listed = ", ".join(
            f"{n} at {visits.visit_name(v)}"
            for v, n in zip(sample.visits.labels, counts, strict=True)
        )
        raise ValueError(
            f"The {who} has too few completers, or too little variation among them, to model its "
            f"visits even without covariates (patients with an outcome: {listed}). Analyse an "
            "earlier visit with `at`, or leave out sparse visits with `subset`."
        )
    return y, notes
