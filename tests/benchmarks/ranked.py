"""Ranked outcomes: ``python -m tests.benchmarks.ranked [errors | speed | stroke PATH] [DRAWS]``."""

from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from sm_extcontrol._core.errors import EstimationError
from sm_extcontrol._core.inference.base import LARGER, SMALLER, Wald
from sm_extcontrol._core.rows import ModelMatrix
from sm_extcontrol._core.sample import RecordedSample
from sm_extcontrol._endpoints.ranked.endpoint import Hierarchy, Ordinal
from sm_extcontrol._endpoints.ranked.pairs import shares
from sm_extcontrol._estimators.analysis import analyse
from sm_extcontrol._input.options import read_options

LEVEL, BOUND, FAR, N_EXTERNAL = 0.025, 0.2, 0.8, 300  # the drifts are log win odds
SIZES = [(30, 15), (45, 15), (150, 150)]
SIX_LEVELS, MOSTLY_LOWEST = ndtri(np.arange(1, 6) / 6), ndtri([0.8, 0.9])


def levels(cuts):
    return lambda latent, external, rng: Ordinal(1.0 * np.searchsorted(cuts, latent))


def continuous(latent, external, rng):
    return Ordinal(latent)


def death_then_relapse(latent, external, rng):
    """Two censored times. The registry's follow-up is a third as long as the trial's."""
    death = np.exp(latent)
    relapse = death * np.minimum(1.5 * rng.random(len(latent)), 1)
    end = rng.uniform(0.5, 3, len(latent)) / np.where(external, 3, 1)
    times = np.column_stack([death, relapse])
    censored = times > end[:, None]
    names = ("death", "relapse")
    tiers = names, names, (True, True), (False, False), ((), ())
    return Hierarchy(np.minimum(times, end[:, None]), censored, *tiers)


# How the latent normal outcome is recorded, the treated arm's shift, and the treated arm's SD.
DESIGNS = {
    "Six levels, no effect": (levels(SIX_LEVELS), 0.0, 1.0),
    "Continuous, large effect": (continuous, 1.3, 1.0),
    "80% in the lowest level, no effect": (levels(MOSTLY_LOWEST), 0.0, 1.0),
    "80% in the lowest level, large effect": (levels(MOSTLY_LOWEST), 0.85, 1.0),
    "Treated SD halved, no effect": (continuous, 0.0, 0.5),
    "Two times, registry censored earlier, no effect": (death_then_relapse, 0.0, 1.0),
}


def draw(design, n_treated, n_control, n_external, external_shift, rng):
    """Two covariates explain 36% of the latent variance, and are higher in the registry."""
    record, shift, sd = DESIGNS[design]
    row = np.arange(n_treated + n_control + n_external)
    treated, external = row < n_treated, row >= n_treated + n_control
    x = rng.normal(size=(len(row), 2))
    latent = x @ [0.48, 0.36] + 0.8 * rng.normal(size=len(row))
    x[external] += COVARIATE_SHIFT
    latent += external * (0.84 * COVARIATE_SHIFT + external_shift)
    latent = np.where(treated, shift + sd * latent, latent)
    terms = ModelMatrix(np.column_stack([np.ones(len(row)), x]), ("Intercept", "x1", "x2"))
    return RecordedSample(
        response=record(latent, external, rng),
        n_treated=n_treated,
        n_trial=n_treated + n_control,
        outcome=terms,
        participation=terms,
        propensity=np.full(len(row), n_treated / (n_treated + n_control)),
    )


COVARIATE_SHIFT = 0.2


def log_win_odds(design, first_shift, first_sd, second_shift, second_external):
    """Give the true effect between two groups, from their latent outcomes' quantiles."""
    record, rng = DESIGNS[design][0], np.random.default_rng(1)
    n = 2000 if record is death_then_relapse else 100_000
    z = ndtri((np.arange(n) + 0.5) / n)
    latent = np.append(first_shift + first_sd * z, second_shift + z)
    response = record(latent, np.repeat([False, second_external], n), rng)
    intervals = response.intervals(read_options(type(response)))
    first, second = intervals.take(slice(0, n)), intervals.take(slice(n, None))
    return 2 * np.arctanh(shares(first, second, np.ones(n), np.ones(n))[0].net.mean())


@cache
def external_shift(design, drift):
    """Find the shift that gives this drift, or the nearest drift that the levels allow."""

    def excess(shift):
        return log_win_odds(design, 0.0, 1.0, shift, True) - drift

    return brentq(excess, -3, 3, xtol=1e-4) if excess(-3) > 0 else -3.0


def wrong(test, truth):
    return [test.tail(truth, side) <= LEVEL for side in (LARGER, SMALLER)]


def error_row(design, size, reps, drifts=(BOUND, -BOUND, FAR, -FAR)):
    """Each draw has one drift in turn, and all the draws serve for the robust estimate."""
    _, shift, sd = DESIGNS[design]
    truth = log_win_odds(design, shift, sd, 0.0, False) if shift else 0.0
    rng, robust, wald, bounded, errors, failed = np.random.default_rng(0), [], [], {}, [], 0
    for drift in drifts:
        for _ in range(reps if abs(drift) == BOUND else reps // 10):
            sample = draw(design, *size, N_EXTERNAL, external_shift(design, drift), rng)
            options = read_options(type(sample.response), cross_fit=True, max_drift=BOUND)
            try:
                estimates = analyse(sample, options).estimates
            except EstimationError:
                failed += 1
                continue
            own = estimates.robust
            robust.append(wrong(own, truth))
            wald.append(wrong(Wald(own.estimate, own.std_err, estimates.df), truth))
            errors.append(own.estimate - truth)
            bounded.setdefault(drift, []).append(wrong(estimates.test(), truth))

    def tails(outcomes):
        return ", ".join(f"{rate:.3f}" for rate in np.mean(outcomes, axis=0))

    def worst(*drifts):
        rates = np.max([np.mean(bounded[drift], axis=0) for drift in drifts], axis=0)
        return tails([rates])

    return {
        "Design": design,
        "Arms": "{}:{}".format(*size),
        "True log win odds": f"{truth:.2f}",
        "Bias, in SDs": f"{np.mean(errors) / np.std(errors):.2f}",
        "Wald": tails(wald),
        "Robust": tails(robust),
        "At the bound": worst(BOUND, -BOUND),
        "Far outside": worst(FAR, -FAR),
        "Refused": failed,
    }
