"""Ranked outcomes: ``python -m tests.benchmarks.ranked errors | far | speed | stroke PATH``."""

import sys
import time
import tracemalloc
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from sm_extcontrol import ExternalControlModel
from sm_extcontrol._core.errors import EstimationError
from sm_extcontrol._core.inference.base import LARGER, SMALLER, Wald
from sm_extcontrol._core.rows import ModelMatrix
from sm_extcontrol._core.sample import RecordedSample
from sm_extcontrol._endpoints.ranked.endpoint import Hierarchy, Ordinal
from sm_extcontrol._endpoints.ranked.pairs import shares
from sm_extcontrol._estimators.analysis import analyse
from sm_extcontrol._input.options import read_options

from .common import REPS, median_times, show

LEVEL, BOUND, FAR, N_EXTERNAL = 0.025, 0.2, 0.8, 300  # the drifts are log win odds
COVARIATE_SHIFT = 0.2  # in the registry, in SDs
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


def wrong(test, truth, level=LEVEL):
    """Say whether the test rejects the true value, upwards and downwards."""
    return [test.tail(truth, side) <= level for side in (LARGER, SMALLER)]


def fits(design, size, drift, reps, rng):
    """Give each draw's estimates under the bound, or None if the draw is refused."""
    for _ in range(reps):
        sample = draw(design, *size, N_EXTERNAL, external_shift(design, drift), rng)
        options = read_options(type(sample.response), cross_fit=True, max_drift=BOUND)
        try:
            yield analyse(sample, options).estimates
        except EstimationError:
            yield None


def true_effect(design):
    _, shift, sd = DESIGNS[design]
    return log_win_odds(design, shift, sd, 0.0, False) if shift else 0.0


def tails(outcomes):
    return ", ".join(f"{rate:.3f}" for rate in np.mean(outcomes, axis=0))


def error_row(design, size, reps):
    """Half of the draws are at each edge of the bound. All of them serve for the robust test.

    Whatever the drift, the bounded test rejects only if the robust test's cautious version does at
    four times the level. That rate is the ceiling on its error.
    """
    truth, rng = true_effect(design), np.random.default_rng(0)
    edges = [[e for e in fits(design, size, d, reps // 2, rng) if e] for d in (BOUND, -BOUND)]
    robust = [estimates.robust for edge in edges for estimates in edge]
    errors = np.array([test.estimate for test in robust]) - truth
    df = [estimates.df for edge in edges for estimates in edge]
    wald = [Wald(t.estimate, t.std_err, own) for t, own in zip(robust, df, strict=True)]
    bounded = [np.mean([wrong(e.test(), truth) for e in edge], axis=0) for edge in edges]
    ceiling = [
        [test.cautious(side).tail(truth, side) <= 4 * LEVEL for side in (LARGER, SMALLER)]
        for test in robust
    ]
    return {
        "Design": design,
        "Arms": "{}:{}".format(*size),
        "Truth": f"{truth:.2f}",
        "Bias, in SDs": f"{errors.mean() / errors.std():.2f}",
        "Wald alone": tails([wrong(test, truth) for test in wald]),
        "Robust": tails([wrong(test, truth) for test in robust]),
        "At the bound": tails([np.max(bounded, axis=0)]),
        "Ceiling": tails(ceiling),
        "Refused": reps - len(robust),
    }


def errors(reps=REPS):
    for size in SIZES:
        show("One-sided errors, too high and too low", [error_row(d, size, reps) for d in DESIGNS])


def far(reps=REPS):
    """Measure the error far outside the bound, on the side that the drift favours."""
    rows = []
    design = "Six levels, no effect"
    for drift in (FAR, -FAR):
        drawn = fits(design, SIZES[0], drift, reps, np.random.default_rng(0))
        rejections = [wrong(e.test(), true_effect(design)) for e in drawn if e]
        rows.append({"Design": design, "Drift": drift, "Errors": tails(rejections)})
    show("One-sided errors far outside the bound, at 30:15", rows)


def proportional_odds(level, cumulative, rng):
    """Multiply the odds of a better level by four, at every cut of the scale."""
    quantile = rng.uniform(cumulative[level - 1], cumulative[level])
    return np.searchsorted(cumulative, expit(logit(quantile) + np.log(4)))


def one_level_up(level, cumulative, rng):
    """Move 80% of the patients up by one level."""
    return np.minimum(level + (rng.random(len(level)) < 0.8), 4)


def stroke_powers(patients, treatment, n_control, reps):
    """Resample a 2:1 trial and 300 external controls, and give each analysis's power."""
    terms, rng = "AGE + DEFICITS + I(RCONSC == 'F') + I(STYPE == 'TACS')", np.random.default_rng(0)
    design = {"source": "S", "treat": "A", "propensity": 2 / 3}
    outcomes = {
        "Dichotomy": ("well", "binomial", None),
        "Ranked": ("level", "ordinal", "net_benefit"),
    }
    cumulative = np.cumsum(np.bincount(patients.OCCODE.astype(int))) / len(patients)
    row, rejected = np.arange(3 * n_control + N_EXTERNAL), {}
    for _ in range(reps):
        data = patients.iloc[rng.integers(len(patients), size=len(row))]
        untreated, treated = data.OCCODE.to_numpy(int), row < 2 * n_control
        level = np.where(treated, treatment(untreated, cumulative, rng), untreated)
        data = data.assign(S=row < 3 * n_control, A=treated, level=level, well=level >= 3)
        for name, (outcome, family, effect) in outcomes.items():
            formula = f"{outcome} ~ {terms}"
            model = ExternalControlModel.from_formula(formula, data, family=family, **design)
            fit = model.fit(effect, cross_fit=True, max_drift=0.1, alternative="larger")
            for method, bound in (("robust", "None"), ("combined", "0.1")):
                rejected.setdefault((name, bound), []).append(fit.pvalues[method] <= LEVEL)
    return {key: np.mean(own) for key, own in rejected.items()}


def stroke(path, reps=2000):
    """Compare the ranked analysis with that of a dichotomy, on the International Stroke Trial.

    The size for 80% power is interpolated, with the power's probit linear in the size's root.
    """
    patients = pd.read_csv(path).query("OCCODE in (1, 2, 3, 4) and RXASP == 'N'")
    for treatment in (proportional_odds, one_level_up):
        small, large = (stroke_powers(patients, treatment, n, reps) for n in (20, 30))
        rows = []
        for key in small:
            z_small, z_large = ndtri([small[key], large[key]])
            step = (ndtri(0.8) - z_small) / (z_large - z_small)
            size = (np.sqrt(60) + step * (np.sqrt(90) - np.sqrt(60))) ** 2
            cells = (*key, f"{small[key]:.2f}", f"{large[key]:.2f}", f"{size:.0f}")
            header = "Outcome", "Bound", "Power at 40:20", "At 60:30", "Patients for 80% power"
            rows.append(dict(zip(header, cells, strict=True)))
        show(f"{treatment.__doc__} {reps} draws.", rows)


def _frame(n_trial, n_external, rng):
    n = n_trial + n_external
    row, x = np.arange(n), rng.normal(size=n)
    y = x + rng.normal(size=n)
    columns = {"S": row < n_trial, "A": row < n_trial // 2, "x": x, "y": y}
    times = {f"t{k}": rng.exponential(np.exp(x / 2)) for k in (1, 2)}
    events = {f"e{k}": rng.random(n) < 0.4 for k in (1, 2)}
    return pd.DataFrame(columns | times | events | {"level": np.searchsorted(SIX_LEVELS, y)})


def _fit(data, formula, cross_fit, **given):
    design = {"source": "S", "treat": "A", "propensity": 0.5} | given
    return ExternalControlModel.from_formula(formula, data, **design).fit(cross_fit=cross_fit)


def _pairs_once(data):
    """Decide every pair of a trial patient and an external patient, by plain broadcasting."""
    trial, external = (data[data.S == s].to_dict("series") for s in (True, False))
    a, b = ({k: v.to_numpy() for k, v in side.items()} for side in (trial, external))
    result = np.zeros((len(a["y"]), len(b["y"])), np.int8)
    for t, e in (("t1", "e1"), ("t2", "e2")):
        wins = (a[t][:, None] > b[t]) & b[e]
        losses = (a[t][:, None] < b[t]) & a[e][:, None]
        result += (result == 0) * (wins.view(np.int8) - losses.view(np.int8))
    last = (a["y"][:, None] > b["y"]).view(np.int8) - (a["y"][:, None] < b["y"]).view(np.int8)
    return result + (result == 0) * last


def speed():
    rng, rows, clock = np.random.default_rng(0), [], time.process_time
    for n_external, cross_fit in product((300, 1_000_000), (False, True)):
        data = _frame(60 if n_external == 300 else 500, n_external, rng)
        plain, *ranked = median_times(
            partial(_fit, data, "y ~ x", cross_fit),
            partial(_fit, data, "level ~ x", cross_fit, family="ordinal"),
            partial(_fit, data, "y ~ x", cross_fit, family="ordinal"),
            rounds=3,
            clock=clock,
        )
        ratios = dict(zip(("Six levels", "No ties"), np.round(ranked / plain, 2), strict=True))
        rows.append({"External rows": n_external, "Cross-fit": cross_fit, **ratios})
    show("One tier: time over that of a continuous outcome, from formula to results", rows)
    rows, formula = [], "Ranked(Surv(t1, e1), Surv(t2, e2), y) ~ x"
    for n_external, cross_fit in product((20_000, 40_000), (False, True)):
        data = _frame(500, n_external, rng)
        fit = partial(_fit, data, formula, cross_fit)
        pairs, ours = median_times(partial(_pairs_once, data), fit, rounds=3, clock=clock)
        tracemalloc.start()
        fit()
        peak = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"
        tracemalloc.stop()
        ratio = f"{ours / pairs:.1f}"
        rows.append(
            {"External rows": n_external, "Cross-fit": cross_fit, "Time": ratio, "MB": peak}
        )
    show("Three tiers and 500 trial patients: time over that of forming the pairs once", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, *given = sys.argv[1:] or ["errors"]
    run = {"errors": errors, "far": far, "speed": speed, "stroke": stroke}[name]
    run(*(int(each) if each.isdigit() else each for each in given))
