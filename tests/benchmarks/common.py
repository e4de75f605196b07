"""Simulation, printing and timing for the benchmarks."""

import os
import time
from types import SimpleNamespace

import numpy as np

from sm_extcontrol import simulate

REPS = 5000


def run(scenario, reps=REPS, **options):
    """Simulate from the one seed that every benchmark uses. A failed draw warns."""
    return simulate(scenario, reps, rng=0, n_jobs=-1, progress=False, **options)


def show(title, rows):
    """Print a list of dicts as a Markdown table."""
    print(f"\n{title}\n")
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(table.replace("-0.000", "0.000").replace("-0.00 ", "0.00 "), flush=True)


def errors(sim, method="combined"):
    """Give the bias in SDs, each tail's error about the truth, the coverage and the MSE."""
    draws = sim.draws[sim.draws["method"] == method].dropna(subset="estimate")
    # A ratio is infinite if an arm has no events. Its interval still counts.
    error = draws["estimate"][np.isfinite(draws["estimate"])] - sim.true_effect
    above, below = (draws["ci_lower"] > sim.true_effect), (draws["ci_upper"] < sim.true_effect)
    return SimpleNamespace(
        bias=error.mean() / error.std(),
        tail=max(above.mean(), below.mean()),
        tails=f"{above.mean():.3f}, {below.mean():.3f}",
        coverage=1 - above.mean() - below.mean(),
        mse=(error**2).mean(),
        failed=sim.reps - len(draws),
    )


def user_time():
    """CPU time outside the kernel, whose cost for fresh memory can swamp a large fit's."""
    return os.times().user


def _seconds_per_call(function, clock):
    calls, start = 0, clock()
    while (elapsed := clock() - start) < 0.05 or not calls:
        function()
        calls += 1
    return elapsed / calls


def median_times(*functions, rounds, clock=time.perf_counter):
    """Run each for at least 50 ms, in turn, so that a slow spell of the machine hits all."""
    times = [[_seconds_per_call(function, clock) for function in functions] for _ in range(rounds)]
    return np.median(times, axis=0)
