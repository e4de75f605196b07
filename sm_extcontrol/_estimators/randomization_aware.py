"""The paper's randomization-aware estimators: each is a treated mean and a control mean.

Sections and equations, here and elsewhere, are those of Karlsson et al. (arXiv:2406.17971).
"""

import numpy as np

from .._common.notes import Note, listing
from .._common.sample import Design
from .._equations.blocks import Arms, Block, Regression, Weight
from .._equations.stack import Stack


def components(stack: Stack, weighted: bool) -> dict[str, Arms]:
    """Add what ``combined`` mixes: trial-only (section 3.2) and optimized (equation 4)."""
    sample = stack.sample
    treated, control = stack.arm_weights
    h = _optimized_model(stack, weighted) if sample.n_external else None
    g1 = stack.outcome_model("g1", "The treated arm's outcome model", sample.treated)
    g0 = stack.outcome_model("g0", "The control arm's outcome model", sample.trial_controls)
    trial_only = Arms(
        stack.mean("treated", treated, g1), stack.mean("control_trial_only", control, g0)
    )
    optimized = Arms(trial_only.treated, stack.mean("control_optimized", control, h or g0))
    arms = {"trial_only": trial_only, "optimized": optimized}
    if sample.score is not None:
        arms["prognostic"] = _prognostic(stack)
    return arms


def participation(stack: Stack) -> Regression:
    """Fit Pr(S = 1 | X, A = 0), the eta_0 of equation 3.

    Separation here only means that a weight is extreme.
    """
    sample = stack.sample
    return stack.logistic(
        "participation",
        "The participation model",
        sample.s,
        sample.participation,
        sample.controls,
        "participation",
    )


def _optimized_model(stack: Stack, weighted: bool) -> Regression:
    """Fit h: minimize ``sum (1 - A) eta e / (1 - e)^2 (y - h)^2`` (equation 2)."""
    rows, label = stack.sample.controls, "The pooled control model (h)"
    if not weighted:
        return stack.outcome_model("h_unweighted", label, rows, squared_error=True)
    eta = participation(stack)
    if eta.solution.stabilized:
        _note_trial_only_levels(stack, eta)
    e, propensity = stack.propensity
    slopes: dict[Block, np.ndarray] = {eta: 1 - eta.mean}
    if propensity:
        slopes[propensity] = 1 + e
    weight = Weight(eta.mean * e / (1 - e) ** 2, slopes)
    return stack.outcome_model("h", label, rows, weight, squared_error=True)


def _note_trial_only_levels(stack: Stack, eta: Regression) -> None:
    sample = stack.sample
    external = stack.basis(sample.participation, sample.external, sample.n)
    if external.rank < min(eta.basis.rank, sample.n_external):
        text = (
            f"The terms {listing(external.aliased)} are constant or collinear among the "
            "external controls, as when a level is absent. Patients of that level can "
            "borrow little."
        )
        stack.notes.append(Note("collinearity", text))


def _prognostic(stack: Stack) -> Arms:
    """Regress the outcome on the external score within each arm."""
    sample = stack.sample
    assert sample.score is not None
    design = Design(
        np.column_stack([np.ones(sample.n_trial), sample.score]), ("Intercept", "score")
    )
    means = []
    for arm, name, rows, weight in zip(
        ("treated", "control"),
        ("p1", "p0"),
        (sample.treated, sample.trial_controls),
        stack.arm_weights,
        strict=True,
    ):
        label = f"The {arm} arm's prognostic score model"
        model = stack.outcome_model(name, label, rows, design=design)
        means.append(stack.mean(f"{arm}_prognostic", weight, model))
    return Arms(*means)
