"""Exact designs: ``python -m tests.benchmarks.exact [PART ...]``.

The parts are enumeration, looks, sawtooth and speed. All plan from the eight spondylitis arms.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.special import expit, logit

from sm_extcontrol import SequentialDesign, power_grid, sample_size, simulate
from sm_extcontrol._planning.job import Job

from ..plain.enumeration import average, every_table, probability
from ..published import risks
from .common import show

HISTORY = risks()
BORROW = {"cross_fit": True, "heterogeneity": "estimate", "alternative": "larger"}
LEVEL = 0.025
# Each effect: its true value, how it moves a control proportion, and the highest that it allows.
EFFECTS = {
    "difference": (0.35, lambda p, by: p + by, 0.65),
    "log_ratio": (np.log(2.4), lambda p, by: p * np.exp(by), 1 / 2.4),
    "log_odds_ratio": (1.5, lambda p, by: expit(logit(p) + by), 1.0),
}
ENUMERATED = {
    "Difference": ((32, 16), "difference", {}),
    "Ratio": ((32, 16), "log_ratio", {}),
    "Margin of 10 points": ((32, 16), "difference", {"null": -0.1}),
    "Odds ratio, with a bound too": ((20, 10), "log_odds_ratio", {"max_drift": 0.3}),
    "Two-sided": ((15, 15), "difference", {"alternative": "two-sided"}),
    "Ratio, without cross-fitting": (
        (20, 10),
        "log_ratio",
        {"cross_fit": False, "heterogeneity": None},
    ),
    "Robust prior": ((20, 10), "difference", {"method": "robust_prior"}),
}


def enumerated_row(name, arms, effect, changes):
    (value, move, highest), options = EFFECTS[effect], BORROW | {"effect": effect} | changes
    method, null = options.pop("method", "combined"), options.get("null", 0.0)
    alpha = 2 * LEVEL if options["alternative"] == "two-sided" else LEVEL
    p, lower, _ = every_table(HISTORY, arms, method, **options)
    rejects = p <= alpha
    wins = rejects & (lower > null) if alpha > LEVEL else rejects
    power = average(HISTORY, lambda c: probability(wins, move(c, value), c), 0, highest)
    error = average(HISTORY, lambda c: probability(rejects, move(c, null), c), -null, 1)
    scenario = HISTORY.scenario(sum(arms), arms[0] / sum(arms), value, effect=effect)
    grid = power_grid(scenario, methods=method, alpha=alpha, **options)
    row = grid.summary_frame().iloc[0]
    return {
        "Analysis": name,
        "Arms": "{}:{}".format(*arms),
        "Power": f"{power:.4f}",
        "Type I error": f"{error:.4f}",
        "Largest difference": f"{max(abs(row.power - power), abs(row.type1_error - error)):.0e}",
    }


def enumeration():
    show("Against every table", [enumerated_row(k, *case) for k, case in ENUMERATED.items()])


def simulated(scenario, design, reps=20_000):
    """Simulate patients and looks as usual, but fit each table of counts only once."""
    analyse, fits = Job.analyse, {}

    def remembered(job, sample, level, rng):
        arms = np.split(sample.response.endog, [sample.n_treated])
        key = level, *((len(arm), arm.sum()) for arm in arms)
        if key not in fits:
            fits[key] = analyse(job, sample, level, rng)
        return fits[key]

    with patch.object(Job, "analyse", remembered):
        run = simulate(scenario, reps, 0, "combined", progress=False, design=design, **BORROW)
    return run.summary_frame().iloc[0]


def looks():
    designs = {
        "45, one look": (45, SequentialDesign([0.5, 1], futility=[0.5])),
        "60, two looks": (60, SequentialDesign([0.4, 0.7, 1], "pocock", futility=[0.6, 0.3])),
        "48, futility alone": (48, SequentialDesign([0.5, 1], None, futility=[0.3])),
    }
    rows = []
    for name, (n, design) in designs.items():
        scenario = HISTORY.scenario(n, 2 / 3, 0.35)
        exact = power_grid(scenario, methods="combined", design=design, **BORROW).summary_frame()
        true, null = simulated(scenario, design), simulated(HISTORY.scenario(n, 2 / 3, 0), design)
        row = {"Design": name}
        for column, run, figure in (
            ("power", true, "power"),
            ("expected_size", true, "expected_size"),
            ("type1_error", null, "power_if_overruled"),
            ("stop_at_1_null", null, "stop_at_1"),
        ):
            row[column] = f"{exact[column][0]:.4f}, {run[figure]:.4f} ({run[f'{figure}_mcse']:.4f})"
        rows.append(row)
    show("With looks: exact, and simulated (Monte Carlo error)", rows)


def sawtooth():
    """Check the recommended size against every size from half of it to one and a half times it."""
    rows, given = [], BORROW | {"alpha": LEVEL}
    for allocation, block, drift, method in (
        (2 / 3, 3, None, "combined"),
        (2 / 3, 3, None, "robust"),
        (2 / 3, 3, 0.0, "combined"),
        (1 / 2, 2, -0.1, "robust"),
    ):
        scenario = HISTORY.scenario(60, allocation, 0.35, drift)
        n = int(sample_size(scenario, methods=method, **given)["n_trial"].iloc[0])
        sizes = np.arange(n // 2 // block * block, 1.5 * n, block).astype(int)
        grid = power_grid(scenario, n_trial=sizes, methods=method, **given)
        power = grid.summary_frame()["power"].to_numpy()
        rows.append(
            {
                "Share treated": f"{allocation:.2f}",
                "Drift": drift,
                "Method": method,
                "Recommended": n,
                "First to reach 0.8": sizes[power >= 0.8][0],
                "Last below 0.8": sizes[power < 0.8][-1],
                "Deepest fall": f"{(np.maximum.accumulate(power) - power).max():.3f}",
            }
        )
    show("The sawtooth", rows)


def seconds(n, effect, protocol, reps=None, design=None):
    """Time a plan exactly or, given ``reps``, by simulation, which any dropout forces."""
    scenario = HISTORY.scenario(n, 2 / 3, effect, dropout=1e-12 if reps else None)
    given = BORROW | {"alpha": LEVEL, "reps": reps or 2, "rng": 0, "design": design}
    start = time.process_time()
    sizes = sample_size(scenario, progress=False, **given)
    if protocol:
        grid = power_grid(scenario, n_trial=sizes.n_trial["combined"], progress=False, **given)
        with tempfile.TemporaryDirectory() as folder:
            grid.report(Path(folder) / "protocol.docx", sizes=sizes)
    return time.process_time() - start


def speed():
    look, rows = SequentialDesign([0.5, 1], futility=[0.5]), []
    for name, case, design in (
        ("Size, grid and report", (60, 0.35, True), None),
        ("The same, with one look", (60, 0.35, True), look),
        ("A size near 400:200", (600, 0.11, False), None),
    ):
        exact, by_simulation = seconds(*case, None, design), 25 * seconds(*case, 200, design)
        rows.append({"Task": name, "Exact (s)": f"{exact:.1f}"})
        rows[-1]["5,000 draws, scaled from 200 (s)"] = f"{by_simulation:.0f}"
    show("CPU time", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (enumeration, looks, sawtooth, speed)}
    for part in sys.argv[1:] or parts:
        parts[part]()
