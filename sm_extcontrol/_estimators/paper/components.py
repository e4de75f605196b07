"""The paper's randomization-aware estimators: each is a treated mean and a control mean.

Sections and equations, here and elsewhere, are those of Karlsson et al. (arXiv:2406.17971).
"""

import numpy as np

from ..._core.equations.blocks import Arms, Block, Mean, Regression, Weight
from ..._core.equations.stack import Stack
from ..._core.notes import SUBJECT, Note
from ..prognostic import score_design


def components(stack: Stack, weighted: bool) -> dict[str, Arms]:
    """Add what ``combined`` mixes: trial-only (section 3.2) and optimized (equation 4)."""
    sample = stack.sample
    h = _optimized_model(stack, weighted) if sample.n_external else None
    own = trial_only(stack)
    assert isinstance(own.control, Mean)
    control = stack.mean("control_optimized", stack.arm_weights[1], h or own.control.model)
    arms = {"trial_only": own, "optimized": Arms(own.treated, control)}
    if sample.score is not None:
        arms["prognostic"] = _prognostic(stack)
    return arms


def trial_only(stack: Stack) -> Arms:
    """Augmented inverse probability weighting, with a regression in each arm (section 3.2)."""
    if "control_trial_only" not in stack.blocks:
        sample, (treated, control) = stack.sample, stack.arm_weights
        g1, g0 = (
            stack.outcome_model(
                name, f"The {arm} arm's outcome model", rows, design=sample.trial_design
            )
            for name, arm, rows in (
                ("g1", "treated", sample.treated),
                ("g0", "control", sample.trial_controls),
            )
        )
        stack.mean("treated", treated, g1)
        stack.mean("control_trial_only", control, g0)
    return Arms(stack.blocks["treated"], stack.blocks["control_trial_only"])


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
    rows, label = stack.sample.controls, "The optimized estimator's control model"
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
        finding = (
            f"The terms {SUBJECT} are constant or collinear among the "
            "external controls, as when a level is absent. Patients of that level can "
            "borrow little."
        )
        stack.notes.append(Note("collinearity", finding, subject=external.aliased))


def _prognostic(stack: Stack) -> Arms:
    """Regress the outcome on the external score within each arm."""
    sample, design = stack.sample, score_design(stack.sample)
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
