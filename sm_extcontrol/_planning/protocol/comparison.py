"""Three designs side by side: the trial alone, the combined estimator and the robust prior."""

import pandas as pd

from ..._core.numbers import number
from ..._output.report.document import Block, Paragraph
from ..._output.text.table import Table
from ..._output.text.wording import percent
from ..exact.curves import PROPORTIONS, curves
from .findings import ROBUST_PRIOR, Findings, compared_methods


def blocks(found: Findings) -> list[Block]:
    if not (methods := compared_methods(found.trials)):
        return []
    drifts = found.featured["drift"].dropna()
    rows = [_row(found, method, [None, *drifts.unique().tolist()]) for method in methods]
    header = ["Design", "Patients", "Average power (%)", "Least power (%)"]
    header += ["Average type I error (%)", "Greatest type I error (%)"]
    size = "each at the size that it needs" if found.search else "at one size"
    span = found.drift.cases(drifts.min(), drifts.max())
    extremes = f"The least power and the greatest error are taken {span}."
    if found.is_exact:
        extremes = (
            f"The least power is taken {span}. The greatest error is taken at proportions from "
            f"{percent(PROPORTIONS[0])} to {percent(PROPORTIONS[-1])}."
        )
    else:
        extremes += f" Each figure is from {found.trials.reps:,} simulated trials."
    probability = "the posterior probability of the null hypothesis"
    if not found.options.hypothesis.one_sided:
        probability = "twice the posterior probability of the less likely side of the null value"
    level = percent(found.alpha) if found.trials.job.design is None else "the look's nominal level"
    text = (
        "For comparison, the trial is also designed with the robust meta-analytic-predictive (MAP) "
        "prior. That Bayesian analysis is unadjusted for covariates. In place of a p-value it "
        f"uses {probability}, and it rejects if that is at most {level}. Its type I error has no "
        "cap."
    )
    note = f"The averages are taken over the earlier studies' predictive distribution. {extremes}"
    return [Paragraph(text), Table(f"The designs compared, {size}.", header, rows, note)]


def _row(found: Findings, method: str, drifts: list[float | None]) -> list[str]:
    design = found.design_of(found.main_row)
    if size := found.sizes.get(method):
        if not size.reached:
            return [found.name(method), "Not reached"]
        design = size.design
    # A design that the report already has is not simulated again.
    is_known = method in found.methods and design.plan.differs_only_in_drift(
        found.design_of(found.main_row).plan
    )
    trials = found.trials if is_known else found.trials.only([method])
    cells = [vars(design.plan) | {"drift": drift} for drift in drifts]
    table = trials.grid([cell for cell in cells if trials.allows(**cell)], found.progress)[0]
    table = table[table["method"] == method]
    average, fixed = table.iloc[0], table.iloc[1:]
    powers, errors = fixed["power"], fixed["type1_error"]
    if trials.is_exact([design]):
        curve = curves(trials, design, method)
        between = curve["power"].loc[fixed["control_mean"].min() : fixed["control_mean"].max()]
        powers, errors = pd.concat([powers, between]), curve["type1_error"]
    figures = average["power"], powers.min(), average["type1_error"], errors.max()
    patients = f"{design.plan.n_trial:,}"
    return [found.name(method), patients, *(number(100 * x, 1) for x in figures)]


def prior_method(found: Findings) -> list[str]:
    """Describe the robust prior for the appendix, if the report uses it."""
    if ROBUST_PRIOR not in found.trials.job.methods:
        return []
    settings = found.trials.job.settings
    scale = (
        "half the SD of one observation (1 for log odds, and 0.5 for a log rate)"
        if settings.tau_scale is None
        else f"{settings.tau_scale:g}"
    )
    return [
        "The robust MAP prior (Schmidli et al. 2014) is the predictive distribution of a new "
        "control arm in a Bayesian random-effects model of the earlier arms, mixed with a vague "
        f"prior that has a weight of {settings.vague_weight:g}. The between-study SD has a "
        f"half-normal prior, whose scale is {scale}. The treated arm has the vague prior alone. "
        "Posterior probabilities are computed by numerical integration."
    ]
