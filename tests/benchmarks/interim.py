"""Interim looks: ``python -m tests.benchmarks.interim [PART]``.

The parts are ``rpact``, ``stopping [DRAWS]`` and ``errors [FOLDER [DRAWS]]``.
``errors`` keeps its p-values in the folder, and a later run goes on from them.
"""

import sys
import tempfile
import time
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import expit, ndtr

from sm_extcontrol import ExternalControlModel, SequentialDesign
from sm_extcontrol._core.errors import EstimationError
from sm_extcontrol._core.inference import spending

from .. import sparse
from ..core.inference.test_spending import RPACT, as_in_rpact
from .common import REPS, median_times, show

SIZES = ((48, 24), (150, 150))
EXTERNAL = 300
SHARES = np.array([1 / 3, 1 / 2, 2 / 3, 1])  # each trial is fitted once at each
LOOKS = {"Two": [1, 3], "Three": [0, 2, 3]}  # positions among them
SPENDING = ("obrien_fleming", "pocock")
DRIFTS = {"at the bound": 1, "far outside": 5}  # times the bound, in the drug's favour
RISK = 0.5
ROWS = ("robust", "combined")
_BATCH = 250


def rpact():
    gaps = []
    for case in RPACT:
        design, power = as_in_rpact(case), case["power"]
        sizes = [design.inflation(power), design.expected_size(power)]
        theirs = [case["inflation"], case["expected_size_under_effect"]]
        gaps.append(
            [abs(design.levels - case["level"]).max(), abs(np.subtract(sizes, theirs)).max()]
        )
    print("Largest gaps to rpact: levels {:.1e}, sizes {:.1e}".format(*np.max(gaps, axis=0)))

    def plan(looks, shape):
        spending._levels.cache_clear()
        design = SequentialDesign(np.arange(1, looks + 1) / looks, shape)
        return design.levels, design.inflation(0.8), design.expected_size(0.8)

    for looks, shape in product((5, 10), SPENDING):
        (seconds,) = median_times(
            lambda n=looks, s=shape: plan(n, s), rounds=9, clock=time.process_time
        )
        print(f"{looks} looks, {shape}: levels and both sizes in {1e3 * seconds:.1f} ms")


# Each endpoint draws outcomes with no effect, and gives the trial's records at each share.


def measurement(rng, s, x, drift):
    y = x @ sparse.SLOPES - drift * (1 - s) + rng.normal(size=len(s))
    return _as_enrolled(s, {"endog": y})


@cache
def _intercept(risk):
    return sparse.intercept(risk, expit)


def risk(rng, s, x, drift):
    base = np.where(s == 1, _intercept(RISK), _intercept(RISK - drift))
    return _as_enrolled(s, {"endog": 1.0 * (rng.random(len(s)) < expit(base + x @ sparse.SLOPES))})


def _as_enrolled(s, columns):
    return [((s == 0) | (s.cumsum() <= round(t * s.sum())), columns) for t in SHARES]


def hazard(rng, s, x, drift):
    """Patients enter over one mean lifetime, and the trial ends when two thirds have an event.

    The times are exponential over the trial's population, so the marginal drift is exact.
    """
    latent = (x @ sparse.SLOPES + rng.normal(size=len(s))) / np.hypot(
        1, np.hypot.reduce(sparse.SLOPES)
    )
    life = -np.log(ndtr(latent)) / np.exp(drift * (1 - s))
    entry, follow_up = s.cumsum() / s.sum(), rng.uniform(1, 3, len(s))
    events = 6 * (s.sum() // 9)  # a whole number at each share
    dates, cuts = np.sort((entry + life)[s == 1]), []
    for share in SHARES:
        date = dates[round(share * events) - 1] + 1e-9
        end = np.where(s == 1, date - entry, follow_up)
        cuts.append((end > 0, {"endog": np.minimum(life, end), "event": life <= end}))
    return cuts


# The outcomes, the family, the smaller trial's bound and the side tested.
ENDPOINTS = {
    "Measurement": (measurement, "gaussian", 0.2, "larger"),
    "Risk": (risk, "binomial", 0.08, "larger"),
    "Hazard ratio": (hazard, "gaussian", np.log(1.2), "smaller"),
}


def fits(endpoint, sizes, times, draw):
    """Fit one synthetic trial at each share; None where it cannot be. Blocks keep the ratio."""
    outcomes, family, bound, side = ENDPOINTS[endpoint]
    bound *= np.sqrt(SIZES[0][1] / sizes[1])  # or the larger trial would borrow nothing
    rng = np.random.default_rng([draw, list(ENDPOINTS).index(endpoint), sum(sizes)])
    s, a, x = sparse.patients(rng, sizes, EXTERNAL)
    block = [1, 1, 0] if sizes[0] > sizes[1] else [1, 0]
    a[s == 1] = rng.permuted(np.tile(block, (sum(sizes) // len(block), 1)), axis=1).ravel()
    shared = {"exog": np.column_stack([np.ones(len(s)), x]), "source": s, "treat": a}
    for rows, columns in outcomes(rng, s, x, times * bound):
        data = {name: values[rows] for name, values in (shared | columns).items()}
        try:
            model = ExternalControlModel(**data, family=family, propensity=np.mean(block))
            yield model.fit(cross_fit=True, alternative=side, max_drift=bound)
        except EstimationError:
            yield None


def pvalues(folder, draws, *case):
    """Give the p-values by draw, share and row."""
    path = folder / "{} {} {}.npy".format(*case)
    done = list(np.load(path)) if path.exists() else []
    if len(done) < draws:
        done += [[_both(fit) for fit in fits(*case, draw)] for draw in range(len(done), draws)]
        np.save(path, done)
        print(path.stem, draws, f"{time.process_time():.0f} s", file=sys.stderr, flush=True)
    return np.array(done[:draws])


def _both(fit):
    if fit is None:
        return [np.nan] * 2
    return [fit._estimates.test(row).pvalue(fit._options.hypothesis) for row in ROWS]


def errors(folder=None, draws=REPS):
    folder, rows = Path(folder or tempfile.mkdtemp()), []
    folder.mkdir(parents=True, exist_ok=True)
    designs = {
        f"{name}, {shape}": (SequentialDesign(SHARES[looks], shape), looks)
        for (name, looks), shape in product(LOOKS.items(), SPENDING)
    }
    # The cases take turns, so a run that is cut short has some draws of each.
    for so_far, times in product(range(_BATCH, int(draws), _BATCH), DRIFTS.values()):
        for endpoint, sizes in product(ENDPOINTS, SIZES):
            pvalues(folder, so_far, endpoint, sizes, times)
    for (where, times), endpoint, sizes in product(DRIFTS.items(), ENDPOINTS, SIZES):
        p = pvalues(folder, int(draws), endpoint, sizes, times)
        own = list(fits(endpoint, sizes, times, 0))
        for design, looks in designs.values():  # the shortcut below is what `analyse` does
            table = design.analyse([own[k] for k in looks]).summary_frame()
            np.testing.assert_allclose(table.level, design.levels)
            np.testing.assert_allclose(table.pvalue, p[0, looks, 1])
        for k, assumed in enumerate((f"None, drift {where}", f"Bound, drift {where}")):
            row = {"Endpoint": endpoint, "Arms": "{}:{}".format(*sizes), "Assumption": assumed}
            row["Fixed"] = f"{np.mean(p[:, -1, k] <= 0.025):.4f}"
            for name, (design, looks) in designs.items():
                row[name] = f"{(p[:, looks, k] <= design.levels).any(1).mean():.4f}"
            rows.append(row | {"No p-value": np.isnan(p[..., k]).sum()})
    show("Type I error over the looks", sorted(rows, key=lambda row: row["Assumption"]))


def stopping(draws=REPS):
    """Estimate a true effect once a trial of 48:24 with three looks has ended, assuming nothing."""
    rows, designs = [], {shape: SequentialDesign([24, 48, 72], shape) for shape in SPENDING}
    for endpoint, truth in (("Measurement", 0.7), ("Risk", 0.3)):
        results = {shape: [] for shape in designs}
        for draw in range(int(draws)):
            own = fits_with_effect(endpoint, truth, np.random.default_rng([draw, 1]))
            for shape, design in designs.items():
                rejects = [
                    fit.pvalues["combined"] <= p for fit, p in zip(own, design.levels, strict=True)
                ]
                stop = (*rejects[:-1], True).index(True)
                adjusted = design.analyse(own[: stop + 1]).adjusted
                results[shape].append([*adjusted.iloc[:3], own[stop].params["combined"]])
        for shape, values in results.items():
            estimate, low, high, unadjusted = np.transpose(values)
            rows.append(
                {
                    "Endpoint": endpoint,
                    "Spending": shape,
                    "Above the truth: adjusted": f"{np.mean(estimate > truth):.3f}",
                    "Unadjusted": f"{np.mean(unadjusted > truth):.3f}",
                    "Median: adjusted": f"{np.median(estimate):.3f}",
                    "Median: unadjusted": f"{np.median(unadjusted):.3f}",
                    "Tails": f"{np.mean(low > truth):.3f}, {np.mean(high < truth):.3f}",
                }
            )
        print(*rows[-2:], sep="\n", file=sys.stderr, flush=True)
    show("After stopping", rows)


def fits_with_effect(endpoint, effect, rng):
    """Fit a trial of 48:24 at each third. ``effect`` is a difference in means, or from 30%."""
    s, a, x = sparse.patients(rng, SIZES[0], EXTERNAL)
    a[s == 1] = rng.permuted(np.tile([1, 1, 0], (24, 1)), axis=1).ravel()
    if endpoint == "Risk":
        linear = np.where(a == 1, _intercept(0.3 + effect), _intercept(0.3)) + x @ sparse.SLOPES
        y = 1.0 * (rng.random(len(s)) < expit(linear))
    else:
        y = x @ sparse.SLOPES + effect * a + rng.normal(size=len(s))
    data = {"endog": y, "exog": np.column_stack([np.ones(len(s)), x]), "source": s, "treat": a}
    return [
        ExternalControlModel(
            **{name: values[(s == 0) | (s.cumsum() <= n)] for name, values in data.items()},
            family=ENDPOINTS[endpoint][1],
            propensity=2 / 3,
        ).fit(cross_fit=True, alternative="larger")
        for n in (24, 48, 72)
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (rpact, stopping, errors):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(*sys.argv[2:])
