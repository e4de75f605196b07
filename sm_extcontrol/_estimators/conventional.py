"""What a trial would run with no external data: the unadjusted analysis, and ANCOVA."""

import numpy as np

from .._common.families import GAUSSIAN
from .._common.notes import Note
from .._common.rows import Design
from .._equations.blocks import Arms, Weight
from .._equations.stack import Stack


def unadjusted(stack: Stack) -> Arms:
    """Each arm's own mean, as a regression on an intercept."""
    sample = stack.sample
    if not sample.constant_propensity and np.ptp(stack.propensity[0][sample.trial]) > 0:
        text = "The propensity varies between patients, so the unadjusted estimate can be biased."
        stack.notes.append(Note("info", text))
    design = Design.intercept(sample.n_trial)
    return Arms(
        *(
            stack.outcome_model(f"{name}_unadjusted", "", rows, design=design, family=GAUSSIAN)
            for name, rows in (("treated", sample.treated), ("control", sample.trial_controls))
        )
    )


def ancova(stack: Stack, terms: Design | None = None) -> Arms:
    """Regress on treatment and ``terms`` (by default, all), and average each arm's predictions.

    The weighted residuals that a mean adds sum to zero if the propensity is constant. If
    it is not, they remove the bias that a wrong model would have.
    """
    sample, terms = stack.sample, terms or stack.sample.trial_design
    a, x = sample.a[sample.trial], terms.matrix[sample.trial]
    names = (*terms.names, "treatment")
    if not (x == 1).all(0).any() and not _spans_a_constant(x):
        x, names = np.column_stack([np.ones(len(a)), x]), ("Intercept", *names)
    design = Design(np.column_stack([x, a]), names)
    model = stack.outcome_model("ancova", "The ANCOVA model", sample.trial, design=design)
    basis = model.basis
    per_treatment = basis.to_user[-1] if basis.design is design else np.zeros(1)
    if sample.constant_propensity:
        share = sample.n_treated / sample.n_trial
        weights = Weight(a / share), Weight((1 - a) / (1 - share))
    else:
        weights = stack.arm_weights
    return Arms(
        *(
            stack.mean(f"{arm}_ancova", weight, model, basis.z + np.outer(given - a, per_treatment))
            for arm, given, weight in zip(("treated", "control"), (1, 0), weights, strict=True)
        )
    )


def _spans_a_constant(x: np.ndarray) -> bool:
    return np.allclose(x @ np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0], 1)
