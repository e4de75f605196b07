"""Planning: ``python -m tests.benchmarks.planning actg175.csv [PART ...]``.

The file is the data set ACTG175 of the R package speff2trial. A missed target ends in an error.
The parts are speed, looks, release, saving, ranges and page. For release, set RELEASE to the folder
of an earlier release's source.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sm_extcontrol import (
    CustomScenario,
    ExternalDataScenario,
    SequentialDesign,
    datasets,
    power_grid,
    sample_size,
    simulate,
)

from .. import cohorts
from .common import REPS, median_times, run, show

PAGE = Path(__file__).parents[2] / "docs" / "planning.md"
# A Python block and, if the page shows what a longer run prints, its draws and that output.
EXAMPLE = re.compile(
    r"```python\n(.*?)```\n(?:\nWith `(reps=\d+)` this prints:\n\n```text\n(.*?)```)?", re.DOTALL
)
ANALYSIS = {"cross_fit": True, "alternative": "larger", "alpha": 0.025}
MOST_SIMULATIONS, MOST_PATIENTS, MOST_FOR_TWO_LOOKS = 5, 0.78, 2.2
MOST_OF_RELEASE = 0.5
EFFECT, BOUND = 65, 20  # CD4 cells


def actg175(path):
    """Draw trials and their registry from arm 0 alone, so that there is no drift."""
    registry = pd.read_csv(path).query("arms == 0")
    formula = "cd420 ~ " + " + ".join(cohorts.ACTG175_TERMS.split())
    return registry, ExternalDataScenario(
        formula, registry, n_trial=60, allocation=2 / 3, true_effect=EFFECT
    )


def seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, reps=1000, rng=0, **options)
    return time.process_time() - start


def speed(path):
    """Time a search against one simulation of the scenario, with the same methods and draws."""
    registry = datasets.load_schizophrenia().query("S == 0")
    panss = ExternalDataScenario(
        "Y ~ age + sex + panss0", registry, n_trial=150, allocation=2 / 3, true_effect=12
    )
    bounded = {"methods": ["lean_ancova", "ancova", "robust", "combined"], "max_drift": BOUND}
    cases = {
        "Schizophrenia, two methods": (panss, {"methods": ["ancova", "combined"]}),
        "ACTG 175, four methods and a bound": (actg175(path)[1], bounded),
    }
    rows, met = [], True
    for name, (scenario, own) in cases.items():
        options = own | ANALYSIS
        before = seconds(simulate, scenario, progress=False, **options)
        with contextlib.redirect_stderr(io.StringIO()) as shown:
            search = seconds(sample_size, scenario, progress=True, **options)
        after = seconds(simulate, scenario, progress=False, **options)
        ratio, bars = 2 * search / (before + after), shown.getvalue().count("\n")
        met &= ratio <= MOST_SIMULATIONS and bars == 1
        rows.append(
            {"Search": name, "CPU s": f"{search:.0f}", "Simulations": f"{ratio:.1f}", "Bars": bars}
        )
    show("sample_size, with 1,000 draws", rows)
    return met


def looks(path):
    """Time two looks against a fixed design, in turns. With no effect, few trials stop early."""
    registry = actg175(path)[0].eval("fell = cd420 < cd40")
    terms = " ~ " + " + ".join(cohorts.ACTG175_TERMS.split())
    plan = {"n_trial": 150, "allocation": 2 / 3, "true_effect": 0}
    cases = {
        "Measurement": ("cd420", {}, BOUND),
        "Risk": ("fell", {"family": "binomial"}, 0.05),
        "Hazard ratio": ("Surv(days, cens)", {"accrual": 400, "follow_up": 800}, np.log(1.1)),
    }
    rows, met = [], True
    for name, (outcome, given, bound) in cases.items():
        scenario = ExternalDataScenario(outcome + terms, registry, **plan, **given)
        once = partial(simulate, scenario, 50, 0, progress=False, max_drift=bound, **ANALYSIS)
        twice = partial(once, design=SequentialDesign([0.5, 1]))
        fixed, sequential = median_times(once, twice, rounds=7, clock=time.process_time)
        met &= sequential / fixed <= MOST_FOR_TWO_LOOKS
        rows.append(
            {
                "Outcome": name,
                "Fixed, ms a draw": f"{20 * fixed:.1f}",
                "Two looks, over fixed": f"{sequential / fixed:.2f}",
            }
        )
    show("simulate on ACTG 175, with 150 patients, a bound and no effect", rows)
    return met


def outcomes(path):
    """Give the control arm's rows, and a measurement's and a risk's plan and bound on drift."""
    registry = pd.read_csv(path).query("arms == 0").eval("high = cd420 > 350")
    terms = " ~ " + " + ".join(cohorts.ACTG175_TERMS.split())
    measurement = {"formula": "cd420" + terms, "n_trial": 60, "true_effect": EFFECT}
    risk = {"formula": "high" + terms, "n_trial": 90, "true_effect": 0.25, "family": "binomial"}
    return registry, {"Measurement": (measurement, BOUND), "Risk": (risk, 0.06)}


def size_and_grid(path, outcome, seed, reps=200):
    """Print the CPU seconds of a search, and of a grid of five drifts at the size that it finds."""
    registry, plans = outcomes(path)
    plan, bound = plans[outcome]
    scenario = ExternalDataScenario(data=registry, allocation=2 / 3, **plan)
    options = {"reps": reps, "rng": int(seed), "max_drift": bound, "progress": False, **ANALYSIS}
    start = time.process_time()
    n_trial = sample_size(scenario, **options).n_trial["combined"]
    middle = time.process_time()
    power_grid(scenario, n_trial=n_trial, drift=bound * np.arange(-2, 3), **options)
    print(middle - start, time.process_time() - middle)


def release(path):
    """Time a size and a grid against an earlier release. The order is old, new, new, old."""
    here, rows, met = Path(__file__).parents[2], [], True
    code = (
        "import sys; sys.path[0] = sys.argv[1]; import sm_extcontrol; sys.path[0] = sys.argv[2]\n"
        "from tests.benchmarks.planning import size_and_grid; size_and_grid(*sys.argv[3:])"
    )
    for outcome in outcomes(path)[1]:
        earlier, times = os.environ["RELEASE"], []
        for source, seed in ((earlier, "0"), (here, "0"), (here, "1"), (earlier, "1")):
            command = [sys.executable, "-c", code, source, here, path, outcome, seed]
            times.append(np.array(subprocess.check_output(command).split(), float))
        old, new = times[0] + times[3], times[1] + times[2]
        met &= new.sum() / old.sum() <= MOST_OF_RELEASE
        ratios = (f"{ratio:.2f}" for ratio in (*new / old, new.sum() / old.sum()))
        seconds = {"Outcome": outcome, "CPU s, then": f"{old.sum():.0f}", "Now": f"{new.sum():.0f}"}
        rows.append(seconds | dict(zip(("Size", "Grid", "Both"), ratios, strict=True)))
    show(
        "A size and a grid of five drifts with 200 draws, twice, over the earlier release's time",
        rows,
    )
    return met


def ranges(path, n_registries=80, rows=100, reps=300):
    """Plan from small registries, and count the ranges that hold the whole cohort's size."""
    cohort, plans = outcomes(path)
    table, met = [], True
    for outcome, (plan, bound) in plans.items():

        def search(data, reps, seed, plan=plan, bound=bound):
            scenario = ExternalDataScenario(data=data, allocation=2 / 3, n_external=rows, **plan)
            options = {"methods": "combined", "max_drift": bound, "progress": False, **ANALYSIS}
            return sample_size(scenario, reps=reps, rng=seed, **options).iloc[0]

        whole = search(cohort, 10 * reps, n_registries).n_trial
        found = pd.DataFrame(
            [search(cohort.sample(rows, random_state=k), reps, k) for k in range(n_registries)]
        )
        below, above = (found.n_trial_high < whole).mean(), (found.n_trial_low > whole).mean()
        met &= 0.7 <= 1 - below - above <= 0.9
        table.append(
            {
                "Outcome": outcome,
                "Whole cohort's size": f"{whole:.0f}",
                "Sizes found": f"{found.n_trial.min():.0f} to {found.n_trial.max():.0f}",
                "Median size": f"{found.n_trial.median():.0f}",
                "Median range": f"{found.n_trial_low.median():.0f} to "
                f"{found.n_trial_high.median():.0f}",
                "Covers": f"{1 - below - above:.3f}",
                "Too low": f"{below:.3f}",
                "Too high": f"{above:.3f}",
            }
        )
        show(f"The 80% range, from {n_registries} registries of {rows} patients", table[-1:])
    return met


def resampled(registry, n_trial):
    """Draw whole rows, real outcomes included, so that no model is right by construction."""
    cohort = cohorts.Cohort.of(registry, registry.arms == 0, "cd420", cohorts.ACTG175_TERMS)
    sizes = (2 * n_trial // 3, n_trial // 3, len(registry))

    def generate(rng):
        data = cohort.arrays(*(rng.integers(len(registry), size=n) for n in sizes))
        return data | {"endog": data["endog"] + EFFECT * data["treat"]}

    return CustomScenario(generate, EFFECT)


def saving(path):
    """Find the sizes, then check each one's power on the real outcomes."""
    registry, scenario = actg175(path)
    options = {"max_drift": BOUND, **ANALYSIS}
    sizes, rows = sample_size(scenario, reps=REPS, rng=0, n_jobs=-1, progress=False, **options), []
    for method, size in sizes.iterrows():
        real = run(resampled(registry, int(size.n_trial)), methods=method, **options)
        rows.append(
            {
                "Method": method,
                "Patients": f"{size.n_trial:.0f} ({size.n_trial_mcse:.1f})",
                "Power": f"{size.power:.3f}",
                "Type I error": f"{size.type1_error:.3f}",
                "Power on real outcomes": f"{real.summary_frame()['power'].item():.3f}",
            }
        )
    show(f"ACTG 175, for an effect of {EFFECT} cells and a bound of {BOUND}", rows)
    ratios = sizes.n_trial["combined"] / sizes.n_trial[["ancova", "lean_ancova"]]
    print("\nPatients over ANCOVA's: {:.3f}; over the lean ANCOVA's: {:.3f}".format(*ratios))
    return ratios["ancova"] <= MOST_PATIENTS


def page(_):
    """Run the page's examples with the draws that it states, and compare what they print."""
    scope, same = {}, []
    for code, reps, shown in EXAMPLE.findall(PAGE.read_text("utf-8")):
        if not reps:
            with contextlib.redirect_stdout(io.StringIO()), tempfile.TemporaryDirectory() as folder:
                exec(code.replace('.report("', f'.report("{Path(folder).as_posix()}/'), scope)
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(re.sub(r"reps=\d+", f"{reps}, progress=False", code), scope)
        same.append(printed.getvalue().split() == shown.split())
        print(f"\n{'As on the page' if same[-1] else 'NOT as on the page'}:\n{printed.getvalue()}")
    return same and all(same)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, looks, release, saving, ranges, page)}
    if missed := [name for name in sys.argv[2:] or parts if not parts[name](sys.argv[1])]:
        sys.exit(f"Missed: {', '.join(missed)}")
