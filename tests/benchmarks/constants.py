"""What our own choices cost: ``python -m tests.benchmarks.constants actg175.csv [PART ...]``.

The parts are ``lean``, ``factor`` and ``mixing``. The file is the data set ACTG175 of the R package
speff2trial. A trial has 40 treated patients, 20 controls and 300 external controls, unless stated.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np

from sm_extcontrol import ExternalControlModel, simulate
from sm_extcontrol._core.inference.base import LARGER
from sm_extcontrol._estimators.borrowing.safeguards import Bounded
from sm_extcontrol._estimators.cross_fit import mixing

from .. import cohorts
from .common import REPS, errors, run, show

BOUND = 0.2  # in residual SDs
EFFECT = 2.5 * np.sqrt(1 / 40 + 1 / 20)  # in residual SDs, for a power near 0.7


def lean(real, allocations=((40, 20), (45, 15))):
    """Compare powers. With no true effect, a limit beyond -d is a rejection at a true effect d."""
    rows, methods = [], ["lean_ancova", "ancova", "combined"]
    for name, sizes in product(("ACTG 175", "NHEFS", "NSW", "Diabetes"), allocations):
        effect = 2.5 * np.sqrt(1 / sizes[0] + 1 / sizes[1]) * real[name].whole().residual_sd
        sim = run(
            real[name].centred().scenario(sizes), methods=methods, lean_terms="x1", cross_fit=True
        )
        row = {"Cohort": name, "Arms": "{}:{}".format(*sizes)}
        for method in methods:
            draws = sim.draws[sim.draws.method == method]
            powers = (draws.ci_lower > -effect).mean(), (draws.ci_upper < effect).mean()
            row[f"{method}: power"] = "{:.3f}, {:.3f}".format(*powers)
            row[f"{method}: error"] = errors(sim, method).tails
        rows.append(row)
    show("Power for a rise and for a fall, and each one's type I error", rows)


def factor(real):
    """Vary ``max_inflation`` on the same fits, since it changes only the last step of a test."""
    cohort, factors = real["ACTG 175"].centred(), (1, 2, 4, 8, 1e9)
    sd = cohort.whole().residual_sd
    rows = [{"Factor": f"{k:g}"} for k in factors]
    own, external = np.flatnonzero(cohort.in_trial), np.flatnonzero(~cohort.in_trial)
    for drift in (0, 5 * BOUND, -5 * BOUND):
        drifted, rng = cohort.drifted(drift * sd), np.random.default_rng(0)
        rejects = np.zeros((len(factors), 2))
        for _ in range(REPS):
            data = drifted.arrays(*map(rng.choice, (own, own, external), (40, 20, 300)))
            res = ExternalControlModel(**data).fit(cross_fit=True, max_drift=BOUND * sd)
            test = res._fit.estimates.test()
            for k, value in enumerate(factors):
                varied = replace(test, max_inflation=value) if isinstance(test, Bounded) else test
                rejects[k] += [varied.tail(null, LARGER) <= 0.025 for null in (0, -EFFECT * sd)]
        for row, (error, power) in zip(rows, rejects / REPS, strict=True):
            row[f"Drift {drift:g}: error, power"] = f"{error:.3f}, {power:.3f}"
    show("The factor that limits borrowing, on ACTG 175", rows)


MIXINGS = {
    "As chosen": {},
    "Equal prior weights": {"_HEAD_START": np.ones(4)},
    "Exponent 0.02 n": {"SHARPNESS": 0.02},
    "Exponent 0.5 n": {"SHARPNESS": 0.5},
}


def mixing_weights(real, reps=2000):
    rows = [{"Weights": name} for name in MIXINGS]
    for name in ("ACTG 175", "Diabetes"):
        for row, constants in zip(rows, MIXINGS.values(), strict=True):
            # In this process, since a worker would not see the patched constants.
            with patch.dict(vars(mixing), constants):
                sim = simulate(
                    real[name].scenario(),
                    reps,
                    rng=0,
                    n_jobs=1,
                    progress=False,
                    methods=["ancova", "combined"],
                    cross_fit=True,
                )
            ours = errors(sim)
            row[f"{name}: MSE / ANCOVA's"] = f"{ours.mse / errors(sim, 'ancova').mse:.3f}"
            row[f"{name}: error"] = ours.tails
    show("The constants of the mixing weights", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts, real = (
        {"lean": lean, "factor": factor, "mixing": mixing_weights},
        cohorts.real(sys.argv[1]),
    )
    for name in sys.argv[2:] or parts:
        parts[name](real)
